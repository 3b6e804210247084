"""Say why a problem is infeasible, in the user's terms, and how far the targets must fall."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import ceil
from typing import TypeVar

import numpy as np

from hetbeam.api.trials import Trials
from hetbeam.conic.program import name_of
from hetbeam.methods.routing import Route
from hetbeam.network.result import Stop
from hetbeam.problem.problem import Problem
from hetbeam.proof.plain_bounds import is_plainly_infeasible
from hetbeam.run.run import Run

DROPS_DB = (1.0, 4.0, 16.0, 64.0)  # tried in turn, and then bisected
DROP_PRECISION_DB = 0.005
MOST_NAMES = 12
Item = TypeVar("Item")


def explain(run: Run, route: Route) -> tuple[list[str], float | None]:
    """Sentences, and a fall in all targets (dB) that was shown to be enough. Each says only what is known."""
    if lines := _hopeless(run.problem):
        return lines, None
    trials, drop = Trials(run, route), _TargetDrop()
    try:
        lines += _antenna_counts(run.problem)
        if not lines:
            lines += _cause(trials)
        drop.search(trials)
    except KeyboardInterrupt:
        run.stop(Stop.INTERRUPTED)
    if drop.enough is not None:
        enough = ceil(100 * drop.enough) / 100
        return [*lines, f"All users can be served if every target falls by {enough:.2f} dB."], enough
    if drop.too_little == DROPS_DB[-1]:
        lines.append(f"There is no plan with every target {drop.too_little:g} dB lower either.")
    elif run.stopped is Stop.INTERRUPTED:
        lines.append("The search for how far the targets must fall was interrupted.")
    elif trials.is_late:
        lines.append("There was no time left to find how far the targets must fall.")
    return lines, None


class _TargetDrop:
    """What is known so far, so that an interruption loses nothing."""

    def __init__(self) -> None:
        self.enough: float | None = None  # with a plan to show for it
        self.too_little = 0.0  # with a proof

    def search(self, trials: Trials) -> None:
        low = 0.0
        for drop in DROPS_DB:
            if self._has_plan(trials, drop):
                break
            low = drop
        while self.enough is not None and self.enough - low > DROP_PRECISION_DB and not trials.is_late:
            middle = (low + self.enough) / 2
            if not self._has_plan(trials, middle):
                low = middle

    def _has_plan(self, trials: Trials, drop: float) -> bool:
        verdict = trials.has_plan(drop)
        if verdict:
            self.enough = drop
        elif verdict is False:
            self.too_little = drop
        return bool(verdict)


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


def _cause(trials: Trials) -> list[str]:
    """Blame the edits only if there is a plan without them, and the users only if there is none."""
    if trials.split_edit and not trials.edits:
        return _split_edit(trials)
    without_edits = trials.has_plan(edits=()) if trials.edits else False
    if without_edits is None:
        return []
    return _guilty_edits(trials) if without_edits else _users_or_caps(trials.problem, trials)


def _split_edit(trials: Trials) -> list[str]:
    problem = trials.problem
    if is_plainly_infeasible(problem):
        return _users_or_caps(problem, trials)
    return (
        [] if problem.shortcuts.kernel_obstacle else [f"The network can be served, but {trials.split_edit}."]
    )


def _guilty_edits(trials: Trials) -> list[str]:
    names = []
    for component in _minimal(list(trials.edits), lambda some: trials.has_plan(edits=some)):
        members = {source.name for source in trials.edits[component]}
        names.append(f"'{members.pop() if len(members) == 1 else component}'")
    return [
        f"The added {'rule' if len(names) == 1 else 'rules'} {listed(names)} cannot be met at these targets."
    ]


def _users_or_caps(problem: Problem, trials: Trials) -> list[str]:
    network = problem.network
    capped = trials.has_plan(capped=False, edits=()) is not False
    served = np.flatnonzero(problem.radio.served).tolist()
    if not served:
        return []
    users = _minimal(served, lambda some: trials.has_plan(users=some, capped=capped, edits=()))
    names = [network.user_names[k] for k in users]
    who = f"User {names[0]}" if len(names) == 1 else f"Users {listed(names)}"
    if not capped:
        if len(names) == 1:
            return [f"{who} cannot be served at any power: their channel is too uncertain for their target."]
        fault = "too alike or too uncertain" if network.error_radius.any() else "too alike"
        return [f"{who} conflict: their channels are {fault} for these targets, at any power."]
    heard = abs(network.channel[:, users] * problem.radio.usable[:, users]).sum(axis=1)
    share = np.bincount(network.station_of_antenna, heard)
    binding = [network.station_names[l] for l in np.flatnonzero(share)]
    whose = listed(binding) if len(binding) < len(share) else "all stations"
    together = " together" if len(names) > 1 else ""
    return [f"{who} cannot be served{together} within the power caps (max_power_w) of {whose}."]


def _minimal(items: list[Item], has_plan: Callable[[Sequence[Item]], bool | None]) -> list[Item]:
    """Drop each item without which the rest still provably have no plan."""
    for item in items.copy():
        rest = [other for other in items if other != item]
        if rest and has_plan(rest) is False:
            items = rest
    return items


def listed(names: list[str]) -> str:
    names = (
        names
        if len(names) <= MOST_NAMES
        else [*names[: MOST_NAMES - 2], f"{len(names) - MOST_NAMES + 2} more"]
    )
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
