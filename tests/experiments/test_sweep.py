"""Sweeps with real worker processes and a real Dask cluster, some of which get killed."""

import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import hetbeam
from hetbeam.experiments.tasks import Attachment, _path_here
from hetbeam.methods.table import METHODS

STUDY = """
draws: 5
seed: 3
scenario: {stations: 4, users: 3, sinr_db: [0, 10]}
methods: [{method: tree, extend: gate.py}]
plots: []
"""
# It changes no model. It counts solves, and while `trap` exists it holds one, from the fifth on, for ever.
GATE = """
import os, pathlib, time

def extend(model, network):
    here = pathlib.Path(__file__).parent
    with open(here / "calls", "a") as calls:
        calls.write(".")
    if (here / "calls").stat().st_size >= 5:
        try:
            (here / "trap").rename(here / "sprung")
        except OSError:
            return
        (here / "sprung").write_text(os.environ.get("TEST_WORKER", "local"))
        time.sleep(600)
"""


def write_study(folder):
    (folder / "gate.py").write_text(GATE)
    (folder / "study.yaml").write_text(STUDY)
    return folder / "study.yaml"


def table(folder):
    return pd.read_csv(folder / "results.csv").drop(columns="seconds")


def wait_for_text(path):
    for _ in range(3000):
        if path.exists() and (text := path.read_text()):
            return text
        time.sleep(0.05)
    raise TimeoutError(path)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    hetbeam.sweep(write_study(folder), folder / "out", workers=1)
    return folder / "out"


@pytest.fixture
def start(tmp_path):
    """Starts `python -m ...`, and ends whatever it started."""
    processes = []

    def start(*words):
        processes.append(subprocess.Popen([sys.executable, "-m", *words], cwd=tmp_path))
        return processes[-1]

    yield start
    for process in reversed(processes):
        process.kill()
        process.wait()


def test_rows_are_what_solve_gives_and_the_folder_records_how(serial):
    rows = table(serial)
    direct = [
        hetbeam.solve(hetbeam.generate(4, 3, seed=r.seed, sinr_db=r.sinr_db)) for r in rows.itertuples()
    ]
    assert rows.seed.tolist() == [3, 3, 4, 4, 5, 5, 6, 6, 7, 7]
    assert rows.power_w.tolist() == pytest.approx([result.power_w for result in direct])
    summary = pd.read_csv(serial / "summary.csv")
    assert summary.power_w.tolist() == pytest.approx(rows.groupby("sinr_db").power_w.mean().tolist())
    record = json.loads((serial / "sweep.json").read_text())
    assert record["study"]["seeds"] == {"first": 3, "last": 7}
    assert (
        record["runs"][0]["packages"]["hetbeam"] == hetbeam.__version__
        and record["runs"][0]["solvers"]["scip"]
    )


def test_a_killed_sweep_resumes_and_does_only_the_rest(serial, tmp_path, start):
    study = write_study(tmp_path)
    (tmp_path / "trap").touch()
    process = start("hetbeam", "sweep", "study.yaml", "-o", "out", "--workers", "1")
    wait_for_text(tmp_path / "sprung")
    with pytest.raises(hetbeam.InputError, match="in use by another sweep"):
        hetbeam.sweep(study, tmp_path / "out")
    process.kill()
    process.wait()
    hetbeam.sweep(study, tmp_path / "out", workers=2)
    pd.testing.assert_frame_equal(table(tmp_path / "out"), table(serial), check_exact=True)
    assert len((tmp_path / "calls").read_text()) == 10 + 1


def test_a_cluster_that_loses_a_worker_gives_the_serial_table(serial, tmp_path, start, monkeypatch):
    study = write_study(tmp_path)
    (tmp_path / "trap").touch()
    monkeypatch.setenv("DASK_TEMPORARY_DIRECTORY", str(tmp_path))
    loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    start("dask", "scheduler", *loopback, "--port", "0", "--scheduler-file", "scheduler.json")
    address = json.loads(wait_for_text(tmp_path / "scheduler.json"))["address"]
    workers = {}
    for name in "ab":
        monkeypatch.setenv("TEST_WORKER", name)
        workers[name] = start("dask", "worker", address, *loopback, "--no-nanny", "--nthreads", "1")
    killer = ThreadPoolExecutor(1).submit(lambda: workers[wait_for_text(tmp_path / "sprung")].kill())
    hetbeam.sweep(study, tmp_path / "out", scheduler=address)
    killer.result()
    assert sorted(worker.poll() is None for worker in workers.values()) == [False, True]
    pd.testing.assert_frame_equal(table(tmp_path / "out"), table(serial), check_exact=True)


