"""Schedules: many draws under one pattern, and days with wake-up costs."""

from __future__ import annotations

from typing import Any

from common import Table, in_own_process, seconds, summary, timed, warm_up

import hetbeam

DAY = {"periods": 24, "wake_wh": 2, "cyclic": True, "sinr_db": 10, "noise_dbm": -132}
PROOFS: list[tuple[int, int, str, dict[str, Any]]] = [
    (7, 6, "50 draws", {"draws": 50}),
    (7, 6, "a day", DAY),
    (12, 8, "a day", DAY),
    (19, 12, "20 draws", {"draws": 20, "noise_dbm": -140}),
    (19, 12, "a day", DAY),
    (12, 8, "10 draws in 3 cells at 0 dB", {"draws": 10, "cells": 3, "sinr_db": 0}),
    (12, 8, "10 non-coherent draws at 0 dB", {"draws": 10, "transmission": "noncoherent", "sinr_db": 0}),
    (7, 6, "10 robust draws at 10 dB, δ = 0.01", {"draws": 10, "uncertainty": 0.01, "sinr_db": 10}),
]
SEEDS = 3
LIMIT_S = 60
CITY_LIMIT_S = 110  # so that the result is there within two minutes
PEER_LIMIT_S = 10


def schedule_proofs() -> Table:
    _warm_up()
    rows = []
    for stations, users, label, arguments in PROOFS:
        schedules = (hetbeam.generate(stations, users, seed=seed, **arguments) for seed in range(SEEDS))
        runs = [timed(schedule, time_limit=LIMIT_S) for schedule in schedules]
        rows.append({"Schedules": f"{stations} × {users}, {label}"} | summary(runs))
    return rows


def schedule_gaps() -> Table:
    cases: list[tuple[int, int, str, dict[str, Any]]] = [
        (7, 6, "a day with `battery`", {"extend": "battery", "gap": 0.01, "time_limit": LIMIT_S}),
        (125, 30, "a day", {"time_limit": CITY_LIMIT_S}),
    ]
    return [
        {"Schedule": f"{stations} × {users}, {label}", "Limit": f"{arguments['time_limit']} s"}
        | in_own_process(_measure, stations, users, DAY, arguments)
        for stations, users, label, arguments in cases
    ]


def schedule_draws() -> Table:
    return [
        {"Network": f"{stations} × {users}", "Draws": draws}
        | in_own_process(_measure, stations, users, {"draws": draws}, {"time_limit": LIMIT_S})
        for stations, users, draws in ((7, 6, 5), (7, 6, 50), (7, 6, 500), (19, 12, 20), (19, 12, 200))
    ]


def schedule_peers() -> Table:
    peers = {
        "`solve()`": {},
        "Benders, HiGHS + Clarabel": {"method": "benders", "master": "highs", "subproblem": "clarabel"},
        "Monolithic, SCIP": {"method": "monolithic", "solver": "scip"},
    }
    schedules = {
        "4 × 2, 3 periods": hetbeam.generate(4, 2, **DAY | {"periods": 3}),
        "7 × 4, 3 draws": hetbeam.generate(7, 4, draws=3),
        "7 × 6, a day": hetbeam.generate(7, 6, **DAY),
    }
    for arguments in peers.values():
        _warm_up(**arguments)
    return [
        {"Schedule": label} | {name: _proof_time(schedule, arguments) for name, arguments in peers.items()}
        for label, schedule in schedules.items()
    ]


def _warm_up(**arguments: Any) -> None:
    warm_up()
    hetbeam.solve(hetbeam.generate(2, 1, periods=2), **arguments)


def _proof_time(schedule: hetbeam.Schedule, arguments: dict[str, Any]) -> str:
    result, time = timed(schedule, time_limit=PEER_LIMIT_S, **arguments)
    return seconds(time) if result.status == "optimal" else f"{_gap(result)} after {seconds(time)}"


def _gap(result: Any) -> str:
    if result.objective is None:
        return "no plan"
    return "no bound" if result.gap is None else f"{100 * result.gap:.2f} %"


def _measure(stations: int, users: int, made: dict[str, Any], asked: dict[str, Any]) -> dict[str, str]:
    _warm_up(extend=asked.get("extend", ()))
    result, time = timed(hetbeam.generate(stations, users, **made), **asked)
    return {"Took": seconds(time), "Certified gap": _gap(result)}
