"""Numbers as they are typed in tables: decimal commas, grouped digits and complex values."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

_LONGEST = 200  # characters in a number
_DASHES = str.maketrans(dict.fromkeys("−–‐‑", "-") | {"’": "'"})
_SPACED = re.compile(r"[+-]?\d{1,3}([ ']\d{3})+([.,]\d*)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_IMAGINARY_UNIT = re.compile(r"\s*\*?\s*(im|[ijIJ])\s*(?=\)?$)")
_UNIT_FIRST = re.compile(r"(.*[+-]|)\s*[ij]\s*\*?\s*([\d.][^ij]*)")  # 1+j2, as engineers write it
_SPACED_SIGN = re.compile(r"(?<=[\d.(])\s*([+-])\s*")


class Ambiguous(ValueError):
    """A number with two readings."""

    cure = "its mark may be decimal or group thousands. Drop it, or write another decimal place"


def tidy(text: str) -> str:
    """Text with plain digits, spaces and minus signs."""
    return (text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_DASHES)).strip()


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark that these numbers show to be decimal: '.' or ',', else None."""
    marks = set()
    for cell in map(tidy, cells):
        last = max(".,", key=cell.rfind)
        if last in cell and not _GROUPED[last].fullmatch(cell):
            marks.add(last)
    if not marks and delimiter == ";":
        return ";"  # no evidence, but semicolons leave either mark free to be decimal
    return marks.pop() if len(marks) == 1 else None


def real_number(text: str, mark: str | None) -> float:
    """The number in a cell of a table whose decimal mark is `mark`."""
    text = tidy(text).removeprefix("'")
    if _SPACED.fullmatch(text):
        text = text.replace(" ", "").replace("'", "").replace(",", ".")
    elif "," in text and "." in text:
        decimal = max(".,", key=text.rfind)
        group = ".,".replace(decimal, "")
        if not _GROUPED[group].fullmatch(text.rpartition(decimal)[0]):
            raise ValueError(text)
        text = text.replace(group, "")
    elif (_GROUPED[","].fullmatch(text) and mark not in (",", ";")) or (
        _GROUPED["."].fullmatch(text) and mark == ","
    ):
        raise Ambiguous(text)
    if "_" in text:
        raise ValueError(text)
    return float(text.replace(",", "."))


def complex_number(text: str, mark: str | None) -> complex:
    """A real number, or a complex one such as 1+2i, (1+2j), 1 + 2*I or 1+j2."""
    text = tidy(text).removeprefix("'")
    if len(text) > _LONGEST:
        raise ValueError(text)
    if unit_first := _UNIT_FIRST.fullmatch(text):
        text = f"{unit_first[1]}{unit_first[2]}j"
    text, imaginary = _IMAGINARY_UNIT.subn("j", text)
    if not imaginary:
        return real_number(text, mark)
    if "_" in text or not any(map(str.isdigit, text)):  # a lone i or j is a label
        raise ValueError(text)
    return complex(_SPACED_SIGN.sub(r"\1", text).replace("+-", "-").replace(",", "."))
