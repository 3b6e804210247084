"""The commands that solve many times: `compare`, `sweep` and `figures`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from hetbeam.cli.flags import with_flags
from hetbeam.cli.solving import NoTuning, SolverOption, assignments
from hetbeam.errors import InputError

if TYPE_CHECKING:
    from hetbeam.experiments.study import Study

Folder = Annotated[Path, Option("--output", "-o", metavar="DIR", help="The folder. A rerun does the rest.")]
Processes = Annotated[int | None, Option(metavar="N", help="Local processes (default: one a core).")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")]
Quick = Annotated[bool, Option("--quick", help="A small trial, with a few draws.")]
Retry = Annotated[bool, Option("--retry", help="Run refused, crashed and killed rows again.")]


def register(app: typer.Typer) -> None:
    for command in (compare, sweep, figures):
        app.command()(command)


def compare(
    networks: Annotated[
        list[Path] | None, Argument(metavar="NETWORK", help="Default: the paper's scenario.")
    ] = None,
    method: Annotated[
        list[str] | None, Option(metavar="NAME", help="Repeat it, or list names with commas (default: auto).")
    ] = None,
    solver: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Likewise; `default` names none. With no --method: every one installed."),
    ] = None,
    master: Annotated[list[str] | None, Option(metavar="NAME", help="Likewise, for Benders' master.")] = None,
    subproblem: Annotated[list[str] | None, Option(metavar="NAME", help="Likewise.")] = None,
    seeds: Annotated[int, Option(metavar="N", help="Repeat each solve with solver seeds 0 to N-1.")] = 1,
    solver_option: SolverOption = None,
    no_tuning: NoTuning = False,
    cuts: Annotated[str | None, Option(metavar="KIND", help="Benders' cuts: perspective or paper.")] = None,
    extend: Annotated[list[Path] | None, Option(metavar="FILE.py", help="Edit each model.")] = None,
    plugin: Annotated[
        list[Path] | None, Option(metavar="FILE.py", help="Registers your own methods.")
    ] = None,
    uncertainty: Annotated[float | None, Option(metavar="SHARE", min=0, help="As in solve.")] = None,
    gap: Annotated[float | None, Option(metavar="REL", min=0, help="As in solve.")] = None,
    abs_gap: Annotated[float | None, Option(metavar="W", min=0, help="As in solve.")] = None,
    time_limit: Annotated[float | None, Option(metavar="S", min=0, help="For each solve.")] = None,
    max_iterations: Annotated[int | None, Option(metavar="N", min=1, help="For each solve.")] = None,
    threads: Annotated[int, Option(metavar="N", min=1, help="For each solve.")] = 1,
    solvers_file: Annotated[Path | None, Option(metavar="FILE.yaml", help="Your own solvers.")] = None,
    workers: Annotated[int, Option(metavar="N", help="Solves at once. More than 1 disturbs the times.")] = 1,
    outputs: Annotated[
        list[Path] | None,
        Option("--output", "-o", metavar="FILE", help="The rows (.csv) or the standings (.tex). Repeatable."),
    ] = None,
    logs: Annotated[Path | None, Option(metavar="DIR", help="Keep the solvers' logs, one a row.")] = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="A performance profile.")] = None,
) -> None:
    """Solve networks with several methods and solvers, and flag answers that disagree."""
    from hetbeam.experiments.comparing import Request
    from hetbeam.experiments.printing import print_comparison, print_standings
    from hetbeam.scenarios import generate

    given = {"cuts": cuts, "extend": extend, "uncertainty": uncertainty, "solvers_file": solvers_file}
    limits = {"gap": gap, "abs_gap": abs_gap, "time_limit": time_limit, "max_iterations": max_iterations}
    tuning = {"solver_options": assignments(solver_option) or None, "tuning": not no_tuning}
    every = {**given, **limits, **tuning, "threads": threads}
    arguments = {key: value for key, value in every.items() if value is not None}
    named = {"method": method, "solver": solver, "master": master, "subproblem": subproblem}
    lists = {key: _names(names) for key, names in named.items()}
    subjects = networks or {"paper": generate()}
    request = Request(subjects, lists, arguments, seeds, outputs or (), plot, logs, plugin or ())
    comparison, failures = request.run(workers, progress=True)

    rows = comparison.rows
    print_comparison([row | {"message": with_flags(row["message"] or "")} for row in rows])
    if len(rows) > len(comparison.standings):
        print_standings(comparison.standings, comparison.conditions)
    for term in comparison.terms:
        print(term)
    if failures:
        raise InputError(" ".join(failures))
    if comparison.was_interrupted:
        print("Stopped. Only the finished rows were kept.", file=sys.stderr)
        raise typer.Exit(130)
    statuses = {row["status"] for row in rows}
    if not statuses & {"optimal", "feasible"}:
        raise typer.Exit(3 if "infeasible" in statuses else 2 if statuses == {"refused"} else 4)


def _names(given: list[str] | None) -> list[str]:
    return [name.strip() for names in given or () for name in names.split(",") if name.strip()]


def sweep(
    study: Annotated[Path, Argument(metavar="STUDY.yaml", help="The draws, scenario and methods.")],
    output: Folder,
    workers: Processes = None,
    scheduler: Scheduler = None,
    quick: Quick = False,
    retry: Retry = False,
) -> None:
    """Run a study of many draws into a folder of tables and plots."""
    from hetbeam.experiments.study import Study

    _run(Study(study, quick=quick), output, workers, scheduler, retry)


def figures(
    names: Annotated[
        list[str] | None, Argument(metavar="NAME", help="2 to 6, or growth (default: all).")
    ] = None,
    output: Folder = Path("figures"),
    workers: Processes = None,
    scheduler: Scheduler = None,
    quick: Quick = False,
    retry: Retry = False,
) -> None:
    """Run the paper's experiments, each into its own folder."""
    from hetbeam.experiments.studies import study_files
    from hetbeam.experiments.study import Study

    for path in study_files(_names(names)):
        _run(Study(path, quick=quick), output / (path.stem + "-quick" * quick), workers, scheduler, retry)


def _run(study: Study, folder: Path, workers: int | None, scheduler: str | None, retry: bool) -> None:
    from hetbeam.experiments.printing import print_summary
    from hetbeam.experiments.run import pictures, run_study

    try:
        summary, troubles = run_study(study, folder, workers, scheduler, retry, progress=True)
    except KeyboardInterrupt:
        print(f"Stopped. {folder} keeps the finished rows: the same command does the rest.", file=sys.stderr)
        raise typer.Exit(130) from None
    print_summary(study, summary, {label: with_flags(text) for label, text in troubles.items()})
    print(f"Wrote {', '.join(['results.csv', 'summary.csv', *pictures(study).values()])} in {folder}.\n")
