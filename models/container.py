"""Pyomo blocks that may own a variable called `active`. There is no maths here.

Pyomo keeps that name for a block's on/off flag, and tests it with `block.active == True` and
`if block.active`. So the variable answers both for its block.
"""

from typing import Any

import pyomo.core as pyo
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.base.var import IndexedVar

from hetbeam.errors import InputError
from hetbeam.models.pickling import leave_rules_behind
from hetbeam.network.schedule import Schedule


class _ActiveVar(IndexedVar):
    __hash__ = IndexedVar.__hash__

    def __bool__(self) -> bool:
        block = self.parent_block()
        return block is None or block._active

    def __eq__(self, other: object) -> bool:
        return other is self or other is bool(self)


class _FlagOrVariable:
    """Pyomo's own `active` is a property, which would hide the variable. This gives way to it."""

    def __get__(self, block: Any, owner: Any = None) -> Any:
        return self if block is None else block._active


class _HoldsNetwork(BlockData):
    _Block_reserved_words = pyo.ConcreteModel._Block_reserved_words - {"active"}
    active: Any = _FlagOrVariable()

    def __setattr__(self, name: str, val: Any) -> None:
        if name == "network" and name in vars(self):
            raise InputError("model.network cannot be replaced: change the parameters, or build a new model.")
        if name == "schedule" and schedule_of(self):
            raise InputError("model.schedule cannot be replaced: change the parameters, or build anew.")
        super().__setattr__(name, val)

    def add_component(self, name: str, val: Any) -> None:
        if name == "active" and isinstance(val, IndexedVar):
            val.__class__ = _ActiveVar
        super().add_component(name, val)


class Model(_HoldsNetwork, pyo.ConcreteModel):
    """A ConcreteModel of one network, or of a schedule."""

    def __reduce_ex__(self, protocol: Any) -> Any:
        leave_rules_behind(self)
        return super().__reduce_ex__(protocol)


@declare_custom_block(name="NetworkBlock")
class NetworkBlockData(_HoldsNetwork):
    """A Block for one of several networks in a model: `model.draw = NetworkBlock(range(3))`."""


NetworkBlock: Any = globals()["NetworkBlock"]  # the decorator above defines it


def schedule_of(model: Any) -> Schedule | None:
    """The schedule that a model was built from, if it was built from one."""
    schedule = vars(model).get("schedule")
    return schedule if isinstance(schedule, Schedule) else None
