"""The dual problem on some links, by a primal-dual interior-point method with Mehrotra's corrector.

This is for binding caps. They can tie two stations for one user, and the links' loads then give the split.
Nothing here is trusted: the bound comes from the cut of q, and the beams are checked.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hetbeam.kernel.noncoherent.links import Links, Receivers
from hetbeam.kernel.problem import KernelProblem

MAX_STEPS = 80
TOLERANCE = 1e-10  # of the gap and of each row, beside its terms
SMALLEST_GAP = 1e-13  # below it Newton's equations lose their digits,
ROUNDED_TOLERANCE = 1e-8  # so this error in the rows must do
TO_BOUNDARY = 0.99  # the share of the way that a step may go
MOST_GROWTH = 10.0  # of an uplink power in one step, beyond which the needs are far from linear
PACE = 0.1  # the gap is not aimed below this share of the rows' errors


@dataclass(frozen=True)
class Point:
    receivers: Receivers
    links: Links
    load: np.ndarray
    used: np.ndarray  # for each link, whether its load is more than the method's own trace
    value: float  # Σq − Σ μ·cap, which bounds nothing until the rows hold
    error: float  # the largest of the gap and the rows' errors, each beside its terms


def iterates(problem: KernelProblem, station: np.ndarray, user: np.ndarray, q: np.ndarray) -> Iterator[Point]:
    """Maximise Σq − Σ μ·cap with qₖ ≤ needₗₖ(q, price + μ) on these links, starting from q."""
    stations, place = np.unique(station, return_inverse=True)
    price, cap = problem.price[stations], problem.cap[stations]
    users, count = len(q), len(user)
    gradient = np.r_[np.ones(users), -cap]

    # The rows are the links' and then (q, μ) ≥ 0. Each has a slack and a multiplier.
    mu = np.minimum(price, q.mean() / cap)
    receivers = Receivers(problem, stations, q, price + mu)
    links = receivers.links(place, user)
    slack = np.r_[np.maximum(links.need - q[user], q[user]), q, mu]
    multiplier = q.mean() / slack
    for _ in range(MAX_STEPS):
        load, jacobian = multiplier[:count], _jacobian(links, users, len(stations))
        missing = links.need - q[user] - slack[:count]
        residual = gradient + jacobian.T @ load + multiplier[count:]
        value = gradient @ slack[count:]
        gap = slack @ multiplier / abs(value)
        terms = np.abs(gradient) + np.abs(jacobian).T @ load
        error = max(gap, np.abs(residual / terms).max(), (-missing / links.need).max())
        yield Point(receivers, links, load, _is_used(links, load, slack[:count]), value, error)
        if error <= TOLERANCE or (gap <= SMALLEST_GAP and error <= ROUNDED_TOLERANCE):
            return
        try:
            system = _System(jacobian, receivers.curvature(links, load), slack, multiplier, missing, residual)
            slack, multiplier = system.step(users)
            q, mu = np.split(slack[count:], [users])
            receivers = Receivers(problem, stations, q, price + mu)
        except np.linalg.LinAlgError:
            return
        links = receivers.links(place, user)


def _jacobian(links: Links, users: int, stations: int) -> np.ndarray:
    """Of need − q, in (q, μ)."""
    each = np.arange(len(links.user))
    jacobian = np.zeros((len(each), users + stations))
    jacobian[:, :users] = links.leak
    jacobian[each, links.user] = -1
    jacobian[each, users + links.place] = links.radiated
    return jacobian


def _is_used(links: Links, load: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """At the optimum a link has either a load or a slack. Compare the two, each in its own units."""
    return load / np.bincount(links.user, load)[links.user] > slack / links.need


class _System:
    """Newton's equations at one point, with all but the step in y eliminated."""

    def __init__(
        self,
        jacobian: np.ndarray,
        curvature: np.ndarray,
        slack: np.ndarray,
        multiplier: np.ndarray,
        missing: np.ndarray,
        residual: np.ndarray,
    ) -> None:
        self.rows = np.vstack([jacobian, np.eye(len(residual))])
        self.slack, self.multiplier, self.residual = slack, multiplier, residual
        self.missing = np.r_[missing, np.zeros(len(residual))]
        matrix = curvature + (self.rows.T * (multiplier / slack)) @ self.rows
        self.scale = 1 / np.sqrt(matrix.diagonal())
        self.matrix = self.scale[:, None] * matrix * self.scale

    def step(self, users: int) -> tuple[np.ndarray, np.ndarray]:
        """The next slacks and multipliers."""
        slack, multiplier = self.slack, self.multiplier
        ds, dm = self._direction(np.zeros(len(slack)))
        length = min(1.0, _reach(slack, ds), _reach(multiplier, dm))
        gap = slack @ multiplier
        centring = ((slack + length * ds) @ (multiplier + length * dm) / gap) ** 2
        # The rows are curved, so their errors can outlast the gap. It waits for them, to keep room to move.
        errors = multiplier @ np.abs(self.missing) + slack[-len(self.residual) :] @ np.abs(self.residual)
        goal = max(centring * gap, min(gap, PACE * errors))
        ds, dm = self._direction(goal / len(slack) - length * ds * dm)
        powers = slice(len(slack) - len(self.residual), len(slack) - len(self.residual) + users)
        length = min(
            1.0,
            TO_BOUNDARY * min(_reach(slack, ds), _reach(multiplier, dm)),
            MOST_GROWTH * _reach(slack[powers], -ds[powers]),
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
