"""A solver's own claim stays apart from our verdict and our corrections. Limits and Ctrl-C keep its plan."""

import signal

import pytest
from enumeration import assert_optimal, optimum, small_network
from reference import solvers_for

import hetbeam
from hetbeam.experiments.rows import row_of
from hetbeam.experiments.standings import is_proven
from hetbeam.solvers.adapters import Session

NETWORK = small_network(stations=3, users=2)
BRANCHING = hetbeam.generate(5, 2, seed=1)  # no solver settles it at the root
THROUGH_PYOMO = """
solvers:
  cplex: {pyomo_name: cplex_direct, roles: [monolithic], cones: [soc],
          option_names: {threads: threads, node_limit: mip_limits_nodes}}
  xpress: {pyomo_name: xpress_direct, roles: [monolithic], cones: [soc],
           option_names: {threads: threads, node_limit: maxnode}}
"""


@pytest.fixture
def through_pyomo(tmp_path):
    (path := tmp_path / "mine.yaml").write_text(THROUGH_PYOMO)
    return {"solvers_file": path, "threads": 1}


def altered(monkeypatch, **changes):
    """Let the real solver answer, and then change what it says."""
    real = Session.solve

    def solve(session, limits):
        answer = real(session, limits)
        if session.role != "monolithic":
            return answer
        fields = vars(answer)
        return type(answer)(**(fields | {key: change(fields[key]) for key, change in changes.items()}))

    monkeypatch.setattr(Session, "solve", solve)


@pytest.mark.parametrize("solver", solvers_for("monolithic"))
def test_the_record_is_the_solvers_own_and_is_stored(solver, tmp_path):
    result = hetbeam.solve(NETWORK, solver=solver, threads=1)
    [record], best = result.solver_records, optimum(NETWORK).objective
    assert (record.solver, record.status, record.verdict) == (solver, "optimal", "confirmed")
    assert [record.objective, record.bound, record.verified_objective] == pytest.approx([best] * 3, rel=1e-4)
    assert 0 < record.seconds < result.seconds and is_proven(row_of(result))
    hetbeam.save_result(result, tmp_path / "result.json")
    assert hetbeam.load_result(tmp_path / "result.json").solver_records == [record]


def test_a_false_infeasible_is_corrected_by_solve_and_shown_by_its_row():
    result = hetbeam.solve(NETWORK, solver="cplex", solver_options={"mip.tolerances.uppercutoff": 0})
    assert_optimal(result, optimum(NETWORK))
    assert "cplex's answer is refuted" in result.notes[0]
    row = row_of(result)
    assert (row["solver_status"], row["verdict"]) == ("infeasible", "refuted")
    assert (row["status"], row["objective"], row["power_w"], row["awake"]) == ("unknown", None, None, None)


def test_our_proof_does_not_upgrade_a_solver_that_was_stopped(monkeypatch):
    altered(monkeypatch, status=lambda _: "stopped", bound=lambda bound: bound / 2)
    row = row_of(hetbeam.solve(NETWORK, solver="gurobi"))
    assert (row["status"], row["solver_status"]) == ("feasible", "feasible") and not is_proven(row)


@pytest.mark.parametrize(("excess", "verdict"), [(1e-3, "confirmed"), (0.1, "refuted")])
def test_a_bound_that_is_too_high_is_always_withdrawn_but_called_wrong_only_beyond_the_gap(
    monkeypatch, excess, verdict
):
    altered(monkeypatch, bound=lambda bound: bound * (1 + excess))
    result = hetbeam.solve(NETWORK, solver="gurobi", gap=0.01, solver_options={"MIPGap": 0})
    assert result.status == "optimal" and result.bound <= optimum(NETWORK).objective * (1 + 1e-6)
    assert result.solver_records[0].verdict == verdict
    assert ("refuted" in " ".join(result.notes)) == (verdict == "refuted")
    assert is_proven(row_of(result)) == (verdict == "confirmed")


def test_an_optimum_that_its_bound_does_not_prove_is_inexact(monkeypatch):
    altered(monkeypatch, bound=lambda bound: 0.99 * bound)
    result = hetbeam.solve(NETWORK, solver="gurobi")
    assert_optimal(result, optimum(NETWORK))
    assert [row_of(result)[key] for key in ("status", "verdict")] == ["feasible", "inexact"]


def test_a_solver_that_reports_no_bound_is_run_once(monkeypatch, through_pyomo):
    calls = []
    altered(monkeypatch, bound=lambda _: calls.append(1) or -float("inf"))
    result = hetbeam.solve(NETWORK, solver="cplex", **through_pyomo)
    assert_optimal(result, optimum(NETWORK))
    assert len(calls) == 1 and result.solver_records[0].bound is None and "audit's" in result.notes[0]


@pytest.mark.parametrize(
    ("solver", "options"), [("cplex", {"mip_limits_solutions": 1}), ("xpress", {"maxmipsol": 1})]
)
@pytest.mark.filterwarnings("ignore")
def test_a_stop_that_pyomo_calls_an_error_keeps_its_plan(through_pyomo, solver, options):
    result = hetbeam.solve(BRANCHING, solver=solver, solver_options=options, **through_pyomo)
    [record] = result.solver_records
    assert record.status == "feasible" and result.objective == record.verified_objective


def test_a_time_limit_with_no_plan_is_no_failure_through_pyomo(through_pyomo):
    result = hetbeam.solve(BRANCHING, solver="cplex", solver_options={"timelimit": 1e-9}, **through_pyomo)
    assert (result.status, result.solver_records[0].status) == ("unknown", "unknown")
    assert result.solver_records[0].verdict != "failed"


@pytest.mark.parametrize("solver", solvers_for("monolithic"))
def test_sigterm_keeps_the_solvers_plan_and_starts_no_audit(solver):
    def progress(step):
        if step.objective is not None:
            signal.raise_signal(signal.SIGTERM)

    before = signal.signal(signal.SIGTERM, signal.default_int_handler)  # as the command line has it
    try:
        result = hetbeam.solve(BRANCHING, solver=solver, threads=1, progress=progress)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert result.beams is not None and "Interrupted." in result.notes and "audit" not in result.solvers
    assert (result.solver_records[0].status, result.solver_records[0].verdict) == ("feasible", "unconfirmed")


def test_ctrl_c_stops_the_audit_and_says_that_the_bound_is_unchecked(monkeypatch):
    monkeypatch.setattr("hetbeam.methods.audit.tree", lambda run: signal.default_int_handler(2, None))
    result = hetbeam.solve(NETWORK, solver="gurobi")
    assert result.beams is not None and "Interrupted." in result.notes
    assert "The bound is gurobi's own" in result.notes[0]


def test_a_licence_that_takes_only_the_plain_formulation_gets_that():
    result = hetbeam.solve(hetbeam.generate(7, 3), solver="cplex", max_iterations=1)
    assert result.solver_records[0].formulation.startswith("strengthened")
    result = hetbeam.solve(hetbeam.generate(31, 4), solver="cplex", solver_options={"timelimit": 0.01})
    assert result.solver_records[0].formulation.startswith("plain") and "licence" in " ".join(result.notes)
