"""A station that wakes stays awake for a least time, and one that falls asleep stays asleep.

These are the turn-on and turn-off rows of unit commitment. Unless the schedule is cyclic, nothing is known
of the time before or after it, so the first and the last stretch may be shorter.
"""

from numbers import Real
from typing import Any

import pyomo.environ as pyo

from hetbeam import InputError, Schedule
from hetbeam.extensions import require_schedule

ROUND_OFF_H = 1e-9  # six periods of ten minutes make an hour


def extend(model: Any, schedule: Schedule, *, awake_h: float = 4.0, asleep_h: float = 4.0) -> None:
    require_schedule("least_time", schedule)
    for name, hours in {"awake_h": awake_h, "asleep_h": asleep_h}.items():
        if not (isinstance(hours, Real) and hours >= 0):
            raise InputError(f"{name} is {hours!r}: give one number of hours, 0 or more.")
    before = model.periods.prevw

    def recent(t: str, least_h: float) -> list[str]:
        """The periods at whose start a switch is less than `least_h` old when t starts."""
        found: list[str] = []
        u, age = t, ROUND_OFF_H
        while age < least_h and len(found) < len(model.periods):
            if u == model.periods.first() and not schedule.cyclic:
                break
            found.append(u)
            u = before(u)
            age += pyo.value(model.hours[u])
        return found

    @model.Constraint(model.periods, model.stations)
    def stays_awake(model: Any, t: str, s: str) -> Any:
        """If it woke lately, it is awake."""
        if len(periods := recent(t, awake_h)) < 2:
            return pyo.Constraint.Skip
        return sum(model.wakes[u, s] for u in periods) <= model.active[t, s]

    @model.Constraint(model.periods, model.stations)
    def stays_asleep(model: Any, t: str, s: str) -> Any:
        """To have fallen asleep lately, it was awake before those periods, or it woke in them."""
        if len(periods := recent(t, asleep_h)) < 2:
            return pyo.Constraint.Skip
        return model.active[before(periods[-1]), s] + sum(model.wakes[u, s] for u in periods) <= 1
