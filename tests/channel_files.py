"""Small channels, and writers of the files that hold them."""

import h5py
import numpy as np
import openpyxl
import scipy.io
import scipy.sparse

import hetbeam

AXES = "antenna,user,station"


def gaussian(*shape):
    return np.random.default_rng(shape).standard_normal((*shape, 2)).view(complex)[..., 0]


H = gaussian(2, 3, 4)
MATRIX = np.vstack([H[:, :, station] for station in range(4)])
UNEVEN = [gaussian(antennas, 3) for antennas in (4, 1, 2)]


def read(source, **options):
    return hetbeam.import_channel(source, **({"sinr_db": 0, "noise_dbm": 30} | options))


def cells(entries, shape=(1, -1)):
    array = np.empty(len(entries), dtype=object)
    for index, entry in enumerate(entries):
        array[index] = entry
    return array.reshape(shape)


def save_v73(path, variables):
    """HDF5 behind a MATLAB header: axes reversed, complex numbers as records, cells as references."""

    def store(group, name, value):
        if isinstance(value, dict):
            inner = group.create_group(name)
            return [store(inner, *item) for item in value.items()]
        if scipy.sparse.issparse(value):
            inner, columns = group.create_group(name), value.tocsc()
            inner.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=value.shape[0])
            inner.update(ir=columns.indices.astype("u8"), jc=columns.indptr.astype("u8"))
            store(inner, "data", columns.data)
            return inner
        if value.dtype == object:
            refs = file.require_group("#refs#")
            data = np.array(
                [store(refs, str(len(refs)), entry).ref for entry in value.T.flat], h5py.ref_dtype
            )
            data = data.reshape(value.T.shape)
        elif np.iscomplexobj(value):
            data = np.rec.fromarrays([value.T.real, value.T.imag], names="real,imag")
        else:
            data = value.T
        dataset = group.create_dataset(name, data=data)
        dataset.attrs["MATLAB_class"] = np.bytes_("cell" if value.dtype == object else "double")
        return dataset

    with h5py.File(path, "w", userblock_size=512) as file:
        for item in variables.items():
            store(file, *item)
    with open(path, "r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_plain_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


MATLAB = {
    "v6.mat": scipy.io.savemat,
    "v7.mat": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "v73.mat": save_v73,
}
WRITERS = MATLAB | {
    "plain.npz": lambda path, variables: np.savez(path, **variables),
    "packed.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "plain.h5": save_plain_hdf5,
}


def saved(folder, name, **variables):
    WRITERS[name](folder / name, variables)
    return folder / name


def text_file(folder, text, name="h.csv", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def workbook(folder, name="book.xlsx", **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(folder / name)
    return folder / name


def lines(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)
