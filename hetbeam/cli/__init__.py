"""The command line. Commands import what they need when they run, so that `--help` is quick."""

from __future__ import annotations

import sys
from typing import Annotated

import typer


def _print_version(asked: bool) -> None:
    if asked:
        import hetbeam

        print(f"hetbeam {hetbeam.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """The flags that come before a command."""


def application() -> typer.Typer:
    from hetbeam.cli import networks, solving, studies

    app = typer.Typer(
        help="Decide which base stations sleep and how the others aim their beams, at the least power.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for module in (solving, networks, studies):
        module.register(app)
    return app


def main() -> None:
    from hetbeam.errors import HetbeamError

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy console cannot show every name
            stream.reconfigure(errors="backslashreplace")
    try:
        application()()
    except HetbeamError as error:
        print(f"hetbeam: {error}", file=sys.stderr)
        sys.exit(2)
