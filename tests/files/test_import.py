"""Importing channels in every form, and writing beams back in the same one."""

import io
import struct
import subprocess
import sys
import zipfile
import zlib
from contextlib import suppress

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from channel_files import AXES, MATLAB, MATRIX, UNEVEN, WRITERS, H, cells, gaussian, read, saved, text_file
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import hetbeam
from hetbeam import InputError, Result
from hetbeam.cli import application


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_channel(tmp_path, name):
    extras = {"scale": np.ones((1, 1)), "noise": np.ones((1, 3)), "places": np.ones((3, 2))}
    assert np.array_equal(read(saved(tmp_path, name, H=H, **extras), axes=AXES).channel, MATRIX)
    assert np.array_equal(read(saved(tmp_path, name, H=H.real), axes=AXES).channel, MATRIX.real)
    single = read(saved(tmp_path, name, H=H.astype(np.complex64)), axes=AXES)
    assert np.array_equal(single.channel, MATRIX.astype(np.complex64))
    assert np.array_equal(read(saved(tmp_path, name, H_re=H.real, H_im=H.imag), axes=AXES).channel, MATRIX)


@pytest.mark.parametrize("array", [H, np.asfortranarray(H), H.astype(">c16")])
def test_npy_files_and_arrays(tmp_path, array):
    np.save(tmp_path / "h.npy", array)
    assert np.array_equal(read(tmp_path / "h.npy", axes=AXES).channel, MATRIX)
    assert np.array_equal(read(array, axes=AXES.split(",")).channel, MATRIX)


def test_real_and_imaginary_parts(tmp_path):
    for real, imaginary in [("Hr", "Hi"), ("real", "imag"), ("ReH", "ImH"), ("H_real", "H_imag")]:
        path = saved(tmp_path, "plain.npz", **{real: H.real, imaginary: H.imag})
        assert np.array_equal(read(path, axes=AXES).channel, MATRIX)
    path = saved(tmp_path, "plain.npz", a=H.real, b=H.imag)
    assert np.array_equal(read(path, axes=AXES, variable="a", imaginary="b").channel, MATRIX)
    np.save(tmp_path / "b.npy", H.imag)
    assert np.array_equal(read(H.real, axes=AXES, imaginary=tmp_path / "b.npy").channel, MATRIX)
    assert np.array_equal(read(np.stack([H.real, H.imag]), axes="part," + AXES).channel, MATRIX)
    with pytest.raises(InputError, match="real arrays of one shape"):
        read(H.real[:1], axes=AXES, imaginary=tmp_path / "b.npy")


@pytest.mark.parametrize("name", MATLAB)
def test_cell_arrays_and_structs(tmp_path, name):
    network = read(saved(tmp_path, name, H=cells(UNEVEN)), axes=AXES)
    assert network.antennas.tolist() == [4, 1, 2]
    assert np.array_equal(network.channel, np.vstack(UNEVEN))
    links = cells([H[:, [user], station] for station in range(4) for user in range(3)], (4, 3))
    network = read(saved(tmp_path, name, data={"links": links}), axes="antenna,station,user")
    assert np.array_equal(network.channel, MATRIX)
    with pytest.raises(InputError, match="cells differ in size"):
        read(saved(tmp_path, name, H=cells(UNEVEN)), axes="user,antenna,station")


def test_an_unclear_choice_lists_the_variables(tmp_path):
    path = saved(tmp_path, "v7.mat", H=H, G=2 * H, note="text", distances=np.ones((4, 3)))
    for axes in (AXES, "station,user"):
        with pytest.raises(InputError, match=r"variable=.*'H' \(2 × 3 × 4, complex\), 'G'.*'note' \(text\)"):
            read(path, axes=axes)
    assert np.array_equal(read(path, axes=AXES, variable="G").channel, 2 * MATRIX)


def test_merged_axes_run_as_each_languages_reshape(tmp_path):
    array = gaussian(2, 2, 3)
    for name, order in [("v7.mat", "F"), ("v73.mat", "F"), ("plain.npz", "C")]:
        network = read(saved(tmp_path, name, H=array), axes="antenna,user,user", antennas=1)
        assert np.array_equal(network.channel, array.reshape(2, 6, order=order))


