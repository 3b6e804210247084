"""One solve, packed so that it can run in another process or on another computer, and its row."""

from __future__ import annotations

import os
import pkgutil
import platform
import runpy
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

import cloudpickle

import hetbeam
from hetbeam.errors import HetbeamError, InputError, Refusal
from hetbeam.experiments.rows import OUTCOME_COLUMNS, SOLVER_COLUMNS, Row, finite, row_of
from hetbeam.experiments.sandbox import Call, Failure
from hetbeam.experiments.workers import Workers
from hetbeam.files.text import naming
from hetbeam.files.writing import PathLike
from hetbeam.solvers.output import output_to

SOLVER_ARGUMENTS = ("solver", "master", "subproblem")
KILL_GRACE_S = 60
_SHIPPED_EXTENSIONS = Path(__file__).parents[1] / "extensions"
_PACKAGES = ("hetbeam", "numpy", "scipy", "numba", "pyomo")


@dataclass(frozen=True)
class Attachment:
    """A user's file with its content, for a worker that does not share the user's disk."""

    path: str
    content: bytes = field(repr=False)

    @classmethod
    def read(cls, path: PathLike) -> Attachment:
        with naming(path):
            return cls(os.path.abspath(path), Path(path).read_bytes())


@dataclass(frozen=True)
class Task:
    subject: Any  # a Network or a model
    arguments: dict[str, Any]  # of solve(), with attachments in place of paths
    plugins: tuple[Attachment, ...] = ()
    keep_history: bool = False
    log_path: str | None = None  # for what the solvers print

    def call(self, kill_after_s: float | None = None) -> Call:
        """The task with its method, if the user registered that in this process."""
        if kill_after_s is None and self.arguments.get("time_limit"):
            kill_after_s = 2 * self.arguments["time_limit"] + KILL_GRACE_S
        method = self.arguments.get("method", "auto")
        try:
            return Call(cloudpickle.dumps(partial(_prepare, self, _own_methods().get(method))), kill_after_s)
        except Exception as error:
            raise InputError(
                f"Method {method!r} or its model cannot be sent to a worker ({error}). "
                "Define it in a plugin or extension file."
            ) from None


def attach_files(arguments: Mapping[str, Any], folder: Path = Path()) -> dict[str, Any]:
    """The arguments of solve(), with each file that they name read in."""
    attached = dict(arguments)
    if extend := attached.get("extend"):
        extensions = extend if isinstance(extend, list | tuple) else [extend]
        attached["extend"] = [_attached_extension(item, folder) for item in extensions]
    if attached.get("solvers_file"):
        attached["solvers_file"] = Attachment.read(folder / attached["solvers_file"])
    return attached


def _attached_extension(extension: Any, folder: Path) -> Any:
    """A function travels as it is, and a shipped extension by its name: every worker has it."""
    if not isinstance(extension, str | os.PathLike):
        return extension
    if (folder / extension).is_file():
        return Attachment.read(folder / extension)
    shipped = sorted(module.name for module in pkgutil.iter_modules([str(_SHIPPED_EXTENSIONS)]))
    if str(extension) not in shipped:
        raise InputError(
            f"{folder / extension}: no such extension file. Give its path, or one of {', '.join(shipped)}."
        )
    return str(extension)


def outcome(answer: Row | Failure) -> Row:
    """A task's answer as a row, whatever became of it."""
    if isinstance(answer, Failure):
        return dict.fromkeys((*OUTCOME_COLUMNS, *SOLVER_COLUMNS)) | {
            "status": answer.status,
            "message": answer.message,
        }
    return answer


def check_workers(workers: Workers, entries: Iterable[dict], plugins: tuple[Attachment, ...]) -> Row:
    """Refuse a method or solver that the workers have never heard of. Returns their versions."""
    named = [
        {key: entry.get(key) for key in ("method", "solvers_file", *SOLVER_ARGUMENTS)} for entry in entries
    ]
    survey = partial(_survey, named, plugins, list(_own_methods()))
    [(_, answer)] = workers.run([(0, Call(cloudpickle.dumps(lambda: survey)))])
    if isinstance(answer, Failure):
        if answer.status == "refused":
            raise InputError(answer.message)
        raise Refusal(f"A worker could not start: {answer.message}")
    return answer


def _own_methods() -> dict[str, Any]:
    table = sys.modules.get("hetbeam.methods.table")  # if it was never imported, none was registered
    if table is None:
        return {}
    return {name: method for name, method in table.METHODS.items() if name not in table.SHIPPED}


# The rest runs in a sandbox.


