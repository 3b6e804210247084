"""What every variant shares: the sets, the data, which stations are awake and what they draw."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.core as pyo

from hetbeam.models.container import Model
from hetbeam.network.network import Network


def build_stations(network: Network) -> pyo.ConcreteModel:
    """A model without beams, which `misocp.py` or `semidefinite.py` can then add."""
    model = Model("hetbeam")
    add_stations(model, network)
    return model


def add_stations(model: Any, network: Network) -> None:
    """Build into a `Model`, or into a `NetworkBlock` of a larger one."""
    model.network = network
    add_power_model(model, network)

    model.users = pyo.Set(initialize=network.user_names)
    model.antennas = pyo.Set(
        dimen=2,
        initialize=[
            (s, n) for s, count in zip(model.stations, network.antennas, strict=True) for n in range(count)
        ],
    )
    model.sinr_target = data(model.users, network.sinr_target, pyo.PositiveReals)  # γ, a linear ratio
    model.noise_power = data(model.users, network.noise_w, pyo.PositiveReals)  # σ², W


def add_power_model(model: Any, network: Network) -> None:
    """The part that needs no users."""
    model.stations = pyo.Set(initialize=network.station_names)
    model.max_power = data(model.stations, network.max_power_w, pyo.NonNegativeReals)  # P, W
    model.active_power = data(model.stations, network.active_w, pyo.NonNegativeReals)  # W
    model.sleep_power = data(model.stations, network.sleep_w, pyo.NonNegativeReals)  # W
    model.efficiency = data(model.stations, network.efficiency, pyo.PositiveReals)  # η

    model.active = pyo.Var(model.stations, within=pyo.Binary)  # a
    model.radiated = pyo.Var(model.stations, within=pyo.NonNegativeReals)  # p, W

    @model.Constraint(model.stations)
    def power_cap(model: Any, s: str) -> Any:
        """p ≤ P a: a sleeping station radiates nothing."""
        return model.radiated[s] <= model.max_power[s] * model.active[s]

    @model.Objective(sense=pyo.minimize)
    def power(model: Any) -> Any:
        """The power that all stations draw, in W."""
        return sum(
            model.radiated[s] / model.efficiency[s]
            + model.active_power[s] * model.active[s]
            + model.sleep_power[s] * (1 - model.active[s])
            for s in model.stations
        )


def foreign_links(model: Any, network: Network) -> Iterable[tuple[str, int, str]]:
    """Each (station, antenna, user) whose station and user are in different cells."""
    antennas = list(model.antennas)
    for row, k in np.argwhere(~network.may_serve[network.station_of_antenna]):
        yield *antennas[row], network.user_names[k]


def data(index: Any, values: np.ndarray, within: Any) -> pyo.Param:
    """A parameter that can be changed in place."""
    by_name = dict(zip(index, values.tolist(), strict=True))
    return pyo.Param(index, initialize=by_name, within=within, mutable=True)
