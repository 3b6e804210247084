"""Which patterns are worth a solve: fixed stations, linear rules on `active`, and the antenna count."""

from __future__ import annotations

from math import inf

import numpy as np
from scipy import sparse

from hetbeam.conic.program import Program
from hetbeam.decomposition.oracles.oracle import Outcome
from hetbeam.run.run import Run
from hetbeam.solvers.adapters import Answer

SLACK = 1e-9  # of a rule's largest term


class Rules:
    """The model's own rules are A·active + b ≥ 0. Verification still judges every plan."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.structure = structure = run.structure
        program, active = structure.program, structure.layout.active
        self.lower, self.upper = structure.lower[active] > 0, structure.may_wake
        linear = [cone for cone in structure.added if cone.size == 1 and structure.on_integers_alone(cone)]
        equations = [cone for cone in linear if cone.kind == "zero"]
        rows = np.array([cone.rows.start for cone in linear + equations], dtype=int)
        terms = np.column_stack([program.A[rows][:, active].toarray(), program.b[rows]])
        terms[len(linear) :] *= -1
        terms /= abs(terms).max(axis=1, keepdims=True).clip(1e-300)
        self.A, self.b = terms[:, :-1], terms[:, -1]
        self.antennas, self.least_antennas = structure.antenna_rows()
        if (self.antennas @ self.upper < self.least_antennas).any():
            run.raise_bound(inf)

    def allow(self, patterns: np.ndarray) -> np.ndarray:
        """For one pattern, or for each row of a matrix."""
        enough = (patterns @ self.antennas.T >= self.least_antennas).all(axis=-1)
        within = ((patterns >= self.lower) & (patterns <= self.upper)).all(axis=-1)
        return enough & within & (patterns @ self.A.T + self.b >= -SLACK).all(axis=-1)

    def prefix(self, order: np.ndarray, count: int) -> np.ndarray:
        """The first `count` stations of this order, changed as little as the model's rules allow."""
        place = np.argsort(order)
        awake = ((place < count) | self.lower) & self.upper
        if (self.A @ awake + self.b >= -SLACK).all() or self.run.remaining <= 0:
            return awake
        cost = np.where(awake, -1, 1) + place / len(place)  # so early stations wake first and sleep last
        A, b = np.r_[self.A, self.antennas], np.r_[self.b, -self.least_antennas]
        x = solve_milp(self.run, cost, A, b, 1.0 * self.lower, 1.0 * self.upper, len(cost)).x
        return awake if x is None else x > 0.5

    def rules_out_all(self, outcome: Outcome, awake: np.ndarray) -> bool:
        """Whether the outcome at this allowed pattern proves that the model is infeasible."""
        if outcome.bound < inf:
            return False
        structure = self.structure
        if (awake == self.upper).all() and all(map(structure.on_integers_alone, structure.added)):
            return True  # with no added row on the beams, waking a station never hurts
        cuts = outcome.certificate.feasibility
        least = cuts.at(self.lower) + np.minimum(cuts.coefficients, 0) @ (self.upper & ~self.lower)
        return bool((least > 0).any())


def solve_milp(
    run: Run,
    cost: np.ndarray,
    A: np.ndarray | sparse.sparray,
    b: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    integers: int,
) -> Answer:
    """Minimise cost·x with A x + b ≥ 0 on the master solver. The integer columns come first."""
    columns = np.arange(len(cost))
    empty = sparse.csr_array((0, len(cost)))
    names = [f"x{j}" for j in columns]
    program = Program(empty, np.zeros(0), [], cost, 0.0, lower, upper, columns < integers, names)
    program = program.with_inequalities(A, b, ["rule"] * len(b))
    answer = run.choose("master", {}).open(program, "master").solve(run.limits(gap=run.settings.gap))
    if answer.status == "interrupted":
        raise KeyboardInterrupt
    return answer
