"""Opening a file of arrays. Its first bytes tell the format, whatever its name."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import BinaryIO

from hetbeam.errors import InputError
from hetbeam.files.channels import matlab5, numpy_files, octave
from hetbeam.files.channels.channel_csv import read_channel_csv
from hetbeam.files.spreadsheets.tables import Sheet, read_sheets
from hetbeam.files.spreadsheets.workbooks import WORKBOOK_PART
from hetbeam.files.text import check_no_stand_in, members, packer_of, read_bytes, reading
from hetbeam.files.variables import Catalogue, Unread, Variable, held
from hetbeam.files.writing import PathLike
from hetbeam.network.limits import MAX_ARRAY_ENTRIES, MAX_FILE_BYTES, check_limit

_HDF5 = b"\x89HDF\r\n\x1a\n"
_START_BYTES = 520  # MATLAB's HDF5 mark follows a header of 512
_MAX_TEXT_BYTES = MAX_FILE_BYTES // 2
_ADVICE = {
    ".npy": "it is no numpy file, or is damaged. Write it with numpy.save",
    ".npz": "it is no numpy archive, or is damaged. Write it with numpy.savez",
    ".json": "import reads .mat, .npy, .npz, .h5, .xlsx and CSV. A network file needs no import",
}


@contextmanager
def open_arrays(path: PathLike) -> Iterator[Catalogue]:
    """What the file holds. Its variables can be read until the block ends."""
    with ExitStack() as stack:
        file: BinaryIO = stack.enter_context(open(path, "rb"))
        with reading():
            if _is_packed(file):
                file = io.BytesIO(read_bytes(path))
            found = _binary(file, path, stack)
            if found is None:
                found = _text(file, path)
        yield found


def _rewound(file: BinaryIO) -> BinaryIO:
    file.seek(0)
    return file


def _is_packed(file: BinaryIO) -> bool:
    start = file.read(_START_BYTES)
    if not start.startswith(b"PK\x03\x04"):
        return packer_of(start) is not None
    names = members(zipfile.ZipFile(file))
    return len(names) == 1 and not names[0].endswith(".npy")


def _binary(file: BinaryIO, path: PathLike, stack: ExitStack) -> Catalogue | None:
    start = _rewound(file).read(_START_BYTES)
    if _HDF5 in (start[:8], start[512:]):
        import h5py

        from hetbeam.files.channels import hdf5

        opened = h5py.File(file) if isinstance(file, io.BytesIO) else h5py.File(path, "r", locking=False)
        return hdf5.catalogue(stack.enter_context(opened), matlab=start.startswith(b"MATLAB"))
    if start[124:128] in (b"\0\1IM", b"\1\0MI"):
        return matlab5.catalogue(file)
    if start.startswith(b"\x93NUMPY"):
        return {"": numpy_files.npy_variable(lambda: nullcontext(_rewound(file)))}
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = stack.enter_context(zipfile.ZipFile(file))
        return None if WORKBOOK_PART in archive.namelist() else numpy_files.npz(archive, file)
    check_no_stand_in(start)
    suffix = Path(path).suffix.lower()
    if suffix == ".mat" and not octave.is_octave(start.decode("latin-1").replace("\r", "")):
        raise InputError("it is no MATLAB file of version 5 or later. In MATLAB or Octave, use save -v7.")
    if suffix in _ADVICE:
        raise InputError(f"{_ADVICE[suffix]}.")
    return None


def _text(file: BinaryIO, path: PathLike) -> Catalogue:
    check_limit("bytes", file.seek(0, io.SEEK_END), _MAX_TEXT_BYTES)
    sheets = read_sheets(_rewound(file).read(), path)
    if "" not in sheets:
        return _workbook(sheets, path)
    lines = sheets[""].lines
    if octave.is_octave("\n".join(lines[:10])):
        return octave.catalogue("\n".join(lines))
    if lines[0].startswith("%%MatrixMarket"):
        return {"": _matrix_market("\n".join(lines).encode())}
    return read_channel_csv(sheets[""], path)


def _workbook(sheets: dict[str, Sheet], path: PathLike) -> Catalogue:
    """Each sheet is a variable. Notes beside the channel are no fault."""
    found: Catalogue = {}
    for name, sheet in sheets.items():
        try:
            own = read_channel_csv(sheet, f"{path}, sheet {name!r}")
        except InputError as error:
            if len(sheets) == 1:
                raise
            own = {"": Unread(str(error).removesuffix("."))}
        found |= {f"{name}.{column}" if column else name: variable for column, variable in own.items()}
    return found


def _matrix_market(data: bytes) -> Variable | str:
    from scipy.io import mminfo, mmread

    rows, columns, entries, form, field, _ = mminfo(io.BytesIO(data))
    check_limit("entries in the array", entries, MAX_ARRAY_ENTRIES, "save the part you need")
    if form == "array":
        return held(mmread(io.BytesIO(data)))
    return numpy_files.sparse_variable((rows, columns), field == "complex", lambda: mmread(io.BytesIO(data)))
