"""A lower bound on each user's share of the amplifier power, whichever options are taken.

By uplink-downlink duality the amplifier power of an assignment is at least Σqₖ, where each qₖ is what
user k needs against the others' q. Let T(q) give each user's least need over their options. Needs rise
with q, so any q ≤ T(q) lies below the powers of every assignment, and so do the needs at that q.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hetbeam.decomposition.binaries.gains import gains

SHORTFALL = 1e-7  # Newton's method aims this far below the fixed point, so that it ends at a q ≤ T(q)
SETTLED = 1e-3  # relative: a q this near to T(q) is not worth raising
MAX_ROUNDS = 8
MAX_STEPS = 20


class Uplink(NamedTuple):
    """The options of every user, in the users' order."""

    channel: np.ndarray  # antennas × users, for noise and prices of 1
    user: np.ndarray
    target: np.ndarray  # 0 for an option that leaves its user unserved
    listens: np.ndarray  # options × antennas

    def needs(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The power that each option needs against q, and its derivatives in q."""
        gain, leak = gains(self.channel, q, self.user, self.listens)
        served = self.target > 0
        need = np.where(served, self.target / gain, 0.0)
        need[np.isnan(need)] = 0  # an overflow proves nothing
        return need, leak * np.where(served, need / gain, 0.0)[:, None]


def least_needs(uplink: Uplink, known: np.ndarray, budget: float) -> tuple[np.ndarray, np.ndarray]:
    """A q below the powers of every assignment, and a lower bound on each option's need.

    `known` is such a q already. There is no call to raise the sum of q beyond `budget`.
    """
    starts = np.searchsorted(uplink.user, np.arange(len(known)))
    q = known
    for _ in range(MAX_ROUNDS):
        need, slope = uplink.needs(q)
        best = np.lexsort((need, uplink.user))[starts]
        least = need[best]
        if q is known or (q <= least).all():
            known = least
            if least.sum() >= budget or (least <= (1 + SETTLED) * q).all():
                return least, need
        chosen = Uplink(uplink.channel, uplink.user[best], uplink.target[best], uplink.listens[best])
        q = _fixed_point(chosen, q, least, slope[best], budget)
    need = uplink.needs(known)[0]
    return np.minimum.reduceat(need, starts), need


def _fixed_point(
    uplink: Uplink, q: np.ndarray, need: np.ndarray, slope: np.ndarray, budget: float
) -> np.ndarray:
    """Newton's method with one option for each user. It holds the sum of q within the budget."""
    served, identity = uplink.target > 0, np.eye(len(q))
    for _ in range(MAX_STEPS):
        against_noise = np.maximum(need - slope @ q, 1e-12 * need)  # positive, but for rounding
        try:
            moved = np.linalg.solve((1 + SHORTFALL) * identity - slope, against_noise)
            if not ((moved[served] > 0).all() and moved.sum() < budget):
                # Share the budget so that everyone misses their target by the same factor.
                values, vectors = np.linalg.eig(slope + against_noise[:, None] / budget)
                moved = abs(vectors[:, values.real.argmax()])
                moved *= budget / moved.sum()
        except np.linalg.LinAlgError:
            break
        q = moved * served
        need, slope = uplink.needs(q)
        if (q <= need).all():
            break
    return q
