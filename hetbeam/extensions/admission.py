"""A user may go unserved, at a price."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hetbeam import InputError, Network
from hetbeam.extensions import each_draw


@each_draw
def extend(model: Any, network: Network, *, price_w: float | Mapping[str, float] = 1.4) -> None:
    """`price_w` is what leaving a user out adds to the objective: one number, or one for each name."""
    if isinstance(price_w, Mapping) and set(price_w) != set(network.user_names):
        raise InputError(f"price_w must name each user once: {', '.join(network.user_names)}.")
    model.rejection_price = pyo.Param(model.users, initialize=price_w, within=pyo.Reals, mutable=True)  # W
    model.admitted = pyo.Var(model.users, within=pyo.Binary)
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    objective.expr += sum(model.rejection_price[u] * (1 - model.admitted[u]) for u in model.users)

    def loudest(u: str) -> Any:
        """The big M: the most interference and noise that the user could hear, in W."""
        k = network.user_names.index(u)
        gain = float(np.linalg.norm(network.channel[:, k]) + network.error_radius[k]) ** 2
        return gain * sum(model.max_power.values()) + model.noise_power[u]

    if hasattr(model, "covariance_re"):
        for u, matrix in model.sinr.items():
            last = matrix.order - 1  # the entry that holds the noise
            matrix.re[last, last].expr += loudest(u) * (1 - model.admitted[u])
        return

    model.sinr.deactivate()

    @model.Constraint(model.users)
    def sinr_if_admitted(model: Any, u: str) -> Any:
        """The row `sinr`, which a rejected user always meets."""
        interference = sum(
            model.heard_re[u, v] ** 2 + model.heard_im[u, v] ** 2 for v in model.users if v != u
        )
        signal = model.heard_re[u, u] / pyo.sqrt(model.sinr_target[u])
        relief = pyo.sqrt(loudest(u)) * (1 - model.admitted[u])
        return pyo.sqrt(interference + model.noise_power[u]) <= signal + relief
