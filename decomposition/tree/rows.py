"""The linear rows on a pattern: each group's count of stations, the antenna counts, the user's rules."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hetbeam.decomposition.tree.units import widened_limits
from hetbeam.kernel.pattern import antennas_needed
from hetbeam.kernel.problem import KernelProblem, PowerRows

RuleArrays = tuple[
    np.ndarray, np.ndarray, np.ndarray
]  # A, lo and hi of lo ≤ A·active ≤ hi, with no tolerance

MAX_GROUPS = 4  # every choice of the groups' counts may get a subtree of its own


@dataclass(frozen=True)
class Rows:
    """least ≤ matrix @ a ≤ most. The first rows count the groups, and only they have a `most` that binds."""

    group: np.ndarray  # of each station
    matrix: np.ndarray
    least: np.ndarray
    most: np.ndarray

    def allow(self, active: np.ndarray) -> bool:
        activity = self.matrix @ active
        return bool(((self.least <= activity) & (activity <= self.most)).all())


def make_rows(problem: KernelProblem, rules: RuleArrays | None, power_rows: PowerRows) -> Rows:
    group = _groups(problem)
    counts = (np.arange(group.max() + 1)[:, None] == group).astype(float)
    least, most = np.zeros(len(counts)), counts.sum(axis=1)
    rows, sides = [], []
    physical = _antenna_rows(problem) + ([] if problem.coherent else _seat_rows(problem))
    for row, side in physical + _one_sided(rules) + _one_sided(_implied(problem, power_rows)):
        row, side = _tightened(row, side)
        adds, removes = (counts == row).all(axis=1), (counts == -row).all(axis=1)
        if adds.any() or removes.any():
            least[adds], most[removes] = np.maximum(least[adds], side), np.minimum(most[removes], -side)
        elif side > np.minimum(row, 0).sum():
            rows.append(row)
            sides.append(side)
    beyond_reach = [np.abs(row).sum() + abs(side) + 1 for row, side in zip(rows, sides, strict=True)]
    return Rows(group, np.vstack([counts, *rows]), np.append(least, sides), np.append(most, beyond_reach))


def _groups(problem: KernelProblem) -> np.ndarray:
    """Stations with the same cell and antennas, or a coarser partition if that makes too many groups."""
    cell, antennas = problem.station_cell, problem.antennas
    for label in (cell * (antennas.max() + 1) + antennas, cell):
        kinds = sorted(set(label.tolist()))
        if len(kinds) <= MAX_GROUPS:
            return np.searchsorted(kinds, label).astype(np.int64)
    return np.zeros(len(cell), np.int64)


def _antenna_rows(problem: KernelProblem) -> list[tuple[np.ndarray, float]]:
    usable = problem.antennas * (problem.cap > 0.0).astype(float)
    needed = antennas_needed(problem)
    return [
        (usable * (problem.station_cell == cell), float(count)) for cell, count in enumerate(needed) if count
    ]


def _implied(problem: KernelProblem, rows: PowerRows) -> RuleArrays:
    """What the power rows ask of a pattern even if its beams took no room."""
    most = widened_limits(rows) - np.minimum(rows.diagonal, 0) @ np.repeat(problem.cap, problem.antennas)
    can_bind = np.maximum(rows.wake, 0).sum(axis=1) > most
    return rows.wake[can_bind], np.full(can_bind.sum(), -np.inf), most[can_bind]


def _seat_rows(problem: KernelProblem) -> list[tuple[np.ndarray, float]]:
    """Without caps, one station is best for each non-coherent user. So the antenna count holds at each."""
    rows = []
    for cell in np.unique(problem.user_cell):
        target = np.sort(problem.target[problem.user_cell == cell])
        load = np.cumsum(target / (1 + target)) * (1 + 1e-15)
        seats = np.searchsorted(load, problem.antennas)  # the most users whose load is below the antennas
        rows.append((seats * (problem.station_cell == cell) * (problem.cap > 0.0) * 1.0, float(len(target))))
    return rows


def _one_sided(rules: RuleArrays | None) -> list[tuple[np.ndarray, float]]:
    """Each finite side of each rule as row @ a ≥ side."""
    if rules is None:
        return []
    matrix, least, most = (np.asarray(part, float) for part in rules)
    sided = [*zip(matrix, least, strict=True), *zip(-matrix, -most, strict=True)]
    return [(row, side) if side < np.inf else (0 * row, 1.0) for row, side in sided if side > -np.inf]


def _tightened(row: np.ndarray, side: float) -> tuple[np.ndarray, float]:
    """The row in whole numbers with its side rounded up, if it has a small unit. Otherwise scaled to 1."""
    if not row.any():
        return row, float(side > 0)
    sizes = np.abs(row[row != 0])
    for parts in range(1, 9):
        unit = sizes.min() / parts
        whole = np.rint(row / unit)
        if sizes.max() < 1e4 * unit and np.abs(row / unit - whole).max() < 1e-12:
            return whole, float(np.ceil(side / unit - 1e-10))
    return row / sizes.max(), side / sizes.max()
