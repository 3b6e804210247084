"""The command line, run as users run it."""

import json
import subprocess
import sys

import pytest
from reference import ANSWERS, CASES

NETWORK = CASES / "core-paper-15db.json"


def run(*arguments):
    command = [sys.executable, "-m", "hetbeam", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, encoding="utf-8", check=False)
    assert "Traceback" not in done.stderr
    return done


def test_json_is_alone_on_standard_output(tmp_path):
    (noisy := tmp_path / "noisy.py").write_text("def extend(model, network):\n    print('hello')\n")
    done = run(
        "solve", NETWORK, "--json", "--extend", noisy, "--master", "gurobi", "--solver-option", "OutputFlag=1"
    )
    result = json.loads(done.stdout)
    assert (done.returncode, result["format"], result["status"]) == (0, 1, "optimal")
    assert result["active"] == ANSWERS["core-paper-15db"]["active"]
    assert "hello" in done.stderr and "Gurobi Optimizer" in done.stderr


def test_a_saved_result_verifies_until_it_is_tampered_with(tmp_path):
    solar = [CASES / "edit-solar.json", "--extend", CASES / "edit-solar.py"]
    done = run("solve", *solar, "-o", saved := tmp_path / "result.json", "--plot", tmp_path / "plan.png")
    assert done.returncode == 0 and "asleep" in done.stdout and (tmp_path / "plan.png").stat().st_size
    assert run("verify", solar[0], saved, *solar[1:]).returncode == 0
    result = json.loads(saved.read_text(encoding="utf-8"))
    result["beams"]["im"] = [[-value for value in row] for row in result["beams"]["im"]]
    saved.write_text(json.dumps(result))
    done = run("verify", solar[0], saved, *solar[1:])
    assert done.returncode == 4 and "below the target" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["solve", CASES / "core-no-twins.json"], 3, "u0 and u1 conflict"),
        (["solve", "--method", "benders", "--start", "s0", "--max-iterations", 1], 4, "iteration limit"),
        (["solve", "missing.json"], 2, "missing.json"),
        (["solve", "--solver", "simplex"], 2, "add it with --solvers-file."),
        (["solve", NETWORK, "-o", NETWORK], 2, "core-paper-15db.json"),
        (["solve", "--option", "nonsense"], 2, "KEY=VALUE"),
        (["export", "-o", "model.txt"], 2, ".lp"),
        (["solvers"], 0, "monolithic, master, subproblem"),
    ],
)
def test_exit_codes(arguments, code, words):
    done = run(*arguments)
    assert done.returncode == code and words in done.stdout + done.stderr


def test_a_result_never_replaces_a_draw(tmp_path):
    (draw := tmp_path / "draw-0.json").write_bytes(NETWORK.read_bytes())
    (day := tmp_path / "day.yaml").write_text("periods: [{hours: 1, networks: ['draw-*.json']}]")
    done = run("solve", day, "-o", draw)
    assert done.returncode == 2 and "is an input" in done.stderr
    assert draw.read_bytes() == NETWORK.read_bytes()


def test_help_imports_nothing_heavy():
    code = "import sys, hetbeam.cli as c; c.application(); print(*{'numpy', 'pyomo'} & set(sys.modules))"
    assert not subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip()
