"""The header of a channel in text, and what it says of the rows and the entries."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest

from hetbeam.errors import InputError
from hetbeam.files.channels.cells import is_label
from hetbeam.files.channels.links import axis_columns, is_link_list
from hetbeam.files.channels.strays import (
    is_counted,
)
from hetbeam.files.labels import names_a_second_part, part_pairs, stated_values, words
from hetbeam.files.spreadsheets.tables import Row, key
from hetbeam.files.variables import Catalogue, Variable
from hetbeam.network.array_layout import ROLES

_LABEL_HEADERS = {"", "unnamed0", "index", "id", "name", "row", "no", *ROLES}
_ID_WORDS = {"id", "idx", "index", "pci", "eci", "imsi", "rnti"}
_PLACE_NAMES = {"port", "terminal", "mobile"}  # they may head an axis, or be what one station is called
_CAPTION_WORDS = 5  # a longer line may mention losses without being about the entries
_UNIT = re.compile(r"(?i)|[(\[]?(db[mw]?|deg(rees)?|°|rad|k?m|m?w|lin(ear)?)[)\]]?")


def above_numbers(rows: list[Row]) -> tuple[list[str], int]:
    """The last row of text before the numbers, and the line where they start."""
    above: list[str] = []
    widest = max((len(cells) for _, cells in rows), default=0)
    for line, cells in rows:
        numbered = all(map(str.isdigit, cells[1:]))
        column_numbers = not cells[0] and len(cells) > 1 and numbered
        named = numbered and key(cells[0]) in _LABEL_HEADERS - {""}
        named = named or (len(cells) > 2 and is_counted(cells[1:]) and _is_corner(cells[0]))
        numeric = [bool(cell) and not is_label(cell) for cell in cells]
        title = not numeric[0] and len(cells) < widest - 1  # such as "Measured in March, 2024"
        is_header = not is_link_list(above) and (column_numbers or named or title)
        if any(numeric) and not is_header:
            return above, line
        if 1 < len(cells) <= len(above) and all(map(_UNIT.fullmatch, cells)):  # a row of units
            cells = [f"{title} {unit}".strip() for title, unit in zip_longest(above, cells, fillvalue="")]
        above = cells
    raise InputError("no rows of numbers were found. Write entries such as 1.5, 1+2i or (1+2j).")


def header_in_comment(comment: str, width: int) -> list[str]:
    """numpy.savetxt writes its header as a comment. It counts where it says what the columns are."""
    for separator in (r"\s*[,;\t|]\s*", r"\s+"):
        titles = re.split(separator, comment)
        if len(titles) != width:
            continue
        seconds = sum(map(names_a_second_part, titles))
        if (
            is_link_list(titles)
            or part_pairs(titles)
            or 2 * seconds == width > 2
            or all(map(stated_values, titles))
        ):
            return titles
    return []


def heads_labels(header: list[str], first_cell: str) -> bool:
    """Whether a first column of numbers only names the rows, as its title says."""
    title = header[0]
    if key(title) in _LABEL_HEADERS or (_is_corner(title) and first_cell in ("0", "1")):
        return True
    names_rows = axis_columns(re.split(r"[/\\]", title)) or _ID_WORDS.intersection(words(title)[-1:])
    is_one_of_many = key(title) in _PLACE_NAMES or _axis_named(header[:2]) is not None  # UE, UE.1, UE.2
    return bool(names_rows) and first_cell.isdigit() and not is_one_of_many


def has_row_numbers(header: list[str], rows: Iterator[Row]) -> bool:
    """Whether rows count 1, 2, 3 under a header that names their other columns."""
    firsts = [cells[0] for _, cells in rows]
    return len(header) > 1 and len(firsts) > 1 and is_counted(firsts)


def described(found: Catalogue, corner: str, caption: str) -> Catalogue:
    """With what the header's corner, or a line such as `Path loss in dB`, says of the rows and entries."""
    if not isinstance(matrix := found.get(""), Variable):
        return found
    down, across = (_axis_named(matrix.labels.get(axis, [])) for axis in (0, 1))
    opposite = {"station": "user", "user": "station"}.get(across or "")
    matrix = replace(matrix, rows_are=axis_columns([corner]).get(0) or down or opposite)
    if stated_values(corner):
        return {corner: matrix}
    is_terse = len(caption.split()) <= _CAPTION_WORDS and not re.search(r"\d", caption)
    return {caption if is_terse and stated_values(caption) in ("gain-db", "loss-db") else "": matrix}


def _axis_named(labels: list[str]) -> str | None:
    """The axis that labels such as UE1, UE2 and UE3 count along."""
    stems = {re.sub(r"\d+$", "", key(label)) for label in labels}
    return axis_columns(list(stems)).get(0) if len(stems) == 1 else None


def _is_corner(title: str) -> bool:
    """Whether a header's first cell names the rows or the entries, as `BS/UE` and `Loss (dB)` do."""
    return bool(axis_columns(re.split(r"[/\\]", title)) or stated_values(title))
