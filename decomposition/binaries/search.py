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
from hetbeam.decomposition.binaries.stations import Standard, added_cost, outer_literals, rise, standard
from hetbeam.decomposition.tree.leaves import Leaf, Verdict
from hetbeam.decomposition.tree.small import is_small
from hetbeam.decomposition.tree.threads import search
from hetbeam.kernel.priced import solve_priced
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


class BinarySearch:
    def __init__(self, run: Run, problem: BinaryProblem, judge: ModelJudge) -> None:
        self.run, self.ledger, self.problem, self.judge = run, run.ledger, problem, judge
        self.improver = Improver(problem, judge, run.settings.seed, self._is_over)
        self.waiting: list[_Node] = []  # a heap
        self.closed = inf  # the least bound of the boxes that are done with
        self.proof_work = self.plan_work = self.persist_until = 0.0
        self.recorded = (-inf, inf)
        # The tree has a local search of its own, which is enough if no added binary acts on the beams.
        acts = (np.diff(problem.closes.indptr) > 0) | problem.demands.any(axis=1)
        self.plan_share = acts[2 * problem.stations :].sum() / BINARIES_AT_EVEN_SHARES
        self.outer = outer_literals(problem)

    def solve(self) -> None:
        if box := self.problem.narrowed(self.problem.box):
            least = self.problem.least_on_stations + added_cost(self.problem, box)
            self.waiting.append(_Node(least, box))
        self._report(inf)
        while self.waiting and not self._is_over():
            self._plunge(heapq.heappop(self.waiting))
            self._report(inf)

    def _plunge(self, node: _Node) -> None:
        """Serve one more user after another, and leave each alternative waiting."""
        problem, bound, box = self.problem, node.bound, node.box
        while bound < self.ledger.cutoff and not self._is_over():
            undecided = [(j, value) for j, value in self.outer if box.free[j]]
            if not undecided:
                bound = self._search_all(box, bound)
                break
            j, value = undecided[0]
            if other := problem.narrowed(box.fixing(j, not value)):
                heapq.heappush(self.waiting, _Node(bound + rise(problem, box, other), other))
            if not (chosen := problem.narrowed(box.fixing(j, value))):
                return
            box, bound = chosen, bound + rise(problem, box, chosen)
            if len(undecided) > 1 and problem.targets(box).any():
                bound = self._search_stations(box, bound, judged=False)
            self._seek_plans()
        self.closed = min(self.closed, bound)

    def _search_all(self, box: Box, bound: float) -> float:
        """The bound of a box in which it is settled who is served."""
        if self.problem.targets(box).any():
            return self._search_stations(box, bound, judged=True)
        return max(bound, self._dive(box).bound)

    def _search_stations(self, box: Box, bound: float, judged: bool) -> float:
        """Run the tree. Unless `judged`, it solves only the standard problem, for a bound."""
        run, settings, counted = self.run, self.run.settings, 0

        def report(nodes: int, tree_bound: float, objective: float) -> None:
            nonlocal counted
            run.budget.iterations += nodes - counted
            self.proof_work += (nodes - counted) / TREE_NODES_PER_NODE
            counted = nodes
            self._report(max(bound, tree_bound))

        relaxed, rows, stations = standard(self.problem, box), self.problem.power_rows, self.problem.stations
        judge = (
            partial(self._judge_pattern, box, relaxed) if judged else partial(self._price_pattern, relaxed)
        )
        most = min(run.budget.iterations_left, inf if judged else MAX_TREE_NODES)
        found = search(
            relaxed.kernel,
            lower=box.lower[:stations],
            upper=box.upper[:stations],
            rules=relaxed.rules,
            judge=judge if judged or len(rows) else None,
            power_rows=rows,
            offset=relaxed.offset,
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
            is_small=is_small(self.problem.radio, stations, has_judge=True),
        )
        if found.stopped == "interrupt":
            raise KeyboardInterrupt
        return max(bound, found.bound)

    def _amplifiers(self, relaxed: Standard, leaf: Leaf) -> float:
        """A bound on the pattern's amplifier power, with every link open, under the caps and power rows."""
        room = self.ledger.cutoff - relaxed.offset - relaxed.kernel.wake_cost @ leaf.active
        return solve_priced(relaxed.kernel, self.problem.power_rows, leaf.active, leaf.uplink, room).bound

    def _price_pattern(self, relaxed: Standard, leaf: Leaf, cutoff: float) -> Verdict:
        cost = relaxed.offset + relaxed.kernel.wake_cost @ leaf.active + self._amplifiers(relaxed, leaf)
        return Verdict(cost, cost)

    def _judge_pattern(self, box: Box, relaxed: Standard, leaf: Leaf, cutoff: float) -> Verdict:
        """Each look aims twice as far above the pattern's bound, so that all their bounds rise together."""
        narrowed = self.problem.narrowed(box.fixing(slice(self.problem.stations), leaf.active))
        if narrowed is None or (amplifiers := self._amplifiers(relaxed, leaf)) == inf:
            return Verdict(inf)
        before = self.proof_work
        aim = leaf.bound + FIRST_STRIDE * 2.0**leaf.effort * abs(leaf.bound - self.run.problem.floor)
        dive = self._dive(narrowed, aim if aim > leaf.bound else inf, amplifiers)
        final = dive.bound < dive.aim or dive.aim >= self.ledger.cutoff
        work_s = NODE_S * (self.proof_work - before)
        return Verdict(dive.bound, self.ledger.objective, final, work_s=work_s, halt=self.ledger.is_closed)

    def _dive(self, box: Box, aim: float = inf, least_amplifiers: float = 0.0) -> Dive:
        dive = Dive(self.problem, box, self.judge, aim, least_amplifiers)
        while dive.stack and not self._is_over():
            solves = self.judge.solves
            dive.step()
            self.run.budget.iterations += 1
            self.proof_work += 1 + NODES_PER_SOLVE * (self.judge.solves - solves)
            self._seek_plans()
        return dive

    def _seek_plans(self) -> None:
        """Give the improver its share of the work, and more while it keeps finding better plans."""
        judge = self.judge
        share = self.plan_share
        while self.plan_work < share * (self.proof_work - HEAD_START) or self.plan_work < self.persist_until:
            if self._is_over():
                return
            if judge.best is not None:
                self.improver.adopt(judge.best, self.ledger.objective)
            best = judge.best
            self.plan_work += self.improver.turn()
            if judge.best is not best:
                self.persist_until = self.plan_work + PERSISTENCE * share
                self._report(self.ledger.bound)

    def _is_over(self) -> bool:
        return self.ledger.is_closed or self.run.at_limit()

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