def test_draws_and_axes_of_length_one():
    draws = np.stack([0 * H, H])[:, None]
    assert np.array_equal(read(draws, axes="Draw, antennas, users, stations", index=1).channel, MATRIX)


def test_stations_with_different_antenna_counts(tmp_path):
    for name in ("v7.mat", "plain.npz"):
        path = saved(tmp_path, name, **dict(zip("abc", UNEVEN, strict=True)))
        assert np.array_equal(read(path, variable="a,b,c", axes=AXES).channel, np.vstack(UNEVEN))
    assert read(np.vstack(UNEVEN), axes="antenna,user", antennas=[4, 1, 2]).antennas.tolist() == [4, 1, 2]
    padded = np.stack([np.pad(h, ((0, 4 - len(h)), (0, 0)), constant_values=np.nan) for h in UNEVEN], axis=2)
    assert np.array_equal(read(padded, axes=AXES, antennas=[4, 1, 2]).channel, np.vstack(UNEVEN))


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (H, {}, "2 × 3 × 4, complex. Name its axes"),
        (H, {"axes": "antenna,user"}, "3 axes, and axes= names 2"),
        (H, {"axes": AXES + ",draw"}, "3 axes, and axes= names 4"),
        (H, {"axes": "antenna,user,site"}, "'site'"),
        (gaussian(1, 2, 3, 1), {"axes": AXES}, "unclear"),
        (H, {"axes": "antenna,user,draw", "antennas": 1}, "4 draws: choose one with index="),
        (H, {"axes": "antenna,user,draw", "index": 4}, "give 0 to 3"),
        (H, {"axes": AXES, "subcarrier": 1}, "no axis is named subcarrier"),
        (MATRIX, {"axes": "antenna,user"}, "antennas="),
        (H, {"axes": AXES, "antennas": 1}, "entries for more"),
        (H * [1, 1, np.nan, 1], {"axes": AXES}, "station 2, antenna 0, user 0"),
        (H, {"axes": AXES, "noise_dbm": None}, "noise_dbm="),
        (H, {"axes": AXES, "convention": "H"}, "hHx"),
        (UNEVEN, {"axes": AXES}, "different sizes"),
        (H, {"preset": "sionna"}, "draw, user, receiver"),
    ],
)
def test_nothing_is_guessed(array, options, message):
    with pytest.raises(InputError, match=message):
        read(array, **options)


def test_presets(tmp_path):
    full = gaussian(4, 2, 3, 2, 5)  # station, antenna, user, receive antenna, subcarrier
    expected = full[..., 1, 3].reshape(8, 3).conj()
    links = [full[s, :, u].transpose(1, 0, 2) for u in range(3) for s in range(4)]
    users = [cells([{"channel": links[4 * u + s], "loc": np.ones(3)} for u in range(3)]) for s in range(4)]
    others = cells([{"channel": gaussian(2, 2, 5)}] * 4)
    sources = {
        "deepmimo-stations": np.einsum("saurf->suraf", full),
        "deepmimo-matlab": saved(
            tmp_path, "v6.mat", d=cells([{"user": u, "basestation": others} for u in users])
        ),
        "sionna": np.einsum("saurf->ursaf", full)[None, :, :, :, :, None],
        "sionna-rt": np.einsum("saurf->ursaf", full)[:, :, :, :, None],
        "quadriga": saved(tmp_path, "v73.mat", H=cells(links, (3, 4))),
    }
    for preset, source in sources.items():
        network = read(source, preset=preset, receiver=1, subcarrier=3)
        assert np.array_equal(network.channel, expected), preset
        assert network.antennas.tolist() == [2] * 4
    one = read(sources["deepmimo-stations"][0], preset="DeepMIMO", receiver=1, subcarrier=3)
    assert np.array_equal(one.channel, expected[:2])


SMALL = np.array([[1.5 + 2j, -3e-7j], [0.25, -1 - 1e-3j], [2j, 4]])


