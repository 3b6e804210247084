"""Messages name Python arguments, as in method="benders". At the command line they name flags."""

from __future__ import annotations

import re

import typer.main

_FLAGS: set[str] = set()

# An argument that stands as a word of its own, with or without a value. Text in quotes is the user's.
_ARGUMENT = re.compile(
    r"""(?<!\w)'[^']*'
    | (?<![^\s])(?P<name>[a-z_]+)=
      (?P<value>"[^"]*"|True|False|-?\d+(?:\.\d+)?(?:e-?\d+)?)?
      (?=[.,;:)]?(?:\s|$))""",
    re.VERBOSE,
)


def learn_flags(app: typer.Typer) -> None:
    """Only an argument that some command has a flag for is turned into one."""
    commands = typer.main.get_command(app).commands  # type: ignore[attr-defined]
    for command in commands.values():
        _FLAGS.update(flag for option in command.params for flag in option.opts)


def with_flags(message: str) -> str:
    """An indented line quotes the user's own code, and stays as it is."""
    lines = message.split("\n")
    return "\n".join(line if line.startswith(" ") else _ARGUMENT.sub(_as_flag, line) for line in lines)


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
    return flag + " " + value.strip('"')
