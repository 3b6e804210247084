"""Uplink-downlink duality on LAPACK: the least Σₗ ‖Wₗ‖²/xₗ that meets the targets, for weights x ≥ 0.

With A = X^½ H Q^½ for each cell, everything follows from an orthonormal basis of the columns of [A; I].
The Gram matrix is never formed, so the answer keeps its digits however the users' strengths differ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hetbeam.kernel.problem import KernelProblem

MAX_STEPS = 80
LONGEST_STEP = 4.0  # in log q
ROUNDING = 1e-14  # of a product of matrices, relative to the product of their moduli


@dataclass(frozen=True)
class Cell:
    """The antennas of one cell that have a positive weight, and the users whom they serve."""

    rows: np.ndarray
    users: np.ndarray
    channel: np.ndarray  # X^½ H on those rows, to every user of every cell, in the frame's coordinates
    frame: np.ndarray | None  # orthonormal columns that span a tall channel

    def on_antennas(self, columns: np.ndarray) -> np.ndarray:
        return columns if self.frame is None else self.frame @ columns


@dataclass(frozen=True)
class Point:
    """The best receivers at the uplink powers q."""

    q: np.ndarray
    bases: list[np.ndarray]  # of [A; I], for each cell
    inverse: np.ndarray  # M = (I + AᴴA)⁻¹, column k from the cell of user k
    receivers: list[np.ndarray]  # AM, for each cell's own users
    error: np.ndarray  # eₖ = Mₖₖ = 1/(1 + SINRₖ)
    noise: np.ndarray  # ‖AM[:, k]‖²
    leak: np.ndarray  # |Mⱼₖ|² at [k, j], and 0 on the diagonal

    @property
    def signal(self) -> np.ndarray:
        """eₖ(1 − eₖ), as a sum in which nothing cancels."""
        return self.noise + self.leak.sum(axis=1)

    def coupling(self, target: np.ndarray) -> np.ndarray:
        """B: multiplying q by r meets the targets with these receivers when Br = noise."""
        return np.diag((self.signal / self.error) ** 2 / target) - self.leak


@dataclass(frozen=True)
class Cut:
    """Every W that meets the targets has c ≤ Σₗ gₗ‖Wₗ‖."""

    c: float
    g: np.ndarray

    def excludes(self, amplitude: np.ndarray) -> bool:
        """Whether it proves that no W with ‖Wₗ‖ ≤ amplitudeₗ meets the targets."""
        return bool(self.c > (1 + 1e-11) * (self.g @ amplitude))


class Uplink:
    """The dual uplink of a problem at fixed station weights."""

    def __init__(self, problem: KernelProblem, weight: np.ndarray) -> None:
        self.problem = problem
        self.weight = weight
        self.station = np.repeat(np.arange(len(weight)), problem.antennas)
        self.cells = []
        self.gain = np.zeros(len(problem.target))
        for cell in sorted(set(problem.user_cell.tolist())):
            rows = np.flatnonzero(((weight > 0) & (problem.station_cell == cell))[self.station])
            users = np.flatnonzero(problem.user_cell == cell)
            channel = np.sqrt(weight[self.station[rows], None]) * problem.channel[rows]
            self.gain[users] = squared(channel).sum(axis=0)[users]
            frame = None
            if len(rows) > 2 * len(self.gain) + 32:
                frame, channel = np.linalg.qr(channel)
            self.cells.append(Cell(rows, users, channel, frame))

    def at(self, q: np.ndarray) -> Point:
        count = len(q)
        inverse, noise = np.empty((count, count), complex), np.empty(count)
        bases, receivers = [], []
        for cell in self.cells:
            basis = np.linalg.qr(np.concatenate([cell.channel * np.sqrt(q), np.eye(count)]))[0]
            columns = basis @ basis[cell.users - count].conj().T
            inverse[:, cell.users] = columns[-count:]
            noise[cell.users] = squared(columns[:-count]).sum(axis=0)
            bases.append(basis)
            receivers.append(columns[:-count])
        leak = squared(inverse).T
        leak.flat[:: count + 1] = 0
        return Point(q, bases, inverse, receivers, inverse.diagonal().real, noise, leak)

    def solve(
        self, amplitude: np.ndarray, start: np.ndarray | None = None, tolerance: float = 1e-11
    ) -> tuple[Point, bool]:
        """The last point, and whether it meets the targets. It stops once its cut excludes `amplitude`."""
        target = self.problem.target
        awake = self.weight > 0
        most = np.sum(amplitude[awake] ** 2 / self.weight[awake])
        point = self.at(target / self.gain if start is None else start)
        previous = np.inf
        for _ in range(MAX_STEPS):
            shortfall = np.log(target * point.error**2 / point.signal)  # log(target/SINR)
            worst = np.abs(shortfall).max()
            if worst <= tolerance or previous <= worst <= 1e-7:
                return point, True
            previous = worst
            growth = positive_solution(point.coupling(target), point.noise)
            if growth is None:
                # No powers serve everyone with these receivers, so the pattern may be infeasible.
                hopeless = point.q.sum() > most or (point.q * self.gain).max() > 1e24
                if hopeless and self.cut(point).excludes(amplitude):
                    break
                growth = _damped_newton(point, shortfall)
            if growth is None or (point.q * growth * self.gain).max() > 1e60:
                break
            point = self.at(point.q * growth)
        return point, False

    def powers(self, point: Point) -> np.ndarray | None:
        """p: beam k is √pₖ X^½AM[:, k]."""
        return positive_solution(np.diag(self.problem.target * point.error**2) - point.leak.T, point.q)

    def cut(self, point: Point) -> Cut:
        """The cut of Y = 2Q^½MP^½, which at a solution has c = 2Σq."""
        p = self.powers(point)
        if p is None:
            return Cut(0.0, np.zeros(len(self.weight)))
        return cut_of(self.problem, 2 * np.sqrt(point.q)[:, None] * point.inverse * np.sqrt(p))

    def beams(self, point: Point) -> np.ndarray | None:
        """Beams along the receivers, with powers fitted to the channel itself."""
        problem = self.problem
        beams = np.zeros(problem.channel.shape, complex)
        for cell, receivers in zip(self.cells, point.receivers, strict=True):
            beams[cell.rows[:, None], cell.users] = cell.on_antennas(receivers)
        beams *= np.sqrt(self.weight[self.station, None])
        p = self.powers(point)
        if p is None:
            return None
        beams *= np.sqrt(p)
        heard = problem.channel.conj().T @ beams
        own = heard.diagonal()
        balance = -squared(heard)
        balance.flat[:: len(own) + 1] = squared(own) / problem.target
        power = positive_solution(balance, np.ones(len(own)))
        return None if power is None else beams * (np.sqrt(power) * own.conj() / np.abs(own))


def cut_of(problem: KernelProblem, dual: np.ndarray) -> Cut:
    """The cut of any users × users matrix Y, however inexact.

    The SINR cones give Re⟨HY, W⟩ ≥ Σₖ √(γₖ|Yₖₖ|² − Σᵢ≠ₖ|Yₖᵢ|²) when every root is real.
    """
    power = squared(dual)
    own = problem.target * power.diagonal()
    power.flat[:: len(own) + 1] = 0
    others = power.sum(axis=1)
    if (own < others).any():
        dual = dual.copy()
        np.fill_diagonal(dual, np.sqrt(np.maximum(own, others) / problem.target))
    serves = np.repeat(problem.station_cell, problem.antennas)[:, None] == problem.user_cell
    product = np.abs(problem.channel @ dual)
    # An entry lost in rounding is zero for a channel that differs only in its last digits.
    lost = product < ROUNDING * (np.abs(problem.channel) @ np.abs(dual))
    if (lost & serves).any():
        own *= 1 - 100 * ROUNDING  # then c must stand well clear of rounding, or it proves nothing
    g = np.sqrt(by_station(problem, ((product * (serves & ~lost)) ** 2).sum(axis=1)))
    c = float(np.sqrt(np.maximum(own - others, 0)).sum())
    return Cut(c, g) if np.isfinite(c + g.sum()) else Cut(0.0, np.zeros(len(g)))


def by_station(problem: KernelProblem, values: np.ndarray) -> np.ndarray:
    """Sums over each station's antennas."""
    return np.add.reduceat(values, np.cumsum(problem.antennas) - problem.antennas)


def squared(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def positive_solution(matrix: np.ndarray, right: np.ndarray) -> np.ndarray | None:
    solution = _solution(matrix, right)
    return solution if solution is not None and solution.min() > 0 else None


def _solution(matrix: np.ndarray, right: np.ndarray) -> np.ndarray | None:
    scale = matrix.diagonal()
    try:
        solution = np.linalg.solve(matrix / scale[:, None], right / scale)
    except np.linalg.LinAlgError:
        return None
    return solution if np.isfinite(solution.sum()) else None


def _damped_newton(point: Point, shortfall: np.ndarray) -> np.ndarray | None:
    """A Newton step in log q. The damping bounds its length, and fades as the shortfall does."""
    signal = point.signal
    damping = np.abs(shortfall).max() / LONGEST_STEP
    step = _solution(np.diag((1 + damping) * signal) - point.leak, signal * shortfall)
    return None if step is None else np.exp(step)
