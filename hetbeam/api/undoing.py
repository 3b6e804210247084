"""Remember what an extension changed in a model, so that it can be taken back before it is applied again."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pyomo.core as pyo

from hetbeam.errors import InputError
from hetbeam.models.hermitian import HermitianPSD

_BLOCKS = (pyo.Block, HermitianPSD)
_Place = tuple[Any, str]  # a Pyomo object, and one thing about it that an edit can change


def _formula(data: Any) -> Any:
    return data.expr if data.ctype is pyo.Constraint else data.args[0]  # `expr` would wrap a number anew


def _set_fixed(variable: Any, value: float | None) -> None:
    if value is None:
        variable.unfix()
    else:
        variable.fix(value)


def _set_active(data: Any, is_active: bool) -> None:
    if is_active:
        data.activate()
    else:
        data.deactivate()


def _attribute(name: str) -> tuple[Callable[[Any], Any], Callable[[Any, Any], None]]:
    return lambda data: getattr(data, name), lambda data, value: setattr(data, name, value)


# How to read and to write each of those things.
_ACCESS: dict[str, tuple[Callable[[Any], Any], Callable[[Any, Any], None]]] = {
    "expr": (_formula, lambda data, expr: data.set_value(expr)),
    "active": (lambda data: bool(data.active), _set_active),
    "fixed": (lambda variable: variable.value if variable.fixed else None, _set_fixed),
    **{name: _attribute(name) for name in ("sense", "value", "domain", "_lb", "_ub")},
}
_CHANGEABLE = {
    pyo.Constraint: ("expr", "active"),
    pyo.Objective: ("expr", "active", "sense"),
    pyo.Expression: ("expr",),
    pyo.Var: ("fixed", "domain", "_lb", "_ub"),
    pyo.Param: ("value",),
    pyo.Block: ("active",),
    HermitianPSD: ("active",),
}


@dataclass(eq=False)
class Changes:
    """The difference that one extension made."""

    extension: Any
    added: list[Any] = field(default_factory=list)  # components, and members of older ones
    removed: list[tuple[Any, str, Any]] = field(default_factory=list)  # block, name, component
    changed: list[tuple[_Place, Any, Any]] = field(default_factory=list)  # before, after

    def undo(self) -> None:
        """A value that the user has set since stays. A formula that they have rewritten is an error."""
        for (data, what), _, after in self.changed:
            if what == "expr" and not _is_same(_formula(data), after):
                raise InputError(
                    f"'{data.name}' was changed after this extension changed it, so the extension cannot be "
                    "applied afresh. It is still in the model: drop extend=, or build the model again."
                )
        for (data, what), before, after in self.changed:
            read, write = _ACCESS[what]
            if _is_same(read(data), after):
                write(data, before)
        for thing in self.added:
            owner = thing.parent_component()
            if owner is thing and thing.parent_block() is not None:
                thing.parent_block().del_component(thing)
            elif owner is not None and owner is not thing:
                del owner[thing.index()]
        for block, name, component in self.removed:
            if block.component(name) is None:
                block.add_component(name, component)


@contextmanager
def recording(model: Any, changes: Changes) -> Iterator[None]:
    components = {id(c): (c.parent_block(), c.local_name, c) for c in _components(model)}
    before = {(id(data), what): (data, _ACCESS[what][0](data)) for data, what in _places(model)}
    try:
        yield
    finally:  # an extension that failed half way is taken back too
        now = {id(component): component for component in _components(model)}
        changes.removed = [entry for key, entry in components.items() if key not in now]
        added = {key: component for key, component in now.items() if key not in components}
        for data, what in _places(model):
            if (id(data), what) in before:
                old, new = before[id(data), what][1], _ACCESS[what][0](data)
                if not _is_same(old, new):
                    changes.changed.append(((data, what), old, new))
            elif id(data.parent_component()) in components:
                added[id(data)] = data
        changes.added = list(added.values())


def _components(model: Any) -> Iterator[Any]:
    return model.component_objects(descend_into=_BLOCKS)


def _places(model: Any) -> Iterator[_Place]:
    for component in _components(model):
        if component.ctype in _CHANGEABLE and getattr(component, "mutable", True):
            for data in component.values():
                yield from ((data, what) for what in _CHANGEABLE[component.ctype])


def _is_same(one: Any, other: Any) -> bool:
    """Pyomo's objects are the same only if they are one. Comparing them would build a row."""
    is_plain = isinstance(one, str | int | float) and isinstance(other, str | int | float)
    return one is other or (is_plain and bool(one == other))


def is_same_extension(one: Any, other: Any) -> bool:
    """The same file, or the same code with the same values bound into it."""
    if isinstance(one, partial) and isinstance(other, partial):
        return is_same_extension(one.func, other.func) and _are_equal(
            (one.args, one.keywords), (other.args, other.keywords)
        )
    if not (hasattr(one, "__closure__") and hasattr(other, "__closure__")):
        return _are_equal(one, other)
    names = ("__code__", "__defaults__", "__kwdefaults__", "__closure__", "__self__")
    return all(_are_equal(getattr(one, name, None), getattr(other, name, None)) for name in names)


def _are_equal(one: Any, other: Any) -> bool:
    try:
        return one is other or bool(one == other)
    except Exception:  # arrays and Pyomo objects have no truth value
        return False
