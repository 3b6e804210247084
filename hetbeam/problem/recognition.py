"""Find which rows of a program are still the standard ones.

A row's name is not trusted. Each named row is compared, at a few random points, with the equation
computed from the network alone. Two different rows of these kinds agree at a random point with
probability zero. A positive factor on a row changes nothing, so it is found and allowed.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from hetbeam.conic.program import Cone, Program, keys_of
from hetbeam.problem.forms.base import Form, StandardRows

PROBE_SIZES = (0.0, 1e-5, 1.0)  # so that the noise, then mixed terms, then the channel dominate
SAME = 1e-12  # of a row's terms: two ways to compute one equation differ by less


def standard_rows(program: Program, form: Form) -> tuple[StandardRows, dict[Cone, float]]:
    """Each standard component's unchanged rows, by station or user number, and any factors on them."""
    network = form.network
    by_key = defaultdict(list)
    keys = keys_of([cone.source for cone in program.cones], form.block)
    for key, cone in zip(keys, program.cones, strict=True):
        by_key[key].append(cone)
    found: StandardRows = defaultdict(dict)
    for l, station in enumerate(network.station_names):
        cones = by_key["power_cap", station]
        if len(cones) == 1 and stated_cap(program, form, cones[0], l) is not None:
            found["power_cap"][l] = cones[0]
    points = _points(len(program.cost))
    expected: dict[tuple[str, int, Cone], list[list[Any]]] = defaultdict(list)
    for x in points:
        for name, number, kinds, forms in form.equations(x, found["power_cap"]):
            names = network.station_names if name == "radiation" else network.user_names
            cones = by_key[name, names[number]]
            if len(cones) == 1 and cones[0].kind in kinds:
                expected[name, number, cones[0]].append(forms)
    factors = {}
    measured = _measure(program, [cone for *_, cone in expected], points) if expected else []
    for ((name, number, cone), at_points), (values, sizes) in zip(expected.items(), measured, strict=True):
        if (factor := _factor(values, sizes, zip(*at_points, strict=True))) is not None:
            found[name][number] = cone
            if abs(factor - 1) > SAME:
                factors[cone] = factor
    return found, factors


def stated_cap(program: Program, form: Form, cone: Cone, station: int) -> float | None:
    """P, if the row is any positive multiple of p ≤ P·a for this station."""
    row = cone.rows.start
    terms = dict(zip(*program.terms_of(row), strict=True))
    on_active, on_radiated = terms.pop(form.active[station], 0.0), terms.pop(form.radiated[station], 0.0)
    is_cap = cone.kind == "nonneg" and not (terms or program.b[row]) and on_radiated < 0 <= on_active
    return on_active / -on_radiated if is_cap else None


@lru_cache(maxsize=1)
def _points(columns: int) -> np.ndarray:
    return np.array(PROBE_SIZES)[:, None] * np.random.default_rng(0).uniform(0.5, 1.5, (3, columns))


def _measure(program: Program, cones: list[Cone], points: np.ndarray) -> Iterator[tuple[Any, Any]]:
    """For each cone, its value and the size of its terms, each as a row for each point.

    The value is a matrix cone's entries, and any other cone's `slack`.
    """
    values = (program.A @ points.T).T + program.b
    sizes = (abs(program.A) @ points.T).T + abs(program.b)
    head = np.array([cone.rows.start for cone in cones])
    count = np.array([cone.size for cone in cones])
    is_rotated = np.array([cone.kind == "rotated" for cone in cones])
    starts = np.cumsum(count) - count
    place = np.arange(count.sum()) - np.repeat(starts, count)  # of each row in its cone
    rows, in_tail = np.repeat(head, count) + place, place > np.repeat(is_rotated, count)
    tail, tail_size = (np.add.reduceat((v[:, rows] * in_tail) ** 2, starts, axis=1) for v in (values, sizes))
    second = head + is_rotated
    slacks = np.where(is_rotated, values[:, head] * values[:, second] - tail, values[:, head] - np.sqrt(tail))
    plain_size = np.add.reduceat(sizes[:, rows], starts, axis=1)
    terms = np.where(is_rotated, sizes[:, head] * sizes[:, second] + tail_size, plain_size)
    for cone, slack, size in zip(cones, slacks.T[:, :, None], terms.T[:, :, None], strict=True):
        yield (values[:, cone.rows], sizes[:, cone.rows]) if cone.kind == "psd" else (slack, size)


def _factor(values: np.ndarray, sizes: np.ndarray, forms: Iterable[Any]) -> float | None:
    """The positive number by which the row is one form of its equation at every point, if there is one."""
    for form in forms:
        expected = np.array(form).reshape(len(PROBE_SIZES), -1)
        if expected.shape != values.shape:
            continue
        factor = next((float(v @ e / n) for v, e in zip(values, expected, strict=True) if (n := e @ e)), 1.0)
        if factor > 0 and (abs(values - factor * expected) <= SAME * sizes).all():
            return factor
    return None
