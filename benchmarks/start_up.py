"""Small networks: the cost of starting the command, and of solving a built model again."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from statistics import median
from typing import Any

from common import CASES, Table, seconds, warm_up

import hetbeam

REPEATS = 5
CHANGES = {
    "One user's `sinr_target`": lambda model: [model.sinr_target["u0"]],
    "One station's `active_power`": lambda model: [model.active_power["s0"]],
    "Every `sinr_target`": lambda model: model.sinr_target.values(),
}
COMMANDS = {
    "`hetbeam --help`": ["--help"],
    "`hetbeam solve`, 7 × 6": ["solve"],
    "The same with `--extend clustering`": ["solve", "--extend", "clustering"],
    "`hetbeam solve`, 19 × 12": ["solve", str(CASES / "size-19x12-0.json")],
}


def command() -> Table:
    with tempfile.TemporaryDirectory() as bytecode:
        python = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": bytecode}
        _run(["solve", "--extend", "clustering"], python)  # fills the cache of bytecode, as pip does
        rows = []
        for name, arguments in COMMANDS.items():
            with tempfile.TemporaryDirectory() as cache:
                times = [_run(arguments, python | {"NUMBA_CACHE_DIR": cache}) for _ in range(1 + REPEATS)]
            rows.append({"Command": name, "First": seconds(times[0]), "Later": seconds(median(times[1:]))})
    return rows


def _run(arguments: list[str], environment: dict[str, str]) -> float:
    started = time.perf_counter()
    call = [sys.executable, "-m", "hetbeam", *arguments]
    subprocess.run(call, check=True, capture_output=True, env=environment)
    return time.perf_counter() - started


def solving_again() -> Table:
    warm_up()
    rows = []
    for name, change in CHANGES.items():
        runs = [first_and_again(hetbeam.generate(7, 6, seed=seed), change) for seed in range(10, 20)]
        first, again = (f"{1e3 * median(times):.1f} ms" for times in zip(*runs, strict=True))
        rows.append({"Changed": name, "First solve": first, "Each later solve": again})
    return rows


def first_and_again(network: hetbeam.Network, change: Any = None) -> tuple[float, float]:
    """The processor time of a built model's first solve, and the median of those after each change."""
    model, times = hetbeam.build(network), []
    for _ in range(1 + 2 * REPEATS):
        started = time.process_time()
        hetbeam.solve(model, threads=1)
        times.append(time.process_time() - started)
        for parameter in change(model) if change else [model.sinr_target[network.user_names[0]]]:
            parameter.value *= 1.02
    return times[0], median(times[1:])
