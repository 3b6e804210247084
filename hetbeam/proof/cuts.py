"""Cuts from duals. Any multiplier in the dual cones gives valid ones, so inexact duals only cost strength.

Every row but a station's own (‖Wₗ‖² ≤ pₗ ≤ Pₗaₗ) is priced into the objective with the multiplier t·y.
What remains is minimised in closed form, for sleeping stations too. Each t ≥ 0 gives a cut that is
linear in the pattern, and t → ∞ gives the feasibility cut. docs/cuts.md has the derivation.
"""

from __future__ import annotations

from dataclasses import replace
from math import inf

import numpy as np

from hetbeam.conic.cones import into_dual_cones
from hetbeam.conic.repair import ROUND_OFF, repair
from hetbeam.kernel.problem import PowerCut
from hetbeam.problem.forms import NoBeams
from hetbeam.problem.problem import Problem
from hetbeam.problem.restriction import NO_SWITCH
from hetbeam.proof.certificates import UNLIMITED, Certificate, Cuts
from hetbeam.proof.stations import STATIONS_OF, Lagrangian

SCALES = 2.0 ** (np.arange(-80, 97) / 4)  # the values of t: their cuts trace the reciprocal cut within 1 %
ONE = np.ones(1)
KERNEL_ERROR = 1e-12  # relative, in the kernel's c


