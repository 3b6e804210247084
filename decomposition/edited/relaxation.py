"""An edited model on the kernel: its power rows as they are, and planes for its other rows and objective."""

from __future__ import annotations

from dataclasses import replace
from math import inf

import numpy as np

from hetbeam.conic.program import Cone
from hetbeam.decomposition.edited.side_rows import Plane, Point, SideRows, side_program
from hetbeam.decomposition.edited.tangents import best_tangent, separated, standard_problem
from hetbeam.decomposition.oracles import prices
from hetbeam.decomposition.oracles.conic import SOLVER_ZERO
from hetbeam.decomposition.oracles.kernel import ranks_of
from hetbeam.decomposition.oracles.robust_solver import RobustSolver
from hetbeam.errors import Refusal
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.kernel.priced import solve_priced
from hetbeam.kernel.problem import KernelProblem, PatternSolution, PowerRows
from hetbeam.network import physics
from hetbeam.problem.forms.rank_one import rank_faults
from hetbeam.problem.power_rows import read_power_rows, rows_on_radiated, without_hidden_rewards
from hetbeam.proof.certificates import Certificate
from hetbeam.proof.outcome import Outcome
from hetbeam.proof.verification import Plan, verified
from hetbeam.run.ledger import PRECISION
from hetbeam.run.run import DEFAULT_GAP, Run

MAX_ROUNDS = 5  # of new prices or rows, at one pattern
MAX_PLANES = 24  # of each kind that is learnt: rows, and tangents. The newest are kept.
SHARE_OF_GAP = 0.02  # that a floor under the prices may cost
SAME_SLOPE = 1e-4  # relative


class NotRelaxed(Refusal):
    """No plane lies below the objective without the rows on the beams."""

    def __init__(self, obstacle: str) -> None:
        super().__init__(f'The tree cannot take this model: {obstacle}. Use method="auto".')
        self.obstacle = obstacle


