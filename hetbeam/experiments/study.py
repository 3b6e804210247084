"""A study: draws × points × methods, each of which is one numbered task."""

from __future__ import annotations

import glob
import hashlib
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, cast

from hetbeam.errors import InputError
from hetbeam.experiments.schema import SWEPT_ARGUMENTS, TEXT_KEYS, Method, StudyFile
from hetbeam.experiments.tasks import Attachment, Task, attach_files
from hetbeam.files.documents import read_document, validate
from hetbeam.files.network_document import kind_of, load_network
from hetbeam.files.text import muted, naming
from hetbeam.files.writing import PathLike
from hetbeam.network.limits import check_limit
from hetbeam.network.network import Network
from hetbeam.scenarios import generate

DEFAULT_DRAWS = 100
QUICK_DRAWS = 3
MAX_COMBINATIONS = 10_000
_FILE_KEYS = ("sites", "user_positions")
_CHANGEABLE = ("sinr_db", "noise_dbm", "transmission", "uncertainty")  # in a network from a file


class Study:
    """Tasks are numbered draw by draw, so that a sweep cut short still holds whole draws."""

    def __init__(self, source: PathLike | Mapping[str, Any], *, quick: bool = False) -> None:
        if isinstance(source, Mapping):
            self.name, self._folder, data = "study", Path(), _plain(source)
        else:
            self.name, self._folder, data = str(source), Path(source).parent, read_document(source, TEXT_KEYS)
        if isinstance(data, dict) and "channel" in data:
            raise InputError(f"{self.name}: it holds a network. Give a study, which can list it in networks.")
        if kind_of(data) == "schedule":
            raise InputError(
                f"{self.name}: it holds a schedule, and a sweep takes a study of networks. Use solve."
            )
        file = validate(StudyFile, data, self.name)
        reduced = validate(StudyFile, data | file.quick, f"{self.name} (quick)")
        self.file = file = reduced if quick else file
        with naming(self.name):
            self.networks = [path for pattern in file.networks or () for path in self._matches(pattern)]
            if self.networks and file.draws is not None and not quick:
                raise InputError("draws does not go with networks, where each file is one draw. Remove it.")
            self.draws = file.draws or len(self.networks) or DEFAULT_DRAWS
            if quick and "draws" not in file.quick:
                self.draws = min(self.draws, QUICK_DRAWS)
            self.draws = min(self.draws, len(self.networks) or self.draws)
            self.points = self._points()
            self.methods = self._methods()
            self.plugins = tuple(Attachment.read(self._folder / path) for path in file.plugins)
        self.keeps_history = "convergence" in file.plots

    def __len__(self) -> int:
        return self.draws * len(self.points) * len(self.methods)

    def place(self, number: int) -> tuple[int, int, str]:
        """A task's draw, point and label."""
        case, method = divmod(number, len(self.methods))
        return *divmod(case, len(self.points)), list(self.methods)[method]

    def coordinates(self, number: int) -> dict[str, Any]:
        """The columns that say which task a row is."""
        draw, point, label = self.place(number)
        source = {"network": self.networks[draw]} if self.networks else {}
        return {"draw": draw, "seed": self.file.seed + draw, **source, **self.points[point], "label": label}

    def network(self, draw: int, point: int) -> Network:
        values = {key: value for key, value in self.points[point].items() if value is not None}
        with naming(self.name):
            if not self.networks:
                files = {key: self._folder / values[key] for key in _FILE_KEYS if key in values}
                return cast(Network, generate(seed=self.file.seed + draw, **(values | files)))
            theta = values.pop("uncertainty", None)
            network = load_network(self._folder / self.networks[draw]).replace(**values)
            return network if theta is None else network.with_uncertainty(theta)

    def check_networks(self) -> None:
        """Meet a bad value or file now, and not hours into the sweep."""
        for point in range(len(self.points)):
            self.network(0, point)
        for draw in range(1, self.draws if self.networks else 0):
            self.network(draw, 0)

    def tasks(self, numbers: Iterator[int]) -> Iterator[tuple[int, Task]]:
        made, network = None, None
        for number in numbers:
            draw, point, label = self.place(number)
            if made != (draw, point):
                with muted():  # `check_networks` gave the files' warnings
                    made, network = (draw, point), self.network(draw, point)
            arguments = self.methods[label] | {"seed": self.file.seed + draw, "threads": 1}
            yield number, Task(network, arguments, self.plugins, self.keeps_history)

    def identity(self) -> dict[str, Any]:
        """All that decides the rows. Files count by their content, and titles and plots not at all."""
        sites = {point[key] for point in self.points for key in _FILE_KEYS if point.get(key)}
        return {
            "draws": self.draws,
            "seeds": {"first": self.file.seed, "last": self.file.seed + self.draws - 1},
            "points": self.points,
            "methods": [{"label": label} | _plain(arguments) for label, arguments in self.methods.items()],
            "plugins": _plain(self.plugins),
            "files": [_plain(Attachment.read(self._folder / p)) for p in [*self.networks, *sorted(sites)]],
            "history": self.keeps_history,
        }

    def _matches(self, pattern: str) -> list[str]:
        if (self._folder / pattern).is_file():
            return [pattern]
        if found := sorted(glob.glob(pattern, root_dir=self._folder)):
            return found
        raise InputError(f"networks: no file matches {pattern!r}. Paths start from the study file's folder.")

    def _points(self) -> list[dict[str, Any]]:
        grids = [scenario.model_dump(exclude_none=True) for scenario in self.file.scenario]
        keys = dict.fromkeys(key for grid in grids for key in grid)
        for key in keys:
            if self.networks and key not in _CHANGEABLE:
                raise InputError(
                    f"scenario.{key} cannot change a network file. Use {', '.join(_CHANGEABLE)}."
                )
        points = (keys | point for grid in grids for point in _combinations(grid))
        return list({tuple(point.values()): point for point in points}.values())

    def _methods(self) -> dict[str, dict[str, Any]]:
        """The arguments of solve() under each label."""
        pairs = [pair for entry in self.file.methods for pair in self._expanded(entry)]
        for label, times in Counter(label for label, _ in pairs).items():
            if times > 1:
                raise InputError(f"methods: {times} entries are called {label!r}. Give each its own label.")
        return dict(pairs)

    def _expanded(self, entry: Method) -> Iterator[tuple[str, dict[str, Any]]]:
        own = entry.model_dump(exclude_unset=True, exclude={"label"})
        given = {"method": entry.method} | self.file.solve.model_dump(exclude_unset=True) | own
        grid = {key: given.pop(key) for key in ("method", *SWEPT_ARGUMENTS) if key in given}
        fixed = attach_files(given, self._folder)
        shown = [key for key, values in grid.items() if len(values) > 1 or (key in own and not entry.label)]
        for choice in _combinations(grid):
            details = [_detail(key, choice[key]) for key in shown if entry.label or key != "method"]
            label = (entry.label or choice["method"]) + (f" ({', '.join(details)})" if details else "")
            yield label, {key: value for key, value in (choice | fixed).items() if value is not None}


def _combinations(grid: dict[str, list]) -> Iterator[dict[str, Any]]:
    check_limit("combinations", prod(map(len, grid.values())), MAX_COMBINATIONS, "list fewer values")
    return (dict(zip(grid, values, strict=True)) for values in product(*grid.values()))


def _detail(key: str, value: Any) -> str:
    if value is None:
        return f"default {key}"
    return value if key in ("method", "solver") else f"{key} {format(value, 'g' * isinstance(value, float))}"


def _plain(value: Any) -> Any:
    """JSON data from what Python callers write: tuples, ranges, arrays and paths."""
    if isinstance(value, Attachment):
        return {"file": Path(value.path).name, "sha256": hashlib.sha256(value.content).hexdigest()}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value
