"""Octave's text format, which its `save` writes unless told otherwise."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hetbeam.files.variables import EMPTY, Block, Catalogue, Variable, cell_array, joined, prefixed
from hetbeam.network.limits import MAX_CELLS, MAX_DEPTH, check_limit

_START = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*?) *$", re.MULTILINE)
_COUNT = re.compile(r"^[#%] (rows|columns|length): (\d+)", re.MULTILINE)
_DIMENSIONS = re.compile(r"^[#%] ndims: \d+ *\n(.*)", re.MULTILINE)
_COMMENT = re.compile(r"^[#%].*", re.MULTILINE)
_READ = re.compile(r"(sparse |float |u?int\d+ )?(complex )?(diagonal )?(matrix|scalar)|cell|(scalar )?struct")

Record = tuple[str, str, str]  # a name, a type, and the text up to the next name


def is_octave(text: str) -> bool:
    return _START.search(text, 0, 1000) is not None


def not_numbers(kind: str) -> str | None:
    """What to call a variable of this Octave type, unless it holds numbers, cells or fields."""
    if _READ.fullmatch(kind):
        return None
    names = {"null": "empty", "string": "text", "bool": "logical", "range": "a range"}
    return next((name for word, name in names.items() if word in kind), "an object")


def catalogue(text: str) -> Catalogue:
    pieces = _START.split(text)[1:]
    check_limit("arrays", len(pieces) // 3, MAX_CELLS, "save the channel alone")
    records = iter(zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True))
    found = prefixed((record[0], _variable(record, records, 0)) for record in records)
    for name, variable in found.items():
        if isinstance(variable, Variable) and len(variable.shape) == 2:
            found[name] = replace(variable, order="C")  # as for any other matrix in text
    return found


def _variable(record: Record, rest: Iterator[Record], depth: int) -> Catalogue:
    """A container's members are the records that follow it."""
    check_limit("levels of cells and structs", depth, MAX_DEPTH, "save the channel alone")
    _, kind, body = record
    counts = {word: int(count) for word, count in _COUNT.findall(body)}
    shape: tuple[int, ...] = (counts.get("rows", 1), counts.get("columns", 1))
    dimensions = _DIMENSIONS.search(body)
    if dimensions and "string" not in kind:
        shape = tuple(map(int, dimensions[1].split()))

    def following(count: int) -> Iterator[tuple[str, Catalogue]]:
        for _ in range(count):
            if (member := next(rest, None)) is None:
                raise EOFError("it ends too early")
            yield member[0], _variable(member, rest, depth + 1)

    if kind == "cell":
        return cell_array([member for _, member in following(math.prod(shape))], shape)
    fields = prefixed(following(0 if "string" in kind else counts.get("length", 0)), ".")
    if what := not_numbers(kind):
        return {"": what}
    if kind.endswith("struct"):
        return fields
    if 0 in shape:
        return EMPTY
    numbers = body[dimensions.end() :] if dimensions else body
    block = Block(shape, "complex" in kind, (kind, numbers, "F" if dimensions else "C"), "sparse" in kind)
    return {"": Variable([block], lambda blocks: map(_read, blocks), order="F")}


def _read(block: Block) -> np.ndarray:
    kind, text, order = block.place
    cells = re.sub(r"[(),]", " ", _COMMENT.sub("", text)).replace("NA", "NaN").split()
    width = (2 if block.is_sparse else 0) + (2 if block.is_complex else 1)
    table = np.array(cells, float).reshape(-1, width)
    entries = joined(table[:, -2], table[:, -1]) if block.is_complex else table[:, -1]
    if not block.is_sparse and "diagonal" not in kind:
        return entries.reshape(block.shape, order=order)
    matrix = np.zeros(block.shape, entries.dtype)
    if block.is_sparse:  # each entry follows its row and column, counted from 1
        if f"nnz: {len(entries)}\n" not in text:
            raise EOFError("it ends too early")
        matrix.flat[np.ravel_multi_index(tuple(table[:, :2].T.astype(int) - 1), block.shape)] = entries
    else:
        matrix[np.diag_indices(min(block.shape))] = entries
    return matrix
