"""A model whose beams, and then their rows, are built only once something looks at them.

They are nearly all of a model's size, and the kernel needs neither. An extension cannot tell: whatever
names a waiting component, or goes through the model's components, finds it built. This rests on
`models/` being as released, since a row that was never built counts as standard.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData

from hetbeam.models import misocp, semidefinite, stations
from hetbeam.models.container import Model, NetworkBlockData
from hetbeam.models.schedule import build_schedule
from hetbeam.network.network import Network
from hetbeam.network.schedule import Schedule
from hetbeam.problem.size import check_schedule_size, check_size, check_variables


class Layer(NamedTuple):
    names: tuple[str, ...]  # of the components that it adds
    check: Callable[[Network], None]  # refuses a network that is too large
    add: Callable[[Any, Network], None]


BEAM_LAYERS = (
    Layer(("beam_re", "beam_im"), check_variables, misocp.add_beam_variables),
    Layer(("heard_re", "heard_im", "sinr", "phase", "radiation"), check_size, misocp.add_beam_rows),
)
COVARIANCE_LAYERS = (
    Layer(
        ("antenna_pairs", "distinct_pairs", "covariance_re", "covariance_im"),
        check_variables,
        semidefinite.add_covariance_variables,
    ),
    Layer(
        ("multiplier", "covariance_psd", "sinr", "radiation"), check_size, semidefinite.add_covariance_rows
    ),
)
# The methods of a Pyomo block that all its others use to list, copy or remove components.
_SURVEYS = (
    *("component_map", "_component_data_itervalues", "_component_data_iteritems", "block_data_objects"),
    *("collect_ctypes", "contains_component", "clone", "__deepcopy__", "__dir__", "del_component"),
)


class _Deferring(BlockData):
    _waiting: tuple[Layer, ...] = ()
    _draws: tuple[_Deferring, ...] = ()  # of a schedule
    _is_watched = False

    @contextmanager
    def watched(self) -> Iterator[None]:
        """While a user's code has the model. Our own may go through its components and build nothing."""
        blocks = [self, *self._draws]
        for block in blocks:
            block._is_watched = True
        try:
            yield
        finally:
            for block in blocks:
                block._is_watched = False

    def complete(self, name: str | None = None) -> None:
        """Build everything, or as much as it takes to have a component of this name."""
        if name is None and any(draw._waiting for draw in self._draws):
            check_schedule_size(self.schedule)
            for draw in self._draws:
                draw.complete()
        while any(name is None or name in layer.names for layer in self._waiting):
            layer, was_watched = self._waiting[0], self._is_watched
            layer.check(self.network)
            self._waiting, self._is_watched = self._waiting[1:], False
            with PauseGC():
                layer.add(self, self.network)
            self._is_watched = was_watched

    def __getattr__(self, name: str) -> Any:
        self.complete(name)
        return vars(self)[name] if name in vars(self) else super().__getattr__(name)

    def __setattr__(self, name: str, val: Any) -> None:
        self.complete(name)
        super().__setattr__(name, val)

    def __delattr__(self, name: str) -> None:
        self.complete(name)
        super().__delattr__(name)

    def component(self, name_or_object: Any) -> Any:
        if isinstance(name_or_object, str):
            self.complete(name_or_object)
        return super().component(name_or_object)

    def add_component(self, name: str, val: Any) -> None:
        self.complete(name)
        super().add_component(name, val)


def _completing(name: str) -> Callable[..., Any]:
    def method(self: _Deferring, *arguments: Any, **keywords: Any) -> Any:
        if self._is_watched:
            self.complete()
        return getattr(super(_Deferring, self), name)(*arguments, **keywords)

    return method


for _name in _SURVEYS:
    setattr(_Deferring, _name, _completing(_name))


class DeferredModel(_Deferring, Model):
    """Of a network, or of a schedule whose draws wait."""


class _DeferredDraw(_Deferring, NetworkBlockData):
    """A schedule's block for one draw."""


def defer(network: Network) -> DeferredModel:
    model = DeferredModel("hetbeam")
    stations.add_stations(model, network)
    _wait(model, network)
    return model


def defer_schedule(schedule: Schedule) -> DeferredModel:
    model = build_schedule(schedule, add_beams=lambda block, network: None)
    model.__class__ = DeferredModel
    for block in model.draw.values():
        block.__class__ = _DeferredDraw
        _wait(block, block.network)
    model._draws = tuple(model.draw.values())
    return model


def _wait(block: _Deferring, network: Network) -> None:
    block._waiting = COVARIANCE_LAYERS if network.is_semidefinite else BEAM_LAYERS


def is_waiting(model: Any, name: str) -> bool:
    """Whether this standard component has yet to be built."""
    return isinstance(model, _Deferring) and any(name in layer.names for layer in model._waiting)