@pytest.mark.parametrize(
    "text",
    [
        "1.5+2i,-3e-7i\n0.25,-1-1e-3i\n2i,4\n",
        "1.5+2j, -3E-07j\r\n\r\n.25, -1-0.001j\r\n0+2j, 4\r\n",
        "# saved by numpy\n (1.5+2j)  (0-3e-7j)\n (0.25+0j)  (-1+-1e-3j)\n (0+2j)  (4+0j)\n",
        "1.5 + 2.0i   0 - 3e-7i\n0.25 + 0i  -1 - 0.001i\n0 + 2i   4 + 0i\n",
        "Messung, März\n\n1,5+2i;-3e-7i;\n0,25;−1−0,001i;\n2i;4;\n",
        '"1,5+2i",-3e-7i\n"0,25",-1-1e-3i\n2i,4\n',
        "1.5+j2\t-j3e-7\n0.25\t-1-1e-3*I\n2im\t4\n",
        "u0_re,u0_im,u1_re,u1_im\n1.5,2,0,-3e-7\n.25,0,-1,-1e-3\n0,2,4,0\n",
        "Antenna,u0,u1\n1,1.5+2i,-3e-7i\n2,0.25,-1-1e-3i\n3,2i,4\n",
        "user,antenna,re,im\n0,2,0,2\n0,0,1.5,2\n0,1,.25,0\n1,0,0,-3e-7\n1,1,-1,-1e-3\n1,2,4,0\n",
        "u0,u1,Remarks\n1.5+2i,-3e-7i,checked\n0.25,-1-1e-3i,\n2i,4,near\n",
        '"u0" "u1"\n"a" 1.5+2i -3e-7i\n"b" 0.25 -1-1e-3i\n"c" 2i 4\n',
        pd.DataFrame(SMALL).to_csv(),
        pd.DataFrame(SMALL).to_csv(index=False),
    ],
    ids=range(14),
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_csv_as_it_is_written(tmp_path, text, encoding):
    path = text_file(tmp_path, text, encoding=encoding)
    assert np.array_equal(read(path, axes="antenna,user", antennas=1).channel, SMALL)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3\n", "line 2 has 1 cells"),
        ("1,,2\n3,4,5\n", "line 1, column 2"),
        ("1.2x,2\n3,4\n", "line 1, column 1"),
        ("n/a,n/a\n3,4\n", "line 1, column 1"),
        ("#DIV/0!,2\n3,4\n", "line 1, column 1"),
        ("1,2\n3,NaN\n", "antenna 1, user 1"),
        ("0,1,2\n.1,.2,.3\n", "column numbers"),
        ("1,.5\n2,.6\n3,.7\n", "row numbers"),
        ("1.234;5\n0,5;2\n", "decimal or group"),
        ("antenna,user,re,im\n0,0,1,1\n0,0,2,2\n", "line 3 repeats"),
        ("antenna,user,re,im\n0,0,1,1\n1,1,2,2\n", "missing"),
        ("a,b\n1,2\n3,4,5\n", "line 3 has 3 cells"),
        ("a,b\n1,x\n3,4\n", "line 2, column 2"),
        (",u\na,1\nb,2\nTotal,3\n", "summary row"),
        ("only,words\n", "no rows of numbers"),
    ],
)
def test_doubtful_csv_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(text_file(tmp_path, text), axes="antenna,user", antennas=1)


