"""Prices on `radiated`, costs on the binaries and a constant, which together stay below the objective."""

from __future__ import annotations

from dataclasses import replace
from math import inf

import numpy as np

from hetbeam.decomposition.edited.relaxation import SHARE_OF_GAP, NotRelaxed
from hetbeam.decomposition.edited.side_rows import SideRows, side_program
from hetbeam.decomposition.edited.tangents import best_tangent, separated, standard_problem
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.kernel.problem import KernelProblem
from hetbeam.network import physics
from hetbeam.run.ledger import PRECISION
from hetbeam.run.run import Run


def priced(
    run: Run, kernel: KernelProblem, lower: np.ndarray, upper: np.ndarray
) -> tuple[KernelProblem, float, float]:
    """The kernel problem with those prices and wake costs, the constant, and the least that stations add.

    The added binaries keep their stated costs. The rest of the objective is replaced by a tangent, taken
    under these bounds and the rows that hold neither beams nor added binaries.
    """
    problem, form = run.problem, run.problem.radio.form
    program = replace(problem.program, lower=lower, upper=upper)
    new = np.arange(len(form.variables), len(program.cost))
    columns = np.r_[form.active, form.radiated, new[~program.integer[new]]]
    is_kept = np.isin(np.arange(len(program.cost)), columns)
    cones = [
        c for c in problem.added if is_kept[program.columns_in(c)].all() and not program.on_integers_alone(c)
    ]
    side = SideRows(separated(side_program(program, cones, columns, kernel.cap)), kernel.cap, run)

    everyone, beams = upper[form.active] > 0.5, None
    if side.parts:
        beams = solve_pattern(replace(kernel, target=problem.network.sinr_target), everyone).beams
    powers = 0 * kernel.cap if beams is None else physics.radiated_w(problem.network, beams)
    plane = best_tangent(side, 1.0 * everyone, powers)[0]
    if plane.offset == -inf or program.cost[form.columns].any():
        raise NotRelaxed(
            f"the objective '{problem.objective.name}' has no bound in 'radiated' and the binaries"
        )
    allowance = SHARE_OF_GAP * max(run.settings.gap, PRECISION) * problem.objective_scale
    least = np.minimum(plane.wake + np.minimum(plane.price, 0) * kernel.cap, 0).sum()
    return *standard_problem(kernel, plane, allowance), float(least)
