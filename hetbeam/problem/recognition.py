"""Find which rows of a program are still the standard ones.

A row's name is not trusted. Each named row is compared, at a few random points, with the equation
computed from the network alone. Two different rows of these kinds agree at a random point with
probability zero. A positive factor on a row changes nothing, so it is found and allowed.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from hetbeam.conic.cones import slack
from hetbeam.conic.program import Cone, Program, key_of
from hetbeam.problem.forms.base import Equation, Form, StandardRows

PROBE_SIZES = (0.0, 1e-5, 1.0)  # so that the noise, then mixed terms, then the channel dominate
SAME = 1e-12  # of a row's terms: two ways to compute one equation differ by less


class _Probe(NamedTuple):
    """One row at one point."""

    value: np.ndarray
    size: np.ndarray  # of its terms
    expected: list[np.ndarray]  # for each form of its equation


def standard_rows(program: Program, form: Form) -> tuple[StandardRows, dict[Cone, float]]:
    """Each standard component's unchanged rows, by station or user number, and any factors on them."""
    network = form.network
    by_key = defaultdict(list)
    for cone in program.cones:
        by_key[key_of(cone.source, form.block)].append(cone)
    found: StandardRows = defaultdict(dict)
    for l, station in enumerate(network.station_names):
        cones = by_key["power_cap", station]
        if len(cones) == 1 and stated_cap(program, form, cones[0], l) is not None:
            found["power_cap"][l] = cones[0]
    probes: dict[tuple[str, int, Cone], list[_Probe]] = defaultdict(list)
    generator = np.random.default_rng(0)
    for size in PROBE_SIZES:
        x = size * generator.uniform(0.5, 1.5, len(program.cost))
        values, terms = program.A @ x + program.b, abs(program.A) @ x + abs(program.b)
        for equation in form.equations(x, found["power_cap"]):
            name, number = equation.name, equation.number
            names = network.station_names if name == "radiation" else network.user_names
            cones = by_key[name, names[number]]
            if len(cones) == 1 and cones[0].kind in equation.kinds:
                probes[name, number, cones[0]].append(_probe(cones[0], values, terms, equation))
    factors = {}
    for (name, number, cone), seen in probes.items():
        if (factor := _factor(seen)) is not None:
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


def _probe(cone: Cone, values: np.ndarray, terms: np.ndarray, equation: Equation) -> _Probe:
    v, size = values[cone.rows], terms[cone.rows]
    if cone.kind != "psd":
        size = size[0] * size[1] + size[2:] @ size[2:] if cone.kind == "rotated" else size.sum()
        v = np.array([slack(cone, v)])
    return _Probe(v, size, [np.ravel(expected) for expected in equation.values])


def _factor(probes: list[_Probe]) -> float | None:
    """The positive number by which the row is one form of its equation at every probe, if there is one."""
    for expected in zip(*(probe.expected for probe in probes), strict=True):
        pairs = list(zip(probes, expected, strict=True))
        if any(len(e) != len(probe.value) for probe, e in pairs):
            continue
        factor = next((float(probe.value @ e / (e @ e)) for probe, e in pairs if e.any()), 1.0)
        if factor > 0 and all((abs(p.value - factor * e) <= SAME * p.size).all() for p, e in pairs):
            return factor
    return None
