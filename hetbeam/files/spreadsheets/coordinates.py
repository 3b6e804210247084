"""Latitudes and longitudes as registers write them: in one cell, or spread over several columns."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from hetbeam.errors import InputError
from hetbeam.files.labels import words
from hetbeam.files.spreadsheets.numerals import tidy
from hetbeam.files.spreadsheets.tables import Table, key

_AXES = {
    "latitude": "latitude|latitud|breitengrad|lat",
    "longitude": "longitude|longitud|längengrad|laengengrad|long|lon|lng",
}
_SIDES = {"latitude": ("north", "south"), "longitude": ("east", "west")}
_PARTS = {
    "degrees": "|d|dg|degs?|degrees?",
    "minutes": "m|mn|(arc)?min(ute)?s?",
    "seconds": "sc|(arc)?sec(ond)?s?",
    "side": "h|hem|hemi|hemis|hemisphere|dir|direction|ref|sign|ns|ew|we|northsouth|eastwest",
}
_ANY_SIDES = r"(hemi\w*|ns|ew|we|northsouth|eastwest)\w?"  # `direction` may be where a sector points
# Words that a header may add without changing what its column is.
_FILLER = (
    "site|station|bs|tower|antenna|cell|tx|user|ue|rx"  # whose place it is
    "|gps|geo|wgs|nad|etrs|gda|decimal|dec|dd|dms|in"  # its datum or form
    "|cor|nb|cd"  # as in COR_NB_DG_LAT, of the French register
)
_NUMBER = r"(\d+(?:[.,]\d*)?|[.,]\d+)"
_SECONDS = rf"{_NUMBER}(?: ?(?:\"|''|′′|”))?"
_MINUTES = rf"{_NUMBER}(?:(?: ?['′m] ?|[:-]| +)(?:{_SECONDS})?)?"
_DEGREES = rf"{_NUMBER}(?:(?: ?(?:°|o|d|deg) ?|[:-]| +)(?:{_MINUTES})?)?"  # `tidy` makes an o of º
_ANGLE = re.compile(
    rf"(?P<before>[NSEW]?) ?(?P<sign>[+-]?){_DEGREES}[ -]?(?P<after>[NSEW]?)",
    re.IGNORECASE,
)


@dataclass
class Coordinate:
    """The columns that make up a latitude or a longitude."""

    columns: dict[str, int] = field(default_factory=dict)  # by part
    side: str = ""  # where the header gives it, as in `Longitude (W)`


def title_parts(title: str) -> tuple[str, str, str] | None:
    """The axis, part and hemisphere that a header such as `lat_minutes` or `Longitude (°W)` names."""
    own = [word for word in words(title) if not re.fullmatch(rf"{_FILLER}|\d\d+", word)]
    text = "".join(own)
    if text in ("xdeg", "ydeg", "xdegrees", "ydegrees"):
        return "longitude" if text[0] == "x" else "latitude", "degrees", ""
    for axis, spellings in _AXES.items():
        if match := re.fullmatch(f"(?:{spellings})(.*?)(?:dd|wgs)?", text):
            rest = match[1]
        elif own and re.fullmatch(spellings, own[-1]):
            rest = "".join(own[:-1])
        else:
            continue
        if own[-2:] != ["deg", "s"] and (part := _part(rest)):  # (°S) is no "degs"
            return axis, part, ""
        for side in _SIDES[axis]:
            if re.fullmatch(f"({_PARTS['degrees']})({side}|{side[0]})", rest):
                return axis, "degrees", side[0]
        if rest == "s":
            return axis, "seconds", ""
    return None


def _part(text: str) -> str | None:
    return next((part for part, spellings in _PARTS.items() if re.fullmatch(spellings, text)), None)


def find_coordinates(table: Table) -> dict[str, Coordinate]:
    found = {axis: own for axis in _AXES if (own := _coordinate(table, axis))}
    if table.row_word == "feature":  # a geometry is complete, whatever its properties are called
        return {axis: Coordinate({"degrees": own.columns["degrees"]}) for axis, own in found.items()}
    sides = [(own, own.columns["side"]) for own in found.values() if "side" in own.columns]
    for own, column in sides:
        name = table.keys[column]
        is_bearing = len(sides) == 1 and name in ("dir", "direction")  # of a sector, after the longitude
        is_source = name.endswith("ref") and any(len(cells[column]) > len("north") for _, cells in table.rows)
        if is_bearing or is_source:
            del own.columns["side"]
    return found


def _coordinate(table: Table, axis: str) -> Coordinate | None:
    parsed = {column: parts for column, title in enumerate(table.titles) if (parts := title_parts(title))}
    own = {column: (part, side) for column, (named, part, side) in parsed.items() if named == axis}
    columns: dict[str, list[int]] = {part: [] for part in _PARTS}
    has_minutes = any(part == "minutes" for part, _ in own.values())
    for column, (part, side) in own.items():
        columns["seconds" if side == "s" and has_minutes else part].append(column)  # LatD, LatM, LatS
    if not columns["degrees"]:
        return None
    # Of several, the plainest name wins: `latitude` over `site_lat`, or over the `lat_deg` of three parts.
    ranks = {column: _rank(table.keys[column], axis) for column in columns["degrees"]}
    first, *more = (column for column, rank in ranks.items() if rank == min(ranks.values()))
    if more:
        raise InputError(f"{table.titles[more[0]]!r} is a second column for {axis}. Keep one.")
    coordinate = Coordinate({part: listed[0] for part, listed in columns.items() if listed}, own[first][1])
    coordinate.columns["degrees"] = first
    _add_unnamed(table, axis, coordinate)
    if not coordinate.columns.keys() & {"minutes", "seconds"}:
        return coordinate
    texts = [tidy(cells[first]) for _, cells in table.rows if cells[first]]
    whole, filled = sum(map(_is_whole, texts)), len(texts)
    if 2 * whole < filled or (whole < filled and len(columns["degrees"]) > 1):  # complete as they are
        coordinate.columns.pop("minutes", None)
        coordinate.columns.pop("seconds", None)
    return coordinate


def _rank(name: str, axis: str) -> int:
    endings = ("", "dd|wgs84", "deg|degrees")
    ranks = [rank for rank, end in enumerate(endings) if re.fullmatch(f"({_AXES[axis]})({end})", name)]
    if "dec" in name:  # decimal
        ranks.append(1)
    return min(ranks, default=4 if "dms" in name else 3)


def _is_whole(text: str) -> bool:
    try:
        _, (degrees, minutes, seconds), _ = _typed(text)
    except ValueError:
        return True  # the fault is reported when the column is read
    return not (degrees % 1 or minutes or seconds)


def _add_unnamed(table: Table, axis: str, coordinate: Coordinate) -> None:
    """Columns such as `min`, `sec` and `N/S` name no axis: their place or their letters tell it."""
    column = coordinate.columns["degrees"] + 1
    while column < len(table.keys):
        name = re.sub(r"\d+$", "", table.keys[column])  # pandas numbers a repeated header
        part = "seconds" if name == "s" and "minutes" in coordinate.columns else _part(name)
        if column not in coordinate.columns.values():
            may_be_sides = part == "side" or not name
            if part not in ("minutes", "seconds") and not (
                may_be_sides and _holds_sides(table, column, axis)
            ):
                break
            coordinate.columns.setdefault(part if name and part else "side", column)
        column += 1
    for column, name in enumerate(table.keys):
        is_own = re.match(_AXES[axis], name) or re.fullmatch(_ANY_SIDES, name)
        if is_own and _holds_sides(table, column, axis):
            coordinate.columns.setdefault("side", column)


def _holds_sides(table: Table, column: int, axis: str) -> bool:
    texts = {key(cells[column]) for _, cells in table.rows} - {""}
    return bool(texts) and texts <= {spelling for side in _SIDES[axis] for spelling in (side, side[0])}


def read_degrees(table: Table, axis: str, coordinate: Coordinate) -> np.ndarray:
    """Decimal degrees north or east, with NaN for a blank cell."""
    degrees = np.full(len(table.rows), np.nan)
    for row, (line, cells) in enumerate(table.rows):
        texts = {part: tidy(cells[column]) for part, column in coordinate.columns.items()}
        if not texts["degrees"]:
            continue
        try:
            degrees[row] = _angle(texts, coordinate.side, axis)
        except ValueError as error:
            columns = sorted(coordinate.columns.values())
            shown = ", ".join(f"{table.titles[column]} is {cells[column][:40]!r}" for column in columns)
            raise InputError(f"{table.row_word} {line}: {shown}: {error}.") from None
    return degrees


def _angle(texts: dict[str, str], header_side: str, axis: str) -> float:
    """Degrees are too small to have grouped digits, so a comma in them is decimal."""
    positive, negative = _SIDES[axis]
    sign, parts, sides = _typed(texts["degrees"])
    for place, part in enumerate(("minutes", "seconds"), 1):
        if part in texts:
            if not texts[part]:
                raise ValueError(f"the {part} are empty. Fill them in, with 0 for none")
            own_sign, (amount, *_), own_sides = _typed(texts[part].rstrip("'′\"”"))
            if amount and (parts[place] or parts[place - 1] % 1):
                raise ValueError(f"the {part} are given twice. Give whole numbers before them")
            parts[place] += amount
            sign, sides = sign or own_sign, sides + own_sides
    if "side" in texts:
        side = {"-": negative, "-1": negative, "+": positive, "1": positive}.get(
            texts["side"], key(texts["side"])
        )
        sides += [side] if side or not (sign or sides) else []
    if any(side not in (positive, positive[0], negative, negative[0]) for side in sides):
        raise ValueError(f"give the hemisphere as {positive[0].upper()} or {negative[0].upper()}")
    letters = {side[0] for side in sides} | ({header_side} if header_side == negative[0] else set())
    if (
        len(letters) > 1
        or (sign == "-" and positive[0] in letters)
        or (sign == "+" and negative[0] in letters)
    ):
        raise ValueError("its sign and its hemisphere disagree. Keep one")
    if max(parts[1:]) > 60:  # 59.996 is rounded to 60
        raise ValueError("minutes and seconds go up to 60")
    size = parts[0] + parts[1] / 60 + parts[2] / 3600
    return -size if sign == "-" or negative[0] in letters else size


def _typed(text: str) -> tuple[str, list[float], list[str]]:
    """The sign, the degrees, minutes and seconds, and the hemisphere's letters in a cell."""
    text = text.removeprefix("'")  # a spreadsheet's mark of text
    if re.fullmatch(r"[+-]?[\d.]+([eE][+-]?\d{1,2})?", text) and text.count(".") < 2 and text.strip("+-."):
        return text[0] if text[0] in "+-" else "", [abs(float(text)), 0, 0], []
    text = re.sub(r"(?i)(?<=n)orth|(?<=s)outh|(?<=e)ast|(?<=w)est", "", text)
    text = re.sub(r"(m ?[\d.,]+)s", r"\1", text)  # in 40d25m10s, the s is no hemisphere
    match = _ANGLE.fullmatch(text) if len(text) < 100 else None
    numbers = [number for number in match.groups()[2:5] if number] if match else []
    if not match or any(re.search(r"[.,]\d*[1-9]", number) for number in numbers[:-1]):
        raise ValueError("give degrees, such as -37.815 or 37°48'54\"S")
    parts = [float(number.replace(",", ".")) for number in numbers]
    sides = [side.lower() for side in (match["before"], match["after"]) if side]
    return match["sign"], parts + [0] * (3 - len(parts)), sides
