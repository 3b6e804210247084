"""What targets, caps and added rows cost at one pattern, as changes of the objective."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from hetbeam.conic.program import Cone
from hetbeam.kernel.problem import PatternSolution
from hetbeam.network import physics
from hetbeam.problem.problem import Problem
from hetbeam.problem.radio import Radio

Prices = dict[str, dict[str, float]]
PER_DB = np.log(10) / 10
BINDING = 1e-4  # a station this near to its cap is at it
NOISE = 1e-8  # of the largest row's worth: a solver's dual of a slack row is never quite 0


def from_kernel(radio: Radio, solution: PatternSolution, beams: np.ndarray) -> Prices:
    network = radio.network
    if solution.uplink is None or solution.cap_duals is None:
        return {}
    signal = physics.received_w(network, network.channel, beams).diagonal() / network.noise_w
    per_log_target = np.zeros(len(signal))
    per_log_target[radio.served] = solution.uplink * (signal / network.sinr_target)[radio.served]
    if solution.target_prices is not None:
        per_log_target[radio.served] = solution.target_prices
    return _named(radio, beams, per_log_target, solution.cap_duals)


def from_duals(problem: Problem, x: np.ndarray, y: np.ndarray, beams: np.ndarray) -> Prices:
    radio, program = problem.radio, problem.program
    per_log_target = np.zeros(len(radio.served))
    for k, cone in radio.standard["sinr"].items():
        per_log_target[k] = radio.form.target_price(k, y[cone.rows], x, beams)
    caps = np.zeros(len(radio.capped))
    for l, cone in radio.standard["power_cap"].items():
        caps[l] = -y[cone.rows.start] * program.A[cone.rows.start, radio.form.radiated[l]]
    worth = abs(y) * program.sizes_at(x)
    duals = np.where((worth > 0) & (worth < NOISE * worth.max()), 0.0, y)
    on_rows = of_rows(problem, [(cone, duals[cone.rows.start]) for cone in problem.added])
    return _named(radio, beams, per_log_target, caps) | on_rows


def of_rows(problem: Problem, duals: Iterable[tuple[Cone, float]]) -> Prices:
    """From the duals of some added cones' first rows. The other added rows are slack."""
    priced = [
        cone for cone in problem.added if cone.bound_sign and not problem.program.on_integers_alone(cone)
    ]
    total: dict[Cone, float] = defaultdict(float)
    for cone, dual in duals:
        total[cone] += float(dual)
    rows: dict[str, float] = defaultdict(float)
    for cone in priced:
        rows[cone.name] -= cone.bound_sign * total[cone]
    return {"rows": dict(rows)} if rows else {}


def _named(radio: Radio, beams: np.ndarray, per_log_target: np.ndarray, caps: np.ndarray) -> Prices:
    network = radio.network
    radiated = physics.radiated_w(network, beams)
    binding = radio.capped & (radiated > 0) & (radiated >= network.max_power_w * (1 - BINDING))
    return {
        "sinr_db": {
            network.user_names[k]: float(PER_DB * per_log_target[k]) for k in np.flatnonzero(radio.served)
        },
        "max_power_w": {network.station_names[l]: -float(caps[l]) for l in np.flatnonzero(binding)},
    }
