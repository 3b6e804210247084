"""Study files, and the means made from their rows."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hetbeam
from hetbeam.experiments.studies import study_files
from hetbeam.experiments.study import Study
from hetbeam.experiments.summary import summarise

SAMPLES = Path(__file__).parents[1] / "samples"


def test_a_study_and_its_folder_of_format_1_still_open_whole(tmp_path):
    stored = SAMPLES / "sweep-1"
    folder = shutil.copytree(stored, tmp_path / "sweep")
    for table in folder.glob("*.csv"):
        table.unlink()
    summary = hetbeam.sweep(SAMPLES / "study-1.yaml", folder, workers=1)
    assert summary.power_w.tolist() == pytest.approx([15.411, 17.906, 15.474, 17.955], abs=1e-3)
    assert (folder / "sweep.json").read_bytes() == (stored / "sweep.json").read_bytes()  # nothing ran again
    for name in ("results.csv", "summary.csv", "history.csv"):
        then = pd.read_csv(stored / name)
        pd.testing.assert_frame_equal(pd.read_csv(folder / name)[then.columns], then)
    assert (folder / "power.png").exists() and (folder / "convergence.png").exists()


def test_lists_are_swept_and_entries_override_the_common_arguments():
    study = Study(
        {
            "draws": 2,
            "seed": 10,
            "scenario": [{"stations": 3, "users": range(1, 3)}, {"stations": 4, "sinr_db": np.array([5])}],
            "solve": {"max_iterations": 16},
            "methods": ["tree", {"label": "B", "solver": ["scip", "highs"], "max_iterations": None}],
        }
    )
    assert study.methods == {
        "tree": {"method": "tree", "max_iterations": 16},
        "B (scip)": {"method": "auto", "solver": "scip"},
        "B (highs)": {"method": "auto", "solver": "highs"},
    }
    assert len(study) == 2 * 3 * 3
    [(_, last)] = study.tasks(iter([17]))
    assert last.arguments == {"method": "auto", "solver": "highs", "seed": 11, "threads": 1}
    assert np.array_equal(last.subject.channel, hetbeam.generate(4, seed=11).channel)


def test_each_network_file_is_a_draw(tmp_path):
    for seed in (0, 1):
        hetbeam.save(hetbeam.generate(3, 2, seed=seed), tmp_path / f"n{seed}.json")
    (tmp_path / "s.yaml").write_text("networks: n*.json\nscenario: {sinr_db: [1, 2], uncertainty: 1e-2}")
    study = Study(tmp_path / "s.yaml")
    network = study.network(1, 1)
    assert study.draws == 2 and network.sinr_db.tolist() == [2, 2] and network.error_radius.all()
    assert np.array_equal(network.channel, hetbeam.generate(3, 2, seed=1).channel)
    before = study.identity()
    hetbeam.save(hetbeam.generate(3, 2, seed=2), tmp_path / "n1.json")
    assert study.identity() != before


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("drawz: 3", "drawz is an unknown key"),
        ("draws: 0", "draws is 0"),
        ("format: 2", "upgrade"),
        ("scenario: {sinr_db: []}", "sinr_db"),
        ("scenario: {sinr_db: yes}", "sinr_db"),
        ("scenario: {sinr_db: true}", "sinr_db"),
        ("scenario: {sinr_db: [5, 500]}", "sinr_db"),
        ("methods: [tree, tree]", "own label"),
        ("methods: [{method: tree, gap: -1}]", "gap"),
        ("plugins: [absent.py]", "no such file"),
        ("networks: [absent.json]", "no file matches"),
        ("quick: {drawz: 1}", "drawz"),
        ("solve: {method: tree}", "in each entry of methods"),
        ("channel: {re: [[1]], im: [[0]]}", "holds a network"),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_written(tmp_path, text, message):
    (tmp_path / "s.yaml").write_text(text)
    with pytest.raises(hetbeam.InputError, match=rf"s\.yaml.*{message}"):
        hetbeam.sweep(tmp_path / "s.yaml", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_shipped_studies_are_sound_and_can_be_picked():
    for path in study_files():
        full, quick = Study(path), Study(path, quick=True)
        full.check_networks()
        assert quick.draws <= 3 and list(quick.methods) == list(full.methods)
    assert [path.stem for path in study_files(["4", "growth"])] == [
        "figure4",
        "growth-stations",
        "growth-users",
    ]
    with pytest.raises(hetbeam.InputError, match="figure2"):
        study_files(["9"])


def test_means_are_over_the_same_draws_and_a_rare_success_does_not_shrink_them():
    powers = {"exact": [40, 50, 60, 70], "good": [41, 50, 66, None], "rare": [80, None, None, None]}
    study = Study({"draws": 4, "methods": [{"label": label} for label in powers]})
    rows = [
        {"status": "crashed" if power is None else "optimal" if label == "exact" else "feasible"}
        | {"power_w": power, "objective": power, "floor_w": 30, "awake": 1, "iterations": 2, "seconds": 3}
        for draw in zip(*powers.values(), strict=True)
        for label, power in zip(powers, draw, strict=True)
    ]
    exact, good, rare = summarise(study, lambda: enumerate(rows))
    assert [(row["failed"], row["compared"]) for row in (exact, good, rare)] == [(0, 3), (1, 3), (3, 0)]
    assert exact["power_w"] == 50
    assert exact["power_w_ci95"] == pytest.approx(stats.t.ppf(0.975, 2) * stats.sem([40, 50, 60]))
    assert good["excess_pct"] == pytest.approx(100 * (1 / 40 + 6 / 60) / 3)
    assert good["excess_above_floor_pct"] == pytest.approx(100 * (1 / 10 + 6 / 30) / 3)
    assert rare["power_w"] is None and rare["own_excess_pct"] == 100