def test_a_folder_with_other_content_is_refused(serial, tmp_path):
    before = (serial / "results.csv").read_bytes()
    with pytest.raises(hetbeam.InputError, match="another study"):
        hetbeam.sweep({"draws": 5}, serial)
    assert (serial / "results.csv").read_bytes() == before
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(hetbeam.InputError, match="no sweep wrote"):
        hetbeam.sweep({"draws": 5}, tmp_path)


PLUGIN = """
import os, time, hetbeam

def hang(search):
    time.sleep(600)

def count_threads(search):
    import threadpoolctl
    raise ValueError({pool["num_threads"] for pool in threadpoolctl.threadpool_info()})

hetbeam.register_method("die", lambda search: os._exit(9))
hetbeam.register_method("hang", hang)
hetbeam.register_method("threads", count_threads)
"""


def test_whatever_happens_to_a_solve_is_a_row(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(PLUGIN)
    monkeypatch.setitem(METHODS, "own", None)
    del METHODS["own"]
    hetbeam.register_method("own", lambda search: [True] * 3)
    study = {
        "draws": 1,
        "scenario": {"stations": 3, "users": 2, "sinr_db": 0},
        "plugins": tmp_path / "mine.py",
        "kill_after_s": 4,
        "methods": ["die", {"label": "=$x_$", "method": "own"}, "threads", "hang"],
        "plots": ["power", "convergence"],
    }
    summary = hetbeam.sweep(study, tmp_path / "out", workers=1)
    rows = table(tmp_path / "out")
    assert rows.status.tolist() == ["crashed", "feasible", "error", "timeout"]
    assert "exit code 9" in rows.message[0] and rows.message[2] == "ValueError: {1}"
    assert rows.label[1] == "'=$x_$"
    assert summary.failed.tolist() == [1, 0, 1, 1] and summary.compared.tolist() == [0, 1, 0, 0]
    assert {"power.png", "convergence.png", "history.csv"} < {
        path.name for path in (tmp_path / "out").iterdir()
    }


def test_infeasible_draws_are_counted_and_retry_redoes_only_failures(tmp_path):
    script = "import os\ndef extend(model, network):\n    assert os.path.exists(__file__ + '.ready')"
    (tmp_path / "flaky.py").write_text(script)
    study = {
        "draws": 2,
        "scenario": {"stations": 3, "users": 2, "sinr_db": [0, 90]},
        "methods": ["tree", {"label": "flaky", "extend": tmp_path / "flaky.py"}],
        "plots": "excess",
    }
    first = hetbeam.sweep(study, tmp_path / "out", workers=1)
    assert first.infeasible.tolist() == [0, 0, 2, 0] and first.failed.tolist() == [0, 2, 0, 2]
    (tmp_path / "flaky.py.ready").touch()
    second = hetbeam.sweep(study, tmp_path / "out", workers=1, retry=True)
    assert second.infeasible.tolist() == [0, 0, 2, 2] and second.seconds[0] == first.seconds[0]


def test_a_misspelt_method_is_refused_and_leaves_the_folder_free(tmp_path):
    with pytest.raises(hetbeam.InputError, match="Did you mean benders"):
        hetbeam.sweep({"methods": "bender"}, tmp_path)
    assert not (tmp_path / "sweep.json").exists()


def test_a_worker_without_the_users_disk_gets_a_copy_of_the_file():
    copy = Path(_path_here(Attachment(r"Z:\elsewhere\edit.py", b"x = 1")))
    assert copy.name == "edit.py" and copy.read_bytes() == b"x = 1"
    copy.unlink()
    copy.parent.rmdir()
