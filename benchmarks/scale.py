"""The tree search as networks grow."""

from __future__ import annotations

from typing import Any

import numpy as np
from common import Table, in_own_process, seconds, summary, timed, warm_up

import hetbeam

LIMIT_S = 60
SIZES = [  # stations, users, target in dB, noise in dBm, draws
    (7, 6, 15, -143, 10),
    (19, 12, 15, -143, 10),
    (28, 16, 15, -143, 10),
    (37, 20, 15, -123, 10),
    (37, 20, 15, -143, 10),
    (37, 20, 10, -143, 10),
    (37, 20, 5, -143, 5),
    (48, 26, 15, -143, 5),
]
CITIES = [  # stations, users, target in dB, seed, time limit
    (61, 30, 15, 0, 60),
    (70, 36, 15, 0, 60),
    (70, 36, 15, 1, 60),
    (500, 100, 10, 0, 30),
    (1000, 200, 10, 0, 60),
    (2000, 300, 10, 0, 10),
    (2000, 300, 10, 0, 60),
]


def _draws(label: str, networks: list[hetbeam.Network]) -> dict[str, str]:
    return {"Networks": label} | summary(timed(network, time_limit=LIMIT_S) for network in networks)


def sizes() -> Table:
    warm_up()
    return [
        _draws(
            f"{stations} × {users} at {target} dB, −{-noise} dBm",
            [
                hetbeam.generate(stations, users, seed=seed, sinr_db=target, noise_dbm=noise)
                for seed in range(count)
            ],
        )
        for stations, users, target, noise, count in SIZES
    ]


def unequal() -> Table:
    """The same draws with unequal stations, and with caps at half of the largest uncapped power."""
    warm_up()
    rows = []
    for stations, users in ((28, 16), (37, 20)):
        equal, costs, antennas, capped = [], [], [], []
        for seed in range(10):
            rng, network = np.random.default_rng(seed), hetbeam.generate(stations, users, seed=seed)
            equal.append(network)
            costs.append(network.replace(active_w=4.3 + rng.uniform(1.5, 3.5, stations)))
            antennas.append(costs[-1].replace(antennas=_mixed(stations, rng)))
            largest = hetbeam.solve(network).radiated_w.max()
            capped.append(network.replace(max_power_w=largest / 2))
        for label, networks in (
            ("equal stations", equal),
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
    """Searches of 10 s or more, and a short one."""
    warm_up()
    rows = []
    for stations, users, target, seed in ((37, 20, 15, 0), (37, 20, 5, 0), (48, 26, 15, 0), (48, 26, 15, 1)):
        network = hetbeam.generate(stations, users, sinr_db=target, seed=seed)
        (one, slow), (two, quick) = (timed(network, threads=count) for count in (1, 2))
        same = one.status == two.status == "optimal" and one.active == two.active
        rows.append(
            {
                "Network": f"{stations} × {users} at {target} dB, seed {seed}",
                "One thread": seconds(slow),
                "Two threads": seconds(quick),
                "Speed-up": f"{slow / quick:.2f}",
                "Same proven optimum": "yes" if same else "no",
            }
        )
    return rows


def city() -> Table:
    return [in_own_process(_plan_within, *arguments) for arguments in CITIES]


def _plan_within(stations: int, users: int, target: int, seed: int, limit: int) -> dict[str, Any]:
    warm_up()
    result, took = timed(hetbeam.generate(stations, users, sinr_db=target, seed=seed), time_limit=limit)
    return {
        "Network": f"{stations} × {users} at {target} dB, seed {seed}",
        "Limit": f"{limit} s",
        "Took": seconds(took),
        "Awake": len(result.active),
        "Certified gap": f"{100 * result.gap:.1f} %",
    }
