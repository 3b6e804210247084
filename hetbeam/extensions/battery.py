"""Each station has a battery, harvests solar power and buys the rest. The bill replaces the objective."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike

from hetbeam import InputError, Schedule
from hetbeam.extensions import require_schedule

SUN_W = 12 * np.sin((np.arange(24) + 0.5 - 6) * np.pi / 12).clip(0)  # from 6:00 to 18:00
TARIFF = (0.6,) * 7 + (1.0,) * 10 + (1.8,) * 5 + (0.6,) * 2  # night, day, evening from 17:00, night


def extend(
    model: Any,
    schedule: Schedule,
    *,
    harvest_w: Mapping[str, ArrayLike] | None = None,
    prices: ArrayLike = TARIFF,
    capacity_wh: float = 30.0,
    efficiency: float = 0.9,
    initial_wh: float | None = None,
) -> None:
    """`prices` (per Wh) and each station's `harvest_w` are lists by the hour, which repeat.

    By default every second station has sun. `efficiency` is the share of a charge that comes back.
    Without `initial_wh`, a cyclic schedule starts with the charge that it ends with, and any other with none.
    """
    require_schedule("battery", schedule)
    harvest_w = dict.fromkeys(schedule.station_names[::2], SUN_W) if harvest_w is None else harvest_w
    for name in set(harvest_w) - set(model.stations):
        raise InputError(f"harvest_w names {name!r}, which is no station: correct the name.")
    if not 0 < efficiency <= 1:
        raise InputError(f"efficiency is {efficiency}: give a share above 0 and at most 1.")
    if not 0 <= (initial_wh or 0) <= capacity_wh < np.inf:
        raise InputError(
            f"capacity_wh is {capacity_wh}: give a finite number, and initial_wh from 0 to that."
        )

    T, S = model.periods, model.stations
    sun = {s: _by_period(model, f"harvest_w of {s}", harvest_w.get(s, 0)) for s in S}
    data: dict[str, Any] = {"within": pyo.NonNegativeReals, "mutable": True}
    model.harvest = pyo.Param(T, S, initialize={(t, s): sun[s][t] for t in T for s in S}, **data)  # W
    model.price = pyo.Param(T, initialize=_by_period(model, "prices", prices), **data)  # per Wh
    model.capacity = pyo.Param(S, initialize=capacity_wh, **data)  # Wh
    blocks = {
        period.name: [model.draw[period.name, d] for d in range(len(period.networks))]
        or [model.idle[period.name]]
        for period in schedule.periods
    }

    def most_bought(model: Any, t: str, s: str) -> Any:
        """Enough to run at full power, to wake and to fill the battery."""
        full = sum(b.max_power[s] / b.efficiency[s] + b.active_power[s] + b.sleep_power[s] for b in blocks[t])
        return 0, model.hours[t] * full / len(blocks[t]) + model.wake_energy[s] + model.capacity[
            s
        ] / efficiency

    model.bought = pyo.Var(T, S, bounds=most_bought)  # Wh
    model.charge = pyo.Var(T, S, bounds=lambda model, t, s: (0, model.capacity[s]))  # Wh, as t ends

    @model.Expression(T, S)
    def surplus(model: Any, t: str, s: str) -> Any:
        """In Wh. The draws are too brief for the battery to tell apart, so their mean counts."""
        drawn = sum(
            b.radiated[s] / b.efficiency[s]
            + b.active_power[s] * b.active[s]
            + b.sleep_power[s] * (1 - b.active[s])
            for b in blocks[t]
        ) / len(blocks[t])
        waking = model.wake_energy[s] * model.wakes[t, s]
        return model.bought[t, s] + model.hours[t] * (model.harvest[t, s] - drawn) - waking

    def gain(t: str, s: str) -> Any:
        if t == T.first() and not (schedule.cyclic and initial_wh is None):
            return model.charge[t, s] - (initial_wh or 0)
        return model.charge[t, s] - model.charge[T.prevw(t), s]

    # A deficit drains the battery in full, and a surplus fills it at a loss. The rows' slack is spilled.
    model.discharging = pyo.Constraint(T, S, rule=lambda m, t, s: gain(t, s) <= m.surplus[t, s])
    model.charging = pyo.Constraint(T, S, rule=lambda m, t, s: gain(t, s) <= efficiency * m.surplus[t, s])

    model.energy.deactivate()
    model.bill = pyo.Objective(expr=sum(model.price[t] * model.bought[t, s] for t in T for s in S))


def _by_period(model: Any, field: str, hourly: ArrayLike) -> dict[str, float]:
    """The mean over each period of values that hold for an hour each, from the schedule's start."""
    values = np.ravel(np.asarray(hourly, dtype=float))
    if not (len(values) and (np.isfinite(values) & (values >= 0)).all()):
        raise InputError(f"{field}: give a finite number of 0 or more, or a list of one for each hour.")
    hours = np.array([pyo.value(model.hours[t]) for t in model.periods])
    rounds, rest = np.divmod(np.r_[0, hours.cumsum()], len(values))
    total = np.r_[0, values.cumsum()]
    so_far = np.interp(rest, np.arange(len(total)), total)
    means = (np.diff(rounds) * total[-1] + np.diff(so_far)) / hours
    return dict(zip(model.periods, means.clip(0).tolist(), strict=True))
