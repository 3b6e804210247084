"""Find what the master or the subproblem holds that the full model does not, or lacks that it has."""

from __future__ import annotations

import zlib
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo

from hetbeam.conic.assembly import bounds_of
from hetbeam.conic.cones import slack
from hetbeam.conic.expressions import evaluate
from hetbeam.conic.program import Program, name_of
from hetbeam.conic.reading import objective_of, read
from hetbeam.errors import InputError, Refusal
from hetbeam.models import build_master, build_subproblem
from hetbeam.problem import model_files
from hetbeam.run.run import Settings

SPLITTING_FILES = {"master.py", "subproblem.py", "split.py", "__init__.py"}
SAME_ROW, SAME_OBJECTIVE = 1e-11, 1e-12  # relative: a clone may sum in another order


def find_split_edit(model: Any, settings: Settings) -> str | None:
    """What only Benders would see in this solve, as a clause that names the component."""
    master, subproblem = settings.master_model, settings.subproblem_model
    given = None
    if settings.has_given_parts:
        _check_given_parts(model, master, subproblem)
        given = "'subproblem_model' is given" if master is None else "'master_model' is given"
    elif not model_files.edited_files() & SPLITTING_FILES:
        return None
    return first_difference(model, master, subproblem) or given


def first_difference(model: Any, master: Any = None, subproblem: Any = None) -> str | None:
    """None if the two parts together are the full model."""
    return next((text for _, text in _differences(model, master, subproblem)), None)


def _check_given_parts(model: Any, master: Any, subproblem: Any) -> None:
    """A given part may add to the full model, but must not lag behind it or contradict it."""
    cure = "Make that change in the full model, then build the part from it again."
    for role, part in (("master", master), ("subproblem", subproblem)):
        if part is None:
            continue
        if getattr(part, "name", None) != role:
            raise InputError(f"{role}_model must come from hetbeam.models.build_{role}(model).")
        for parameter in model.component_objects(pyo.Param):
            twin = part.find_component(parameter.name)
            if twin is not None and twin.extract_values() != parameter.extract_values():
                raise Refusal(f"'{parameter.name}' differs between the full model and {role}_model. {cure}")
    for is_addition, text in _differences(model, master, subproblem):
        if not is_addition:
            raise Refusal(f"{text}. {cure}")


def _differences(model: Any, master: Any, subproblem: Any) -> Iterator[tuple[bool, str]]:
    """For each difference, whether it only adds to the full model, and what it is."""
    full = read(model)
    master = build_master(model) if master is None else master
    subproblem = build_subproblem(model) if subproblem is None else subproblem
    models = {"master": master, "subproblem": subproblem}
    whole, seen = _signatures(full), set()
    bounds = _bounds(model)
    for role, part in models.items():
        program = read(part)
        for name, values in _signatures(program).items():
            seen.add(name)
            if name not in whole:
                yield model.find_component(name) is None, f"'{name}' is a row of the {role} alone"
            elif len(whole[name]) != len(values) or not np.allclose(
                whole[name], values, rtol=SAME_ROW, atol=0
            ):
                yield False, f"'{name}' is changed in the {role}"
        for name, (lower, upper, variable) in _bounds(part).items():
            if (stated := bounds.get(name, (lower, upper))[:2]) != (lower, upper):
                if id(variable) not in program.column_of or (role == "master" and not variable.is_integer()):
                    raise Refusal(
                        f"The bounds of '{name}' have no effect in the {role}: set them in the full model."
                    )
                yield lower >= stated[0] and upper <= stated[1], f"'{name}' has other bounds in the {role}"
    for name in sorted(whole.keys() - seen):
        yield False, f"'{name}' is in neither the master nor the subproblem"
    held = {name: lower for name, (lower, upper, _) in bounds.items() if lower == upper}
    if not np.isclose(
        _objective(model, held),
        _objective(master, held) + _objective(subproblem, held),
        rtol=SAME_OBJECTIVE,
        atol=0,
    ):
        yield False, "the objectives 'estimate' and 'subproblem_cost' do not add up to the full model's"


def _bounds(model: Any) -> dict[str, tuple[float, float, Any]]:
    return {v.name: (*bounds_of(v), v) for v in model.component_data_objects(pyo.Var, active=True)}


def _probe(variable: Any) -> float:
    """An arbitrary value that a variable has in every clone. θ and auxiliary columns are 0."""
    if isinstance(variable, str) or variable.name == "subproblem_cost":
        return 0.0
    return zlib.crc32(variable.name.encode()) / 2**32


def _objective(model: Any, held: dict[str, float]) -> float:
    return evaluate(objective_of(model).expr, lambda v: held.get(v.name, _probe(v)))


def _signatures(program: Program) -> dict[str, list[float]]:
    signatures: dict[str, list[float]] = defaultdict(list)
    for values in (program.b, program.A @ np.array([*map(_probe, program.variables)]) + program.b):
        for cone in program.cones:
            if getattr(cone.source, "ctype", None) is pyo.Objective:
                continue
            signatures[cone.name] += [len(cone.kind), slack(cone, values[cone.rows])]
    for row in program.nonconic:
        if row.epigraph is None:
            signatures[name_of(row.source)] += [row.lower, row.upper]
    return {name: values for name, values in signatures.items() if values}
