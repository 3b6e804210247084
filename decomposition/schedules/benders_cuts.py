"""One draw's subproblem, and the cuts that it gives a schedule's master."""

from __future__ import annotations

from math import inf

import numpy as np

from hetbeam.decomposition.cut_pool import NO_FLOOR, CutPool
from hetbeam.decomposition.master_problem import LEVEL_GROWTH
from hetbeam.decomposition.oracles.choice import open_oracle
from hetbeam.decomposition.schedules.benders_master import NOTHING, ScheduleMaster, Terms, least_in
from hetbeam.decomposition.schedules.polish import PricedDraw
from hetbeam.proof.certificates import Certificate, Cuts
from hetbeam.proof.outcome import Outcome


class DrawCuts:
    """`cost` is the subproblem's objective, in the master's columns. The integers are paid for there."""

    def __init__(self, master: ScheduleMaster, number: int, fastest: bool) -> None:
        run, self.master, self._theta = master.run, master, master.thetas[number]
        self.draw = draw = run.problem.draws[number]
        own, radiated = draw.problem, draw.problem.radio.form.radiated
        self.places = master.place[draw.columns[own.integers]]  # of its pattern
        cost = np.where(own.program.integer, 0.0, own.program.cost)
        self._is_repriced = (master.place[draw.radiated] >= 0).all() and not (cost[radiated] > 0).all()
        if self._is_repriced:  # the links hold the real prices, and any others give valid cuts
            period = run.problem.schedule.periods[draw.period]
            cost[radiated] = period.hours / len(period.networks) / own.network.efficiency
        self.cost = self._terms(cost)
        self.oracle = open_oracle(own.with_cost(cost), run.part(own), fastest or own.shortcuts.is_robust)
        self.outcomes: dict[bytes, Outcome] = {}
        self._pool = CutPool(len(self.places))
        self._pool.floor = least_in(own.box(), cost)
        self.implied = Cuts.none(len(self.places)) if self.oracle.paper else self._implied()
        for row in range(len(self.implied)):
            self._add_feasibility_cut(self.implied[[row]])

    def _terms(self, cost: np.ndarray, with_theta: bool = True) -> Terms:
        places = self.master.place[self.draw.columns]
        held = (places >= 0) & (cost != 0)
        return Terms(np.r_[places[held], self._theta], np.r_[cost[held], float(with_theta)])

    def _implied(self) -> Cuts:
        """Feasibility cuts that need no solve: the antenna count, and that robust users hear someone."""
        problem = self.draw.problem
        A, least = problem.rules.antennas, problem.rules.least_antennas
        if problem.shortcuts.relaxation:
            hearing = problem.shortcuts.hearing_rows()
            hearing = hearing[(hearing < 1).any(axis=1)]
            A, least = np.vstack([A, hearing]), np.r_[least, np.ones(len(hearing))]
        return Cuts(least, -np.pad(A, ((0, 0), (0, len(self.places) - A.shape[1]))))

    @property
    def floor(self) -> float:
        return self._pool.floor

    @property
    def unit(self) -> float:
        return (
            self.master.size_of(Terms(*(part[:-1] for part in self.cost)))
            if self._is_repriced
            else self.master.unit
        )

    def solve(self, pattern: np.ndarray) -> Outcome:
        """Each pattern is solved once. If it has no plan, one of its feasibility cuts shows that."""
        key = (pattern + 0.0).tobytes()
        if key not in self.outcomes:
            outcome = self.oracle.solve(pattern)
            if outcome.bound == inf and outcome.certificate.bound(pattern) < inf:
                outcome.certificate += Certificate(Cuts.none(len(pattern)), _here_alone(pattern, 1.0, 0.0))
            if (least := outcome.certificate.optimality.least().max(initial=-inf)) > NO_FLOOR:
                self._pool.floor = max(self.floor, least)
            self.outcomes[key] = outcome
        return self.outcomes[key]

    def add_cuts(self, point: np.ndarray) -> bool:
        """Solve the point's pattern, and add what the point breaks. Return whether there was any."""
        pattern, master = point[self.places], self.master
        outcome = self.solve(pattern)
        if len(broken := outcome.certificate.feasibility[outcome.certificate.feasibility.at(pattern) > 0]):
            return self._add_feasibility_cut(broken[[int((broken.at(pattern) / broken.heights).argmax())]])
        if self.floor == -inf:
            return False  # without a floor, a cut's numbers cannot be brought into a solver's range
        reached, lift = self.cost.at(point), master.least_lift * self.unit / master.unit
        level = self.floor + LEVEL_GROWTH * max(self.unit, reached - self.floor)
        best = self._pool.best(outcome.certificate.optimality, pattern, reached + lift, level, self.unit)
        floor = Cuts(np.array([self.floor]), np.zeros((1, len(pattern))))
        # The last is for a bound that no cut has kept, as the paper's may not.
        added = False
        for cut in (best, floor, _here_alone(pattern, min(outcome.bound, level), self.floor)):
            if cut is not None and cut.at(pattern)[0] > reached + lift:
                added |= master.add(self.cost, cut, self.places)
                reached = cut.at(pattern)[0]
        return added

    def add_priced(self, priced: PricedDraw, point: np.ndarray, is_ray: bool) -> bool:
        """Add the best cut at the prices that the links put on `radiated`."""
        cuts = priced.cuts
        if not len(cuts):
            return False
        floor = max(cuts.least().max(), least_in(self.draw.problem.box(), priced.cost))
        cut = cuts[[int(cuts.at(point[self.places]).argmax())]]
        terms = self._terms(priced.cost, with_theta=not is_ray)
        return floor > NO_FLOOR and self.master.add(terms, cut.clipped(floor), self.places)

    def _add_feasibility_cut(self, cut: Cuts) -> bool:
        return self.master.add(NOTHING, cut.clipped(0.0), self.places)


def _here_alone(pattern: np.ndarray, value: float, floor: float) -> Cuts:
    """A cut with this value at the pattern, and no more than `floor` at any other."""
    value = max(value, floor)
    return Cuts(np.array([value]), ((2 * pattern - 1) * (value - floor))[None], pattern)
