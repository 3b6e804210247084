"""The commands on one model: `solve`, `verify`, `export` and `solvers`."""

from __future__ import annotations

import gc
import json
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from hetbeam.cli.flags import with_flags
from hetbeam.errors import InputError
from hetbeam.interrupts import held

if TYPE_CHECKING:
    from hetbeam.network.network import Network
    from hetbeam.network.result import Result
    from hetbeam.network.schedule import Schedule
    from hetbeam.network.schedule_result import ScheduleResult

EXIT_CODES = {"optimal": 0, "feasible": 0, "infeasible": 3, "unknown": 4}
WITHOUT_PLAN = ("infeasible", "unknown")

NetworkFile = Annotated[
    Path | None,
    Argument(
        metavar="NETWORK", help="A network or schedule file. Default: the paper's 7 stations and 6 users."
    ),
]
Extend = Annotated[list[Path] | None, Option(metavar="FILE.py", help="Edit the model first. Repeatable.")]
Uncertainty = Annotated[
    float | None, Option(metavar="SHARE", help="Error radii, as a share of each channel's norm.")
]
SolverOption = Annotated[list[str] | None, Option(metavar="[SOLVER:]KEY=VALUE", help="A native option.")]
NoTuning = Annotated[bool, Option("--no-tuning", help="Run solvers at their own defaults.")]
SolversFile = Annotated[Path | None, Option(metavar="FILE.yaml", help="Your own solvers.")]


def register(app: typer.Typer) -> None:
    for command in (solve, verify, export, solvers):
        app.command()(command)


def solve(
    network: NetworkFile = None,
    method: Annotated[
        str,
        Option(
            metavar="NAME",
            help="auto, tree, benders, monolithic, or a heuristic such as subgradient, "
            "random, inflation, deflation, sparse, association or gsbf.",
        ),
    ] = "auto",
    solver: Annotated[str | None, Option(metavar="NAME", help="Fills every role that it can.")] = None,
    master: Annotated[str | None, Option(metavar="NAME", help="Benders' master solver.")] = None,
    subproblem: Annotated[str | None, Option(metavar="NAME", help="The subproblem solver.")] = None,
    cuts: Annotated[str, Option(metavar="KIND", help="Benders' cuts: perspective or paper.")] = "perspective",
    extend: Extend = None,
    uncertainty: Uncertainty = None,
    gap: Annotated[
        float | None, Option(metavar="REL", help="Stop at this relative gap (default 1e-4).")
    ] = None,
    abs_gap: Annotated[
        float | None, Option(metavar="W", help="Stop at this absolute gap (Wh in a schedule).")
    ] = None,
    time_limit: Annotated[
        float | None, Option(metavar="S", help="Return the best plan after this long.")
    ] = None,
    max_iterations: Annotated[
        int | None, Option(metavar="N", help="Nodes in a tree, else convex solves.")
    ] = None,
    threads: Annotated[int | None, Option(metavar="N", help="Default: all cores.")] = None,
    seed: Annotated[int, Option(metavar="N", help="For solvers, heuristics and rounding.")] = 0,
    start: Annotated[
        list[str] | None, Option(metavar="STATION", help="Awake at first. Repeat, or use commas.")
    ] = None,
    option: Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="An option of the method.")] = None,
    solver_option: SolverOption = None,
    solvers_file: SolversFile = None,
    no_tuning: NoTuning = False,
    log: Annotated[bool, Option("--log", help="Show the solvers' own logs, on standard error.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print the result as one JSON object.")] = False,
    outputs: Annotated[
        list[Path] | None,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Save the result (.json, .yaml) or beams (.mat, .npz, .csv). Repeatable.",
        ),
    ] = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the result (.png, .pdf, .svg).")] = None,
) -> None:
    """Find the least-power plan, verify it and prove it optimal.

    Exit 0: a verified plan. 2: bad input or a refusal. 3: proven infeasible. 4: no plan and no proof.
    """
    import hetbeam.api.solving
    from hetbeam.display.report import live_bounds
    from hetbeam.files.results import check_result_path
    from hetbeam.files.writing import check_output, write_each
    from hetbeam.solvers.output import output_to

    gc.freeze()  # what was imported stays, so Python need not scan it, now or as it exits
    inputs = [network, solvers_file, *(extend or [])]
    for output in outputs or ():
        check_result_path(output)
        check_output(output, inputs)
    if plot:
        from hetbeam.display.plots import check_plot_path

        check_plot_path(plot)
        check_output(plot, [*inputs, *(outputs or ())])
    loaded = _network(network, outputs or [])
    # What solvers and extensions print goes to standard error, so that the result stands alone.
    with output_to(sys.stderr), live_bounds() as progress:
        result = hetbeam.solve(
            loaded,
            method=method,
            solver=solver,
            master=master,
            subproblem=subproblem,
            cuts=cuts,
            extend=extend or (),
            uncertainty=uncertainty,
            gap=gap,
            abs_gap=abs_gap,
            time_limit=time_limit,
            max_iterations=max_iterations,
            threads=threads,
            seed=seed,
            start=_stations(start, loaded),
            options=assignments(option),
            solver_options=assignments(solver_option),
            solvers_file=solvers_file,
            tuning=not no_tuning,
            log=log,
            progress=progress,
        )
    with held():  # the work is done, so there is nothing left for Ctrl-C to stop
        failures = write_each(_writers(result, outputs or [], plot))
        _print(result, as_json)
    if failures:
        raise InputError(" ".join(failures))
    raise typer.Exit(EXIT_CODES[result.status])


