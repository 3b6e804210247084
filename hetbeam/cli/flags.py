"""Messages name Python arguments, as in method="benders". At the command line they name flags."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import typer.main

_FLAGS: set[str] = set()
_FILE_NAMES: set[str] = set()  # messages show these without quotes

# An argument that stands as a word of its own, with or without a value. Text in quotes is the user's.
_ARGUMENT = r"""
    (?<!\w)'(?:\\.|[^'\\])*'
    | (?<![^\s(\[])"[^"]*"
    | (?:(?<!\S)|(?<=\s\())(?P<name>[a-z_]+)=
      (?P<value>
        "[^"]*"(?:(?:,|\ or)\ "[^"]*")*  # one text, or a choice of several
        | \[[\d,\ ]+\] | True | False | N | -?\d+(?:\.\d+)?(?:e-?\d+)?
      )?
      (?=[.,;:)]*(?:\s|$))
"""


def learn_flags(app: typer.Typer) -> None:
    """Only an argument that some command has a flag for is turned into one."""
    commands = typer.main.get_command(app).commands  # type: ignore[attr-defined]
    for command in commands.values():
        _FLAGS.update(flag for option in command.params for flag in option.opts)


def with_flags(message: str) -> str:
    """An indented line quotes the user's own code, and stays as it is."""
    names = "".join(re.escape(name) + "|" for name in sorted(_FILE_NAMES, key=len, reverse=True))
    pattern = re.compile(names + _ARGUMENT, re.VERBOSE)
    lines = message.split("\n")
    return "\n".join(line if line.startswith(" ") else pattern.sub(_as_flag, line) for line in lines)


@contextmanager
def naming_flags(files: Iterable[object]) -> Iterator[None]:
    """Within it, warnings and summaries name flags as errors do. None alters the names of these files."""
    from hetbeam.files.text import log, wording

    def reword(record: logging.LogRecord) -> bool:
        record.msg, record.args = with_flags(record.getMessage()), ()
        return True

    _FILE_NAMES.clear()  # not on leaving, since an error is printed after that
    _FILE_NAMES.update(name for name in map(str, files) if re.search("[='\"]", name))
    log.addFilter(reword)
    token = wording.set(with_flags)
    try:
        yield
    finally:
        wording.reset(token)
        log.removeFilter(reword)


def _as_flag(match: re.Match[str]) -> str:
    name, value = match["name"], match["value"]
    if name is None:
        return match[0]
    flag = "--" + ("no-" if value == "False" else "") + name.replace("_", "-")
    if flag not in _FLAGS:
        flag = flag.removesuffix("s")  # a list in Python is a repeated flag
    if flag not in _FLAGS:
        return match[0]
    if value in (None, "True", "False"):
        return flag
    if value.startswith("["):
        value = value.strip("[]").replace(" ", "")
    return flag + " " + value.replace('"', "")
