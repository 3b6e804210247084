"""Ask whether an infeasible problem has a plan once something about it is changed."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from hetbeam.conic.program import key_of
from hetbeam.decomposition.oracles.kernel import NO_CAP
from hetbeam.decomposition.oracles.robust_solver import RobustSolver
from hetbeam.errors import HetbeamError
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.kernel.problem import KernelProblem
from hetbeam.methods.routing import Route
from hetbeam.models.cloning import clone
from hetbeam.problem.problem import Problem
from hetbeam.run.run import Run

BUDGET_S = 20.0
LEAST_TARGET_DB = -100.0  # that a network may have
ANY_PLAN = 1e9  # a gap at which the first plan ends a solve
LOOSE_CAPS = 1e4  # times the caps: as good as none, and still a size that conic solvers take


class Trials:
    """Each verdict is True with a plan, False with a proof, or None if it stayed open."""

    def __init__(self, run: Run, route: Route) -> None:
        self.run, self.problem, self.split_edit = run, run.problem, route.split_edit
        self.budget = run.budget.child(BUDGET_S)
        self.edits = _edits_of(run.problem)

    @property
    def is_late(self) -> bool:
        return self.budget.remaining <= 0

    def has_plan(
        self,
        drop_db: float = 0,
        users: Sequence[int] | None = None,
        capped: bool = True,
        edits: Collection[str] | None = None,
    ) -> bool | None:
        """With all targets lowered, for these users alone, without caps, or under these edits alone."""
        if self.is_late:
            return None
        radio, kernel = self.problem.radio, self.problem.shortcuts.relaxation
        kept = radio.served if users is None else np.isin(np.arange(len(radio.served)), users)
        lifted = [name for name in self.edits if edits is not None and name not in edits]
        if kernel is not None:
            may_wake = np.ones(len(radio.capped), dtype=bool) if lifted else self.problem.rules.upper
            verdict = self._on_kernel(drop_db, kept, capped, may_wake)
            is_plain = len(lifted) == len(self.edits) and not self.split_edit
            if verdict is False or (is_plain and not self.problem.network.error_radius.any()):
                return verdict
            if is_plain and kept.any():
                return self._on_robust_solver(drop_db, kept, capped, may_wake)
        if self.run.settings.has_given_parts:
            return None  # a part that was given cannot follow a change of the targets
        return self._on_a_copy(drop_db, kept, capped, lifted)

    def _on_kernel(self, drop_db: float, kept: np.ndarray, capped: bool, awake: np.ndarray) -> bool | None:
        if not kept[self.problem.radio.served].any():
            return True
        kernel = self._kernel(drop_db, kept)
        kernel = kernel if capped else replace(kernel, cap=np.full(len(awake), NO_CAP))
        return {"solved": True, "infeasible": False}.get(solve_pattern(kernel, awake).status)

    def _on_robust_solver(
        self, drop_db: float, kept: np.ndarray, capped: bool, awake: np.ndarray
    ) -> bool | None:
        network, kernel = self.problem.network, self._kernel(drop_db, kept)
        network = network.replace(sinr_db=(network.sinr_db - drop_db).clip(LEAST_TARGET_DB))
        solver = RobustSolver(self.run.side_run(self.problem, self.budget.child()), network, kept)
        return solver.is_feasible(kernel if capped else replace(kernel, cap=LOOSE_CAPS * kernel.cap), awake)

    def _kernel(self, drop_db: float, kept: np.ndarray) -> KernelProblem:
        kernel, kept = self.problem.shortcuts.relaxation, kept[self.problem.radio.served]
        assert kernel is not None
        return replace(
            kernel,
            channel=np.ascontiguousarray(kernel.channel[:, kept]),
            target=kernel.target[kept] * 10 ** (-drop_db / 10),
            user_cell=kernel.user_cell[kept],
        )

    def _on_a_copy(self, drop_db: float, kept: np.ndarray, capped: bool, lifted: list[str]) -> bool | None:
        network, served = self.problem.network, self.problem.radio.served
        model = clone(self.problem.model)
        try:
            for k, user in enumerate(network.user_names):
                model.sinr_target[user] *= 10 ** (-drop_db / 10)
                if served[k] and not kept[k]:
                    model.sinr[user].deactivate()
            for station in () if capped else network.station_names:
                model.max_power[station] *= LOOSE_CAPS
            for component, index in (key_of(source) for name in lifted for source in self.edits[name]):
                _lift(model.find_component(component)[index])
            run = self.run.side_run(Problem(model), self.budget.child(), gap=ANY_PLAN)
            Route().follow(run)
        except (HetbeamError, AttributeError, TypeError):  # an edit took away what this trial must change
            return None
        if run.ledger.plan:
            return True
        return False if run.ledger.is_infeasible else None


def _edits_of(problem: Problem) -> dict[str, list[Any]]:
    """The added rows and the fixed variables, by component."""
    program, radio, form = problem.program, problem.radio, problem.radio.form
    sources = [cone.source for cone in problem.added] + [row.source for row in program.nonconic]
    fixed = np.flatnonzero(program.integer & (program.lower == program.upper))
    blocked = (radio.own_cell & ~radio.usable)[form.antenna, form.user]
    sources += [program.variables[j] for j in (*fixed, *form.columns[blocked])]
    edits: dict[str, list[Any]] = {}
    for source in sources:
        if source.ctype is not pyo.Objective:
            edits.setdefault(key_of(source)[0], []).append(source)
    return edits


def _lift(edit: Any) -> None:
    if edit.ctype is pyo.Var:
        edit.unfix()
        edit.bounds = (None, None)
    else:
        edit.deactivate()
