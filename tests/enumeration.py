"""An independent oracle: every pattern's convex problem, stated for Clarabel directly.

It takes only data from a network, and shares no code with hetbeam. An affine expression is an array
whose last axis holds the constant, then a coefficient for each variable.
"""

from itertools import product
from math import inf
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

WIDTH = 300
TUNINGS = [{}, {"static_regularization_constant": 1e-7}, {"equilibrate_enable": False}]


class Best(NamedTuple):
    objective: float  # inf if no pattern is feasible
    active: list[str]


class Pattern:
    """The problem with these stations awake. `links` (stations × users) says who may serve whom."""

    def __init__(self, network, active, links=True):
        self.one = np.eye(1, WIDTH)[0]
        self.active = np.array(active, dtype=float)
        self.error = 0.0  # of the value that `solve` last gave
        self.allowed = True  # a rule on the pattern alone sets this
        self.rows, self.cones, self.count = [], [], 1
        self.shortfall = self.variable()  # of every user, in units of noise: held at 0 but in phase 1
        owner = np.repeat(np.arange(len(active)), network.antennas)
        if network.station_cells:
            links = links & np.equal.outer(network.station_cells, network.user_cells)
        live = (np.outer(active, np.ones(network.channel.shape[1])) * links > 0)[owner]
        self.radiated = np.array([self.variable(0) if awake else 0 * self.one for awake in active])
        for l in np.flatnonzero(active):
            self.at_most(self.radiated[l], network.max_power_w[l])
        fixed_w = np.where(active, network.active_w, network.sleep_w)
        self.drawn = self.radiated / network.efficiency[:, None] + np.outer(fixed_w, self.one)
        self.cost = self.drawn.sum(axis=0)
        sigma = 10 ** (network.noise_dbm / 20 - 1.5)
        h, target = network.channel / sigma, 10 ** (network.sinr_db / 10)
        if network.transmission == "coherent" and not network.error_radius.any():
            self._add_beams(h, target, owner, live)
        else:
            together = np.equal.outer(owner, owner) | (network.transmission == "coherent")
            self._add_covariances(h, target, network.error_radius / sigma, owner, live, together)

    def _add_beams(self, h, target, owner, live):
        self.beams = np.zeros((*h.shape, WIDTH), dtype=complex)
        for n, k in np.argwhere(live):
            self.beams[n, k] = self.variable() + 1j * self.variable()
        for l in np.flatnonzero(self.active):
            self.squares_at_most(self.beams[owner == l], self.radiated[l])
        self.heard = heard = np.einsum("nk,niv->kiv", h.conj(), self.beams)
        for k in range(len(target)):
            self.equal(heard[k, k].imag, 0)
            signal = heard[k, k].real / target[k] ** 0.5 + self.shortfall
            self.norm_at_most([*np.delete(heard[k], k, 0), self.one], signal)

    def _add_covariances(self, h, target, radius, owner, live, together):
        antennas, users = h.shape
        self.covariances = X = np.zeros((users, antennas, antennas, WIDTH), dtype=complex)
        for k, rows in enumerate(live.T):
            for i, j in np.argwhere(np.triu(together & np.outer(rows, rows))):
                X[k, i, j] = self.variable() + (1j * self.variable() if i < j else 0)
                X[k, j, i] = X[k, i, j].conj()
            for block in np.unique((together & rows)[rows], axis=0):
                self.psd(X[k][np.ix_(block, block)])
        for l in np.flatnonzero(self.active):
            self.at_most(np.einsum("kiiv->iv", X).real[owner == l].sum(axis=0), self.radiated[l])
        for k in range(users):
            errors = np.eye(antennas)[:, live.any(axis=1) & (radius[k] > 0)]
            frame = np.column_stack([radius[k] * errors, h[:, k]])
            Y = X[k] / target[k] - np.delete(X, k, 0).sum(axis=0)
            M = np.einsum("ia,ijv,jb->abv", frame.conj(), Y, frame)
            M[-1, -1] += self.shortfall - self.one
            if radius[k]:
                M += np.diag([1] * (len(M) - 1) + [-1])[..., None] * self.variable(0)
            self.psd(M)

    def variable(self, lower=None):
        x = np.eye(1, WIDTH, self.count)[0]
        self.count += 1
        if lower is not None:
            self.at_most(lower, x)
        return x

    def at_most(self, left, right):
        self._add(clarabel.NonnegativeConeT(1), [self._affine(right) - self._affine(left)])

    def equal(self, left, right):
        self._add(clarabel.ZeroConeT(1), [self._affine(right) - self._affine(left)])

    def norm_at_most(self, parts, limit):
        parts = np.reshape(parts, (-1, WIDTH))
        rows = [self._affine(limit), *(row for row in (*parts.real, *parts.imag) if row.any())]
        self._add(clarabel.SecondOrderConeT(len(rows)), rows)

    def squares_at_most(self, parts, limit):
        limit = self._affine(limit)
        self.norm_at_most([*np.reshape(parts, (-1, WIDTH)), (limit - self.one) / 2], (limit + self.one) / 2)

    def psd(self, M):
        if len(M) == 1:
            return self.at_most(0, M[0, 0].real)
        real = np.concatenate([np.hstack([M.real, -M.imag]), np.hstack([M.imag, M.real])])
        i, j = np.tril_indices(len(real))
        self._add(clarabel.PSDTriangleConeT(len(real)), real[i, j] * np.where(i == j, 1, 2**0.5)[:, None])

    def _affine(self, value):
        return value * self.one if np.ndim(value) == 0 else value

    def _add(self, cone, rows):
        self.cones.append(cone)
        self.rows += list(rows)

    def solve(self):
        if not (self.allowed and self.active.any()):
            return inf
        value = self._minimise(self.cost, slice(2, self.count))
        if value is None:  # Clarabel may stall on an infeasible matrix problem
            shortfall = self._minimise(self.shortfall, slice(1, self.count))
            assert shortfall is not None and shortfall > 1e-4, f"the oracle failed on {self.active}"
            return inf
        return value

    def _minimise(self, cost, columns):
        """The value of the most accurate attempt. Clarabel's last digits on a matrix problem depend on the
        processor, so each attempt's error is estimated from its gap and its residuals.
        """
        rows, c = np.array(self.rows), cost[columns]
        A, b = sparse.csc_matrix(-rows[:, columns]), rows[:, 0]
        no_squares = sparse.csc_matrix((A.shape[1], A.shape[1]))
        attempts = []
        for tuning in TUNINGS:
            settings = clarabel.DefaultSettings()
            settings.verbose, settings.max_threads, settings.chordal_decomposition_enable = False, 1, False
            for name, value in tuning.items():
                setattr(settings, name, value)
            answer = clarabel.DefaultSolver(no_squares, c, A, b, self.cones, settings).solve()
            status = str(answer.status).removeprefix("Almost")
            if status == "PrimalInfeasible" and not attempts:
                return inf
            if status == "Solved":
                x, y, s = map(np.array, (answer.x, answer.z, answer.s))
                error = abs(c @ x + b @ y) + abs(y) @ abs(A @ x + s - b) + abs(x) @ abs(A.T @ y + c)
                attempts.append((error, float(c @ x + cost[0])))
                if error <= 3e-7 * abs(attempts[-1][1]):
                    break
        self.error, value = min(attempts, default=(0.0, None))
        return value


