"""The data that the duality kernel takes and returns."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from hetbeam.kernel.spans import Spans

NO_ROOM = 1e-13  # of a row's own terms, and of its load at the caps: a big M must not hide real room


@dataclass(frozen=True)
class KernelProblem:
    """Minimise Σₗ (priceₗ‖Wₗ‖² + wake_costₗ aₗ) over the SINR cones, with ‖Wₗ‖² ≤ capₗ aₗ and noise 1.

    A user's beam is zero on the stations of other cells. Unless the network is `coherent`, each station
    sends a stream of its own, so that the powers which a user hears from them add.
    """

    channel: np.ndarray  # complex, antennas × users, each column divided by its noise amplitude
    antennas: np.ndarray  # int, for each station
    target: np.ndarray  # linear and positive, for each user
    cap: np.ndarray  # W, finite and at least 0
    price: np.ndarray  # 1/η: positive
    wake_cost: np.ndarray  # π: any sign
    station_cell: np.ndarray  # int from 0; all 0 in a single cell
    user_cell: np.ndarray
    coherent: bool = True
    # `solve_pattern` keeps this one solution: a search starts from it, and a result reports it.
    all_awake: list[PatternSolution] = field(default_factory=list, init=False, repr=False, compare=False)

    @cached_property
    def spans(self) -> Spans:
        return Spans(self.channel, self.antennas)


@dataclass(frozen=True)
class PowerCut:
    """Every W that meets the targets has c ≤ Σₗ chargesₗ‖Wₗ‖², summed over all stations."""

    c: float
    charges: np.ndarray  # at least 0; inf for a station of which the cut knows nothing


@dataclass(frozen=True)
class PowerRows:
    """Limits on the beams' power. With Wₙ antenna n's row of the beams, row j is

        Σₙ diagonal[j, n]‖Wₙ‖² + ‖FⱼᴴW‖² + wake[j]·a ≤ limit[j],

    where Fⱼ is the columns of `receivers` that row j owns. A budget has only a diagonal, and a
    protected receiver only one column.
    """

    diagonal: np.ndarray  # rows × antennas, of any sign
    wake: np.ndarray  # rows × stations
    limit: np.ndarray
    receivers: np.ndarray  # complex, antennas × any number
    owner: np.ndarray  # the row of each receiver, in rising order

    @staticmethod
    def none(problem: KernelProblem) -> PowerRows:
        antennas, stations = len(problem.channel), len(problem.cap)
        nobody = np.zeros((antennas, 0), complex)
        return PowerRows(
            np.zeros((0, antennas)), np.zeros((0, stations)), np.zeros(0), nobody, np.zeros(0, int)
        )

    def __len__(self) -> int:
        return len(self.limit)

    def room(self, problem: KernelProblem, active: np.ndarray) -> np.ndarray:
        """What each row leaves for the beams of a pattern. A remainder that is only rounding is 0."""
        room = self.limit - self.wake @ active
        terms = np.abs(self.limit) + np.abs(self.wake) @ active
        most_load = np.abs(self.diagonal) @ np.repeat(problem.cap, problem.antennas)
        return np.where(np.abs(room) <= NO_ROOM * np.minimum(terms, most_load), 0.0, room)

    def with_row(self, diagonal: np.ndarray, wake: np.ndarray, limit: float) -> PowerRows:
        return replace(
            self,
            diagonal=np.vstack([self.diagonal, diagonal]),
            wake=np.vstack([self.wake, wake]),
            limit=np.append(self.limit, limit),
        )


@dataclass(frozen=True)
class PatternSolution:
    """The least amplifier power θ = Σₗ priceₗ‖Wₗ‖² of one pattern.

    Whatever the status, every W that meets the targets has c ≤ Σₗ gₗ‖Wₗ‖, summed over all stations,
    sleeping ones included. When solved, the perspective cut of (c, g) is tight at t = 1.
    A non-coherent network has c = 0 and g = 0, and its cut is `power_cut`.
    """

    status: Literal["solved", "infeasible", "unknown"]  # infeasible only with a proof
    bound: float  # a valid lower bound on θ; inf when infeasible
    c: float
    g: np.ndarray  # for each station
    beams: np.ndarray | None = None  # antennas × users in √W, with hₖᴴwₖ real and positive
    uplink: np.ndarray | None = None  # q: the dual of each user's noise power
    cap_duals: np.ndarray | None = None  # μ
    power_cut: PowerCut | None = None
    row_duals: np.ndarray | None = None  # ν, if there were power rows
    # Of a robust network: θ's slope in the logarithm of each target, and the ranks of the covariances.
    target_prices: np.ndarray | None = None
    ranks: list[int] | None = None
