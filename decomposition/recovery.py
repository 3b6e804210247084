"""From a ranking of the stations to a good pattern. Cuts spare the solves that could not help."""

from __future__ import annotations

import heapq
from collections import deque
from math import inf

import numpy as np

from hetbeam.decomposition.oracles.screen import screen_for
from hetbeam.decomposition.search import LimitReached, Search
from hetbeam.proof.certificates import Certificate
from hetbeam.proof.outcome import Outcome

PATIENCE = 5  # neighbourhoods in a row that may fail to improve the plan
SHORTLIST = 100  # patterns in a neighbourhood
MEMORY = 200  # solves whose cuts are kept
WINDOW = 12  # cuts kept on either side of the one that is tight


class LocalSearch:
    def __init__(self, search: Search) -> None:
        self.search, self.run, self.rules = search, search.run, search.rules
        self.screen = screen_for(search.problem, search.run)
        # For each solve, its optimality and its feasibility cuts as rows of constant and coefficients.
        self.known: deque[list[np.ndarray]] = deque(maxlen=MEMORY)
        self.tried: set[bytes] = set()
        # The patterns whose neighbours are still to try, best first.
        self.centres: list[tuple[float, bytes, Certificate]] = []

    def best_prefix(self, order: np.ndarray) -> None:
        """Find how many of the first stations in this order to wake."""
        run = self.run
        prefixes = np.array([self.search.prefix(order, count) for count in range(len(order) + 1)])
        prefixes = prefixes[self.rules.allow(prefixes)]
        place = 0
        while not run.ledger.plan and place < len(prefixes) - 1 and self._may_risk_a_failure():
            self.attempt(prefixes[place])
            place = 2 * place + 1
        if not run.ledger.plan and len(prefixes):
            self.attempt(prefixes[-1])
        for awake in prefixes[np.argsort(self.bounds(prefixes), kind="stable")]:
            self.attempt(awake)

    def improve(self) -> None:
        """Wake, sleep or swap one station. At a local optimum, go on from the best patterns tried."""
        failures = 0
        while self.centres and failures < PATIENCE and not self.run.ledger.is_closed:
            _, key, certificate = heapq.heappop(self.centres)
            moves = _neighbours(np.frombuffer(key, dtype=bool), certificate)
            moves = moves[self.rules.allow(moves)][:SHORTLIST]
            improved = any(map(self.attempt, moves[np.argsort(self.bounds(moves), kind="stable")]))
            failures = 0 if improved else failures + 1

    def attempt(self, awake: np.ndarray) -> bool:
        """Solve an allowed pattern, unless it is known to be no better. Return whether it was better."""
        run = self.run
        cutoff = run.ledger.cutoff
        if awake.tobytes() in self.tried or self.bounds(awake[None])[0] >= cutoff:
            return False
        if run.at_limit():
            raise LimitReached
        self.tried.add(awake.tobytes())
        outcome = self._solve(awake, cutoff)
        certificate = outcome.certificate
        # Semidefinite problems are small, and their tightest cuts say nothing of sleeping stations.
        if not (run.problem.radio.form.is_semidefinite or run.problem.shortcuts.is_robust):
            certificate = _near(certificate, awake)
        kinds = certificate.optimality, certificate.feasibility
        self.known.append([np.column_stack([cuts.constants, cuts.coefficients]) for cuts in kinds])
        heapq.heappush(self.centres, (outcome.bound, awake.tobytes(), certificate))
        return run.ledger.objective < cutoff

    def _solve(self, awake: np.ndarray, cutoff: float) -> Outcome:
        if not self.screen:
            return self.search.solve(awake, cutoff)
        screened = self.screen.solve(awake.astype(float), cutoff)
        self.search.enter(screened, awake)
        if screened.bound >= cutoff:
            return screened
        solved = self.search.solve(awake, cutoff)
        return Outcome(screened.certificate + solved.certificate, max(screened.bound, solved.bound))

    def bounds(self, patterns: np.ndarray) -> np.ndarray:
        """What the known cuts prove of each row's objective."""
        bounds, columns = np.full(len(patterns), -inf), np.vstack([np.ones(len(patterns)), patterns.T])
        for known in self.known:
            least, excess = ((rows @ columns).max(axis=0, initial=-inf) for rows in known)
            bounds = np.where(excess > 0, inf, np.maximum(bounds, least))
        return bounds

    def _may_risk_a_failure(self) -> bool:
        """The last iteration goes to the pattern that is most likely to be feasible."""
        return self.run.budget.iterations_left > 1


def _near(certificate: Certificate, awake: np.ndarray) -> Certificate:
    """The cuts that matter around this pattern."""
    cuts = certificate.optimality
    if not len(cuts):
        return certificate
    near = abs(np.arange(len(cuts)) - cuts.at(awake).argmax()) <= WINDOW
    return Certificate(cuts[near], certificate.feasibility)


def _neighbours(awake: np.ndarray, certificate: Certificate) -> np.ndarray:
    """The patterns one move away that these cuts favour, best first."""
    cuts, none = certificate.optimality, len(awake)
    # The extra station `none` makes waking and sleeping into swaps.
    on, off = np.meshgrid(np.r_[np.flatnonzero(~awake), none], np.r_[np.flatnonzero(awake), none])
    on, off = on.ravel()[:-1], off.ravel()[:-1]
    slopes = np.pad(cuts.coefficients, ((0, 0), (0, 1)))
    bounds = (cuts.at(awake)[:, None] + slopes[:, on] - slopes[:, off]).max(axis=0, initial=-inf)
    best = np.argsort(bounds, kind="stable")[: 20 * SHORTLIST]  # the rules may forbid most of them
    moves = np.tile(np.r_[awake, False], (len(best), 1))
    moves[np.arange(len(best)), on[best]], moves[np.arange(len(best)), off[best]] = True, False
    return moves[:, :none]
