"""Reweighted group lasso, after Liao, Hong, Liu and Luo (2014): the paper's sparsity-based method."""

import numpy as np

from hetbeam.decomposition.search import Search
from hetbeam.methods.heuristics.relaxation import group_lasso

ROUNDS = 6
THRESHOLD = 1e-3  # a beam norm below this share of the largest counts as zero


def sparse(search: Search) -> None:
    """Let πₗ‖Wₗ‖ ÷ (the last round's ‖Wₗ‖) stand in for the cost of waking, then solve on the support."""
    search.options()
    search.roles = ("relaxation", "subproblem")
    price, wake_cost = search.prices()
    norms = np.sqrt(search.network.max_power_w)
    limit = search.run.budget.max_iterations
    for _ in range(ROUNDS if limit is None else min(ROUNDS, limit - 1)):
        found = group_lasso(search, price, wake_cost.clip(0) / (norms + (THRESHOLD * norms.max() or 1)))
        if found is None:
            break
        norms = found
    norms = np.where(wake_cost > 0, norms, norms.max())
    search.first_feasible(np.argsort(-norms, kind="stable"), int((norms > THRESHOLD * norms.max()).sum()))
