"""The standard problem that relaxes a box, for the compiled tree to search."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from hetbeam.decomposition.binaries.problem import BinaryProblem, Box


def tree_arguments(problem: BinaryProblem, box: Box) -> dict[str, Any]:
    """It has the users who are served everywhere in the box, and every other binary at its most helpful."""
    stations, radio, target = problem.stations, problem.radio, problem.targets(box)
    served = target > 0
    limits = problem.limits - box.fixing(slice(stations), False).least(problem.rules)
    return {
        "problem": replace(
            radio,
            channel=np.ascontiguousarray(radio.channel[:, served]),
            target=target[served],
            user_cell=radio.user_cell[served],
        ),
        "lower": box.lower[:stations],
        "upper": box.upper[:stations],
        "rules": (problem.rules[:, :stations], np.full(len(limits), -np.inf), limits),
        "offset": added_cost(problem, box),
    }


def added_cost(problem: BinaryProblem, box: Box) -> float:
    """A lower bound on all but the stations' cost: the added binaries at their cheapest, and a link each."""
    added = np.arange(len(problem.cost)) >= problem.stations
    priced = np.flatnonzero(added & box.free & (problem.cost != 0))
    cheapest = box.fixing(priced, problem.cost[priced] < 0)
    total = problem.offset + problem.cost[added] @ cheapest.lower[added]
    unheard = (problem.targets(box) > 0) & ~problem.open_entries(cheapest).any(axis=1)
    if unheard.any() and len(priced):
        # Some binary must change for each such user. One that closes links of several shares its cost.
        literal, entry = problem.closes[2 * priced + (problem.cost[priced] < 0)].nonzero()
        closes = np.zeros((len(priced), len(unheard)), dtype=bool)
        closes[literal, entry // problem.usable.shape[1]] = True
        share = abs(problem.cost[priced]) / np.maximum(closes.sum(axis=1), 1)
        least = np.where(closes, share[:, None], np.inf).min(axis=0)
        total += least[unheard & closes.any(axis=0)].sum()
    return float(total)
