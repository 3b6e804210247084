"""Opening a file of arrays. Its first bytes tell the format, whatever its name."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from hetbeam.errors import InputError
from hetbeam.files.channels import matlab5
from hetbeam.files.channels.channel_csv import read_channel_csv
from hetbeam.files.variables import Block, Catalogue, Variable, as_numbers, numeric_kind
from hetbeam.files.writing import PathLike
from hetbeam.network.limits import MAX_VARIABLES, check_limit

_HDF5 = b"\x89HDF\r\n\x1a\n"
_ADVICE = {
    ".mat": "it is no MATLAB file of version 5 or later. In MATLAB or Octave, use save -v7",
    ".npy": "it is no numpy file, or is damaged. Write it with numpy.save",
    ".npz": "it is no numpy archive, or is damaged. Write it with numpy.savez",
    ".json": "import reads .mat, .npy, .npz, .h5 and CSV. A network file needs no import",
}


@contextmanager
def reading() -> Iterator[None]:
    """The libraries raise errors of many kinds on a damaged file, and list none of them."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        detail = repr(str(error)[:100])
        raise InputError(f"it is damaged or cut short ({detail}). Save or copy it again.") from None


@contextmanager
def open_arrays(path: PathLike) -> Iterator[Catalogue]:
    """What the file holds. Its variables can be read until the block ends."""
    with ExitStack() as stack:
        file = stack.enter_context(open(path, "rb"))
        start = file.read(520)
        with reading():
            if _HDF5 in (start[:8], start[512:]):
                import h5py

                from hetbeam.files.channels import hdf5

                opened = stack.enter_context(h5py.File(path, "r", locking=False))
                found = hdf5.catalogue(opened, matlab=start.startswith(b"MATLAB"))
            elif start[124:128] in (b"\0\1IM", b"\1\0MI"):
                found = matlab5.catalogue(file)
            elif start.startswith(b"\x93NUMPY"):
                found = {"": _npy(partial(io.FileIO, path))}
            elif start.startswith(b"PK"):
                found = _npz(stack.enter_context(zipfile.ZipFile(file)))
            elif advice := _ADVICE.get(Path(path).suffix.lower()):
                raise InputError(f"{advice}.")
            else:
                found = {}
        is_text = not found and not start.startswith((b"MATLAB", _HDF5, b"PK"))
        yield {"": read_channel_csv(path)} if is_text else found


def in_memory(source: Any) -> Variable | str:
    try:
        array = np.asarray(source)
    except ValueError:
        return "lists or arrays of different sizes: stack the stations' antennas, and give antennas"
    kind = numeric_kind(array.dtype)
    if kind is None or not array.size:
        return "empty" if kind else "not numbers"
    return Variable([Block(array.shape, kind == "complex", None)], lambda _: [as_numbers(array)])


def _npz(archive: zipfile.ZipFile) -> Catalogue:
    check_limit("variables", len(archive.namelist()), MAX_VARIABLES, "save the channel alone")
    names = [name for name in archive.namelist() if name.endswith(".npy") and not name.startswith("__MACOSX")]
    if not names and archive.namelist():
        raise InputError(
            "it is an archive with no numpy arrays. Save a workbook's sheet as CSV, a tensor as .npy."
        )
    return {name.removesuffix(".npy"): _npy(partial(archive.open, name)) for name in names}


def _npy(opener: Callable[[], IO[bytes]]) -> Variable | str:
    with opener() as file:
        header = io.BytesIO(file.read(1 << 14))
    read_header = npy.read_array_header_1_0 if npy.read_magic(header)[0] == 1 else npy.read_array_header_2_0
    shape, _, dtype = read_header(header)
    kind = numeric_kind(dtype)
    if dtype.hasobject:
        return "pickled objects, which are never loaded: save one array of numbers"
    if kind is None or min(shape, default=1) < 1:
        return "empty" if kind else "not numbers"

    def read(_: list[Block]) -> list[np.ndarray]:
        with opener() as file:
            array = npy.read_array(file, allow_pickle=False)
            file.read(1)  # an archive compares its checksum at the end
        return [as_numbers(array)]

    return Variable([Block(shape, kind == "complex", None)], read)
