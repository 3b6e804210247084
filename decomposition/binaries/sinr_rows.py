"""Find the added cones that say a user's SINR is at least something, however they are written.

In the beams, such a cone's two sides are δ·Re(hₖᴴwₖ) and the root of

    α·Σᵢ≠ₖ|hₖᴴwᵢ|² + β·Re(hₖᴴwₖ)² + β′·Im(hₖᴴwₖ)².

The numbers are read off at chosen beams, and the form is then checked at random ones. What the cone
demands depends on its other variables, such as the binary beside a big M.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hetbeam.conic.program import Cone, Program
from hetbeam.problem.forms.beams import Beams

AGREEMENT = 1e-12  # relative: two ways to write one row differ by rounding alone
CHECKS = 3


@dataclass(frozen=True)
class SinrRow:
    user: int
    interference: float  # α, for a noise of 1
    signal: float  # δ² − β
    program: Program
    rows: np.ndarray  # the head, and then the rows under the root that hold no beams
    others: np.ndarray  # the columns in them that are no beams
    A: np.ndarray  # those rows on those columns

    def target(self, lower: np.ndarray, upper: np.ndarray) -> float:
        """The SINR that the row demands wherever the other variables are within these bounds."""
        lower, upper, slope = lower[self.others], upper[self.others], self.A[0]
        fixed = lower == upper
        easiest = np.where(fixed | (slope < 0), lower, np.where(slope > 0, upper, 0))
        constant = self.program.b[self.rows[0]]
        if constant + slope @ easiest > AGREEMENT * abs(constant):  # plainly switched off
            return 0.0
        x = np.zeros(len(self.program.cost))
        x[self.others] = easiest
        values = self.program.rows_at(x)[self.rows]  # exactly, beside a big M
        if values[0] > 0:
            return 0.0
        is_known = ~self.A[1:, ~fixed].any(axis=1)
        noise = values[0] ** 2 + (values[1:][is_known] ** 2).sum()
        return (1 - 100 * AGREEMENT) * min(self.interference, noise) / self.signal


def sinr_row(program: Program, form: Beams, cone: Cone) -> SinrRow | None:
    """The cone as a demand on one user's SINR, if it is one."""
    if cone.kind != "soc" and (cone.kind != "nonneg" or len(form.network.user_names) > 1):
        return None  # only a lone user's row can be linear
    A, b = sparse.csr_array(program.A[cone.rows]), program.b[cone.rows]
    on_beams = A[:, form.columns]
    heard_by = np.unique(form.user[on_beams[[0]].indices])
    has_beams = np.diff(on_beams.indptr) > 0
    others = np.setdiff1d(A.indices, form.columns)
    rest = A[:, others].toarray()
    if len(heard_by) != 1 or (has_beams & (rest.any(axis=1) | (b != 0)))[1:].any():
        return None
    user = int(heard_by[0])
    if (numbers := _fit(A, form, user)) is None:
        return None
    keep = ~has_beams
    keep[0] = True
    return SinrRow(user, *numbers, program, cone.rows.start + np.flatnonzero(keep), others, rest[keep])


def _fit(A: sparse.csr_array, form: Beams, user: int) -> tuple[float, float] | None:
    """α and δ² − β, if the rows A have the form in the beams."""
    network = form.network
    h = network.channel[:, user] / np.sqrt(network.noise_w[user])
    users = len(network.user_names)
    if not h.any():
        return None

    def sides(beams: np.ndarray) -> tuple[float, float]:
        x = np.zeros(A.shape[1])
        form.fill(x, beams)
        values = A @ x
        return values[0], values[1:] @ values[1:]

    unit, own = h / np.vdot(h, h).real, np.arange(users) == user  # the user hears `unit` as 1
    delta, beta = sides(np.outer(unit, own))
    beta_imaginary = sides(np.outer(1j * unit, own))[1]
    alpha = sides(np.outer(unit, ~own))[1] / max(users - 1, 1)
    generator = np.random.default_rng(0)
    for _ in range(CHECKS):
        beams = generator.normal(size=(len(h), users, 2)) @ [1, 1j] / np.linalg.norm(h)
        heard = h.conj() @ beams
        head, squares = sides(beams)
        expected = alpha * (abs(heard[~own]) ** 2).sum()
        expected += beta * heard[user].real ** 2 + beta_imaginary * heard[user].imag ** 2
        if abs(head - delta * heard[user].real) > AGREEMENT * abs(delta):
            return None
        if abs(squares - expected) > AGREEMENT * users * (alpha + beta + beta_imaginary):
            return None
    signal = (1 + AGREEMENT) * delta**2 - beta
    return (alpha if users > 1 else np.inf, signal) if delta and signal > 0 else None
