"""Benders on a schedule, with one θ and one cut for each draw."""

from __future__ import annotations

from math import inf

import numpy as np

from hetbeam.conic.program import name_of
from hetbeam.decomposition.oracles.choice import covariance_obstacle
from hetbeam.decomposition.oracles.oracle import unbounded
from hetbeam.decomposition.schedules.benders_cuts import DrawCuts
from hetbeam.decomposition.schedules.benders_hull import Hull, hulls_of
from hetbeam.decomposition.schedules.benders_master import ScheduleMaster, least_in
from hetbeam.decomposition.schedules.polish import Polish, completions
from hetbeam.network.result import Stop
from hetbeam.problem.schedule import ScheduleProblem
from hetbeam.proof.outcome import Outcome
from hetbeam.proof.schedule import SchedulePlan
from hetbeam.run.budget import Budget
from hetbeam.run.schedule import ScheduleRun

SLACK_OF_GAP = 0.1  # of the gap that is still open: how far from its optimum the master may stop
SHARE_OF_BUDGET = 0.5  # of what is left, for the relaxation or for one master: the rest is for plans
MOST_UNSETTLED = 100  # patterns that neither a plan nor a cut explains, before the search gives up


def benders_obstacle(problem: ScheduleProblem) -> str | None:
    """Why this model cannot be split into a master and draws with cuts, naming the component."""
    program = problem.program
    if program.nonconic:
        return f"'{name_of(program.nonconic[0].source)}' is nonconvex or no known cone, so it gives no cut"
    if problem.across_beams:
        return f"'{problem.across_beams[0].name}' ties a draw's beams to another draw or period"
    for draw in problem.draws:
        own = draw.problem.program
        is_standard = np.arange(len(own.cost)) < len(draw.problem.radio.form.variables)
        is_standard[draw.problem.radio.form.active] = False
        if len(wrong := np.flatnonzero(own.integer & (is_standard | ~own.binary))):
            kind = "was made an integer" if is_standard[wrong[0]] else "is a general integer within a draw"
            return f"'{name_of(own.variables[wrong[0]])}' {kind}, so it gives no cut"
        if obstacle := covariance_obstacle(draw.problem):
            return f"in {draw.name}, {obstacle}"
    return None


def solve_by_benders(run: ScheduleRun, fastest: bool = False) -> None:
    """With `fastest`, the kernel solves each draw that it fits, unless another solver is named."""
    run.options()
    if _needs_beams(run, fastest):
        run.problem = run.problem.with_beams()
    _Search(run, fastest).run_to_end()


def _needs_beams(run: ScheduleRun, fastest: bool) -> bool:
    named = {solver.adapter for solver in run.roles.named.values() if "subproblem" in solver.roles}
    if len(run.problem.coupled) or named - {"kernel", "arrow"}:
        return True
    all_shortcuts = (draw.problem.shortcuts for draw in run.problem.draws)
    return any(own.edit_obstacle or not (named or fastest or own.is_robust) for own in all_shortcuts)


