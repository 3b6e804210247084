"""Shrink each big M to what switches its row off. The feasible points stay the same.

A solver lets a binary miss its value by about 1e-7, and a row miss by that share of its largest number.
Beside an M of 1e10, either makes the row vanish.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from math import inf

import numpy as np

from hetbeam.conic.implied import Box, implied_bounds, row_ranges
from hetbeam.conic.program import CONSTANT, Cone, IntegerTerms, Program

MARGIN = 2  # times the least M that would do, so that a row which is switched off has room to spare


def with_small_m(program: Program, cones: Sequence[Cone], box: Box | None = None) -> Program:
    """Shrink the M in each of these cones. Every feasible point must lie in the box, if one is given."""
    is_binary = program.binary
    switched = [
        cone
        for cone in cones
        if cone.kind in ("nonneg", "soc", "rotated") and is_binary[program.terms_of(cone.rows.start)[0]].any()
    ]
    if not switched:
        return program
    # A row must not vouch for itself, so the switched ones give no bounds.
    left_out = set(switched)
    lower, upper = implied_bounds(program, [cone for cone in cones if cone not in left_out], box)
    least, most = row_ranges(program, lower, upper)
    A, b, exact = program.A.copy(), program.b.copy(), dict(program.integer_terms)
    for cone in switched:
        row = cone.rows.start
        columns, coefficients = program.terms_of(row)
        is_whole = program.integer[columns]
        if (is_whole & ~is_binary[columns]).any():
            continue
        ends = np.where(coefficients > 0, lower[columns], upper[columns])
        needed = _largest_need(cone, least, most) - coefficients[~is_whole] @ ends[~is_whole]
        if not abs(needed) < inf:
            continue
        stated = exact.get(row) or [
            (Fraction(b[row]), CONSTANT),
            *((Fraction(c), int(j)) for c, j in zip(coefficients[is_whole], columns[is_whole], strict=True)),
        ]
        if shrunk := _shrunk(stated, needed):
            exact[row] = shrunk
            merged = _merged(shrunk)
            b[row] = float(merged[CONSTANT])
            A.data[A.indptr[row] + np.flatnonzero(is_whole)] = [float(merged[j]) for j in columns[is_whole]]
    return replace(program, A=A, b=b, integer_terms=exact)


def _largest_need(cone: Cone, least: np.ndarray, most: np.ndarray) -> float:
    """The value of the cone's first row at which it holds whatever its other rows are."""
    tail = float(np.linalg.norm(np.maximum(abs(least[cone.tail]), abs(most[cone.tail]))))
    if cone.kind != "rotated":
        return tail
    second_head = least[cone.rows.start + 1]
    return tail**2 / second_head if second_head > 0 else inf


def _merged(terms: IntegerTerms) -> dict[int, Fraction]:
    merged = {CONSTANT: Fraction(0)}
    for coefficient, column in terms:
        merged[column] = merged.get(column, Fraction(0)) + coefficient
    return merged


def _shrunk(terms: IntegerTerms, needed: float) -> IntegerTerms | None:
    """The row is off once these terms reach `needed`. From their lowest, no binary need add more than that.

    None if no coefficient is larger.
    """
    merged = _merged(terms)
    constant = merged.pop(CONSTANT)
    lowest = constant + sum(c for c in merged.values() if c < 0)
    enough = Fraction(MARGIN * (abs(needed) + abs(float(lowest))))
    if not enough or all(abs(c) <= enough for c in merged.values()):
        return None
    shrunk = [(Fraction(lowest), CONSTANT)]
    for column, c in merged.items():
        step = min(abs(c), enough)
        shrunk += [(step, column)] if c > 0 else [(step, CONSTANT), (-step, column)]
    return shrunk
