"""A small mixed-integer linear program on the master solver, for the heuristics."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from hetbeam.conic.program import Program
from hetbeam.run.run import Run


def solve_milp(
    run: Run,
    cost: np.ndarray,
    A: np.ndarray | sparse.sparray,
    b: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    integers: int,
) -> np.ndarray | None:
    """The x of least cost·x with A x + b ≥ 0, if one was found. The integer columns come first."""
    columns = np.arange(len(cost))
    empty = sparse.csr_array((0, len(cost)))
    names = [f"x{j}" for j in columns]
    program = Program(empty, np.zeros(0), [], cost, 0.0, lower, upper, columns < integers, names)
    program = program.with_inequalities(A, b, ["rule"] * len(b))
    return run.ask(run.roles.choose("master", {}).open(program, "master"), gap=run.settings.gap).x
