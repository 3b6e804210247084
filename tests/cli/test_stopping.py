"""Nothing that happens around a solve loses its result: a closed pipe, a failed file or a signal."""

import json
import os
import subprocess
import sys

import pytest

from hetbeam.cli import application
from hetbeam.cli.flags import learn_flags, with_flags

SOLVE = [sys.executable, "-m", "hetbeam", "solve", "-o", "out.json"]

# Signals itself once there is a plan, and again at every later step and while the file is written.
IMPATIENT = """
import os, signal, sys
import hetbeam.cli, hetbeam.display.report as report
from contextlib import contextmanager

def send():
    signal.raise_signal(getattr(signal, os.environ["SIGNAL"]))

@contextmanager
def live_bounds():
    yield lambda step: step.objective is not None and send()

report.live_bounds = live_bounds
sys.addaudithook(lambda event, arguments: event == "os.rename" and "out.json" in str(arguments) and send())
signal.signal(signal.SIGINT, signal.default_int_handler)
hetbeam.cli.main()
"""


def saved(folder):
    return json.loads((folder / "out.json").read_text(encoding="utf-8"))


def test_closed_pipes_lose_neither_the_file_nor_the_exit_code(tmp_path):
    (tmp_path / "noisy.py").write_text("def extend(model, network):\n    print('hello', flush=True)\n")
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*SOLVE, "--extend", "noisy.py"], cwd=tmp_path, stdout=writer, stderr=writer)
    os.close(writer)
    assert done.returncode == 0 and saved(tmp_path)["status"] == "optimal"


def test_a_file_that_fails_costs_no_other_and_the_result_is_still_printed(tmp_path):
    (tmp_path / "gone").mkdir()
    (tmp_path / "remove.py").write_text("import os\ndef extend(model, network):\n    os.rmdir('gone')\n")
    command = [*SOLVE[:-2], "-o", "gone/first.json", *SOLVE[-2:], "--extend", "remove.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2 and "first.json" in done.stderr and "optimal" in done.stdout
    assert saved(tmp_path)["status"] == "optimal"


@pytest.mark.parametrize(("name", "method"), [("SIGINT", "benders"), ("SIGTERM", "benders")])
def test_repeated_signals_still_save_the_best_plan(tmp_path, name, method):
    command = [sys.executable, "-c", IMPATIENT, *SOLVE[3:], "--method", method]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | {"SIGNAL": name}, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert saved(tmp_path)["status"] == "feasible" and "Interrupted." in saved(tmp_path)["notes"]


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ('Use method="benders".', "Use --method benders."),
        ("Raise time_limit=, or give gap=0.01.", "Raise --time-limit, or give --gap 0.01."),
        (
            'The tree\'s limit: drop solver_options= and cuts="paper"',
            "The tree's limit: drop --solver-option and --cuts paper",
        ),
        ("Give master_model=, which has no flag.", None),
        ("gap=1.json: no such file.", None),
        ("'my gap=1 row' has no effect.", None),
        ('Call hetbeam.solve(method="tree").', None),
        ('a.py, line 2: TypeError\n    solve(model, method="tree")', None),
    ],
)
def test_arguments_become_flags_and_the_users_text_stays(message, shown):
    learn_flags(application())
    assert with_flags(message) == (shown or message)
