"""Turn beams into a plan, or say what is wrong with them. Every answer passes through here."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from hetbeam.conic.program import Cone, Program, key_of, name_of
from hetbeam.conic.violation import violation
from hetbeam.network import physics
from hetbeam.problem.problem import Problem
from hetbeam.problem.radio import Radio

NEGLIGIBLE = 1e-4  # of a beam's norm: a weight below this may be a solver's round-off of 0
NEARLY_MET = 0.5  # of a target: a solver meant to meet it


class BrokenRow(str):
    """A fault's text, with the name of the row that is at fault."""

    name: str


@dataclass(frozen=True)
class Plan:
    """Beams that were verified against a model."""

    objective: float
    active: np.ndarray  # bool, for each station
    beams: np.ndarray
    values: dict[tuple[str, Any], float]  # of the model's variables, by component and index
    model: Any  # the one that they were verified against
    prices: dict[str, dict[str, float]] = field(default_factory=dict)
    ranks: list[int] | None = None


def verified(problem: Problem, x: np.ndarray, beams: np.ndarray) -> Plan | list[str]:
    """The plan with these beams and the other variables as in x, or its faults.

    Standard rows are checked by physics, and the others on their own Pyomo expressions.
    """
    if not (np.isfinite(beams).all() and np.isfinite(x).all()):
        return ["the beams are not all finite"]
    program, radio = problem.program, problem.radio
    x = with_beams(radio, x, beams)
    active = x[radio.form.active] > 0.5
    faults = _physical_faults(radio, active, beams)
    faults += bound_faults(program, x, problem.lower, problem.upper, radio.form.sizes(x))
    faults += row_faults(program, x, problem.added + radio.unmetered_caps)
    if faults:
        return faults
    values = dict(zip(problem.keys, x.tolist(), strict=True))
    if problem.original:
        standard = [key_of(cone.source) for rows in radio.standard.values() for cone in rows.values()]
        if faults := problem.original.faults(values, standard):
            return faults
    return Plan(problem.objective_at(x), active, beams, values, problem.model)


def verified_again(problem: Problem, plan: Plan) -> Plan | list[str]:
    """A plan of a copy or a part of this problem's model, checked against the model itself."""
    x = np.clip(0.0, problem.lower, problem.upper)
    for j, key in enumerate(problem.keys):
        x[j] = plan.values.get(key, x[j])
    found = verified(problem, x, plan.beams)
    if not isinstance(found, Plan):
        return found
    return replace(plan, objective=found.objective, values=plan.values | found.values, model=problem.model)


def variants_of(radio: Radio, raw: np.ndarray) -> Iterator[np.ndarray]:
    """A solver's beams with their powers refitted, as they are, and without what may be round-off of 0."""
    for beams in (raw, np.where(abs(raw) > NEGLIGIBLE * np.linalg.norm(raw, axis=0), raw, 0)):
        if (fitted := physics.fit_powers(radio.network, beams, radio.served)) is not None:
            yield fitted
        yield beams
    if not radio.served.all():
        # A rewritten row often asks for the standard target or for nothing, as under admission control.
        has_beam = radio.served | (physics.sinr(radio.network, raw) > NEARLY_MET * radio.network.sinr_target)
        if (fitted := physics.fit_powers(radio.network, raw * has_beam, has_beam)) is not None:
            yield fitted


def with_beams(radio: Radio, x: np.ndarray, beams: np.ndarray) -> np.ndarray:
    """x with these beams, and `radiated` reset to their true power: slack in it must not satisfy a row."""
    x = x.copy()
    radio.form.fill(x, beams)
    x[radio.form.radiated[radio.metered]] = physics.radiated_w(radio.network, beams)[radio.metered]
    return x


def bound_faults(
    program: Program, x: np.ndarray, lower: np.ndarray, upper: np.ndarray, size: np.ndarray
) -> list[str]:
    slack = physics.TOLERANCE * size
    wrong = (x < lower - slack) | (x > upper + slack) | (program.integer & (x != np.round(x)))
    return [f"'{name_of(program.variables[j])}' cannot be {x[j]:.6g}" for j in np.flatnonzero(wrong)]


def row_faults(program: Program, x: np.ndarray, cones: list[Cone]) -> list[str]:
    """The faults of these cones' Pyomo rows, and of every row that is no cone."""
    listed = [cone.source for cone in cones] + [row.source for row in program.nonconic]
    sources = {id(source): source for source in listed}
    rows = [row for row in sources.values() if getattr(row, "ctype", pyo.Var) not in (pyo.Var, pyo.Objective)]
    faults: list[str] = []
    for row in rows:
        excess = violation(row, lambda v: program.value(x, v))
        if not excess <= physics.TOLERANCE:
            fault = BrokenRow(f"'{row.name}' is broken by {excess:.2g} of its largest term")
            fault.name = row.name
            faults.append(fault)
    return faults


def _physical_faults(radio: Radio, active: np.ndarray, beams: np.ndarray) -> list[str]:
    network = radio.network
    radiated = physics.radiated_w(network, beams)
    faults = []
    for l in np.flatnonzero(
        radio.capped & (radiated > network.max_power_w * active * (1 + physics.TOLERANCE))
    ):
        limit = f"its cap is {network.max_power_w[l]:.6g} W" if active[l] else "it is asleep"
        faults.append(f"station {network.station_names[l]} radiates {radiated[l]:.6g} W, but {limit}")
    if len(forbidden := np.argwhere((beams != 0) & ~radio.usable)):
        row, k = forbidden[0]
        station = network.station_names[network.station_of_antenna[row]]
        faults.append(f"station {station} serves user {network.user_names[k]}, but that link is fixed at 0")
    missed = np.flatnonzero(radio.served & physics.missed_targets(network, beams))
    if len(missed):
        achieved = physics.decibels(physics.sinr(network, beams))
        faults += [
            f"user {network.user_names[k]} gets {achieved[k]:.6g} dB, "
            f"below the target of {network.sinr_db[k]:.6g} dB"
            for k in missed
        ]
    return faults
