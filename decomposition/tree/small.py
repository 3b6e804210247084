"""The search of a small network, which needs no compiler: list every pattern, and keep a bound for each.

Each turn works on the patterns of least bound, and every cut that it finds raises the bounds of all.
"""

from __future__ import annotations

import numpy as np

from hetbeam.decomposition.tree.frontier import Frontier
from hetbeam.kernel.batch import Batch, least_noncoherent_power, least_power
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.kernel.problem import KernelProblem

MOST_FREE = 12  # stations. Beyond these, the compiled search is much the quicker once it is loaded.
MOST_FREE_ONE_BY_ONE = 10  # where a judge or the non-coherent kernel may have to see each pattern
MOST_PATTERNS = 2**MOST_FREE
MOST_USERS = 16
BATCH = 36  # patterns in one step
MOST_STEPS = 8  # after which a pattern goes to the exact kernel, however far it has come
SETTLED = 0.02  # a step that changes less ends the steps too
LOUDER = 16  # than without interference: the uplink powers that a pattern starts from
TURN_S = 5e-4  # nominal, as a worker counts


def is_small(problem: KernelProblem, free: int, has_judge: bool) -> bool:
    return fits(free, len(problem.target), one_by_one=has_judge or not problem.coherent)


def fits(free: int, users: int, one_by_one: bool) -> bool:
    return free <= (MOST_FREE_ONE_BY_ONE if one_by_one else MOST_FREE) and users <= MOST_USERS


class PatternList:
    """It stands in for a `Worker`, and holds the root throughout. A node is a pattern that it works on."""

    evaluation_s, guide = 0.0, None

    def __init__(self, frontier: Frontier, lower: np.ndarray, upper: np.ndarray) -> None:
        self.frontier, self.work_s = frontier, 0.0
        self.patterns = _allowed_patterns(frontier, lower, upper)
        count, problem, units = len(self.patterns), frontier.problem, frontier.units
        self.wake_cost = self.patterns @ problem.wake_cost
        self.most_power = np.minimum(self.patterns @ units.most_draw, units.most_power)
        self.bound = self.wake_cost.copy()  # on the standard cost; inf once the frontier answers for it
        self.is_seen = np.zeros(count, bool)
        self.steps_left = np.full(count, MOST_STEPS if problem.coherent else 0)
        self.q = np.full((count, len(problem.target)), np.nan)
        if problem.coherent:
            self.batch = Batch(units.problem)
            self.weight = self.patterns[:, units.station] * (units.problem.cap > 0) / units.problem.price

    def wants_help(self, head_start_s: float) -> bool:
        return False

    def try_first(self, wanted: list[np.ndarray]) -> None:
        """Solve these patterns now. Their steps serve their rivals too, and shorten their solves."""
        is_wanted = (self.patterns[:, None] == wanted).all(axis=2).any(axis=1)
        while self.steps_left[is_wanted].any():
            is_chosen = is_wanted.copy()
            is_chosen[self._rivals()] = True
            self._work(np.flatnonzero(is_chosen & (self.steps_left > 0)))
        for index in np.flatnonzero(is_wanted):
            self._work(np.array([index]))

    def open_root(self, least_amplifiers: float) -> None:
        self._raise_bounds(np.arange(len(self.bound)), np.full(len(self.bound), least_amplifiers))
        self.frontier.hold(self.bound.min(initial=np.inf), np.inf, 0)

    def turn(self, max_nodes: int) -> bool:
        """Work for a moment. False if there was nothing to do."""
        if not self._is_live.any():
            return False
        self._work(self._rivals()[:max_nodes])
        return True

    @property
    def _is_live(self) -> np.ndarray:
        return self.bound < self.frontier.node_cutoff

    def _rivals(self) -> np.ndarray:
        """The pattern of least bound and, while that takes steps, those that may well cost less."""
        order = np.argsort(self.bound, kind="stable")
        first = order[0]
        if not self.steps_left[first]:
            return order[:1]
        likely_cost = max(self.q[first].sum() + self.wake_cost[first], self.bound[first])  # NaN at first
        is_rival = self._is_live & (self.steps_left > 0) & ~(self.bound > likely_cost)
        return order[is_rival[order]][:BATCH]

    def _work(self, chosen: np.ndarray) -> None:
        """Take a step for the chosen patterns, or solve the one that has taken all its steps."""
        (live,), closed = np.nonzero(self._is_live), np.inf
        with np.errstate(all="ignore"):  # whatever overflows gives no cut
            if self.steps_left[chosen].any():
                self._step(chosen, live)
            else:
                closed = self._close(chosen[0], live)
        self.frontier.hold(self.bound.min(), closed, int(np.count_nonzero(~self.is_seen[chosen])))
        self.is_seen[chosen] = True
        self.work_s += TURN_S

    def _step(self, chosen: np.ndarray, live: np.ndarray) -> None:
        q, weight, units = self.q[chosen], self.weight[chosen], self.frontier.units
        try:
            step = self.batch.step(np.where(q > 0, q, LOUDER * self.batch.first_powers(weight)), weight)
        except np.linalg.LinAlgError:
            self.steps_left[chosen] = 0
            return
        self.q[chosen], self.weight[chosen] = step.q, step.weight
        self.steps_left[chosen] = np.where(step.change > SETTLED, self.steps_left[chosen] - 1, 0)
        awake = self.patterns[live][:, units.station]
        self._raise_bounds(live, least_power(units.problem, step.c, step.g, awake))

    def _close(self, index: int, live: np.ndarray) -> float:
        """Solve a pattern, or leave it to the judge. Returns the true bound that is still to answer for."""
        frontier, problem, awake = self.frontier, self.frontier.problem, self.patterns[live]
        active, start = self.patterns[index] > 0, self._uplink(index)
        solution = (
            solve_pattern(problem, active, start) if frontier.has_judge else frontier.offer(active, start)
        )
        if active.all() and not problem.all_awake:
            problem.all_awake.append(solution)
        if solution.power_cut is not None:
            self._raise_bounds(live, least_noncoherent_power(problem, solution.power_cut, awake))
        else:
            self._raise_bounds(live, least_power(problem, np.array([solution.c]), solution.g[None], awake))
        # The kernel's bound holds for every pattern that wakes only some of these stations.
        self._raise_bounds(live, np.where((awake <= active).all(axis=1), solution.bound, 0.0))
        bound, self.bound[index] = max(self.bound[index], self.wake_cost[index] + solution.bound), np.inf
        if frontier.has_judge and frontier.add_leaf(active, bound, solution.uplink):
            return np.inf
        return frontier.true_bound(bound)

    def _uplink(self, index: int) -> np.ndarray | None:
        q = self.q[index]
        return q if ((q > 0) & (q < np.inf)).all() else None

    def _raise_bounds(self, live: np.ndarray, power: np.ndarray) -> None:
        power = np.where(power > (1 + 1e-9) * self.most_power[live], np.inf, power)
        self.bound[live] = np.fmax(self.bound[live], self.wake_cost[live] + power)


def _allowed_patterns(frontier: Frontier, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    (free,), rows = np.nonzero(upper & ~lower), frontier.rows
    patterns = np.tile(1.0 * lower, (2 ** len(free), 1))
    patterns[:, free] = np.arange(len(patterns))[:, None] >> np.arange(len(free)) & 1
    activity = patterns @ rows.matrix.T
    return patterns[((rows.least <= activity) & (activity <= rows.most)).all(axis=1) & (lower <= upper).all()]
