"""The stored cases, and a check of a result that uses nothing of hetbeam's own verification."""

import json
from fnmatch import fnmatch
from pathlib import Path

import numpy as np

import hetbeam
from hetbeam.solvers.registry import load_registry

CASES = Path(__file__).parent / "cases"
ANSWERS = json.loads((CASES / "answers.json").read_text())
REGISTRY = load_registry()
# All that pip installs, and those programs that are on the PATH.
SOLVERS = [name for name, solver in REGISTRY.items() if solver.package or solver.is_installed()]


def names(*patterns):
    return [name for name in ANSWERS if any(fnmatch(name, pattern) for pattern in patterns)]


def case(name):
    return hetbeam.load(CASES / f"{name}.json")


def solvers_for(role, cone=None):
    return [
        name for name in SOLVERS if role in REGISTRY[name].roles and cone in (None, *REGISTRY[name].cones)
    ]


def sinr_through(network, channel, beams):
    owner = np.repeat(np.arange(len(network.antennas)), network.antennas)
    streams = owner if network.transmission == "noncoherent" else 0 * owner
    heard = sum(abs(channel[streams == s].conj().T @ beams[streams == s]) ** 2 for s in set(streams))
    return heard.diagonal() / (heard.sum(axis=1) - heard.diagonal() + 10 ** (network.noise_dbm / 10 - 3))


def assert_physical(network, result):
    owner = np.repeat(np.arange(len(network.antennas)), network.antennas)
    radiated = np.bincount(owner, (abs(result.beams) ** 2).sum(axis=1))
    awake = np.isin(network.station_names, result.active)
    assert (radiated <= awake * network.max_power_w * (1 + 1e-6)).all()
    assert (
        sinr_through(network, network.channel, result.beams) >= 10 ** (network.sinr_db / 10) * (1 - 1e-6)
    ).all()
    drawn = np.where(awake, network.active_w + radiated / network.efficiency, network.sleep_w).sum()
    assert abs(drawn - result.power_w) <= 1e-9 * drawn


def assert_solves(name, **arguments):
    answer, network = ANSWERS[name], case(name)
    extend = [CASES / answer["extend"]] if "extend" in answer else []
    result = hetbeam.solve(network, extend=extend, explain=False, **arguments)
    assert result.status == answer["status"], result.notes
    if answer["status"] == "optimal":
        span = answer["objective"] - answer["floor"]
        assert abs(result.objective - answer["objective"]) <= 1e-4 * span
        assert result.bound <= answer["objective"] + 1e-6 * span
        assert_physical(network, result)
    return result
