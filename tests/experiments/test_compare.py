"""Comparing methods and solvers."""

import csv
import json
import math
import platform
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

import pyomo.environ as pyo
import pytest

import hetbeam
from hetbeam.experiments.standings import flag_disagreements, standings, time_ratios

CASES = Path(__file__).parents[1] / "cases"


def test_the_command_writes_a_table_and_a_profile_and_a_refusal_is_one_row(tmp_path):
    shutil.copy(CASES / "core-one-link.json", tmp_path / "=one.json")
    command = "compare =one.json --method benders,tree --solver highs --solver default -o t.csv --plot p.png"
    run = subprocess.run(
        [sys.executable, "-m", "hetbeam", *command.split()], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0 and "No answer contradicts another" in run.stdout, run.stderr
    with open(tmp_path / "t.csv", encoding="utf-8") as file:
        rows = {row["label"]: row for row in csv.DictReader(file)}
    refused = rows.pop("tree (highs)")
    assert refused["status"] == "refused" and "highs" in refused["message"].lower()
    optimum = json.loads((CASES / "answers.json").read_text())["core-one-link"]["objective"]
    assert [float(row["objective"]) for row in rows.values()] == pytest.approx([optimum] * 3, rel=1e-4)
    assert refused["network"] == "'=one.json"
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_networks_and_edited_models_from_python():
    network = hetbeam.generate(3, 2, sinr_db=0)
    model = hetbeam.build(network)
    model.keep = pyo.Constraint(expr=sum(model.active.values()) == 3)
    subjects = {"plain": network, "edited": model, "hopeless": network.replace(max_power_w=1e-12)}
    table = hetbeam.compare(subjects, solvers="default").set_index("network")
    assert table.status.tolist() == ["optimal", "optimal", "infeasible"]
    assert table.awake["plain"] < table.awake["edited"] == 3
    assert table.disagreement.isna().all()


def test_an_input_is_never_overwritten(tmp_path):
    path = tmp_path / "network.json"
    hetbeam.save(hetbeam.generate(), path)
    with pytest.raises(hetbeam.InputError, match="is an input"):
        hetbeam.compare(path, output=path)


def row(network, label, status, objective=None, bound=None, seconds=1.0):
    claim = {"solver_status": status, "solver_bound": bound, "verdict": None}
    return locals() | claim | {"floor_w": 30.0, "seed": 0, "method": "benders", "iterations": 6}


def test_claims_that_a_verified_plan_refutes_are_flagged_and_earn_no_credit():
    rows = flag_disagreements(
        [
            row("a", "right", "optimal", 40.0, 39.999, seconds=2),
            row("a", "slow", "optimal", 40.0005, 40.00001, seconds=6),
            row("a", "too high", "optimal", 41.0, 41.0),
            row("a", "gave up", "infeasible"),
            row("a", "heuristic", "feasible", 45.0, 35.0),
            row("b", "gave up", "infeasible"),
        ]
    )
    assert [bool(row["disagreement"]) for row in rows] == [False, False, True, True, False, False]
    never = math.inf
    assert list(time_ratios(rows).values()) == [[1], [3], [never], [never, 1], [never]]


def test_a_shipped_extension_is_taken_by_name(tmp_path):
    network = hetbeam.generate(3, 2, sinr_db=0)
    expected = hetbeam.solve(network, extend="solar").objective
    assert expected != pytest.approx(hetbeam.solve(network).objective)
    study = {"draws": 1, "scenario": {"stations": 3, "users": 2, "sinr_db": 0}, "plots": []}
    hetbeam.sweep(study | {"solve": {"extend": "solar"}}, tmp_path, workers=1)
    with open(tmp_path / "results.csv", encoding="utf-8") as file:
        assert float(next(csv.DictReader(file))["objective"]) == pytest.approx(expected)
    with pytest.raises(hetbeam.InputError, match=r"lunar: no such extension.*solar"):
        hetbeam.compare(network, extend="lunar")


def test_a_bound_within_the_gap_is_not_called_wrong():
    rows = [row("a", "right", "optimal", 40.0, 40.0), row("a", "near", "optimal", 40.05, 40.05)]
    assert [bool(r["disagreement"]) for r in flag_disagreements(rows, gap=1e-4)] == [False, True]
    assert not any(r["disagreement"] for r in flag_disagreements(rows, gap=0.01))
    assert not any(r["disagreement"] for r in flag_disagreements(rows, abs_gap=0.1))


def test_standings_are_shifted_geometric_means_with_failures_at_the_limit():
    rows = [
        row("a", "steady", "optimal", 40.0, 40.0, seconds=1),
        row("b", "steady", "optimal", 40.0, 40.0, seconds=7),
        row("a", "liar", "optimal", 40.0, 40.0, seconds=3),
        row("b", "liar", "infeasible", seconds=0.01),
    ]
    steady, liar = standings(flag_disagreements(rows), time_limit=24)
    assert (steady["proven"], steady["seconds"]) == (2, pytest.approx((2 * 8) ** 0.5 - 1))
    assert (liar["proven"], liar["refuted"], liar["seconds"]) == (1, 1, pytest.approx((4 * 25) ** 0.5 - 1))
    assert (liar["ratio"], liar["iterations"]) == pytest.approx((3, 6))
    assert standings(flag_disagreements(rows), time_limit=None)[1]["seconds"] is None


def test_a_comparison_records_all_that_it_takes_to_repeat_it(tmp_path):
    hetbeam.save(hetbeam.generate(3, 2, sinr_db=0), tmp_path / "n.json")
    (tmp_path / "mine.yaml").write_text("solvers: {my_100%: {extends: highs}}")
    command = (
        "compare n.json --master my_100%,gurobi --subproblem scs --seeds 2 --no-tuning --logs logs "
        "--solver-option scs:max_iters=5000 --solvers-file mine.yaml -o t.csv -o t.tex"
    )
    run = subprocess.run(
        [sys.executable, "-m", "hetbeam", *command.split()], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0 and "2/2" in run.stdout and "forbids publishing" in run.stdout, run.stderr
    with open(tmp_path / "t.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [(r["master"], r["seed"]) for r in rows] == [(m, s) for m in ("my_100%", "gurobi") for s in "01"]
    second = rows[1]
    assert second["options"] == "master: none; subproblem: max_iters=5000"
    assert "random_seed=1" in second["limits"] and f"highspy {version('highspy')}" in second["versions"]
    assert platform.python_version() in second["machine"]
    assert "HiGHS" in (tmp_path / second["log"]).read_text() and len({r["log"] for r in rows}) == 4
    table = (tmp_path / "t.tex").read_text()
    assert r"auto (master my\_100\%, subproblem scs) & 2/2 & 0 & 0 & 0 &" in table
    assert "their own defaults" in table and r"max\_iters=5000" in table


def test_ctrl_c_keeps_the_finished_rows(tmp_path, monkeypatch):
    @contextmanager
    def interrupted_at_first_row(*arguments):
        yield lambda: signal.default_int_handler(signal.SIGINT, None)

    monkeypatch.setattr("hetbeam.experiments.comparing.progress_bar", interrupted_at_first_row)
    with pytest.raises(KeyboardInterrupt):
        hetbeam.compare(hetbeam.generate(3, 2), methods="random", seeds=5, output=tmp_path / "t.csv")
    assert len((tmp_path / "t.csv").read_text().splitlines()) == 2
