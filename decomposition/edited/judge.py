"""What becomes of a leaf of an edited model: first the kernel, and the conic solver only if that fails."""

from __future__ import annotations

from functools import cached_property
from math import inf

import numpy as np

from hetbeam.decomposition.edited.relaxation import MAX_ROUNDS, EditedRelaxation
from hetbeam.decomposition.oracles.conic import ConicOracle
from hetbeam.decomposition.oracles.oracle import Oracle
from hetbeam.decomposition.tree.leaves import Leaf, Verdict
from hetbeam.errors import Refusal, TooLarge
from hetbeam.network.result import Stop
from hetbeam.problem.size import MOST_TERMS, terms
from hetbeam.proof.certificates import Cuts
from hetbeam.proof.outcome import Outcome
from hetbeam.run.run import Run

FIRST_PATIENCE = 12  # leaves that a plane may misjudge before the search starts again on a better one
MAY_OVERRUN_S = 0.5  # of the time limit, to build the beams' rows
TERM_S = 4e-6  # to build and read one term of the beams' rows
FLOPS = 1e9  # of dense algebra called from Python, for the nominal time of a look
UNDECIDED = "Some patterns stay undecided: they need a conic solver, and the network is too large."


class EditJudge:
    def __init__(self, run: Run, relaxation: EditedRelaxation) -> None:
        self.run, self.relaxation = run, relaxation
        self.misjudged, self.patience = 0, FIRST_PATIENCE
        self._building_s = 0.0 if run.problem.radio.form.has_beams else TERM_S * terms(run.problem.network)
        side_s = 5e-3 + 2e-4 * relaxation.side.parts if relaxation.side.parts else 0.0
        self._verifying_s = 2e-3 + side_s + 2 * TERM_S * run.problem.program.A.nnz
        self._conic_verdicts: dict[bytes, tuple[float, float]] = {}  # kept for a search that starts again

    def __call__(self, leaf: Leaf, cutoff: float) -> Verdict:
        if known := self._conic_verdicts.get(leaf.active.tobytes()):
            return Verdict(*known, work_s=0.0)
        if leaf.effort == 0 or leaf.active.tobytes() in self.relaxation.mispriced:
            return self._on_kernel(leaf)
        return self._on_conic_solver(leaf)

    def try_all_awake(self) -> None:
        """This gives a search that is cut short a plan. Or it proves the model infeasible at once."""
        outcome = self.relaxation.solve(self.run.problem.rules.upper, is_brief=True)
        self.run.ledger.offer(outcome.plan)
        self._heed_all_awake(outcome)

    def polish(self) -> None:
        """After the proof, give the best plan its own prices, if it was within the gap without them."""
        plan = self.run.ledger.plan
        if plan and plan.active.tobytes() in self.relaxation.mispriced:
            self.run.ledger.offer(self.relaxation.solve(plan.active, polish=True).plan)

    def _heed_all_awake(self, outcome: Outcome) -> None:
        sleeping_can_help = (self.relaxation.rows().wake > 0).any()
        if outcome.bound == inf and not sleeping_can_help:
            self.run.ledger.raise_bound(inf)

    def _on_kernel(self, leaf: Leaf) -> Verdict:
        ledger, relaxation = self.run.ledger, self.relaxation
        outcome = relaxation.solve(leaf.active, leaf.uplink, is_brief=leaf.effort == 0)
        ledger.offer(outcome.plan)
        bound = max(leaf.bound, outcome.bound)
        true_cost = outcome.plan.objective if outcome.plan else bound
        if relaxation.side.parts and leaf.effort == 0 and true_cost > leaf.bound + ledger.tolerance:
            self.misjudged += 1
        is_outdated = self.misjudged >= max(self.patience, self.run.budget.iterations / 100)
        antennas, users = relaxation.kernel.antennas @ leaf.active, len(relaxation.kernel.target)
        round_s = self._verifying_s + 20 * (antennas + users) * users**2 / FLOPS
        conic_s = self._conic_s(leaf) + self._building_s
        return Verdict(
            bound,
            _cost(outcome),
            final=bound >= ledger.cutoff,
            work_s=MAX_ROUNDS * round_s if leaf.effort else round_s,
            next_work_s=MAX_ROUNDS * round_s if leaf.active.tobytes() in relaxation.mispriced else conic_s,
            halt=is_outdated or ledger.is_closed,
        )

    def _on_conic_solver(self, leaf: Leaf) -> Verdict:
        ledger = self.run.ledger
        if leaf.bound >= ledger.cutoff:
            return Verdict(leaf.bound)
        is_too_slow = self._building_s > self.run.budget.remaining + MAY_OVERRUN_S
        if is_too_slow and terms(self.run.problem.network) <= MOST_TERMS:
            self.run.stop(Stop.TIME_LIMIT)  # building cannot be stopped, and no solve could follow it
            return Verdict(leaf.bound)
        if self.conic is None:
            return Verdict(leaf.bound)
        try:
            outcome = self.conic.solve(1.0 * leaf.active, ledger.cutoff)
        except TooLarge:
            self.run.note(UNDECIDED)
            self.run.stop(Stop.STALLED)
            return Verdict(leaf.bound)
        ledger.enter(outcome)
        self._conic_verdicts[leaf.active.tobytes()] = outcome.bound, _cost(outcome)
        return Verdict(
            outcome.bound,
            _cost(outcome),
            cost_cuts=_as_rows(outcome.certificate.optimality, self.relaxation.floor),
            feasibility_cuts=_as_rows(outcome.certificate.feasibility, 0.0),
            work_s=self._conic_s(leaf),
            halt=ledger.is_closed,
        )

    def _conic_s(self, leaf: Leaf) -> float:
        kernel = self.relaxation.kernel
        antennas, users = kernel.antennas @ leaf.active, len(kernel.target)
        return float(0.01 + 100 * (antennas * users) ** 2 * users / FLOPS)

    @cached_property
    def conic(self) -> Oracle | None:
        """It needs the beams' rows in Pyomo. None if the network is too large for that."""
        run = self.run
        try:
            problem = run.problem.with_beams()
        except Refusal:
            run.note(UNDECIDED)
            run.stop(Stop.STALLED)
            return None
        self._building_s = 0.0
        solver = run.roles.registry.choose("subproblem", problem.program.needs())
        run.roles.used |= (
            {"fallback": solver.name}
            if self.relaxation.robust
            else {"screen": "kernel", "subproblem": solver.name}
        )
        return ConicOracle(problem, run, solver)


def _cost(outcome: Outcome) -> float:
    return outcome.plan.objective if outcome.plan else inf


def _as_rows(cuts: Cuts, floor: float) -> np.ndarray:
    """The cuts that can pass the floor, each as its constant and then its coefficients."""
    cuts = cuts[cuts.heights > floor].clipped(floor)
    return np.column_stack([cuts.constants, cuts.coefficients])
