"""Octave's files, sparse and packed ones, other tools' layouts, and files that are not what they seem."""

import bz2
import gzip
import lzma
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from channel_files import AXES, MATLAB, MATRIX, H, cells, gaussian, lines, read, saved, text_file, workbook
from hypothesis import given, settings
from hypothesis import strategies as st

import hetbeam
from hetbeam import InputError

OCTAVE = Path(__file__).parent / "octave"  # written by Octave itself, from write.m
COUNTED = (np.arange(1, 25) + 1j * np.arange(101, 125)).reshape(2, 3, 4, order="F") / 8
STATIONS = [COUNTED[:, :, station] for station in range(4)]
SPARSE = scipy.sparse.csc_array(MATRIX * (abs(MATRIX) > 1))


@pytest.mark.parametrize("name", ["text.mat", "v7.mat", "all.h5.gz"])
def test_octaves_formats_give_the_arrays_as_octave_shows_them(name):
    for variable, axes, expected in [
        ("H", AXES, STATIONS),
        ("data.H", AXES, STATIONS),
        ("whole", AXES, [8 * own.real for own in STATIONS]),
        ("M", "station,user", STATIONS[:1]),
        ("Mr", "station,user", STATIONS[:1]),
        ("S", "station,user", [[0, 2j, 0], [3, 0, 4]]),
        ("C", AXES, [STATIONS[0], STATIONS[1][:1], STATIONS[2]]),
        ("links.h", AXES, STATIONS[:2]),
    ]:
        assert np.array_equal(read(OCTAVE / name, variable=variable, axes=axes).channel, np.vstack(expected))
    merged = read(OCTAVE / name, variable="H", axes="station,user,user", users="1,11")
    assert np.array_equal(merged.channel, COUNTED.reshape(2, 12, order="F")[:, [1, 11]])
    with pytest.raises(InputError, match=r"\{1,2\} is empty.*zeros"):
        read(OCTAVE / name, variable="blocked", axes=AXES)
    with pytest.raises(InputError, match=r"variable=.*'H' \(2 × 3 × 4, complex\)"):
        read(OCTAVE / name, axes=AXES)


def test_sparse_matrices_are_read(tmp_path):
    sources = [saved(tmp_path, name, H=SPARSE) for name in MATLAB]
    for form in ("csr", "coo"):
        scipy.sparse.save_npz(tmp_path / f"{form}.npz", SPARSE.asformat(form))
    scipy.io.mmwrite(tmp_path / "h.mtx", SPARSE, precision=17)
    for source in (*sources, tmp_path / "csr.npz", tmp_path / "coo.npz", tmp_path / "h.mtx", SPARSE):
        assert np.array_equal(read(source, axes="station,user").channel, SPARSE.toarray()), source
        assert np.array_equal(read(source, axes="station,user", users=[2]).channel, SPARSE.toarray()[:, [2]])


@pytest.mark.parametrize("name", MATLAB)
def test_no_likely_channel_is_passed_over_in_silence(tmp_path, name, caplog):
    for channel in (SPARSE, abs(SPARSE)):
        with pytest.raises(InputError, match=r"variable=.*sparse"):
            read(saved(tmp_path, name, H=channel, distances=abs(MATRIX)), axes="station,user")
    with pytest.raises(InputError, match=r"variable=.*\{1,2\} is empty"):
        read(saved(tmp_path, name, H=cells([MATRIX, np.zeros((0, 0))]), d=abs(MATRIX)), axes="station,user")
    network = read(saved(tmp_path, name, H=MATRIX, mask=abs(SPARSE)), axes="station,user")
    assert np.array_equal(network.channel, MATRIX) and "not 'mask' (8 × 3, real, sparse)" in caplog.text


def test_a_pickled_sparse_matrix_is_named(tmp_path):
    with pytest.raises(InputError, match="pickled sparse matrix"):
        read(saved(tmp_path, "plain.npz", H=SPARSE, distances=abs(MATRIX)), axes="station,user")


def test_packed_files_are_unpacked(tmp_path):
    np.save(tmp_path / "h.npy", MATRIX)
    for path in (text_file(tmp_path, lines(MATRIX)), tmp_path / "h.npy", saved(tmp_path, "v6.mat", H=MATRIX)):
        with zipfile.ZipFile(tmp_path / "h.zip", "w") as archive:
            archive.write(path, path.name)
        assert np.array_equal(read(tmp_path / "h.zip", axes="station,user").channel, MATRIX)
        for packer in (gzip, bz2, lzma):
            (tmp_path / "packed").write_bytes(packer.compress(path.read_bytes()))
            assert np.array_equal(read(tmp_path / "packed", axes="station,user").channel, MATRIX)


def test_a_sheet_is_read_as_csv_is(tmp_path):
    rows = [
        [],
        [None, "Channel of May"],
        [None, "Ann", "Bob", "Cy"],
        *([None, *map(str, row)] for row in MATRIX),
    ]
    network = read(workbook(tmp_path, H=rows), axes="station,user")
    assert np.array_equal(network.channel, MATRIX) and network.user_names == ("Ann", "Bob", "Cy")
    with pytest.raises(InputError, match="line 2, column 2 is '#DIV/0!'"):
        read(workbook(tmp_path, H=[[1, 2], [3, "#DIV/0!"]]), axes="station,user")
    path = workbook(tmp_path, May=[[1, 2], [3, 4]], June=[[5, 6], [7, 8]])
    with pytest.raises(InputError, match=r"variable=.*'May'.*'June'"):
        read(path, axes="station,user")
    assert read(path, axes="station,user", variable="June").channel.tolist() == [[5, 6], [7, 8]]


