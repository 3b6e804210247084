"""Delimited text, as spreadsheets and scripts write it."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from hetbeam.errors import InputError
from hetbeam.files.text import read_text
from hetbeam.files.writing import PathLike
from hetbeam.network.limits import MAX_TABLE_BYTES, MAX_TABLE_COLUMNS, MAX_TABLE_ROWS, check_limit

DELIMITERS = (";", "\t", "|", ",", " ")  # the earlier wins a tie, since 1,5;2,5 also splits at commas
HEAD_ROWS = 50  # a header is looked for this far down

Row = tuple[int, list[str]]  # a line number and its cells

_INVISIBLE = str.maketrans("\u00a0\u202f", "  ", "\ufeff\u200b\u200e\u200f\u2060")


@dataclass
class Table:
    titles: list[str]  # the header as typed
    keys: list[str]  # the same, reduced by `key`
    rows: list[Row]
    delimiter: str


def key(title: str) -> str:
    """A header without case, spaces or punctuation: `Max Power (W)` and `max_power_w` are one."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", title).casefold().replace("%", "percent"))


def read_lines(path: PathLike, limit: int = MAX_TABLE_BYTES) -> tuple[list[str], tuple[str, ...]]:
    """The file's lines, and the delimiters that it may use."""
    text = read_text(path, limit)
    check_limit("lines", text.count("\n"), MAX_TABLE_ROWS)
    lines = (text if text.isascii() else text.translate(_INVISIBLE)).split("\n")
    check_limit(
        "columns", max(line.count(d) for line in lines[:HEAD_ROWS] for d in ";\t|,"), MAX_TABLE_COLUMNS
    )
    if declared := re.fullmatch(r'"?sep=([;,|\t])"?\W*', lines[0], re.IGNORECASE):
        return ["", *lines[1:]], (declared[1],)
    return lines, DELIMITERS


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """The rows that are not blank, with no empty cells at their ends."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if reader.line_num > start and any(cell.endswith("\n") and delimiter in cell for cell in row):
                raise csv.Error("a quote is never closed")
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {start} is not valid CSV ({error}). Check its quotes.") from None


def check_no_total(line: int, label: str) -> None:
    if key(label) in ("total", "totals", "grandtotal", "sum", "average", "mean"):
        raise InputError(f"line {line} is a summary row ({label}): remove it.")


def head(lines: list[str], delimiter: str) -> list[Row]:
    """The first rows as this delimiter splits them, or as many as it can."""
    rows = []
    try:
        for row in islice(split_rows(lines, delimiter), HEAD_ROWS):
            rows.append(row)
    except InputError:
        pass  # if this is the file's delimiter, reading it whole reports the fault
    return rows


def read_table(path: PathLike, known: Collection[str], expected: str) -> Table:
    """The rows under the header, which is the row with the most `known` keys."""
    lines, delimiters = read_lines(path)
    candidates = [(delimiter, *row) for delimiter in delimiters for row in head(lines, delimiter)]

    def score(candidate: tuple[str, int, list[str]]) -> tuple[bool, int]:
        delimiter, _, cells = candidate
        hits = sum(key(cell) in known for cell in cells)
        return hits > 0 and delimiter != " ", hits  # a title's words are no header

    delimiter, start, titles = max(candidates, key=score, default=(",", 0, []))
    keys = [key(title) for title in titles]
    if not any(name in known for name in keys):
        raise InputError(f"no header row was found. Add one that names the columns: {expected}.")
    for name in keys:
        if name in known and keys.count(name) > 1:
            raise InputError(f"line {start}: the column {titles[keys.index(name)]!r} is repeated. Keep one.")
    rows = []
    for line, cells in split_rows(lines, delimiter):
        if line <= start or cells == titles or (len(cells) == 1 and cells[0].startswith("# ")):
            continue
        if len(cells) > len(titles):
            raise InputError(
                f"line {line} has {len(cells)} cells and the header {len(titles)}. "
                f"Give every column a header, and put quotes round a cell that holds {delimiter!r}."
            )
        rows.append((line, cells + [""] * (len(titles) - len(cells))))
    if not rows:
        raise InputError(f"there are no rows under the header in line {start}.")
    check_no_total(rows[-1][0], rows[-1][1][0])
    return Table(titles, keys, rows, delimiter)
