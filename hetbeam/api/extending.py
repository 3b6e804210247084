"""Apply a user's extension to a model."""

from __future__ import annotations

import logging
import sys
import traceback
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

from pyomo.core import Constraint, Objective
from pyomo.core.base.block import BlockData
from pyomo.core.expr.relational_expr import RelationalExpression

from hetbeam.api.undoing import Changes, is_same_extension, recording
from hetbeam.errors import InputError, Refusal
from hetbeam.models.container import schedule_of

Extension = str | Path | Callable[[Any, Any], Any]

_MODULE = "hetbeam_extension"
# For each model that a caller holds, what the extensions of earlier calls did to it.
_APPLIED: WeakKeyDictionary[Any, list[Changes]] = WeakKeyDictionary()


def as_list(extend: Extension | Iterable[Extension] | None) -> list[Extension]:
    return [extend] if isinstance(extend, str | Path) or callable(extend) else list(extend or ())


def apply_afresh(model: Any, extensions: list[Extension]) -> None:
    """Apply extensions to the caller's own model. One that an earlier call applied is taken back first."""
    if not extensions:
        return
    applied = _APPLIED.setdefault(model, [])
    named = [extension if callable(extension) else _locate(extension).resolve() for extension in extensions]
    for changes in applied[::-1]:
        if any(is_same_extension(changes.extension, name) for name in named):
            changes.undo()
            applied.remove(changes)
    for extension, name in zip(extensions, named, strict=True):
        applied.append(Changes(name))
        with recording(model, applied[-1]):
            apply_extensions(model, [extension])


def apply_extensions(model: Any, extensions: list[Extension]) -> None:
    for extension in extensions:
        subject = schedule_of(model) or model.network
        if callable(extension):
            with _hinting(model):
                returned = extension(model, subject)
        else:
            path = _locate(extension)
            with _showing_the_line(path):
                function = _run_file(path).get("extend")
                with _hinting(model):
                    returned = function(model, subject) if callable(function) else None
            if not callable(function):
                raise InputError(f"{path} defines no function extend(model, network): add one.")
        is_foreign = isinstance(returned, BlockData) and returned.model() is not model
        if returned is not model and (is_foreign or isinstance(returned, Generator) or _is_loose(returned)):
            raise InputError(
                f"{extension}: what extend() returns or yields is not used. Change the model in place."
            )


@contextmanager
def _hinting(model: Any) -> Iterator[None]:
    """An extension for one network misses a schedule's components, or their indices."""
    try:
        yield
    except (AttributeError, KeyError) as error:
        if schedule_of(model):
            error.add_note(
                "This is a schedule's model, with active[t, s] and a block draw[t, d] for each network. To "
                "apply an extension for one network to every draw, decorate it with each_draw, "
                "from hetbeam.extensions."
            )
        raise


def _run_file(path: Path) -> dict[str, Any]:
    """As `runpy.run_path`, which swaps `sys.modules` and `sys.argv` and so is unsafe on threads."""
    sys.modules.setdefault(_MODULE, ModuleType(_MODULE))  # a dataclass looks its module up by name
    names: dict[str, Any] = {"__name__": _MODULE, "__file__": str(path)}
    import pyomo.environ  # noqa: F401  (the file may use Pyomo's writers and transformations)

    exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), names)
    return names


def check_for_loose_rules(model: Any) -> None:
    """`model.rule = x <= 1` is legal Python that Pyomo ignores, and so is a list of constraints."""
    for block in model.block_data_objects(active=True):
        for name, value in vars(block).items():
            if not name.startswith("_") and _is_loose(value):
                raise InputError(f"'{name}' has no effect: make it a pyo.Constraint or a pyo.ConstraintList.")


def _is_loose(value: Any) -> bool:
    if isinstance(value, list | tuple) or type(value) is dict:
        return any(map(_is_loose, value.values() if isinstance(value, dict) else value))
    is_unattached = isinstance(value, Constraint | Objective) and value.parent_block() is None
    return is_unattached or isinstance(value, RelationalExpression)


def _locate(extension: str | Path) -> Path:
    """A file, or the name of an extension that ships."""
    shipped = {f.stem: f for f in (Path(__file__).parents[1] / "extensions").glob("[a-z]*.py")}
    path = Path(extension) if Path(extension).is_file() else shipped.get(str(extension))
    if path is None:
        raise InputError(
            f"{extension}: no such extension file. Give its path, or one of {', '.join(sorted(shipped))}."
        )
    return path


@contextmanager
def _showing_the_line(path: Path) -> Iterator[None]:
    def is_no_error(record: logging.LogRecord) -> bool:
        return record.levelno < logging.ERROR

    logger = logging.getLogger("pyomo.core")
    logger.addFilter(is_no_error)  # Pyomo logs a failing rule twice before it raises
    try:
        yield
    except Refusal:
        raise
    except (Exception, SystemExit) as error:
        frames = [
            (f.lineno, f.line) for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        reason = f"{type(error).__name__}: {error}"
        if isinstance(error, SyntaxError) and not frames:
            frames, reason = [(error.lineno, (error.text or "").strip())], f"SyntaxError: {error.msg}"
        if not frames:
            raise InputError(f"{path}: {reason}. It must define extend(model, network).") from error
        lines = [f"{path}, line {frames[-1][0]}: {reason}", f"    {frames[-1][1]}"]
        raise InputError("\n".join(lines + getattr(error, "__notes__", []))) from error
    finally:
        logger.removeFilter(is_no_error)
