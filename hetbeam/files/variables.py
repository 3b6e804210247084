"""The arrays that a file holds, known by their headers before any is read."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hetbeam.errors import InputError
from hetbeam.network.limits import MAX_ARRAY_ENTRIES, MAX_AXES, MAX_CELLS, MAX_VARIABLES, check_limit

_PART = re.compile(r"real|imaginary|imag|re|im|r|i", re.IGNORECASE)


@dataclass(frozen=True)
class Block:
    """One array of numbers, and its reader's note of where it is."""

    shape: tuple[int, ...]
    is_complex: bool
    place: Any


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

    @property
    def is_complex(self) -> bool:
        return any(block.is_complex for block in self.blocks)

    @property
    def shape(self) -> tuple[int, ...]:
        shapes = {block.shape for block in self.blocks}
        rank = max(self.least_axes, *map(len, shapes))
        return (*map(max, zip(*(_padded(shape, rank) for shape in shapes), strict=True)), *self.cells)

    def __str__(self) -> str:
        own = " × ".join(map(str, self.shape[: len(self.shape) - len(self.cells)])) or "1"
        ragged = "up to " if len({block.shape for block in self.blocks}) > 1 else ""
        cells = f" in {' × '.join(map(str, self.cells))} cells" if self.cells else ""
        return f"{ragged}{own}{cells}, {'complex' if self.is_complex else 'real'}"

    def array(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The numbers and, where cells differ in size and are padded, which of them are real entries."""
        shape = self.shape
        check_limit("axes", len(shape), MAX_AXES)
        check_limit("entries in the array", math.prod(shape), MAX_ARRAY_ENTRIES, "save the part you need")
        if not self.cells:
            [only] = self.read(self.blocks)
            return only.reshape(shape), None
        rank = len(shape) - len(self.cells)
        values = np.zeros((*shape[:rank], len(self.blocks)), complex if self.is_complex else float, order="F")
        present = np.zeros(values.shape, bool, order="F")
        for index, block in enumerate(self.read(self.blocks)):
            own = _padded(block.shape, rank)
            corner: tuple = (*map(slice, own), index)
            values[corner], present[corner] = block.reshape(own), True
        return values.reshape(shape, order="F"), None if present.all() else present.reshape(shape, order="F")


Catalogue = dict[str, Variable | str]  # by name; text says what stands there in place of numbers


def _padded(shape: tuple[int, ...], rank: int) -> tuple[int, ...]:
    return shape + (1,) * (rank - len(shape))


def as_numbers(array: np.ndarray) -> np.ndarray:
    """An array whose entries may be (real, imag) records, as plain numbers."""
    if array.dtype.names is None:
        return array
    real, imaginary = sorted(array.dtype.names, key=lambda name: name.lower().startswith("i"))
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
    paired = len(dtype.names) == 2 and part_pairs(dtype.names)
    return "complex" if paired and all(dtype[name].kind in "fiu" for name in dtype.names) else None


def part_pairs(names: Iterable[str]) -> dict[str, str]:
    """Names of real parts, with their imaginary parts': H_re and H_im, Hr and Hi, real and imag."""
    parts: dict[str, dict[tuple[str, str], str]] = {"r": {}, "i": {}}
    for name in names:
        for start in range(min(len(name), 100)):
            if match := _PART.match(name, start):
                parts[match[0][0].lower()][name[:start], name[match.end() :]] = name
    return {name: parts["i"][rest] for rest, name in parts["r"].items() if rest in parts["i"]}


def cell_array(members: Sequence[Catalogue], shape: tuple[int, ...]) -> Catalogue:
    """What a cell or struct array holds: a variable for each name that all of its members share."""
    merged: Catalogue = {}
    for name in members[0] if members else ():
        parts = [part for member in members if isinstance(part := member.get(name), Variable)]
        if len(parts) < len(members) or len({part.cells for part in parts}) > 1:
            merged[name] = "cells that do not all hold numbers"
        else:
            check_limit("cells", sum(len(part.blocks) for part in parts), MAX_CELLS, "save the part you need")
            blocks = [block for part in parts for block in part.blocks]
            merged[name] = replace(parts[0], blocks=blocks, cells=parts[0].cells + shape)
    return merged or {"": "empty"}


def side_by_side(parts: Sequence[Variable | str]) -> Variable | str:
    """Several arrays, such as one for each station, as one with a further last axis."""
    arrays = [part for part in parts if isinstance(part, Variable) and not part.cells]
    if not arrays or len(arrays) < len(parts):
        return "not all plain arrays of numbers"
    return Variable(
        [array.blocks[0] for array in arrays],
        lambda _: (block for array in arrays for block in array.read(array.blocks)),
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


def listing(catalogue: Catalogue) -> str:
    shown = [f"{name[:60]!r} ({variable})" for name, variable in list(catalogue.items())[:30]]
    return ", ".join(shown) + (", and more" if len(catalogue) > 30 else "") if shown else "nothing"


def choose(
    catalogue: Catalogue, name: str | None, fits: Callable[[Variable], bool]
) -> tuple[str, str | None]:
    """The name of the channel's variable and, if a second holds its imaginary part, the name of that."""
    arrays = {key: value for key, value in catalogue.items() if isinstance(value, Variable)}
    pairs = {
        real: imaginary
        for real, imaginary in part_pairs(key for key in arrays if not arrays[key].is_complex).items()
        if arrays[real].shape == arrays[imaginary].shape
    }
    if name is not None:
        if name not in arrays:
            raise InputError(f"it has no array of numbers called {name!r}. It holds {listing(catalogue)}.")
        return name, pairs.get(name)
    if not arrays:
        raise InputError(f"it has no array of numbers. It holds {listing(catalogue)}.")
    # A matrix is more plausible than a vector, and a vector than a scalar.
    imaginary_parts = set(pairs.values())
    ranks = {
        key: min(sum(n > 1 for n in arrays[key].shape), 2) for key in arrays if key not in imaginary_parts
    }
    best = max(ranks.values())
    plausible = [key for key in ranks if ranks[key] == best]
    complex_ones = [
        key for key in ranks if (arrays[key].is_complex or key in pairs) and ranks[key] >= min(best, 1)
    ]
    if len(plausible) > 1:
        plausible = [key for key in plausible if fits(arrays[key])]
    # With wrong axes, a table of distances might fit where the channel does not.
    if len(plausible) != 1 or (complex_ones and plausible[0] not in complex_ones):
        raise InputError(f"name the channel with --variable. The file holds {listing(catalogue)}.")
    return plausible[0], pairs.get(plausible[0])
