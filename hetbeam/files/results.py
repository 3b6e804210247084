"""The result file. JSON and YAML hold all of a result; MATLAB, numpy and CSV files hold its beams."""

from __future__ import annotations

import dataclasses
import math
from enum import Enum
from functools import cache
from pathlib import Path
from typing import Any, get_args, get_type_hints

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
from hetbeam.files.network_document import Name
from hetbeam.files.text import naming
from hetbeam.files.writing import PathLike, check_suffix
from hetbeam.network.result import Result

BEAM_SUFFIXES = (".mat", ".npz", ".csv")


def result_to_dict(result: Result) -> dict[str, Any]:
    """The result as strict JSON data: a number that is not finite becomes null."""
    data = {"format": FORMAT} | {name: _plain(getattr(result, name)) for name in _stored_fields()}
    if result.beams is not None:
        data["beams"] = {"re": _plain(np.real(result.beams)), "im": _plain(np.imag(result.beams))}
    return data


def _stored_fields() -> list[str]:
    return [field.name for field in dataclasses.fields(Result) if field.name != "network"]


def _plain(value: Any) -> Any:
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def check_result_path(path: PathLike) -> None:
    """Refuse a suffix that `save_result` cannot write."""
    check_suffix(path, DOCUMENT_SUFFIXES + BEAM_SUFFIXES, "a result")


def save_result(result: Result, path: PathLike) -> None:
    """Write the whole result (.json, .yaml), or its beams in the imported layout (.mat, .npz, .csv)."""
    check_result_path(path)
    if Path(path).suffix.lower() in DOCUMENT_SUFFIXES:
        write_document(result_to_dict(result), path)
    else:
        from hetbeam.files.beams import write_beams

        write_beams(result, path)


def load_result(path: PathLike) -> Result:
    """Read a result from JSON or YAML. Another tool's file needs only `active` and `beams`."""
    if Path(path).suffix.lower() in BEAM_SUFFIXES:
        raise InputError(f"{path}: a result is read from JSON or YAML. Solve with -o result.json.")
    data = read_document(path, text_keys=("active",))
    with naming(path):
        if isinstance(data, dict) and "channel" in data and "beams" not in data:
            raise InputError("it holds a network: give the result file here.")
        stored = validate(_schema(), data, path)
        values = {name: value for name, value in stored if value is not None}
        if values.get("status") not in ("infeasible", "unknown"):
            for name in sorted({"active", "beams"} - values.keys()):
                raise InputError(f"it has no {name}: a plan needs both active and beams.")
        for name in _array_fields() & values.keys():
            absent = -np.inf if name == "sinr_db" else np.nan
            values[name] = np.array([absent if item is None else item for item in values[name]])
        if "beams" in values:
            values["beams"] = complex_matrix("beams", values["beams"])
        defaults: dict[str, Any] = {"status": "feasible", "method": "external", "solvers": {}}
        result = Result(**(defaults | values))
        _check_lengths(result)
    return result


def _array_fields() -> set[str]:
    hints = get_type_hints(Result)
    return {name for name, hint in hints.items() if np.ndarray in (hint, *get_args(hint))} - {"beams"}


@cache
def _schema() -> type[BaseModel]:
    """Result's own fields, each optional. Other tools' keys are passed over."""
    hints = get_type_hints(Result) | dict.fromkeys(_array_fields(), list[float | None])
    hints |= {"beams": object, "active": list[Name]}
    hints |= {"prices": dict[str, dict[str, float | None]], "values": dict[str, float | None]}
    fields: dict[str, Any] = {name: (hints[name] | None, None) for name in _stored_fields()}
    return create_model("StoredResult", __config__=ConfigDict(extra="ignore"), **fields)


def _check_lengths(result: Result) -> None:
    if len(set(result.active)) < len(result.active):
        raise InputError("active names a station twice: list each once.")
    if result.beams is not None and result.sinr_db is not None:
        users = result.beams.shape[1]
        if len(result.sinr_db) != users:
            raise InputError(
                f"sinr_db has {len(result.sinr_db)} values and beams {users} columns, one a user."
            )
