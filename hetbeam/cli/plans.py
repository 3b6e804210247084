"""The commands on a stored plan: `evaluate` and `plot`."""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from hetbeam.cli.solving import Extend, Uncertainty


def register(app: typer.Typer) -> None:
    for command in (evaluate, plot):
        app.command()(command)


def evaluate(
    schedule: Annotated[Path, Argument(metavar="SCHEDULE", help="Fresh draws of the same stations.")],
    result: Annotated[Path, Argument(metavar="RESULT", help="A .json or .yaml result.")],
    extend: Extend = None,
    uncertainty: Uncertainty = None,
    as_json: Annotated[bool, Option("--json", help="Print the periods as one JSON object.")] = False,
) -> None:
    """Try a plan's stations on fresh draws: their mean power, and how often they cannot serve the users."""
    import hetbeam
    from hetbeam.display.report import print_evaluation
    from hetbeam.solvers.output import output_to

    with output_to(sys.stderr):
        table = hetbeam.evaluate(schedule, result, extend=extend or (), uncertainty=uncertainty)
    if as_json:
        periods = table.reset_index().to_json(orient="records", double_precision=15)
        print(json.dumps({"format": 1, "periods": json.loads(periods)}))
    else:
        print_evaluation(table)


def plot(
    network: Annotated[Path, Argument(metavar="NETWORK", help="A network or schedule file.")],
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="A .png, .pdf or .svg file.")],
    result: Annotated[Path | None, Argument(metavar="RESULT", help="Its .json or .yaml result.")] = None,
    kind: Annotated[str, Option(metavar="NAME", help="summary, map, power, bounds or time.")] = "summary",
) -> None:
    """Draw a network or a schedule, or the plan that was saved for it."""
    import hetbeam
    from hetbeam.display.plots import check_plot_path, with_subject
    from hetbeam.files.text import naming

    check_plot_path(output)
    subject = hetbeam.load(network)
    if result is None:
        hetbeam.plot(subject, output, kind=kind)
    else:
        loaded = hetbeam.load_result(result)
        with naming(result):
            loaded = with_subject(loaded, subject)
        hetbeam.plot(loaded, output, kind=kind)
    print(f"Wrote {output}.")
