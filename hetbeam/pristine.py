"""`python -m hetbeam.pristine`: record the files in `models/` as stating the standard problem."""

import json
import sys

from hetbeam.api.building import build
from hetbeam.decomposition.split_edits import split_edit
from hetbeam.files.writing import write_text
from hetbeam.problem.model_files import RECORD, digests
from hetbeam.problem.problem import Structure
from hetbeam.scenarios import generate


def _renew() -> None:

    structure = Structure(build(generate()))
    program = structure.program
    rules = [cone.name for cone in structure.added] or (program.lower == program.upper).any()
    network = structure.network
    costs = [*(network.active_w - network.sleep_w), *(1 / network.efficiency)]
    repriced = (
        abs(program.cost[: len(costs)] - costs).max() > 1e-12 or abs(program.offset - structure.floor) > 1e-9
    )
    if rules or repriced or not structure.served.all() or structure.tree_obstacle or split_edit(structure):
        sys.exit("models/ no longer states the standard problem, so it cannot be recorded as unedited.")
    write_text(RECORD, json.dumps(digests(), indent=1) + "\n")


if __name__ == "__main__":
    _renew()
