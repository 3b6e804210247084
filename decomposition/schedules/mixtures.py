"""The linear program that mixes each period's known columns so as to meet the links.

It only suggests prices and patterns. No bound rests on its accuracy.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import highspy
import numpy as np
from scipy import sparse

from hetbeam.decomposition.schedules.links import Links
from hetbeam.decomposition.schedules.period import Column
from hetbeam.problem.schedule import ScheduleProblem
from hetbeam.run.budget import Budget

FIRST_PENALTY, LAST_PENALTY = 1e3, 1e8  # for breaking a link, in units of the largest cost
BROKEN = 1e-7  # of a link's largest coefficient


@dataclass(frozen=True)
class Mixture:
    value: float
    x: np.ndarray  # on the columns of the links
    y: np.ndarray  # the links' prices
    is_broken: bool  # whether it pays the penalty


class Pool:
    """One period's columns so far."""

    def __init__(self, problem: ScheduleProblem, links: Links, period: int) -> None:
        radiated = np.array([draw.radiated for draw in problem.draws_of(period)], dtype=int)
        radiated = radiated.reshape(-1, problem.active.shape[1])
        self.active, self._place = problem.active[period], links.place[radiated]
        self._is_shared = self._place >= 0
        self._own_price = np.where(self._is_shared, 0.0, problem.program.cost[radiated])
        self.places = np.r_[self.active, self._place[self._is_shared]]  # among the links' columns
        self._seen = links.columns[self.places]
        own = np.concatenate([self.active, *(draw.columns for draw in problem.draws_of(period))])
        self._unseen = own[(links.place[own] < 0) & (problem.program.cost[own] != 0)]
        self._unseen_cost = problem.program.cost[self._unseen]
        self.values = np.zeros((0, len(self.places)))  # a row for each column
        self.costs = np.zeros(0)  # of all that the links do not see

    def on_radiated(self, prices: np.ndarray) -> np.ndarray | None:
        return (
            np.where(self._is_shared, prices[self._place], self._own_price) if self._is_shared.any() else None
        )

    def least(self, prices: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
        """The least priced cost of a known column whose pattern is within these bounds."""
        within = ((self.patterns >= lower[self.active]) & (self.patterns <= upper[self.active])).all(axis=1)
        return float((self.values @ prices[self.places] + self.costs)[within].min(initial=inf))

    def add(self, column: Column) -> bool:
        """Whether it was new."""
        values = np.r_[column.pattern, column.radiated[self._is_shared]]
        return self._add(values, column.other_cost + float((self._own_price * column.radiated).sum()))

    def add_plan(self, x: np.ndarray) -> None:
        """This period's part of a verified schedule."""
        self._add(x[self._seen], float(self._unseen_cost @ x[self._unseen]))

    def nearest(self, x: np.ndarray) -> int:
        """The column whose pattern is nearest to a mixture's."""
        return int(abs(self.patterns - x[self.active]).sum(axis=1).argmin())

    @property
    def patterns(self) -> np.ndarray:
        return self.values[:, : len(self.active)]

    def _add(self, values: np.ndarray, cost: float) -> bool:
        is_same = (self.patterns == values[: len(self.active)]).all(axis=1)
        if (is_same & (self.values <= values).all(axis=1) & (self.costs <= cost)).any():
            return False
        self.values, self.costs = np.vstack([self.values, values]), np.append(self.costs, cost)
        return True


class Mixtures:
    """Rows: the links, `active` and each shared power against the mixture's, and each period's sum of 1.

    Columns: those of the links, then those that break a link, then the weights.
    """

    def __init__(self, links: Links, pools: list[Pool]) -> None:
        """Each pool has a column already, which shows the size of its powers."""
        self.links, self.pools, program = links, pools, links.program
        count, self._rows = len(program.cost), len(program.b)
        self._unit = np.ones(count)
        for pool in pools:
            shared = slice(len(pool.active), None)
            self._unit[pool.places[shared]] = pool.values[:, shared].max(initial=0) or 1.0
        A = sparse.csr_array(program.A @ sparse.diags_array(self._unit))
        self._row_size = np.zeros(self._rows)
        np.maximum.at(self._row_size, A.tocoo().row, abs(A.data))
        self._row_size[self._row_size == 0] = 1
        cost = program.cost * self._unit
        self._scale = float(max(abs(cost).max(), *(abs(pool.costs).max() for pool in pools))) or 1.0

        tied = np.flatnonzero(links.is_period)
        self._row_of = np.full(count, -1)
        self._row_of[tied] = self._rows + np.arange(len(tied))
        self._first_sum = self._rows + len(tied)
        one = sparse.eye_array(self._rows, format="csc")
        slacks = sparse.hstack([one, -one[:, links.is_equation]])
        matrix = sparse.block_array(
            [
                [sparse.diags_array(1 / self._row_size) @ A, slacks],
                [sparse.eye_array(count, format="csr")[tied], None],
                [sparse.csr_array((len(pools), count)), None],
            ],
            format="csr",
        )
        least = np.r_[-program.b / self._row_size, np.zeros(len(tied)), np.ones(len(pools))]
        is_open = np.r_[~links.is_equation, links.is_shared[tied], np.zeros(len(pools), dtype=bool)]
        self._own = np.arange(count, dtype=np.int32)
        self._slacks = np.arange(count, count + slacks.shape[1], dtype=np.int32)
        self.highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.addVars(matrix.shape[1], np.zeros(matrix.shape[1]), np.full(matrix.shape[1], inf))
        highs.changeColsCost(count, self._own, cost / self._scale)
        most = np.where(is_open, inf, least)
        highs.addRows(len(least), least, most, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        self.penalty = 0.0
        self._set_penalty(FIRST_PENALTY)
        self._bounds = np.full((2, count), np.nan)
        self._loaded = [0] * len(pools)

    def raise_penalty(self) -> bool:
        if self.penalty >= LAST_PENALTY:
            return False
        self._set_penalty(min(100 * self.penalty, LAST_PENALTY))
        return True

    def _set_penalty(self, penalty: float) -> None:
        self.penalty = penalty
        self.highs.changeColsCost(len(self._slacks), self._slacks, np.full(len(self._slacks), penalty))

    def solve(self, lower: np.ndarray, upper: np.ndarray, budget: Budget) -> Mixture | None:
        """Within these bounds on the links' columns. None if the solver failed or the time ran out."""
        highs, links = self.highs, self.links
        self._load_columns()
        # A bound that the weights imply would take over a part of the price.
        lower = np.where(links.is_period & (lower == 0) & (upper > 0), -inf, lower)
        upper = np.where(links.is_period & ~links.is_shared & (upper == 1) & (lower < 1), inf, upper)
        bounds = np.array([lower, upper]) / self._unit
        changed = self._own[(bounds != self._bounds).any(axis=0)]
        highs.changeColsBounds(len(changed), changed, *bounds[:, changed])
        self._bounds = bounds
        for _ in range(2):
            highs.setOptionValue("time_limit", highs.getRunTime() + max(budget.remaining, 0))
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                solution = highs.getSolution()
                x = np.array(solution.col_value[: len(self._own) + len(self._slacks)])
                return Mixture(
                    highs.getObjectiveValue() * self._scale + links.program.offset,
                    x[self._own] * self._unit,
                    np.array(solution.row_dual[: self._rows]) * self._scale / self._row_size,
                    bool(x[self._slacks].max(initial=0) > BROKEN),
                )
            highs.clearSolver()  # the last basis may be at fault
        return None

    def _load_columns(self) -> None:
        for period, pool in enumerate(self.pools):
            rows = np.r_[self._row_of[pool.places], self._first_sum + period].astype(np.int32)
            for i in range(self._loaded[period], len(pool.costs)):
                entries = np.r_[-pool.values[i] / self._unit[pool.places], 1.0]
                used = entries != 0
                self.highs.addCol(pool.costs[i] / self._scale, 0, inf, used.sum(), rows[used], entries[used])
            self._loaded[period] = len(pool.costs)
