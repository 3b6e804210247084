"""The subgradient method as `solve` runs it: its step rules, and three ways from its steps to a plan."""

from __future__ import annotations

from math import inf
from numbers import Real
from typing import Any

import numpy as np

from hetbeam.decomposition.oracles.oracle import Oracle
from hetbeam.decomposition.oracles.screen import screen_for
from hetbeam.decomposition.recovery import LocalSearch
from hetbeam.decomposition.search import Search
from hetbeam.decomposition.subgradient import subgradient
from hetbeam.errors import InputError

MOST_STEPS = 500  # a constant step may never meet the tolerance
DUAL_SHARE = 0.25  # of a limit on time or iterations: recovery gets the rest
DUAL_SHARE_ALONE = 0.9  # of the time, when only the last pattern is solved afterwards
CHOICES = {"step": ("diminishing", "constant"), "recovery": ("none", "rank", "search")}


def solve_by_subgradient(search: Search) -> None:
    options = search.options(step="diminishing", step_size=0.25, tolerance=0.01, recovery="search")
    _check(options)
    run, recovery = search.run, options["recovery"]
    price, wake_cost = search.prices()

    if recovery == "none":
        count, time_share = run.budget.iterations_left - 1, DUAL_SHARE_ALONE
    else:
        count, time_share = DUAL_SHARE * run.budget.iterations_left, DUAL_SHARE
    steps = np.full(int(min(count, MOST_STEPS)), float(options["step_size"]))
    if options["step"] == "diminishing":
        steps /= np.sqrt(np.arange(1, len(steps) + 1))
    dual_budget = run.budget.child(time_share * run.budget.remaining)
    last, radiated = subgradient(
        search, _dual_oracle(search), steps, options["tolerance"], lambda: dual_budget.remaining <= 0
    )

    if recovery == "none":
        if not search.evaluate(last) and not run.ledger.is_infeasible:
            run.note("The last pattern of the dual steps gave no plan. The option recovery=search finds one.")
        return
    with np.errstate(divide="ignore", invalid="ignore"):
        worth = np.where(wake_cost > 0, price * radiated / wake_cost, inf)
    local = LocalSearch(search)
    local.best_prefix(np.lexsort((-radiated, -worth)))
    if recovery == "search":
        if run.settings.start is not None and search.rules.allow(run.settings.start):
            local.attempt(run.settings.start)
        local.improve()


def _dual_oracle(search: Search) -> Oracle:
    """Unless a solver was named, step on the model's relaxation, whose bounds hold too."""
    oracle, roles = search.oracle, search.run.roles
    if not roles.named and (screen := screen_for(search.problem, search.run)):
        roles.used["screen"] = "kernel"
        return screen
    return oracle


def _check(options: dict[str, Any]) -> None:
    for name, choices in CHOICES.items():
        if options[name] not in choices:
            raise InputError(f"The option {name} is {options[name]!r}: use one of {', '.join(choices)}.")
    for name in ("step_size", "tolerance"):
        value: Any = options[name]
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < inf:
            raise InputError(f"The option {name} is {value!r}: give a number above 0.")
