"""Non-coherent networks: the tree on its own kernel, beside Benders on Clarabel's SDPs."""

from __future__ import annotations

from statistics import median
from typing import Any

from common import Table, seconds, summary, timed

import hetbeam

PEER_LIMIT_S = 10
LIMIT_S = 60


def _draw(stations: int, users: int, **arguments: Any) -> hetbeam.Network:
    return hetbeam.generate(stations, users, transmission="noncoherent", **arguments)


def _macro(seed: int) -> hetbeam.Network:
    """A station of 64 antennas that costs four times as much to wake as each of the six around it."""
    network = _draw(7, 10, seed=seed, antennas=[64] + [4] * 6, sinr_db=5, noise_dbm=-120)
    return network.replace(active_w=[14.3] + [6.8] * 6)


def _on_clarabel(network: hetbeam.Network, best: hetbeam.Result) -> str:
    try:
        result, took = timed(network, subproblem="clarabel", time_limit=PEER_LIMIT_S)
    except hetbeam.Refusal:
        return "refused for memory"
    if result.status != "optimal":
        return f"no {'plan' if result.beams is None else 'proof'} in {seconds(took)}"
    return f"{seconds(took)}, {'the same' if result.active == best.active else 'another'} pattern"


def noncoherent() -> Table:
    hetbeam.solve(_draw(13, 2))
    hetbeam.solve(_draw(4, 2), subproblem="clarabel")
    kinds = {
        "7 × 6 at 0 dB": lambda seed: _draw(7, 6, seed=seed, sinr_db=0),
        "19 × 12 at 0 dB": lambda seed: _draw(19, 12, seed=seed, sinr_db=0),
        "19 × 12 at 3 dB, −128 dBm": lambda seed: _draw(19, 12, seed=seed, sinr_db=3, noise_dbm=-128),
        "a macro station of 64 antennas and six of 4, × 10 at 5 dB, −120 dBm": _macro,
    }
    rows = []
    for label, draw in kinds.items():
        runs = [timed(draw(seed), time_limit=LIMIT_S) for seed in range(10)]
        peer = _on_clarabel(draw(0), runs[0][0])
        rows.append({"Networks": label} | summary(runs) | {"Clarabel, first draw": peer})
    return rows


def noncoherent_large() -> Table:
    hetbeam.solve(_draw(13, 2))
    kinds = {
        "37 × 20 in 4 cells at 0 dB": [_draw(37, 20, seed=seed, sinr_db=0, cells=4) for seed in range(5)],
        "37 × 20 at 0 dB": [_draw(37, 20, sinr_db=0)],
        "500 × 100 at 0 dB": [_draw(500, 100, sinr_db=0)],
    }
    rows = []
    for label, networks in kinds.items():
        runs = [timed(network, time_limit=LIMIT_S) for network in networks]
        first = median(next(s.seconds for s in r.history if s.objective is not None) for r, _ in runs)
        widest = max(result.gap for result, _ in runs)
        plans = {"First plan": seconds(first), "Widest gap": f"{100 * widest:.2f} %"}
        rows.append({"Networks": label} | summary(runs) | plans)
    return rows
