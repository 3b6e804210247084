"""A user may go unserved, at a price."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hetbeam import InputError, Network


def extend(model: Any, network: Network, *, price_w: float | Mapping[str, float] = 1.4) -> None:
    """`price_w` is what leaving a user out adds to the objective: one number, or one for each name."""
    if network.is_semidefinite:
        raise InputError(
            "admission needs known channels and coherent transmission: use it on such a network."
        )
    if isinstance(price_w, Mapping) and set(price_w) != set(network.user_names):
        raise InputError(f"price_w must name each user once: {', '.join(network.user_names)}.")
    model.rejection_price = pyo.Param(
        model.users, initialize=price_w, within=pyo.NonNegativeReals, mutable=True
    )
    model.admitted = pyo.Var(model.users, within=pyo.Binary)
    gain = dict(zip(model.users, (np.linalg.norm(network.channel, axis=0) ** 2).tolist(), strict=True))

    model.sinr.deactivate()

    @model.Constraint(model.users)
    def sinr_if_admitted(model: Any, u: str) -> Any:
        """The row `sinr`, relaxed for a rejected user by the most that they could hear."""
        interference = sum(
            model.heard_re[u, v] ** 2 + model.heard_im[u, v] ** 2 for v in model.users if v != u
        )
        signal = model.heard_re[u, u] / pyo.sqrt(model.sinr_target[u])
        loudest = pyo.sqrt(gain[u] * sum(model.max_power.values()) + model.noise_power[u])
        return pyo.sqrt(interference + model.noise_power[u]) <= signal + loudest * (1 - model.admitted[u])

    objective = next(model.component_data_objects(pyo.Objective, active=True))
    objective.expr += sum(model.rejection_price[u] * (1 - model.admitted[u]) for u in model.users)
