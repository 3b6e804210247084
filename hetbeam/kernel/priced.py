"""The least amplifier power of one pattern under power rows, by Newton's method on the rows' duals.

Write row j as Σₖ wₖᴴQⱼwₖ ≤ roomⱼ. For any ν ≥ 0 that keeps D = diag(price) + Σ νⱼQⱼ positive, the
uplink on the channel D^−½H gives the least Σₖ wₖᴴDwₖ. Less ν·room, that is a lower bound. The
stations' caps are rows like the others here.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hetbeam.kernel import caps
from hetbeam.kernel.noncoherent.budgets import Budgets
from hetbeam.kernel.noncoherent.pattern import solve_noncoherent
from hetbeam.kernel.pattern import ACCEPTED_ERROR, solve_pattern
from hetbeam.kernel.problem import KernelProblem, PatternSolution, PowerRows
from hetbeam.kernel.uplink import Uplink, squared

MAX_STEPS = 60
TOLERANCE = 1e-9  # of a row's load
WHITENING_ERROR = 1e-11  # of the bound, relative to ν·room
WIDEST_SPREAD = 1e10  # of D's eigenvalues over the prices, within which that error holds
LONGEST_REACH = 300.0  # the factor by which one step may raise a price


def solve_priced(
    problem: KernelProblem,
    rows: PowerRows,
    active: np.ndarray,
    start: np.ndarray | None = None,
    cutoff: float = np.inf,
) -> PatternSolution:
    """`solve_pattern` with power rows. It may stop as "unknown" once the bound on θ reaches `cutoff`.

    The cut (c, g) is that of the problem without the rows. A non-coherent problem is solved under the
    budgets that the rows imply, so its beams may break a row that is no budget.
    """
    if len(rows) and not problem.coherent:
        awake = active & (problem.cap > 0)
        with np.errstate(all="ignore"):
            return solve_noncoherent(problem, awake, start, Budgets.below(problem, rows, awake))
    plain = solve_pattern(problem, active, start)
    if not len(rows) or plain.beams is None:
        return plain
    with np.errstate(all="ignore"):  # whatever overflows fails the checks on the bound and the beams
        return _solve(_AwakeRows(problem, rows, active), plain, cutoff)


@dataclass(frozen=True)
class _Trial:
    """The uplink at one choice of the duals."""

    nu: np.ndarray
    q: np.ndarray
    beams: np.ndarray  # on the awake antennas
    bound: float
    load: np.ndarray  # each row's positive terms
    excess: np.ndarray  # about log(load/allowed), or 0 where the row is slack and has no dual

    @property
    def error(self) -> float:
        return float(np.abs(self.excess).max())


class _AwakeRows:
    """The power rows and then the caps, on the antennas that may radiate."""

    def __init__(self, problem: KernelProblem, rows: PowerRows, active: np.ndarray) -> None:
        self.problem, self.count = problem, len(rows)
        self.stations = np.flatnonzero(active & (problem.cap > 0))
        station = np.repeat(np.arange(len(active)), problem.antennas)
        room = rows.room(problem, active)
        awake = np.isin(station, self.stations)
        only_adds = (rows.diagonal[:, awake] >= 0).all(axis=1)
        self.is_broken = bool((only_adds & (room < 0)).any())
        # No finite price silences an antenna, so one that a row leaves no room is taken out.
        self.antennas = np.flatnonzero(awake & ~rows.diagonal[only_adds & (room == 0)].any(axis=0))
        station = station[self.antennas]
        self.price, self.cell = problem.price[station], problem.station_cell[station]
        self.channel, self.receivers = problem.channel[self.antennas], rows.receivers[self.antennas]
        self.room = np.append(room, problem.cap[self.stations])
        diagonal = np.vstack([rows.diagonal[:, self.antennas], station == self.stations[:, None]])
        # Each row's weight on the power of each antenna, and then of each receiver.
        self.weights = np.hstack([diagonal, np.arange(len(self.room))[:, None] == rows.owner])

    def measure(self, nu: np.ndarray, q: np.ndarray, beams: np.ndarray, bound: float) -> _Trial:
        powers = squared(np.vstack([beams, self.receivers.conj().T @ beams])).sum(axis=1)
        load = np.maximum(self.weights, 0) @ powers + np.maximum(-self.room, 0)
        allowed = np.maximum(-self.weights, 0) @ powers + np.maximum(self.room, 0)
        # A load falls as 1/ν² at the fastest, so this form makes Newton's steps long enough.
        excess = np.minimum(2 * (np.sqrt(load / allowed) - 1), LONGEST_REACH)
        return _Trial(nu, q, beams, bound, load, np.where((nu > 0) | (load > allowed), excess, 0.0))

    def solve(self, nu: np.ndarray, start: np.ndarray | None) -> _Trial | None:
        """None if these duals are out of range, or the uplink fails."""
        priced = nu @ self.weights
        diagonal = self.price + priced[: len(self.price)]
        if not (diagonal > 0).all():
            return None
        receivers = self.receivers * np.sqrt(priced[len(diagonal) :] / diagonal[:, None])
        if max(squared(receivers).sum(), (diagonal / self.price).max()) > WIDEST_SPREAD:
            return None
        scale, ones = np.sqrt(diagonal)[:, None], np.ones(len(diagonal))
        white = replace(
            self.problem,
            channel=self._whiten(receivers, self.channel / scale),
            antennas=ones.astype(int),
            station_cell=self.cell,
        )
        uplink = Uplink(white, ones)
        point, converged = uplink.solve(np.inf * ones, start)
        beams = uplink.beams(point) if converged else None
        if beams is None:
            return None
        cut = uplink.cut(point)
        bound = cut.c**2 / (cut.g @ cut.g) - nu @ (self.room + WHITENING_ERROR * np.abs(self.room))
        return self.measure(nu, point.q, self._whiten(receivers, beams) / scale, float(bound))

    def _whiten(self, receivers: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """(I + FFᴴ)^−½ times the columns, cell by cell: no beam spans two cells."""
        if not receivers.any():
            return columns
        result = columns.copy()
        for cell in set(self.cell.tolist()):
            own = self.cell == cell
            basis, sizes, _ = np.linalg.svd(receivers[own], full_matrices=False)
            result[own] -= basis * (1 - (1 + sizes**2) ** -0.5) @ (basis.conj().T @ columns[own])
        return result

    def curvature(self, trial: _Trial, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """−∂load/∂ν on the chosen rows, and its diagonal if the uplink powers were held still.

        Users, antennas and receivers are all columns v of weight q or ν in A = diag(price) + Σ q vvᴴ.
        With Γ = VᴴA⁻¹V and B = VᴴW, the Lagrangian's second derivatives are −2 Re(Γ ∘ conj(BBᴴ)).
        """
        users, target = len(trial.q), self.problem.target
        columns = np.hstack([self.channel, np.eye(len(self.price)), self.receivers])
        weight = np.append(trial.q, trial.nu @ self.weights)
        heard = columns.conj().T @ trial.beams
        second = np.zeros((len(weight), len(weight)))
        for cell in set(self.problem.user_cell.tolist()):
            own, served = columns[self.cell == cell], heard[:, self.problem.user_cell == cell]
            total = np.diag(self.price[self.cell == cell]) + (own * weight) @ own.conj().T
            second += 2 * (own.conj().T @ np.linalg.solve(total, own) * (served.conj() @ served.T)).real
        power, rows = squared(heard).T, self.weights[chosen].T
        signal = power.diagonal() * (1 + 1 / target)
        second[:users, :users] -= np.diag(2 * signal / trial.q)
        response = np.linalg.solve(np.diag(signal) - power[:, :users], power[:, users:] @ rows)  # ∂q/∂ν
        chain = np.vstack([response, rows])
        return chain.T @ second @ chain, (second[users:, users:] @ rows * rows).sum(axis=0)


def _solve(rows: _AwakeRows, plain: PatternSolution, cutoff: float) -> PatternSolution:
    assert plain.beams is not None and plain.uplink is not None and plain.cap_duals is not None
    problem, unknown = rows.problem, PatternSolution("unknown", plain.bound, plain.c, plain.g)
    infeasible = PatternSolution("infeasible", np.inf, plain.c, plain.g)
    if rows.is_broken or not len(rows.antennas):
        return infeasible
    nu = np.append(np.zeros(rows.count), plain.cap_duals[rows.stations])
    trial: _Trial | None = rows.measure(nu, plain.uplink, plain.beams[rows.antennas], plain.bound)
    if np.delete(plain.beams, rows.antennas, axis=0).any():
        trial = rows.solve(nu, None)
    if trial is None:
        return unknown
    most = (1 + 1e-9) * problem.price[rows.stations] @ problem.cap[rows.stations]
    trial = _climb(rows, trial, min(cutoff, most))
    if trial.bound >= most:
        return infeasible
    bound = max(plain.bound, trial.bound)
    power = rows.price @ squared(trial.beams).sum(axis=1)
    if not (trial.excess.max() <= ACCEPTED_ERROR and power <= (1 + ACCEPTED_ERROR) * bound):
        return replace(unknown, bound=bound)
    beams, cap_duals = np.zeros_like(plain.beams), np.zeros(len(problem.cap))
    beams[rows.antennas], cap_duals[rows.stations] = trial.beams, trial.nu[rows.count :]
    return PatternSolution(
        "solved", bound, plain.c, plain.g, beams, trial.q, cap_duals, row_duals=trial.nu[: rows.count]
    )


def _climb(rows: _AwakeRows, trial: _Trial, cutoff: float) -> _Trial:
    """Raise the concave bound until the rows are met or it reaches the cutoff."""
    reach = 4.0
    for _ in range(MAX_STEPS):
        if trial.error <= TOLERANCE or trial.bound >= cutoff or reach < 1e-9:
            break
        moved = None
        with suppress(np.linalg.LinAlgError):
            moved = _step(rows, trial, reach)
        if moved is not None and _is_better(moved, trial):
            trial, reach = moved, min(LONGEST_REACH, 4 * reach)
        else:
            reach /= 8
    return trial


def _step(rows: _AwakeRows, trial: _Trial, reach: float) -> _Trial | None:
    chosen = np.flatnonzero((trial.nu > 0) | (trial.excess > 0))
    hessian, fastest = rows.curvature(trial, chosen)
    load, old = trial.load[chosen], trial.nu[chosen]
    unit = 2 * load / fastest  # of ν: so much more would quarter the load, if nothing else moved
    fall = caps.newton_step(hessian * unit / load[:, None], trial.excess[chosen], old / unit, reach)
    nu = trial.nu.copy()
    nu[chosen] = np.where(fall < old / unit, old - fall * unit, 0.0)
    if not np.isfinite(nu).all():
        return None
    growth = 1 + (nu - trial.nu) @ trial.load / trial.q.sum()
    return rows.solve(nu, trial.q * max(growth, 0.1))


def _is_better(moved: _Trial, trial: _Trial) -> bool:
    # Near the top the bound is flat to rounding, and only the rows' error shows progress.
    rounding = 1e-9 * trial.q.sum()
    return moved.bound > trial.bound or (moved.bound > trial.bound - rounding and moved.error < trial.error)
