"""Native options, our tuning, limits and licences, on every solver."""

import os
import subprocess
import sys

import numpy as np
import pytest
from enumeration import assert_optimal, optimum, small_network
from reference import REGISTRY, SOLVERS

import hetbeam
from hetbeam.conic.reading import read
from hetbeam.solvers.adapters import gurobi

NETWORK = small_network(stations=3, users=2)
# For each solver, an option that takes a whole number of 0 or more.
COUNTS = {
    **{"scip": "lp/threads", "gurobi": "Threads", "highs": "random_seed", "cplex": "threads"},
    **{"xpress": "threads", "copt": "Threads", "cbc": "maxNodes", "glpk": "tmlim"},
    **{"ipopt": "max_iter", "clarabel": "max_iter", "scs": "max_iters"},
}
GETTERS = {
    "scip": lambda session, key: session.scip.getParam(key),
    "gurobi": lambda session, key: getattr(session.gurobi.Params, key),
    "highs": lambda session, key: session.highs.getOptionValue(key)[1],
    "cplex": lambda session, key: session.parameter(key).get(),
    "xpress": lambda session, key: session.xpress.getControl(key),
    "copt": lambda session, key: session.copt.getParam(key),
}


def master(solver):
    model = hetbeam.models.build_master(hetbeam.build(NETWORK))
    model.subproblem_cost.setlb(0)
    return solver.open(read(model), "master")


@pytest.mark.parametrize("name", [name for name in SOLVERS if name in COUNTS])
def test_a_bad_name_or_value_is_an_error(name):
    for options in ({"no_such_option": 1}, {COUNTS[name]: "perhaps"}, {COUNTS[name]: -7.5}):
        with pytest.raises(hetbeam.InputError, match=f"{name} rejects"):
            hetbeam.solve(NETWORK, solver=name, solver_options=options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scip": {"lp/presolving": "perhaps"}}, "scip rejects"),
        ({"scip:lp/threads": 1.5}, "scip rejects"),
        ({"clarabel:direct_solve_method": "perhaps"}, "clarabel rejects"),
        ({"scip:limits/gap": float("nan")}, "limits/gap is nan"),
        ({"scip:limits/gap": None}, "limits/gap is None"),
        ({"max_iter": 5}, "Say which solver"),
        (["max_iter"], "give a mapping"),
    ],
)
def test_what_a_solver_would_silently_convert_is_an_error(options, words):
    with pytest.raises(hetbeam.InputError, match=words):
        hetbeam.solve(NETWORK, method="benders", solver_options=options)


def test_numpy_scalars_are_numbers():
    result = hetbeam.solve(NETWORK, subproblem="clarabel", solver_options={"max_iter": np.int64(99)})
    assert result.status == "optimal" and result.solver_records[-1].options["max_iter"] == 99


@pytest.mark.parametrize("name", GETTERS)
def test_limits_reach_the_solver(name):
    limits = {"time_limit": 12.5, "gap": 0.25, "abs_gap": 0.5, "threads": 1, "seed": 7}
    session = master(REGISTRY[name])
    assert session.solve(limits).status == "optimal"
    assert {key: GETTERS[name](session, REGISTRY[name].option_names[key].name) for key in limits} == limits


def test_a_limit_takes_its_options_type_and_range():
    assert repr(REGISTRY["glpk"].native_options("master", {"time_limit": 0.2})["tmlim"]) == "1"
    session = master(REGISTRY["scip"])
    assert session.solve({"threads": 128}).status == "optimal" and session.scip.getParam("lp/threads") == 64


def test_tuning_that_a_version_lacks_is_passed_over_and_left_off_the_record():
    solver = REGISTRY["highs"].changed(tuning={"master": {"from_the_future": True, "presolve": "off"}})
    assert master(solver).solve({}).status == "optimal"
    assert solver.records["master"].options == {"presolve": "off"}


def test_one_switch_leaves_every_solver_at_its_own_defaults():
    result = hetbeam.solve(NETWORK, method="benders", tuning=False)
    assert_optimal(result, optimum(NETWORK))
    assert [(record.solver, record.options) for record in result.solver_records] == [
        ("scip", {}),
        ("clarabel", {}),
    ]
    untuned = master(REGISTRY["scip"].changed(is_tuned=False))
    untuned.solve({})
    defaults = type(untuned.scip)().getParams()
    del defaults["propagating/genvbounds/timingmask"]  # SCIP changes it while it solves
    assert untuned.scip.getParams().items() >= defaults.items()


@pytest.mark.parametrize("name", ["gurobi", "cplex", "xpress", "copt"])
def test_a_free_licences_limit_is_explained_or_a_full_one_is_used(name):
    try:
        result = hetbeam.solve(hetbeam.generate(130, 4), solver=name, time_limit=60, max_iterations=1)
    except hetbeam.Refusal as refusal:
        assert REGISTRY[name].free_licence in str(refusal) and 'solver="scip"' in str(refusal)
    else:
        assert result.solver_records[0].calls == 1


def test_gurobis_compact_form_is_for_the_free_licence_only(monkeypatch):
    program = read(hetbeam.build(hetbeam.generate()))
    counts = []
    for is_limited in (True, False):
        monkeypatch.setattr(gurobi, "is_size_limited", lambda is_limited=is_limited: is_limited)
        model = REGISTRY["gurobi"].open(program, "monolithic").gurobi
        model.update()
        counts.append(model.NumVars)
    assert counts[0] <= gurobi.FREE_LICENCE_VARIABLES < counts[1]


@pytest.mark.parametrize(("name", "variable"), [("gurobi", "GRB_LICENSE_FILE"), ("xpress", "XPAUTH_PATH")])
def test_a_dead_licence_gets_exit_2_and_the_cure(name, variable, tmp_path):
    (path := tmp_path / "xpauth.xpr").write_text("EXPIRATION=2001-01-01\n")
    command = [sys.executable, "-m", "hetbeam", "solve", "--master", name]
    done = subprocess.run(command, env=os.environ | {variable: str(path)}, capture_output=True, text=True)
    assert done.returncode == 2 and "no usable licence" in done.stderr and "--solver scip" in done.stderr


def test_copt_survives_the_processor_hint_that_gurobi_leaves():
    pytest.importorskip("coptpy")
    script = (
        "import hetbeam, schedule_cases\n"
        "hetbeam.solve(schedule_cases.small_schedule(1), subproblem='copt', threads=1)"
    )
    environment = os.environ | {"MKL_DEBUG_CPU_TYPE": "6"}
    tests = os.path.dirname(os.path.dirname(__file__))
    subprocess.run([sys.executable, "-c", script], cwd=tests, env=environment, check=True)
