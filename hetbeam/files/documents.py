"""JSON and YAML documents: reading them as people save them, checking them, and writing them."""

from __future__ import annotations

import json
import re
import reprlib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from hetbeam.errors import InputError
from hetbeam.files.text import naming, read_text
from hetbeam.files.variables import joined
from hetbeam.files.writing import PathLike, atomic_path
from hetbeam.network.limits import MAX_DEPTH

FORMAT = 1
DOCUMENT_SUFFIXES = (".json", ".yaml", ".yml")

Model = TypeVar("Model", bound=BaseModel)


def read_document(path: PathLike, text_keys: Collection[str] = ()) -> Any:
    """The data in a JSON or YAML file. In YAML, values under `text_keys` stay as they were typed."""
    text = read_text(path)
    suffix = Path(path).suffix.lower()
    with naming(path):
        if text.lstrip().startswith("```"):
            raise InputError("it starts with a Markdown fence: remove the lines of ```.")
        if suffix == ".json" or (suffix not in DOCUMENT_SUFFIXES and re.match(r'\s*\{\s*"', text)):
            return _parse_json(text)
        from hetbeam.files.yaml_reader import parse_yaml

        return parse_yaml(text, text_keys)


def _parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_unique)
    except json.JSONDecodeError as error:
        near = text[max(error.pos - 20, 0) : error.pos + 20].strip()
        cure = "The file seems cut short" if not text[error.pos :].strip() else _json_cure(near)
        where = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{where} is not valid JSON ({error.msg}), near {near!r}. {cure}.") from None
    except RecursionError:
        raise InputError(f"nested more than {MAX_DEPTH} deep, which is the limit.") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("it holds a number with thousands of digits.") from None


def _json_cure(near: str) -> str:
    if re.search(r",\s*[\]}]", near):
        return "Remove the comma before the closing bracket"
    if "\u00a0" in near:
        return "Retype the no-break space there as a plain one"
    if re.search(r"//|/\*|#", near):
        return "JSON has no comments: remove them, or use YAML"
    return "Check the commas, brackets and straight double quotes there"


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"the key {key!r} is repeated in one object. Keep one.")
    return mapping


def validate(model: type[Model], data: Any, path: PathLike) -> Model:
    """`data` as that model, or one error that names the file and the field."""
    with naming(path):
        _check_format(data)
        _check_depth(data)
        try:
            checked = model.model_validate(data)
        except ValidationError as error:
            raise InputError(_explain(error.errors(include_url=False), data)) from None
        for place in _converted_booleans(data, checked, ()):
            raise InputError(f"{_field(place, data)} is true or false: give a number.")
    return checked


def _check_format(data: Any) -> None:
    """Comes first, because a newer file's unknown keys are not the user's mistake."""
    version = data.get("format") if isinstance(data, dict) else None
    if re.fullmatch(r"[0-9]{1,9}(\.[0-9]+)?", str(version)) and float(str(version)) > FORMAT:
        raise InputError(f"format is {version}, and this hetbeam reads format {FORMAT}: upgrade hetbeam.")


def _check_depth(data: Any) -> None:
    level = [data]
    for _ in range(MAX_DEPTH + 1):
        groups = [item.values() if isinstance(item, dict) else item for item in level if _nests(item)]
        level = [item for group in groups if {dict, list} & set(map(type, group)) for item in group]
        if not level:
            return
    raise InputError(f"nested more than {MAX_DEPTH} deep, which is the limit.")


def _nests(item: Any) -> bool:
    return isinstance(item, dict | list)


def _converted_booleans(given: Any, checked: Any, place: tuple) -> Iterator[tuple]:
    """Where pydantic has taken true for 1 or false for 0."""
    if given is checked:
        return
    if isinstance(checked, BaseModel):
        fields = type(checked).model_fields
        checked = {(fields[k].alias or k) if k in fields else k: value for k, value in checked}
    if isinstance(given, bool) and type(checked) in (int, float):
        yield place
    elif isinstance(given, dict) and isinstance(checked, dict):
        for key in filter(checked.__contains__, given):
            yield from _converted_booleans(given[key], checked[key], (*place, key))
    elif isinstance(given, list) and isinstance(checked, list | tuple):
        for index, pair in enumerate(zip(given, checked, strict=False)):
            yield from _converted_booleans(*pair, (*place, index))


def _field(place: Sequence[Any], data: Any) -> str:
    """A place such as `stations[2].sleep_w (of 'north')`, without pydantic's names for union members."""
    text, owner = "", ""
    for step in place:
        if isinstance(data, list) and isinstance(step, int) and step < len(data):
            text, data = f"{text}[{step}]", data[step]
            if isinstance(data, dict) and isinstance(data.get("name"), str):
                owner = f" (of {reprlib.repr(data['name'])})"
        elif isinstance(data, dict) and step in data:
            text, data = f"{text}.{step if str(step).isprintable() else repr(step)}", data[step]
    return text.removeprefix(".") + owner


