"""The result file. JSON and YAML hold all of a result; MATLAB, numpy and CSV files hold its beams."""

from __future__ import annotations

import dataclasses
import math
from enum import Enum
from functools import cache
from pathlib import Path
from types import GenericAlias
from typing import Any, get_type_hints

import numpy as np
from pydantic import BaseModel, ConfigDict, create_model

from hetbeam.errors import InputError
from hetbeam.files.documents import (
    DOCUMENT_SUFFIXES,
    FORMAT,
    complex_matrix,
    read_document,
    validate,
    write_document,
)
from hetbeam.files.network_document import Name, kind_of
from hetbeam.files.text import naming
from hetbeam.files.writing import PathLike, check_suffix
from hetbeam.network.result import Result
from hetbeam.network.schedule_result import DrawResult, PeriodResult, ScheduleResult

BEAM_SUFFIXES = (".mat", ".npz", ".csv")
_NOT_STORED = ("network", "schedule")
_VECTORS = ("sinr_db", "radiated_w", "drawn_w")


def result_to_dict(result: Result | ScheduleResult) -> dict[str, Any]:
    """The result as strict JSON data: a number that is not finite becomes null."""
    return {"format": FORMAT} | _plain(result)


def _stored_fields(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if field.name not in _NOT_STORED]


def _plain(value: Any) -> Any:
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, np.ndarray) and value.ndim == 2:  # beams
        return {"re": _plain(list(value.real)), "im": _plain(list(value.imag))}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if dataclasses.is_dataclass(value):
        value = {name: getattr(value, name) for name in _stored_fields(value)}
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def check_result_path(path: PathLike) -> None:
    """Refuse a suffix that `save_result` cannot write."""
    check_suffix(path, DOCUMENT_SUFFIXES + BEAM_SUFFIXES, "a result")


def save_result(result: Result | ScheduleResult, path: PathLike) -> None:
    """Write the whole result (.json, .yaml), or its beams in the imported layout (.mat, .npz, .csv)."""
    check_result_path(path)
    if Path(path).suffix.lower() in DOCUMENT_SUFFIXES:
        write_document(result_to_dict(result), path)
    else:
        from hetbeam.files.beams import write_beams

        write_beams(result, path)


def load_result(path: PathLike) -> Result | ScheduleResult:
    """Read a result from JSON or YAML.

    Another tool's file needs only `active` and `beams`: for a schedule, in each of `periods` and its `draws`.
    """
    if Path(path).suffix.lower() in BEAM_SUFFIXES:
        raise InputError(f"{path}: a result is read from JSON or YAML. Solve with -o result.json.")
    data = read_document(path, text_keys=("active", "name"))
    with naming(path):
        if (kind := kind_of(data)) in ("network", "schedule") and "beams" not in data:
            raise InputError(f"it holds a {kind}: give the result file here.")
        is_schedule = isinstance(data, dict) and "periods" in data
        values = _values(validate(_schema(ScheduleResult if is_schedule else Result), data, path))
        values = {"status": "feasible", "method": "external", "solvers": {}} | values
        if values["status"] not in ("infeasible", "unknown"):
            _require(values, *(["periods"] if is_schedule else ["active", "beams"]))
        if not is_schedule:
            return Result(**values)
        values["periods"] = [_period(t, stored) for t, stored in enumerate(values.get("periods", []))]
        return ScheduleResult(**values)


def _period(t: int, stored: BaseModel) -> PeriodResult:
    """What another tool left out is NaN, or empty."""
    name = getattr(stored, "name", None) or ""
    place = f"period {name!r}" if name else f"periods[{t}]"
    with naming(place):
        values: dict[str, Any] = {"name": name, "hours": math.nan, "power_w": math.nan} | _values(stored)
        _require(values, "active")
    draws = []
    for number, entry in enumerate(values.pop("draws", [])):
        with naming(f"{place}, draw {number}"):
            draw: dict[str, Any] = {"power_w": math.nan, "sinr_db": np.empty(0), "radiated_w": np.empty(0)}
            draw |= _values(entry)
            _require(draw, "beams")
            draws.append(DrawResult(**draw))
    return PeriodResult(**values, draws=draws)


def _require(values: dict[str, Any], *names: str) -> None:
    for name in names:
        if name not in values:
            raise InputError(f"it has no {name}: a plan needs both active and beams.")


def _values(stored: BaseModel) -> dict[str, Any]:
    values = {name: value for name, value in stored if value is not None}
    for name in values.keys() & _VECTORS:
        absent = -np.inf if name == "sinr_db" else np.nan
        values[name] = np.array([absent if item is None else item for item in values[name]])
    if len(set(active := values.get("active", []))) < len(active):
        raise InputError("active names a station twice: list each once.")
    if "beams" in values:
        values["beams"] = complex_matrix("beams", values["beams"])
        users = values["beams"].shape[1]
        if not len(values.get("sinr_db", [])):
            values.pop("sinr_db", None)
        elif (count := len(values["sinr_db"])) != users:
            raise InputError(f"sinr_db has {count} values and beams {users} columns, one a user.")
    return values


@cache
def _schema(kind: type) -> Any:
    """The class's own fields, each optional. Other tools' keys are passed over."""
    hints: dict[str, Any] = get_type_hints(kind) | dict.fromkeys(_VECTORS, list[float | None])
    hints |= {"beams": object, "active": list[Name], "name": Name}
    hints |= {"prices": dict[str, dict[str, float | None]], "values": dict[str, float | None]}
    for name, part in {"periods": PeriodResult, "draws": DrawResult}.items():
        if name in hints:
            hints[name] = GenericAlias(list, _schema(part))
    fields: dict[str, Any] = {name: (hints[name] | None, None) for name in _stored_fields(kind)}
    return create_model(f"Stored{kind.__name__}", __config__=ConfigDict(extra="ignore"), **fields)
