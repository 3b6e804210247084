"""HDF5 files, which include MATLAB's version 7.3. MATLAB stores an array's axes in reverse."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from hetbeam.errors import InputError
from hetbeam.files.variables import Block, Catalogue, Variable, as_numbers, cell_array, numeric_kind, prefixed
from hetbeam.network.limits import MAX_ARRAY_ENTRIES, MAX_CELLS, MAX_DEPTH, check_limit

_NOT_NUMBERS = {"char": "text", "logical": "logical", "canonical empty": "empty"}


def catalogue(file: h5py.File, matlab: bool) -> Catalogue:
    return _Walk(file, matlab).group(file, 0, "")


def _is_standard(stored: Any) -> bool:
    """Whether a stored type is exactly one of numpy's, or a record of such."""
    if isinstance(stored, h5py.h5t.TypeCompoundID):
        return all(_is_standard(stored.get_member_type(index)) for index in range(stored.get_nmembers()))
    return stored == h5py.h5t.py_create(stored.dtype)


class _Walk:
    def __init__(self, file: h5py.File, matlab: bool) -> None:
        self.file, self.matlab = file, matlab
        self.seen: dict[int, Catalogue] = {}  # by address: many links may lead to one object

    def group(self, group: h5py.Group, depth: int, mark: str = ".") -> Catalogue:
        # Other kinds of link can lead into other files.
        names = [n for n in group if n[0] != "#" and isinstance(group.get(n, getlink=True), h5py.HardLink)]
        return prefixed(((name, self.item(group[name], depth + 1)) for name in names), mark)

    def item(self, item: Any, depth: int) -> Catalogue:
        check_limit("arrays or more", len(self.seen), MAX_CELLS, "save the channel alone")
        check_limit("levels of cells and structs", depth, MAX_DEPTH, "save the channel alone")
        address = h5py.h5o.get_info(item.id).addr
        if address not in self.seen:
            self.seen[address] = self.describe(item, depth)
        return self.seen[address]

    def describe(self, item: Any, depth: int) -> Catalogue:
        attributes = set(item.attrs) if self.matlab else set()
        if "MATLAB_sparse" in attributes:
            return {"": "sparse: save full(H)"}
        if isinstance(item, h5py.Group):
            return self.group(item, depth)
        if not isinstance(item, h5py.Dataset) or "MATLAB_object_decode" in attributes:
            return {"": "an object"}
        if "MATLAB_empty" in attributes or not item.size:
            return {"": "empty"}
        if item.external or item.is_virtual:
            return {"": "kept in another file"}
        check_limit("entries in a chunk", math.prod(item.chunks or ()), MAX_ARRAY_ENTRIES, "save a part")
        shape = item.shape[::-1] if self.matlab else item.shape
        if self.matlab and h5py.check_dtype(ref=item.dtype) is h5py.Reference:
            check_limit("cells", item.size, MAX_CELLS, "save the part you need")
            return cell_array([self.item(self.file[ref], depth + 1) for ref in np.ravel(item[()])], shape)
        matlab_class = (
            np.asarray(item.attrs["MATLAB_class"], str).item() if "MATLAB_class" in attributes else ""
        )
        kind = numeric_kind(item.dtype)
        if kind is None or matlab_class in _NOT_NUMBERS:
            return {"": _NOT_NUMBERS.get(matlab_class, "not numbers")}
        block = Block(shape, kind == "complex", item.ref)
        return {"": Variable([block], self.read, order="F" if self.matlab else "C")}

    def read(self, blocks: list[Block]) -> Iterator[np.ndarray]:
        for block in blocks:
            dataset = self.file[block.place]
            # A damaged type can make the library write past its buffer as it converts.
            if dataset.dtype.itemsize > 32 or not _is_standard(dataset.id.get_type()):
                raise InputError(
                    "its numbers are of an unknown type, or it is damaged. Save them as doubles."
                )
            array = as_numbers(np.asarray(dataset[()]))
            yield array.T if self.matlab else array
