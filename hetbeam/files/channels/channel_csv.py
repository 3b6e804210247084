"""A channel in delimited text: a matrix, several below one another, or a list with a row for each link."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from hetbeam.errors import InputError
from hetbeam.files.channels.cells import BLOCKED, MAX_TEXT_CELLS, is_label, is_number, numbers
from hetbeam.files.channels.gains import REAL_LOSS_DB
from hetbeam.files.channels.links import axis_columns, is_link_list, read_links
from hetbeam.files.channels.parts import split_matrices, split_parts
from hetbeam.files.labels import names_a_second_part, part_pairs, stated_values
from hetbeam.files.spreadsheets.tables import Row, Sheet, check_no_total, head, key, split_rows
from hetbeam.files.text import log
from hetbeam.files.variables import Catalogue, Variable
from hetbeam.files.writing import PathLike
from hetbeam.network.array_layout import ROLES
from hetbeam.network.limits import check_limit

_LABEL_HEADERS = {"", "unnamed0", "index", "id", "name", "row", "no", *ROLES}
_CAPTION_WORDS = 5  # a longer line may mention losses without being about the entries
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")  # a spreadsheet's error is a bad cell
_LOOSE_SIGN = re.compile(r"(?<=[\d.]) +([+-]) +(?=[\d.])")  # MATLAB displays 1.5 + 2.0i


def read_channel_csv(sheet: Sheet, path: PathLike) -> Catalogue:
    comments = {n: line.strip("#%,; \t") for n, line in enumerate(sheet.lines, 1) if _COMMENT.match(line)}
    lines = ["" if n in comments else line for n, line in enumerate(sheet.lines, 1)]
    lines = [_LOOSE_SIGN.sub(r"\1", line) if " + " in line or " - " in line else line for line in lines]
    delimiter = max(sheet.delimiters, key=lambda delimiter: _score(head(lines, delimiter)))
    if delimiter != " ":
        check_limit("cells", sum(line.count(delimiter) + 1 for line in lines), MAX_TEXT_CELLS)
    header, start = _above_numbers(head(lines, delimiter))

    def rows() -> Iterator[Row]:  # split again each time, which takes less memory than keeping the cells
        return (row for row in split_rows(lines, delimiter) if row[0] >= start)

    first = next(rows())[1]
    caption = " ".join(header) if len(header) == 1 < len(first) else ""
    caption = caption or comments.get(start - 1, "")
    header = header or _header_in_comment(comments.get(start - 1, ""), len(first))
    if is_link_list(header, first):
        return read_links(header, [row for row in rows() if row[1] != header], delimiter, path)
    skip = int(is_label(first[0]) and not any(is_number(cells[0]) for _, cells in rows()))
    if skip and len(header) == len(first) - 1:
        header = ["", *header]  # R leaves the corner out
    width = len(first)
    if len(header) < width or (delimiter == " " and len(header) > width):
        header = []
    if header:
        while width > 1 and is_label(first[width - 1]):
            width -= 1
        if any(is_number(cell) for _, cells in rows() for cell in cells[width:]):
            width = len(header)  # no column of remarks, so let the faulty cell be reported
        elif header[width:]:
            log.warning("%s: no numbers under %r, so that is not used.", path, header[width:])
        skip = skip or int(_heads_labels(header[0], first[0]))

    firsts: list[tuple[int, str]] = []  # each row's line and first cell

    def entries() -> Iterator[Row]:
        for line, cells in rows():
            cells = cells[:width] + cells[len(header) :] if header else cells
            _check_row(line, cells, width, skip, follows_gap=bool(firsts) and line > firsts[-1][0] + 1)
            firsts.append((line, cells[0]))
            yield line, cells[skip:]

    matrix = numbers(entries(), range(skip, width), delimiter)
    if not header and _counts_up(first[skip:], matrix[1:]):  # pandas numbers its columns
        if first[0] != "0" or not all(cell.endswith(("j", "j)")) for _, cell in firsts[1:]):
            raise InputError(f"line {start} may be column numbers: remove it, or write them as 0.0, 1.0.")
        log.warning("%s: line %d was taken as column numbers.", path, start)
        matrix, firsts = matrix[1:], firsts[1:]
    first_cells = [cell for _, cell in firsts]
    _check_no_indices(matrix, [] if skip else first_cells)
    names = {0: first_cells if skip else [], 1: header[skip:width]}
    labels = {axis: own for axis, own in names.items() if not all(map(str.isdigit, own))}
    starts = _matrix_starts([line for line, _ in firsts], comments)
    found = split_matrices(matrix, starts, labels) if len(starts) > 1 else split_parts(matrix, labels)
    return _described(found, header[0] if header and skip else "", caption)


def _described(found: Catalogue, corner: str, caption: str) -> Catalogue:
    """With what the header's corner, or a line such as `Path loss in dB`, says of the rows and entries."""
    if not isinstance(matrix := found.get(""), Variable):
        return found
    matrix = replace(matrix, rows_are=axis_columns([corner]).get(0))
    if stated_values(corner):
        return {corner: matrix}
    is_terse = len(caption.split()) <= _CAPTION_WORDS and not re.search(r"\d", caption)
    return {caption if is_terse and stated_values(caption) in ("gain-db", "loss-db") else "": matrix}


