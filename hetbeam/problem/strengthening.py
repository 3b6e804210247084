"""Rows that the standard ones imply, for a solver that gets the whole model.

Without them a binary of 1e-5 times a 20 W cap can serve every user, and a tolerance of 1e-6 on a
square lets a sleeping station's beams reach 1e-3.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hetbeam.conic.program import Program, name_of
from hetbeam.problem.problem import Problem
from hetbeam.problem.radio import Radio
from hetbeam.problem.rules import Rules


def strengthened(problem: Problem) -> Program:
    program = _in_perspective(problem.program, problem.radio)
    return _with_beam_limits(with_antenna_count(program, problem.rules), problem.radio)


def with_antenna_count(program: Program, rules: Rules) -> Program:
    """For any program whose first columns are `active`."""
    rows = np.pad(rules.antennas, ((0, 0), (0, len(program.cost) - len(rules.upper))))
    return program.with_inequalities(rows, -rules.least_antennas, ["antenna_count"] * len(rows))


def _in_perspective(program: Program, radio: Radio) -> Program:
    """‖W‖² ≤ p·1 becomes ‖W‖² ≤ p·a."""
    is_constant = np.diff(program.A.indptr) == 0
    cones = radio.standard["radiation"].items()
    second_head = {l: cone.rows.start + 1 for l, cone in cones if cone.kind == "rotated"}
    stations = [l for l, row in second_head.items() if radio.capped[l] and is_constant[row]]
    rows = np.array([second_head[l] for l in stations], dtype=int)
    moved = sparse.csr_array((program.b[rows], (rows, radio.form.active[stations])), shape=program.A.shape)
    b = program.b.copy()
    b[rows] = 0
    return replace(program, A=program.A + moved, b=b)


def _with_beam_limits(program: Program, radio: Radio) -> Program:
    """|w| ≤ √P·a for each beam weight."""
    form, station = radio.form, radio.station_of_column
    live = np.isin(form.columns, form.amplitudes) & radio.capped[station] & ~radio.unused[form.columns]
    if not live.any():
        return program
    columns, station = form.columns[live], station[live]
    identity = sparse.eye_array(len(program.cost), format="csr")
    limit = sparse.diags_array(np.sqrt(radio.network.max_power_w[station])) @ identity[form.active[station]]
    for side, sign in (("upper", -1), ("lower", 1)):
        names = [f"{name_of(program.variables[j])}_{side}" for j in columns]
        program = program.with_inequalities(limit + sign * identity[columns], np.zeros(len(names)), names)
    return program
