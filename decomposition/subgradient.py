"""The dual subgradient method: the paper's Algorithm 2.

`subgradient_variants.py` sets it up, and turns its multipliers into a plan.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from hetbeam.decomposition.oracles.oracle import Oracle
from hetbeam.decomposition.search import Search


def subgradient(
    search: Search, oracle: Oracle, steps: Iterable[float], tolerance: float, is_late: Callable[[], bool]
) -> tuple[np.ndarray, np.ndarray]:
    """Price the caps ‖Wₗ‖² ≤ Pₗaₗ into the objective with multipliers λ, and climb the dual.

    Return the last pattern, and what each station radiated over all steps.
    """
    problem, rules = search.problem, search.rules
    price, wake_cost = search.prices()
    priced = problem.radio.capped & rules.upper & (search.network.max_power_w > 0)
    cap = np.where(priced, search.network.max_power_w, 0.0)
    undecided = np.divide(wake_cost.clip(0), cap, out=np.zeros(len(cap)), where=priced)  # λ = π/P
    # In these units, a step of 1 takes an idle awake station's λ down by about π/P.
    unit = np.linalg.norm(undecided if undecided.any() else price) / (np.linalg.norm(cap) or 1)
    multiplier, awake, total = 2 * undecided, rules.upper, np.zeros(len(cap))

    for step in steps:
        search.begin_iteration()

        # 1. Find the beams of least Σ (1/ηₗ + λₗ)‖Wₗ‖².
        radiated, least = oracle.weighted(price + multiplier)

        # 2. Wake each station with πₗ ≤ λₗPₗ. Together these minimise the Lagrangian: a lower bound.
        net_cost = wake_cost - multiplier * cap
        awake = ((net_cost <= 0) | rules.lower) & rules.upper
        search.ledger.raise_bound(least + net_cost @ awake + problem.program.offset)
        search.run.record(awake)
        if radiated is None:
            break
        total += radiated

        # 3. Step along the subgradient.
        moved = np.maximum(multiplier + unit * step * priced * (radiated - cap * awake), 0)

        # 4. Stop when ‖Δλ‖ ≤ ε‖λ‖.
        if np.linalg.norm(moved - multiplier) <= tolerance * np.linalg.norm(multiplier) or is_late():
            break
        multiplier = moved
    return awake, total
