"""What one draw's beams cost at each pattern, under prices on `radiated` that may change between calls."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from hetbeam.decomposition.oracles.oracle import Oracle
from hetbeam.decomposition.schedules.draws import fastest_oracle
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.kernel.problem import KernelProblem, PatternSolution
from hetbeam.kernel.uplink import by_station, squared
from hetbeam.problem.draws import DrawProblem
from hetbeam.proof.certificates import SUM_ERROR, UNLIMITED, Certificate, Cuts
from hetbeam.proof.cuts import KERNEL_ERROR
from hetbeam.proof.verification import Plan
from hetbeam.run.schedule import ScheduleRun

LEAST_PRICE = 1e-7  # of the highest: the kernel cannot take a price of 0
MAX_CUTS = 1000  # kept for the nodes of a tree
NEIGHBOURS = np.array([-12, -6, -2, 0, 2, 6, 12])  # of a certificate's best cut, those that are kept with it


@dataclass(frozen=True)
class Served:
    """Beams that serve a draw. They stay feasible whatever the prices."""

    radiated: np.ndarray
    other_cost: float  # of the draw's own variables besides `active` and `radiated`


class DrawCosts:
    """Costs here leave out those on `active`. `least` bounds them at each of the `listed` patterns."""

    def __init__(self, run: ScheduleRun, problem: DrawProblem, listed: np.ndarray) -> None:
        self.run, self.listed, self._own = run, listed, problem
        self.own_price = problem.program.cost[problem.radio.form.radiated]
        self.price = np.full(len(self.own_price), np.nan)
        shortcuts = self.priced(0.0, 1.0).shortcuts
        self.relaxation = shortcuts.relaxation
        self._fits_kernel = shortcuts.objective_fits_kernel
        self._is_standard = not (shortcuts.standard_obstacle or run.roles.named)
        self.served: dict[bytes, Served] = {}
        self._rays: dict[bytes, PatternSolution] = {}  # each c ≤ Σₗ gₗ‖Wₗ‖ holds under any prices
        self._uplinks: dict[bytes, np.ndarray | None] = {}
        self._infeasible = np.zeros(len(listed), dtype=bool)
        self.set_price(self.own_price)

    def priced(self, on_active: np.ndarray | float, on_radiated: np.ndarray | float) -> DrawProblem:
        """The draw's problem with these costs in place of its own."""
        cost, form = self._own.program.cost.copy(), self._own.radio.form
        cost[form.active], cost[form.radiated] = on_active, on_radiated
        return self._own.with_cost(cost)

    def set_price(self, price: np.ndarray) -> None:
        """Forget whatever held only under the last price."""
        if (price == self.price).all():
            return
        self.price = raised = np.array(price, dtype=float)
        self.kernel: KernelProblem | None = None  # its least cost is at most the draw's, plus `rebate`
        self.rebate = np.zeros(len(price))  # for each station: the most that raising its price can add
        if self.relaxation is not None and self._fits_kernel and (price >= 0).all():
            raised = np.maximum(price, LEAST_PRICE * (price.max() or LEAST_PRICE))
            self.kernel = replace(self.relaxation, price=raised, wake_cost=0 * raised)
            self.rebate = (raised - price) * self.kernel.cap
        self.raised_price = raised
        self.is_exact = self._is_standard and self.kernel is not None  # whether the kernel gives the beams
        self.floor = -UNLIMITED if self.kernel is None else 0.0
        self.cuts = Cuts.none(len(price))  # the oracle's
        self._oracle: Oracle | None = None
        self._proven: dict[tuple[bytes, bool], float] = {}
        self.least = np.where(self._infeasible, inf, self.floor)
        if self._rays and self.kernel is not None:
            self._raise(self._ray_bounds(self._rays))

    def bound(self, pattern: np.ndarray) -> float:
        """What is known of a pattern without more work."""
        if len(self.listed):
            return float(self.least[_number(pattern)])
        return max(self._proven.get((pattern.tobytes(), exact), self.floor) for exact in (False, True))

    def solve(self, pattern: np.ndarray, exact: bool, cutoff: float = inf) -> None:
        """Try a pattern on the kernel or, if `exact`, on whatever gives its beams."""
        exact = exact and not self.is_exact
        if (pattern.tobytes(), exact) in self._proven or not (exact or self.kernel):
            return
        bound, is_final = self._ask_oracle(pattern, cutoff) if exact else (self._ask_kernel(pattern), True)
        bound = max(self.bound(pattern), bound - self.rebate @ pattern)
        self._proven[pattern.tobytes(), exact and is_final] = bound
        if len(self.listed):
            self.least[_number(pattern)] = bound
            self._infeasible = self.least == inf

    def keep(self, pattern: np.ndarray, found: Plan | np.ndarray) -> None:
        """Remember a verified plan, or the kernel's beams."""
        if isinstance(found, Plan):
            cost, form = self._own.program.cost.copy(), self._own.radio.form
            x = np.array([found.values[key] for key in self._own.keys])
            cost[form.active] = cost[form.radiated] = 0
            self.served[pattern.tobytes()] = Served(x[form.radiated], float(cost @ x))
        else:
            assert self.kernel is not None
            self.served[pattern.tobytes()] = Served(by_station(self.kernel, squared(found).sum(axis=1)), 0.0)

    def _ask_kernel(self, pattern: np.ndarray) -> float:
        assert self.kernel is not None
        key = pattern.tobytes()
        solution = solve_pattern(self.kernel, pattern, self._uplinks.get(key))
        self._uplinks[key] = solution.uplink
        if self.is_exact and solution.beams is not None:
            self.keep(pattern, solution.beams)
        if len(self.listed) and solution.c > 0:
            self._rays[key] = replace(solution, beams=None)
            reach = self.listed @ (solution.g * np.sqrt(self.kernel.cap))
            is_short = solution.c > (1 + 10 * KERNEL_ERROR) * reach
            self._raise(np.where(is_short, inf, self._ray_bounds({key: solution})))
        elif solution.power_cut is not None:
            self._take(self._open_oracle().maker.from_charges(solution.power_cut, 1.0 * pattern), pattern)
        return solution.bound

    def _ask_oracle(self, pattern: np.ndarray, cutoff: float) -> tuple[float, bool]:
        """The bound, and whether asking again would be of no use."""
        cutoff += self.rebate @ pattern
        outcome = self._open_oracle().solve(1.0 * pattern, cutoff)
        if outcome.plan:
            self.keep(pattern, outcome.plan)
        self._take(outcome.certificate, pattern)
        was_cut_short = cutoff <= outcome.bound < inf or self.run.budget.remaining <= 0
        return outcome.bound, bool(outcome.plan) or not was_cut_short

    def _open_oracle(self) -> Oracle:
        if self._oracle is None:
            self._oracle = fastest_oracle(self.priced(0.0, self.raised_price), self.run)
        return self._oracle

    def _take(self, certificate: Certificate, pattern: np.ndarray) -> None:
        cuts = certificate.optimality.finite().plus(0.0, np.arange(len(pattern)), -self.rebate[None])
        if len(self.listed):
            is_infeasible = _highest(certificate.feasibility.finite(), self.listed) > 0
            self._raise(np.where(is_infeasible, inf, _highest(cuts, self.listed)))
        elif len(cuts):
            near = np.unique(np.clip(cuts.at(pattern).argmax() + NEIGHBOURS, 0, len(cuts) - 1))
            both = cuts[near] + self.cuts
            self.cuts = both[np.arange(min(len(both), MAX_CUTS))]

    def _raise(self, bounds: np.ndarray) -> None:
        np.fmax(self.least, bounds, out=self.least)

    def _ray_bounds(self, rays: dict[bytes, PatternSolution]) -> np.ndarray:
        """θ ≥ c²/Σₗ aₗgₗ²/(priceₗ + μₗ) − Σₗ aₗμₗcapₗ, for any μ ≥ 0.

        Where the cut's own pattern was at a cap, μ is what keeps it there. A price of 0 always needs one.
        """
        assert self.kernel is not None
        centres = np.array([np.frombuffer(key, dtype=bool) for key in rays])
        c = np.array([ray.c for ray in rays.values()])[:, None] * (1 - KERNEL_ERROR)
        g = np.array([ray.g for ray in rays.values()]) * (self.kernel.cap > 0)
        amplitude = np.sqrt(self.kernel.cap)
        with np.errstate(all="ignore"):
            at_cap = (centres | (self.rebate > 0)) * g / (2 * np.where(amplitude > 0, amplitude, 1.0))
            price = np.maximum(self.price, at_cap)
            supply = ((g / c) ** 2 / np.maximum(price, 1 / UNLIMITED)) @ self.listed.T
            rents = (price - self.price) * self.kernel.cap
            pays = rents.any(axis=1)
            bounds = 1 / np.fmin.reduce(supply[~pays] if pays.any() else supply, axis=0, initial=inf)
            capped = np.fmax.reduce(1 / supply[pays] - rents[pays] @ self.listed.T, axis=0, initial=0.0)
        return np.minimum(np.fmax(bounds, capped), UNLIMITED)


def _number(pattern: np.ndarray) -> int:
    """A pattern's place among all, with station l as bit l."""
    return int.from_bytes(np.packbits(pattern, bitorder="little").tobytes(), "little")


def _highest(cuts: Cuts, patterns: np.ndarray) -> np.ndarray:
    rounded_down = cuts.coefficients - SUM_ERROR * abs(cuts.coefficients)
    return (cuts.constants[:, None] + rounded_down @ patterns.T).max(axis=0, initial=-inf)
