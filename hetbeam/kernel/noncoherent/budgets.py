"""Power rows as the non-coherent kernel takes them: limits on sums of the stations' powers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hetbeam.kernel.problem import KernelProblem, PowerRows


@dataclass(frozen=True)
class Budgets:
    """weights @ radiated ≤ room, with no negative weight."""

    weights: np.ndarray  # rows × stations
    room: np.ndarray

    @staticmethod
    def none(problem: KernelProblem) -> Budgets:
        return Budgets(np.zeros((0, len(problem.cap))), np.zeros(0))

    @staticmethod
    def below(problem: KernelProblem, rows: PowerRows, awake: np.ndarray) -> Budgets:
        """Budgets that the rows imply at this pattern. A row that is a budget already stays as it is.

        A station's antennas all get the least of their weights, a station of negative weight is taken to
        be at its cap, and receivers are left out.
        """
        first = np.cumsum(problem.antennas) - problem.antennas
        weights = np.minimum.reduceat(rows.diagonal, first, axis=1) * awake
        room = rows.room(problem, awake)
        return Budgets(np.maximum(weights, 0), room - np.minimum(weights, 0) @ problem.cap)

    @property
    def silenced(self) -> np.ndarray:
        """The stations that some row leaves no room. No finite price would silence them."""
        return np.asarray(self.weights[self.room <= 0].any(axis=0))
