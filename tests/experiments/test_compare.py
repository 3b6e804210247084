"""Comparing methods and solvers."""

import csv
import json
import math
import shutil
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest

import hetbeam
from hetbeam.experiments.comparing import flag_disagreements, time_ratios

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
    return locals() | {"floor_w": 30.0}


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
