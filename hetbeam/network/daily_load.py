"""How traffic varies over a day."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hetbeam.errors import InputError

DAY_HOURS = 24
MINUTES = 60 * DAY_HOURS

# Percent of the peak in each hour from midnight: a usual shape, and no measurement.
TYPICAL = (75, 55, 38, 25, 18, 15, 15, 20, 32, 48, 60, 67, 70, 72, 75, 78, 80, 82, 85, 90, 96, 100, 98, 90)


@dataclass(frozen=True)
class LoadCurve:
    """Steps of constant load, in any unit, that last 24 hours together."""

    loads: np.ndarray
    hours: np.ndarray
    start: float = 0.0  # the time of day, in hours
    names: tuple[str, ...] = ()
    counts_users: bool = False

    def averaged(self, periods: int) -> LoadCurve:
        """The mean load in each of so many equal periods."""
        times = np.cumsum([0, *self.hours])
        traffic = np.cumsum([0, *self.hours * self.loads])
        loads = np.diff(np.interp(np.linspace(0, times[-1], periods + 1), times, traffic))
        hours = np.full(periods, DAY_HOURS / periods)
        return LoadCurve(loads / hours, hours, self.start, counts_users=self.counts_users)

    def users(self, most: int) -> list[int]:
        """In proportion to the load, with `most` at its peak. A half is rounded up."""
        return np.floor(most * self.loads / self.loads.max() + 0.5 + 1e-9).astype(int).tolist()

    def labels(self) -> tuple[str, ...]:
        """The given names, or else the times at which the steps begin."""
        minutes = (
            np.floor(60 * (self.start + np.cumsum(self.hours) - self.hours) + 1e-3).astype(int) % MINUTES
        )
        return self.names or tuple(f"{m // 60:02}:{m % 60:02}" for m in minutes.tolist())


def even_curve(given: ArrayLike) -> LoadCurve:
    """Loads at equal steps from midnight."""
    try:
        loads = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        loads = np.empty(0)
    if loads.ndim != 1 or not (np.isfinite(loads) & (loads >= 0)).all() or not loads.any():
        raise InputError("load_curve must be a file, or a list of numbers of 0 or more that are not all 0.")
    return LoadCurve(loads, np.full(len(loads), DAY_HOURS / len(loads)))
