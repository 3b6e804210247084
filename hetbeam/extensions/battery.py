"""Each station has a battery, harvests solar power and buys the rest. The bill replaces the objective."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.core.expr.visitor import identify_variables

from hetbeam import InputError, Refusal, Schedule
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
    _check(model, harvest_w, capacity_wh, efficiency, initial_wh or 0)
    for variable in identify_variables(model.energy.expr):
        if variable.parent_component().local_name not in ("active", "radiated", "wakes"):
            raise Refusal(f"The bill would drop the cost of '{variable.name}'. Apply 'battery' first.")

    T, S = model.periods, model.stations
    sun = {s: _by_period(model, f"harvest_w of {s}", harvest_w.get(s, 0)) for s in S}
    data: dict[str, Any] = {"within": pyo.NonNegativeReals, "mutable": True}
    model.harvest = pyo.Param(T, S, initialize={(t, s): sun[s][t] for t in T for s in S}, **data)  # W
    model.price = pyo.Param(T, initialize=_by_period(model, "prices", prices), **data)  # per Wh
    model.capacity = pyo.Param(S, initialize=capacity_wh, **data)  # Wh
    blocks = {  # a period without users has one block, which holds only the stations
        period.name: [model.draw[period.name, d] for d in range(len(period.networks))]
        or [model.idle[period.name]]
        for period in schedule.periods
    }

    def most_bought(model: Any, t: str, s: str) -> Any:
        """Enough to run at full power, to wake and to fill the battery."""
        full = sum(b.max_power[s] / b.efficiency[s] + b.active_power[s] + b.sleep_power[s] for b in blocks[t])
        running = model.hours[t] * full / len(blocks[t])
        return 0, running + model.wake_energy[s] + model.capacity[s] / efficiency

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
        """How much the charge rises over the period."""
        if t == T.first() and not (schedule.cyclic and initial_wh is None):
            return model.charge[t, s] - (initial_wh or 0)
        return model.charge[t, s] - model.charge[T.prevw(t), s]

    # A deficit drains the battery in full, and a surplus fills it at a loss. The rows' slack is spilled.
    model.discharging = pyo.Constraint(T, S, rule=lambda m, t, s: gain(t, s) <= m.surplus[t, s])
    model.charging = pyo.Constraint(T, S, rule=lambda m, t, s: gain(t, s) <= efficiency * m.surplus[t, s])

    model.energy.deactivate()
    model.bill = pyo.Objective(expr=sum(model.price[t] * model.bought[t, s] for t in T for s in S))


def _is_amount(value: object) -> bool:
    return isinstance(value, Real) and 0 <= float(value) < np.inf


def _check(model: Any, harvest_w: Any, capacity_wh: Any, efficiency: Any, initial_wh: Any) -> None:
    if not isinstance(harvest_w, Mapping):
        raise InputError("harvest_w: give a dict from stations' names to their W by the hour.")
    if unknown := [name for name in harvest_w if name not in model.stations]:
        raise InputError(f"harvest_w names {unknown[0]!r}, which is no station: correct the name.")
    if not (_is_amount(efficiency) and 0 < efficiency <= 1):
        raise InputError(f"efficiency is {efficiency!r}: give a share above 0 and at most 1.")
    if not _is_amount(capacity_wh):
        raise InputError(
            f"capacity_wh is {capacity_wh!r}: give one finite number of 0 or more. "
            "For unequal batteries, set the model's capacity[s] afterwards."
        )
    if not (_is_amount(initial_wh) and initial_wh <= capacity_wh):
        raise InputError(f"initial_wh is {initial_wh!r}: give a number from 0 to capacity_wh, {capacity_wh}.")


def _by_period(model: Any, field: str, hourly: ArrayLike) -> dict[str, float]:
    """The mean over each period of values that hold for an hour each, from the schedule's start."""
    values = np.atleast_1d(np.asarray(hourly, dtype=object))
    if not (len(values) and all(map(_is_amount, values))):
        raise InputError(f"{field}: give a finite number of 0 or more, or a list of one for each hour.")
    hours = np.array([pyo.value(model.hours[t]) for t in model.periods])
    rounds, rest = np.divmod(np.r_[0, hours.cumsum()], len(values))
    total = np.r_[0, values.astype(float).cumsum()]
    so_far = np.interp(rest, np.arange(len(total)), total)
    means = (np.diff(rounds) * total[-1] + np.diff(so_far)) / hours
    return dict(zip(model.periods, means.clip(0).tolist(), strict=True))
