"""Cuts that make a period's part of the master's relaxation as tight as its draws' cuts allow.

A Benders cut is weak at fractional patterns. A solver's search makes up for that in one period, but with many
its tree is the product of theirs. With few stations, the cuts give a table of bounds over all patterns, and
the facets of that table's convex hull are cuts too.
"""

from __future__ import annotations

from math import inf

import numpy as np
from scipy import sparse

from hetbeam.decomposition.schedules.benders_cuts import DrawCuts
from hetbeam.decomposition.schedules.benders_master import ScheduleMaster, Terms
from hetbeam.proof.certificates import SUM_ERROR, Cuts

MOST_STATIONS = 12
MOST_RISE = 4  # in units for each draw: a table is cut off this far above all awake, to keep its facets flat
LEAST_WEIGHT = 1e-6  # of a pattern in a mixture: less is the solver's round-off


class Hull:
    """For a period whose draws have no integers but `active`."""

    def __init__(self, master: ScheduleMaster, draws: list[DrawCuts]) -> None:
        import highspy

        self.master, self.draws, self.places = master, draws, draws[0].places
        self.cost = Terms(*map(np.concatenate, zip(*(draw.cost for draw in draws), strict=True)))
        stations, rules = len(self.places), draws[0].draw.problem.rules
        patterns = np.arange(2**stations)[:, None] >> np.arange(stations) & 1
        self.patterns = patterns[rules.allow(patterns > 0)].astype(float)
        self._bounds = np.array([np.full(len(self.patterns), draw.floor) for draw in draws])
        self._is_solved = np.zeros(len(self.patterns), dtype=bool)
        self._read = [0] * len(draws)  # how many outcomes of each draw are in the table
        for bounds, draw in zip(self._bounds, draws, strict=True):
            bounds[self._highest(draw.implied, 0.0) > 0] = inf

        # The least mixture of patterns whose mean is a given point. It may miss the point, at a price.
        miss = np.eye(stations + 1)[:, :stations]
        A = sparse.csc_array(np.hstack([np.vstack([self.patterns.T, 1 + 0 * self._is_solved]), miss, -miss]))
        self._lp = lp = highspy.Highs()
        lp.setOptionValue("output_flag", False)
        lp.setOptionValue("presolve", "off")
        lp.addRows(stations + 1, np.ones(stations + 1), np.ones(stations + 1), 0, [], [], [])
        zeros = np.zeros(A.shape[1])
        lp.addCols(len(zeros), zeros, zeros, zeros + inf, A.nnz, A.indptr[:-1], A.indices, A.data)

    def tighten(self, point: np.ndarray) -> bool:
        """Solve one more pattern near the point, and add a facet that it breaks. Return whether it did."""
        master, awake = self.master, point[self.places]
        weights, facet = self._mixture(awake)
        weights[self._is_solved] = 0
        if is_new := weights.max(initial=0) > LEAST_WEIGHT:
            self._is_solved[weights.argmax()] = True
            for draw in self.draws:
                if (
                    master.run.budget.remaining <= 0
                    or draw.solve(self.patterns[weights.argmax()]).bound == inf
                ):
                    break
            facet = self._mixture(awake)[1]
        lift = master.least_lift * sum(draw.unit for draw in self.draws) / master.unit
        is_broken = facet is not None and facet.at(awake)[0] > self.cost.at(point) + lift
        return bool(facet is not None and is_broken and master.add(self.cost, facet, self.places)) or is_new

    def _mixture(self, awake: np.ndarray) -> tuple[np.ndarray, Cuts | None]:
        """Each pattern's weight, and the facet under the point. It is valid however inexact the duals are."""
        table, lp, count = self._table(), self._lp, len(self.patterns)
        if not (is_open := table < inf).any():
            return np.zeros(count), None
        unit = sum(draw.unit for draw in self.draws)
        floor, fullest = table.min(), table[is_open][-1]
        most = fullest + MOST_RISE * unit
        table = np.minimum(table, most)
        cost = np.r_[table - floor, np.full(2 * len(awake), most - floor)] / unit
        columns = np.arange(len(cost), dtype=np.int32)
        lp.changeColsCost(len(cost), columns, cost)
        lp.changeColsBounds(count, columns[:count], np.zeros(count), np.where(is_open, inf, 0.0))
        for station, share in enumerate(awake):
            lp.changeRowBounds(station, share, share)
        lp.run()
        solution = lp.getSolution()
        if not solution.dual_valid:
            return np.zeros(count), None
        slope = unit * np.array(solution.row_dual[:-1])
        constant = (table - self.patterns @ slope)[is_open].min() - SUM_ERROR * abs(slope).sum()
        return np.array(solution.col_value[:count]), Cuts(np.array([constant]), slope[None])

    def _table(self) -> np.ndarray:
        """A bound on the period's cost at each pattern, from every outcome so far."""
        for number, (bounds, draw) in enumerate(zip(self._bounds, self.draws, strict=True)):
            for key, outcome in list(draw.outcomes.items())[self._read[number] :]:
                here = (self.patterns == np.frombuffer(key)).all(axis=1)
                np.maximum(bounds, self._highest(outcome.certificate.optimality, draw.floor), out=bounds)
                bounds[here] = np.maximum(bounds[here], outcome.bound)
                bounds[self._highest(outcome.certificate.feasibility, 0.0) > 0] = inf
            self._read[number] = len(draw.outcomes)
        return self._bounds.sum(axis=0)

    def _highest(self, cuts: Cuts, floor: float) -> np.ndarray:
        """At each pattern, rounded down. Every step from a cut's peak lowers it."""
        cuts = cuts.clipped(floor)
        falls = abs(cuts.coefficients) * (1 + len(self.places) * SUM_ERROR)
        fall = (falls * cuts.centres) @ (1 - self.patterns.T) + (falls * (1 - cuts.centres)) @ self.patterns.T
        return (cuts.values[:, None] - fall).max(axis=0, initial=floor)


def hulls_of(master: ScheduleMaster, periods: list[list[DrawCuts]]) -> list[Hull]:
    """None for a single period, which needs none."""
    stations = master.run.problem.active.shape[1]
    if stations > MOST_STATIONS or len(periods) == 1:
        return []
    return [
        Hull(master, draws)
        for draws in periods
        if all(len(draw.places) == stations and draw.floor > -inf for draw in draws)
    ]
