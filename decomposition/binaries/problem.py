"""A model with added binaries, relaxed to arrays."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hetbeam.kernel.problem import KernelProblem, PowerRows


class Box(NamedTuple):
    """The assignments with lower ≤ z ≤ upper. Both are bool."""

    lower: np.ndarray
    upper: np.ndarray

    @property
    def free(self) -> np.ndarray:
        return self.upper & ~self.lower

    @property
    def literals(self) -> np.ndarray:
        """Entry 2j + v is true if binary j is fixed at v."""
        return np.column_stack([~self.upper, self.lower]).ravel()

    def fixing(self, binaries: int | slice | np.ndarray, values: bool | np.ndarray) -> Box:
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[binaries] = upper[binaries] = values
        return Box(lower, upper)

    def least(self, coefficients: np.ndarray) -> np.ndarray:
        """The least value in the box of coefficients·z, for a vector or for each row of a matrix."""
        return coefficients @ self.lower + np.minimum(coefficients, 0) @ self.free


@dataclass(frozen=True)
class BinaryProblem:
    """Minimise offset + cost·z + Σₗ priceₗ‖Wₗ‖² over binaries z with rules·z ≤ limits.

    The first binaries are the stations'. A literal is a binary at one value: row 2j + v of `closes`
    and `demands` holds when zⱼ = v.
    """

    radio: KernelProblem  # of every user, with a target of 0 for one who may go unserved
    power_rows: PowerRows  # none has a negative weight
    usable: np.ndarray  # users × antennas: where a beam may be other than 0
    offset: float
    least_on_stations: float  # what waking and radiating add to the model's objective at the least
    cost: np.ndarray
    rules: np.ndarray
    limits: np.ndarray  # widened by the tolerance of each rule
    box: Box
    closes: sparse.csr_array  # literals × (users · antennas): the beam entries that are then 0
    demands: np.ndarray  # literals × users: the SINR that must then be met

    @property
    def stations(self) -> int:
        return len(self.radio.antennas)

    @cached_property
    def channel(self) -> np.ndarray:
        """Scaled so that every price is 1."""
        return self.radio.channel / np.sqrt(np.repeat(self.radio.price, self.radio.antennas))[:, None]

    @cached_property
    def _closed_by(self) -> sparse.csr_array:
        return sparse.csr_array(self.closes.T)

    @cached_property
    def overheads(self) -> np.ndarray:
        """Stations × binaries: true where waking forces a priced binary to its dearer value.

        A site's rent is one. It leaves out the binaries that close anything.
        """
        found = np.zeros((self.stations, len(self.cost)), dtype=bool)
        closes_nothing = ~np.diff(self.closes.indptr).reshape(-1, 2).any(axis=1)
        candidates = closes_nothing & (self.cost != 0) & self.box.free
        for l in np.flatnonzero(self.box.free[: self.stations] & candidates.any()).tolist():
            if box := self.narrowed(self.box.fixing(l, True)):
                found[l] = candidates & np.where(self.cost > 0, box.lower, ~box.upper)
        found[:, : self.stations] = False
        return found

    def open_entries(self, box: Box) -> np.ndarray:
        """Users × antennas: the beam entries that no fixed binary closes."""
        return self.usable & ~(self._closed_by @ box.literals).reshape(self.usable.shape)

    def targets(self, box: Box) -> np.ndarray:
        """The SINR that each user must get everywhere in the box."""
        return np.maximum(self.radio.target, self.demands[box.literals].max(axis=0, initial=0.0))

    def most_amplifier_power(self, box: Box) -> float:
        """The most that the caps allow of Σₗ priceₗ‖Wₗ‖², and any budget on every awake station."""
        radio, rows = self.radio, self.power_rows
        stations = Box(box.lower[: self.stations], box.upper[: self.stations])
        weights = rows.diagonal / np.repeat(radio.price, radio.antennas)
        least = weights[:, np.repeat(stations.upper, radio.antennas)].min(axis=1, initial=np.inf)
        budgets = (rows.limit - stations.least(rows.wake))[least > 0] / least[least > 0]
        return float(budgets.min(initial=(radio.price * radio.cap) @ stations.upper))

    def narrowed(self, box: Box) -> Box | None:
        """The box without the values that would break a rule, or None if none is left."""
        while True:
            room = self.limits - box.least(self.rules)
            if (room < 0).any():
                return None
            no_one = box.free & (self.rules > room[:, None]).any(axis=0)
            no_zero = box.free & (-self.rules > room[:, None]).any(axis=0)
            if (no_one & no_zero).any():
                return None
            if not (no_one | no_zero).any():
                return box
            box = Box(box.lower | no_zero, box.upper & ~no_one)
