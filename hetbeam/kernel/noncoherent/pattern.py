"""The least amplifier power of one pattern in a non-coherent network, with its beams and its cut."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hetbeam.kernel.noncoherent.budgets import Budgets
from hetbeam.kernel.noncoherent.cut import ROUNDING, bound_of, cut_of
from hetbeam.kernel.noncoherent.interior import Point, iterates
from hetbeam.kernel.noncoherent.links import Links, Receivers
from hetbeam.kernel.problem import KernelProblem, PatternSolution
from hetbeam.kernel.uplink import by_station, squared

MAX_STEPS = 60
SETTLED = 1e-11  # the relative change in q at which Newton's method has converged
GROWTH = 3.0  # of the uplink powers in a step, beyond their own, while no powers suit the beams
NEW_LINKS = 4  # of each user, that join the interior-point method in one round
FEW_LINKS = 120  # in all, cost less than a second round
MAX_ROUNDS = 30
ACCEPTED_ERROR = 1e-7  # in a cap, where rounding stops the iteration early
ACCEPTED_GAP = 1e-6  # the cut allows for rounding, which costs this much when links are 100 dB apart


def solve_noncoherent(
    problem: KernelProblem, awake: np.ndarray, start: np.ndarray | None, budgets: Budgets | None = None
) -> PatternSolution:
    """As `solve_pattern`. While no cap binds, each user has one station, and Newton's method finds it."""
    budgets = budgets or Budgets.none(problem)
    pattern = _Pattern(problem, awake & ~budgets.silenced & (budgets.room >= 0).all(), budgets)
    serves = pattern.awake[:, None] & (problem.station_cell[:, None] == problem.user_cell)
    gain = serves * by_station(problem, squared(problem.channel)) / problem.price[:, None]
    least = problem.target / gain.max(axis=0)  # each user's need without interference
    if np.isinf(least).any():
        return pattern.proven(np.isinf(least).astype(float), np.zeros(len(budgets.room)))
    if start is None or not np.isfinite(start).all():
        start = least
    point = _without_caps(pattern, np.maximum(start, least))
    solution = pattern.judged(point)
    if solution.status == "unknown":
        solution = _with_caps(pattern, point.receivers, solution)
    return solution


@dataclass(frozen=True)
class _Pattern:
    problem: KernelProblem
    awake: np.ndarray
    budgets: Budgets

    @property
    def ceiling(self) -> float:
        """No beams within the caps cost more."""
        return float(self.problem.price @ (self.problem.cap * self.awake))

    def price(self, nu: np.ndarray) -> np.ndarray:
        return self.problem.price + nu @ self.budgets.weights

    def proven(self, q: np.ndarray, nu: np.ndarray) -> PatternSolution:
        """What these uplink powers and duals of the budgets prove."""
        cut = cut_of(self.problem, q)
        priced = bound_of(cut, self.price(nu), self.problem.cap * self.awake)
        bound = max(priced - (1 + ROUNDING * len(self.awake)) * nu @ self.budgets.room, 0.0)
        if bound > (1 + ACCEPTED_GAP) * self.ceiling:
            return PatternSolution("infeasible", np.inf, 0.0, np.zeros(len(self.awake)), power_cut=cut)
        return PatternSolution("unknown", bound, 0.0, np.zeros(len(self.awake)), power_cut=cut)

    def judged(self, point: Point) -> PatternSolution:
        """What the point proves, and its beams if they meet the targets, the caps and the budgets."""
        problem, receivers, links, nu = self.problem, point.receivers, point.links, point.budget_duals
        solution, stations = self.proven(receivers.q, nu), receivers.stations
        if solution.status == "infeasible":
            return solution
        cap_duals = np.zeros(len(self.awake))
        cap_duals[stations] = np.maximum(receivers.price - self.price(nu)[stations], 0)
        for load in (_fitted(links, point.load * point.used), _fitted(links, point.load)):
            if load is None:
                continue
            radiated = np.bincount(stations[links.place], load * links.radiated, len(self.awake))
            loads = np.r_[radiated, self.budgets.weights @ radiated]
            if (loads <= (1 + ACCEPTED_ERROR) * np.r_[problem.cap, self.budgets.room]).all():
                beams, row_duals = receivers.beams(links, load), nu if len(nu) else None
                solution = replace(
                    solution, beams=beams, uplink=receivers.q, cap_duals=cap_duals, row_duals=row_duals
                )
                if problem.price @ radiated <= (1 + ACCEPTED_GAP) * solution.bound:
                    return replace(solution, status="solved")
        return solution


def _without_caps(pattern: _Pattern, q: np.ndarray) -> Point:
    """Solve q = min over stations of need(q). A Newton step holds each user's station and beam still."""
    problem, stations = pattern.problem, np.flatnonzero(pattern.awake)
    users, price, last_change = np.arange(len(q)), problem.price[stations], np.inf
    for _ in range(MAX_STEPS):
        receivers = Receivers(problem, stations, q, price)
        links = receivers.links(receivers.needs().argmin(axis=0), users)
        factors = _positive_solution(links.leak * q / q[:, None], links.radiated * price[links.place] / q)
        if factors is not None:
            change = np.abs(factors - 1).max()
            if change <= SETTLED or last_change <= change < ACCEPTED_ERROR:
                break
            q, last_change = q * factors, change
        elif q.sum() > 2 * pattern.ceiling and (links.need >= q).all():
            break
        else:  # no powers suit these beams: higher ones turn the beams away from the other users
            q = GROWTH * (q + links.need)
    whole, nu = np.ones(len(q)), np.zeros(len(pattern.budgets.room))
    return Point(receivers, links, whole, whole > 0, nu, q.sum(), last_change)


def _with_caps(pattern: _Pattern, receivers: Receivers, best: PatternSolution) -> PatternSolution:
    """Solve on each user's cheapest links, and again with more while the new prices favour others."""
    problem, stations = pattern.problem, receivers.stations
    start = receivers.q * min(1.0, pattern.ceiling / receivers.q.sum())
    chosen = _cheapest(receivers.needs())

    def wanted(point: Point) -> np.ndarray:
        price = pattern.price(point.budget_duals)
        price[point.receivers.stations] = point.receivers.price
        needs = Receivers(problem, stations, point.receivers.q, price[stations]).needs()
        needs[chosen] = np.inf
        return _cheapest(needs) & (needs < point.receivers.q).any(axis=0)

    for _ in range(MAX_ROUNDS):
        place, user = np.nonzero(chosen)
        closest = None
        for point in iterates(problem, pattern.budgets, stations[place], user, start):
            if closest is None or point.error < closest.error:
                closest = point
            if point.value > problem.price[point.receivers.stations] @ problem.cap[point.receivers.stations]:
                # No beams on these links cost so much, so they are probably too few.
                solution = pattern.proven(point.receivers.q, point.budget_duals)
                if solution.status == "infeasible":
                    return solution
                if wanted(point).any():
                    closest = point
                    break
        assert closest is not None
        solution = pattern.judged(closest)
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
