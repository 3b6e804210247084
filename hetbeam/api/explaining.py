"""Say why a problem is infeasible, in the user's terms, and how far the targets must fall."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import ceil
from typing import Any, TypeVar

import numpy as np
import pyomo.environ as pyo

from hetbeam.conic.program import key_of, name_of
from hetbeam.decomposition.oracles.kernel import NO_CAP
from hetbeam.errors import Refusal
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.methods.routing import Route
from hetbeam.network.result import Stop
from hetbeam.problem.problem import Problem
from hetbeam.run.run import Run

BUDGET_S = 20.0
DEEPEST_DROP_DB = 64.0
ANY_PLAN = 1e9  # a gap at which the first plan ends a solve
Item = TypeVar("Item")


def explain(run: Run, route: Route) -> tuple[list[str], float | None]:
    """Sentences, and a fall in all targets (dB) that was shown to be enough."""
    problem = run.problem
    lines, drop = _hopeless(problem), None
    if lines:
        return lines, None
    trial = _Trial(run, route)
    try:
        lines += _antenna_counts(problem)
        lines += _edits(problem, trial) or ([] if lines else _users_or_caps(problem, trial))
        drop = _target_drop(trial)
    except KeyboardInterrupt:
        run.stop(Stop.INTERRUPTED)
    if drop is not None:
        lines.append(f"All users can be served if every target falls by {drop:.2f} dB.")
    elif trial.is_late:
        lines.append("There was no time left to find how far the targets must fall.")
    elif not run.settings.has_given_parts:
        lines.append(f"No plan was found with every target {DEEPEST_DROP_DB:g} dB lower either.")
    return lines, drop


class _Trial:
    """Answers whether a changed problem has a plan: True, False with proof, or None."""

    def __init__(self, run: Run, route: Route) -> None:
        self.run, self.problem, self.route = run, run.problem, route
        self.budget = run.budget.child(BUDGET_S)

    @property
    def is_late(self) -> bool:
        return self.budget.remaining <= 0

    def __call__(
        self,
        drop_db: float = 0,
        users: Sequence[int] | None = None,
        capped: bool = True,
        without: Sequence[Any] = (),
    ) -> bool | None:
        if self.is_late:
            return None
        problem = self.problem
        kept = problem.radio.served if users is None else np.isin(np.arange(len(problem.radio.served)), users)
        if problem.shortcuts.relaxation and not without:
            verdict = self.on_kernel(drop_db, kept, capped, problem.rules.upper)
            if verdict is False or not (
                problem.shortcuts.standard_obstacle or problem.added or self.route.split_edit
            ):
                return verdict
        if self.run.settings.has_given_parts:
            return None  # a part that was given cannot follow a change of the targets
        model = problem.model.clone()
        for k, user in enumerate(problem.network.user_names):
            model.sinr_target[user] *= 10 ** (-drop_db / 10)
            if problem.radio.served[k] and not kept[k]:
                model.sinr[user].deactivate()
        for station in model.stations if not capped else ():
            model.max_power[station] *= 1e4
        for name, index in without:
            _lift(model.find_component(name)[index])
        run = self.run.side_run(Problem(model), self.budget.child(), gap=ANY_PLAN)
        try:
            Route().follow(run)
        except Refusal:
            return None
        return True if run.ledger.plan else False if run.ledger.is_infeasible else None

    def on_kernel(self, drop_db: float, kept: np.ndarray, capped: bool, awake: np.ndarray) -> bool | None:
        kernel, kept = self.problem.shortcuts.relaxation, kept[self.problem.radio.served]
        assert kernel is not None
        if not kept.any():
            return True
        changed = replace(
            kernel,
            channel=np.ascontiguousarray(kernel.channel[:, kept]),
            target=kernel.target[kept] * 10 ** (-drop_db / 10),
            user_cell=kernel.user_cell[kept],
            cap=kernel.cap if capped else np.full(len(awake), NO_CAP),
        )
        return {"solved": True, "infeasible": False}.get(solve_pattern(changed, awake).status)


def _lift(edit: Any) -> None:
    if edit.ctype is pyo.Var:
        edit.unfix()
        edit.bounds = (None, None)
    else:
        edit.deactivate()


def _hopeless(problem: Problem) -> list[str]:
    """Faults that no lower target mends."""
    network = problem.network
    lines = [
        f"'{name_of(problem.program.variables[j])}' has no allowed value: check its bounds and fixed value."
        for j in np.flatnonzero(problem.lower > problem.upper)
    ]
    reach = np.linalg.norm(network.channel * problem.radio.usable, axis=0)
    for k in np.flatnonzero(problem.radio.served & (reach <= network.error_radius)):
        user = network.user_names[k]
        if network.user_cells and not network.may_serve[:, k].any():
            lines.append(f"User {user} is in cell {network.user_cells[k]}, which has no station.")
        elif not reach[k]:
            lines.append(f"User {user} has no channel to any station that may serve them.")
        else:
            lines.append(
                f"User {user}'s error radius ({network.error_radius[k]:.3g}) swallows their channel "
                f"({reach[k]:.3g}): the true channel could be zero."
            )
    return lines


def _antenna_counts(problem: Problem) -> list[str]:
    network, lines = problem.network, []
    cells = np.array(network.user_cells or [""] * len(problem.radio.served))
    for cell in np.unique(cells[problem.radio.served]):
        users = problem.radio.served & (cells == cell)
        load = (network.sinr_target / (1 + network.sinr_target))[users].sum()
        antennas = int(problem.radio.usable[:, users].any(axis=1).sum())
        if antennas <= load:
            where = f" in cell {cell}" if cell else ""
            lines.append(
                f"There are too few antennas{where}: {users.sum()} users at these targets need at least "
                f"{int(load) + 1}, and there are {antennas}."
            )
    return lines


def _edits(problem: Problem, trial: _Trial) -> list[str]:
    """Name the added rules that cannot all hold, if the problem is feasible without them."""
    program, active = problem.program, problem.radio.form.active
    sources = [cone.source for cone in problem.added] + [row.source for row in program.nonconic]
    sources += [
        program.variables[j] for j in np.flatnonzero(program.integer & (program.lower == program.upper))
    ]
    blocked = (problem.radio.own_cell & ~problem.radio.usable)[
        problem.radio.form.antenna, problem.radio.form.user
    ]
    sources += [program.variables[j] for j in problem.radio.form.columns[blocked]]
    groups: dict[str, list[Any]] = {}
    for source in sources:
        if source.ctype is not pyo.Objective:
            groups.setdefault(key_of(source)[0], []).append(source)

    def fails_with(names: Sequence[str]) -> bool | None:
        lifted = [key_of(source) for name in groups if name not in names for source in groups[name]]
        return _negated(trial(without=lifted))

    everyone = np.ones(len(active), dtype=bool)
    if problem.shortcuts.relaxation and trial.on_kernel(0, problem.radio.served, True, everyone) is False:
        return []
    if not groups or fails_with([]):
        edit = trial.route.split_edit
        return (
            [f"The network can be served, but {edit}."]
            if edit and not problem.radio.form.is_semidefinite
            else []
        )
    guilty = [groups[name] for name in _minimal(list(groups), fails_with)]
    names = [f"'{g[0].name if len({id(s) for s in g}) == 1 else key_of(g[0])[0]}'" for g in guilty]
    return [
        f"The added {'rule' if len(names) == 1 else 'rules'} {_listed(names)} cannot be met at these targets."
    ]


def _users_or_caps(problem: Problem, trial: _Trial) -> list[str]:
    network = problem.network
    capped = trial(capped=False) is not False
    users = _minimal(
        np.flatnonzero(problem.radio.served).tolist(), lambda some: _negated(trial(users=some, capped=capped))
    )
    names = [network.user_names[k] for k in users]
    who = f"User {names[0]}" if len(names) == 1 else f"Users {_listed(names)}"
    if not capped:
        if len(names) == 1:
            return [f"{who} cannot be served at any power: their channel is too uncertain for their target."]
        reason = "their channels are too alike" + " or too uncertain" * bool(network.error_radius.any())
        return [f"{who} conflict: {reason} for these targets, at any power."]
    heard = abs(network.channel[:, users] * problem.radio.usable[:, users]).sum(axis=1)
    share = np.bincount(network.station_of_antenna, heard)
    binding = [network.station_names[l] for l in np.flatnonzero(share)]
    whose = _listed(binding) if len(binding) < len(share) else "all stations"
    together = " together" * (len(names) > 1)
    return [f"{who} cannot be served{together} within the power caps (max_power_w) of {whose}."]


def _target_drop(trial: _Trial) -> float | None:
    low, high = 0.0, 1.0
    while not trial(high):
        if high >= DEEPEST_DROP_DB or trial.is_late:
            return None
        low, high = high, 4 * high
    while high - low > 0.005 and not trial.is_late:
        middle = (low + high) / 2
        low, high = (low, middle) if trial(middle) else (middle, high)
    return ceil(100 * high) / 100


def _minimal(items: list[Item], fails: Callable[[Sequence[Item]], bool | None]) -> list[Item]:
    """Drop each item without which the rest still provably fail."""
    for item in items.copy():
        rest = [other for other in items if other != item]
        if rest and fails(rest):
            items = rest
    return items


def _negated(verdict: bool | None) -> bool | None:
    return None if verdict is None else not verdict


def _listed(names: list[str]) -> str:
    names = names if len(names) <= 12 else [*names[:10], f"{len(names) - 10} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
