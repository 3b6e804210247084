"""Power rows in the form that the compiled search prices. Whatever it leaves out only relaxes them.

A unit is a set of antennas with one price and one cap: a whole station, or a single antenna of a
station whose antennas some row tells apart. A row on one unit alone is simply that unit's cap.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hetbeam.kernel.problem import KernelProblem, PowerRows
from hetbeam.kernel.uplink import by_station, squared

FEWEST_RECEIVERS = 8  # that the kernel takes beside the users, or else as many as there are users
WIDENING = 1e-13  # of a limit, relative to its terms: above their rounding


@dataclass(frozen=True)
class Units:
    problem: KernelProblem  # with the units as its stations
    station: np.ndarray  # of each unit
    # The rows on the units' power, and then the rows on receivers. None is both.
    diagonal: np.ndarray  # the first kind × units
    wake: np.ndarray
    limit: np.ndarray
    receivers: np.ndarray
    owner: np.ndarray

    @property
    def most_draw(self) -> np.ndarray:
        """Each station's greatest amplifier power."""
        return np.bincount(self.station, self.problem.price * self.problem.cap)

    @property
    def most_power(self) -> float:
        """The greatest amplifier power of all stations together, under any one budget."""
        price, cap, most = self.problem.price, self.problem.cap, np.inf
        for row, wake, limit in zip(self.diagonal, self.wake, self.limit, strict=False):
            counted = row > 0
            room = limit - np.minimum(wake, 0).sum() - np.minimum(row, 0) @ cap
            dearest = (price[counted] / row[counted]).max(initial=0.0)
            most = min(most, room * dearest + price[~counted] @ cap[~counted])
        return float(most)


def make_units(problem: KernelProblem, rows: PowerRows) -> Units:
    limit = widened_limits(rows)
    station, first = _split(problem, rows.diagonal)
    diagonal, cap = rows.diagonal[:, first], problem.cap[station].astype(float)
    coupling = []
    for j, row in enumerate(diagonal):
        (touched,) = np.nonzero(row)
        if len(touched) == 1 and row[touched[0]] > 0:
            unit = touched[0]
            others = np.delete(rows.wake[j], station[unit])
            room = limit[j] - rows.wake[j, station[unit]] - np.minimum(others, 0).sum()
            cap[unit] = min(cap[unit], max(room, 0.0) / row[unit])
            if not others.any():
                continue
        if len(touched):
            coupling.append(j)
    # Where a station's antennas together could exceed its cap, that cap becomes a row.
    shared = np.flatnonzero(np.bincount(station, cap) > problem.cap)
    own = np.arange(len(problem.cap)) == shared[:, None]
    receivers, owner = _strongest_receivers(problem, rows, limit)
    hearing, owner = np.unique(owner, return_inverse=True)
    most_relief = np.minimum(diagonal[hearing], 0) @ cap
    return Units(
        problem=replace(
            problem,
            antennas=np.diff(np.append(first, len(problem.channel))),
            cap=cap,
            price=problem.price[station],
            wake_cost=np.zeros(len(station)),
            station_cell=problem.station_cell[station],
        ),
        station=station,
        diagonal=np.vstack([diagonal[coupling], own[:, station]]),
        wake=np.vstack([rows.wake[coupling], own * -problem.cap, rows.wake[hearing]]),
        limit=np.concatenate([limit[coupling], np.zeros(len(shared)), limit[hearing] - most_relief]),
        receivers=receivers,
        owner=owner + len(coupling) + len(shared),
    )


def widened_limits(rows: PowerRows) -> np.ndarray:
    return rows.limit + WIDENING * (np.abs(rows.limit) + np.abs(rows.wake).sum(axis=1))


def _split(problem: KernelProblem, diagonal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's station and first antenna."""
    station = np.repeat(np.arange(len(problem.cap)), problem.antennas)
    leader = (np.cumsum(problem.antennas) - problem.antennas)[station]
    is_split = by_station(problem, (diagonal != diagonal[:, leader]).sum(axis=0)) > 0
    first = np.flatnonzero(is_split[station] | (np.arange(len(station)) == leader))
    return station[first], first


def _strongest_receivers(
    problem: KernelProblem, rows: PowerRows, limit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each receiver costs the kernel as much as a user does."""
    gain = squared(rows.receivers).sum(axis=0)
    widest = (limit - np.minimum(rows.wake, 0).sum(axis=1))[rows.owner]
    order = np.argsort(widest / np.where(gain > 0, gain, np.nan), kind="stable")[: np.count_nonzero(gain)]
    kept = np.sort(order[: max(FEWEST_RECEIVERS, len(problem.target))])
    return rows.receivers[:, kept], rows.owner[kept]
