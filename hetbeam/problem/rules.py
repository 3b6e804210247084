"""What a pattern must meet before its beams are worth a solve. Every method reads it here."""

from __future__ import annotations

from math import gcd

import numpy as np

from hetbeam.conic.program import Cone, Program
from hetbeam.kernel.pattern import antennas_needed
from hetbeam.kernel.problem import KernelProblem

# A rule is widened so that no rounding forbids an allowed pattern. Verification still judges every plan.
BESIDE_LEAST_TERM = 1e-9  # small, so that a rule with a big M still binds
BESIDE_ALL_TERMS = 1e-14  # above the rounding of their sum


class Rules:
    """Fixed stations, the model's linear rules on `active` alone, and the antenna count.

    The rules are A·active + b ≥ 0. The count is antennas·active ≥ least_antennas, a row for each cell.
    """

    def __init__(
        self, program: Program, active: np.ndarray, added: list[Cone], relaxation: KernelProblem | None
    ) -> None:
        self.lower, self.upper = program.lower[active] > 0.5, program.upper[active] > 0.5
        self.cones = [c for c in added if c.size == 1 and np.isin(program.columns_in(c), active).all()]
        equations = [cone for cone in self.cones if cone.kind == "zero"]
        rows = np.array([cone.rows.start for cone in self.cones + equations], dtype=int)
        on_active = program.A[rows][:, active].toarray() if len(rows) else np.zeros((0, len(active)))
        terms = np.column_stack([on_active, program.b[rows]])
        terms[len(self.cones) :] *= -1  # an equation's other side
        terms = terms[terms.any(axis=1)]
        terms /= abs(terms).max(axis=1, keepdims=True)
        self.A, self.b = terms[:, :-1], terms[:, -1]
        sizes = abs(terms)
        least = np.where(sizes > 0, sizes, 1).min(axis=1)
        self.slack = BESIDE_LEAST_TERM * least + BESIDE_ALL_TERMS * sizes.sum(axis=1)
        self.antennas, self.least_antennas = _antenna_rows(relaxation, len(active))

    def are_met(self, awake: np.ndarray) -> np.ndarray:
        """Whether the model's own rules hold. Each test takes one pattern, or a matrix with one a row."""
        return (awake @ self.A.T + self.b >= -self.slack).all(axis=-1)

    def have_enough_antennas(self, awake: np.ndarray) -> np.ndarray:
        return (awake @ self.antennas.T >= self.least_antennas).all(axis=-1)

    def allow(self, awake: np.ndarray) -> np.ndarray:
        within = ((awake >= self.lower) & (awake <= self.upper)).all(axis=-1)
        return within & self.have_enough_antennas(awake) & self.are_met(awake)


def _antenna_rows(relaxation: KernelProblem | None, stations: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row is divided by its common factor and rounded up, which is tighter for a solver."""
    rows, least = [], []
    if relaxation is not None:
        needed = antennas_needed(relaxation)
        for cell in np.flatnonzero(needed):
            antennas = relaxation.antennas * (relaxation.station_cell == cell)
            step = gcd(*antennas) or 1
            rows.append(antennas / step)
            least.append(np.ceil(needed[cell] / step))
    return np.reshape(rows, (-1, stations)), np.array(least, dtype=float)
