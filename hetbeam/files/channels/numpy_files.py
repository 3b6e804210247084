"""numpy's .npy and .npz files, and scipy's sparse matrices in a .npz."""

from __future__ import annotations

import io
import math
import zipfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from hetbeam.errors import InputError
from hetbeam.files.text import members
from hetbeam.files.variables import (
    Block,
    Catalogue,
    Keep,
    Unread,
    Variable,
    as_numbers,
    gathered,
    held,
    numeric_kind,
)
from hetbeam.network.limits import MAX_ARRAY_ENTRIES, MAX_VARIABLES, check_limit

_SPARSE_PARTS = {"format", "shape", "data"}  # what scipy.sparse.save_npz writes for every format


def in_memory(source: Any) -> Variable | str:
    if hasattr(source, "toarray"):
        return sparse_variable(source.shape, source.dtype.kind == "c", lambda: source)
    try:
        array = np.asarray(source)
    except ValueError:
        return "lists or arrays of different sizes: stack the stations' antennas, and give antennas"
    kind = numeric_kind(array.dtype)
    if kind is None or not array.size:
        return "empty" if kind else "not numbers"
    return held(as_numbers(array))


def sparse_variable(shape: tuple[int, ...], is_complex: bool, load: Callable[[], Any]) -> Variable | str:
    """A variable for the matrix that scipy gives when `load` is called."""

    def read(_: list[Block]) -> list[np.ndarray]:
        matrix = load()
        if hasattr(matrix, "check_format"):
            matrix.check_format()  # toarray trusts the indices
        return [matrix.toarray()]

    return Variable([Block(shape, is_complex, None, is_sparse=True)], read) if min(shape) > 0 else "empty"


def npz(archive: zipfile.ZipFile, file: IO[bytes]) -> Catalogue:
    check_limit("variables", len(archive.namelist()), MAX_VARIABLES, "save the channel alone")
    names = [name for name in members(archive) if name.endswith(".npy")]
    if not names and archive.namelist():
        raise InputError(
            "it is an archive with no numpy arrays. Unpack it, or save a sheet as .xlsx, a tensor as .npy."
        )
    found = {name.removesuffix(".npy"): npy_variable(partial(archive.open, name)) for name in names}
    if found.keys() >= _SPARSE_PARTS and found.keys() & {"indptr", "row", "coords", "offsets"}:
        return {"": _sparse(found, file)}
    return found


def _sparse(parts: Catalogue, file: IO[bytes]) -> Variable | str:
    from scipy.sparse import load_npz

    shape, entries = parts["shape"], parts["data"]
    if not isinstance(shape, Variable) or not isinstance(entries, Variable):
        return "a sparse matrix with no numbers"
    largest = max(math.prod(part.shape) for part in parts.values() if isinstance(part, Variable))
    check_limit("entries in the array", largest, MAX_ARRAY_ENTRIES, "save the part you need")

    def load() -> Any:
        file.seek(0)
        return load_npz(file)

    return sparse_variable(tuple(shape.array({})[0].tolist()), entries.is_complex, load)


def npy_variable(opener: Callable[[], AbstractContextManager[IO[bytes]]]) -> Variable | str:
    with opener() as file:
        header = io.BytesIO(file.read(1 << 14))
    read_header = npy.read_array_header_1_0 if npy.read_magic(header)[0] == 1 else npy.read_array_header_2_0
    shape, is_fortran, dtype = read_header(header)
    start = header.tell()
    kind = numeric_kind(dtype)
    if dtype.hasobject and b"scipy.sparse" in header.getvalue():
        return Unread(
            "a pickled sparse matrix, which is never loaded: save it with toarray()", outranks_real=True
        )
    if dtype.hasobject:
        return Unread("pickled objects, which are never loaded: save one array of numbers")
    if kind is None or min(shape, default=1) < 1:
        return "empty" if kind else "not numbers"

    def read(_: list[Block]) -> list[np.ndarray]:
        with opener() as file:
            array = npy.read_array(file, allow_pickle=False)
            file.read(1)  # an archive compares its checksum at the end
        return [as_numbers(array)]

    def read_part(_: Block, keep: Keep) -> np.ndarray:
        def read_run(first: int, count: int) -> np.ndarray:
            file.seek(start + first * dtype.itemsize)
            return np.frombuffer(file.read(count * dtype.itemsize), dtype, count)

        with opener() as file:
            array = gathered(read_run, shape, keep, "F" if is_fortran else "C")
            read_run(math.prod(shape) - 1, 1)  # to meet the checksum, or the end of a file cut short
        return as_numbers(array)

    return Variable([Block(shape, kind == "complex", None)], read, read_part=read_part)
