"""Benders in one branch-and-bound tree: the master's solver asks for cuts at each integer point."""

from __future__ import annotations

from math import inf

import numpy as np

from hetbeam.decomposition.master_problem import Master
from hetbeam.decomposition.oracles.oracle import Oracle
from hetbeam.network import physics
from hetbeam.proof.outcome import Outcome
from hetbeam.run.run import Run
from hetbeam.solvers.adapters import Row

BROKEN = 1e-6  # in the solver's units: ten times its feasibility tolerance
RECENT_ROWS = 50  # a solver may come back to a point before it has taken this many of the last rows
MOST_REPEATS = 1000  # of such points in a row, before the plain loop takes over


class _Stuck(Exception):
    """The solver makes no progress with the rows that it is given."""


class _AtLimit(Exception):
    """A limit was reached, perhaps inside the solver's callback."""


def search_single_tree(
    run: Run, master: Master, oracle: Oracle, point: np.ndarray | None
) -> np.ndarray | None:
    """Search from this point. Return the master's next one, if the plain loop has anything left to do."""
    tree = _SingleTree(run, master, oracle)
    try:
        # The master's units come from a plan, so find one first.
        while point is not None:
            master.exclude(point, tree.visit(point).bound)
            if run.ledger.plan:
                tree.thin_out(point)
                tree.search()
                return None if run.ledger.is_closed or run.at_limit() else master.next_point()
            point = master.next_point()
    except _AtLimit:
        pass
    return None


class _SingleTree:
    """The solver's bound is valid whatever points it accepts, since every row that it holds is."""

    def __init__(self, run: Run, master: Master, oracle: Oracle) -> None:
        self.run, self.master, self.oracle = run, master, oracle
        self.outcomes: dict[bytes, Outcome] = {}
        self.given: list[Row] = []
        self.repeats = 0  # points in a row that broke a row which the solver has

    def visit(self, point: np.ndarray) -> Outcome:
        """Steps 1 and 2 of Benders. A pattern may come again with other values of the master's variables."""
        run, master, pattern = self.run, self.master, self.master.pattern(point)
        if (outcome := self.outcomes.get(pattern.tobytes())) is not None:
            run.ledger.enter(master.completed(point, outcome))
            return outcome
        if run.at_limit():
            raise _AtLimit
        run.budget.iterations += 1
        outcome = self.outcomes[pattern.tobytes()] = self.oracle.solve(pattern, cutoff=master.room(point))
        run.ledger.enter(master.completed(point, outcome))
        cut = master.add_cuts(point, outcome.certificate)
        if outcome.bound == inf:
            exclusion = master.exclude(point, inf)
            cut = cut or exclusion
        run.record(self.oracle.problem.awake(pattern), cut)
        return outcome

    def thin_out(self, point: np.ndarray) -> None:
        """Put the weakest stations to sleep while that pays: the master's own points are rarely feasible."""
        ledger, problem = self.run.ledger, self.oracle.problem
        untried = set(np.flatnonzero(problem.awake(point) & ~problem.awake(self.master.program.lower)))
        while untried and ledger.plan:
            best, radiated = ledger.objective, physics.radiated_w(problem.network, ledger.plan.beams)
            weakest = min(untried, key=lambda l: radiated[l])
            untried.remove(weakest)
            trial = point.copy()
            trial[weakest] = 0
            self.visit(trial)
            if ledger.objective < best:
                point = trial

    def search(self) -> None:
        run, master, solver = self.run, self.master, self.master.solver
        session = solver.updated_session()
        session.lazy_rows, session.on_node = self._lazy_rows, self._on_node
        try:
            answer = run.ask(session, gap=0.0, abs_gap=0.0)
        except _Stuck:
            solver.start_afresh()
            return
        finally:
            session.lazy_rows = session.on_node = None
        if answer.status in ("optimal", "stopped", "infeasible"):
            run.ledger.claim_bound(master.bound_of(inf if answer.status == "infeasible" else answer.bound))
        if not run.ledger.is_closed:  # the loop takes over, and lazy rows do not outlive a solve
            for row in self.given:
                session.add_row(row)

    def _lazy_rows(self, z: np.ndarray) -> list[Row]:
        def is_broken(row: Row) -> bool:
            return bool(row[0] @ z + row[1] < -BROKEN)

        if broken := [row for row in self.given[-RECENT_ROWS:] if is_broken(row)]:
            self.repeats += 1
            if self.repeats > MOST_REPEATS:
                raise _Stuck
            return broken[-1:]
        self.repeats = 0
        master = self.master
        point = master.solver.point_of(z)
        if master.is_promising(point) and not master.separate(point):
            self.visit(point)
        rows = master.solver.take_pending()
        self.given.extend(rows)
        return rows if any(map(is_broken, rows)) else []

    def _on_node(self, nodes: int, bound: float, objective: float) -> None:
        if bound < inf:
            self.run.ledger.claim_bound(self.master.bound_of(bound))
