"""The dual problem on some links, by a primal-dual interior-point method with Mehrotra's corrector.

This is for binding caps and budgets. They can tie two stations for one user, and the loads give the split.
Nothing here is trusted: the bound comes from the cut of q, and the beams are checked.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy  # it loads scipy.linalg on first use

from hetbeam.kernel.noncoherent.budgets import Budgets
from hetbeam.kernel.noncoherent.links import Links, Receivers
from hetbeam.kernel.problem import KernelProblem

MAX_STEPS = 120  # about 10 are usual, and 100 within a millionth of infeasibility
TOLERANCE = 1e-10  # of the gap and of each row, beside its terms
SMALLEST_GAP = 1e-13  # below it Newton's equations lose their digits,
ROUNDED_TOLERANCE = 1e-8  # so this error in the rows must do
TO_BOUNDARY = 0.99  # the share of the way that a step may go
MOST_GROWTH = 10.0  # of an uplink power in one step, beyond which the needs are far from linear
PACE = 0.1  # the gap is not aimed below this share of the rows' errors,
MOST_RISE = 3.0  # unless that would raise it by more than this factor
DAMPING = 0.3  # of the relative change in q, in units of the rows' errors


@dataclass(frozen=True)
class Point:
    receivers: Receivers
    links: Links
    load: np.ndarray
    used: np.ndarray  # for each link, whether its load is more than the method's own trace
    budget_duals: np.ndarray  # ν
    value: float  # Σq − μ·cap − ν·room, which bounds nothing until the rows hold
    error: float  # the largest of the gap and the rows' errors, each beside its terms


def iterates(
    problem: KernelProblem, budgets: Budgets, station: np.ndarray, user: np.ndarray, q: np.ndarray
) -> Iterator[Point]:
    """Maximise Σq − μ·cap − ν·room with qₖ ≤ needₗₖ(q, price + μ + ν·weights) on these links, from this q."""
    stations, place = np.unique(station, return_inverse=True)
    price, users, count = problem.price[stations], len(q), len(user)
    # A cap is one more budget. A budget without room has silenced its stations, so any room will do.
    weights = np.vstack([budgets.weights[:, stations], np.eye(len(stations))])
    room = np.r_[np.where(budgets.room > 0, budgets.room, 1.0), problem.cap[stations]]
    gradient = np.r_[np.ones(users), -room]
    chain = scipy.linalg.block_diag(np.eye(users), weights)  # from the variables (q, ν, μ) to (q, D)

    # The rows are the links' and then the variables' own bounds of 0. Each has a slack and a multiplier.
    duals = 1 / np.maximum((weights / price).max(axis=1), room / q.mean())
    receivers = Receivers(problem, stations, q, price + duals @ weights)
    links = receivers.links(place, user)
    slack = np.r_[np.maximum(links.need - q[user], q[user]), q, duals]
    multiplier = q.mean() / slack
    for _ in range(MAX_STEPS):
        load, jacobian = multiplier[:count], _jacobian(links, weights)
        missing = links.need - q[user] - slack[:count]
        residual = gradient + jacobian.T @ load + multiplier[count:]
        value = gradient @ slack[count:]
        gap = slack @ multiplier / abs(value)
        terms = np.abs(gradient) + np.abs(jacobian).T @ load
        error = max(gap, np.abs(residual / terms).max(), (-missing / links.need).max())
        yield Point(
            receivers,
            links,
            load,
            _is_used(links, load, slack[:count]),
            duals[: len(budgets.room)],
            value,
            error,
        )
        if error <= TOLERANCE or (gap <= SMALLEST_GAP and error <= ROUNDED_TOLERANCE):
            return
        try:
            curvature = chain @ receivers.curvature(links, load) @ chain.T
            system = _System(jacobian, curvature, slack, multiplier, missing, residual, users)
            slack, multiplier = system.step()
            q, duals = np.split(slack[count:], [users])
            receivers = Receivers(problem, stations, q, price + duals @ weights)
        except np.linalg.LinAlgError:
            return
        links = receivers.links(place, user)


def _jacobian(links: Links, weights: np.ndarray) -> np.ndarray:
    """Of need − q, in the variables."""
    jacobian = np.hstack([links.leak, (weights[:, links.place] * links.radiated).T])
    jacobian[np.arange(len(jacobian)), links.user] = -1
    return jacobian


def _is_used(links: Links, load: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """At the optimum a link has either a load or a slack. Compare the two, each in its own units."""
    return load / np.bincount(links.user, load)[links.user] > slack / links.need


class _System:
    """Newton's equations at one point, with all but the variables' step eliminated."""

    def __init__(
        self,
        jacobian: np.ndarray,
        curvature: np.ndarray,
        slack: np.ndarray,
        multiplier: np.ndarray,
        missing: np.ndarray,
        residual: np.ndarray,
        users: int,
    ) -> None:
        self.rows = np.vstack([jacobian, np.eye(len(residual))])
        self.slack, self.multiplier, self.residual = slack, multiplier, residual
        self.missing = np.r_[missing, np.zeros(len(residual))]
        self.powers = slice(len(missing), len(missing) + users)  # where q lies among the slacks
        self.errors = multiplier @ np.abs(self.missing) + slack[len(missing) :] @ np.abs(residual)
        matrix = curvature + (self.rows.T * (multiplier / slack)) @ self.rows
        # Near infeasibility the dual is almost flat along q itself, and an undamped step would overshoot.
        q = slack[self.powers]
        matrix[:users, :users] += np.diag(DAMPING * self.errors / (q * q.sum()))
        self.scale = 1 / np.sqrt(matrix.diagonal())
        self.matrix = self.scale[:, None] * matrix * self.scale

    def step(self) -> tuple[np.ndarray, np.ndarray]:
        """The next slacks and multipliers."""
        slack, multiplier = self.slack, self.multiplier
        ds, dm = self._direction(np.zeros(len(slack)))
        length = min(1.0, _reach(slack, ds), _reach(multiplier, dm))
        gap = slack @ multiplier
        centring = ((slack + length * ds) @ (multiplier + length * dm) / gap) ** 2
        # The rows are curved, so their errors can outlast the gap. It waits for them, to keep room to move.
        goal = max(centring * gap, min(MOST_RISE * gap, PACE * self.errors))
        ds, dm = self._direction(goal / len(slack) - length * ds * dm)
        length = min(
            1.0,
            TO_BOUNDARY * min(_reach(slack, ds), _reach(multiplier, dm)),
            MOST_GROWTH * _reach(slack[self.powers], -ds[self.powers]),
        )
        return slack + length * ds, multiplier + length * dm

    def _direction(self, products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The changes that take each slack times its multiplier to `products`."""
        ratio = self.multiplier / self.slack
        change = products / self.slack - self.multiplier
        right = self.residual + self.rows.T @ (change - ratio * self.missing)
        ds = self.rows @ (self.scale * np.linalg.solve(self.matrix, self.scale * right)) + self.missing
        return ds, change - ratio * ds


def _reach(values: np.ndarray, change: np.ndarray) -> float:
    """The longest step that keeps the values positive."""
    fastest = (-change / values).max()
    return 1 / fastest if fastest > 0 else np.inf
