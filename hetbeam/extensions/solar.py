"""Stations harvest solar power, and buy and sell grid energy. The bill replaces the objective."""

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from hetbeam import InputError, Network, Refusal, Schedule


def extend(
    model: Any,
    network: Network,
    *,
    harvest_w: Mapping[str, float] | None = None,
    buy_price: float = 1.0,
    sell_price: float = 0.2,
) -> None:
    """`harvest_w` is by station name. By default every second station harvests 8 W. Prices are per W."""
    if isinstance(network, Schedule):
        raise Refusal(
            "'solar' is for one network. For a schedule use extend=\"battery\", whose harvest and prices "
            "change by the hour."
        )
    if not 0 <= sell_price <= buy_price:
        raise InputError(f"sell_price is {sell_price}: give a price from 0 to buy_price ({buy_price}).")
    harvest = dict.fromkeys(network.station_names[::2], 8.0) if harvest_w is None else dict(harvest_w)
    model.harvest = pyo.Param(model.stations, initialize=harvest, default=0.0, mutable=True)  # W
    model.bought = pyo.Var(model.stations, within=pyo.NonNegativeReals)  # W
    model.sold = pyo.Var(model.stations, within=pyo.NonNegativeReals)  # W

    @model.Constraint(model.stations)
    def energy_balance(model: Any, s: str) -> Any:
        drawn = (
            model.radiated[s] / model.efficiency[s]
            + model.active_power[s] * model.active[s]
            + model.sleep_power[s] * (1 - model.active[s])
        )
        return drawn + model.sold[s] - model.bought[s] == model.harvest[s]

    model.power.deactivate()
    model.bill = pyo.Objective(
        expr=sum(buy_price * model.bought[s] - sell_price * model.sold[s] for s in model.stations)
    )