@cache
def _path_here(attachment: Attachment) -> str:
    """The original where it is at hand, so that a script finds the files beside it, or else a copy."""
    with suppress(OSError):
        if Path(attachment.path).read_bytes() == attachment.content:
            return attachment.path
    copy = Path(tempfile.mkdtemp(), attachment.path.replace("\\", "/").rpartition("/")[2])
    copy.write_bytes(attachment.content)
    return str(copy)


def _unpacked(value: Any) -> Any:
    if isinstance(value, list):
        return [_unpacked(item) for item in value]
    return _path_here(value) if isinstance(value, Attachment) else value


@cache
def _load_plugin(plugin: Attachment) -> None:
    try:
        runpy.run_path(_path_here(plugin))
    except (Exception, SystemExit) as error:
        reason = error if isinstance(error, HetbeamError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{plugin.path}: the plugin failed ({reason}). Mend it.") from None


def _survey(entries: list[dict], plugins: tuple[Attachment, ...], own_methods: list[str]) -> Row:
    from hetbeam.methods.table import METHODS
    from hetbeam.solvers.registry import load_registry

    for plugin in plugins:
        _load_plugin(plugin)
    solvers: dict[str, str | None] = {}
    for solvers_file in {entry["solvers_file"] for entry in entries}:
        registry = load_registry(_unpacked(solvers_file))
        solvers |= {name: spec.version() for name, spec in registry.items()}
        for entry in (entry for entry in entries if entry["solvers_file"] == solvers_file):
            _check_name("method", entry["method"], ["auto", *METHODS, *own_methods])
            for role in SOLVER_ARGUMENTS:
                _check_name(role, entry[role], list(registry))
    packages = {name: metadata.version(name) for name in _PACKAGES}
    return {"python": platform.python_version(), "packages": packages, "solvers": solvers}


def _check_name(what: str, name: str | None, known: list[str]) -> None:
    if name is not None and name not in known:
        close = "".join(f" Did you mean {match}?" for match in get_close_matches(str(name).lower(), known, 1))
        raise InputError(f"{what} {name!r} is unknown: use one of {', '.join(dict.fromkeys(known))}.{close}")


def _prepare(task: Task, own_method: Any) -> Callable[[], Row]:
    from hetbeam.methods.table import METHODS, SHIPPED

    for plugin in task.plugins:
        _load_plugin(plugin)
    arguments = {name: _unpacked(value) for name, value in task.arguments.items()}
    method = arguments.get("method", "auto")
    if own_method is not None:
        METHODS[method] = own_method
    if method in METHODS and method not in SHIPPED:
        _warm_up()
    else:
        _warm_up(**{key: arguments.get(key) for key in ("solvers_file", *SOLVER_ARGUMENTS)}, method=method)
    if method in ("auto", "tree") and not any(map(arguments.get, SOLVER_ARGUMENTS)):
        _load_large_search(task.subject, is_edited=any(map(arguments.get, ("extend", "uncertainty"))))
    return partial(_solve, task, arguments)


def _load_large_search(subject: Any, is_edited: bool) -> None:
    """The toy needs no compiled code. Load that too, but only for a network that will need it."""
    from hetbeam.decomposition.tree.small import MOST_FREE, fits

    network = getattr(subject, "network", subject)
    if isinstance(network, hetbeam.Network):
        one_by_one = is_edited or network.is_semidefinite
        if not fits(len(network.antennas), len(network.user_names), one_by_one):
            _warm_up(MOST_FREE + 1, network.transmission)


@cache
def _warm_up(stations: int = 3, transmission: str = "coherent", **arguments: Any) -> None:
    """Solve a toy first, so that imports and compilation are not counted in a row's seconds."""
    with suppress(Exception):  # the real solve reports whatever is wrong
        toy = hetbeam.generate(stations, 2, sinr_db=0).replace(transmission=transmission)
        hetbeam.solve(toy, threads=1, **arguments)


def _solve(task: Task, arguments: dict[str, Any]) -> Row:
    # Explaining an infeasible draw takes further solves, which would count in its time.
    arguments = {"explain": False, **arguments}
    if task.log_path is None:
        result = hetbeam.solve(task.subject, **arguments)
    else:  # written in place, so that the log of a solver that crashes is kept
        with open(task.log_path, "w", encoding="utf-8", buffering=1) as log, output_to(log):
            result = hetbeam.solve(task.subject, log=True, **arguments)
            print(f"hetbeam: {result!r}", *result.notes, sep="\n")
    assert isinstance(result, hetbeam.Result)
    row = row_of(result)
    if task.keep_history:
        row["history"] = [
            (int(step.iteration), round(step.seconds, 6), finite(step.bound), finite(step.objective))
            for step in result.history
        ]
    return row
