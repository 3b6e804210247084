"""Solve networks with several methods and solvers, and check the answers against each other."""

from __future__ import annotations

import inspect
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hetbeam
from hetbeam.display.plots import check_plot_path
from hetbeam.errors import InputError
from hetbeam.experiments.comparison import COLUMNS, Comparison
from hetbeam.experiments.rows import Row
from hetbeam.experiments.run import progress_bar
from hetbeam.experiments.tasks import SOLVER_ARGUMENTS, Attachment, Task, attach_files, check_workers, outcome
from hetbeam.experiments.workers import Workers, open_workers
from hetbeam.files.writing import PathLike, check_output, check_suffix, write_each
from hetbeam.interrupts import held

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_SOLVER = "default"
MAX_SEEDS = 10_000
Names = str | Sequence[str] | None


def compare(
    networks: Any,
    *,
    methods: str | Sequence[str] = "auto",
    solvers: Names = None,
    masters: Names = None,
    subproblems: Names = None,
    seeds: int = 1,
    output: PathLike | Sequence[PathLike] | None = None,
    plot: PathLike | None = None,
    logs: PathLike | None = None,
    workers: int = 1,
    progress: bool = True,
    **arguments: Any,
) -> pd.DataFrame:
    """Solve each network with each method, solver and seed, and check every answer.

    Every combination of the four lists of names runs. With all four left as they are, every installed
    solver runs.

    Args:
        networks: A `Network`, a built model or a path; or a list of them; or a mapping from names to them.
        methods: Names for the `method` of `solve`.
        solvers: Names for its `solver`. The name `default` stands for none.
        masters: Names for its `master`.
        subproblems: Names for its `subproblem`.
        seeds: How many times to repeat each solve, with solver seeds counted from `seed`.
        output: Files for the rows (.csv) or the standings (.tex).
        plot: A file for a performance profile.
        logs: A folder for the solvers' own logs, one for each row.
        workers: How many solves run at once. More than one disturbs the times.
        progress: Whether to show how far it has got.
        **arguments: These go to every `solve`.

    Returns:
        A table with a row for each solve. Its `attrs` hold `standings`, the means of each method and
        solver, and `conditions`.
    """
    import pandas as pd

    for name in arguments:
        if name not in inspect.signature(hetbeam.solve).parameters:
            raise InputError(f"{name} is an argument of neither compare() nor solve(): check its spelling.")
        if name in ("method", "solver", "log"):
            raise InputError(f"compare() takes {name}s, not {name}.")
    lists = {"method": methods, "solver": solvers, "master": masters, "subproblem": subproblems}
    outputs = [output] if isinstance(output, str | os.PathLike) else list(output or ())
    request = Request(networks, lists, arguments, seeds, outputs, plot, logs)
    comparison, failures = request.run(workers, progress)
    if comparison.was_interrupted:
        raise KeyboardInterrupt
    if failures:
        raise InputError(" ".join(failures))
    table = pd.DataFrame(comparison.rows, columns=list(COLUMNS)).fillna(math.nan).infer_objects()
    table.attrs = {"standings": comparison.standings, "conditions": comparison.conditions}
    return table


