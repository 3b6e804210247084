"""The arrays that a file holds, known by their headers before any is read."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hetbeam.files.labels import cartesian_pairs
from hetbeam.network.limits import MAX_ARRAY_ENTRIES, MAX_AXES, MAX_CELLS, MAX_VARIABLES, check_limit

_RUN = 1 << 18  # entries that are in memory at once while a part of a large array is gathered
_TOO_LARGE = "keep fewer with users= or stations=, or save the part you need"

Keep = list[np.ndarray]  # for each axis, the indices to read, in ascending order


@dataclass(frozen=True)
class Block:
    """One array of numbers, and its reader's note of where it is."""

    shape: tuple[int, ...]
    is_complex: bool
    place: Any
    is_sparse: bool = False


@dataclass(frozen=True)
class Variable:
    """One block, or a cell array of blocks in MATLAB's order. Its own axes come before the cells'."""

    blocks: list[Block]
    read: Callable[[list[Block]], Iterable[np.ndarray]]
    cells: tuple[int, ...] = ()
    order: str = "C"
    labels: dict[int, list[str]] = field(default_factory=dict)  # names along an axis
    axes: tuple[str, ...] | None = None  # where the file itself names them
    least_axes: int = 0  # MATLAB drops an array's last axes when their length is 1
    read_part: Callable[[Block, Keep], np.ndarray] | None = None  # where the format spares reading it all
    matrices: int = 1  # of one size, that a text file holds one below another
    rows_are: str | None = None  # the axis that a header names above the first column
    doubt: str = ""  # why the rows of a text file may not be one matrix
    is_refused: bool = False  # whether that doubt is too great to read them as one

    @property
    def is_complex(self) -> bool:
        return any(block.is_complex for block in self.blocks)

    @property
    def is_sparse(self) -> bool:
        return any(block.is_sparse for block in self.blocks)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        shapes = {block.shape for block in self.blocks}
        rank = max(self.least_axes, *map(len, shapes))
        return (*map(max, zip(*(_padded(shape, rank) for shape in shapes), strict=True)), *self.cells)

    def __str__(self) -> str:
        own = " × ".join(map(str, self.shape[: len(self.shape) - len(self.cells)])) or "1"
        ragged = "up to " if len({block.shape for block in self.blocks}) > 1 else ""
        cells = f" in {' × '.join(map(str, self.cells))} cells" if self.cells else ""
        kind = "complex" if self.is_complex else "real"
        return f"{ragged}{own}{cells}, {kind}{', sparse' if self.is_sparse else ''}"

    def array(self, chosen: dict[int, np.ndarray]) -> tuple[np.ndarray, np.ndarray | None]:
        """The numbers, and which of them are real entries where cells differ in size and are padded.

        `chosen` gives, for some axes, the only indices to read, in ascending order.
        """
        check_limit("axes", len(self.shape), MAX_AXES)
        shape = tuple(len(chosen[axis]) if axis in chosen else n for axis, n in enumerate(self.shape))
        check_limit("entries in the array", math.prod(shape), MAX_ARRAY_ENTRIES, _TOO_LARGE)
        keep = [chosen[axis] if axis in chosen else np.arange(n) for axis, n in enumerate(shape)]
        if self.cells:
            return self._cells(keep, shape)
        if shape != self.shape and self.read_part and not self.is_sparse:
            return self.read_part(self.blocks[0], keep), None
        [whole] = self._whole(self.blocks)
        return _taken(whole.reshape(self.shape), keep), None

    def _cells(self, keep: Keep, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray | None]:
        rank = len(shape) - len(self.cells)
        numbers = np.ravel_multi_index(np.ix_(*keep[rank:]), self.cells, order="F").ravel("F")
        blocks = [self.blocks[number] for number in numbers]
        values = np.zeros((*shape[:rank], len(blocks)), complex if self.is_complex else float, order="F")
        present = np.zeros(values.shape, bool, order="F")
        for index, block in enumerate(self._whole(blocks)):
            part = _taken(block.reshape(_padded(block.shape, rank)), keep[:rank])
            corner: tuple = (*map(slice, part.shape), index)
            values[corner], present[corner] = part, True
        return values.reshape(shape, order="F"), None if present.all() else present.reshape(shape, order="F")

    def _whole(self, blocks: list[Block]) -> Iterable[np.ndarray]:
        largest = max(math.prod(block.shape) for block in blocks)
        check_limit("entries in the array", largest, MAX_ARRAY_ENTRIES, "save the part you need")
        return self.read(blocks)


class Unread(str):
    """What stands in place of numbers, where it may well be the channel: passing it over is never silent."""

    outranks_real: bool  # whether it is a likelier channel than a real array beside it

    def __new__(cls, text: str, outranks_real: bool = False) -> Unread:
        unread = super().__new__(cls, text)
        unread.outranks_real = outranks_real
        return unread


Catalogue = dict[str, Variable | str]  # by name; text says what stands there in place of numbers
EMPTY: Catalogue = {"": "empty"}


def held(array: np.ndarray, **fields: Any) -> Variable:
    """A variable for numbers that are in memory already."""
    return Variable([Block(array.shape, np.iscomplexobj(array), None)], lambda _: [array], **fields)


