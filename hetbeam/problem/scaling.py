"""Units in which a solver sees numbers near 1. On raw channels, solvers call 1e-29 W optimal."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hetbeam.conic.program import HEADS, Program
from hetbeam.conic.reduction import Substitution
from hetbeam.problem.operating_point import operating_point
from hetbeam.problem.radio import Radio

# Solvers treat a cost below about 1e-7 as zero. So the least cost should come to this in their units,
LEAST_COST = 1e-3
LARGEST_COST = 1e4  # as long as the largest stays under this
NEAR_ONE = 1e4  # a new variable whose likely size is within this factor of 1 keeps the user's unit
WHOLE_MODEL_STRETCH = 10.0  # the likely power is that of all stations awake, and an optimum needs more


def substitution(
    radio: Radio, program: Program, origin: np.ndarray, free: np.ndarray, stretch: float = 1.0
) -> Substitution:
    """Keep the `free` columns of `program`, in units of `stretch` times their likely power."""
    form = radio.form
    links = np.zeros(radio.network.channel.shape, dtype=bool)
    links[form.antenna[free[form.columns]], form.user[free[form.columns]]] = True
    point = operating_point(radio.network, links if form.has_beams else radio.usable)
    point = replace(point, power=stretch * point.power)

    units = np.ones(len(free))
    form.set_units(units, point)
    added = free & ~program.integer
    added[: len(form.variables)] = False
    plain = diagonal_substitution(program, origin, free, units, added)
    return with_cost_unit(program, form.conditioned(plain, point, radio.standard))


def diagonal_substitution(
    program: Program, origin: np.ndarray, free: np.ndarray, units: np.ndarray, added: np.ndarray
) -> Substitution:
    """Keep the `free` columns in these units. Those of the `added` ones follow from their rows."""
    if added.any():
        units[added] = _likely_sizes(program, np.where(free, 0.0, origin), units * (free & ~added), added)
    return with_cost_unit(program, Substitution.diagonal(origin, free, units))


def with_cost_unit(program: Program, scaled: Substitution) -> Substitution:
    costs = abs(scaled.basis.T @ program.cost)
    largest = costs.max(initial=0) or 1.0
    least = costs[costs > 0].min(initial=largest)
    return replace(scaled, cost_unit=float(np.clip(least / LEAST_COST, largest / LARGEST_COST, largest)))


def _likely_sizes(program: Program, origin: np.ndarray, units: np.ndarray, added: np.ndarray) -> np.ndarray:
    """A unit for each `added` column, such as a received power, from the other terms in its rows."""
    constant = program.sizes_at(origin)
    # A big M says nothing of a variable's size. So the constant of a row with integers counts up to 1 only.
    switch = np.where(abs(program.A) @ program.integer > 0, constant, 0)
    size = abs(program.A) @ (units * ~program.integer) + (constant - switch)
    for cone in program.cones:
        first, tail = cone.rows.start, size[cone.rows][HEADS.get(cone.kind, cone.size) :].max(initial=0)
        size[first] = max(size[first], tail**2 / (size[first + 1] or 1) if cone.kind == "rotated" else tail)
    entries = sparse.coo_array(program.A[:, added])
    by_row = size[entries.row] / abs(entries.data) + np.minimum(switch[entries.row] / abs(entries.data), 1)
    likely = np.full(added.sum(), np.inf)
    np.minimum.at(likely, entries.col[by_row > 0], by_row[by_row > 0])
    is_far = (likely < 1 / NEAR_ONE) | ((likely > NEAR_ONE) & (likely < np.inf))
    return np.where(is_far, likely, 1.0)
