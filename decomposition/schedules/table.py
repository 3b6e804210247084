"""One period: raise the bounds of its patterns until the best of them is known."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf

import numpy as np

from hetbeam.decomposition.schedules.draws import Periods
from hetbeam.decomposition.schedules.table_cuts import DrawCuts
from hetbeam.decomposition.schedules.table_pricing import ALL_CUTS, Pricing, Sheet, total_of
from hetbeam.decomposition.schedules.table_rows import (
    FAILED,
    OPEN,
    PRICED,
    SOLVED,
    Rows,
    allowed_codes,
    bits,
    code_of,
    lowest,
    sums,
)
from hetbeam.proof.outcome import Outcome
from hetbeam.proof.verification import Plan

FIRST_SHEET = 512  # patterns. Each further sheet has four times as many,
SHEET_ENTRIES = 2**23  # up to this many patterns × (draws + stations)
FIRST_BATCH, LARGEST_BATCH = 8, 128  # patterns that the kernel prices before the others see their cuts
MANY_DRAWS = 4
MOST_LEADERS = 64  # where costs are flat, the margin alone would hold too many patterns
TIE = 0.1  # of the gap, shared among the periods: a pattern that can gain only so much is not solved
SOLVE_PAIRS = 30  # that the kernel prices in about the time of one draw's oracle, at least
OVERSHOOT = 1e-9  # relative: an oracle that stops early must be past the limit whatever the rounding


@dataclass(frozen=True)
class Verdict:
    """What the oracles made of a pattern."""

    bound: float
    cost: float = inf
    plans: tuple[Plan, ...] = ()


@dataclass
class Focus:
    """A pattern's key is its bound plus `outside`. Only keys below the `limit` deserve work."""

    rows: Rows
    outside: np.ndarray  # the least that the other periods and all waking can cost beside each pattern
    margin: float  # patterns this near to the best are priced too, since `outside` will change
    cutoff: float = inf
    leaders: np.ndarray = field(default_factory=lambda: np.zeros(0))  # the least keys of priced patterns
    leader: int = -1  # the code of the first of them

    def meet(self, places: np.ndarray) -> None:
        keys = self.keys(places)
        if keys.min(initial=inf) < self.leaders.min(initial=inf):
            self.leader = int(self.rows.codes[places[keys.argmin()]])
        self.leaders = np.sort(np.concatenate([self.leaders, keys]))[:MOST_LEADERS]

    @property
    def limit(self) -> float:
        last = self.leaders[-1] if len(self.leaders) == MOST_LEADERS else inf
        return min(self.leaders.min(initial=inf) + self.margin, last, self.cutoff)

    def keys(self, places: np.ndarray | slice = slice(None)) -> np.ndarray:
        return self.rows.bounds[places] + self.outside[places]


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
            for start in range(0, len(unknown), self._largest_sheet):  # some draw has no kernel
                self.raise_by_cuts(rows, unknown[start : start + self._largest_sheet])
            if self.run.at_limit():
                break
            if len(unknown := unknown[np.isneginf(rows.bounds[unknown])]):
                self.solve(rows, unknown[-1])
        return rows

    def refine(self, focus: Focus) -> Iterator[None]:
        """Work until the pattern of least key is solved, or past the cutoff. It yields between steps."""
        rows, count, ledger = focus.rows, FIRST_BATCH, self.run.ledger
        while True:
            keys = focus.keys()
            focus.cutoff, focus.leaders = ledger.cutoff - self.run.problem.program.offset, keys[:0]
            focus.meet(np.flatnonzero((rows.stages == PRICED) | (rows.stages == SOLVED)))
            yield from self._screen(focus, np.flatnonzero((rows.stages == OPEN) & (keys < focus.limit)))

            keys, tie = focus.keys(), TIE * ledger.tolerance / len(self.run.problem.active)
            best = min(keys.min(initial=inf, where=rows.stages == SOLVED) - tie, focus.cutoff)
            rivals = lowest(keys, np.flatnonzero((rows.stages < SOLVED) & (keys < best)), count)
            if not len(rivals):
                return
            lead = rivals[keys[rivals].argmin()]
            if not self.is_exact:  # an oracle is slow, and its latest cuts may spare it this pattern
                self.raise_by_cuts(rows, rivals)
            if focus.keys(lead) > keys[lead]:
                count = min(2 * count, self._largest_sheet)
                continue
            self.solve(rows, lead, best - focus.outside[lead])
            count = max(FIRST_BATCH, count // 2)
            yield

    # By cuts and the kernel

    @property
    def _largest_sheet(self) -> int:
        return SHEET_ENTRIES // (len(self.draws) + 2 * len(self.cost))

    @property
    def _least_batch(self) -> int:
        return max(FIRST_BATCH, 4 * FIRST_BATCH // max(1, len(self.draws)))

    def _sheet(self, rows: Rows, places: np.ndarray) -> Sheet:
        return Sheet(self.cuts, places, bits(rows.codes[places], len(self.cost)))

    def _enter(self, rows: Rows, sheet: Sheet) -> None:
        bounds = sums(self.cost, rows.codes[sheet.places]) + total_of(sheet.values)
        rows.bounds[sheet.places] = np.maximum(rows.bounds[sheet.places], bounds)

    def raise_by_cuts(self, rows: Rows, places: np.ndarray) -> np.ndarray:
        """Apply every cut. Return the bounds on θ, as draws × places."""
        sheet = self._sheet(rows, places)
        sheet.advance(ALL_CUTS)
        self._enter(rows, sheet)
        return sheet.values

    def _screen(self, focus: Focus, places: np.ndarray) -> Iterator[None]:
        """Price these patterns, or lift them past the limit."""
        rows, batch = focus.rows, self._least_batch
        for chosen in self._turns(focus, places):
            sheet = self._sheet(rows, chosen[self._wanted(focus, chosen)])
            self.steps += 1
            while len(sheet.places):
                if not sheet.advance():
                    self._price(focus, sheet, min(batch, max(self._least_batch, len(sheet.places) // 8)))
                    batch = min(2 * batch, LARGEST_BATCH)
                self._enter(rows, sheet)
                sheet.keep(self._wanted(focus, sheet.places))
                yield

    def _turns(self, focus: Focus, places: np.ndarray) -> Iterator[np.ndarray]:
        """The places to screen next: least keys first.

        With many draws, a low limit spares much work. So a sample comes before, and the neighbours of
        each new best pattern come between.
        """
        size, explored, descends = FIRST_SHEET, -1, len(self.draws) >= MANY_DRAWS
        if descends and len(places) > size:
            yield self.pricing.rng.choice(places, FIRST_BATCH, replace=False)
        while len(places):
            while descends and len(places) > size and focus.leader != explored:
                explored = focus.leader
                yield focus.rows.near(explored, len(self.cost))
            places = places[self._wanted(focus, places)]
            yield places[lowest(focus.keys(places), np.arange(len(places)), size)]
            if len(places) <= size:
                return
            size = min(4 * size, self._largest_sheet)

    @staticmethod
    def _wanted(focus: Focus, places: np.ndarray) -> np.ndarray:
        keys = focus.keys(places)
        return (focus.rows.stages[places] == OPEN) & (keys < focus.limit)

    def _price(self, focus: Focus, sheet: Sheet, count: int) -> None:
        """Half of a batch have the least keys, to lower the limit. The rest are random, for varied cuts."""
        rows, chosen = focus.rows, np.arange(len(sheet.places))
        if self.pricing.stacks and len(chosen) > count:
            best = lowest(focus.keys(sheet.places), chosen, count // 2)
            chosen = np.union1d(best, self.pricing.rng.choice(len(chosen), count // 2, replace=False))
        places, values = sheet.places[chosen], sheet.values[:, chosen]
        standing = sums(self.cost, rows.codes[places])
        room = focus.limit - focus.outside[places] - standing
        self.pricing.price(sheet.patterns.awake[chosen], values, room + OVERSHOOT * abs(room))
        sheet.values[:, chosen] = values
        rows.bounds[places] = np.maximum(rows.bounds[places], standing + total_of(values))
        priced = places[focus.keys(places) < focus.limit]
        rows.stages[priced] = PRICED
        focus.meet(priced)
        self.run.budget.iterations += 1

    # By the oracles

    def solve(self, rows: Rows, place: int, enough: float = inf) -> None:
        """Solve a pattern's draws in turn, until its bound is `enough` or time runs out."""
        code = int(rows.codes[place])
        if code not in self.verdicts:
            bound = self._judge(code, self.raise_by_cuts(rows, np.array([place]))[:, 0], enough)
            rows.bounds[place] = max(rows.bounds[place], bound)
        if verdict := self.verdicts.get(code):
            rows.bounds[place] = max(rows.bounds[place], verdict.bound)
            rows.stages[place] = SOLVED if verdict.cost < inf else FAILED

    def _judge(self, code: int, values: np.ndarray, enough: float) -> float:
        awake, outcomes = bits(code, len(self.cost)), []
        room = enough + OVERSHOOT * abs(enough) - self.cost @ awake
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
