"""`python -m hetbeam.pristine`: record the files in `models/` as stating the standard problem."""

import json
import sys

import numpy as np

from hetbeam.api.building import build
from hetbeam.decomposition.split_edits import first_difference
from hetbeam.files.writing import write_text
from hetbeam.network.network import Network
from hetbeam.problem.model_files import RECORD, digests
from hetbeam.problem.problem import Problem
from hetbeam.scenarios import generate

SAME = 1e-12  # relative: the model may sum in another order


def _renew() -> None:
    networks = [generate()] + [
        generate(3, 2, cells=cells, transmission=transmission, uncertainty=uncertainty)
        for cells in (1, 2)
        for transmission in ("coherent", "noncoherent")
        for uncertainty in (0.0, 0.01)
    ]
    if not all(isinstance(network, Network) and _has_the_standard_model(network) for network in networks):
        sys.exit("models/ no longer states the standard problem, so it cannot be recorded as unedited.")
    write_text(RECORD, json.dumps(digests(), indent=1) + "\n")


def _has_the_standard_model(network: Network) -> bool:
    problem = Problem(build(network))
    program, radio = problem.program, problem.radio
    if problem.added or problem.shortcuts.edit_obstacle or first_difference(problem.model):
        return False
    has_new_variables = len(program.variables) > len(radio.form.variables)
    has_fixed_stations = problem.rules.lower.any() or not problem.rules.upper.all()
    if has_new_variables or has_fixed_stations or not radio.served.all():
        return False
    # Against the network as given, so that an edit to the model's parameters shows too.
    pairs = [
        (program.cost[radio.form.active], network.active_w - network.sleep_w),
        (program.cost[radio.form.radiated], 1 / network.efficiency),
        (program.offset, network.sleep_w.sum()),
        (problem.network.max_power_w, network.max_power_w),
        (problem.network.sinr_target, network.sinr_target),
        (problem.network.noise_w, network.noise_w),
        (problem.network.channel, network.channel),
        (radio.usable, radio.own_cell),
    ]
    return all(np.allclose(stated, given, rtol=SAME, atol=0) for stated, given in pairs)


if __name__ == "__main__":
    _renew()
