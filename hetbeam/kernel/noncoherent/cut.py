"""The cut of any uplink powers q ≥ 0. Every bound and every proof of infeasibility rests on this alone.

Add up the users' SINR rows with the weights q. What station l adds to the left side, for each watt of
its beam to user k, is at most the largest eigenvalue of qₖhₗₖhₗₖᴴ/γₖ − Σᵢ≠ₖ qᵢhₗᵢhₗᵢᴴ. The largest of
these over its users is the station's charge, and so Σq ≤ Σₗ chargeₗ‖Wₗ‖².
"""

from __future__ import annotations

import numpy as np

from hetbeam.kernel.problem import KernelProblem, PowerCut
from hetbeam.kernel.uplink import squared

MAX_STEPS = 60
ROUNDING = 2e-15  # of a singular value, beside the largest, and of a short sum


def cut_of(problem: KernelProblem, q: np.ndarray) -> PowerCut:
    charges = np.zeros(len(problem.antennas))
    share = problem.target / (1 + problem.target)
    for stations, channel in problem.spans.by_rank(np.arange(len(charges))):
        _, values, vectors = np.linalg.svd(channel * np.sqrt(q), full_matrices=False)
        values = values[:, :, None]
        error = ROUNDING * values[:, :1]
        serves = (problem.station_cell[stations, None] == problem.user_cell) & channel.any(axis=1) & (q > 0)
        weights = (values * np.sqrt(squared(vectors)) + error) ** 2 * serves[:, None, :] / share
        charges[stations] = _least_charge(weights, np.maximum(values - error, 0) ** 2)
    return PowerCut(float(q.sum()), charges)


def bound_of(cut: PowerCut, price: np.ndarray, cap: np.ndarray) -> float:
    """The most of tc − Σₗ capₗ·max(0, t·chargeₗ − priceₗ) over t ≥ 0: inf if no powers meet the cut."""
    charged = (cap > 0) & (cut.charges > 0)
    charges, price, cap = cut.charges[charged], price[charged], cap[charged]
    order = np.argsort(price / charges)
    # The slope in t starts at c, and falls by charge·cap as each station starts to pay.
    paying = np.searchsorted(np.cumsum((charges * cap)[order]), cut.c * (1 - ROUNDING * len(order)))
    if paying == len(order):
        return np.inf if cut.c > 0 else 0.0
    t, before = (price / charges)[order[paying]] * (1 - ROUNDING), order[:paying]
    return float(t * cut.c - cap[before] @ np.maximum(t * charges[before] - price[before], 0))


def _least_charge(weights: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """For each station, a charge d ≥ 0 with Σⱼ weightsⱼₖ/(d + polesⱼ) ≤ 1 for each user k.

    One over that sum is concave in d, so Newton's method rises to the root. It aims a little beyond.
    """
    charge = np.maximum((weights - poles).max(axis=(1, 2)), 0)
    for _ in range(MAX_STEPS):
        distance = np.maximum(charge[:, None, None] + poles, np.finfo(float).tiny)
        terms = weights / distance
        total = terms.sum(axis=1)
        short = ~(total <= 1)
        if not short.any():
            return charge
        step = total * (total - 1 + ROUNDING) / np.where(short, (terms / distance).sum(axis=1), 1)
        charge = charge + np.where(short, step, 0).max(axis=1)
    return np.where(short.any(axis=1), weights.sum(axis=1).max(axis=1), charge)
