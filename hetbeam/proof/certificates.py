"""Affine functions of the pattern, and what they prove."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import numpy as np

UNLIMITED = 1e30  # the coefficient of a station of which a cut knows nothing; the master clips it
SUM_ERROR = 1e-15  # of the terms of a sum: more than floating point loses in adding them


class Cuts:
    """One function in each row: its value at its centre, plus coefficients·(pattern − centre).

    A cut is centred on the pattern where it was made. So it stays exact there beside a coefficient of
    1e13, which a big M gives. Without centres, the values are the functions' constants.
    """

    def __init__(
        self, values: np.ndarray, coefficients: np.ndarray, centres: np.ndarray | None = None
    ) -> None:
        self.values, self.coefficients = values, coefficients
        self.centres = np.broadcast_to(0.0 if centres is None else centres, coefficients.shape)

    @staticmethod
    def none(integers: int) -> Cuts:
        return Cuts(np.zeros(0), np.zeros((0, integers)))

    def at(self, pattern: np.ndarray | float) -> np.ndarray:
        """Each value, rounded down. A matrix gives each cut a pattern of its own."""
        terms = self.coefficients * (pattern - self.centres)
        return self.values + terms.sum(axis=1) - SUM_ERROR * abs(terms).sum(axis=1)

    @property
    def constants(self) -> np.ndarray:
        """With these, each cut is constant + coefficients·pattern."""
        return self.at(0.0)

    def least(self, lower: np.ndarray | float = 0.0, upper: np.ndarray | float = 1.0) -> np.ndarray:
        """The least value of each, over the patterns within these bounds."""
        return self.at(np.where(self.coefficients > 0, lower, upper))

    @property
    def peaks(self) -> np.ndarray:
        """For each cut, a binary pattern at which it is highest."""
        return (self.coefficients > 0).astype(float)

    @property
    def heights(self) -> np.ndarray:
        """The value of each at its peak."""
        return self.at(self.peaks)

    def clipped(self, floor: float) -> Cuts:
        """Cuts that say the same of every binary pattern wherever they pass `floor`, in smaller numbers.

        One step from its peak, a cut need fall no further than to the floor.
        """
        heights = self.heights
        rise = np.maximum(heights - floor, 0)[:, None]
        return Cuts(heights, np.clip(self.coefficients, -rise, rise), self.peaks)

    def plus(self, constants: np.ndarray | float, places: np.ndarray, coefficients: np.ndarray) -> Cuts:
        """Each cut plus its constant + coefficients·pattern[places]."""
        total = self.coefficients.copy()
        total[:, places] += coefficients
        values = self.values + constants + (coefficients * self.centres[:, places]).sum(axis=1)
        return Cuts(values, total, self.centres)

    def finite(self) -> Cuts:
        return self[np.isfinite(self.values) & np.isfinite(self.coefficients).all(axis=1)]

    def __getitem__(self, rows: np.ndarray | list[int]) -> Cuts:
        return Cuts(self.values[rows], self.coefficients[rows], self.centres[rows])

    def __add__(self, other: Cuts) -> Cuts:
        return Cuts(
            np.concatenate([self.values, other.values]),
            np.concatenate([self.coefficients, other.coefficients]),
            np.concatenate([self.centres, other.centres]),
        )

    def __len__(self) -> int:
        return len(self.values)


@dataclass(frozen=True)
class Certificate:
    """What some multipliers prove of every pattern."""

    optimality: Cuts  # each is at most the subproblem's optimum
    feasibility: Cuts  # each is at most 0 at a feasible pattern

    @staticmethod
    def none(integers: int) -> Certificate:
        return Certificate(Cuts.none(integers), Cuts.none(integers))

    @staticmethod
    def wake_another(awake: np.ndarray, integers: int) -> Certificate:
        """The cut that asks for a station besides these. `active` comes first in a pattern."""
        coefficients = np.zeros((1, integers))
        coefficients[0, np.flatnonzero(~awake)] = -1
        return Certificate(Cuts.none(integers), Cuts(np.ones(1), coefficients))

    def bound(self, pattern: np.ndarray) -> float:
        return self.bound_between(pattern, pattern)

    def bound_between(self, lower: np.ndarray, upper: np.ndarray) -> float:
        """A bound for every pattern from `lower` to `upper`."""
        if (self.feasibility.least(lower, upper) > 0).any():
            return inf
        return float(self.optimality.least(lower, upper).max(initial=-inf))

    def __add__(self, other: Certificate) -> Certificate:
        return Certificate(self.optimality + other.optimality, self.feasibility + other.feasibility)
