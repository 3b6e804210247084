"""The least amplifier power of one pattern of active stations, with its beams and its cut."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hetbeam.kernel import caps
from hetbeam.kernel.crowding import is_crowded
from hetbeam.kernel.noncoherent.pattern import solve_noncoherent
from hetbeam.kernel.problem import KernelProblem, PatternSolution
from hetbeam.kernel.uplink import Cut, Point, Uplink, by_station, cut_of, squared

MAX_CAP_STEPS = 120
CAP_TOLERANCE = 1e-10
ACCEPTED_ERROR = 1e-7  # in a cap, a target or the bound, where rounding stops the iteration early


def solve_pattern(
    problem: KernelProblem, active: np.ndarray, start: np.ndarray | None = None
) -> PatternSolution:
    """Solve for the beams of the active stations, or prove that there are none.

    `start` is a guess at the uplink powers.
    """
    awake = np.asarray(active, bool) & (problem.cap > 0)
    if start is not None or not np.all(active):
        return _solve_any(problem, awake, start)
    if not problem.all_awake:
        problem.all_awake.append(_solve_any(problem, awake, None))
    return problem.all_awake[0]


def _solve_any(problem: KernelProblem, awake: np.ndarray, start: np.ndarray | None) -> PatternSolution:
    with np.errstate(all="ignore"):  # whatever overflows fails the checks on the cut and the beams
        if not problem.coherent:
            return solve_noncoherent(problem, awake, start)
        solution = _solve(problem, awake, start)
        return (
            _solve(problem, awake, None) if start is not None and solution.status == "unknown" else solution
        )


def is_compiled() -> bool:
    """Whether the tree search will find its machine code on disk. `solve_pattern` needs none."""
    from hetbeam.kernel.jit import is_cached
    from hetbeam.kernel.quick import quick_cut

    return is_cached(quick_cut)


def antennas_needed(problem: KernelProblem) -> np.ndarray:
    """For each cell, the least whole number above Σ γₖ/(1 + γₖ), or 0 if it has no users."""
    cells = max(problem.station_cell.max(), problem.user_cell.max()) + 1
    load = np.bincount(problem.user_cell, problem.target / (1 + problem.target), cells)
    return np.where(load > 0, np.floor(load * (1 + 1e-15)) + 1, 0).astype(int)


@dataclass(frozen=True)
class _Trial:
    """The uplink at one choice of the cap duals."""

    uplink: Uplink
    point: Point
    p: np.ndarray | None  # None when the targets were not met
    radiated: np.ndarray
    mu: np.ndarray
    value: float  # of the Lagrangian dual
    excess: np.ndarray  # log(radiated/cap), or 0 where the cap is slack and has no dual

    @property
    def error(self) -> float:
        return float(np.abs(self.excess).max())


def _solve(problem: KernelProblem, awake: np.ndarray, start: np.ndarray | None) -> PatternSolution:
    uplink = Uplink(problem, awake / problem.price)
    if not uplink.gain.all():
        return _infeasible(cut_of(problem, np.diag((uplink.gain == 0).astype(complex))))
    amplitude = awake * np.sqrt(problem.cap)
    trial = _try(uplink, amplitude, start)
    if trial.p is not None and trial.error > CAP_TOLERANCE:
        trial = _meet_caps(trial, amplitude)
    cut = trial.uplink.cut(trial.point)
    if cut.excludes(amplitude):
        return _infeasible(cut)
    needed = antennas_needed(problem)
    if (np.bincount(problem.station_cell, awake * problem.antennas, len(needed)) < needed).any():
        return _infeasible(Cut(0.0, np.zeros(len(awake))))
    bound = _perspective_bound(problem, cut, amplitude)
    beams = None if trial.p is None else trial.uplink.beams(trial.point)
    if beams is None or not _is_optimal(problem, beams, bound):
        if is_crowded(problem, awake, trial.point.q):
            return _infeasible(Cut(0.0, np.zeros(len(awake))))
        return PatternSolution("unknown", bound, cut.c, cut.g)
    return PatternSolution("solved", bound, cut.c, cut.g, beams, trial.point.q, trial.mu)


def _infeasible(cut: Cut) -> PatternSolution:
    scale = cut.c or 1.0
    return PatternSolution("infeasible", np.inf, cut.c / scale, cut.g / scale)


def _try(uplink: Uplink, amplitude: np.ndarray, start: np.ndarray | None) -> _Trial:
    problem = uplink.problem
    point, converged = uplink.solve(amplitude, start)
    p = uplink.powers(point) if converged else None
    awake = uplink.weight > 0
    mu = np.where(awake & (uplink.weight < 1 / problem.price), 1 / uplink.weight - problem.price, 0.0)
    radiated = np.zeros(len(mu)) if p is None else caps.radiated(uplink, point, p)
    excess = np.where((mu > 0) | (radiated > problem.cap), np.log(radiated / problem.cap), 0.0)
    return _Trial(uplink, point, p, radiated, mu, point.q.sum() - mu @ problem.cap, excess)


def _meet_caps(trial: _Trial, amplitude: np.ndarray) -> _Trial:
    """Climb the concave dual until the caps are met or the cut proves that they cannot be."""
    reach = 3.0
    for _ in range(MAX_CAP_STEPS):
        if trial.error <= CAP_TOLERANCE or reach < 1e-12 or trial.uplink.cut(trial.point).excludes(amplitude):
            break
        moved = None
        with suppress(np.linalg.LinAlgError):
            moved = _try(_reweighted(trial, reach), amplitude, trial.point.q)
        if moved is not None and moved.p is not None and _is_better(moved, trial):
            trial, reach = moved, min(3.0, 2 * reach)
        else:
            reach /= 4
    return trial


def _reweighted(trial: _Trial, reach: float) -> Uplink:
    assert trial.p is not None
    problem, weight = trial.uplink.problem, trial.uplink.weight.copy()
    binding = np.flatnonzero((trial.mu > 0) | (trial.excess > 0))
    hessian = caps.curvature(trial.uplink, trial.point, trial.p, binding)
    slope = np.eye(len(binding)) - hessian * (weight / trial.radiated)[binding, None]
    most = 1 / problem.price[binding]
    room = np.log(most / weight[binding])
    step = caps.newton_step(slope, trial.excess[binding], room, reach)
    weight[binding] = np.where(step < room, weight[binding] * np.exp(step), most)
    return Uplink(problem, weight)


def _is_better(moved: _Trial, trial: _Trial) -> bool:
    # Near the top the dual is flat to rounding, and only the caps' error shows progress.
    rounding = 1e-9 * trial.point.q.sum()
    return moved.value > trial.value or (moved.value > trial.value - rounding and moved.error < trial.error)


def _perspective_bound(problem: KernelProblem, cut: Cut, amplitude: np.ndarray) -> float:
    """c − Σₗ max (gₗr − priceₗr²) over 0 ≤ r ≤ amplitudeₗ."""
    best = np.minimum(cut.g / (2 * problem.price), amplitude)
    return max(0.0, float(cut.c - best @ (cut.g - problem.price * best)))


def _is_optimal(problem: KernelProblem, beams: np.ndarray, bound: float) -> bool:
    heard = squared(problem.channel.conj().T @ beams)
    own = heard.diagonal().copy()
    np.fill_diagonal(heard, 0)
    radiated = by_station(problem, squared(beams).sum(axis=1))
    slack = 1 + ACCEPTED_ERROR
    return bool(
        (own * slack >= problem.target * (1 + heard.sum(axis=1))).all()
        and (radiated <= slack * problem.cap).all()
        and problem.price @ radiated <= slack * bound
    )
