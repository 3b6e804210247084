"""The robust SDP of one pattern: a checked bound, and covariances if they were reached."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from math import inf

import numpy as np

from hetbeam.kernel.robust import newton
from hetbeam.kernel.robust.interior import iterates
from hetbeam.kernel.robust.problem import Duals, RobustProblem, adjoint, checked
from hetbeam.kernel.robust.scaled import Iterate, ScaledSdp
from hetbeam.kernel.robust.subspace import reduced

TOLERANCE = 1e-8  # on the relative gap and residuals: beams must then meet a binding cap within 1e-6
MOST_ITERATIONS = 80  # it takes 10 to 25, and more only next to infeasibility
SETBACK = 100  # a point this much worse than one that was nearly optimal means that round-off has won
NEARLY_OPTIMAL = 1e-4
NEARLY_FULL = 0.3  # a row used to this share of its limit is likely to break next, once others bind
MOST_BYTES = 4e9
USUAL_ITERATIONS = 15


@dataclass(frozen=True)
class Method:
    """A way to solve the scaled SDP, with rough formulas for what it takes."""

    points: Callable[[ScaledSdp], Iterator[Iterate]]
    iteration_s: Callable[[RobustProblem], float]
    memory_bytes: Callable[[RobustProblem], float]
    tolerance: float = TOLERANCE
    most_iterations: int = MOST_ITERATIONS


INTERIOR = Method(iterates, newton.seconds, newton.memory_bytes)


@dataclass(frozen=True)
class RobustSolution:
    bound: float  # valid whatever happened; inf if the pattern is infeasible
    duals: Duals  # feasible ones, that prove the bound
    covariances: np.ndarray | None = None  # users × antennas × antennas, if nearly optimal
    is_too_large: bool = False  # for the time or the memory, so that it was not tried


def solve_sdp(
    problem: RobustProblem,
    guess: Duals,
    cutoff: float = inf,
    deadline: float = inf,
    most_seconds: float = inf,
    method: Method = INTERIOR,
) -> RobustSolution:
    """Solve from the units of `guess`. It stops early once the bound reaches `cutoff`, or at the deadline.

    A cap sets a station's antennas apart from the others', which keeps the problem from shrinking. So a
    row that `guess` does not price is left out until it is broken, wherever that makes the SDP smaller.
    `most_seconds` is judged by formula, so that a solve without a deadline repeats.
    """
    kept = guess.row_prices > 0
    best = RobustSolution(*checked(problem, guess))
    largest = len(reduced(problem)[0].price)
    while best.bound < cutoff:
        smaller, basis = reduced(replace(problem, rows=problem.rows.only(kept)))
        if len(smaller.price) == largest and not kept.all():
            kept[:] = True
            continue
        # An iteration cannot be interrupted, and a solve that is cut short gives no plan.
        seconds = min(most_seconds, deadline - time.perf_counter())
        if (
            USUAL_ITERATIONS * method.iteration_s(smaller) > seconds
            or method.memory_bytes(smaller) > MOST_BYTES
        ):
            return replace(best, is_too_large=True)
        units = Duals(guess.uplink, adjoint(basis) @ guess.errors, guess.row_prices[kept])
        points = islice(_points(method, smaller, units), method.most_iterations + 1)
        duals, covariances = _follow(points, smaller, cutoff, deadline, method.tolerance)
        if duals is not None:
            prices = np.zeros(len(kept))
            prices[kept] = duals.row_prices
            found = RobustSolution(*checked(problem, Duals(duals.uplink, basis @ duals.errors, prices)))
            best = max(best, found, key=lambda solution: solution.bound)
        if covariances is None:
            break
        values, vectors = np.linalg.eigh(covariances.sum(axis=0))
        use = problem.rows.loads(basis @ vectors * np.sqrt(values.clip(0))) / problem.rows.limit
        if (use[~kept] <= 1).all():
            return replace(best, covariances=basis @ covariances @ adjoint(basis))
        kept |= use > NEARLY_FULL
    return best


def _points(method: Method, problem: RobustProblem, guess: Duals) -> Iterator[Iterate]:
    with suppress(np.linalg.LinAlgError):  # round-off ends the way, and the best point so far stands
        yield from method.points(ScaledSdp(problem, guess))


@np.errstate(all="ignore")  # `checked` takes whatever comes
def _follow(
    points: Iterator[Iterate], problem: RobustProblem, cutoff: float, deadline: float, tolerance: float
) -> tuple[Duals | None, np.ndarray | None]:
    """The duals that prove most, and the best covariances."""
    bound, duals = -inf, None
    error, covariances = NEARLY_OPTIMAL, None
    last = time.perf_counter()
    for point in points:
        if point.error < NEARLY_OPTIMAL or point.dual_value >= min(cutoff, problem.most):
            proven, feasible = checked(problem, point.duals)
            if proven > bound:
                bound, duals = proven, feasible
            if bound >= cutoff:
                return duals, None
        if point.error < error:
            error, covariances = point.error, point.covariances
        has_stalled = covariances is not None and not point.error < SETBACK * error
        now = time.perf_counter()
        if error < tolerance or has_stalled or now + (now - last) > deadline:
            break
        last = now
    return duals, covariances
