"""A schedule: in each period one pattern serves every draw, and waking a station costs energy.

Each draw is a block that `stations.py` and then `misocp.py` or `semidefinite.py` fill, as they fill the
model of one network. The block's objective `power` is deactivated, and is a term of `energy` here.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.core as pyo

from hetbeam.models.container import Model, NetworkBlock
from hetbeam.models.stations import add_power_model, add_stations, data
from hetbeam.network.network import Network
from hetbeam.network.schedule import Schedule


def build_schedule(schedule: Schedule, add_beams: Callable[[Any, Network], None]) -> pyo.ConcreteModel:
    """`add_beams` gives a draw's block its beams or its covariances, and the rows on them."""
    model = Model("hetbeam")
    model.schedule = schedule

    model.periods = pyo.Set(initialize=[period.name for period in schedule.periods])
    model.stations = pyo.Set(initialize=schedule.station_names)
    model.draws = pyo.Set(dimen=2, initialize=[(period.name, d) for period, d, _ in schedule.draws()])

    model.hours = data(model.periods, np.array([p.hours for p in schedule.periods]), pyo.PositiveReals)
    model.wake_energy = data(model.stations, schedule.wake_wh, pyo.NonNegativeReals)  # Wh

    model.active = pyo.Var(model.periods, model.stations, within=pyo.Binary)
    model.wakes = pyo.Var(model.periods, model.stations, within=pyo.UnitInterval)

    model.draw = NetworkBlock(model.draws)
    model.idle = NetworkBlock([period.name for period in schedule.periods if not period.networks])
    blocks: dict[str, list[Any]] = {t: [] for t in model.periods}
    for period, d, network in schedule.draws():
        add_stations(model.draw[period.name, d], network)
        add_beams(model.draw[period.name, d], network)
        blocks[period.name].append(model.draw[period.name, d])
    for t in model.idle:  # no users, so nothing to radiate
        add_power_model(model.idle[t], schedule.first_network)
        model.idle[t].radiated.fix(0)
        blocks[t].append(model.idle[t])

    for t in model.periods:
        for block in blocks[t]:
            block.power.deactivate()
            follow_pattern(block, {s: model.active[t, s] for s in model.stations})
    add_waking(model, schedule.cyclic)

    @model.Expression(model.periods)
    def mean_power(model: Any, t: str) -> Any:
        """What all stations draw in a period, in W. Its draws are equally likely."""
        return sum(block.power for block in blocks[t]) / len(blocks[t])

    @model.Objective(sense=pyo.minimize)
    def energy(model: Any) -> Any:
        """In Wh, over all periods."""
        running = sum(model.hours[t] * model.mean_power[t] for t in model.periods)
        waking = sum(model.wake_energy[s] * model.wakes[t, s] for t in model.periods for s in model.stations)
        return running + waking

    return model


def follow_pattern(block: Any, pattern: dict[str, Any]) -> None:
    @block.Constraint(block.stations)
    def same_pattern(block: Any, s: str) -> Any:
        """A station is awake in every draw of a period, or in none."""
        return block.active[s] == pattern[s]


def add_waking(model: Any, cyclic: bool) -> None:
    """wakes = active × (1 − active before). The three rows make it exact, so that any edit may use it."""
    first = model.periods.first()
    paying = [t for t in model.periods if cyclic or t != first]
    if not cyclic:
        for s in model.stations:
            model.wakes[first, s].fix(0)

    @model.Constraint(paying, model.stations)
    def waking(model: Any, t: str, s: str) -> Any:
        return model.wakes[t, s] >= model.active[t, s] - model.active[model.periods.prevw(t), s]

    @model.Constraint(paying, model.stations)
    def wakes_if_awake(model: Any, t: str, s: str) -> Any:
        return model.wakes[t, s] <= model.active[t, s]

    @model.Constraint(paying, model.stations)
    def wakes_if_it_slept(model: Any, t: str, s: str) -> Any:
        return model.wakes[t, s] <= 1 - model.active[model.periods.prevw(t), s]