def _writers(
    result: Result | ScheduleResult, outputs: list[Path], plot: Path | None
) -> Iterator[Callable[[], object]]:
    import hetbeam
    from hetbeam.files.documents import DOCUMENT_SUFFIXES

    for output in outputs:
        if result.status in WITHOUT_PLAN and output.suffix.lower() not in DOCUMENT_SUFFIXES:
            print(f"{output} was not written: there are no beams.", file=sys.stderr)
        else:
            yield partial(hetbeam.save_result, result, output)
    if plot:
        yield partial(hetbeam.plot, result, plot)


def _print(result: Result | ScheduleResult, as_json: bool) -> None:
    from hetbeam.display.report import print_result
    from hetbeam.files.results import result_to_dict

    explanation, notes = ([*map(with_flags, lines)] for lines in (result.explanation, result.notes))
    if not as_json:
        print_result(replace(result, explanation=explanation, notes=notes))
        return
    print(json.dumps(result_to_dict(result), allow_nan=False))
    if result.status in WITHOUT_PLAN:
        for line in explanation + notes:
            print(line, file=sys.stderr)


def verify(
    network: Annotated[Path, Argument(metavar="NETWORK")],
    result: Annotated[Path, Argument(metavar="RESULT", help="A .json or .yaml result.")],
    extend: Extend = None,
    uncertainty: Uncertainty = None,
) -> None:
    """Check a result's beams against a network or a schedule. Exit 0 if they hold, and 4 if not."""
    import hetbeam

    faults = hetbeam.verify(network, result, extend=extend or (), uncertainty=uncertainty)
    if not faults:
        return print("Verified: the beams meet every target, cap and added row, and draw what is stated.")
    print("Not verified:", *faults, sep="\n  ")
    raise typer.Exit(EXIT_CODES["unknown"])


def export(
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="A .lp, .mps or .nl file.")],
    network: NetworkFile = None,
    part: Annotated[str, Option(metavar="NAME", help="full, subproblem or master.")] = "full",
    active: Annotated[
        list[str] | None, Option(metavar="STATION", help="Awake in the subproblem. Default: all.")
    ] = None,
    extend: Extend = None,
) -> None:
    """Write the model for any solver to read."""
    import hetbeam
    from hetbeam.files.writing import check_output

    check_output(output, [network, *(extend or [])])
    loaded = _network(network, [output])
    hetbeam.export(loaded, output, part=part, active=_stations(active, loaded), extend=extend or ())
    print(f"Wrote the {part} model to {output}.")


def solvers(solvers_file: SolversFile = None) -> None:
    """List the solvers, their roles, and whether each is installed."""
    from hetbeam.solvers.registry import load_registry

    registry = load_registry(solvers_file)
    rows = [["Solver", "Roles", "Cones", "Duals", "Installed"]]
    for name, solver in registry.items():
        version = solver.version()
        state = f"{solver.provider} {version}" if version else f"no: {solver.install}"
        rows.append([name, *solver.description(), state])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _network(path: Path | None, outputs: list[Path]) -> Network | Schedule:
    import hetbeam
    from hetbeam.files.networks import load_sparing

    return hetbeam.generate() if path is None else load_sparing(path, outputs)


def _stations(given: list[str] | None, network: Network | Schedule) -> list[str] | None:
    if not given:
        return None
    return [
        name for entry in given for name in ([entry] if entry in network.station_names else entry.split(","))
    ]


def _assignment(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise InputError(f"The option {text!r} has no value: write it as KEY=VALUE.")
    try:
        return key, json.loads(value.lower() if value in ("True", "False") else value)
    except ValueError:
        return key, value


def assignments(given: list[str] | None) -> dict[str, Any]:
    return dict(map(_assignment, given or []))
