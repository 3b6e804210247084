"""A channel in delimited text: a matrix, several below one another, or a list with a row for each link."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import pairwise

from hetbeam.errors import InputError
from hetbeam.files.channels.cells import BLOCKED, MAX_TEXT_CELLS, is_label, is_number, numbers
from hetbeam.files.channels.headings import (
    above_numbers,
    described,
    has_row_numbers,
    header_in_comment,
    heads_labels,
)
from hetbeam.files.channels.links import is_link_list, read_links
from hetbeam.files.channels.parts import split_matrices, split_parts
from hetbeam.files.channels.strays import (
    check_no_indices,
    check_no_sizes,
    check_one_kind,
    counts_up,
    is_counted,
)
from hetbeam.files.labels import part_pairs
from hetbeam.files.spreadsheets.tables import Row, Sheet, check_no_total, head, split_rows
from hetbeam.files.text import log
from hetbeam.files.variables import Catalogue
from hetbeam.files.writing import PathLike
from hetbeam.network.limits import check_limit

_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")  # a spreadsheet's error is a bad cell
_LOOSE_SIGN = re.compile(r"(?<=[\d.]) +([+-]) +(?=[\d.])")  # MATLAB displays 1.5 + 2.0i
_NUMBER = r"[\d.]+(?:[eE][+-]?\d+)?"
_SPACED_PARTS = re.compile(rf"(?:\s*[+-]?{_NUMBER} +[+-]{_NUMBER}[ij]\b)+\s*")  # as from "%f %+fi"
_HEADING = re.compile(r"(?!.*\s[-+.]*\d)([^\W\d][^,;\t|]{0,40})[,;\t|\s]*")  # one cell, and no numbers
_MENTIONS_PARTS = re.compile(r"(?i)\breal\b.{1,20}\bimag(inary)?\b|\bi/?q\b")


def read_channel_csv(sheet: Sheet, path: PathLike) -> Catalogue:
    comments = _comments(sheet.lines)
    lines = _closed_up(["" if n in comments else line for n, line in enumerate(sheet.lines, 1)])
    delimiter = max(sheet.delimiters, key=lambda delimiter: _score(head(lines, delimiter)))
    if delimiter != " ":
        check_limit("cells", sum(line.count(delimiter) + 1 for line in lines), MAX_TEXT_CELLS)
    header, start = above_numbers(head(lines, delimiter))

    def rows() -> Iterator[Row]:  # split again each time, which takes less memory than keeping the cells
        return (row for row in split_rows(lines, delimiter) if row[0] >= start)

    first = next(rows())[1]
    caption = " ".join(header) if len(header) == 1 < len(first) else ""
    caption = caption or comments.get(start - 1, "")
    header = header or header_in_comment(comments.get(start - 1, ""), len(first))
    if is_link_list(header, first):
        return read_links(header, [row for row in rows() if row[1] != header], delimiter, path)
    skip = int(is_label(first[0]) and not any(is_number(cells[0]) for _, cells in rows()))
    if header and len(header) == len(first) - 1 and (skip or has_row_numbers(header, rows())):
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
        skip = skip or int(heads_labels(header, first[0]))

    firsts: list[tuple[int, str]] = []  # each row's line and first cell

    def entries() -> Iterator[Row]:
        for line, cells in rows():
            cells = cells[:width] + cells[len(header) :] if header else cells
            _check_row(line, cells, width, skip, follows_gap=bool(firsts) and line > firsts[-1][0] + 1)
            firsts.append((line, cells[0]))
            yield line, cells[skip:]

    matrix = numbers(entries(), range(skip, width), delimiter)
    if not header and counts_up(first[skip:], matrix[1:]):  # pandas numbers its columns
        if first[0] != "0" or not all(cell.endswith(("j", "j)")) for _, cell in firsts[1:]):
            raise InputError(f"line {start} may be column numbers: remove it, or write them as 0.0, 1.0.")
        log.warning("%s: line %d was taken as column numbers.", path, start)
        matrix, firsts = matrix[1:], firsts[1:]
    elif not header:
        check_no_sizes(first, matrix, start)
    elif not header[0] and all(map(str.isdigit, header[1:])) and not is_counted(header[1:]):
        log.warning(
            "Warning: %s: the first row begins with an empty cell, so it was taken as a header.", path
        )
    first_cells = [cell for _, cell in firsts]
    check_no_indices(matrix, first_cells, are_labels=bool(skip))
    names = {0: first_cells if skip else [], 1: header[skip:width]}
    labels = {axis: own for axis, own in names.items() if not all(map(str.isdigit, own))}
    starts = _matrix_starts([line for line, _ in firsts], comments)
    found = split_matrices(matrix, starts, labels) if len(starts) > 1 else split_parts(matrix, labels)
    if len(found) == 1:  # no parts were paired
        check_one_kind(names[1], matrix)
        if len(starts) == 1 and not matrix.imag.any() and any(map(_MENTIONS_PARTS.search, comments.values())):
            log.warning(
                "Warning: %s: a comment speaks of imaginary parts, but each column was read alone. "
                "If they are parts, head them as u0_re,u0_im,u1_re,u1_im.",
                path,
            )
    return described(found, header[0] if header and skip else "", caption)


def _comments(lines: list[str]) -> dict[int, str]:
    """By line. A spreadsheet has no comments, so headings such as `Real` and `Imaginary` count too."""
    comments = {n: line.strip("#%,; \t") for n, line in enumerate(lines, 1) if _COMMENT.match(line)}
    headings = {n: match[1].strip() for n, line in enumerate(lines, 1) if (match := _HEADING.fullmatch(line))}
    pairs = part_pairs(headings.values())
    paired = {*pairs, *pairs.values()}
    return comments | {n: text for n, text in headings.items() if text in paired}


def _closed_up(lines: list[str]) -> list[str]:
    """Without the spaces inside complex numbers. `1 +2i` may be two numbers, unless all are written so."""
    numeric = [line for line in lines if re.match(r"\s*[-+.\d]", line)]
    if numeric and all(map(_SPACED_PARTS.fullmatch, numeric)):
        lines = [re.sub(rf" +(?=[+-]{_NUMBER}[ij])", "", line) for line in lines]
    return [_LOOSE_SIGN.sub(r"\1", line) if " + " in line or " - " in line else line for line in lines]


def _score(rows: list[Row]) -> tuple[bool, bool]:
    """How well a delimiter splits the text: into several cells, most of them numbers."""
    cells = [cell for _, row in rows[-10:] if len(row) > 1 for cell in row[:20]]
    count = sum(map(is_number, cells))
    # The wrong delimiter leaves the right one inside cells. Only a comma can belong there.
    clean = sum(not re.search(r"[;\t|]|,\s|^,|,$", cell) and is_number(cell) for cell in cells)
    is_list = any(is_link_list(row[:20]) for _, row in rows[:10])  # whose cells may be mostly names
    return count > 0 and (is_list or 4 * clean >= len(cells)), count > 0 and clean == count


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