def optimum(network, rule=None, links=(True,)):
    """The best of all patterns and of all the given `links`, each changed by `rule(pattern)`."""
    best = Best(inf, [])
    for active, allowed in product(product((0, 1), repeat=len(network.antennas)), links):
        pattern = Pattern(network, active, allowed)
        if rule:
            rule(pattern)
        names = [name for name, awake in zip(network.station_names, active, strict=True) if awake]
        best = min(best, Best(pattern.solve(), names))
    return best


def small_network(seed=0, stations=4, users=3, **changes):
    """In raw units, with amplifiers that cost about as much as waking a station, so that edits matter."""
    from hetbeam import Network

    rng = np.random.default_rng(seed)
    gain = np.repeat(10 ** rng.uniform(-0.4, 0.4, (stations, users)), 2, axis=0)
    channel = 1e-7 * gain * (rng.normal(size=(2 * stations, users, 2)) @ [1, 1j])
    values = {"sinr_db": 6, "noise_dbm": -110, "max_power_w": 5, "active_w": 6.8, "sleep_w": 4.3}
    return Network(channel, antennas=2, efficiency=0.25, **(values | changes))


def assert_optimal(result, best):
    """The result is the oracle's optimum within the default gap, and its bound does not pass it."""
    if best.objective == inf:
        assert result.status == "infeasible", (result, result.notes)
        return
    assert result.status == "optimal", (result, best, result.notes)
    size = abs(best.objective)
    assert -1e-5 * size <= result.objective - best.objective <= 1e-4 * size, (result.objective, best)
    assert result.bound <= best.objective + 1e-6 * size, (result.bound, best)