class CutMaker:
    """Makes the cuts of one problem, or of a variant of it.

    `cost` replaces the objective's. The `uncapped` stations lose their caps. The `fixed` columns are
    held at 0, so that the cuts hold only for a pattern that does hold them there.
    """

    def __init__(
        self,
        problem: Problem,
        cost: np.ndarray | None = None,
        uncapped: np.ndarray | None = None,
        fixed: np.ndarray | None = None,
    ) -> None:
        program, radio, form = problem.program, problem.radio, problem.radio.form
        self.integers, self.radio = problem.integers, radio
        self.cost = program.cost if cost is None else cost
        capped = radio.capped if uncapped is None else radio.capped & ~uncapped
        cap, unused = np.where(capped, radio.network.max_power_w, inf), radio.unused
        if fixed is not None:
            lower, upper = np.where(fixed, 0.0, program.lower), np.where(fixed, 0.0, program.upper)
            program, unused = replace(program, lower=lower, upper=upper), unused | fixed
            cap[fixed[form.radiated]] = 0
        self.program = program
        self.stations = STATIONS_OF[type(form) if form.has_beams else NoBeams](radio, capped, cap, unused)

        kept = [*radio.standard["radiation"].values(), *radio.standard["covariance_psd"].values()]
        kept += [cone for l, cone in radio.standard["power_cap"].items() if radio.metered[l]]
        self.priced = np.ones(len(program.b), dtype=bool)
        for cone in kept:
            self.priced[cone.rows] = False
        # The continuous columns outside the kept rows. Only their bounds hold them.
        boxed = ~program.integer
        boxed[form.radiated[radio.metered]] = False
        boxed[form.columns[radio.metered[radio.station_of_column]]] = False
        self.boxed = np.flatnonzero(boxed)

    def from_kernel(self, c: float, g: np.ndarray, pattern: np.ndarray, paper: bool = False) -> Certificate:
        """The cuts of c ≤ Σₗ gₗ‖Wₗ‖."""

        def cuts(cost: np.ndarray, offset: float, t: np.ndarray) -> Cuts:
            values = offset + cost[self.integers] @ pattern + t * c * (1 - KERNEL_ERROR)
            on_pattern = Cuts(values, np.tile(cost[self.integers], (len(t), 1)), pattern)
            return self.stations.add_minima(on_pattern, np.outer(t, g), cost[self.radio.form.radiated], paper)

        optimality = cuts(self.cost, self.program.offset, ONE if paper else SCALES)
        return Certificate(optimality, cuts(0 * self.cost, 0.0, ONE))

    def from_charges(self, cut: PowerCut, pattern: np.ndarray, paper: bool = False) -> Certificate:
        """The cuts of c ≤ Σₗ chargesₗ‖Wₗ‖². A station whose charge is inf lifts them all by waking."""
        price, places = self.cost[self.radio.form.radiated], self.stations.places
        unknown = np.isinf(cut.charges)
        charges = np.where(unknown, 0.0, cut.charges)

        def cuts(cost: np.ndarray, offset: float, t: np.ndarray) -> Cuts:
            values = offset + cost[self.integers] @ pattern + t * cut.c * (1 - KERNEL_ERROR)
            on_pattern = Cuts(values, np.tile(cost[self.integers], (len(t), 1)), pattern)
            on_pattern = on_pattern.plus(0.0, places[unknown], np.full((len(t), unknown.sum()), -UNLIMITED))
            net_price = cost[self.radio.form.radiated] - np.outer(t, charges)
            return self.stations.add_minima(on_pattern, np.zeros_like(net_price), net_price, paper)

        # The best cut at this pattern has a t at which an awake station's charge just meets its price.
        charged = (pattern[places] > 0.5) & (charges > 0) & (price > 0)
        t = np.unique(np.r_[SCALES, price[charged] / charges[charged] * (1 - KERNEL_ERROR)])
        optimality = cuts(self.cost, self.program.offset, t)
        if paper:
            optimality = optimality[[int(optimality.at(pattern).argmax())]]
        return Certificate(optimality, cuts(0 * self.cost, 0.0, ONE))

    def from_duals(
        self, y: np.ndarray, pattern: np.ndarray, switches: np.ndarray | None = None, paper: bool = False
    ) -> Certificate:
        """The cuts of a multiplier on every row. `switches` is as `Restriction.switches` gives it."""
        y = into_dual_cones(self.program.cones, y)
        if switches is None:
            switches = np.full(len(self.radio.form.columns), NO_SWITCH)
        awake = pattern[self.stations.places] > 0.5

        def cuts(cost: np.ndarray, offset: float, t: np.ndarray) -> Cuts:
            multiplier = self._feasible_multiplier(y, cost)
            A = self.program.A
            lagrangian = Lagrangian(y, cost, -(multiplier @ A), abs(multiplier) @ abs(A))
            t = self.stations.scales(lagrangian, t, awake)
            on_pattern = self._on_pattern(lagrangian, multiplier, t, pattern)
            on_pattern.values += offset + self._least_on_boxed(lagrangian, t)
            return self.stations.add_to(on_pattern, lagrangian, t, switches, paper)

        with np.errstate(invalid="ignore", over="ignore"):  # a cut that is not finite is dropped
            optimality = cuts(self.cost, self.program.offset, ONE if paper else SCALES)
            return Certificate(optimality, cuts(0 * self.cost, 0.0, ONE))

    def _feasible_multiplier(self, y: np.ndarray, cost: np.ndarray) -> np.ndarray:
        """y on the priced rows, moved so that no boxed column's rate points to an infinite bound."""
        if not len(self.boxed):
            return y * self.priced
        return repair(self.program, y * self.priced, cost, self.boxed, self.priced)

    def _on_pattern(
        self, lagrangian: Lagrangian, multiplier: np.ndarray, t: np.ndarray, pattern: np.ndarray
    ) -> Cuts:
        """The Lagrangian where every continuous column is 0, lowered by its round-off."""
        x = np.zeros(len(self.cost))
        x[self.integers] = pattern
        rows = self.program.rows_at(x)
        priced = -(multiplier @ rows) - ROUND_OFF * (abs(multiplier) @ abs(rows))
        away = np.where(pattern > 0.5, -1.0, 1.0)  # the way that each binary can move
        error = ROUND_OFF * np.outer(t, lagrangian.sizes[self.integers])
        return Cuts(
            lagrangian.cost @ x + t * priced, lagrangian.rates(self.integers, t) - away * error, pattern
        )

    def _least_on_boxed(self, lagrangian: Lagrangian, t: np.ndarray) -> np.ndarray:
        """Each boxed column goes to the bound that its rate points to."""
        boxed, program = self.boxed, self.program
        rates = lagrangian.rates(boxed, t)
        sizes = abs(lagrangian.cost[boxed]) + np.outer(t, lagrangian.sizes[boxed])
        rates[abs(rates) <= ROUND_OFF * sizes] = 0
        corners = np.where(rates > 0, program.lower[boxed], np.where(rates < 0, program.upper[boxed], 0))
        return (rates * corners).sum(axis=1)
