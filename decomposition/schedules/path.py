"""A shortest path through every period's table of bounds, for periods that only waking ties together.

A sweep finds, for each pattern of each period, a bound on all schedules that use it. Patterns are priced
only where that bound is about the least, and leave the table once it reaches the cutoff.

A cycle is cut open at the first period, which then stands at both ends of the path. The path may end in
another pattern than it began with, but pays a toll for the one and gets back the toll of the other. Any
tolls give a bound, since they cancel in a true cycle. If the best leave a gap, the search branches.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from hetbeam.decomposition.schedules.draws import Periods, draw_obstacle
from hetbeam.decomposition.schedules.path_plans import Planner
from hetbeam.decomposition.schedules.path_steps import backward, forward
from hetbeam.decomposition.schedules.table import Table
from hetbeam.decomposition.schedules.table_pricing import total_of
from hetbeam.decomposition.schedules.table_rows import SOLVED, Rows, sums
from hetbeam.decomposition.schedules.table_search import Focus, refine
from hetbeam.problem.schedule import ScheduleProblem
from hetbeam.run.schedule import ScheduleRun

MAX_STATIONS = 20
MAX_ROWS = 2**25  # periods × patterns, at 21 bytes each
MARGIN = 0.1  # of a period's share of the span: patterns this near to its best are priced with it
LEAST_RISE = 0.1  # of the gap: tolls that close less in a sweep are left for branching
REPORT_PAIRS = 100  # for each draw: pricing so many pairs takes a few times as long as verifying a schedule
ROUND_OFF = 1e-14  # of a path's length


def fits(problem: ScheduleProblem) -> bool:
    """Whether waking alone ties the periods, and their tables take less than 1 GB."""
    periods, stations = problem.active.shape
    is_small = stations <= MAX_STATIONS and periods * 2**stations <= MAX_ROWS
    return is_small and not problem.path_obstacle and not draw_obstacle(problem)


def run_path(run: ScheduleRun, periods: Periods | None = None) -> None:
    """For a problem that `fits`."""
    Search(periods or Periods(run)).solve()


@dataclass
class Node:
    """The schedules that are made of these rows."""

    rows: list[Rows]
    tolls: np.ndarray  # for the first period's rows
    bound: float = -inf


class Search:
    """Its costs leave out the objective's constant."""

    def __init__(self, periods: Periods) -> None:
        self.run, problem = periods.run, periods.problem
        self.is_cyclic = problem.schedule.cyclic and len(problem.active) > 1
        self.wake_cost, self.offset = problem.wake_cost.copy(), problem.program.offset
        self.wake_cost[0] *= self.is_cyclic
        self.is_cyclic = bool(self.wake_cost[0].any())
        self.tables = [Table(periods, t) for t in range(len(problem.active))]
        self.planner = Planner(self.run, self.tables, self.wake_cost)
        self.nodes: list[Node] = []
        self.dropped = inf  # the least bound on the schedules that are in no node
        self.next_report = REPORT_PAIRS * len(problem.draws)

    @property
    def cutoff(self) -> float:
        return self.run.ledger.cutoff - self.offset

    def solve(self) -> None:
        rows, least = [], np.array([table.cost.clip(max=0).sum() + table.floor for table in self.tables])
        self._raise_bound(least.sum())
        for t, table in enumerate(self.tables):
            if self.run.at_limit():
                return
            own = table.first_rows()
            least[t] = own.bounds.min(initial=inf)
            self._raise_bound(total_of(least))
            if least[t] == inf:
                return
            if least[t] == -inf:  # even the oracles found no bound
                self.dropped = -inf
            rows.append(own[np.isfinite(own.bounds)])
        # With these tolls, waking and falling asleep cost alike, and each end pays half of the first period.
        tolls = (sums(self.wake_cost[0], rows[0].codes) - rows[0].bounds) / 2 * self.is_cyclic
        self.nodes = [Node(rows, tolls)]
        del rows
        while self.nodes and not (self.run.ledger.is_closed or self.run.at_limit()):
            self.nodes[-1:] = self._work_on(self.nodes[-1])
            self._publish()

    def _publish(self) -> None:
        self._raise_bound(min([self.dropped, *(node.bound for node in self.nodes)]))
        self.run.record()

    def _raise_bound(self, bound: float | np.ndarray) -> None:
        self.run.ledger.raise_bound(float(self.offset + bound * (1 - ROUND_OFF * np.sign(bound))))

    def _work_on(self, node: Node) -> list[Node]:
        """Sweep a node once. Return the nodes that take its place."""
        steps, bound = self._steps, node.bound
        if node.bound < self.cutoff:
            self._sweep(node)
            self.planner.improve(node.rows)
        if node.bound >= self.cutoff or not all(node.rows):
            self.dropped = min(self.dropped, node.bound if all(node.rows) else inf)
            return []
        if (
            self._steps > steps
            or node.bound - bound > LEAST_RISE * (self.cutoff - bound)
            or self.run.at_limit()
        ):
            return [node]
        return self._settle(node)

    @property
    def _steps(self) -> int:
        return sum(table.steps for table in self.tables)

    # A sweep

    def _ahead(self, node: Node) -> list[np.ndarray]:
        """For each row, the least cost from there to the end of the path. Empty if time ran out."""
        rows = node.rows
        ahead = [backward(rows[-1].codes, -node.tolls, rows[0].codes, self.wake_cost[0])]
        for t in range(len(rows) - 1, 0, -1):
            if self.run.at_limit():
                return []
            ahead.append(
                backward(rows[t - 1].codes, rows[t].bounds + ahead[-1], rows[t].codes, self.wake_cost[t])
            )
        return ahead[::-1]

    def _sweep(self, node: Node) -> None:
        """Go backward, and then forward while refining each period between its neighbours."""
        if not all(node.rows) or not (ahead := self._ahead(node)):
            return
        rows, behind = node.rows, node.tolls
        for t, table in enumerate(self.tables):
            focus = Focus(rows[t], behind + ahead[t])
            ahead[t] = np.zeros(0)
            self._refine(node, table, focus)
            keys = focus.keys()
            kept = self._prune(node, t, keys)
            if t == 0:
                node.tolls, starts = node.tolls[kept], keys[kept]
            if not rows[t] or self.run.at_limit():
                return
            following = (t + 1) % len(rows)
            behind = forward(
                rows[t].codes, behind[kept] + rows[t].bounds, rows[following].codes, self.wake_cost[following]
            )
        if self.is_cyclic:  # let each pattern's best path from it and best path to it cost the same
            ends = behind - node.tolls
            kept = self._prune(node, 0, ends)
            node.tolls = (node.tolls + (ends - starts) / 2)[kept]

    def _refine(self, node: Node, table: Table, focus: Focus) -> None:
        """On the way, report the bound and the best schedule at intervals that grow with the work."""
        least = focus.keys().min()
        node.bound = max(node.bound, least)
        if len(self.tables) > 1:
            focus.margin = MARGIN * abs(least + self.offset - self.run.problem.floor) / len(self.tables)
        for _ in refine(table, focus):
            if self.run.at_limit():
                break
            if (work := sum(table.work for table in self.tables)) >= self.next_report:
                self.next_report = work + max(work // 2, REPORT_PAIRS * len(self.run.problem.draws))
                node.bound = max(node.bound, focus.keys().min())
                self.planner.shortlist(table.period, focus)
                self.planner.improve(node.rows)
                self._publish()
        self.planner.shortlist(table.period, focus)

    def _prune(self, node: Node, period: int, keys: np.ndarray) -> np.ndarray:
        """Each key bounds the node's schedules through one row. Drop those past the cutoff."""
        kept = keys < self.cutoff
        node.bound = max(node.bound, keys.min())
        self.dropped = min(self.dropped, keys.min(initial=inf, where=~kept))
        node.rows[period] = node.rows[period][kept]
        return kept

    # When sweeps gain no more

    def _settle(self, node: Node) -> list[Node]:
        """Follow one shortest path. Solve it, or split the node so that the path is no longer in it."""
        if not (ahead := self._ahead(node)):
            return [node]
        rows, places, behind = node.rows, [], node.tolls
        node.bound = max(node.bound, (behind + rows[0].bounds + ahead[0]).min())  # the tolls have changed
        for t, own in enumerate(rows):
            places.append(int((behind + own.bounds + ahead[t]).argmin()))
            following = (t + 1) % len(rows)
            behind = sums(self.wake_cost[following], rows[following].codes & ~own.codes[places[-1]])
        path = [int(own.codes[place]) for own, place in zip(rows, places, strict=True)]
        if unsolved := [t for t, place in enumerate(places) if rows[t].stages[place] < SOLVED]:
            for t in unsolved:
                self.tables[t].solve(rows[t], places[t])
            return [node]
        ends = behind - node.tolls
        if self.is_cyclic and ends.min() < ends[places[0]]:
            differing = path[0] ^ int(rows[0].codes[ends.argmin()])
            is_alike = (rows[0].codes ^ path[0]) & (differing & -differing) == 0
            return [_part(node, 0, ~is_alike), _part(node, 0, is_alike)]

        # The oracles left a gap on this path. Its bound stands for good, but better plans may lie beside it.
        gaps = [
            table.verdicts[code].cost - rows[t].bounds[places[t]]
            for t, (table, code) in enumerate(zip(self.tables, path, strict=True))
        ]
        if max(gaps) < inf:
            self.planner.offer(path)
        self.dropped, worst = min(self.dropped, node.bound), int(np.argmax(gaps))
        if sum(gaps) <= self.run.ledger.tolerance:
            return []
        return [_part(node, worst, rows[worst].codes != path[worst])]


def _part(node: Node, period: int, kept: np.ndarray) -> Node:
    rows = [own[kept] if t == period else own for t, own in enumerate(node.rows)]
    return replace(node, rows=rows, tolls=node.tolls[kept] if period == 0 else node.tolls)
