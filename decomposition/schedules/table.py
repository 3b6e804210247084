"""One period: the ways to raise the bounds of its patterns, by cuts, the kernel and the oracles."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from hetbeam.decomposition.schedules.draws import Periods
from hetbeam.decomposition.schedules.table_cuts import DrawCuts
from hetbeam.decomposition.schedules.table_pricing import ALL_CUTS, Pricing, Sheet, total_of
from hetbeam.decomposition.schedules.table_rows import (
    FAILED,
    OPEN,
    SOLVED,
    Rows,
    allowed_codes,
    bits,
    code_of,
    sums,
)
from hetbeam.proof.outcome import Outcome
from hetbeam.proof.verification import Plan

SHEET_ENTRIES = 2**23  # patterns × (draws + stations)
SOLVE_PAIRS = 30  # that the kernel prices in about the time of one draw's oracle, at least
OVERSHOOT = 1e-9  # relative: an oracle that stops early must be past the limit whatever the rounding


@dataclass(frozen=True)
class Verdict:
    """What the oracles made of a pattern."""

    bound: float
    cost: float = inf
    plans: tuple[Plan, ...] = ()


class Table:
    """It holds what stays true of a period, whichever of its patterns are in play."""

    def __init__(self, periods: Periods, period: int) -> None:
        self.periods, self.period, self.run = periods, period, periods.run
        problem = self.run.problem
        self.draws, self.cost = problem.draws_of(period), problem.program.cost[problem.active[period]]
        self.cuts = [DrawCuts(draw.problem) for draw in self.draws]
        self.pricing = Pricing(self.cuts, np.random.default_rng([abs(self.run.settings.seed), period]))
        self.is_exact = all(cuts.is_exact for cuts in self.cuts)  # then a priced pattern's bound is its cost
        self.verdicts: dict[int, Verdict] = {}
        self.steps = 0  # sheets and solves so far
        self.solves = 0  # of single draws

    @property
    def work(self) -> int:
        """So far, in pairs of a draw and a pattern."""
        return self.pricing.pairs + SOLVE_PAIRS * self.solves

    @property
    def floor(self) -> float:
        """A bound on what the beams cost under any pattern."""
        return sum(cuts.floor for cuts in self.cuts)

    def first_rows(self) -> Rows:
        """Every pattern that the rules allow. The one with the most awake is solved."""
        rules, needs = self.run.problem.rules_of(self.period), set()
        for draw in self.draws:
            own = draw.problem.rules
            needs |= set(zip(map(tuple, own.antennas), own.least_antennas, strict=True))
        codes = allowed_codes(rules, needs)
        rows = Rows(codes, sums(self.cost, codes), np.full(len(codes), OPEN, np.int8))
        if (place := rows.place(code_of(rules.upper))) is not None:
            outcomes = self.periods.solve(self.period, rules.upper)
            values = np.array([cuts.floor for cuts in self.cuts])
            for number, outcome in enumerate(outcomes):
                self._learn(number, outcome, rules.upper, values)
                if self.cuts[number].is_monotone and values[number] < inf:
                    self.cuts[number].floor = values[number]
            self._conclude(code_of(rules.upper), values, outcomes)
        rows.bounds += self.floor
        if place is not None:
            self.solve(rows, place)
        while len(unknown := np.flatnonzero(np.isneginf(rows.bounds) & (rows.stages == OPEN))):
            for start in range(0, len(unknown), self.largest_sheet):  # some draw has no kernel
                self._raise_by_cuts(rows, unknown[start : start + self.largest_sheet])
            if self.run.at_limit():
                break
            if len(unknown := unknown[np.isneginf(rows.bounds[unknown])]):
                self.solve(rows, unknown[-1])
        return rows

    # By cuts and the kernel

    @property
    def largest_sheet(self) -> int:
        return SHEET_ENTRIES // (len(self.draws) + 2 * len(self.cost))

    def sheet(self, rows: Rows, places: np.ndarray) -> Sheet:
        return Sheet(self.cuts, places, bits(rows.codes[places], len(self.cost)))

    def enter(self, rows: Rows, sheet: Sheet) -> None:
        bounds = sums(self.cost, rows.codes[sheet.places]) + total_of(sheet.values)
        rows.bounds[sheet.places] = np.maximum(rows.bounds[sheet.places], bounds)

    def _raise_by_cuts(self, rows: Rows, places: np.ndarray) -> np.ndarray:
        """Apply every cut. Return the bounds on θ, as draws × places."""
        sheet = self.sheet(rows, places)
        sheet.advance(ALL_CUTS)
        self.enter(rows, sheet)
        return sheet.values

    def price(self, rows: Rows, sheet: Sheet, chosen: np.ndarray, enough: np.ndarray) -> None:
        """Run the kernel on these patterns of a sheet, until their bounds are `enough`."""
        places, values = sheet.places[chosen], sheet.values[:, chosen]
        standing = sums(self.cost, rows.codes[places])
        self.pricing.price(sheet.patterns.awake[chosen], values, _room(enough, standing))
        sheet.values[:, chosen] = values
        rows.bounds[places] = np.maximum(rows.bounds[places], standing + total_of(values))
        self.run.budget.iterations += 1

    # By the oracles

    def solve(self, rows: Rows, place: int, enough: float = inf) -> None:
        """Solve a pattern's draws in turn, until its bound is `enough` or time runs out."""
        code = int(rows.codes[place])
        if code not in self.verdicts:
            bound = self._judge(code, self._raise_by_cuts(rows, np.array([place]))[:, 0], enough)
            rows.bounds[place] = max(rows.bounds[place], bound)
        if verdict := self.verdicts.get(code):
            rows.bounds[place] = max(rows.bounds[place], verdict.bound)
            rows.stages[place] = SOLVED if verdict.cost < inf else FAILED

    def _judge(self, code: int, values: np.ndarray, enough: float) -> float:
        awake, outcomes = bits(code, len(self.cost)), []
        room = _room(enough, self.cost @ awake)
        self.steps += 1
        self.run.budget.iterations += 1
        for number, draw in enumerate(self.draws):
            others = total_of(np.delete(values, number))
            cutoff = room - others + self.cuts[number].cost @ awake if np.isfinite(others) else inf
            outcome = self.periods.oracle(draw).solve(awake.astype(float), float(cutoff))
            self._learn(number, outcome, awake, values)
            outcomes.append(outcome)
            self.solves += 1
            if not outcome.plan and (outcome.bound >= cutoff or self.run.budget.remaining <= 0):
                break
            if number + 1 < len(self.draws) and (total_of(values) >= room or self.run.budget.remaining <= 0):
                break
        else:
            self._conclude(code, values, outcomes)
        return float(self.cost @ awake + total_of(values))

    def _learn(self, number: int, outcome: Outcome, awake: np.ndarray, values: np.ndarray) -> None:
        self.cuts[number].add_outcome(outcome, awake)
        values[number] = max(values[number], outcome.bound - self.cuts[number].cost @ awake)

    def _conclude(self, code: int, values: np.ndarray, outcomes: list[Outcome]) -> None:
        standing, ledger = self.cost @ bits(code, len(self.cost)), self.run.ledger
        bound, plans = float(standing + total_of(values)), [o.plan for o in outcomes if o.plan]
        if len(plans) == len(self.draws):
            cost = sum(plan.objective for plan in plans) if plans else standing
            self.verdicts[code] = Verdict(bound, cost, tuple(plans))
            return
        self.verdicts[code] = Verdict(bound)
        for draw, outcome in zip(self.draws, outcomes, strict=False):
            if bound < inf and not outcome.plan:
                ledger.faults = ledger.faults or [f"{draw.name}: {fault}" for fault in outcome.faults]


def _room(enough: Any, standing: Any) -> Any:
    """What the beams must cost for a pattern's bound to be `enough`."""
    return enough + OVERSHOOT * abs(enough) - standing
