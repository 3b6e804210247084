"""`python -m hetbeam.pristine`: record the files in `models/` as stating the standard problem."""

import json
import sys

from hetbeam.api.building import build
from hetbeam.decomposition.split_edits import first_difference
from hetbeam.files.writing import write_text
from hetbeam.problem.model_files import RECORD, digests
from hetbeam.problem.problem import Problem
from hetbeam.scenarios import generate


def _renew() -> None:

    problem = Problem(build(generate()))
    program = problem.program
    rules = [cone.name for cone in problem.added] or (program.lower == program.upper).any()
    network = problem.network
    costs = [*(network.active_w - network.sleep_w), *(1 / network.efficiency)]
    repriced = (
        abs(program.cost[: len(costs)] - costs).max() > 1e-12 or abs(program.offset - problem.floor) > 1e-9
    )
    if (
        rules
        or repriced
        or not problem.radio.served.all()
        or problem.shortcuts.standard_obstacle
        or first_difference(problem.model)
    ):
        sys.exit("models/ no longer states the standard problem, so it cannot be recorded as unedited.")
    write_text(RECORD, json.dumps(digests(), indent=1) + "\n")


if __name__ == "__main__":
    _renew()
