"""A channel in delimited text: a matrix, or a list with a row for each link."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

import numpy as np

from hetbeam.errors import InputError
from hetbeam.files.spreadsheets.numerals import Ambiguous, complex_number, decimal_mark
from hetbeam.files.spreadsheets.tables import Row, check_no_total, head, key, read_lines, split_rows
from hetbeam.files.text import log
from hetbeam.files.variables import Block, Variable, joined, part_pairs
from hetbeam.files.writing import PathLike
from hetbeam.network.array_layout import ROLES
from hetbeam.network.limits import MAX_CHANNEL_ENTRIES, MAX_FILE_BYTES, check_limit

_LABEL_HEADERS = {"", "unnamed0", "index", "id", "name", "row", "no", *ROLES}
_MAX_CELLS = 3 * MAX_CHANNEL_ENTRIES  # room for separate parts and labels
_LINK_AXES = (*ROLES, "draw", "subcarrier", "receiver")
_NUMBER_LIKE = re.compile(r"[-+−(\['\"\s]*[.,]?\d[\d.,\s()\[\]eEijIJ*+−-]*|(?i:n/?a|null|none|[-?]|#.*[!?A])")
_LOOSE_SIGN = re.compile(r"(?<=[\d.]) +([+-]) +(?=[\d.])")  # MATLAB displays 1.5 + 2.0i


def read_channel_csv(path: PathLike) -> Variable:
    lines, delimiters = read_lines(path, MAX_FILE_BYTES // 2)
    lines = ["" if _is_comment(line) else line for line in lines]
    lines = [_LOOSE_SIGN.sub(r"\1", line) if " + " in line or " - " in line else line for line in lines]
    delimiter = max(delimiters, key=lambda delimiter: _score(head(lines, delimiter)))
    if delimiter != " ":
        check_limit("cells", sum(line.count(delimiter) + 1 for line in lines), _MAX_CELLS)
    header, start = _above_numbers(head(lines, delimiter))

    def rows() -> Iterator[Row]:  # split again each time, which takes less memory than keeping the cells
        return (row for row in split_rows(lines, delimiter) if row[0] >= start)

    if sum(key(title) in _LINK_AXES for title in header) > 1:
        return _links(header, list(rows()), delimiter)
    first = next(rows())[1]
    skip = int(_is_label(first[0]) and not any(_is_number(cells[0]) for _, cells in rows()))
    if skip and len(header) == len(first) - 1:
        header = ["", *header]  # R leaves the corner out
    if len(header) < len(first) or (delimiter == " " and len(header) > len(first)):
        return _unheaded(rows(), start, first, skip, delimiter, path)
    width = len(first)
    while width > 1 and _is_label(first[width - 1]):
        width -= 1
    if any(_is_number(cell) for _, cells in rows() for cell in cells[width:]):
        width = len(header)  # no column of remarks, so let the faulty cell be reported
    elif header[width:]:
        log.warning("%s: no numbers under %r, so that is not used.", path, header[width:])
    skip = skip or int(key(header[0]) in _LABEL_HEADERS)
    trimmed = ((line, cells[:width] + cells[len(header) :]) for line, cells in rows())
    matrix, row_labels = _matrix(trimmed, width, skip, delimiter)
    titles = header[skip:width]
    if pairs := _paired_columns(titles):
        real, imaginary = (matrix[:, [titles.index(t) for t in side]] for side in (pairs, pairs.values()))
        matrix, titles = joined(real.real, imaginary.real), []
    return _labelled(matrix, row_labels, bool(skip), titles)


def _unheaded(
    rows: Iterator[Row], start: int, first: list[str], skip: int, delimiter: str, path: PathLike
) -> Variable:
    """A matrix with no header of text. pandas may still have numbered its columns."""
    matrix, row_labels = _matrix(rows, len(first), skip, delimiter)
    if _counts_up(first[skip:], matrix[1:]):
        if first[0] != "0" or not all(label.endswith(("j", "j)")) for label in row_labels[1:]):
            raise InputError(f"line {start} may be column numbers: remove it, or write them as 0.0, 1.0.")
        log.warning("%s: line %d was taken as column numbers.", path, start)
        matrix, row_labels = matrix[1:], row_labels[1:]
    return _labelled(matrix, row_labels, bool(skip), [])


def _labelled(matrix: np.ndarray, first_cells: list[str], are_labels: bool, titles: list[str]) -> Variable:
    if not are_labels and len(matrix) > 2 and _counts_up(first_cells, matrix[:, 1:]):
        raise InputError(
            "the first column may be row numbers: remove it, head it 'index', or write 0.0, 1.0."
        )
    labels = {0: first_cells if are_labels else [], 1: titles}
    return _variable(
        matrix, {axis: names for axis, names in labels.items() if not all(map(str.isdigit, names))}
    )


def _variable(
    array: np.ndarray, labels: dict[int, list[str]], axes: tuple[str, ...] | None = None
) -> Variable:
    values = array if array.imag.any() else array.real
    return Variable(
        [Block(array.shape, np.iscomplexobj(values), None)], lambda _: [values], labels=labels, axes=axes
    )


def _is_comment(line: str) -> bool:
    return bool(re.match(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))", line))  # a spreadsheet's error is a bad cell


def _is_number(cell: str) -> bool:
    try:
        complex_number(cell, ";")
    except ValueError:
        return False
    return True


def _is_label(cell: str) -> bool:
    """Whether a cell is text, and neither a number nor a faulty or missing one."""
    return bool(cell) and not _is_number(cell) and not _NUMBER_LIKE.fullmatch(cell)


def _score(rows: list[Row]) -> tuple[bool, bool]:
    """How well a delimiter splits the text: into several cells, most of them numbers."""
    cells = [cell for _, row in rows[-10:] if len(row) > 1 for cell in row[:20]]
    numbers = sum(map(_is_number, cells))
    # The wrong delimiter leaves the right one inside cells. Only a comma can belong there.
    clean = sum(not re.search(r"[;\t|]|,\s|^,|,$", cell) and _is_number(cell) for cell in cells)
    return numbers > 0 and 4 * clean >= len(cells), numbers > 0 and clean == numbers


def _above_numbers(rows: list[Row]) -> tuple[list[str], int]:
    """The last row of text before the numbers, and the line where they start."""
    above: list[str] = []
    for line, cells in rows:
        column_numbers = not cells[0] and len(cells) > 1 and all(map(str.isdigit, cells[1:]))
        named = key(cells[0]) in _LABEL_HEADERS - {""} and all(map(str.isdigit, cells[1:]))
        numbers = [bool(cell) and not _is_label(cell) for cell in cells]
        widest = max(len(row) for _, row in rows)
        title = not numbers[0] and len(cells) < widest - 1  # such as "Measured in March, 2024"
        if any(numbers) and not (column_numbers or named or title):
            return above, line
        above = cells
    raise InputError("no rows of numbers were found. Write entries such as 1.5, 1+2i or (1+2j).")


def _matrix(rows: Iterator[Row], width: int, skip: int, delimiter: str) -> tuple[np.ndarray, list[str]]:
    """The numbers past `skip` columns, and the first cell of each row."""
    matrix: list[np.ndarray] = []
    firsts, slow = [], []
    dotted = False
    for line, cells in rows:
        if len(cells) != width:
            raise InputError(f"line {line} has {len(cells)} cells, where {width} are expected.")
        check_limit("entries or more", (len(matrix) + 1) * width, _MAX_CELLS)
        if skip:
            check_no_total(line, cells[0])
        firsts.append(cells[0])
        try:
            text = "\n".join(cells[skip:])
            if "_" in text or (not dotted and (dotted := "." in text)):  # one such row is evidence
                raise ValueError(text)
            matrix.append(
                np.array(list(map(complex, text.replace("i", "j").split("\n")))).reshape(width - skip)
            )
        except ValueError:
            slow.append((len(matrix), line, cells[skip:]))
            matrix.append(np.zeros(0))
    mark = decimal_mark((cell for _, _, cells in slow for cell in cells), delimiter)
    for index, line, cells in slow:
        matrix[index] = np.array([_entry(c, mark, line, skip + i + 1) for i, c in enumerate(cells)])
    return np.array(matrix, dtype=complex), firsts


def _entry(cell: str, mark: str | None, line: int, column: int) -> complex:
    try:
        return complex_number(cell, mark)
    except Ambiguous:
        cure = Ambiguous.cure
    except ValueError:
        cure = "write a number such as 1.5, 1+2i or (1+2j), and 0 for a blocked link"
    raise InputError(f"line {line}, column {column} is {cell[:40]!r}: {cure}.")


def _counts_up(cells: list[str], others: np.ndarray) -> bool:
    """Whether cells read 0, 1, 2 or 1, 2, 3 beside entries that are not whole numbers."""
    counted = any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))
    long_enough = len(cells) > (1 if cells[:1] == ["0"] else 2)
    return counted and long_enough and bool((others != others.round()).any() or others.imag.any())


def _paired_columns(titles: list[str]) -> dict[str, str]:
    pairs = part_pairs(titles)
    if 2 * len(pairs) == len(titles):
        return pairs
    if any(re.search(r"(?i)(?<![a-z])(imag|im)(?![a-z])", title) for title in pairs.values()):
        raise InputError("only some columns pair up as real and imaginary parts. Remove the others.")
    return {}


def _links(header: list[str], rows: list[Row], delimiter: str) -> Variable:
    """Columns such as station, antenna, user, re and im, with a row for every combination."""
    keys = [key(title) for title in header]
    axes = [name for name in keys if name in _LINK_AXES]
    others = [name for name in keys if name not in _LINK_AXES]
    parts = next(iter(part_pairs(others).items()), others if len(others) == 1 else ())
    if not parts or len(set(keys)) < len(keys):
        raise InputError("a list of links needs the columns re and im, or one of complex values, each once.")
    for line, cells in rows:
        if len(cells) != len(keys):
            raise InputError(f"line {line} has {len(cells)} cells and the header {len(keys)}.")
    picked = ((line, [cells[keys.index(part)] for part in parts]) for line, cells in rows)
    numbers = _matrix(picked, len(parts), 0, delimiter)[0]
    labels, places = {}, []
    for axis, name in enumerate(axes):
        column = [cells[keys.index(name)] for _, cells in rows]
        names = list(dict.fromkeys(column))
        if all(label.isdecimal() and len(label) < 20 for label in names):
            names.sort(key=int)
        labels[axis] = names
        position = {label: index for index, label in enumerate(names)}
        places.append([position[label] for label in column])
    shape = tuple(map(len, labels.values()))
    check_limit("combinations of " + ", ".join(axes), math.prod(shape), MAX_CHANNEL_ENTRIES)
    flat = np.ravel_multi_index(places, shape)
    for row in np.setdiff1d(np.arange(len(flat)), np.unique(flat, return_index=True)[1])[:1]:
        raise InputError(f"line {rows[row][0]} repeats a link. Keep one.")
    array = np.full(shape, np.nan, complex)  # a missing link is reported, unless it only pads a station
    array.flat[flat] = joined(*numbers.real.T) if len(parts) == 2 else numbers[:, 0]
    return _variable(array, labels, tuple(axes))
