"""HDF5 files, among them MATLAB's version 7.3 and Octave's. Those two store an array's axes in reverse."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from hetbeam.errors import InputError
from hetbeam.files.channels.octave import not_numbers
from hetbeam.files.variables import (
    EMPTY,
    Block,
    Catalogue,
    Keep,
    Unread,
    Variable,
    as_numbers,
    cell_array,
    dense,
    numeric_kind,
    prefixed,
)
from hetbeam.network.limits import MAX_ARRAY_ENTRIES, MAX_CELLS, MAX_DEPTH, check_limit

_NOT_NUMBERS = {"char": "text", "logical": "logical", "canonical empty": "empty"}


def catalogue(file: h5py.File, matlab: bool) -> Catalogue:
    return _Walk(file, matlab).group(file, 0, "")


def _is_standard(stored: Any) -> bool:
    """Whether a stored type is exactly one of numpy's, or a record of such."""
    if isinstance(stored, h5py.h5t.TypeCompoundID):
        return all(_is_standard(stored.get_member_type(index)) for index in range(stored.get_nmembers()))
    return stored == h5py.h5t.py_create(stored.dtype)


def _numbers(dataset: h5py.Dataset, index: tuple = ()) -> np.ndarray:
    # A damaged type can make the library write past its buffer as it converts.
    if dataset.dtype.itemsize > 32 or not _is_standard(dataset.id.get_type()):
        raise InputError("its numbers are of an unknown type, or it is damaged. Save them as doubles.")
    lists = [axis for axis, indices in enumerate(index) if not isinstance(indices, slice)]
    if len(lists) < 2:
        return as_numbers(np.asarray(dataset[index]))
    axis = min(lists, key=lambda axis: len(index[axis]))  # the library takes a list on one axis only
    slabs = [_numbers(dataset, (*index[:axis], slice(i, i + 1), *index[axis + 1 :])) for i in index[axis]]
    return np.concatenate(slabs, axis)


def _own(group: h5py.Group, name: str) -> Any:
    """A member that the format fixes. It must lie in this file."""
    item = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
    if item is None or (isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)):
        raise ValueError(f"{group.name} has no {name}")
    return item


def _vector(group: h5py.Group, name: str) -> np.ndarray:
    dataset = _own(group, name)
    check_limit("entries in the array", dataset.size, MAX_ARRAY_ENTRIES, "save the part you need")
    return _numbers(dataset).ravel()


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
        attributes = set(item.attrs)
        matlab_class = ""
        if self.matlab and "MATLAB_class" in attributes:
            matlab_class = np.asarray(item.attrs["MATLAB_class"], str).item()
        if matlab_class in _NOT_NUMBERS:
            return {"": _NOT_NUMBERS[matlab_class]}
        if attributes & {"MATLAB_empty", "OCTAVE_EMPTY_MATRIX"}:
            return EMPTY
        if "MATLAB_sparse" in attributes:
            shape = (int(item.attrs["MATLAB_sparse"]), _own(item, "jc").size - 1)
            return self.sparse(item, shape, "ir", "jc")
        if "OCTAVE_NEW_FORMAT" in attributes:
            return self.octave(item, depth)
        if isinstance(item, h5py.Group):
            if all(name in item for name in ("data", "indices", "indptr")):
                return {"": Unread("a sparse matrix in parts: save it with toarray()", outranks_real=True)}
            return self.group(item, depth)
        if not isinstance(item, h5py.Dataset) or "MATLAB_object_decode" in attributes:
            return {"": "an object"}
        if self.matlab and h5py.check_dtype(ref=item.dtype) is h5py.Reference and not item.external:
            check_limit("cells", item.size, MAX_CELLS, "save the part you need")
            entries = [self.item(self.file[ref], depth + 1) for ref in np.ravel(item[()])]
            return cell_array(entries, item.shape[::-1])
        return self.array(item, "F" if self.matlab else "C")

    def octave(self, group: h5py.Group, depth: int) -> Catalogue:
        """Octave makes each variable a group of its `type` and its `value`."""
        kind = _own(group, "type")[()].decode()
        if what := not_numbers(kind):
            return {"": what}
        value = _own(group, "value")
        if kind.endswith("struct"):
            return self.group(value, depth)
        if kind == "cell":
            shape = tuple(_vector(value, "dims")[::-1].tolist())
            check_limit("cells", math.prod(shape), MAX_CELLS, "save the part you need")
            names = sorted((name for name in value if name != "dims"), key=lambda name: int(name[1:]))
            if len(names) != math.prod(shape):
                raise ValueError("its sizes disagree")
            return cell_array([self.item(_own(value, name), depth + 1) for name in names], shape)
        if kind.startswith("sparse"):
            shape = (_vector(value, "nr").item(), _vector(value, "nc").item())
            return self.sparse(value, shape, "ridx", "cidx")
        return self.array(value, "F")

    def array(self, dataset: h5py.Dataset, order: str) -> Catalogue:
        if not dataset.size:
            return EMPTY
        if dataset.external or dataset.is_virtual:
            return {"": Unread("kept in another file")}
        check_limit("entries in a chunk", math.prod(dataset.chunks or ()), MAX_ARRAY_ENTRIES, "save a part")
        kind = numeric_kind(dataset.dtype)
        if kind is None:
            return {"": "not numbers"}
        shape = dataset.shape[::-1] if order == "F" else dataset.shape
        block = Block(shape, kind == "complex", (dataset.ref, order))
        return {"": Variable([block], self.read, order=order, read_part=self.read_part)}

    def sparse(self, group: h5py.Group, shape: tuple[int, ...], rows: str, starts: str) -> Catalogue:
        is_complex = "data" in group and numeric_kind(_own(group, "data").dtype) == "complex"
        block = Block(shape, is_complex, (group.ref, rows, starts), is_sparse=True)
        return {"": Variable([block], self.read, order="F")} if min(shape) > 0 else EMPTY

    def read(self, blocks: list[Block]) -> Iterator[np.ndarray]:
        for block in blocks:
            item = self.file[block.place[0]]
            if not block.is_sparse:
                yield _numbers(item).T if block.place[1] == "F" else _numbers(item)
            elif "data" in item:
                yield dense(block.shape, *(_vector(item, name) for name in (*block.place[1:], "data")))
            else:  # MATLAB stores no entries for a matrix of zeros
                yield np.zeros(block.shape)

    def read_part(self, block: Block, keep: Keep) -> np.ndarray:
        reference, order = block.place
        index = tuple(
            slice(indices[0], indices[-1] + 1) if indices[-1] - indices[0] < len(indices) else indices
            for indices in keep
        )
        dataset = self.file[reference]
        return _numbers(dataset, index[::-1]).T if order == "F" else _numbers(dataset, index)
