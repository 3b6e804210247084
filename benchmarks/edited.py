"""Edited models in the tree, beside the same networks unedited."""

from __future__ import annotations

from collections.abc import Callable
from statistics import median
from typing import Any

import numpy as np
import pyomo.environ as pyo
from common import CASES, Table, case, in_own_process, seconds, timed, warm_up

import hetbeam
from hetbeam.extensions import antenna_power, protected_receiver

Edit = Callable[[Any, hetbeam.Network], None]
DRAWS = 5
LIMIT_S = 60


def budget(plain: hetbeam.Result) -> Edit:
    limit = 0.7 * plain.radiated_w.sum()

    def extend(model: Any, network: hetbeam.Network) -> None:
        model.budget = pyo.Constraint(expr=sum(model.radiated.values()) <= limit)

    return extend


def antenna_caps(plain: hetbeam.Result) -> Edit:
    limit = 0.7 * (abs(plain.beams) ** 2).sum(axis=1).max()
    return lambda model, network: antenna_power.extend(model, network, limit_w=limit)


def receiver(plain: hetbeam.Result) -> Edit:
    """It hears every antenna in phase."""
    limit_dbm = 10 * np.log10(0.3 * (abs(plain.beams.sum(axis=0)) ** 2).sum()) + 30
    channel = np.ones(len(plain.beams))
    return lambda model, network: protected_receiver.extend(
        model, network, channel=channel, limit_dbm=limit_dbm
    )


def edit_cases() -> Table:
    warm_up(extend="solar")
    rows = []
    for kind in ("edit", "scale"):
        ratios = []
        for path in sorted(CASES.glob(f"{kind}-*.py")):
            network, repeats = case(path.stem), 1 if "37x20" in path.stem else 5
            before = timed(network, repeats)[1]
            result, after = timed(network, repeats, extend=path)
            ratios.append(after / before)
            rows.append(
                {
                    "Network": f"`{path.stem}`",
                    "Status": result.status,
                    "Unedited": seconds(before),
                    "Edited": seconds(after),
                    "Ratio": f"{ratios[-1]:.1f}",
                }
            )
        rows.append(dict.fromkeys(rows[0], "") | {"Network": "Median", "Ratio": f"{median(ratios):.1f}"})
    return rows


def power_rows_at(seed: int, noise_dbm: float) -> dict[str, str]:
    network = hetbeam.generate(37, 20, seed=seed, noise_dbm=noise_dbm)
    plain, before = timed(network)
    row = {"Draw": f"{seed} at {noise_dbm} dBm", "Unedited": f"{seconds(before)}, {len(plain.active)} awake"}
    for edit in (budget, antenna_caps, receiver):
        result, after = timed(network, extend=edit(plain), time_limit=LIMIT_S)
        ending = {"optimal": f"{len(result.active)} awake", "infeasible": "infeasible"}.get(result.status)
        name = edit.__name__.replace("_", " ").capitalize()
        row[name] = f"{seconds(after)}, {ending or f'gap {100 * (result.gap or np.inf):.1f} %'}"
    return row


def power_rows() -> Table:
    warm_up()
    return [power_rows_at(seed, noise_dbm) for noise_dbm in (-123, -143) for seed in range(DRAWS)]


def edited_city() -> Table:
    return [in_own_process(_city, name) for name in ("solar", "a budget")]


def _city(name: str) -> dict[str, Any]:
    warm_up()
    network = hetbeam.generate(500, 100, sinr_db=10)
    extend = "solar" if name == "solar" else budget(hetbeam.solve(network, time_limit=5))
    result, took = timed(network, extend=extend, time_limit=30)
    return {
        "Edit": name,
        "Took": seconds(took),
        "Awake": len(result.active),
        "Certified gap": f"{100 * (result.gap or np.inf):.1f} %",
    }