def _taken(array: np.ndarray, keep: Keep) -> np.ndarray:
    for axis, indices in enumerate(keep):
        within = indices[indices < array.shape[axis]]
        if len(within) < array.shape[axis]:
            array = array.take(within, axis)
    return array


def gathered(read_run: Callable[[int, int], np.ndarray], shape: tuple, keep: Keep, order: str) -> np.ndarray:
    """Part of an array that is stored flat, in one pass. `read_run` takes a first entry and a count."""
    if order == "F":
        return gathered(read_run, shape[::-1], keep[::-1], "C").T
    offsets = np.ravel(np.ravel_multi_index(np.ix_(*keep), shape))
    pieces, done = [], 0
    while done < len(offsets):
        run = offsets[done : np.searchsorted(offsets, offsets[done] + _RUN)]
        pieces.append(read_run(int(run[0]), int(run[-1] - run[0]) + 1)[run - run[0]])
        done += len(run)
    return np.concatenate(pieces).reshape([len(indices) for indices in keep])


def dense(shape: tuple[int, ...], rows: np.ndarray, starts: np.ndarray, entries: np.ndarray) -> np.ndarray:
    """A matrix from compressed sparse columns, in which column j has the entries from `starts[j]` on."""
    counts = np.diff(starts.astype(int))
    if len(counts) != shape[1] or counts.sum() > len(entries):
        raise ValueError("its sizes disagree")
    columns = np.repeat(np.arange(shape[1]), counts)
    matrix = np.zeros(shape, np.result_type(entries, float))
    matrix[rows[: len(columns)].astype(int), columns] = entries[: len(columns)]
    return matrix


def _padded(shape: tuple[int, ...], rank: int) -> tuple[int, ...]:
    return shape + (1,) * (rank - len(shape))


def as_numbers(array: np.ndarray) -> np.ndarray:
    """An array whose entries may be (real, imag) records, as plain numbers."""
    if array.dtype.names is None:
        return array
    [(real, imaginary)] = cartesian_pairs(array.dtype.names).items()
    return joined(array[real], array[imaginary])


def joined(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """real + i imaginary. Arithmetic would warn of the NaNs that pad some arrays."""
    values = real.astype(complex)
    values.imag = imaginary
    return values


def numeric_kind(dtype: np.dtype) -> str | None:
    """'real' or 'complex', or None for a type that holds no channel."""
    if dtype.names is None:
        return {"c": "complex", "f": "real", "i": "real", "u": "real"}.get(dtype.kind)
    paired = len(dtype.names) == 2 and cartesian_pairs(dtype.names)
    return "complex" if paired and all(dtype[name].kind in "fiu" for name in dtype.names) else None


def cell_array(members: Sequence[Catalogue], shape: tuple[int, ...]) -> Catalogue:
    """What a cell or struct array holds: a variable for each name that all of its members share."""
    merged: Catalogue = {}
    for name in next((member for member in members if member != EMPTY), ()):
        parts = [part for member in members if isinstance(part := member.get(name), Variable)]
        if len(parts) < len(members):
            merged[name] = _faulty_cells([member.get(name, member.get("")) for member in members], shape)
        elif len({part.cells for part in parts}) > 1:
            merged[name] = Unread("cells that hold different numbers of cells")
        else:
            check_limit("cells", sum(len(part.blocks) for part in parts), MAX_CELLS, "save the part you need")
            blocks = [block for part in parts for block in part.blocks]
            merged[name] = replace(parts[0], blocks=blocks, cells=parts[0].cells + shape)
    return merged or EMPTY


def _faulty_cells(entries: list[Variable | str | None], shape: tuple[int, ...]) -> str:
    """Which cell keeps the others from being one array, counted as MATLAB does."""
    numeric = [entry for entry in entries if isinstance(entry, Variable | Unread)]
    if not numeric:
        return "cells with no numbers"
    number, entry = next((n, entry) for n, entry in enumerate(entries) if not isinstance(entry, Variable))
    place = ",".join(str(index + 1) for index in np.unravel_index(number, shape, order="F"))
    cure = ": for a blocked link, fill it with zeros of the others' size" if entry == "empty" else ""
    is_complex = any(own.is_complex if isinstance(own, Variable) else own.outranks_real for own in numeric)
    return Unread(f"cells, of which {{{place}}} is {entry or 'of another kind'}{cure}", is_complex)


def side_by_side(parts: Sequence[Variable | str]) -> Variable | str:
    """Several arrays, such as one for each station, as one with a further last axis."""
    arrays = [part for part in parts if isinstance(part, Variable) and not part.cells]
    if not arrays or len(arrays) < len(parts):
        return "not all plain arrays of numbers"
    return Variable(
        [replace(array.blocks[0], place=array) for array in arrays],
        lambda blocks: (numbers for block in blocks for numbers in block.place.read(block.place.blocks)),
        cells=(len(arrays),),
        order=arrays[0].order,
    )


def prefixed(groups: Iterable[tuple[str, Catalogue]], mark: str = "") -> Catalogue:
    """Several catalogues as one, with names such as `data.H`."""
    merged: Catalogue = {}
    for prefix, group in groups:
        merged |= {f"{mark}{prefix}{name}": variable for name, variable in group.items()}
        check_limit("variables", len(merged), MAX_VARIABLES, "save the channel alone")
    return merged
