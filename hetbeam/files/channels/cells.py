"""The cells of a channel in text: which are numbers, and what those are."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

import numpy as np

from hetbeam.errors import InputError
from hetbeam.files.spreadsheets.numerals import Ambiguous, complex_number, decimal_mark
from hetbeam.files.spreadsheets.tables import Row
from hetbeam.network.limits import MAX_CHANNEL_ENTRIES, check_limit

MAX_TEXT_CELLS = 3 * MAX_CHANNEL_ENTRIES  # room for separate parts and labels
BLOCKED = "a blocked link is 0, or in dB a loss of Inf or a gain of -Inf"

_NUMBER_LIKE = re.compile(r"[-+−(\['\"\s]*[.,]?\d[\d.,\s()\[\]eEijIJ*+−-]*|(?i:n/?a|null|none|[-?]|#.*[!?A])")
_DECIBELS = re.compile(r"(?<=\d) ?dB$")


def is_number(cell: str) -> bool:
    try:
        complex_number(cell, ";")
    except ValueError:
        return False
    return True


def is_label(cell: str) -> bool:
    """Whether a cell is text, and neither a number nor a faulty or missing one."""
    return bool(cell) and not is_number(cell) and not _NUMBER_LIKE.fullmatch(_DECIBELS.sub("", cell))


def numbers(rows: Iterable[Row], columns: Sequence[int], delimiter: str) -> np.ndarray:
    """A matrix of rows that hold only the cells of these columns. It is real if it can be."""
    matrix: list[np.ndarray] = []
    slow = []
    dotted = False
    for line, cells in rows:
        check_limit("entries or more", (len(matrix) + 1) * len(columns), MAX_TEXT_CELLS)
        try:
            text = "\n".join(cells)
            if "_" in text or (not dotted and (dotted := "." in text)):  # one such row is evidence
                raise ValueError(text)
            entries = list(map(complex, text.replace("i", "j").split("\n")))
            matrix.append(np.array(entries).reshape(len(columns)))
        except ValueError:
            slow.append((len(matrix), line, cells))
            matrix.append(np.zeros(0))
    mark = decimal_mark((cell for _, _, cells in slow for cell in cells), delimiter)
    for index, line, cells in slow:
        placed = zip(cells, columns, strict=True)
        matrix[index] = np.array([_entry(cell, mark, line, column) for cell, column in placed])
    array = np.array(matrix, dtype=complex)
    return array if array.imag.any() else array.real


def _entry(cell: str, mark: str | None, line: int, column: int) -> complex:
    try:
        return complex_number(cell, mark)
    except Ambiguous:
        cure = Ambiguous.cure
    except ValueError:
        cure = f"write a number such as 1.5, 1+2i or (1+2j), with no unit; {BLOCKED}"
    raise InputError(f"line {line}, column {column + 1} is {repr(cell[:40]) if cell else 'empty'}: {cure}.")
