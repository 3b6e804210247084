"""The standard problem that relaxes a box, for the tree to search."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hetbeam.decomposition.binaries.problem import BinaryProblem, Box
from hetbeam.kernel.problem import KernelProblem

MAX_SHARED_OVERHEADS = 16  # to branch on outside the tree, where each node is a whole search of the stations


def outer_literals(problem: BinaryProblem) -> list[tuple[int, bool]]:
    """The binaries that the tree cannot bound well until they are fixed, each with the value to try first.

    Those that demand an SINR lead, the weakest user's first. A few that several stations share may follow.
    """
    gain = (abs(problem.channel) ** 2).max(axis=0)
    need = (problem.demands / np.where(gain > 0, gain, 1.0)).max(axis=1)
    demanding = np.argsort(-need, kind="stable")[: np.count_nonzero(need)]
    literals = [(int(literal // 2), bool(literal % 2)) for literal in demanding]
    shared = np.flatnonzero(problem.overheads.sum(axis=0) > 1)
    if len(shared) <= MAX_SHARED_OVERHEADS:
        literals += [(int(j), bool(problem.cost[j] > 0)) for j in shared]
    return literals


def rise(problem: BinaryProblem, box: Box, part: Box) -> float:
    """How much the tree's bound for a box may be raised in a part of it, without running the tree again."""
    counted = problem.overheads.any(axis=0) & box.free & ~part.free  # the bound may hold their cost already
    return max(0.0, added_cost(problem, part) - added_cost(problem, box) - abs(problem.cost) @ counted)


class Standard(NamedTuple):
    """The standard problem that relaxes a box: its served users, with the other binaries at their best."""

    kernel: KernelProblem
    offset: float
    rules: tuple[np.ndarray, np.ndarray, np.ndarray]  # as the tree takes them


def standard(problem: BinaryProblem, box: Box) -> Standard:
    stations, radio, target = problem.stations, problem.radio, problem.targets(box)
    served = target > 0
    overheads = problem.overheads & box.free  # each is shared equally among the stations that force it
    shares = abs(problem.cost) / np.maximum(overheads.sum(axis=0), 1)
    kernel = replace(
        radio,
        channel=np.ascontiguousarray(radio.channel[:, served]),
        target=target[served],
        wake_cost=radio.wake_cost + overheads @ shares,
        user_cell=radio.user_cell[served],
    )
    limits = problem.limits - box.fixing(slice(stations), False).least(problem.rules)
    rules = (problem.rules[:, :stations], np.full(len(limits), -np.inf), limits)
    return Standard(kernel, added_cost(problem, box), rules)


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
