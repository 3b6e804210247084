"""Branch and bound on three levels: who is served, which stations wake, and every other binary."""

from __future__ import annotations

import heapq
from dataclasses import dataclass, field
from functools import partial
from math import inf

import numpy as np

from hetbeam.decomposition.binaries.dive import Dive
from hetbeam.decomposition.binaries.improving import Improver
from hetbeam.decomposition.binaries.judging import ModelJudge
from hetbeam.decomposition.binaries.problem import BinaryProblem, Box
from hetbeam.decomposition.binaries.stations import added_cost, tree_arguments
from hetbeam.decomposition.tree.leaves import Leaf, Verdict
from hetbeam.decomposition.tree.threads import search
from hetbeam.run.run import Run

# Work is counted in nodes of a dive and never read from a clock, so that a search takes the same path.
NODE_S = 1e-3
TREE_NODES_PER_NODE = 30
NODES_PER_SOLVE = 30
HEAD_START = 100  # nodes of the proof, which closes a small problem before a search for plans would pay
BINARIES_AT_EVEN_SHARES = 100  # with so many added, seeking plans gets as much work as the proof
PERSISTENCE = 500  # nodes for which the search for plans goes on after a success, at even shares
MAX_TREE_NODES = 100_000  # for a bound while some users are undecided
FIRST_STRIDE = 0.02  # relative: how far the second look at a pattern tries to raise its bound
SHARE_OF_GAP = 0.999  # asked of the tree, so that its cutoff is not below the ledger's


@dataclass(order=True)
class _Node:
    bound: float
    box: Box = field(compare=False)
    stations_cost: float = field(compare=False)  # the part of the bound that the tree has proven


class BinarySearch:
    def __init__(self, run: Run, problem: BinaryProblem, judge: ModelJudge) -> None:
        self.run, self.ledger, self.problem, self.judge = run, run.ledger, problem, judge
        self.improver = Improver(problem, judge, run.settings.seed, run.at_limit)
        self.waiting: list[_Node] = []  # a heap
        self.closed = inf  # the least bound of the boxes that are done with
        self.proof_work = self.plan_work = self.persist_until = 0.0
        self.recorded = (-inf, inf)
        self.adopted: np.ndarray | None = None
        # The binaries that demand an SINR, those of the weakest users first: they raise the bound most.
        gain = (abs(problem.channel) ** 2).max(axis=0)
        self.demand = (problem.demands / (gain + 1e-300)).max(axis=1).reshape(-1, 2)

    def solve(self) -> None:
        self._keep(self.problem.box, float(np.minimum(self.problem.radio.wake_cost, 0).sum()))
        self._report(inf)
        while self.waiting and not self.ledger.is_closed and not self.run.at_limit():
            self._plunge(heapq.heappop(self.waiting))
            self._report(inf)

    def _keep(self, box: Box, stations_cost: float) -> None:
        if narrowed := self.problem.narrowed(box):
            node = _Node(stations_cost + added_cost(self.problem, narrowed), narrowed, stations_cost)
            heapq.heappush(self.waiting, node)

    def _plunge(self, node: _Node) -> None:
        """Serve one more user after another, and leave each alternative waiting."""
        bound, box, stations_cost = node.bound, node.box, node.stations_cost
        while bound < self.ledger.cutoff and not self.run.at_limit():
            demand = self.demand * box.free[:, None]
            if not demand.any():
                bound = self._search_all(box, bound)
                break
            j, value = np.unravel_index(demand.argmax(), demand.shape)
            self._keep(box.fixing(j, not value), stations_cost)
            if (narrowed := self.problem.narrowed(box.fixing(j, bool(value)))) is None:
                return
            box = narrowed
            bound = self._search_stations(box, bound, judged=False)
            stations_cost = bound - added_cost(self.problem, box)
            self._seek_plans()
        self.closed = min(self.closed, bound)

    def _search_all(self, box: Box, bound: float) -> float:
        """The bound of a box in which it is settled who is served."""
        if self.problem.targets(box).any():
            return self._search_stations(box, bound, judged=True)
        return max(bound, self._dive(box, inf).bound)

    def _search_stations(self, box: Box, bound: float, judged: bool) -> float:
        """Run the compiled tree. Unless `judged`, it solves only the standard problem, for a bound."""
        run, settings, counted = self.run, self.run.settings, 0

        def report(nodes: int, tree_bound: float, objective: float) -> None:
            nonlocal counted
            run.budget.iterations += nodes - counted
            self.proof_work += (nodes - counted) / TREE_NODES_PER_NODE
            counted = nodes
            self._report(max(bound, tree_bound))

        most = min(run.budget.iterations_left, inf if judged else MAX_TREE_NODES)
        found = search(
            **tree_arguments(self.problem, box),
            judge=partial(self._judge_pattern, box) if judged else None,
            known_cost=self.ledger.objective,
            gap_origin=run.problem.floor,
            gap=SHARE_OF_GAP * settings.gap,
            abs_gap=SHARE_OF_GAP * settings.abs_gap,
            deadline=run.budget.deadline,
            max_nodes=None if most == inf else int(most),
            threads=1,
            seed=settings.seed,
            start=settings.start,
            report=report,
        )
        if found.stopped == "interrupt":
            raise KeyboardInterrupt
        return max(bound, found.bound)

    def _judge_pattern(self, box: Box, leaf: Leaf, cutoff: float) -> Verdict:
        """Each look aims twice as far above the pattern's bound, so that all their bounds rise together."""
        narrowed = self.problem.narrowed(box.fixing(slice(self.problem.stations), leaf.active))
        if narrowed is None:
            return Verdict(inf)
        before = self.proof_work
        aim = leaf.bound + FIRST_STRIDE * 2.0**leaf.effort * abs(leaf.bound - self.run.problem.floor)
        dive = self._dive(narrowed, aim if aim > leaf.bound else inf)
        final = dive.bound < dive.aim or dive.aim >= self.ledger.cutoff
        return Verdict(dive.bound, self.ledger.objective, final, work_s=NODE_S * (self.proof_work - before))

    def _dive(self, box: Box, aim: float) -> Dive:
        dive = Dive(self.problem, box, self.judge, aim)
        while dive.stack and not self.run.at_limit():
            solves = self.judge.solves
            dive.step()
            self.run.budget.iterations += 1
            self.proof_work += 1 + NODES_PER_SOLVE * (self.judge.solves - solves)
            self._seek_plans()
        return dive

    def _seek_plans(self) -> None:
        """Give the improver its share of the work, and more while it keeps finding better plans."""
        judge, problem = self.judge, self.problem
        share = (len(problem.cost) - problem.stations) / BINARIES_AT_EVEN_SHARES
        while self.plan_work < share * (self.proof_work - HEAD_START) or self.plan_work < self.persist_until:
            if self.run.at_limit():
                return
            if judge.best is not None and judge.best is not self.adopted:
                self.improver.adopt(judge.best, self.ledger.objective)
            best = judge.best
            self.plan_work += self.improver.turn()
            if judge.best is not best:
                self.persist_until = self.plan_work + PERSISTENCE * share
            self.adopted = judge.best

    def _report(self, bound_in_hand: float) -> None:
        """Record the least bound of all: the box in hand, those waiting, and all that is done with."""
        run, waiting = self.run, self.waiting[0].bound if self.waiting else inf
        self.ledger.raise_bound(
            min(bound_in_hand, waiting, self.closed, self.judge.set_aside, self.ledger.objective)
        )
        state = (self.ledger.bound, self.ledger.objective)
        if state != self.recorded:
            self.recorded = state
            run.record()
