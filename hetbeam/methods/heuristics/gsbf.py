"""Group sparse beamforming with bisection, after Shi, Zhang and Letaief (2014)."""

import numpy as np

from hetbeam.decomposition.search import Search
from hetbeam.methods.heuristics.relaxation import group_lasso


def gsbf(search: Search) -> None:
    """Minimise Σ √(πₗ/ηₗ)‖Wₗ‖, rank by √(ηₗ‖Hₗ‖²/πₗ)‖Wₗ‖, and bisect on how many stations can sleep.

    The result is the best plan that the bisection met, which need not be its last.
    """
    search.options()
    search.roles = ("relaxation", "subproblem")
    network = search.network
    price, wake_cost = search.prices()
    norms = group_lasso(search, 0 * price, np.sqrt(price * wake_cost.clip(0)))
    gain = np.bincount(network.station_of_antenna, (abs(network.channel) ** 2).sum(axis=1))
    with np.errstate(divide="ignore", invalid="ignore"):
        score = np.sqrt(gain / (price * wake_cost)) * (1 if norms is None else norms)
    order = np.argsort(-np.where(wake_cost > 0, score, np.inf), kind="stable")
    too_few, enough = -1, len(order) + 1
    while enough - too_few > 1:
        count = (too_few + enough + 1) // 2
        if search.evaluate(search.prefix(order, count)):
            enough = count
        else:
            too_few = count
