"""Writing files so that a failure leaves the old one whole and no input is lost."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hetbeam.errors import HetbeamError, InputError

PathLike = str | os.PathLike[str]

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block succeeds."""
    check_output(path)
    target = Path(os.path.realpath(path))  # write through a link, as a plain open() would
    temporary = target.with_name(f".hetbeam-{os.urandom(6).hex()}{Path(path).suffix}")
    try:
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise InputError(f"{path}: cannot write it ({error.strerror or error}).") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: PathLike, text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def write_each(writers: Iterable[Callable[[], object]]) -> list[str]:
    """Try every writer, so that one bad file costs no other. Return the failures' messages."""
    failures = []
    for write in writers:
        try:
            write()
        except HetbeamError as error:
            failures.append(str(error))
    return failures


def check_output(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse an output that is one of the inputs or cannot be written."""
    target = Path(os.path.realpath(path))
    if not os.path.isdir(target.parent):
        raise InputError(f"{path}: the folder {Path(path).parent} does not exist. Create it first.")
    exists = os.path.exists(target)
    if exists and not target.is_file():
        raise InputError(f"{path} is a folder or a device: name a file to write.")
    if exists and any(source and os.path.exists(source) and target.samefile(source) for source in inputs):
        raise InputError(f"{path} is an input of this command: write to another file.")
    if not os.access(target.parent, os.W_OK) or (exists and not os.access(target, os.W_OK)):
        raise InputError(f"{path}: no permission to write it. Choose another file or folder.")


def check_suffix(path: PathLike, suffixes: tuple[str, ...], what: str) -> str:
    """The path's suffix in lower case, if `what` can be written in that format."""
    suffix = Path(path).suffix.lower()
    if suffix not in suffixes:
        raise InputError(
            f"{path}: {what} is written as {', '.join(suffixes)}. End the name with one of them."
        )
    return suffix


def csv_text(cell: Any) -> Any:
    """A cell that a spreadsheet will show and not run: text like a formula gets a leading apostrophe."""
    if not isinstance(cell, str) or _NUMBER.fullmatch(cell):
        return cell
    risky = cell.startswith(("\t", "\r")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell
