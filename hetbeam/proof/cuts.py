"""Cuts from duals. Any multiplier in the dual cones gives valid ones, so inexact duals only cost strength.

Every row but a station's own (‖Wₗ‖² ≤ pₗ ≤ Pₗaₗ) is moved into the objective with weight t·y. What
remains is minimised station by station, in closed form, for sleeping stations too. Each t ≥ 0 gives a
cut that is linear in the pattern, and t → ∞ gives the feasibility cut.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from hetbeam.conic.cones import into_dual_cones
from hetbeam.conic.repair import ROUND_OFF, repair
from hetbeam.network.physics import stream_of_antenna
from hetbeam.problem.forms import CovarianceLayout
from hetbeam.problem.problem import Structure

UNLIMITED = 1e30  # the coefficient of a station of which a cut knows nothing; the master clips it
SCALES = 2.0 ** (np.arange(-80, 97) / 4)  # the values of t: their cuts trace the reciprocal cut within 1 %
ONE = np.ones(1)


@dataclass(frozen=True)
class Cuts:
    """The affine functions constants + coefficients·pattern, one in each row."""

    constants: np.ndarray
    coefficients: np.ndarray

    def at(self, pattern: np.ndarray) -> np.ndarray:
        return self.constants + self.coefficients @ pattern

    @property
    def heights(self) -> np.ndarray:
        """The largest value of each at any pattern."""
        return self.constants + np.maximum(self.coefficients, 0).sum(axis=1)

    def __getitem__(self, rows: np.ndarray | list[int]) -> Cuts:
        return Cuts(self.constants[rows], self.coefficients[rows])

    def __add__(self, other: Cuts) -> Cuts:
        return Cuts(np.r_[self.constants, other.constants], np.r_[self.coefficients, other.coefficients])

    def __len__(self) -> int:
        return len(self.constants)


@dataclass(frozen=True)
class Certificate:
    """What one multiplier proves of every pattern."""

    optimality: Cuts  # each is at most the subproblem's optimum
    feasibility: Cuts  # each is at most 0 at a feasible pattern

    def bound(self, pattern: np.ndarray) -> float:
        if (self.feasibility.at(pattern) > 0).any():
            return inf
        return float(self.optimality.at(pattern).max(initial=-inf))

    def __add__(self, other: Certificate) -> Certificate:
        return Certificate(self.optimality + other.optimality, self.feasibility + other.feasibility)


def station_minimum(g: np.ndarray, price: np.ndarray, cap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least price·r² − g·r over 0 ≤ r ≤ √cap, and that r. Here r = ‖Wₗ‖."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        free = np.where(price > 0, g / (2 * price), np.where((g > 0) | (price < 0), inf, 0.0))
        r = np.minimum(free, np.sqrt(cap))
        return np.where(np.isinf(r), -inf, (price * r - g) * r), r


class CutMaker:
    """With `paper`, an awake station's coefficient is −μP, and a sleeping one's is its limit as μ → ∞."""

    def __init__(
        self,
        structure: Structure,
        cost: np.ndarray | None = None,
        uncapped: np.ndarray | None = None,
        fixed: np.ndarray | None = None,
    ) -> None:
        self.structure = s = structure
        self.program, self.layout = s.program, s.layout
        self.cost = s.program.cost if cost is None else cost
        self.capped = s.capped if uncapped is None else s.capped & ~uncapped
        self.cap = np.where(self.capped, s.network.max_power_w, inf)
        self.unused = s.unused
        if (
            fixed is not None
        ):  # columns that one pattern holds at 0: the cuts then hold for that pattern alone
            lower, upper = (np.where(fixed, 0.0, side) for side in (s.program.lower, s.program.upper))
            self.program, self.unused = replace(s.program, lower=lower, upper=upper), s.unused | fixed
            self.cap[fixed[s.layout.radiated]] = 0
        self.station = s.network.station_of_antenna[s.layout.antenna]  # of each beam column
        kept = [*s.standard["radiation"].values(), *s.standard["covariance_psd"].values()]
        kept += [cone for l, cone in s.standard["power_cap"].items() if s.metered[l]]
        self.dualised = np.ones(len(s.program.b))
        for cone in kept:
            self.dualised[cone.rows] = 0
        boxed = ~s.program.integer  # continuous columns outside the stations' own rows
        boxed[s.layout.radiated[s.metered]] = boxed[s.layout.columns[s.metered[self.station]]] = False
        self.boxed = np.flatnonzero(boxed)
        self.slot = np.searchsorted(s.links, s.layout.active)  # each station's place in a pattern

    def from_kernel(self, c: float, g: np.ndarray, pattern: np.ndarray, paper: bool = False) -> Certificate:
        """The cuts of c ≤ Σₗ gₗ‖Wₗ‖."""

        def cuts(weight: float, t: np.ndarray) -> Cuts:
            constants = weight * self.program.offset + t * c * (1 - 1e-12)
            coefficients = np.tile(weight * self.cost[self.structure.links], (len(t), 1))
            price = weight * self.cost[self.layout.radiated]
            return self._with_stations(Cuts(constants, coefficients), np.outer(t, g), price, pattern, paper)

        return Certificate(cuts(1, ONE if paper else SCALES), cuts(0, ONE))

    def from_duals(
        self, y: np.ndarray, pattern: np.ndarray, switches: np.ndarray | None = None, paper: bool = False
    ) -> Certificate:
        """`switches` gives, for each beam column, the place of the binary that holds it at 0, or −1."""
        y = into_dual_cones(self.program.cones, y)
        switches = np.full(len(self.station), -1) if switches is None else switches
        with np.errstate(invalid="ignore", over="ignore"):
            optimality = self._cuts(y, 1, ONE if paper else SCALES, pattern, switches, paper)
            return Certificate(optimality, self._cuts(y, 0, ONE, pattern, switches, paper))

    def _cuts(
        self,
        y: np.ndarray,
        weight: float,
        t: np.ndarray,
        pattern: np.ndarray,
        switches: np.ndarray,
        paper: bool,
    ) -> Cuts:
        """Minimise weight·objective − t·y·(A x + b)."""
        program, layout, boxed, links = self.program, self.layout, self.boxed, self.structure.links
        cost, moved = weight * self.cost, y * self.dualised
        if len(boxed):
            moved = repair(program, moved, cost, boxed, self.dualised > 0)
        slope, terms = -(moved @ program.A), abs(moved) @ abs(program.A)
        if isinstance(layout, CovarianceLayout):
            t, charge = self._covariance_charges(y, cost, slope, t, pattern)

        def reduced(columns: np.ndarray) -> np.ndarray:
            return cost[columns] + np.outer(t, slope[columns])

        rates = reduced(boxed)
        rates[abs(rates) <= ROUND_OFF * (abs(cost[boxed]) + np.outer(t, terms[boxed]))] = 0
        corners = np.where(rates > 0, program.lower[boxed], np.where(rates < 0, program.upper[boxed], 0))
        constant = -(moved @ program.b) - ROUND_OFF * (abs(moved) @ abs(program.b))
        cuts = Cuts(weight * program.offset + t * constant + (rates * corners).sum(axis=1), reduced(links))

        price = reduced(layout.radiated) * self.structure.metered
        if isinstance(layout, CovarianceLayout):
            unknown = np.isinf(charge)
            cuts.coefficients[:, self.slot[unknown]] = -UNLIMITED
            price = np.where(unknown, 0, price - np.outer(t, charge))
            return self._with_stations(cuts, np.zeros_like(price), price, pattern, paper=False)

        live = ~self.unused[layout.columns] & self.structure.metered[self.station]
        squares = (abs(reduced(layout.columns)) + 1e-15 * np.outer(t, terms[layout.columns])) ** 2 * live
        by_station = self.station[:, None] == np.arange(len(self.cap))
        base = (squares * (switches < 0)) @ by_station
        before = station_minimum(np.sqrt(base), price, self.cap)[0]
        for switch in np.unique(
            switches[switches >= 0]
        ):  # the minimum is convex in g², so these gains add up safely
            after = station_minimum(
                np.sqrt(base + (squares * (switches == switch)) @ by_station), price, self.cap
            )[0]
            cuts.coefficients[:, switch] += np.maximum((after - before).sum(axis=1), -UNLIMITED)
        return self._with_stations(cuts, np.sqrt(base), price, pattern, paper)

    def _with_stations(
        self, cuts: Cuts, g: np.ndarray, price: np.ndarray, pattern: np.ndarray, paper: bool
    ) -> Cuts:
        least, r = station_minimum(g, price, self.cap)
        constant = np.where(self.capped, 0.0, least)  # a station without its cap transmits asleep or awake
        if paper:
            awake = pattern[self.slot] > 0.5
            constant = np.where(self.capped & awake, -g * r / 2, constant)
            least = np.where(awake, least - constant, -UNLIMITED)
        cuts.coefficients[:, self.slot] += np.where(self.capped, least, 0.0)
        cuts = Cuts(cuts.constants + constant.sum(axis=1), cuts.coefficients)
        return cuts[np.isfinite(cuts.constants) & np.isfinite(cuts.coefficients).all(axis=1)]

    def _covariance_charges(
        self, y: np.ndarray, cost: np.ndarray, slope: np.ndarray, t: np.ndarray, pattern: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Charges d on the stations' traces with Gₖ + diag(d) ⪰ 0, so that no covariance lowers the bound.

        An SDP says nothing of a sleeping station that could join its beams, so that station's d is inf.
        """
        s, layout = self.structure, self.layout
        assert isinstance(layout, CovarianceLayout)
        owner, stream = s.network.station_of_antenna, stream_of_antenna(s.network)
        G = layout.gradients(cost + slope)
        separate = s.network.transmission == "noncoherent"
        known = np.ones(len(self.cap), dtype=bool) if separate else (pattern[self.slot] > 0.5) | ~self.capped
        charge = np.array(
            [0.0 if separate else y[s.standard["radiation"][l].rows.start] for l in range(len(known))]
        )
        deficit = np.zeros(len(known))
        for k, usable in enumerate(s.usable.T & known[owner]):
            for label in np.unique(stream[usable]):
                rows = np.flatnonzero(usable & (stream == label))
                values = np.linalg.eigvalsh(G[k][np.ix_(rows, rows)] + np.diag(charge[owner[rows]]))
                np.maximum.at(deficit, owner[rows], 1e-14 * abs(values).max() - values[0])
        charge = np.where(known, charge + deficit, inf)
        if cost[layout.columns].any() or not cost.any():
            return ONE, charge
        # The t at which a station's charge equals its price avoids paying its whole cap for a small error.
        with np.errstate(divide="ignore"):
            even = cost[layout.radiated] / (charge - slope[layout.radiated]) * (1 - 1e-14)
        return np.r_[t, even[np.isfinite(even) & (even > 0)]], charge