def _explain(errors: Sequence[Mapping[str, Any]], data: Any) -> str:
    # A misspelt key is both unknown and missing, and the first is what the user can see.
    error = next((error for error in errors if error["type"] == "extra_forbidden"), errors[0])
    place, kind, value = error["loc"], error["type"], error["input"]
    field = _field(place, data)
    if kind == "extra_forbidden":
        from difflib import get_close_matches

        missing = [
            str(e["loc"][-1]) for e in errors if e["type"] == "missing" and e["loc"][:-1] == place[:-1]
        ]
        close = get_close_matches(str(place[-1]).lower(), missing, 1)
        cure = f"Did you mean {close[0]}?" if close else "Check its spelling, or remove it."
        return f"{field} is an unknown key. {cure}"
    if kind == "missing":
        return f"{field or 'it'} has no {place[-1] if isinstance(place[-1], str) else 'last item'}: add it."
    if kind in ("value_error", "assertion_error"):
        reason = error["msg"].split(", ", 1)[-1]
        return f"{field}: {reason}" if field else reason
    advice = error["msg"].replace("Input should", "it should").split(", unable to")[0]
    if kind in ("model_type", "dict_type"):
        advice = "it should be a mapping of keys to values"
    elif kind == "string_type" and isinstance(value, int | float):
        advice = "put it in quotes to make it text"
    elif kind == "float_parsing":
        advice = "it should be a number, with a decimal point and no unit"
    shown = "empty" if value is None else reprlib.repr(value)
    return f"{field or 'its content'} is {shown}: {advice[0].lower()}{advice[1:]}."


def complex_matrix(field: str, parts: Any) -> np.ndarray:
    """The matrix that a mapping of `re` and `im` holds."""
    if not isinstance(parts, dict) or parts.keys() != {"re", "im"}:
        found = f", not {reprlib.repr(list(parts))}" if isinstance(parts, dict) else ""
        raise InputError(f"{field} needs the keys re and im{found}: each is a matrix of antennas × users.")
    real, imaginary = (_real_matrix(f"{field}.{part}", parts[part]) for part in ("re", "im"))
    if real.shape != imaginary.shape:
        raise InputError(
            f"{field}.re has shape {real.shape} and {field}.im {imaginary.shape}: make them equal."
        )
    return joined(real, imaginary)


def _real_matrix(field: str, rows: Any) -> np.ndarray:
    if not isinstance(rows, list) or not rows or not all(isinstance(row, list) for row in rows):
        raise InputError(
            f"{field} must be a list of rows: one for each antenna, with a number for each user."
        )
    for i, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{field}[{i}] has {len(row)} numbers and {field}[0] {len(rows[0])}: give one a user."
            )
        if set(map(type, row)) != {float}:
            for j, value in enumerate(row):
                if not _is_number(value):
                    raise InputError(f"{field}[{i}][{j}] is {reprlib.repr(value)}: give a number.")
    matrix = np.array(rows, dtype=float)
    for i, j in np.argwhere(~np.isfinite(matrix))[:1]:
        raise InputError(f"{field}[{i}][{j}] is {matrix[i, j]}: give a finite number.")
    return matrix


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError, OverflowError):
        return False
    return not isinstance(value, bool)


def write_document(data: dict[str, Any], path: PathLike) -> None:
    """Write JSON or YAML, by the suffix, with a line for each station, user, row or draw."""
    with atomic_path(path) as temporary, open(temporary, "w", encoding="utf-8", newline="") as file:
        if Path(path).suffix.lower() == ".json":
            file.writelines(_json_pieces(data, "\n"))
            file.write("\n")
            return
        import yaml

        class Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
            """Also quotes the text, such as `1e3`, that only YAML 1.2 takes for something else."""

        typed = re.compile(r"[-+.0-9]|(?i:null|true|false)$")
        Dumper.add_implicit_resolver("tag:yaml.org,2002:float", typed, None)
        yaml.dump(data, file, Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=200)


def _json_pieces(value: Any, newline: str) -> Iterator[str]:
    inner = newline + "  "
    if isinstance(value, dict) and value and (len(newline) < 5 or _is_period(value)):
        for index, (key, item) in enumerate(value.items()):
            yield f"{',' if index else '{'}{inner}{json.dumps(str(key), ensure_ascii=False)}: "
            yield from _json_pieces(item, inner)
        yield newline + "}"
    elif isinstance(value, list) and value and _nests(value[0]):
        for index, item in enumerate(value):
            yield f"{',' if index else '['}{inner}"
            yield from _json_pieces(item, inner) if _is_period(item) else [_json_line(item)]
        yield newline + "]"
    else:
        yield _json_line(value)


def _is_period(value: Any) -> bool:
    return isinstance(value, dict) and "hours" in value


def _json_line(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False)
