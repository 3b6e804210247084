"""`verify`: check a stored or returned result against a network, from its beams."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from hetbeam.api.building import read_problem
from hetbeam.api.extending import Extension
from hetbeam.conic.program import name_of
from hetbeam.errors import InputError
from hetbeam.files.results import load_result
from hetbeam.network import physics
from hetbeam.network.network import Network
from hetbeam.network.result import Result
from hetbeam.proof.verification import Plan, verified

SAME_DB = 1e-3  # another tool's file may round its SINRs
SAME_POWER_W = 1e-12


def verify(
    problem: Any,
    result: Result | str | Path,
    *,
    extend: Extension | Iterable[Extension] = (),
    uncertainty: float | None = None,
) -> list[str]:
    """Check a plan from its beams: every target, cap and added row. This says nothing of its optimality.

    Args:
        problem: A `Network`, a network file or a built model.
        result: A `Result`, or a result file.
        extend: The extensions that the plan must also meet, as in `solve`.
        uncertainty: As in `solve`. The default is what the result was solved for.

    Returns:
        A sentence for each fault. An empty list means that the plan holds.
    """
    where = "The result" if isinstance(result, Result) else str(result)
    result = result if isinstance(result, Result) else load_result(result)
    if result.beams is None:
        raise InputError(f"{where} has no beams to verify: its status is {result.status}.")
    if uncertainty is None and isinstance(problem, Network | str | Path):
        uncertainty = result.uncertainty
    read = read_problem(problem, extend, uncertainty, needs_beams=False)
    network, program, beams = read.network, read.program, result.beams
    if beams.shape != network.channel.shape:
        raise InputError(
            f"{where}: beams has shape {beams.shape}, but the channel {network.channel.shape}. "
            "Is it this network's result?"
        )
    for name in result.active:
        if name not in network.station_names:
            raise InputError(
                f"{where}: active names {name!r}, which is no station. Is it this network's result?"
            )

    x = np.clip(0.0, read.lower, read.upper)
    x[read.radio.form.active] = active = np.isin(network.station_names, result.active)
    x[read.radio.form.radiated] = physics.radiated_w(network, beams)
    for j in read.stored_columns:
        name = name_of(program.variables[j])
        if name in result.values:
            x[j] = result.values[name]
        elif (
            j >= len(read.radio.form.variables)
            and not isinstance(program.variables[j], str)
            and program.lower[j] < program.upper[j]
        ):
            raise InputError(f"{where} has no value for '{name}': solve again with the same extensions.")
    found = verified(read, x, beams)
    faults = [] if isinstance(found, Plan) else found
    recomputed: dict[str, Any] = {"power_w": physics.drawn_w(network, active, beams).sum()}
    if isinstance(found, Plan):
        recomputed["objective"] = -found.objective if read.is_maximised else found.objective
    for field, true in recomputed.items():
        stated = getattr(result, field)
        if stated is not None and not abs(stated - true) <= physics.TOLERANCE * abs(true) + SAME_POWER_W:
            faults.append(f"{field} is {stated:.8g}, but the beams give {true:.8g}")
    if result.sinr_db is not None and not faults and uncertainty == result.uncertainty:
        achieved = physics.decibels(physics.sinr(network, beams))
        differs = read.radio.served & ~np.isclose(result.sinr_db, achieved, rtol=0, atol=SAME_DB)
        if differs.any():
            k = int(differs.argmax())
            faults.append(
                f"sinr_db of {network.user_names[k]} is {result.sinr_db[k]:.6g}, "
                f"but the beams give {achieved[k]:.6g}"
            )
    return faults
