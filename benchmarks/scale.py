"""The tree search as networks grow."""

from __future__ import annotations

import json
import resource
import subprocess
import sys
import tempfile
import time
from statistics import median

import numpy as np
from common import Table, case, seconds, summary, timed, warm_up

import hetbeam
from hetbeam.decomposition.tree.threads import search
from hetbeam.kernel.problem import KernelProblem
from hetbeam.problem.problem import Problem

LIMIT_S = 60


def _draws(label: str, networks: list[hetbeam.Network]) -> dict[str, str]:
    return {"Networks": label} | summary(timed(network, time_limit=LIMIT_S) for network in networks)


def sizes() -> Table:
    warm_up()
    shapes = [(7, 6, -143), (19, 12, -143), (28, 16, -143), (37, 20, -123), (37, 20, -143)]
    return [
        _draws(
            f"{stations} × {users}, {noise} dBm",
            [hetbeam.generate(stations, users, seed=seed, noise_dbm=noise) for seed in range(10)],
        )
        for stations, users, noise in shapes
    ]


def unequal() -> Table:
    """The same draws with unequal stations, and with caps at half of the largest uncapped power."""
    warm_up()
    rows = []
    for stations, users, count in ((28, 16, 5), (37, 20, 3)):
        costs, antennas, capped = [], [], []
        for seed in range(count):
            rng, network = np.random.default_rng(seed), hetbeam.generate(stations, users, seed=seed)
            costs.append(network.replace(active_w=4.3 + rng.uniform(1.5, 3.5, stations)))
            antennas.append(costs[-1].replace(antennas=_mixed(stations, rng)))
            largest = hetbeam.solve(network, time_limit=2).radiated_w.max()
            capped.append(network.replace(max_power_w=largest / 2))
        for label, networks in (
            ("unequal costs", costs),
            ("unequal costs and antennas", antennas),
            ("binding caps", capped),
        ):
            rows.append(_draws(f"{stations} × {users}, {label}", networks))
    return rows


def _mixed(stations: int, rng: np.random.Generator) -> np.ndarray:
    third = stations // 3
    return rng.permutation([1] * third + [3] * third + [2] * (stations - 2 * third))


def threads() -> Table:
    warm_up()
    rows = []
    for name in ("hard-37x20-1", "hard-37x20-2"):
        (one, slow), (two, quick) = (timed(case(name), repeats=7, threads=count) for count in (1, 2))
        kernel = Problem(hetbeam.build(case(name))).shortcuts.relaxation
        alone = [median(_search_time(kernel, count) for _ in range(7)) for count in (1, 2)]
        same = one.status == two.status == "optimal" and one.active == two.active
        times = {
            "One thread": seconds(slow),
            "Two threads": seconds(quick),
            "Speed-up": f"{slow / quick:.2f}",
        }
        times["Speed-up of the search alone"] = f"{alone[0] / alone[1]:.2f}"
        rows.append({"Network": f"`{name}`"} | times | {"Same proven optimum": "yes" if same else "no"})
    return rows


def _search_time(kernel: KernelProblem, count: int) -> float:
    started, everyone = time.perf_counter(), np.ones(len(kernel.cap))
    search(kernel, lower=0 * everyone, upper=everyone, threads=count)
    return time.perf_counter() - started


def city() -> Table:
    """Each in a process of its own, for its peak memory."""
    rows = []
    for stations, users, target, limit in ((61, 30, 15, 60), (500, 100, 10, 30)):
        with tempfile.TemporaryDirectory() as folder:
            path = f"{folder}/network.json"
            hetbeam.save(hetbeam.generate(stations, users, sinr_db=target), path)
            call = [sys.executable, "-m", "hetbeam", "solve", path, "--json", "--time-limit", str(limit)]
            result = json.loads(subprocess.run(call, check=True, capture_output=True).stdout)
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (
            1 if sys.platform == "darwin" else 1024
        )
        rows.append(
            {
                "Network": f"{stations} × {users} at {target} dB",
                "Limit": f"{limit} s",
                "Took": seconds(result["seconds"]),
                "Awake": len(result["active"]),
                "Certified gap": f"{100 * result['gap']:.1f} %",
                "Peak memory": f"{peak / 1e9:.2f} GB",
            }
        )
    return rows
