"""Schedules made of the patterns whose cost is known."""

from __future__ import annotations

from math import inf

import numpy as np

from hetbeam.decomposition.schedules.path_steps import best_among
from hetbeam.decomposition.schedules.table import Table
from hetbeam.decomposition.schedules.table_rows import PRICED, SOLVED, Rows, bits, code_of, lowest
from hetbeam.decomposition.schedules.table_search import Focus
from hetbeam.proof.schedule import SchedulePlan, linked
from hetbeam.run.schedule import ScheduleRun

SHORTLIST = 24  # patterns of each period
LEAST_GAIN = 0.01  # of the gap that was asked for: less is not worth verifying


class Planner:
    """It keeps each period's most promising patterns, and offers the best schedule of them."""

    def __init__(self, run: ScheduleRun, tables: list[Table], wake_cost: np.ndarray) -> None:
        self.run, self.tables, self.wake_cost = run, tables, wake_cost
        self.shortlists = [np.zeros(0, np.int32) for _ in tables]

    def shortlist(self, period: int, focus: Focus) -> None:
        stages = focus.rows.stages
        is_known = (stages == SOLVED) | ((stages == PRICED) & self.tables[period].is_exact)
        self.shortlists[period] = focus.rows.codes[lowest(focus.keys(), np.flatnonzero(is_known), SHORTLIST)]

    def improve(self, rows: list[Rows]) -> None:
        """Solve what the best schedule still lacks. If that disappoints, another may be the best."""
        ledger = self.run.ledger
        while all(known := [self._known(t, own) for t, own in enumerate(rows)]):
            codes, costs = [np.array([*k]) for k in known], [np.array([*k.values()]) for k in known]
            cost, path = best_among(codes, costs, self.wake_cost)
            if cost + self.run.problem.program.offset >= ledger.objective - LEAST_GAIN * ledger.tolerance:
                return
            lacking = [t for t, code in enumerate(path) if code not in self.tables[t].verdicts]
            if not lacking:
                self.offer(path)
                return
            for t in lacking:
                if self.run.at_limit():
                    self.shortlists[t] = self.shortlists[t][:0]
                elif (place := rows[t].place(path[t])) is not None:
                    self.tables[t].solve(rows[t], place)

    def _known(self, period: int, rows: Rows) -> dict[int, float]:
        """Costs by code: of the shortlist, of the latest verdicts, and of the best plan's pattern."""
        verdicts, known = self.tables[period].verdicts, {}
        for code in self.shortlists[period].tolist():
            if (place := rows.place(code)) is not None:
                known[code] = float(rows.bounds[place])
        kept = [*verdicts][-SHORTLIST:]
        if plan := self.run.ledger.plan:
            kept.append(code_of(plan.active[period]))
        known |= {code: verdicts[code].cost for code in [*known, *kept] if code in verdicts}
        return {code: cost for code, cost in known.items() if cost < inf}

    def offer(self, path: list[int]) -> None:
        """Verify a schedule of solved patterns."""
        problem, ledger = self.run.problem, self.run.ledger
        plans = [
            plan for table, code in zip(self.tables, path, strict=True) for plan in table.verdicts[code].plans
        ]
        found = linked(problem, problem.point(bits(np.array(path), problem.active.shape[1])), plans)
        if isinstance(found, SchedulePlan):
            ledger.offer(found)
            self.run.record()
        else:
            ledger.faults = ledger.faults or found
