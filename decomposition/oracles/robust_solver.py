"""The beams of one robust pattern: the adversary first, then the SDP, and a general solver if that stalls."""

from __future__ import annotations

import sys
from dataclasses import replace
from math import inf
from numbers import Integral, Real
from typing import Any

import numpy as np

from hetbeam.conic.program import Program
from hetbeam.errors import InputError
from hetbeam.kernel.problem import KernelProblem, PatternSolution, PowerRows
from hetbeam.kernel.robust.adversary import screen
from hetbeam.kernel.robust.general import general_method
from hetbeam.kernel.robust.pattern import RobustPattern
from hetbeam.kernel.robust.sdp import INTERIOR, Method, RobustSolution, solve_sdp
from hetbeam.network import physics
from hetbeam.network.network import Network
from hetbeam.problem.forms.rank_one import Rounding
from hetbeam.run.ledger import PRECISION
from hetbeam.run.run import Run
from hetbeam.solvers.adapters import Answer
from hetbeam.solvers.registry import Solver

SHARE_OF_GAP = 0.1  # an SDP is settled once its covariances and its bound are this share of the gap apart
MOST_ENTRIES = 2e7  # users × antennas²: the adversary holds a few such arrays
SCREEN_FLOPS = 3e8  # users × antennas³ for each second that the adversary and its check take
OVERRUN_S = 0.2  # work this short is done even past the deadline, since it may give the only plan
CHEAP_SDP_S = 0.5  # by formula: an SDP that the proof does not need is solved only if it takes less
ROW_SLACK = 1 + physics.TOLERANCE / 2


