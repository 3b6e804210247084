"""The least amplifier power of one pattern in a non-coherent network, with its beams and its cut."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hetbeam.kernel.noncoherent.cut import bound_of, cut_of
from hetbeam.kernel.noncoherent.interior import Point, iterates
from hetbeam.kernel.noncoherent.links import Links, Receivers
from hetbeam.kernel.problem import KernelProblem, PatternSolution

MAX_STEPS = 60
SETTLED = 1e-11  # the relative change in q at which Newton's method has converged
GROWTH = 3.0  # of the uplink powers in a step, beyond their own, while no powers suit the beams
NEW_LINKS = 4  # of each user, that join the interior-point method in one round
FEW_LINKS = 120  # in all, cost less than a second round
MAX_ROUNDS = 30
ACCEPTED_ERROR = 1e-7  # in a cap, where rounding stops the iteration early
ACCEPTED_GAP = 1e-6  # the cut allows for rounding, which costs this much when links are 100 dB apart


def solve_noncoherent(problem: KernelProblem, awake: np.ndarray, start: np.ndarray | None) -> PatternSolution:
    """As `solve_pattern`. While no cap binds, each user has one station, and Newton's method finds it."""
    stations, users = np.flatnonzero(awake), len(problem.target)
    alone = Receivers(problem, stations, np.zeros(users), problem.price[stations]).needs()
    least = alone.min(axis=0, initial=np.inf)
    if np.isinf(least).any():
        return _judged(problem, awake, np.isinf(least).astype(float))
    if start is None or not np.isfinite(start).all():
        start = least
    point = _without_caps(problem, stations, np.maximum(start, least))
    solution = _judged(problem, awake, point.receivers.q, point)
    if solution.status == "unknown":
        solution = _with_caps(problem, awake, point.receivers, solution)
    return solution


def _without_caps(problem: KernelProblem, stations: np.ndarray, q: np.ndarray) -> Point:
    """Solve q = min over stations of need(q). A Newton step holds each user's station and beam still."""
    users, price = np.arange(len(q)), problem.price[stations]
    ceiling, last_change = 2 * price @ problem.cap[stations], np.inf
    for _ in range(MAX_STEPS):
        receivers = Receivers(problem, stations, q, price)
        links = receivers.links(receivers.needs().argmin(axis=0), users)
        factors = _positive_solution(links.leak * q / q[:, None], links.radiated * price[links.place] / q)
        if factors is not None:
            change = np.abs(factors - 1).max()
            if change <= SETTLED or last_change <= change < ACCEPTED_ERROR:
                break
            q, last_change = q * factors, change
        elif q.sum() > ceiling and (links.need >= q).all():
            break
        else:  # no powers suit these beams: higher ones turn the beams away from the other users
            q = GROWTH * (q + links.need)
    return Point(receivers, links, np.ones(len(q)), np.ones(len(q), bool), q.sum(), last_change)


def _with_caps(
    problem: KernelProblem, awake: np.ndarray, receivers: Receivers, best: PatternSolution
) -> PatternSolution:
    """Solve on each user's cheapest links, and again with more while the new prices favour others."""
    stations, ceiling = receivers.stations, problem.price @ (problem.cap * awake)
    start = receivers.q * min(1.0, ceiling / receivers.q.sum())
    chosen = _cheapest(receivers.needs())

    def wanted(point: Point) -> np.ndarray:
        price = problem.price.copy()
        price[point.receivers.stations] = point.receivers.price
        needs = Receivers(problem, stations, point.receivers.q, price[stations]).needs()
        needs[chosen] = np.inf
        return _cheapest(needs) & (needs < point.receivers.q).any(axis=0)

    for _ in range(MAX_ROUNDS):
        place, user = np.nonzero(chosen)
        closest = None
        for point in iterates(problem, stations[place], user, start):
            if closest is None or point.error < closest.error:
                closest = point
            if point.value > problem.price[point.receivers.stations] @ problem.cap[point.receivers.stations]:
                # No beams on these links cost so much, so they are probably too few.
                solution = _judged(problem, awake, point.receivers.q)
                if solution.status == "infeasible":
                    return solution
                if wanted(point).any():
                    closest = point
                    break
        assert closest is not None
        solution = _judged(problem, awake, closest.receivers.q, closest)
        if solution.status != "unknown":
            return solution
        best = solution if solution.bound > best.bound else best
        if not (more := wanted(closest)).any():
            break
        chosen |= more
    return best


def _cheapest(needs: np.ndarray) -> np.ndarray:
    count = max(NEW_LINKS, FEW_LINKS // needs.shape[1])
    return np.isfinite(needs) & (needs <= np.sort(needs, axis=0)[:count][-1])


def _judged(
    problem: KernelProblem, awake: np.ndarray, q: np.ndarray, point: Point | None = None
) -> PatternSolution:
    """What q proves, and the point's beams if they meet the targets and the caps."""
    cut = cut_of(problem, q)
    bound = bound_of(cut, problem.price, problem.cap * awake)
    solution = PatternSolution("unknown", bound, 0.0, np.zeros(len(awake)), power_cut=cut)
    if bound == np.inf:
        return replace(solution, status="infeasible")
    if point is None:
        return solution
    receivers, links = point.receivers, point.links
    stations = receivers.stations
    for load in (_fitted(links, point.load * point.used), _fitted(links, point.load)):
        if load is None:
            continue
        radiated = np.bincount(links.place, load * links.radiated, len(stations))
        if (radiated <= (1 + ACCEPTED_ERROR) * problem.cap[stations]).all():
            cap_duals = np.zeros(len(awake))
            cap_duals[stations] = receivers.price - problem.price[stations]
            solution = replace(solution, beams=receivers.beams(links, load), uplink=q, cap_duals=cap_duals)
            if problem.price[stations] @ radiated <= (1 + ACCEPTED_GAP) * bound:
                return replace(solution, status="solved")
    return solution


def _fitted(links: Links, load: np.ndarray) -> np.ndarray | None:
    """The loads with each user's rescaled to meet their target exactly, or None if no powers can."""
    users = links.leak.shape[1]
    total = np.bincount(links.user, load, users)
    caused = ((links.user == np.arange(users)[:, None]) * load) @ links.leak
    factors = _positive_solution(caused.T / total[:, None], 1 / total)
    return None if factors is None else load * factors[links.user]


def _positive_solution(coupling: np.ndarray, right: np.ndarray) -> np.ndarray | None:
    """x = coupling·x + right, if it is positive."""
    try:
        x = np.linalg.solve(np.eye(len(right)) - coupling, right)
    except np.linalg.LinAlgError:
        return None
    return x if (np.isfinite(x) & (x > 0)).all() else None