def test_tables_give_values_in_their_own_units(tmp_path):
    stations = "Stations\n\nName;Antennas;Max Power (dBm);SLEEP mW;efficiency\n"
    stations += "=1+1;4;30;500;40%\n東京;1;40 dBm;;0,5\n"
    users = "name,SINR [dB],noise_w\nBob,7,1e-3\nAnn,3,1\n"
    network = read(
        text_file(tmp_path, "Ann,Bob\n" + "1,2\n" * 5),
        axes="antenna,user",
        sleep_w=2,
        station_table=text_file(tmp_path, stations, "s.csv", "utf-16"),
        user_table=text_file(tmp_path, users, "u.csv"),
    )
    assert (network.station_names, network.user_names) == (("=1+1", "東京"), ("Ann", "Bob"))
    assert network.antennas.tolist() == [4, 1]
    assert network.max_power_w == pytest.approx([1, 10])
    assert (network.sleep_w.tolist(), network.efficiency.tolist()) == ([0.5, 2], [0.4, 0.5])
    assert (network.sinr_db.tolist(), network.noise_dbm.tolist()) == ([3, 7], [30, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,noise\na,1\nb,1\nc,1\n", "'noise' is not understood.*noise_dbm"),
        ("name,snr_db\na,1\nb,1\nc,1\n", "'snr_db' is not understood.*sinr_db"),
        ("noise_w,noise_dbm\n1,1\n1,1\n1,1\n", "second column"),
        ("noise_w\n1\n0\n1\n", "line 3"),
        ("sinr_db\n1\n2\n", "2 rows, and the channel has 3 users"),
        ("name\na\nb\na\n", "'a' is repeated"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(H, axes=AXES, user_table=text_file(tmp_path, text))


def test_it_says_what_it_understood_and_doubts_units(capsys, caplog):
    read(np.array([[1, 10]]), axes="station,user", max_power_w=10)
    assert "1 station, 1 antenna, 2 users" in (printed := capsys.readouterr().out)
    assert "10.0 to 30.0 dB" in printed
    assert not caplog.text
    for array, noise_dbm, doubt in [
        (H, -120, "path loss"),
        (H * 1e-7, 0, "not W"),
        (H.real - 90, 30, "in dB"),
    ]:
        caplog.clear()
        read(array, axes=AXES, noise_dbm=noise_dbm, quiet=True)
        assert doubt in caplog.text
    assert not capsys.readouterr().out


def zero_forcing(network, folder):
    """A result whose beams make each user hear only its own, after the network's trip through a file."""
    hetbeam.save(network, folder / "net.json")
    network = hetbeam.load(folder / "net.json").replace(sinr_db=1)
    beams = np.linalg.pinv(network.channel.conj().T)
    return Result("feasible", "test", {}, active=list(network.station_names), beams=beams, network=network)


@pytest.mark.parametrize("convention", ["Hx", "hHx"])
def test_beams_come_back_in_the_users_convention_and_layout(tmp_path, convention):
    received = H if convention == "Hx" else H.conj()
    source = saved(tmp_path, "v7.mat", H=H[None])
    result = zero_forcing(read(source, axes=AXES, convention=convention), tmp_path)
    for name, loader in [("w.mat", scipy.io.loadmat), ("w.npz", lambda path: dict(np.load(path)))]:
        hetbeam.save_result(result, tmp_path / name)
        stored = loader(tmp_path / name)
        assert stored["beams"].shape == (1, 2, 3, 4)
        assert stored["active"].all()
        assert np.allclose(np.einsum("aks,ajs->kj", received, stored["beams"][0]), np.eye(3))
    rows = received.transpose(1, 2, 0).reshape(3, 8)
    result = zero_forcing(read(rows, axes="user,antenna", antennas=2), tmp_path)
    hetbeam.save_result(result, tmp_path / "w.csv")
    assert np.allclose(rows.conj() @ np.loadtxt(tmp_path / "w.csv", complex, delimiter=",").T, np.eye(3))


def test_beams_come_back_as_cells(tmp_path):
    network = read(saved(tmp_path, "v7.mat", H=cells(UNEVEN)), axes=AXES, convention="Hx")
    hetbeam.save_result(zero_forcing(network, tmp_path), tmp_path / "w.mat")
    [beams] = scipy.io.loadmat(tmp_path / "w.mat")["beams"]
    assert np.allclose(sum(h.T @ w for h, w in zip(UNEVEN, beams, strict=True)), np.eye(3))


def test_a_result_with_no_plan_replaces_old_beams(tmp_path):
    result = Result("infeasible", "test", {}, network=read(H, axes=AXES))
    hetbeam.save_result(result, tmp_path / "w.mat")
    hetbeam.save_result(result, text_file(tmp_path, "1,2"))
    assert "beams" not in scipy.io.loadmat(tmp_path / "w.mat")
    assert (tmp_path / "h.csv").read_text() == "# no beams: the status is infeasible\n"


def matlab_header(kind, shape, body=b""):
    content = struct.pack("<8I", 6, 8, kind, 0, 5, 8, *shape) + struct.pack("<HH4s", 1, 1, b"H") + body
    return struct.pack("<II", 14, len(content)) + content


def test_sizes_are_refused_from_headers(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c16", "fortran_order": False, "shape": (10**6,) * 2}
    )
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "b.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("H.npy", header.getvalue())
    with h5py.File(tmp_path / "c.h5", "w") as file:
        file.create_dataset("H", (10**6, 10**6), float, compression="gzip")
    huge, nested = matlab_header(6, (10**6, 10**6)), b""
    for _ in range(100):
        nested = matlab_header(1, (1, 1), nested)
    for index, content in enumerate(
        [huge, matlab_header(1, (1, 1), huge), matlab_header(1, (10**5,) * 2), nested]
    ):
        packed = zlib.compress(content)
        start = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed))
        (tmp_path / f"{index}.mat").write_bytes(start + packed)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="the limit is"):
            read(path, axes="station,user")


