"""Edit a file in a copy of models/, as a user would: every method follows it or refuses."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from enumeration import optimum, small_network

import hetbeam

PROJECT = Path(__file__).parents[2]
NETWORK = small_network(0, 3, 2)  # unedited, s0 and s2 are awake
SOLVE_BY_EVERY_METHOD = """
import json, hetbeam, hetbeam.models.misocp
from hetbeam.methods.table import METHODS

answers = {}
for method in ["auto", *METHODS]:
    try:
        r = hetbeam.solve("network.json", method=method, max_iterations=None if method in EXACT else 20)
    except hetbeam.Refusal as refusal:
        answers[method] = {"refusal": str(refusal)}
    else:
        answers[method] = {key: getattr(r, key) for key in ("status", "method", "objective", "bound")}
        if r.beams is not None:
            answers[method] |= {"re": r.beams.real.tolist(), "im": r.beams.imag.tolist()}
            answers[method]["sinr_db"] = r.sinr_db.tolist()
print(json.dumps([hetbeam.models.misocp.__file__, answers]))
"""
EXACT = ("auto", "tree", "benders", "monolithic")


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    root = tmp_path_factory.mktemp("copy")
    linked = ("models", "decomposition")
    shutil.copytree(PROJECT / "hetbeam", root / "hetbeam", ignore=shutil.ignore_patterns(*linked))
    for folder in linked:
        shutil.copytree(PROJECT / folder, root / "hetbeam" / folder)
    shutil.copy(PROJECT / "solvers.yaml", root)
    hetbeam.save(NETWORK, root / "network.json")
    return root


def solve_after_editing(root, file, old, new):
    path = root / "hetbeam" / "models" / file
    source = path.read_text(encoding="utf-8")
    assert source.count(old) == 1
    path.write_text(source.replace(old, new), encoding="utf-8")
    try:
        process = subprocess.run(
            [sys.executable, "-c", f"EXACT = {EXACT}\n{SOLVE_BY_EVERY_METHOD}"],
            cwd=root,
            env=os.environ | {"PYTHONPATH": str(root), "PYTHONDONTWRITEBYTECODE": "1"},
            capture_output=True,
            text=True,
        )
    finally:
        path.write_text(source, encoding="utf-8")
    assert process.returncode == 0, process.stderr
    imported, answers = json.loads(process.stdout.splitlines()[-1])
    assert Path(imported).is_relative_to(root)
    assert answers.keys() > set(EXACT)
    return answers


def assert_followed(answers, truth, holds, named):
    assert truth.objective > optimum(NETWORK).objective + 0.01
    assert "refusal" not in answers["auto"] | answers["benders"]
    for method, answer in answers.items():
        if "refusal" in answer:
            assert f"'{named}" in answer["refusal"], method
            continue
        assert answer["status"] == ("optimal" if method in EXACT else "feasible"), method
        if answer["status"] == "optimal":
            assert answer["objective"] == pytest.approx(truth.objective, rel=1e-4), method
        if answer["bound"] is not None:
            assert answer["bound"] <= truth.objective * (1 + 1e-6), method
        assert holds(np.array(answer["re"]) + 1j * np.array(answer["im"])), method


def s0_is_quiet(beams):
    return (abs(beams[:2]) ** 2).sum() <= 0.3 * (1 + 1e-6)


def assert_only_benders_ran(answers):
    assert {method for method, answer in answers.items() if "refusal" not in answer} == {"auto", "benders"}
    assert answers["auto"]["method"] == "benders"


def test_a_row_in_the_full_model(copy):
    added = '    model.quiet = pyo.Constraint(expr=model.radiated["s0"] <= 0.3)\n    return model\n'
    answers = solve_after_editing(copy, "misocp.py", "    return model\n", added)
    assert_followed(answers, optimum(NETWORK, lambda p: p.at_most(p.radiated[0], 0.3)), s0_is_quiet, "quiet")


def test_a_row_in_the_master(copy):
    added = 'master.closed = pyo.Constraint(expr=master.active["s0"] == 0)'
    answers = solve_after_editing(copy, "master.py", "# Rows for the master alone go here.", added)
    truth = optimum(NETWORK, lambda p: p.equal(p.active[0], 0))
    assert_followed(answers, truth, lambda beams: not beams[:2].any(), "closed")
    assert_only_benders_ran(answers)


def test_a_row_in_the_subproblem(copy):
    added = 'sub.quiet = pyo.Constraint(expr=sub.radiated["s0"] <= 0.3)'
    answers = solve_after_editing(copy, "subproblem.py", "# Rows for the subproblem alone go here.", added)
    assert_followed(answers, optimum(NETWORK, lambda p: p.at_most(p.radiated[0], 0.3)), s0_is_quiet, "quiet")
    assert_only_benders_ran(answers)


def test_another_channel(copy):
    other = NETWORK.replace(channel=NETWORK.channel * [0.8, 0.9j])
    answers = solve_after_editing(copy, "misocp.py", "network.channel.T", "(network.channel * [0.8, 0.9j]).T")
    assert_followed(answers, optimum(other), lambda beams: beams.any(), "sinr")
    assert answers["auto"]["sinr_db"] == pytest.approx([6, 6], abs=1e-4)


def test_a_changed_sinr_constraint(copy):
    def has_the_margin(beams):
        heard = abs(NETWORK.channel.conj().T @ beams) ** 2
        signal = heard.diagonal()
        sinr = signal / (heard.sum(axis=1) - signal + 2 * NETWORK.noise_w)
        return (sinr >= NETWORK.sinr_target * (1 - 1e-5)).all()

    answers = solve_after_editing(copy, "misocp.py", "+ model.noise_power[u]", "+ 2 * model.noise_power[u]")
    truth = optimum(NETWORK.replace(noise_dbm=NETWORK.noise_dbm + 10 * np.log10(2)))
    assert_followed(answers, truth, has_the_margin, "sinr")


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("semidefinite.py", "tau * radius[u] ** 2", "tau * 4 * radius[u] ** 2"),
        ("stations.py", "network.sinr_target,", "2 * network.sinr_target,"),
    ],
)
def test_a_changed_problem_cannot_be_recorded_as_unedited(copy, file, old, new):
    path, record = copy / "hetbeam" / "models" / file, copy / "hetbeam" / "pristine.json"
    source, recorded = path.read_text(encoding="utf-8"), record.read_text()
    assert source.count(old) == 1
    path.write_text(source.replace(old, new), encoding="utf-8")
    try:
        process = subprocess.run(
            [sys.executable, "-m", "hetbeam.pristine"],
            cwd=copy,
            env=os.environ | {"PYTHONPATH": str(copy), "PYTHONDONTWRITEBYTECODE": "1"},
            capture_output=True,
            text=True,
        )
    finally:
        path.write_text(source, encoding="utf-8")
    assert "no longer states the standard problem" in process.stderr
    assert record.read_text() == recorded
