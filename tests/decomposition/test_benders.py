"""Benders and branch and bound, on every solver that the registry gives the role."""

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import assert_optimal, optimum, small_network
from reference import ANSWERS, REGISTRY, assert_solves, case, names, solvers_for

import hetbeam
from hetbeam.methods.audit import audit, solve_again
from hetbeam.methods.claims import Claim
from hetbeam.models import build_master, build_phase_one, build_subproblem
from hetbeam.problem.problem import Problem
from hetbeam.run.run import Run

AWKWARD = ["core-tight-caps", "core-microwatts", "core-no-twins", "core-no-low-caps"]


@pytest.mark.parametrize("name", names("core-*", "edit-*", "cells-*", "robust-cells", "robust-noncoherent"))
def test_reference_case(name):
    assert assert_solves(name, method="benders").method == "benders"


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("solver", [name for name in solvers_for("subproblem", "soc") if name != "xpress"])
def test_each_subproblem_solver(solver, name):
    """These are over Xpress's free licence. The tests of cuts run it on smaller networks."""
    assert assert_solves(name, subproblem=solver).solvers["subproblem"] == solver


@pytest.mark.parametrize("name", ["core-mixed-tiers", "core-free-stations", "edit-solar"])
@pytest.mark.parametrize("solver", solvers_for("master"))
def test_each_master_solver(solver, name):
    assert assert_solves(name, master=solver).solvers["master"] == solver


@pytest.mark.parametrize("name", ["core-tight-caps", "edit-solar", "edit-no-budget"])
@pytest.mark.parametrize("solver", [name for name, solver in REGISTRY.items() if solver.lazy_cuts])
def test_one_tree_with_lazy_cuts(solver, name):
    assert_solves(name, master=solver, options={"single_tree": True})


def test_the_papers_cuts_reach_the_optimum_in_more_iterations():
    paper, ours = (
        assert_solves("core-tight-caps", method="benders", cuts=c) for c in ("paper", "perspective")
    )
    assert paper.iterations > 2 * ours.iterations


@pytest.mark.parametrize("solver", solvers_for("monolithic"))
def test_each_monolithic_solver(solver):
    network = small_network(stations=3, users=2)
    result = hetbeam.solve(network, solver=solver)
    assert_optimal(result, optimum(network))
    assert (result.method, result.solvers["monolithic"], result.notes) == ("monolithic", solver, [])
    assert_solves("core-no-few-antennas" if solver == "xpress" else "core-no-twins", solver=solver)  # to fit


@pytest.mark.parametrize("name", ["core-paper-5db", "core-near-far"])
def test_no_power_leaks_through_gurobis_binaries(name):
    assert_solves(name, solver="gurobi", threads=1)


def test_the_audit_catches_a_bound_that_is_too_high_and_a_false_infeasible():
    network = small_network()
    best, problem = optimum(network), Problem(hetbeam.build(network))
    for ended, bound in (("optimal", best.objective + 1), ("infeasible", -np.inf)):
        run = Run(problem)
        run.ledger.claim_bound(bound)
        audit(run, Claim("solver", ended, bound, bound), solve_again)
        assert run.ledger.bound <= best.objective + 1e-6 and run.ledger.objective == pytest.approx(
            best.objective
        )
        assert "refuted" in run.notes[0] and "audit" in run.notes[1]


def test_an_absolute_gap_of_zero_ends_and_a_wide_one_ends_sooner():
    exact, loose = (hetbeam.solve(case("core-paper-15db"), method="benders", abs_gap=eps) for eps in (0, 1))
    assert exact.status == loose.status == "optimal"
    assert exact.objective - exact.bound < 1e-6 < loose.objective - loose.bound <= 1
    assert loose.iterations < exact.iterations


def test_the_history_holds_each_pattern_cut_and_bounds():
    best = ANSWERS["core-tight-caps"]
    result = hetbeam.solve(case("core-tight-caps"), method="benders", start=["s0", "s1", "s2"])
    steps = result.history
    assert [step.iteration for step in steps] == list(range(1, result.iterations + 1))
    assert (steps[0].active, steps[0].cut["kind"]) == (["s0", "s1", "s2"], "feasibility")
    bounds = [step.bound for step in steps]
    assert bounds == sorted(bounds) and bounds[-1] <= best["objective"] + 1e-6
    made_at_optimum = next(step for step in steps if step.active == best["active"])
    assert made_at_optimum.cut["kind"] == "optimality"


@pytest.mark.parametrize("solver", ["clarabel", "scs", "ipopt"])
def test_a_crippled_solver_never_claims_too_much(solver):
    network = small_network(stations=3, users=2)
    options = {"max_iters" if solver == "scs" else "max_iter": 2}
    result = hetbeam.solve(network, subproblem=solver, solver_options=options)
    assert result.status in ("feasible", "unknown")
    assert result.bound <= optimum(network).objective


def test_the_parts_are_models_that_can_be_printed(capsys):
    model = hetbeam.build(small_network())
    model.few = pyo.Constraint(expr=sum(model.active.values()) <= 3)
    master, subproblem = build_master(model), build_subproblem(model, ["s0", "s2"])
    for part in (master, subproblem, build_phase_one(subproblem)):
        part.pprint()
    assert master.few.active and not subproblem.few.active
    assert not hasattr(master, "sinr") and subproblem.sinr["u0"].active
    assert [v.value for v in subproblem.active.values()] == [1, 0, 1, 0]
    assert "shortfall" in capsys.readouterr().out
