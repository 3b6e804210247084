"""Each antenna has its own amplifier, and so its own cap."""

from typing import Any

import pyomo.environ as pyo

from hetbeam import Network
from hetbeam.extensions import each_draw


@each_draw
def extend(model: Any, network: Network, *, limit_w: float = 0.02) -> None:
    model.antenna_limit = pyo.Param(initialize=limit_w, within=pyo.NonNegativeReals, mutable=True)  # W

    def power(s: str, n: int, u: str) -> Any:
        if hasattr(model, "covariance_re"):
            return model.covariance_re[s, n, s, n, u]
        return model.beam_re[s, n, u] ** 2 + model.beam_im[s, n, u] ** 2

    @model.Constraint(model.antennas)
    def antenna_power(model: Any, s: str, n: int) -> Any:
        return sum(power(s, n, u) for u in model.users) <= model.antenna_limit