class RobustSolver:
    """It solves a standard problem with power rows, made robust by the served users' radii."""

    def __init__(self, run: Run, network: Network, served: np.ndarray, solver: Solver | None = None) -> None:
        self.run, self.network, self.served, self.solver = run, network, served, solver
        self.radius = (network.error_radius / np.sqrt(network.noise_w))[served]
        self.method = INTERIOR if solver is None else _tuned(solver)

    def solve(
        self,
        kernel: KernelProblem,
        rows: PowerRows,
        awake: np.ndarray,
        start: np.ndarray | None = None,
        cutoff: float = inf,
        sdp_seconds: float = inf,
        needs_beams: bool = True,
    ) -> PatternSolution:
        """`cutoff` is on the amplifier power, and `start` is a guess at the nominal uplink powers.

        If the SDP would take more than `sdp_seconds`, the adversary's bound and beams stand.
        """
        pattern = RobustPattern(kernel, self.radius, rows, awake)
        if pattern.breaks_a_row:
            return pattern.solution(inf)
        if not self._can_screen(len(pattern.antennas)):
            return pattern.solution(0.0)
        screened = screen(pattern.problem, cutoff, start)
        if screened.bound >= cutoff or screened.duals is None or screened.guess is None or not needs_beams:
            return pattern.solution(screened.bound, screened.duals)

        limits = cutoff, self.run.budget.deadline, sdp_seconds
        found = RobustSolution(screened.bound, screened.duals, is_too_large=True)
        if sdp_seconds:
            found = solve_sdp(pattern.problem, screened.guess, *limits, self.method)
        if self.solver and self.solver.log and not found.is_too_large:
            print(
                f"{self.solver.name}: SDP on {len(pattern.antennas)} antennas, bound {found.bound:.9g}",
                file=sys.stderr,
            )
        if self._has_stalled(pattern, found, cutoff):
            second = solve_sdp(pattern.problem, screened.guess, *limits, self._general_method())
            covariances = found.covariances if second.covariances is None else second.covariances
            found = replace(max(found, second, key=lambda one: one.bound), covariances=covariances)
        if found.bound >= cutoff:
            return pattern.solution(found.bound, found.duals)
        if found.covariances is not None:
            return pattern.solution(found.bound, found.duals, *self._rounded(pattern, found))
        if screened.beams is not None:
            beams = self._fitted(self._on_all_antennas(pattern, screened.beams))
            if _meets_rows(pattern, beams):
                return pattern.solution(found.bound, found.duals, beams, self.served.astype(int).tolist())
        return pattern.solution(found.bound, found.duals)

    def radiated(self, kernel: KernelProblem, awake: np.ndarray) -> tuple[np.ndarray | None, float]:
        """About what each station radiates at the optimum, by the adversary alone, and a valid bound."""
        pattern = RobustPattern(kernel, self.radius, PowerRows.none(kernel), awake)
        if not self._can_screen(len(pattern.antennas)):
            return None, 0.0
        screened = screen(pattern.problem)
        if screened.beams is None:
            return None, screened.bound
        owner = self.network.station_of_antenna[pattern.antennas]
        return np.bincount(owner, (abs(screened.beams) ** 2).sum(axis=1), len(awake)), screened.bound

    def is_feasible(self, kernel: KernelProblem, awake: np.ndarray) -> bool | None:
        """True with beams that meet the targets and caps, False with a proof, and otherwise None."""
        for sdp_seconds in (0.0, inf):
            solution = self.solve(kernel, PowerRows.none(kernel), awake, sdp_seconds=sdp_seconds)
            if solution.bound == inf:
                return False
            if self._checked_beams(kernel, solution) is not None:
                return True
        return None

    def all_awake_beams(self, kernel: KernelProblem) -> np.ndarray | None:
        """The beams of least power with every station awake, if they come cheaply."""
        if self.screen_seconds(len(kernel.channel)) > OVERRUN_S:
            return None
        awake = np.ones(len(kernel.cap), dtype=bool)
        solution = self.solve(kernel, PowerRows.none(kernel), awake, sdp_seconds=CHEAP_SDP_S)
        return self._checked_beams(kernel, solution)

    def screen_seconds(self, antennas: int) -> float:
        return len(self.radius) * float(antennas) ** 3 / SCREEN_FLOPS

    def _can_screen(self, antennas: int) -> bool:
        if len(self.radius) * antennas**2 > MOST_ENTRIES:
            self.run.note("Some patterns wake too many antennas to be solved robustly, and stay undecided.")
            return False
        return self.screen_seconds(antennas) <= max(self.run.budget.remaining, 0) + OVERRUN_S

    def _checked_beams(self, kernel: KernelProblem, solution: PatternSolution) -> np.ndarray | None:
        if solution.beams is None:
            return None
        beams = self._for_all_users(solution.beams)
        is_missed = physics.missed_targets(self.network, beams)[self.served].any()
        is_over = (physics.radiated_w(self.network, beams) > ROW_SLACK * kernel.cap).any()
        return None if is_missed or is_over else beams

    def _has_stalled(self, pattern: RobustPattern, found: RobustSolution, cutoff: float) -> bool:
        if found.bound >= cutoff or found.is_too_large or self.run.budget.remaining <= 0:
            return False
        if found.covariances is None:
            return True
        cost = pattern.problem.price @ found.covariances.sum(axis=0).diagonal().real
        return cost - found.bound > self._slack(pattern, cost)

    def _slack(self, pattern: RobustPattern, cost: float) -> float:
        size = cost + abs(pattern.nominal.wake_cost @ pattern.awake)
        return max(SHARE_OF_GAP * self.run.settings.gap, PRECISION) * size

    def _general_method(self) -> Method:
        run = self.run
        solver = run.roles.registry.choose("subproblem", {"psd": "sinr"})

        def solve(program: Program) -> Answer:
            run.roles.used["fallback"] = solver.name
            return run.ask(solver.open(program, "subproblem"))

        return general_method(solve)

    def _rounded(self, pattern: RobustPattern, found: RobustSolution) -> tuple[np.ndarray, list[int]]:
        """The cheapest rounding that meets the rows. With none, the first: verification names its fault."""
        assert found.covariances is not None
        served = self.served
        covariances = np.zeros((len(served), *found.covariances.shape[1:]), dtype=complex)
        covariances[served] = found.covariances
        rounding = Rounding(covariances, physics.stream_of_antenna(self.network)[pattern.antennas])
        best, least = None, inf
        for raw in rounding.candidates(self.run.settings.seed):
            beams = self._on_all_antennas(pattern, raw[:, served])
            best = beams if best is None else best
            fitted = self._fitted(beams)
            if fitted is not None and _meets_rows(pattern, fitted):
                cost = pattern.problem.price @ (abs(fitted[pattern.antennas]) ** 2).sum(axis=1)
                if cost < least:
                    best, least = fitted, cost
            if least - found.bound <= self._slack(pattern, found.bound) or self.run.budget.remaining <= 0:
                break
        assert best is not None
        return best, rounding.ranks

    def _on_all_antennas(self, pattern: RobustPattern, beams: np.ndarray) -> np.ndarray:
        wide = np.zeros(pattern.nominal.channel.shape, dtype=complex)
        wide[pattern.antennas] = beams
        return wide

    def _fitted(self, beams: np.ndarray) -> np.ndarray | None:
        """The served users' beams, with the powers that just meet their targets at the worst errors."""
        fitted = physics.fit_powers(self.network, self._for_all_users(beams), self.served)
        return None if fitted is None else fitted[:, self.served]

    def _for_all_users(self, beams: np.ndarray) -> np.ndarray:
        everyone = np.zeros(self.network.channel.shape, dtype=complex)
        everyone[:, self.served] = beams
        return everyone


def _meets_rows(pattern: RobustPattern, beams: np.ndarray | None) -> bool:
    if beams is None:
        return False
    problem = pattern.problem
    # Non-coherent streams do not add up at a receiver, so each block's beams count as beams of their own.
    streams = np.hstack(list(problem.in_block[:, :, None] * beams[pattern.antennas]))
    return bool((problem.rows.loads(streams) <= ROW_SLACK * problem.rows.limit).all())


def _tuned(solver: Solver) -> Method:
    options: dict[str, Any] = {"tolerance": INTERIOR.tolerance, "max_iterations": INTERIOR.most_iterations}
    kinds = {"tolerance": Real, "max_iterations": Integral}
    for name, value in solver.native_options("subproblem", {}).items():
        if name not in kinds:
            raise InputError(f"{solver.name} rejects the option {name}: it takes {' and '.join(kinds)}.")
        if isinstance(value, bool) or not isinstance(value, kinds[name]) or not 0 < float(value) < inf:
            kind = "a whole number" if kinds[name] is Integral else "a number"
            raise InputError(f"{solver.name} rejects the option {name} = {value!r}: give {kind} above 0.")
        options[name] = value
    return replace(INTERIOR, tolerance=options["tolerance"], most_iterations=options["max_iterations"])
