"""Run a study into a folder, doing only the rows that the folder lacks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hetbeam.experiments.rows import FAILURES, OUTCOME_COLUMNS, SOLVER_COLUMNS, Row
from hetbeam.experiments.store import Store, open_store, write_csv
from hetbeam.experiments.study import Study
from hetbeam.experiments.summary import summarise
from hetbeam.experiments.tasks import check_workers, outcome
from hetbeam.experiments.workers import open_workers
from hetbeam.files.text import naming
from hetbeam.files.writing import PathLike

if TYPE_CHECKING:
    import pandas as pd

PLAIN_LINE_EVERY_S = 30.0


def sweep(
    study: PathLike | Mapping[str, Any],
    output: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    quick: bool = False,
    retry: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Run a study: many solves over a grid of networks and methods. A second call resumes it.

    Args:
        study: A study file, or a mapping with the same keys.
        output: The folder for its rows, summary and plots.
        workers: How many local processes to use. The default is one for each core.
        scheduler: The address of a Dask cluster, to use in their place.
        quick: Run the study's small form.
        retry: Run refused, failed and crashed rows again.
        progress: Whether to show how far it has got.

    Returns:
        The summary, as a table.
    """
    import pandas as pd

    summary, _ = run_study(Study(study, quick=quick), Path(output), workers, scheduler, retry, progress)
    return pd.DataFrame(summary).fillna(float("nan")).infer_objects()


def run_study(
    study: Study, folder: Path, workers: int | None, scheduler: str | None, retry: bool, progress: bool
) -> tuple[list[Row], dict[str, str]]:
    """The summary, and for each method that had a failure, the first one's message."""
    study.check_networks()
    with open_store(folder, study.identity(), pictures(study).values()) as store:
        if retry:
            store.forget_failures()
        if len(store) < len(study):
            try:
                _run_missing(study, store, workers, scheduler, progress)
            except KeyboardInterrupt:
                if len(store):
                    _write_tables(study, store)
                raise
        summary = _write_tables(study, store)
        for kind, name in pictures(study).items():
            from hetbeam.experiments.plots import draw

            draw(kind, study, store, summary, folder / name)
        troubles: dict[str, str] = {}
        for number, row in store.rows():
            if row["status"] in FAILURES:
                troubles.setdefault(study.place(number)[2], f"{row['status']}: {row['message']}")
        return summary, troubles


def pictures(study: Study) -> dict[str, str]:
    """The file name for each kind of plot."""
    return {kind: f"{kind}.{study.file.plot_format}" for kind in study.file.plots}


def _run_missing(study: Study, store: Store, count: int | None, scheduler: str | None, show: bool) -> None:
    with open_workers(count, scheduler) as workers:
        with naming(study.name):
            versions = check_workers(workers, study.methods.values(), study.plugins)
        store.record_run(versions)
        missing = (number for number in range(len(study)) if number not in store)
        calls = ((number, task.call(study.file.kill_after_s)) for number, task in study.tasks(missing))
        with progress_bar(len(store), len(study), show) as advance:
            for number, answer in workers.run(calls):
                store.add(number, outcome(answer))
                advance()


def _write_tables(study: Study, store: Store) -> list[Row]:
    keys = list(study.coordinates(0))
    blank = dict.fromkeys(SOLVER_COLUMNS)  # the first release stored none of these
    rows = (study.coordinates(number) | blank | row for number, row in store.rows())
    write_csv(store.folder / "results.csv", [*keys, *OUTCOME_COLUMNS, *SOLVER_COLUMNS], rows)
    if study.keeps_history:
        fields = ("iteration", "seconds", "bound", "objective")
        steps = (
            study.coordinates(number) | dict(zip(fields, step, strict=True))
            for number, history in store.histories()
            for step in history
        )
        write_csv(store.folder / "history.csv", [*keys, *fields], steps)
    summary = summarise(study, store.rows)
    write_csv(store.folder / "summary.csv", list(summary[0]), summary)
    return summary


@contextmanager
def progress_bar(done: int, total: int, show: bool) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each solve. A log file gets an occasional line, and not a bar."""
    from rich import progress

    from hetbeam.display.report import console

    errors = console(stderr=True)
    interactive = errors.is_terminal or errors.is_jupyter
    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
    bar = progress.Progress(
        "Solving", *columns, console=errors, transient=True, disable=not (show and interactive)
    )
    task = bar.add_task("", total=total, completed=done)
    due = bar.get_time() + PLAIN_LINE_EVERY_S

    def advance() -> None:
        nonlocal due
        bar.advance(task)
        if show and not interactive and bar.get_time() > due:
            errors.print(f"{bar.tasks[0].completed:,.0f} of {total:,} solves done")
            due = bar.get_time() + PLAIN_LINE_EVERY_S

    with bar:
        yield advance
