"""The one place where a file's bytes become text."""

from __future__ import annotations

import codecs
import importlib
import io
import locale
import logging
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import IO

from hetbeam.errors import InputError
from hetbeam.files.writing import PathLike
from hetbeam.network.limits import MAX_FILE_BYTES, check_limit

log = logging.getLogger("hetbeam")
# Printed advice names Python arguments. The command line puts here what turns them into flags.
wording: ContextVar[Callable[[str], str]] = ContextVar("wording", default=str)

_MARKS = {  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_BINARY = {
    b"PK\x03\x04": "a workbook or an archive of several files. Unpack it, or save the sheet as .xlsx or CSV",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as .xlsx or CSV, with no password",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it first",
    b"Octave-1-": "in Octave's own binary format. In Octave, use save -v7",
    b"PAR1\x15": "a Parquet table. Save it as CSV",
    b"SQLite format 3": "a GeoPackage or other database. Export the table as GeoJSON or CSV",
    b"\0\0\x27\x0a": "a shapefile. Export it as GeoJSON",
    b"MATLAB 5.0 MAT": "a MATLAB file. `hetbeam import` makes a network of its channel",
    b"MATLAB 7.3 MAT": "a MATLAB file. `hetbeam import` makes a network of its channel",
    b"\x93NUMPY": "a numpy file. `hetbeam import` makes a network of its channel",
    b"\x80\x04\x95": "a pickle, which is never loaded. Save the array with numpy.save",
    b"\x80\x05\x95": "a pickle, which is never loaded. Save the array with numpy.save",
}
_PACKERS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh\d1AY&SY", "lzma": rb"\xfd7zXZ\0"}
_STAND_INS = {  # what a clone or a download leaves in a file's place
    rb"version https://(git-lfs|hawser)\.github\.com/spec/": "a Git LFS pointer, not the data. "
    "Run `git lfs pull` in its repository, or download the file itself",
    rb"(/|(\.\./)*\.git/)annex/objects/": "a git-annex pointer, not the data. Run `git annex get` on it",
    rb"(?i:<!doctype html|<html)": "a web page, not the data. Download the raw file",
}
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x19\x1c-\x1f]")  # no text has these, in any code page
_RAW = (
    "it is binary, or damaged: not text, and of no known format. Raw numbers, as from fwrite or tofile, "
    "record no shape or type: save them as .mat or .npy."
)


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


@contextmanager
def muted() -> Iterator[None]:
    """Read a file again without repeating the warnings of the first time."""
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


@contextmanager
def reading() -> Iterator[None]:
    """The libraries raise errors of many kinds on a damaged file, and list none of them."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        detail = repr(str(error)[:100])
        raise InputError(f"it is damaged or cut short ({detail}). Save or copy it again.") from None


def read_bytes(path: PathLike, limit: int = MAX_FILE_BYTES) -> bytes:
    """The file's content, unpacked if it is compressed or alone in a zip archive."""
    with open(path, "rb") as file:
        check_limit("bytes", os.fstat(file.fileno()).st_size, limit)
        data = _read_within(file, limit)
    with reading():
        if packer := packer_of(data):
            return _read_within(importlib.import_module(packer).open(io.BytesIO(data)), limit)
        if data.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            if len(names := members(archive)) == 1:
                return _read_within(archive.open(names[0]), limit)
    return data


def packer_of(start: bytes) -> str | None:
    """The module that unpacks a file with these first bytes."""
    return next((name for name, mark in _PACKERS.items() if re.match(mark, start)), None)


def members(archive: zipfile.ZipFile) -> list[str]:
    return [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]


def _read_within(file: IO[bytes], limit: int) -> bytes:
    data = io.BytesIO()
    while chunk := file.read(1 << 18):  # a pipe or a compressed file has no size to check beforehand
        data.write(chunk)
        check_limit("bytes or more", data.tell(), limit)
    return data.getvalue()


def check_no_stand_in(data: bytes) -> None:
    start = data[:200].removeprefix(codecs.BOM_UTF8).lstrip()
    for mark, what in _STAND_INS.items():
        if re.match(mark, start):
            raise InputError(f"it is {what}.")


def read_text(path: PathLike, limit: int = MAX_FILE_BYTES) -> str:
    """The file's text in any usual encoding, with plain line ends."""
    with naming(path):
        return as_text(read_bytes(path, limit), path)


def as_text(data: bytes, path: PathLike) -> str:
    with naming(path):
        check_no_stand_in(data)
        text = _decode(data, path).lstrip("\ufeff").rstrip("\x1a")
        if "\0" in text:
            raise InputError(_RAW)
        if not text or text.isspace():
            raise InputError("the file is empty.")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _decode(data: bytes, path: PathLike) -> str:
    for start, what in _BINARY.items():
        if data.startswith(start):
            raise InputError(f"it is not text but {what}.")
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if marked is None and 8 * data[:200].count(0) > len(data[:200]):  # ASCII in UTF-16 has zero bytes
        marked = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
        if _CONTROL.search(data[:200].decode(marked, "ignore").encode()):
            raise InputError(_RAW)
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(f"it is binary, or is damaged at byte {error.start:,}.") from None
        if _CONTROL.search(data):
            raise InputError(_RAW) from None
        return _decode_legacy(data, path, data.count(b"\n", 0, error.start) + 1)


def _is_mostly_utf8(data: bytes) -> bool:
    """Whether a code page would garble more letters than it mends, as after a paste from an older file."""
    letters = re.sub(r"[\0-\x7f]+", "", data.decode(errors="replace"))
    return 2 * letters.count("\ufffd") < len(letters)


def _decode_legacy(data: bytes, path: PathLike, line: int) -> str:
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