class EditedRelaxation:
    """`standard()` is what the tree searches, and `solve` is the kernel's best try at one pattern."""

    def __init__(self, run: Run) -> None:
        self.run, self.problem = run, run.problem
        problem, program, form = run.problem, run.problem.program, run.problem.radio.form
        assert problem.shortcuts.relaxation is not None
        self.kernel = problem.shortcuts.relaxation
        self.power = read_power_rows(problem)
        self.robust: RobustSolver | None = None
        if problem.shortcuts.is_robust:
            solver = run.roles.choose("subproblem", {}, "arrow")
            self.robust = RobustSolver(run, problem.network, problem.radio.served, solver)
        self.learnt: list[Plane] = []  # rows that follow from the side rows
        self.mispriced: set[bytes] = set()
        self.tangents: list[Plane] = []  # below the objective, from the patterns that were solved

        self.columns = np.r_[form.active, form.radiated, len(form.variables) : len(program.cost)]
        known = {*self.power.cones, *problem.rules.cones}
        others = [cone for cone in problem.added if cone not in known]
        self.cones = [cone for cone in others if np.isin(program.columns_in(cone), self.columns).all()]
        cones = list(self.cones)
        if not self._may_reward_radiated(others):
            for cone, row in rows_on_radiated(problem, others):
                program = program.with_cone("nonneg", row, program.b[cone.rows.start], cone.source)
                self.cones.append(cone)
                cones.append(program.cones[-1])
        self.side = SideRows(
            side_program(program, cones, self.columns, self.kernel.cap), self.kernel.cap, run
        )
        apart = separated(self.side.program)
        self._apart = self.side if apart is self.side.program else SideRows(apart, self.kernel.cap, run)

        everyone = problem.rules.upper
        beams = solve_pattern(self.kernel, everyone).beams if self.side.parts else None
        powers = 0 * self.kernel.cap if beams is None else physics.radiated_w(problem.network, beams)
        self.plane = self._tangent_at(everyone, powers)
        if self.plane.offset == -inf:
            raise NotRelaxed(
                f"the objective '{problem.objective.name}' has no bound in 'active' and 'radiated'"
            )

    def _may_reward_radiated(self, cones: list[Cone]) -> bool:
        program, radiated = self.problem.program, self.problem.radio.form.radiated
        is_used = any(np.isin(program.columns_in(cone), radiated).any() for cone in cones)
        return bool(is_used or (program.cost[radiated] < 0).any() or (self.power.rows.diagonal < 0).any())

    @property
    def floor(self) -> float:
        """A bound that needs no beams."""
        return self.plane.least(self.problem.rules.lower, self.problem.rules.upper, self.kernel.cap)

    def standard(self, plane: Plane | None = None) -> tuple[KernelProblem, float]:
        """The standard problem of a plane, and its offset."""
        share = SHARE_OF_GAP * np.clip(self.run.settings.gap, PRECISION, DEFAULT_GAP)
        size = abs(self.plane.wake).mean() or self.run.problem.objective_scale
        return standard_problem(self.kernel, plane or self.plane, share * size)

    def rows(self, ceiling: float = inf) -> PowerRows:
        """The power rows that every plan meets whose objective is at most `ceiling`."""
        rows, antennas = self.power.rows, self.kernel.antennas
        limited = [(plane, ceiling) for plane in self.tangents if ceiling < inf]
        for plane, level in [(plane, 0.0) for plane in self.learnt] + limited:
            wake, price = without_hidden_rewards(
                plane.wake, plane.price, self.power.is_hidden, self.kernel.cap
            )
            rows = rows.with_row(np.repeat(price, antennas), wake, level - plane.offset)
        return rows

    def move_to(self, plan: Plan) -> None:
        """Take the tangent at this plan for the objective."""
        plane = self._tangent_at(plan.active, physics.radiated_w(self.problem.network, plan.beams))
        if plane.offset > -inf:
            self.tangents = [*self.tangents, self.plane][-MAX_PLANES:]
            self.plane = plane

    def _tangent_at(self, active: np.ndarray, powers: np.ndarray) -> Plane:
        plane, learnt = best_tangent(self._apart, 1.0 * active, powers)
        rules = self.problem.rules
        if any(row.least(rules.lower, rules.upper, self.kernel.cap) > 0 for row in learnt):
            return replace(plane, offset=inf)
        if self._apart is self.side:  # otherwise their duals, which give the prices, are of other rows
            self.learnt += learnt
        # A cost on the beams themselves can gain no more than at the caps.
        radio = self.problem.radio
        squares = self.problem.program.cost[radio.form.columns] ** 2
        gain = np.sqrt(np.bincount(radio.station_of_column, squares, len(powers)) * self.kernel.cap)
        return replace(plane, wake=plane.wake - gain)

    def solve(
        self,
        active: np.ndarray,
        start: np.ndarray | None = None,
        sdp_seconds: float = 0.0,
        polish: bool = False,
        is_brief: bool = False,
    ) -> Outcome:
        """A bound for the pattern, and a plan if the kernel's beams turn out to meet the whole model.

        In a robust network, an SDP that would take more than `sdp_seconds` is left to the adversary.
        With `polish` the pattern is solved even though it cannot beat the best plan by more than the gap.
        A brief try keeps to the tree's prices, and lists the pattern in `mispriced` if they are not its own.
        """
        outcome, plane, ledger = Outcome(Certificate.none(len(active))), self.plane, self.run.ledger
        cutoff = inf if polish else ledger.cutoff
        self.mispriced.discard(active.tobytes())
        for attempt in range(MAX_ROUNDS):
            kernel, offset = self.standard(plane)
            fixed, rows = offset + kernel.wake_cost @ active, self.rows()
            if self.robust is None:
                solution = solve_priced(kernel, rows, active, start, cutoff - fixed)
            else:
                solution = self.robust.solve(kernel, rows, active, start, cutoff - fixed, sdp_seconds)
            outcome.bound = max(outcome.bound, solution.bound + fixed)
            if solution.beams is None or (outcome.bound >= cutoff and not active.all()):
                break
            tangent = self._complete(outcome, active, solution)
            if len(self.rows()) > len(rows):
                continue
            if tangent is None:
                break
            outcome.bound = max(outcome.bound, tangent.bound_at(active, kernel, solution.bound))
            if _same_prices(tangent, plane, active) or self.run.budget.remaining <= 0:
                break
            if is_brief:
                self.mispriced.add(active.tobytes())
                break
            # At a kink the slopes would swing from one side to the other.
            plane, start = tangent if attempt == 0 else _midway(plane, tangent), None
        return outcome

    def _complete(self, outcome: Outcome, active: np.ndarray, solution: PatternSolution) -> Plane | None:
        """Give the new variables their best values for these beams, and verify. Returns the tangent there."""
        problem, side = self.problem, self.side
        beams = np.zeros(problem.network.channel.shape, dtype=complex)
        beams[:, problem.radio.served] = solution.beams
        x, tangent = problem.point(1.0 * active), None
        point = Point(1.0 * active, physics.radiated_w(problem.network, beams))
        if side.parts:
            answer = side.solve(point)
            if answer.x is None:
                if answer.y is not None and len(self.learnt) < len(active) + MAX_PLANES:
                    self.learnt += side.broken_rows(answer.y, point)
                return None
            x[self.columns] = answer.x
            tangent = None if answer.y is None else side.tangent(answer.y)
        found = verified(problem, x, beams)
        if side.parts and not isinstance(found, Plan):
            found = verified(problem, np.where(abs(x) < SOLVER_ZERO, 0, x), beams)
        if isinstance(found, Plan):
            found = replace(
                found,
                prices=self._prices(active, solution, beams, tangent),
                ranks=ranks_of(problem, solution),
            )
        else:
            found = rank_faults(solution.ranks) or found
        outcome.take(found)
        if (
            tangent is None
            or tangent.offset == -inf
            or problem.program.cost[problem.radio.form.columns].any()
        ):
            return None
        known = max(plane.at(point.a, point.p) for plane in [self.plane, *self.tangents])
        if tangent.at(point.a, point.p) > known + self.run.ledger.tolerance:
            self.tangents = [*self.tangents, tangent][-MAX_PLANES:]
        return tangent

    def _prices(
        self, active: np.ndarray, solution: PatternSolution, beams: np.ndarray, tangent: Plane | None
    ) -> prices.Prices:
        nu = np.zeros(len(self.rows())) if solution.row_duals is None else solution.row_duals
        stated = len(self.power.cones)
        firsts = [*zip(self.power.cones, self.power.first_row_duals(nu[:stated], active), strict=True)]
        planes = [(1.0, tangent), *zip(nu[stated:], self.learnt, strict=False)]
        for weight, plane in planes:
            if plane is not None and plane.duals is not None:
                duals = weight * plane.duals[[cone.rows.start for cone in self.side.program.cones]]
                firsts += zip(self.cones, duals, strict=True)
        return prices.from_kernel(self.problem.radio, solution, beams) | prices.of_rows(self.problem, firsts)


def _same_prices(one: Plane, other: Plane, active: np.ndarray) -> bool:
    noise = SOLVER_ZERO * abs(other.price).max()
    return np.allclose(one.price[active], other.price[active], rtol=SAME_SLOPE, atol=noise)


def _midway(one: Plane, other: Plane) -> Plane:
    return Plane((one.offset + other.offset) / 2, (one.wake + other.wake) / 2, (one.price + other.price) / 2)
