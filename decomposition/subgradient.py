"""The dual subgradient method: the paper's Algorithm 2, and a way from its multipliers to a plan."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import inf
from numbers import Real
from typing import Any

import numpy as np

from hetbeam.decomposition.oracles.oracle import weighted_on_kernel
from hetbeam.decomposition.recovery import LocalSearch
from hetbeam.decomposition.search import Search
from hetbeam.errors import InputError

MOST_STEPS = 500  # a constant step may never meet the tolerance
DUAL_SHARE = 0.25  # of a limit on time or iterations: recovery gets the rest
CHOICES = {"step": ("diminishing", "constant"), "recovery": ("none", "rank", "search")}


def subgradient(search: Search) -> None:
    """Price the caps ‖Wₗ‖² ≤ Pₗaₗ into the objective, climb the dual, and then recover a pattern."""
    options = search.options(step="diminishing", step_size=0.25, tolerance=0.01, recovery="search")
    _check(options)
    run, recovery = search.run, options.pop("recovery")
    limit = run.settings.max_iterations or inf
    if recovery == "none":
        last, _ = _climb(search, limit - 1, 0.1 * run.remaining, **options)
        if not search.evaluate(last) and run.bound < inf:
            run.note("The last pattern of the dual steps gave no plan. The option recovery=search finds one.")
        return
    _, radiated = _climb(search, DUAL_SHARE * limit, (1 - DUAL_SHARE) * run.remaining, **options)
    price, wake_cost = search.prices()
    with np.errstate(divide="ignore", invalid="ignore"):
        worth = np.where(wake_cost > 0, price * radiated / wake_cost, inf)
    local = LocalSearch(search)
    local.best_prefix(np.lexsort((-radiated, -worth)))
    if recovery == "search":
        if run.settings.start is not None and search.rules.allow(run.settings.start):
            local.attempt(run.settings.start)
        local.improve()


def _climb(
    search: Search, steps: float, spare_s: float, step: str, step_size: float, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the last pattern, and what each station radiated over all steps."""
    run, rules, structure = search.run, search.rules, search.run.structure
    price, wake_cost = search.prices()
    weighted = _weighted_solver(search)
    priced = structure.capped & rules.upper & (search.network.max_power_w > 0)
    cap = np.where(priced, search.network.max_power_w, 0.0)
    undecided = np.divide(wake_cost.clip(0), cap, out=np.zeros(len(cap)), where=priced)  # λ = π/P
    # In these units, a step of 1 takes an idle awake station's λ down by about π/P.
    unit = np.linalg.norm(undecided if undecided.any() else price) / (np.linalg.norm(cap) or 1)
    multiplier, awake, total = 2 * undecided, rules.upper, np.zeros(len(cap))

    for count in range(1, int(min(steps, MOST_STEPS)) + 1):
        # 1. Minimise the Lagrangian over the beams and over the pattern. Its value is a lower bound.
        search.begin_iteration()
        radiated, least = weighted(price + multiplier)
        net_cost = wake_cost - multiplier * cap
        awake = ((net_cost <= 0) | rules.lower) & rules.upper
        run.raise_bound(least + net_cost @ awake + structure.program.offset)
        run.record(awake)
        if radiated is None:
            break
        total += radiated

        # 2. Step along the subgradient, and stop once the multipliers settle.
        length = unit * step_size / (np.sqrt(count) if step == "diminishing" else 1)
        moved = np.maximum(multiplier + length * priced * (radiated - cap * awake), 0)
        settled = np.linalg.norm(moved - multiplier) <= tolerance * np.linalg.norm(multiplier)
        if settled or run.remaining < spare_s:
            break
        multiplier = moved
    return awake, total


def _weighted_solver(search: Search) -> Callable[[np.ndarray], tuple[np.ndarray | None, float]]:
    """Unless a solver was named, step on the nominal problem: it relaxes the model, so its bounds hold."""
    run, subproblem = search.run, search.subproblem
    structure, settings = run.structure, run.settings
    if structure.kernel_obstacle and structure.relaxation and not (settings.solver or settings.subproblem):
        run.solvers["screen"] = "kernel"
        return partial(weighted_on_kernel, structure)
    return subproblem.weighted


def _check(options: dict[str, Any]) -> None:
    for name, choices in CHOICES.items():
        if options[name] not in choices:
            raise InputError(f"The option {name} is {options[name]!r}: use one of {', '.join(choices)}.")
    for name in ("step_size", "tolerance"):
        value: Any = options[name]
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < inf:
            raise InputError(f"The option {name} is {value!r}: give a number above 0.")
