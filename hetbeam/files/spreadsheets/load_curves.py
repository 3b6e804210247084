"""A day's load, from a table with a row for each step."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable

import numpy as np

from hetbeam.errors import InputError
from hetbeam.files.spreadsheets.numerals import Ambiguous, decimal_mark, real_number, tidy
from hetbeam.files.spreadsheets.tables import Sheet, Table, find_header, key, read_sheets, read_table
from hetbeam.files.text import log, naming, read_bytes
from hetbeam.files.writing import PathLike
from hetbeam.network.daily_load import DAY_HOURS, MINUTES, LoadCurve
from hetbeam.network.limits import MAX_TABLE_BYTES, check_limit
from hetbeam.network.network import NOT_TEXT

_HEADERS = {
    "load": r"(load|traffic|demand)\w*",  # in any unit
    "users": r"(active|num|numberof)?users",
    "start": r"(hour|time)(ofday|h)?|start(time|hour|h)?|timestamp|datetime",
    "hours": r"hours|duration(h|hours)?",
    "name": r"name|period",
}
_CLOCK = re.compile(
    r"(?:(?P<date>[^\s:]*\d|[^:]*\d{4}),?[ t])?"  # 2024-03-15, or 15 Mar 2024
    r"(?P<hour>\d\d?)(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:\.0+)?)?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
    r"(?: ?(?:z|utc|[+-]\d\d:?\d\d))?",  # the day is that of the table's own time zone
    re.IGNORECASE,
)


def read_load_curve(path: PathLike) -> LoadCurve:
    with naming(path):
        table = _table(read_sheets(read_bytes(path, MAX_TABLE_BYTES), path))
        check_limit("rows", len(table.rows), MINUTES + 1, "give one day, in steps of a minute or more")
        columns = _columns(table, path)
        counts_users = "users" in columns
        loads = _numbers(table, columns["users" if counts_users else "load"], _load)
        hours, start = _times(table, columns)
        loads = loads[: len(hours)]
        if not loads.any():
            raise InputError("the load is 0 all day: give one above 0.")
        for row in np.flatnonzero(hours < 1 / 60 - 1e-9)[:1]:
            raise InputError(
                f"line {table.rows[row][0]} lasts less than a minute: remove it, or correct its time."
            )
        return LoadCurve(loads, hours, start, _names(table, columns)[: len(hours)], counts_users)


def _field(title: str) -> str | None:
    return next((field for field, pattern in _HEADERS.items() if re.fullmatch(pattern, key(title))), None)


def _is_load(title: str) -> bool:
    return _field(title) in ("load", "users")


def _table(sheets: dict[str, Sheet]) -> Table:
    headed = {name: sheet for name, sheet in sheets.items() if find_header(sheet, _is_load)}
    if len(headed) > 1:
        raise InputError(
            f"the sheets {', '.join(map(repr, headed))} each have a load. Save the right one alone."
        )
    sheet = next(iter((headed or sheets).values()))
    sheet.lines = ["" if text.startswith("```") else text for text in sheet.lines]  # pasted from Markdown
    rows = [(line, [text.strip()]) for line, text in enumerate(sheet.lines, 1) if text.strip()]
    if rows and all(re.fullmatch(r"[-+.\deE]+%?", cells[0]) for _, cells in rows):  # a bare list of numbers
        return Table(["load"], ["load"], rows, ",")
    return read_table(sheet, lambda title: bool(_field(title)), "load, and hour if the steps are uneven")


def _columns(table: Table, path: PathLike) -> dict[str, int]:
    columns: dict[str, int] = {}
    for index, title in enumerate(table.titles):
        if field := _field(title):
            if rivals := columns.keys() & ({"load", "users"} if _is_load(title) else {field}):
                raise InputError(f"{title!r} is a second column for {rivals.pop()}. Keep one.")
            columns[field] = index
    names = [cells[columns["name"]] for _, cells in table.rows] if "name" in columns else []
    if names and not any(names):
        del columns["name"]
    elif names and all(":" in name and _CLOCK.fullmatch(name) for name in names):
        columns.setdefault("start", columns["name"])
    if not columns.keys() & {"load", "users"}:
        raise InputError("it has no column of loads: head one load, or users if it counts them.")
    for title in table.titles:
        if title and not _field(title):
            log.warning("%s: the column %r is not used.", path, title)
    return columns


def _numbers(table: Table, index: int, parse: Callable[[str, str | None], float]) -> np.ndarray:
    mark = decimal_mark((cells[index].rstrip(" %") for _, cells in table.rows), table.delimiter)
    values = []
    for line, cells in table.rows:
        try:
            values.append(parse(tidy(cells[index]), mark))
            if not 0 <= values[-1] < (math.inf if parse is not _time else DAY_HOURS + 1e-9):
                raise ValueError(cells[index])
        except ValueError as error:
            cure = (
                "give a time of day, such as 6 or 06:30" if parse is _time else "give a number of 0 or more"
            )
            cure = error.cure if isinstance(error, Ambiguous) else cure
            raise InputError(
                f"line {line}: {table.titles[index]} is {cells[index][:40]!r}: {cure}."
            ) from None
    return np.array(values)


def _load(text: str, mark: str | None) -> float:
    return real_number(text.removesuffix("%"), mark)


def _time(text: str, mark: str | None) -> float:
    if not (clock := _CLOCK.fullmatch(text)):
        return real_number(text, mark)
    hour, minute, second = (int(part or 0) for part in clock.group("hour", "minute", "second"))
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] in "pP")
    return hour + minute / 60 + second / 3600


def _date(text: str) -> str:
    clock = _CLOCK.fullmatch(tidy(text))
    return (clock["date"] or "") if clock else ""


def _times(table: Table, columns: dict[str, int]) -> tuple[np.ndarray, float]:
    """How long each row lasts, and when the first begins."""
    starts = _numbers(table, columns["start"], _time) if "start" in columns else None
    if "hours" in columns:
        hours = _numbers(table, columns["hours"], real_number)
        if abs(hours.sum() - DAY_HOURS) > 0.005 * len(hours):  # a spreadsheet shows two decimals
            raise InputError(
                f"{table.titles[columns['hours']]} adds up to {hours.sum():g}, not 24. It says how long each "
                "row lasts. If it holds times of day, head it hour."
            )
        return hours * (DAY_HOURS / hours.sum()), 0.0 if starts is None else starts[0]
    if starts is None:
        return np.full(len(table.rows), DAY_HOURS / len(table.rows)), 0.0
    since = np.cumsum([0, *np.diff(starts) % DAY_HOURS])
    texts = [cells[columns["start"]] for _, cells in table.rows]
    dates = [_date(text) for text in texts]
    midnights = np.cumsum([0, *(np.diff(starts) < 0)])
    since += DAY_HOURS * np.maximum(np.cumsum([0, *map(str.__ne__, dates, dates[1:])]) - midnights, 0)
    if 0 < since[-1] <= 1 and starts.max() <= 1 and ":" not in "".join(texts) and len(since) > 2:
        raise InputError("all its times are within one hour. If they are fractions of a day, give hours.")
    if abs(since[-1] - DAY_HOURS) < 1e-6:  # a last row for 24:00 only closes the day
        since = since[:-1]
    for row in np.flatnonzero(since > DAY_HOURS - 1e-6)[:1]:
        raise InputError(
            f"line {table.rows[row][0]} begins a second day: give one day, in the order of time."
        )
    return np.diff(since, append=DAY_HOURS), starts[0]


def _names(table: Table, columns: dict[str, int]) -> tuple[str, ...]:
    if "name" not in columns:
        return ()
    names = tuple(cells[columns["name"]] for _, cells in table.rows)
    counts = Counter(names)
    for (line, _), name in zip(table.rows, names, strict=True):
        if NOT_TEXT.search(name):
            raise InputError(f"line {line}: the name holds a control character. Remove it.")
        if not name or counts[name] > 1:
            raise InputError(
                f"line {line}: the name {name!r} is blank or repeated. Give each period its own."
            )
    return names
