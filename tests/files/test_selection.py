"""Keeping some of a file's users and stations."""

import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io
from channel_files import (
    AXES,
    MATLAB,
    MATRIX,
    UNEVEN,
    WRITERS,
    H,
    cells,
    gaussian,
    lines,
    read,
    saved,
    text_file,
)

import hetbeam
from hetbeam import InputError


def stacked(array):
    return np.vstack(array.transpose(2, 0, 1))


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("users", [9, 12_000])
def test_every_format_gives_the_chosen_part(tmp_path, name, users):
    array = gaussian(2, users, 4, 3).round(1)
    path = saved(tmp_path, name, H=array)
    network = read(path, axes=AXES + ",draw", index=2, users=f"{users - 1}, 0,3-5", stations=[3, 0])
    kept = [users - 1, 0, 3, 4, 5]
    assert np.array_equal(network.channel, stacked(array[:, kept][:, :, [3, 0], 2]))
    assert network.user_names == tuple(f"u{user}" for user in kept) and network.station_names == ("s3", "s0")


def test_merged_axes_cells_and_stacked_antennas(tmp_path):
    for name, order in [("v7.mat", "F"), ("plain.h5", "C")]:
        network = read(saved(tmp_path, name, H=H), axes="station,user,user", users="7,2,3")
        assert np.array_equal(network.channel, H.reshape(2, 12, order=order)[:, [7, 2, 3]])
    expected = np.vstack([UNEVEN[2], UNEVEN[1]])[:, 1:]
    sources = [(saved(tmp_path, name, H=cells(UNEVEN)), {"axes": AXES}) for name in MATLAB]
    sources += [
        (
            saved(tmp_path, "plain.npz", **dict(zip("abc", UNEVEN, strict=True))),
            {"axes": AXES, "variable": "a,b,c"},
        ),
        (np.vstack(UNEVEN), {"axes": "antenna,user", "antennas": [4, 1, 2]}),
        (
            np.vstack(UNEVEN),
            {"axes": "antenna,user", "station_table": text_file(tmp_path, "antennas\n4\n1\n2\n")},
        ),
    ]
    for source, options in sources:
        network = read(source, stations="2,1", users=range(1, 3), **options)
        assert np.array_equal(network.channel, expected) and network.antennas.tolist() == [2, 1]
    assert np.array_equal(read(MATRIX, axes="antenna,user", antennas=2, stations="1").channel, MATRIX[2:4])


def test_beams_come_back_for_those_that_were_kept(tmp_path):
    network = read(H, axes=AXES, users="2,0", stations="1-3", convention="Hx")
    hetbeam.save_result(hetbeam.solve(network), tmp_path / "w.mat")
    power = (
        abs(np.einsum("aks,ajs->kj", H[:, [2, 0], 1:], scipy.io.loadmat(tmp_path / "w.mat")["beams"])) ** 2
    )
    assert power.diagonal() / (power.sum(axis=1) - power.diagonal() + 1) == pytest.approx([1, 1], rel=1e-4)


def test_the_limits_apply_to_what_is_kept(tmp_path):
    with h5py.File(tmp_path / "city.h5", "w") as file:  # 800 million entries, none stored but these
        file.create_dataset("H", (50_000, 1, 32, 512), complex, chunks=(1, 1, 32, 8))[49_999, 0, :, 7] = 1j
    options = {"preset": "deepmimo", "subcarrier": 7, "scale_db": 0}
    tracemalloc.start()
    network = read(tmp_path / "city.h5", users=[49_999], **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(network.channel, np.full((32, 1), -1j)) and peak < 20e6
    with pytest.raises(InputError, match=r"20,000 users.*sample_users="):
        read(np.ones((1, 20_000)), axes="station,user")


def test_a_sample_is_seeded_and_leaves_out_users_with_no_channel(caplog):
    array = np.tile(np.arange(30_000.0) * (np.arange(30_000) % 3 == 0), (5, 1))

    def sample(seed, **options):
        return read(array, axes="station,user", sample_users=20, sample_stations=2, seed=seed, **options)

    network = sample(1)
    indices = [int(name[1:]) for name in network.user_names]
    assert network.channel.real.tolist() == [indices] * 2 and indices == sorted(set(indices))
    assert len(indices) == 20 and "no channel" in caplog.text
    assert sample(1).user_names == network.user_names != sample(2).user_names
    assert sample(1, users="1-60").channel[0].real.tolist() == list(range(3, 61, 3))
    with pytest.raises(InputError, match="only 10 users have a channel"):
        sample(1, users="1-30")


@pytest.mark.parametrize(
    "table",
    [
        "sinr_db\n1\n2\n3\n",
        "sinr_db\n3\n1\n",
        "name,sinr_db\nu0,1\nu2,3\n",
        "name,sinr_db\nu1,1\nu2,2\nu3,3\n",
    ],
)
def test_values_follow_those_that_were_kept(tmp_path, table):
    options = {"user_table": text_file(tmp_path, table), "noise_dbm": [10, 20, 30], "max_power_w": [5, 6]}
    network = read(H, axes=AXES, users="2,0", stations="1,3", **options)
    assert (network.sinr_db.tolist(), network.noise_dbm.tolist()) == ([3, 1], [30, 10])
    assert network.max_power_w.tolist() == [5, 6]


def test_a_table_is_tied_to_the_links_by_its_ids(tmp_path):
    links = text_file(tmp_path, "ap,ue,h\n" + lines([("b", 0, 1), ("a", 0, 2), ("c", 0, 3)]))
    network = read(links, station_table=text_file(tmp_path, "ap_id,sleep_w\na,2\nb,1\nc,3\n", "s.csv"))
    assert network.sleep_w.tolist() == network.channel[:, 0].real.tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({"users": users}, "from 0 to 2")
            for users in ("3", "2-1", "-1", "a", "", "0:2", [0.5], [True], [-1])
        ),
        ({"stations": "0-2,1"}, "1 more than once"),
        ({"sample_users": 4}, "from 1 to 3"),
        ({"sample_stations": 0}, "from 1 to 4"),
    ],
)
def test_a_doubtful_choice_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        read(H, axes=AXES, **options)


def test_an_index_that_may_be_meant_as_a_count_is_pointed_out(caplog):
    assert read(H, axes=AXES, users="2").user_names == ("u2",)
    assert "sample_users=" in caplog.text
