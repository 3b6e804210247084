"""A ConcreteModel that may own a variable called `active`. There is no maths here.

Pyomo keeps that name for a block's on/off flag, and tests it with `block.active == True`.
So the variable answers that test too.
"""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.var import IndexedVar

from hetbeam.errors import InputError


class _ActiveVar(IndexedVar):
    __hash__ = IndexedVar.__hash__

    def __eq__(self, other: object) -> bool:
        return other is True or other is self


class Model(pyo.ConcreteModel):
    _Block_reserved_words = pyo.ConcreteModel._Block_reserved_words - {"active"}
    active: Any = True  # until the variable takes its place

    def __setattr__(self, name: str, val: Any) -> None:
        if name == "network" and name in vars(self):
            raise InputError("model.network cannot be replaced: change the parameters, or build a new model.")
        super().__setattr__(name, val)

    def add_component(self, name: str, val: Any) -> None:
        if name == "active" and isinstance(val, IndexedVar):
            val.__class__ = _ActiveVar
        super().add_component(name, val)
