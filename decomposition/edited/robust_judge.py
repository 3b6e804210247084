"""What becomes of a leaf of a robust network: the adversary, then the SDP, then a conic solver for edits."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from math import inf

import numpy as np

from hetbeam.decomposition.edited.judge import FLOPS, EditJudge
from hetbeam.decomposition.edited.relaxation import EditedRelaxation
from hetbeam.decomposition.oracles.robust_solver import CHEAP_SDP_S, OVERRUN_S
from hetbeam.decomposition.tree.leaves import Leaf, Verdict
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.network import physics
from hetbeam.proof.outcome import Outcome
from hetbeam.proof.verification import Plan
from hetbeam.run.run import Run

ALL_AWAKE_SHARE = 0.25  # of the time limit: past this, a first plan comes sooner from the tree


class RobustJudge(EditJudge):
    """The adversary's bound and plan are often within the gap of each other, and then no SDP is needed."""

    def __init__(self, run: Run, relaxation: EditedRelaxation) -> None:
        super().__init__(run, relaxation)
        self._had_sdp: set[bytes] = set()

    def __call__(self, leaf: Leaf, cutoff: float) -> Verdict:
        if leaf.effort > 1:
            return super().__call__(leaf, cutoff)
        ledger, kernel = self.run.ledger, self.relaxation.kernel
        outcome = self._solve(leaf.active, leaf.uplink, inf if leaf.effort else 0.0)
        is_last = leaf.effort > 0 and not self.run.problem.shortcuts.edit_obstacle
        if is_last:
            ledger.enter(outcome)
        bound, users = max(leaf.bound, outcome.bound), len(kernel.target)
        sdp_s, conic_s = 0.03 + 20 * users**6 / FLOPS, self._building_s + self._conic_s(leaf)
        adversary_s = 7e-4 + 100 * (kernel.antennas @ leaf.active) ** 2 * users / FLOPS
        if outcome.plan or bound < ledger.cutoff:  # it went on to the end, and fitted its beams
            adversary_s *= 20
        return Verdict(
            bound,
            outcome.plan.objective if outcome.plan else inf,
            final=is_last or bound >= ledger.cutoff,
            work_s=sdp_s if leaf.effort else adversary_s,
            next_work_s=conic_s if leaf.effort else sdp_s,
            neighbours=self._neighbours(outcome.plan) if outcome.plan else (),
            halt=ledger.is_closed,
        )

    def _neighbours(self, plan: Plan) -> Iterator[np.ndarray]:
        """Wake, sleep or swap one station. The tree's own order knows nothing of what robustness costs."""
        problem, kernel, awake = self.run.problem, self.relaxation.kernel, plan.active
        radiated = physics.radiated_w(problem.network, plan.beams)
        worth = solve_pattern(kernel, awake).g ** 2 / kernel.price
        weakest = [l for l in np.argsort(radiated) if awake[l] and not problem.rules.lower[l]]
        wanted = [l for l in np.argsort(-worth) if problem.rules.upper[l] and not awake[l]]
        moves = [[l] for l in wanted if kernel.wake_cost[l] < kernel.price @ radiated]
        moves += [[l] for l in weakest]
        ranks = sorted(product(range(len(weakest)), range(len(wanted))), key=sum)
        for move in moves + [[weakest[i], wanted[j]] for i, j in ranks]:
            neighbour = awake.copy()
            neighbour[move] ^= True
            yield neighbour

    def try_all_awake(self) -> None:
        """This gives a first plan and the saving. Or it proves infeasibility, which the tree cannot see."""
        ledger, everyone = self.run.ledger, self.run.problem.rules.upper
        assert self.relaxation.robust is not None
        seconds = self.relaxation.robust.screen_seconds(self.relaxation.kernel.antennas @ everyone)
        if seconds > max(ALL_AWAKE_SHARE * self.run.budget.remaining, OVERRUN_S):
            return
        outcome = self._solve(everyone, None, 0.0)
        is_near = outcome.plan is not None and outcome.plan.objective - outcome.bound <= ledger.tolerance
        if outcome.bound < inf and not is_near:
            outcome = self._solve(everyone, None, CHEAP_SDP_S, polish=True)
        self._heed_all_awake(outcome)

    def polish(self) -> None:
        """Replace the adversary's plan by the SDP's, which has exact beams and prices."""
        plan = self.run.ledger.plan
        if plan and plan.active.tobytes() not in self._had_sdp:
            self._solve(plan.active, None, CHEAP_SDP_S, polish=True)

    def _solve(
        self, active: np.ndarray, start: np.ndarray | None, sdp_seconds: float, polish: bool = False
    ) -> Outcome:
        outcome = self.relaxation.solve(active, start, sdp_seconds, polish)
        self.run.ledger.offer(outcome.plan)
        if sdp_seconds:
            self._had_sdp.add(active.tobytes())
        return outcome
