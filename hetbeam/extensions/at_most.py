"""Only so many stations may be awake at once."""

from typing import Any

import pyomo.environ as pyo

from hetbeam import Network
from hetbeam.extensions import each_period


@each_period
def extend(model: Any, network: Network, *, count: int = 3) -> None:
    model.most_awake = pyo.Param(initialize=count, within=pyo.NonNegativeIntegers, mutable=True)
    model.at_most = pyo.Constraint(expr=sum(model.active[s] for s in model.stations) <= model.most_awake)
