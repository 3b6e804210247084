"""The command line. Commands import what they need when they run, so that `--help` is quick."""

from __future__ import annotations

import gc
import signal
import sys
from typing import Annotated

import typer

from hetbeam.cli.flags import learn_flags, with_flags
from hetbeam.cli.streams import prepare_streams
from hetbeam.errors import HetbeamError
from hetbeam.interrupts import Interruption

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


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
    from hetbeam.cli import networks, plans, solving, studies

    app = typer.Typer(
        help="Decide which base stations sleep and how the others aim their beams, at the least power.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for module in (solving, plans, networks, studies):
        module.register(app)
    learn_flags(app)
    return app


def main() -> None:
    gc.set_threshold(500_000)  # at the default, scanning the imports' objects takes a tenth of a small solve
    prepare_streams()
    _stop_gently()
    app = application()
    try:
        try:
            app()
        finally:
            sys.stdout.flush()
    except HetbeamError as error:
        print(f"hetbeam: {with_flags(str(error))}", file=sys.stderr)
        sys.exit(2)
    finally:
        for number in _STOP_SIGNALS:  # while Python shuts down, one would replace the exit code
            signal.signal(number, signal.SIG_IGN)


def _stop_gently() -> None:
    """SIGTERM, which a cluster's scheduler sends first, acts as Ctrl-C. Neither cuts short what follows."""
    handler = Interruption().raise_once
    for number in _STOP_SIGNALS:
        if signal.getsignal(number) is not signal.SIG_IGN:  # a shell's background job ignores Ctrl-C
            signal.signal(number, handler)