LFS = b"version https://git-lfs.github.com/spec/v1\noid sha256:" + b"0" * 64 + b"\nsize 12\n"


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        *((name, LFS, "Git LFS.*git lfs pull") for name in ("h.mat", "h.npz", "h.h5", "h.csv", "h.xlsx")),
        ("h.npy", b"/annex/objects/MD5E-s12--0.npy\n", "git-annex"),
        ("h.mat", b"\n\n<!DOCTYPE html>\n<html>", "web page"),
        *(
            ("h.dat", array.tobytes(), "binary")
            for array in (H, H.astype("c8"), np.ones(9), np.arange(9, dtype="i2"))
        ),
        ("h.oct", b"Octave-1-L\0\1\0\0\0H", "Octave.*save -v7"),
        ("h.xls", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "Excel.*xlsx"),
        ("h.csv.gz", gzip.compress(b"1,2\n3,4\n", mtime=0)[:-6], "cut short"),
        ("h.csv", b"1,,2\n3,4,5\n", "line 1, column 2 is empty"),
        ("h.csv", b"1,2,3\n4,5,\n", "line 2.*empty cell"),
        ("h.csv", b"bs,ue,h\n0,0,1\n,1,2\n", "line 3: bs is empty"),
        ("h.csv", b"bs,ue,h\n0,0,1\n0,1,\n", "line 3, column 3 is empty"),
    ],
    ids=range(18),
)
def test_the_real_cause_is_named(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read(tmp_path / name, axes="station,user")


def test_a_pointer_is_named_wherever_a_file_is_read(tmp_path):
    (path := tmp_path / "file.json").write_bytes(LFS)
    for reader in (hetbeam.load, lambda path: hetbeam.generate(sites=path)):
        with pytest.raises(InputError, match="Git LFS"):
            reader(path)


@pytest.fixture(scope="module")
def sound_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    scipy.sparse.save_npz(folder / "sparse.npz", SPARSE, compressed=False)
    files = [folder / "sparse.npz", saved(folder, "v6.mat", S=SPARSE), workbook(folder, S=MATRIX.real)]
    return folder, [*files, OCTAVE / "text.mat"]


@settings(derandomize=True, deadline=None, max_examples=120)
@given(st.data())
def test_damage_gives_an_input_error_or_a_valid_network(sound_files, data):
    folder, paths = sound_files
    path = data.draw(st.sampled_from(paths))
    content = path.read_bytes()
    start, patch = data.draw(st.integers(0, len(content) - 1)), data.draw(st.binary(max_size=4))
    (folder / "damaged").write_bytes(
        content[:start] + (patch + content[start + len(patch) :] if patch else b"")
    )
    with suppress(InputError):
        variable = None if path.suffix == ".npz" else "S"
        assert np.isfinite(read(folder / "damaged", axes="station,user", variable=variable).channel).all()


def test_deepmimos_scale_is_told_and_can_be_undone(caplog):
    stack = H.transpose(2, 1, 0)[:, :, None, :, None] / np.sqrt(512)
    read(stack, preset="deepmimo-stations")
    assert "number of subcarriers" in caplog.text and "scale_db=27.09" in caplog.text
    caplog.clear()
    network = read(stack, preset="deepmimo-stations", scale_db=10 * np.log10(512))
    assert np.allclose(network.channel, MATRIX.conj()) and "subcarriers" not in caplog.text


def test_deepmimos_versions_are_told_apart(tmp_path, caplog):
    def dataset(link, **fields):
        users = [
            [{"channel": link(H[:, u, s]), "loc": np.ones(3), **fields} for u in range(3)] for s in range(4)
        ]
        return saved(tmp_path, "v6.mat", DeepMIMO_dataset=cells([{"user": cells(own)} for own in users]))

    first = dataset(lambda h: np.column_stack([0 * h, h]))
    assert np.array_equal(read(first, preset="deepmimo-matlab", subcarrier=1).channel, MATRIX.conj())
    assert "version 1" in caplog.text
    later = dataset(lambda h: np.vstack([0 * h, h]), LoS_status=1)
    assert np.array_equal(read(later, preset="deepmimo-matlab", receiver=1).channel, MATRIX.conj())


@pytest.mark.parametrize(("preset", "batch"), [("sionna-rt", ()), ("sionna", (1,))])
def test_sionnas_paths_are_not_draws(tmp_path, preset, batch, caplog):
    paths = gaussian(*batch, 3, 1, 4, 2, 5, 1)
    for variables in ({"x": paths, "delays": np.ones((*batch, 3, 4, 5))}, {"a": paths}):
        path = saved(tmp_path, "plain.npz", **variables)
        with pytest.raises(InputError, match="path coefficients") as caught:
            read(path, preset=preset, index=0)
    advised = str(caught.value).split('axes="')[1].split('"')[0]
    expected = paths.sum(axis=-2).reshape(3, 8).T
    assert np.allclose(read(path, axes=advised).channel, expected)
    read(saved(tmp_path, "plain.npz", h_freq=paths, tau=np.ones((*batch, 3, 4, 5))), preset=preset, index=0)
    assert "path coefficients" not in caplog.text
    read(paths, preset=preset, index=0)
    assert "path coefficients" in caplog.text
    with pytest.raises(InputError, match="path coefficients"):
        read(saved(tmp_path, "plain.npz", a=gaussian(3, 1, 4, 2, 5)), preset=preset)