def _score(rows: list[Row]) -> tuple[bool, bool]:
    """How well a delimiter splits the text: into several cells, most of them numbers."""
    cells = [cell for _, row in rows[-10:] if len(row) > 1 for cell in row[:20]]
    count = sum(map(is_number, cells))
    # The wrong delimiter leaves the right one inside cells. Only a comma can belong there.
    clean = sum(not re.search(r"[;\t|]|,\s|^,|,$", cell) and is_number(cell) for cell in cells)
    is_list = any(is_link_list(row[:20]) for _, row in rows[:10])  # whose cells may be mostly names
    return count > 0 and (is_list or 4 * clean >= len(cells)), count > 0 and clean == count


def _above_numbers(rows: list[Row]) -> tuple[list[str], int]:
    """The last row of text before the numbers, and the line where they start."""
    above: list[str] = []
    widest = max((len(cells) for _, cells in rows), default=0)
    for line, cells in rows:
        numbered = all(map(str.isdigit, cells[1:]))
        column_numbers = not cells[0] and len(cells) > 1 and numbered
        named = numbered and key(cells[0]) in _LABEL_HEADERS - {""}
        named = named or (len(cells) > 2 and _is_counted(cells[1:]) and _is_corner(cells[0]))
        numeric = [bool(cell) and not is_label(cell) for cell in cells]
        title = not numeric[0] and len(cells) < widest - 1  # such as "Measured in March, 2024"
        is_header = not is_link_list(above) and (column_numbers or named or title)
        if any(numeric) and not is_header:
            return above, line
        above = cells
    raise InputError("no rows of numbers were found. Write entries such as 1.5, 1+2i or (1+2j).")


def _header_in_comment(comment: str, width: int) -> list[str]:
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


def _heads_labels(title: str, first_cell: str) -> bool:
    """Whether a first column of numbers only counts the rows, as its title says."""
    return key(title) in _LABEL_HEADERS or (_is_corner(title) and first_cell in ("0", "1"))


def _is_corner(title: str) -> bool:
    """Whether a header's first cell names the rows or the entries, as `BS/UE` and `Loss (dB)` do."""
    return bool(axis_columns(re.split(r"[/\\]", title)) or stated_values(title))


def _is_counted(cells: list[str]) -> bool:
    return any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def _check_row(line: int, cells: list[str], width: int, skip: int, follows_gap: bool) -> None:
    if skip:
        check_no_total(line, cells[0])
    is_text = is_label(cells[0]) and not any(map(is_number, cells))
    if is_text and not skip:
        raise InputError(
            f"line {line} is text among the numbers ({cells[0][:40]!r}). If it heads another matrix, or is "
            "a remark, begin it with #."
        )
    if len(cells) != width:
        cure = "If it starts another matrix, save the channel alone" if follows_gap else "Fill any empty cell"
        raise InputError(
            f"line {line} has {len(cells)} cells, where {width} are expected. {cure}: {BLOCKED}."
        )


def _counts_up(cells: list[str], others: np.ndarray) -> bool:
    """Whether cells read 0, 1, 2 or 1, 2, 3 beside entries of another kind: fractions, or losses in dB."""
    long_enough = len(cells) > (1 if cells[:1] == ["0"] else 2)
    if not (_is_counted(cells) and long_enough and others.size):
        return False
    return bool((others != others.round()).any() or others.imag.any() or abs(others).min() > REAL_LOSS_DB)


def _check_no_indices(matrix: np.ndarray, first_cells: list[str]) -> None:
    """Columns that count rows or links would pass for very strong channels."""
    if len(first_cells) > 2 and _counts_up(first_cells, matrix[:, 1:]):
        raise InputError(
            "the first column may be row numbers: remove it, head it 'index', or write 0.0, 1.0."
        )
    is_index = np.isin(matrix[0], (0, 1))
    for column in np.flatnonzero(is_index):
        own = np.unique(matrix[:, column])
        is_index[column] = 1 < len(own) < len(matrix) and (np.diff(own) == 1).all()
    indices, others = matrix[:, is_index], matrix[:, ~is_index]
    tell_rows_apart = is_index.sum() > 1 and len(np.unique(indices.real, axis=0)) == len(matrix) > 3
    if tell_rows_apart and not np.isin(others, range(-9, 10)).all():
        columns = " and ".join(str(column + 1) for column in np.flatnonzero(is_index)[:5])
        raise InputError(
            f"columns {columns} of its numbers only count, as in a list of links. Give it a header such as "
            "station,antenna,user,re,im or station,user,pathloss_db."
        )


def _matrix_starts(lines: list[int], comments: dict[int, str]) -> dict[int, str]:
    """The rows that begin a matrix, with the comment above. Comments part matrices, or else blank lines."""
    starts = {}
    for row, (before, line) in enumerate(pairwise([0, *lines])):
        if row == 0 or line > before + 1:
            remarks = [comments[n] for n in range(before + 1, line) if comments.get(n)]
            starts[row] = remarks[-1] if remarks else ""
    if any(title for row, title in starts.items() if row):
        return {row: title for row, title in starts.items() if title or not row}
    return {0: ""} if len(starts) == len(lines) else starts  # a blank line after every row parts nothing
