"""Branch and bound on the whole model by a general solver, whose answer is then checked."""

from __future__ import annotations

from math import inf

import numpy as np

from hetbeam.conic.program import Program
from hetbeam.conic.reduction import Reduction
from hetbeam.decomposition.oracles.conic import ConicSubproblem
from hetbeam.errors import Refusal
from hetbeam.methods.audit import audit
from hetbeam.problem.forms import BeamLayout
from hetbeam.problem.restriction import Restriction
from hetbeam.problem.scaling import substitution
from hetbeam.proof.verification import Plan, variants_of, verified
from hetbeam.run.run import Run
from hetbeam.solvers.registry import Solver


def monolithic(run: Run) -> None:
    run.options()
    program = run.structure.strengthened()
    solver = run.choose("monolithic", program.needs())
    audit(run, solver.name, _search(run, program, solver))


def _search(run: Run, program: Program, solver: Solver) -> str:
    """A solver's plan may leak power through binaries of 1e-7. So round them, solve for the beams again,
    and verify. If that costs more than was claimed, exclude the pattern and go on.

    Return how the solver ended.
    """
    structure = run.structure
    free = program.lower < program.upper
    free[structure.links] = True
    reduction = Reduction(program, substitution(structure, program, program.lower, free, stretch=10.0))
    if reduction.ray is not None:
        return "infeasible"
    unit = reduction.substitution.cost_unit
    offset, places = (
        reduction.program.offset * unit,
        np.searchsorted(reduction.substitution.columns, structure.links),
    )
    session = solver.open(reduction.program, "monolithic")
    excluded_bound, earlier_nodes = inf, 0

    def on_node(nodes: int, bound: float, objective: float) -> None:
        if earlier_nodes + nodes > run.iterations and bound < inf:
            run.iterations = earlier_nodes + nodes
            run.raise_bound(min(bound * unit + offset, excluded_bound))
            if nodes < 200 or nodes % 50 == 0:
                run.record(claimed=objective * unit + offset)

    session.on_node = on_node
    settings = run.settings
    # The solver measures its gap without the objective's constant, which only the floor may stand in for.
    gap = 0.9 * settings.gap if abs(offset - structure.floor) <= 1e-9 * abs(offset) else 0.0
    while not (run.is_closed or run.at_limit()):
        nodes = None if settings.max_iterations is None else settings.max_iterations - run.iterations
        answer = session.solve(run.limits(gap=gap, abs_gap=settings.abs_gap / unit / 2, node_limit=nodes))
        run.iterations = earlier_nodes = earlier_nodes + max(answer.nodes, 1)
        if answer.status == "unbounded":
            raise Refusal(
                f"The objective '{structure.objective.name}' seems to have no minimum: bound its variables."
            )
        if answer.status == "failed" or (answer.status == "infeasible" and not run.plan):
            run.bound = -inf  # what the solver said on its way to that is in doubt too
            return answer.status
        pattern = None if answer.x is None else np.round(answer.x[places]) + 0.0
        bound = answer.bound * unit + offset
        own_bound = bound if pattern is None else max(bound, _polish(run, solver, pattern))
        run.raise_bound(min(inf if answer.status == "infeasible" else bound, excluded_bound))
        run.record()
        if answer.status == "interrupted":
            raise KeyboardInterrupt
        binary = (program.lower[structure.links] >= 0).all() and (program.upper[structure.links] <= 1).all()
        if (
            pattern is None
            or answer.status != "optimal"
            or not binary
            or bound >= run.objective - run.tolerance
        ):
            break
        excluded_bound = min(excluded_bound, own_bound)
        row = np.zeros(len(reduction.program.cost))
        row[places] = 1 - 2 * pattern
        session.add_row((row, pattern.sum() - 1))
    return "optimal" if run.is_closed else "stopped"


def _polish(run: Run, solver: Solver, pattern: np.ndarray) -> float:
    """Offer the best verified plan with these integers, and return a bound on them."""
    structure = run.structure
    if not structure.program.nonconic:
        polisher = run.settings.registry.choose("subproblem", structure.program.needs())
        run.solvers["polish"] = polisher.name
        subproblem = ConicSubproblem(structure, run, polisher)
        subproblem.timed = False  # a plan found just inside the limit must still be verified
        outcome = subproblem.solve(pattern, cutoff=run.objective)
        run.offer(outcome.plan)
        run.doubt(outcome.faults if not outcome.plan and outcome.bound < run.objective else [])
        return outcome.bound
    program = structure.program
    reduction = Reduction(program, substitution(structure, program, *Restriction(structure).at(pattern)))
    if reduction.ray is not None:
        return inf
    limits = run.limits(gap=1e-7, time_limit=max(run.remaining, 5.0) if run.remaining < inf else None)
    answer = solver.open(reduction.program, "monolithic").solve(limits)
    if answer.x is not None:
        assert isinstance(structure.layout, BeamLayout)
        x = reduction.primal(np.clip(answer.x, reduction.program.lower, reduction.program.upper))
        for beams in variants_of(structure, structure.layout.beams(x)):
            found = verified(structure, x, beams)
            run.offer(found) if isinstance(found, Plan) else run.doubt(found)
    bound = (answer.bound + reduction.program.offset) * reduction.substitution.cost_unit
    return bound if answer.status in ("optimal", "stopped") else -inf