class _Search:
    def __init__(self, run: ScheduleRun, fastest: bool) -> None:
        self.run, problem = run, run.problem
        self.master = master = ScheduleMaster(run)
        self.draws = [DrawCuts(master, number, fastest) for number in range(len(problem.draws))]
        periods: dict[int, list[DrawCuts]] = {}
        for cuts in self.draws:
            periods.setdefault(cuts.draw.period, []).append(cuts)
        self.periods = list(periods.values())
        self.polish = Polish(run) if len(problem.coupled) else None
        self.polished: dict[bytes, float] = {}  # the bound of each choice of the integers
        self.unsettled: list[float] = []  # a bound on each part that the master no longer holds

    def run_to_end(self) -> None:
        run, ledger, master = self.run, self.run.ledger, self.master
        for first in self._first_points():
            if ledger.is_closed or run.at_limit():
                return
            self._visit(first)
        hulls, is_exact = hulls_of(master, self.periods), False
        while not (ledger.is_closed or run.at_limit()):
            self._tighten(hulls)
            gap = (
                0.0
                if is_exact or not ledger.plan or ledger.bound == -inf
                else ledger.objective - ledger.bound
            )
            point = self._next_point(SLACK_OF_GAP * gap)
            if point is None:
                break
            bound, was_exact = ledger.bound, is_exact or not gap
            is_exact = not self._visit(point)
            if (
                is_exact
                and was_exact
                and not (ledger.is_closed or run.at_limit() or self._give_up(point, bound))
            ):
                run.stop(Stop.STALLED)
                break
        run.record()

    # The master

    def _first_points(self) -> list[np.ndarray]:
        """Everything on, which gives each θ a floor, and then the start. No solver chose their θ."""
        program, start = self.master.program, self.run.settings.start
        points = [program.integer.astype(float)]
        if start is not None and not start.all():
            points.append(np.r_[start.ravel(), points[0][start.size :]])
        return [np.clip(point, program.lower, program.upper) for point in points]

    def _tighten(self, hulls: list[Hull]) -> None:
        """Cut the master's relaxation until it lies on each period's hull."""
        run, whole = self.run, self.run.budget
        budget, last = (
            whole.child(SHARE_OF_BUDGET * whole.remaining),
            (1 - SHARE_OF_BUDGET) * whole.iterations_left,
        )
        while hulls and budget.remaining > 0 and (last == inf or whole.iterations_left > last + 1):
            answer = self.master.solve(budget, relaxed=True)
            if answer.status != "optimal" or answer.x is None:
                return
            self._claim(answer.bound)
            if run.ledger.is_closed or not sum(
                hull.tighten(answer.x) for hull in hulls if budget.remaining > 0
            ):
                return
            whole.iterations += 1
            run.record()

    def _next_point(self, slack: float) -> np.ndarray | None:
        """Solve the master and enter its bound. None if no point is worth a visit."""
        run, program = self.run, self.master.program
        for share in (SHARE_OF_BUDGET, 1.0):
            budget: Budget = run.budget.child(share * run.budget.remaining)
            answer = self.master.solve(budget, slack)
            self._claim(answer.bound)
            if answer.status != "stopped" or answer.x is not None:
                break
        if answer.status in ("failed", "unbounded"):
            held = np.arange(len(program.cost)) < len(self.master.columns)
            if least_in((program.lower, program.upper), program.cost * held) == -inf:
                raise unbounded(run.problem)
            run.stop(Stop.STALLED)
            run.note(f"The master solver ended as {answer.status}, so the search stopped early.")
            return None
        if answer.status == "stopped" and (
            answer.x is None or budget.remaining > budget.seconds / 2 or budget.seconds == inf
        ):
            run.stop_with_solver(budget.seconds)
            return None
        return None if answer.bound >= run.ledger.cutoff else answer.x

    def _claim(self, bound: float) -> None:
        self.run.ledger.claim_bound(min([bound, *self.unsettled]))

    # The draws

    def _visit(self, point: np.ndarray) -> bool:
        """Solve the draws at this point, offer its plan, and add cuts. Return whether any was new."""
        run, outcomes, added = self.run, list[Outcome](), False
        run.budget.iterations += 1
        for period in self.periods:
            for cuts in period:
                if run.budget.remaining <= 0:
                    return added
                outcomes.append(outcome := cuts.solve(point[cuts.places]))
                added |= cuts.add_cuts(point)
                if outcome.bound == inf:
                    break
        if all(outcome.bound < inf for outcome in outcomes):
            if self.polish:
                added |= self._add_priced_cuts(point, self.polish)
            else:
                self._link(point, outcomes)
        run.record()
        return added

    def _link(self, point: np.ndarray, outcomes: list[Outcome]) -> None:
        run, plans = self.run, [outcome.plan for outcome in outcomes if outcome.plan]
        if len(plans) == len(outcomes):
            for found in completions(run, run.problem, self.master.whole(point), plans):
                if isinstance(found, SchedulePlan):
                    run.ledger.offer(found)

    def _add_priced_cuts(self, point: np.ndarray, polish: Polish) -> bool:
        """The draws' cuts at the links' best prices lift the master to the optimum of these integers."""
        integers = point[self.master.program.integer]
        if integers.tobytes() in self.polished:
            return False
        polished = polish.enter(integers)
        self.polished[integers.tobytes()] = polished.bound
        added = [
            c.add_priced(priced, point, polished.is_ray)
            for c, priced in zip(self.draws, polished.draws, strict=False)
        ]
        return any(added)

    def _give_up(self, point: np.ndarray, bound: float) -> bool:
        """No cut removes the point, and no plan meets its bound. Record that bound, and exclude the point.

        Where one draw is at fault, its pattern goes, whatever the other periods do. Return whether it went.
        """
        master, ledger = self.master, self.run.ledger
        outcomes = [cuts.solve(point[cuts.places]) for cuts in self.draws]
        gaps = [outcome.plan.objective - outcome.bound if outcome.plan else inf for outcome in outcomes]
        worst, places = int(np.argmax(gaps)), np.flatnonzero(master.program.integer)
        if self.polish:
            bound = max(bound, self.polished.get(point[places].tobytes(), -inf))
        elif gaps[worst] > ledger.tolerance / len(gaps):
            places = self.draws[worst].places
            faults = [f"{self.draws[worst].draw.name}: {fault}" for fault in outcomes[worst].faults]
            ledger.faults = ledger.faults or faults
        self.unsettled.append(bound)
        is_hopeless = sum(bound < ledger.cutoff for bound in self.unsettled) > MOST_UNSETTLED
        if is_hopeless or not master.program.binary[places].all():
            return False
        return master.exclude(point, places)