def test_pickles_are_never_loaded(tmp_path):
    np.save(tmp_path / "h.npy", cells(UNEVEN))
    with pytest.raises(InputError, match="never loaded"):
        read(tmp_path / "h.npy", axes=AXES)


@pytest.fixture(scope="module")
def sound_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    np.save(folder / "h.npy", H)
    files = [saved(folder, name, H=cells(UNEVEN) if name in MATLAB else H) for name in WRITERS]
    links = "".join(f"{a},{u},{s},{H[a, u, s]}\n" for a, u, s in np.ndindex(H.shape))
    return [*files, folder / "h.npy", text_file(folder, f"{AXES},h\n{links}")]


@settings(derandomize=True, deadline=None, max_examples=250)
@given(st.data())
def test_damage_gives_an_input_error_or_a_valid_network(sound_files, data):
    path = data.draw(st.sampled_from(sound_files))
    content = path.read_bytes()
    start = data.draw(st.integers(0, len(content) - 1))
    patch = data.draw(st.binary(max_size=4))
    damaged = path.with_stem("damaged")
    damaged.write_bytes(content[:start] + (patch + content[start + len(patch) :] if patch else b""))
    with suppress(InputError):
        assert np.isfinite(read(damaged, axes=AXES, quiet=True).channel).all()


def test_the_command(tmp_path):
    source = saved(tmp_path, "v7.mat", H=np.stack([0 * H, H]), G=np.stack([H, H]))
    flags = f"--axes draw,{AXES} --index 1 --variable H --convention Hx --noise-dbm 20 --sinr-db 5"
    flags += " --max-power-w 9 --active-w 8 --sleep-w 7 --efficiency 0.5"
    command = ["import", str(source), *flags.split(), "-o"]
    assert CliRunner().invoke(application(), [*command, str(tmp_path / "n.json")]).exit_code == 0
    network = hetbeam.load(tmp_path / "n.json")
    assert np.array_equal(network.channel, MATRIX.conj())
    fields = ("noise_dbm", "sinr_db", "max_power_w", "active_w", "sleep_w", "efficiency")
    assert [getattr(network, field)[0] for field in fields] == [20, 5, 9, 8, 7, 0.5]
    before = source.read_bytes()
    run = subprocess.run([sys.executable, "-m", "hetbeam", *command, source], capture_output=True, text=True)
    assert (run.returncode, run.stderr.count("\n"), source.read_bytes()) == (2, 1, before)
    assert "is an input" in run.stderr


def test_an_unknown_axis_is_quoted_as_typed():
    with pytest.raises(InputError, match="axes= has 'BSs'"):
        hetbeam.import_channel(np.ones((2, 2, 2)), axes="antennas,users,BSs", sinr_db=0, noise_dbm=0)


def test_noise_without_its_minus_sign_is_pointed_out(caplog):
    hetbeam.import_channel(np.full((2, 1), 1e-6), axes="antenna,user", antennas=2, sinr_db=0, noise_dbm=134)
    assert "minus sign" in caplog.text
