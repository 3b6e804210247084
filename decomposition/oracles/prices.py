"""What targets, caps and added rows cost at one pattern, as changes of the objective."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from hetbeam.conic.cones import to_matrix
from hetbeam.kernel.problem import PatternSolution
from hetbeam.network import physics
from hetbeam.problem.forms import CovarianceLayout
from hetbeam.problem.problem import Structure

Prices = dict[str, dict[str, float]]
PER_DB = np.log(10) / 10


def from_kernel(structure: Structure, solution: PatternSolution, beams: np.ndarray) -> Prices:
    network = structure.network
    if solution.uplink is None or solution.cap_duals is None:
        return {}
    signal = abs((network.channel.conj() * beams).sum(axis=0)) ** 2 / network.noise_w
    per_log_target = np.zeros(len(signal))
    per_log_target[structure.served] = solution.uplink * (signal / network.sinr_target)[structure.served]
    return _named(structure, beams, per_log_target, solution.cap_duals)


def from_duals(structure: Structure, x: np.ndarray, y: np.ndarray, beams: np.ndarray) -> Prices:
    network, layout = structure.network, structure.layout
    per_log_target = np.zeros(len(structure.served))
    for k, cone in structure.standard["sinr"].items():
        h, target = network.channel[:, k], network.sinr_target[k]
        if isinstance(layout, CovarianceLayout):
            E = np.column_stack([np.eye(len(h)), h]) if network.error_radius[k] else h[:, None]
            signal = E.conj().T @ layout.covariances(x)[k] @ E
            per_log_target[k] = np.vdot(to_matrix(y[cone.rows]), signal).real / target
        else:
            per_log_target[k] = y[cone.rows.start] * np.vdot(h, beams[:, k]).real / np.sqrt(target) / 2
    caps = np.zeros(len(structure.capped))
    for l, cone in structure.standard["power_cap"].items():
        caps[l] = -y[cone.rows.start] * structure.program.A[cone.rows.start, layout.radiated[l]]
    prices = _named(structure, beams, per_log_target, caps)
    rows: dict[str, float] = defaultdict(float)
    program = structure.program
    worth = abs(y) * (abs(program.A) @ abs(x) + abs(program.b))
    for cone in structure.added:
        if cone.bound_sign and not structure.on_integers_alone(cone):
            first = cone.rows.start
            is_noise = (
                0 < worth[first] < 1e-8 * worth.max()
            )  # a solver's dual of a slack row is never quite 0
            rows[cone.name] -= 0.0 if is_noise else cone.bound_sign * float(y[first])
    return prices | ({"rows": dict(rows)} if rows else {})


def _named(structure: Structure, beams: np.ndarray, per_log_target: np.ndarray, caps: np.ndarray) -> Prices:
    network = structure.network
    radiated = physics.radiated_w(network, beams)
    binding = structure.capped & (radiated > 0) & (radiated >= network.max_power_w * (1 - 1e-4))
    return {
        "sinr_db": {
            network.user_names[k]: float(PER_DB * per_log_target[k]) for k in np.flatnonzero(structure.served)
        },
        "max_power_w": {network.station_names[l]: -float(caps[l]) for l in np.flatnonzero(binding)},
    }
