"""Roles, refusals, options and users' own solvers all follow from the YAML."""

import json
from pathlib import Path

import pytest
from enumeration import assert_optimal, optimum, small_network
from reference import REGISTRY, case

import hetbeam
from hetbeam.conic.reading import read

NETWORK = small_network(stations=3, users=2)


@pytest.mark.parametrize("name", list(REGISTRY))
def test_a_named_solver_always_runs(name):
    result = hetbeam.solve(NETWORK, solver=name, threads=1, seed=3, time_limit=100)
    assert_optimal(result, optimum(NETWORK))
    assert name in result.solvers.values()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (
            {"method": "monolithic", "solver": "highs"},
            "highs cannot be the monolithic solver.*Use scip or gurobi",
        ),
        ({"master": "ipopt"}, "ipopt cannot be the master.*Use scip or gurobi or highs"),
        ({"subproblem": "highs"}, "highs cannot be the subproblem"),
        ({"method": "tree", "solver": "scip"}, "kernel alone"),
        ({"solver": "simplex"}, "no solver 'simplex'.*solvers_file="),
        ({"subproblem": "ipopt", "uncertainty": 0.01}, "no semidefinite.*Use clarabel or scs"),
        ({"method": "monolithic", "uncertainty": 0.01}, "needs semidefinite"),
        ({"method": "benders", "master": "highs", "options": {"single_tree": True}}, "no lazy cuts"),
        ({"method": "benders", "options": {"singletree": True}}, "no option 'singletree'"),
    ],
)
def test_a_refusal_says_what_to_use_instead(arguments, words):
    with pytest.raises(hetbeam.HetbeamError, match=words):
        hetbeam.solve(NETWORK, **arguments)


def test_gurobis_free_licence_is_explained_or_a_full_one_is_used():
    try:
        result = hetbeam.solve(case("core-overloaded"), solver="gurobi")
    except hetbeam.Refusal as refusal:
        assert "size-limited licence" in str(refusal) and "--solver scip" in str(refusal)
    else:
        assert result.status == "optimal"


@pytest.mark.parametrize("name", [name for name in REGISTRY if name != "kernel"])
def test_an_unknown_native_option_is_an_error(name):
    with pytest.raises(hetbeam.InputError, match=f"{name} rejects"):
        hetbeam.solve(NETWORK, solver=name, solver_options={"no_such_option": 1})


@pytest.mark.parametrize(
    ("name", "getter"),
    [
        ("scip", lambda session, key: session.scip.getParam(key)),
        ("gurobi", lambda session, key: getattr(session.gurobi.Params, key)),
        ("highs", lambda session, key: session.highs.getOptionValue(key)[1]),
    ],
)
def test_limits_reach_the_solver(name, getter):
    model = hetbeam.models.build_master(hetbeam.build(NETWORK))
    model.subproblem_cost.setlb(0)
    limits = {"time_limit": 12.5, "gap": 0.25, "abs_gap": 0.5, "threads": 1, "seed": 7}
    session = REGISTRY[name].open(read(model), "master")
    assert session.solve(limits).status == "optimal"
    assert {key: getter(session, REGISTRY[name].option_names[key]) for key in limits} == limits


@pytest.fixture
def own_file(tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text(
        """
solvers:
  hasty: {extends: clarabel, options: {max_iter: 1, tol_feas: 1e-7}}
  through-pyomo: {pyomo_name: highs, roles: [master], option_names: {gap: mip_rel_gap}}
  whole-through-pyomo:
    pyomo_name: gurobi_persistent
    roles: [monolithic, subproblem]
    cones: [soc]
    options: {BarQCPConvTol: 1e-10}
  absent: {pyomo_name: no_such_solver, roles: [master], install: ask your vendor}
""",
        encoding="utf-16",
    )
    return path


@pytest.mark.parametrize(
    "arguments",
    [{"master": "through-pyomo"}, {"solver": "whole-through-pyomo"}, {"subproblem": "whole-through-pyomo"}],
)
def test_a_users_file_adds_a_pyomo_solver(own_file, arguments):
    result = hetbeam.solve(NETWORK, solvers_file=own_file, **arguments)
    assert_optimal(result, optimum(NETWORK))
    assert set(arguments.values()) <= set(result.solvers.values())


def test_a_users_file_tunes_a_solver_and_a_missing_one_gets_its_hint(own_file):
    assert hetbeam.solve(NETWORK, solvers_file=own_file, solver="hasty").status in ("feasible", "unknown")
    with pytest.raises(hetbeam.Refusal, match="absent is not installed: ask your vendor"):
        hetbeam.solve(NETWORK, solvers_file=own_file, solver="absent")


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("{extends: highs, cones: [soc]}", "cones: the highs adapter has no 'soc'"),
        ("{roles: [master]}", "needs `pyomo_name`"),
        ("{adapter: nobody, roles: [master]}", "adapter is 'nobody': use one of clarabel"),
        ("{extends: nobody}", "extends is 'nobody'"),
        ("{extends: scip, optoins: {}}", "optoins"),
    ],
)
def test_a_bad_entry_names_the_file_and_the_field(tmp_path, entry, words):
    (path := tmp_path / "mine.yaml").write_text(f"solvers:\n  mine: {entry}\n")
    with pytest.raises(hetbeam.InputError, match=f"mine.yaml.*{words}"):
        hetbeam.solve(NETWORK, solvers_file=path)


def test_the_manuals_table_is_the_registry():
    page = (Path(__file__).parents[2] / "docs" / "solvers.md").read_text(encoding="utf-8")
    promised = json.loads((Path(__file__).parents[1] / "public.json").read_text())["solvers"]
    for name in promised:
        assert f"| `{name}` | {' | '.join(REGISTRY[name].description())} |" in page
