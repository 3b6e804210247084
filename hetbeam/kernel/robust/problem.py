"""The robust problem on the awake antennas, its duals, and the bound that any duals prove."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

import numpy as np

ROUND_OFF = 1e-14  # of a matrix's largest terms: what its computed eigenvalues may be wrong by


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


@dataclass(frozen=True)
class Limits:
    """Power rows on S = Σₖ Xₖ: row j is Σₙ on_antennas[j, n]·Sₙₙ + Σₘ on_probes[j, m]·gₘᴴSgₘ ≤ limit[j].

    No weight is negative. A station's cap is such a row, and so is a protected receiver with channel gₘ.
    """

    on_antennas: np.ndarray  # rows × antennas
    on_probes: np.ndarray  # rows × probes
    probes: np.ndarray  # antennas × probes: the vectors gₘ
    limit: np.ndarray

    def matrix(self, prices: np.ndarray) -> np.ndarray:
        """Q such that tr(QS) is the sum of the rows' left sides, each times its price."""
        heard = (self.probes * (prices @ self.on_probes)) @ adjoint(self.probes)
        return np.diag(prices @ self.on_antennas) + heard

    def loads(self, factor: np.ndarray) -> np.ndarray:
        """The left sides at S = factor·factorᴴ. Beams are such a factor."""
        heard = (abs(adjoint(self.probes) @ factor) ** 2).sum(axis=1)
        return self.on_antennas @ (abs(factor) ** 2).sum(axis=1) + self.on_probes @ heard

    def only(self, kept: np.ndarray) -> Limits:
        used = self.on_probes[kept].any(axis=0)
        return Limits(
            self.on_antennas[kept], self.on_probes[kept][:, used], self.probes[:, used], self.limit[kept]
        )


@dataclass(frozen=True)
class RobustProblem:
    """Minimise Σₖ tr(diag(price)·Xₖ) over covariances Xₖ ⪰ 0 that meet the power rows and have

        gᴴ(βₖXₖ − S)g ≥ 1 for every g within radiusₖ of hₖ,    where S = Σₖ Xₖ and βₖ = 1 + 1/γₖ.

    The antennas are split into blocks: cells, or stations if they are non-coherent. Xₖ is block diagonal.
    """

    channel: np.ndarray  # antennas × users, each column divided by its noise amplitude
    radius: np.ndarray  # in the same units; it may be 0
    target: np.ndarray  # γ
    price: np.ndarray  # positive, for each antenna
    block: np.ndarray  # an int for each antenna
    usable: np.ndarray  # users × antennas: whole blocks
    rows: Limits
    most: float  # no covariances within the caps cost more

    @cached_property
    def beta(self) -> np.ndarray:
        return 1 + 1 / self.target

    @cached_property
    def same_block(self) -> np.ndarray:
        return self.block[:, None] == self.block

    @cached_property
    def in_block(self) -> np.ndarray:
        """Blocks × antennas."""
        return np.unique(self.block)[:, None] == self.block

    @cached_property
    def entries(self) -> np.ndarray:
        """Users × antennas × antennas: where Xₖ may be other than 0."""
        return self.same_block & self.usable[:, :, None]

    @cached_property
    def is_coherent(self) -> bool:
        """Whether no user has more than one block."""
        return bool((self.entries == (self.usable[:, :, None] & self.usable[:, None, :])).all())

    @property
    def has_deaf_user(self) -> bool:
        """Whether an error can cancel all that some user hears of their own antennas."""
        heard = np.linalg.norm(self.channel.T * self.usable, axis=1)
        return bool((heard <= self.radius * (1 - ROUND_OFF)).any())

    def cost_matrix(self, row_prices: np.ndarray) -> np.ndarray:
        """D such that tr(DS) is the objective plus the priced rows."""
        return (np.diag(self.price) + self.rows.matrix(row_prices)) * self.same_block


@dataclass(frozen=True)
class Duals:
    """For each user a weight qₖ and a distribution of errors, and for each power row a price ν.

    The error is radiusₖ·errorsₖ·(1, ζ), where ζ is white noise. So the first column is the mean. A target
    that holds in the whole ball also holds on average, if the norm of errorsₖ is at most 1: by the
    S-procedure these are exactly the duals of the SDP.
    """

    uplink: np.ndarray
    errors: np.ndarray  # users × antennas × any number
    row_prices: np.ndarray

    def channels(self, problem: RobustProblem) -> np.ndarray:
        """Bₖ such that Rₖ = BₖBₖᴴ is the mean of ggᴴ over user k's channels g."""
        factors = problem.radius[:, None, None] * self.errors
        factors[:, :, 0] += problem.channel.T
        return factors

    def moments(self, problem: RobustProblem) -> np.ndarray:
        """qₖRₖ for each user."""
        factors = self.channels(problem)
        return self.uplink[:, None, None] * (factors @ adjoint(factors))


def checked(problem: RobustProblem, duals: Duals) -> tuple[float, Duals]:
    """A valid lower bound from any duals at all, and the feasible duals that prove it.

    The averaged targets, weighted by q, add up to Σ qₖ ≤ Σₖ tr(GₖXₖ), with Gₖ = βₖqₖRₖ − Σᵢ qᵢRᵢ. If every
    Gₖ ⪯ λD on the user's own blocks, then tr(DS) ≥ Σ qₖ/λ. The bound is inf if it is above `most`.
    """
    uplink, errors, prices = (np.nan_to_num(a, posinf=0, neginf=0) for a in vars(duals).values())
    length = np.sqrt((abs(errors) ** 2).sum(axis=(1, 2), keepdims=True))
    duals = Duals(uplink.clip(0), errors / np.maximum(length * (1 + ROUND_OFF), 1), prices.clip(0))
    nothing = 0.0, Duals(0 * duals.uplink, duals.errors, 0 * duals.row_prices)
    moments = duals.moments(problem)
    gains = (problem.beta[:, None, None] * moments - moments.sum(axis=0)) * problem.entries
    try:
        whiten = np.linalg.inv(np.linalg.cholesky(problem.cost_matrix(duals.row_prices)))
        largest = np.linalg.eigvalsh(whiten @ gains @ adjoint(whiten)).max(initial=0)
    except np.linalg.LinAlgError:
        return nothing
    terms = problem.beta @ np.einsum("kii->ki", moments).real @ (abs(whiten) ** 2).sum(axis=0)
    largest += ROUND_OFF * terms
    if not 0 < largest < inf:
        return nothing
    duals = replace(duals, uplink=duals.uplink / largest)
    earned, paid = duals.uplink.sum(), duals.row_prices @ problem.rows.limit
    bound = float(earned - paid - ROUND_OFF * (earned + abs(paid)))
    if not bound > 0:
        return nothing
    return (inf if bound > problem.most else bound), duals
