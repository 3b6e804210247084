"""The one place where a file's bytes become text."""

from __future__ import annotations

import codecs
import locale
import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from hetbeam.errors import InputError
from hetbeam.files.writing import PathLike
from hetbeam.network.limits import MAX_FILE_BYTES, check_limit

log = logging.getLogger("hetbeam")

_MARKS = {  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_BINARY = {
    b"PK\x03\x04": "a workbook or archive. Save a sheet as CSV; `hetbeam import` reads a .npz channel",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"MATLAB 5.0 MAT": "a MATLAB file. `hetbeam import` makes a network of its channel",
    b"MATLAB 7.3 MAT": "a MATLAB file. `hetbeam import` makes a network of its channel",
    b"\x93NUMPY": "a numpy file. `hetbeam import` makes a network of its channel",
    b"\x80\x04\x95": "a pickle, which is never loaded. Save the array with numpy.save",
    b"\x80\x05\x95": "a pickle, which is never loaded. Save the array with numpy.save",
}


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name before any input error, and make input errors of the system's."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{path}:"):
            raise
        raise InputError(f"{path}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except OSError as error:
        reason = "it is a folder" if os.path.isdir(path) else error.strerror or error
        raise InputError(f"{path}: cannot read it ({reason}).") from None
    except MemoryError:
        raise InputError(f"{path}: it does not fit in this computer's memory. Use a part of it.") from None


def read_text(path: PathLike, limit: int = MAX_FILE_BYTES) -> str:
    """The file's text in any usual encoding, with plain line ends."""
    with naming(path), open(path, "rb") as file:
        check_limit("bytes", os.fstat(file.fileno()).st_size, limit)
        data = bytearray()
        while chunk := file.read(1 << 18):  # a pipe has no size to check beforehand
            data += chunk
            check_limit("bytes or more", len(data), limit)
        text = _decode(data, path).lstrip("\ufeff").rstrip("\x1a")
        if "\0" in text:
            raise InputError("it is not a text file, or it is damaged.")
        if not text or text.isspace():
            raise InputError("the file is empty.")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _decode(data: bytearray, path: PathLike) -> str:
    for start, what in _BINARY.items():
        if data.startswith(start):
            raise InputError(f"it is not text but {what}.")
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if marked is None and 8 * data[:200].count(0) > len(data[:200]):  # ASCII in UTF-16 has zero bytes
        marked = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(f"it is not text, or is damaged at byte {error.start:,}.") from None
        return _decode_legacy(data, path, data.count(b"\n", 0, error.start) + 1)


def _is_mostly_utf8(data: bytearray) -> bool:
    """Whether a code page would garble more letters than it mends, as after a paste from an older file."""
    letters = re.sub(r"[\0-\x7f]+", "", data.decode(errors="replace"))
    return 2 * letters.count("\ufffd") < len(letters)


def _decode_legacy(data: bytearray, path: PathLike, line: int) -> str:
    """No file says which code page it is in, so a guess is announced."""
    chosen = os.environ.get("HETBEAM_ENCODING")
    encoding = chosen or (locale.getencoding() if os.name == "nt" else "cp1252")
    cure = "save the file as UTF-8, or set HETBEAM_ENCODING to its code page, such as cp1251 or shift_jis"
    if not chosen and _is_mostly_utf8(data):
        raise InputError(
            f"line {line} has a letter that is not UTF-8, unlike the rest: retype it, or {cure}."
        )
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"HETBEAM_ENCODING is {encoding!r}, which is no encoding: {cure}.") from None
    except UnicodeError:
        raise InputError(f"line {line} is neither UTF-8 nor {encoding}: {cure}.") from None
    if not chosen and (word := re.search(r"\w{0,12}[^\0-\x7f]\w{0,12}", text)):
        message = "%s: line %d is not UTF-8, so it was read as %s, giving %r. If that is wrong, %s."
        log.warning(message, path, line, encoding, word[0], cure)
    return text
