"""Delimited text and workbooks, as spreadsheets and scripts write them."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from hetbeam.errors import InputError
from hetbeam.files.spreadsheets.workbooks import is_workbook, sheets_as_csv
from hetbeam.files.text import as_text
from hetbeam.files.writing import PathLike
from hetbeam.network.limits import MAX_TABLE_COLUMNS, MAX_TABLE_ROWS, check_limit

DELIMITERS = (";", "\t", "|", ",", " ")  # the earlier wins a tie, since 1,5;2,5 also splits at commas
HEAD_ROWS = 50  # a header is looked for this far down

Row = tuple[int, list[str]]  # a line number and its cells

_INVISIBLE = str.maketrans("\u00a0\u202f", "  ", "\ufeff\u200b\u200e\u200f\u2060")
# As in `Lat (')`, whose key would otherwise be that of `Lat (°)`.
_ARC_MINUTES = re.compile(r"[(\[]['′’][)\]]")
_ARC_SECONDS = re.compile(r"[(\[](''|[\"″”])[)\]]")


@dataclass
class Table:
    titles: list[str]  # the header as typed
    keys: list[str]  # the same, reduced by `key`
    rows: list[Row]
    delimiter: str
    row_word: str = "line"  # what a message calls a row


@dataclass
class Sheet:
    """Lines of text, and the delimiters that they may use."""

    lines: list[str]
    delimiters: tuple[str, ...]


def key(title: str) -> str:
    """A header without case, spaces or punctuation: `Max Power (W)` and `max_power_w` are one."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", title).casefold().replace("%", "percent"))


def read_sheets(data: bytes, path: PathLike) -> dict[str, Sheet]:
    """A workbook's sheets by name. A text file is one sheet, with no name."""
    if is_workbook(data):
        return {name: _sheet(text, (",",)) for name, text in sheets_as_csv(data).items()}
    text = as_text(data, path)
    del data  # a large file need not be in memory three times
    return {"": _sheet(text, DELIMITERS)}


def _sheet(text: str, delimiters: tuple[str, ...]) -> Sheet:
    check_limit("lines", text.count("\n"), MAX_TABLE_ROWS)
    lines = (text if text.isascii() else text.translate(_INVISIBLE)).split("\n")
    check_limit(
        "columns", max(line.count(d) for line in lines[:HEAD_ROWS] for d in ";\t|,"), MAX_TABLE_COLUMNS
    )
    if declared := re.fullmatch(r'"?sep=([;,|\t])"?\W*', lines[0], re.IGNORECASE):
        return Sheet(["", *lines[1:]], (declared[1],))
    return Sheet(lines, delimiters)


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


def find_header(sheet: Sheet, is_known: Callable[[str], bool]) -> tuple[str, int, list[str]] | None:
    """The delimiter, line and titles of the row with the most known titles, if any has one."""
    best, best_score = None, (False, 0)
    for delimiter in sheet.delimiters:
        for line, cells in head(sheet.lines, delimiter):
            cells = _with_units(cells) if delimiter == " " else cells
            hits = sum(map(is_known, cells))
            score = (hits > 0 and delimiter != " ", hits)  # a title's words are no header
            if score > best_score:
                is_comment = delimiter == " " and cells[0] in ("#", "%")  # as numpy writes a header
                best, best_score = (delimiter, line, cells[1:] if is_comment else cells), score
    return best


def _with_units(cells: list[str]) -> list[str]:
    """Between spaces, `x (km)` is still one title."""
    titles: list[str] = []
    for cell in cells:
        if titles and cell.startswith(("(", "[")):
            titles[-1] += f" {cell}"
        else:
            titles.append(cell)
    return titles


def read_table(sheet: Sheet, is_known: Callable[[str], bool], expected: str) -> Table:
    """The rows under the header."""
    header = find_header(sheet, is_known)
    if header is None:
        raise InputError(f"no header row was found. Add one that names the columns: {expected}.")
    delimiter, start, titles = header
    titles = [_ARC_MINUTES.sub("(min)", _ARC_SECONDS.sub("(sec)", title)) for title in titles]
    keys = [key(title) for title in titles]
    for title, name in zip(titles, keys, strict=True):
        if is_known(title) and keys.count(name) > 1:
            raise InputError(f"line {start}: the column {title!r} is repeated. Keep one.")
    rows = []
    for line, cells in split_rows(sheet.lines, delimiter):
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
    if delimiter == " " and not any(cells[-1] for _, cells in rows):
        raise InputError(
            f"the header in line {start} has more words than any row has cells, so the columns are unclear. "
            "Write each title as one word, or separate the cells with commas."
        )
    check_no_total(rows[-1][0], rows[-1][1][0])
    return Table(titles, keys, rows, delimiter)
