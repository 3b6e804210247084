"""Admission and clustering: proofs on small networks, and plans beside a greedy repair on large ones."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from math import inf

import numpy as np
from common import Table, seconds, summary, timed, warm_up

import hetbeam
from hetbeam.decomposition.binaries.needs import Uplink, least_needs
from hetbeam.extensions import admission, backhaul, clustering

LIMIT_S = 30
PRICE_W, LINK_W, USERS_PER_STATION = 1.4, 0.2, 4  # the extensions' defaults


def binary_proofs() -> Table:
    warm_up(extend="clustering")
    every_station = [f"s{l}" for l in range(7)]
    rows = [
        ("`admission`", 12, 8, -143, admission.extend),
        ("`admission`, 3 W a user", 12, 8, -123, partial(admission.extend, price_w=3)),
        ("`clustering`", 7, 6, -143, clustering.extend),
        ("`clustering`", 7, 6, -123, clustering.extend),
        ("`clustering`, 2 users a station", 7, 6, -143, partial(clustering.extend, users_per_station=2)),
        ("`backhaul` at every station", 7, 6, -143, partial(backhaul.extend, stations=every_station)),
        ("`backhaul`", 19, 12, -143, backhaul.extend),
    ]
    table = []
    for name, stations, users, noise, extend in rows:
        networks = [hetbeam.generate(stations, users, seed=seed, noise_dbm=noise) for seed in range(10)]
        runs = [timed(network, extend=extend, time_limit=LIMIT_S) for network in networks]
        table.append({"Extension": name, "Networks": f"{stations} × {users}, {noise} dBm", **summary(runs)})
    return table


def binary_plans() -> Table:
    warm_up(extend="clustering")
    return [
        plan_row(name, seed) for name, draws in (("admission", 3), ("clustering", 2)) for seed in range(draws)
    ]


def plan_row(name: str, seed: int) -> dict[str, object]:
    network = hetbeam.generate(19, 12, seed=seed)
    standard = np.isin(network.station_names, hetbeam.solve(network).active)
    result, took = timed(network, extend=name, time_limit=LIMIT_S)
    return {
        "Extension": f"`{name}`",
        "Seed": seed,
        "Greedy repair": f"{REPAIRS[name](network, standard):.2f} W",
        "Plan": f"{result.objective - network.sleep_w.sum():.2f} W",
        "Gap": "proven" if result.status == "optimal" else f"{100 * result.gap:.0f} %",
        "Took": seconds(took),
    }


def power_w(network: hetbeam.Network, links: np.ndarray, served: np.ndarray) -> float:
    """Above all asleep, with these links (stations × users). It ignores the caps, which favours a repair."""
    awake = links.any(axis=1)
    rows = awake[network.station_of_antenna]
    channel = network.channel * np.sqrt(
        network.efficiency[network.station_of_antenna, None] / network.noise_w
    )
    listens = np.ascontiguousarray(links[network.station_of_antenna[rows]].T)
    uplink = Uplink(channel[rows], np.arange(len(served)), network.sinr_target * served, listens)
    most = (network.max_power_w / network.efficiency) @ awake
    with np.errstate(all="ignore"):
        amplifiers = least_needs(uplink, np.zeros(len(served)), 2 * most)[0].sum()
    return amplifiers + (network.active_w - network.sleep_w) @ awake if amplifiers < most else inf


def each_without_one(values: np.ndarray, among: np.ndarray | bool = True) -> Iterator[np.ndarray]:
    for place in np.argwhere(values & among):
        fewer = values.copy()
        fewer[tuple(place)] = False
        yield fewer


def repair_admission(network: hetbeam.Network, awake: np.ndarray) -> float:
    """While it pays: reject the dearest user, or the dearest two or three and put a station to sleep."""

    def cost(plan: tuple[np.ndarray, np.ndarray]) -> float:
        return power_w(network, np.outer(*plan), plan[1]) + PRICE_W * (~plan[1]).sum()

    plan = (awake, np.ones(len(network.user_names), dtype=bool))
    while True:
        moves, (awake, served) = [plan], plan
        for _ in range(min(3, served.sum())):
            served = min(((awake, fewer) for fewer in each_without_one(served)), key=cost)[1]
            moves += [(stations, served) for stations in (awake, *each_without_one(awake))]
        if (best := min(moves, key=cost)) is plan:
            return cost(plan)
        plan = best


def repair_clustering(network: hetbeam.Network, awake: np.ndarray) -> float:
    """Drop the cheapest links until the limits hold, and then while it pays.

    It is tried again with the most useful further station awake, up to four times, and the best is kept.
    """
    everyone = np.ones(len(network.user_names), dtype=bool)

    def cost(links: np.ndarray) -> float:
        return power_w(network, links, everyone) + LINK_W * links.sum()

    best = inf
    for _ in range(5):
        links = np.outer(awake, everyone)
        while (overloaded := links.sum(axis=1, keepdims=True) > USERS_PER_STATION).any():
            links = min(each_without_one(links, overloaded), key=cost)
        while cost(fewer := min(each_without_one(links), key=cost)) < cost(links):
            links = fewer
        best = min(best, cost(links))
        awake = ~min(each_without_one(~awake), key=lambda asleep: cost(np.outer(~asleep, everyone)))
    return best


REPAIRS = {"admission": repair_admission, "clustering": repair_clustering}