@dataclass
class Request:
    networks: Any
    lists: Mapping[str, Names]  # for `method` and each argument that names a solver
    arguments: dict[str, Any]  # of every solve()
    seeds: int = 1
    outputs: Sequence[PathLike] = ()
    plot: PathLike | None = None
    logs: PathLike | None = None
    plugins: Sequence[PathLike] = ()
    _finished: dict[int, Row] = field(default_factory=dict)

    def run(self, workers: int, progress: bool) -> tuple[Comparison, list[str]]:
        """Solve, and write the files, even after Ctrl-C. Also returns why any file could not be written."""
        subjects = _named(self.networks)
        arguments: Row = attach_files(self.arguments) | {"threads": self.arguments.get("threads") or 1}
        plugins = tuple(map(Attachment.read, self.plugins))
        files = [*plugins, *(arguments.get("extend") or ()), arguments.get("solvers_file")]
        attached = [file.path for file in files if isinstance(file, Attachment)]
        self._check([*filter(_is_path, subjects.values()), *attached])
        subjects = {name: hetbeam.load(item) if _is_path(item) else item for name, item in subjects.items()}
        for name, item in subjects.items():
            if _is_schedule(item):
                raise InputError(f"{name} is a schedule, and compare takes single networks: use solve.")

        was_interrupted = False
        try:
            with open_workers(workers, threads=arguments["threads"]) as pool:
                entries = self._entries(pool, arguments, plugins)
                self._solve(pool, subjects, entries, plugins, progress)
        except KeyboardInterrupt:
            if not self._finished:
                raise
            was_interrupted = True
        with held():
            rows = [self._finished[number] for number in sorted(self._finished)]
            comparison = Comparison(rows, self.arguments, was_interrupted)
            return comparison, write_each(self._writers(comparison))

    def _check(self, inputs: list[PathLike]) -> None:
        if (
            isinstance(self.seeds, bool)
            or not isinstance(self.seeds, Integral)
            or not 0 < self.seeds <= MAX_SEEDS
        ):
            raise InputError(f"seeds is {self.seeds!r}: give a whole number from 1 to {MAX_SEEDS:,}.")
        for name in ("gap", "abs_gap", "time_limit", "seed"):  # these are also read here
            value = self.arguments.get(name)
            if value is not None and not (isinstance(value, Real) and float(value) >= 0):
                raise InputError(f"{name} is {value!r}: give a number of 0 or more.")
        for path in self.outputs:
            check_output(path, inputs)
            check_suffix(path, (".csv", ".tex"), "a comparison")
        if self.plot is not None:
            check_output(self.plot, inputs)
            check_plot_path(self.plot)
        if self.logs is not None:
            try:
                Path(self.logs).mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"{self.logs}: cannot make the folder ({error.strerror}).") from None
            check_output(Path(self.logs, "first.log"))

    def _entries(self, pool: Workers, arguments: Row, plugins: tuple[Attachment, ...]) -> dict[str, Row]:
        """The arguments of solve() under each label."""
        entries = _combinations(self.lists, arguments)
        installed = check_workers(pool, entries.values(), plugins)["solvers"]
        if list(entries) == ["auto"] and not any(self.lists[name] for name in SOLVER_ARGUMENTS):
            everyone = [DEFAULT_SOLVER, *filter(installed.get, installed)]
            return _combinations({**self.lists, "solver": everyone}, arguments)
        return entries

    def _solve(
        self,
        pool: Workers,
        subjects: dict[str, Any],
        entries: dict[str, Row],
        plugins: tuple[Attachment, ...],
        progress: bool,
    ) -> None:
        first = self.arguments.get("seed") or 0
        rows: list[Row] = []
        tasks: list[Task] = []
        for name, (label, entry), repeat in product(subjects, entries.items(), range(self.seeds)):
            row = {"network": name, "label": label, "seed": first + repeat}
            log = self._log_path(len(rows), row)
            rows.append(row | {key: entry.get(key) for key in SOLVER_ARGUMENTS} | {"log": log})
            tasks.append(Task(subjects[name], entry | {"seed": row["seed"]}, plugins, log_path=log))
        with progress_bar(0, len(rows), progress) as advance:
            for number, answer in pool.run((number, task.call()) for number, task in enumerate(tasks)):
                self._finished[number] = rows[number] | outcome(answer)
                advance()

    def _log_path(self, number: int, row: Row) -> str | None:
        if self.logs is None:
            return None
        words = re.findall(r"\w+", f"{Path(row['network']).stem[:30]} {row['label'][:40]}", re.ASCII)
        return os.path.join(self.logs, "-".join([f"{number + 1:03}", *words, f"seed{row['seed']}.log"]))

    def _writers(self, comparison: Comparison) -> Iterator[Callable[[], object]]:
        for path in self.outputs:
            yield partial(comparison.write, path)
        if self.plot is not None:
            yield partial(comparison.draw, self.plot)


def _is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def _is_schedule(item: Any) -> bool:
    if not hasattr(item, "component"):
        return isinstance(item, hetbeam.Schedule)
    from hetbeam.models.container import schedule_of

    return schedule_of(item) is not None


def _named(networks: Any) -> dict[str, Any]:
    if not isinstance(networks, Mapping):
        single = _is_path(networks) or hasattr(networks, "component") or not isinstance(networks, Iterable)
        items = enumerate([networks] if single else networks)
        networks = {os.fspath(item) if _is_path(item) else f"network {index}": item for index, item in items}
    if not networks:
        raise InputError("There is no network to compare: give at least one.")
    return {str(name): item for name, item in networks.items()}


def _combinations(lists: Mapping[str, Names], arguments: Row) -> dict[str, Row]:
    def listed(key: str, default: str) -> Sequence[str]:
        names = lists[key] or default
        return [names] if isinstance(names, str) else names

    entries = {}
    choices = [listed(key, DEFAULT_SOLVER) for key in SOLVER_ARGUMENTS]
    for method, *names in product(listed("method", "auto"), *choices):
        chosen = zip(SOLVER_ARGUMENTS, names, strict=True)
        named = {key: name for key, name in chosen if name not in (DEFAULT_SOLVER, None)}
        details = ", ".join(name if key == "solver" else f"{key} {name}" for key, name in named.items())
        entries[f"{method} ({details})" if details else method] = arguments | {"method": method} | named
    return entries
