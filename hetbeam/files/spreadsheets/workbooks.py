"""Excel workbooks. Each sheet becomes CSV, so that one set of rules reads both."""

from __future__ import annotations

import csv
import io
import warnings
import zipfile
from typing import Any

from hetbeam.errors import InputError
from hetbeam.files.text import reading
from hetbeam.network.limits import MAX_FILE_BYTES, MAX_TABLE_BYTES, MAX_TABLE_ROWS, check_limit

WORKBOOK_PART = "xl/workbook.xml"


def is_workbook(data: bytes) -> bool:
    if not data.startswith(b"PK\x03\x04"):
        return False
    with reading():
        return WORKBOOK_PART in zipfile.ZipFile(io.BytesIO(data)).namelist()


def sheets_as_csv(data: bytes) -> dict[str, str]:
    """The visible sheets that hold anything. A line's number is its row's, and a formula gives its value."""
    import openpyxl

    with reading(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which hold no values
        unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
        check_limit("bytes once unpacked", unpacked, MAX_FILE_BYTES)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        sheets = {sheet.title: _csv(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"}
    if not any(sheets.values()):
        raise InputError("the workbook is empty. If it holds formulas, open and save it to compute them.")
    return {name: text for name, text in sheets.items() if text}


def _csv(sheet: Any) -> str:
    sheet.reset_dimensions()  # some writers record them wrongly
    rows, cells = [], 0
    for row in sheet.iter_rows():
        rows.append([_text(cell) for cell in row])
        cells += len(row)
        check_limit("rows or more", len(rows), MAX_TABLE_ROWS)
        check_limit("cells or more", cells, MAX_TABLE_BYTES)  # a cell takes a byte of CSV at least
    firsts = [next(column for column, text in enumerate(row) if text) for row in rows if any(row)]
    if not firsts:
        return ""
    margin = min(firsts)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(row[margin:] for row in rows)
    return text.getvalue()


def _text(cell: Any) -> str:
    if cell.value is None:
        return ""
    if cell.data_type == "n" and cell.number_format.endswith("0%"):  # 25% is stored as 0.25
        return f"{100 * cell.value:.15g}%"
    return " ".join(str(cell.value).split("\n")).strip()
