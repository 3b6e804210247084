"""Which patterns of one period get work, and in what order, until the best of them is known."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf

import numpy as np

from hetbeam.decomposition.schedules.table import Table
from hetbeam.decomposition.schedules.table_pricing import Sheet
from hetbeam.decomposition.schedules.table_rows import OPEN, PRICED, SOLVED, Rows, lowest

FIRST_SHEET = 512  # patterns. Each further sheet has four times as many
MOST_RIVALS = 4096  # on a sheet that is renewed after every solve
FIRST_BATCH, LARGEST_BATCH = 8, 128  # patterns that the kernel prices before the others see their cuts
MANY_DRAWS = 4
MOST_LEADERS = 64  # where costs are flat, the margin alone would hold too many patterns
TIE = 0.1  # of the gap, shared among the periods: a pattern that can gain only so much is not solved


@dataclass
class Focus:
    """A pattern's key is its bound plus `outside`. Only keys below the `limit` deserve work."""

    rows: Rows
    outside: np.ndarray  # the least that the other periods and all waking can cost beside each pattern
    margin: float = 0.0  # patterns this near to the best get work too, since `outside` will change
    cutoff: float = inf
    leaders: np.ndarray = field(default_factory=lambda: np.zeros(0))  # the least keys that it has met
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

    def wants(self, stage: int, places: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Whether each of these patterns is below the limit, and has yet to reach the stage."""
        return (self.rows.stages[places] < stage) & (self.keys(places) < self.limit)

    def least(self, places: np.ndarray, count: int) -> np.ndarray:
        """Where in `places` the least keys are."""
        return lowest(self.keys(places), np.arange(len(places)), count)


def refine(table: Table, focus: Focus) -> Iterator[None]:
    """Work until the pattern of least key is solved, or past the cutoff. It yields between steps."""
    ledger, problem, stages = table.run.ledger, table.run.problem, focus.rows.stages
    focus.cutoff = ledger.cutoff - problem.program.offset
    focus.meet(np.flatnonzero((stages == PRICED) | (stages == SOLVED)))
    yield from _screen(table, focus)
    size = FIRST_BATCH
    while True:
        tie = TIE * ledger.tolerance / len(problem.active)
        solved = Focus(focus.rows, focus.outside, -tie, ledger.cutoff - problem.program.offset)
        solved.meet(np.flatnonzero(stages == SOLVED))
        if not len(rivals := np.flatnonzero(solved.wants(SOLVED))):
            return
        yield from _contest(table, solved, rivals[solved.least(rivals, size)])
        size = min(4 * size, MOST_RIVALS)


# By cuts and the kernel


def _screen(table: Table, focus: Focus) -> Iterator[None]:
    """Price each pattern, or lift it past the limit."""
    batch = least_batch = _least_batch(table)
    for places in _turns(table, focus):
        sheet = table.sheet(focus.rows, places[focus.wants(PRICED, places)])
        while _narrow(table, focus, sheet, PRICED):
            count = min(batch, max(least_batch, len(sheet.places) // 8))
            focus.meet(_price(table, focus, sheet, _batch(table, focus, sheet, count)))
            batch = min(2 * batch, LARGEST_BATCH)
            yield
        yield


def _least_batch(table: Table) -> int:
    return max(FIRST_BATCH, 4 * FIRST_BATCH // max(1, len(table.draws)))


def _turns(table: Table, focus: Focus) -> Iterator[np.ndarray]:
    """The places to screen next: least keys first.

    With many draws, a low limit spares much work. So a sample comes before, and the neighbours of
    each new best pattern come between.
    """
    places = np.flatnonzero(focus.wants(PRICED))
    size, explored, descends = FIRST_SHEET, -1, len(table.draws) >= MANY_DRAWS
    if descends and len(places) > size:
        yield table.pricing.rng.choice(places, FIRST_BATCH, replace=False)
    while len(places):
        table.steps += 1
        while descends and len(places) > size and focus.leader != explored:
            explored = focus.leader
            yield focus.rows.near(explored, len(table.cost))
        places = places[focus.wants(PRICED, places)]
        yield places[focus.least(places, size)]
        if len(places) <= size:
            return
        size = min(4 * size, table.largest_sheet)


def _narrow(table: Table, focus: Focus, sheet: Sheet, stage: int) -> bool:
    """Apply every cut, and keep the patterns that are still wanted. Say if there are any."""
    sheet.keep(focus.wants(stage, sheet.places))
    while len(sheet.places) and sheet.advance() and table.run.budget.remaining > 0:
        table.enter(focus.rows, sheet)
        sheet.keep(focus.wants(stage, sheet.places))
    return len(sheet.places) > 0


def _batch(table: Table, focus: Focus, sheet: Sheet, count: int) -> np.ndarray:
    """Half have the least keys, to lower the limit. The rest are random, for varied cuts."""
    size = len(sheet.places)
    if size <= count or not table.pricing.stacks:
        return np.arange(size)
    random = table.pricing.rng.choice(size, count // 2, replace=False)
    return np.union1d(focus.least(sheet.places, count // 2), random)


def _price(table: Table, focus: Focus, sheet: Sheet, chosen: np.ndarray) -> np.ndarray:
    """Return the places that stay below the limit. Work on the others ends when they reach it."""
    places = sheet.places[chosen]
    table.price(focus.rows, sheet, chosen, focus.limit - focus.outside[places])
    priced = places[focus.keys(places) < focus.limit]
    focus.rows.stages[priced] = PRICED
    return priced


# By the oracles


def _contest(table: Table, solved: Focus, rivals: np.ndarray) -> Iterator[None]:
    """Solve the rival of least key, again and again, until a pattern that is not among them may be less."""
    rows, horizon = solved.rows, solved.keys(rivals).max()
    sheet = table.sheet(rows, rivals)
    while _narrow(table, solved, sheet, SOLVED):
        lead = sheet.places[solved.keys(sheet.places).argmin()]
        if solved.keys(lead) > horizon:
            break
        if rows.stages[lead] == OPEN:
            (among,) = np.nonzero(rows.stages[sheet.places] == OPEN)
            _price(table, solved, sheet, among[solved.least(sheet.places[among], _least_batch(table))])
        elif not _solve(table, solved, lead) and not table.is_exact:
            yield
            _descend(table, solved)
        yield
    yield


def _descend(table: Table, solved: Focus) -> None:
    """Where the kernel's bounds are weak, most leads fail. Plans then come from next to the best one."""
    if solved.leader >= 0:
        near = solved.rows.near(solved.leader, len(table.cost))
        sheet = table.sheet(solved.rows, near)
        if _narrow(table, solved, sheet, SOLVED):
            _solve(table, solved, sheet.places[solved.keys(sheet.places).argmin()])


def _solve(table: Table, solved: Focus, place: int) -> bool:
    """Say if the pattern has a plan."""
    table.solve(solved.rows, place, solved.limit - solved.outside[place])
    if has_plan := solved.rows.stages[place] == SOLVED:
        solved.meet(np.array([place]))
    return bool(has_plan)
