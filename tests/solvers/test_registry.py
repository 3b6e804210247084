"""Roles, refusals, options and users' own solvers all follow from the YAML."""

import json
import sys
from pathlib import Path

import pytest
from enumeration import assert_optimal, optimum, small_network
from reference import REGISTRY, SOLVERS

import hetbeam
from hetbeam.solvers.output import output_to

NETWORK = small_network(stations=3, users=2)
PROMISED = json.loads((Path(__file__).parents[1] / "public.json").read_text())["solvers"]


@pytest.mark.parametrize("name", SOLVERS)
def test_a_named_solver_always_runs_whatever_the_limits_and_shows_its_log(name, capfd):
    beyond_any_range = {"seed": 2**31 - 1, "time_limit": 1e30, "max_iterations": 10**25}
    network = NETWORK
    if REGISTRY[name].cones == ["psd"]:
        network = small_network(stations=2, users=2).with_uncertainty(0.02)
    result = hetbeam.solve(network, solver=name, threads=1, **beyond_any_range)
    assert_optimal(result, optimum(network))
    assert name in result.solvers.values()
    with output_to(sys.stderr):  # which empties the buffers of C
        assert not capfd.readouterr().out
        hetbeam.solve(
            network, solver=name, threads=1, log=True, max_iterations=1 if network is NETWORK else None
        )
    log = capfd.readouterr().err.lower()
    assert log
    if name in PROMISED:  # a new solver's log need not hold its name
        assert {"kernel": "scip", "cplex": "cpxparam"}.get(name, name) in log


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
  cplex:  # as the first release's manual had it, before CPLEX was built in
    pyomo_name: cplex_direct
    roles: [monolithic, master]
    cones: [soc]
    option_names: {time_limit: timelimit, gap: mip_tolerances_mipgap, threads: threads}
  absent: {pyomo_name: no_such_solver, roles: [master], install: ask your vendor}
""",
        encoding="utf-16",
    )
    return path


@pytest.mark.parametrize(
    "arguments",
    [
        {"master": "through-pyomo"},
        {"solver": "whole-through-pyomo"},
        {"subproblem": "whole-through-pyomo"},
        {"master": "cplex"},
    ],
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
        ("{adapter: nobody, roles: [master]}", "adapter is 'nobody': use one of .*clarabel"),
        ("{extends: scip, options: {limits/gap: [1]}}", r"limits/gap is \[1\]"),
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
