"""Large-scale gains and path losses, and channels drawn from them."""

import numpy as np
import pytest
import scipy.sparse
from channel_files import AXES, H, lines, read, saved, text_file, workbook
from typer.testing import CliRunner

import hetbeam
from hetbeam import InputError
from hetbeam.cli import application

LOSS_DB = np.array([[100.0, 120.5, 80.0], [140.0, 90.5, 110.0]])
AMPLITUDE = np.sqrt(10 ** (-LOSS_DB / 10))
FORMS = {"amplitude": AMPLITUDE, "power": AMPLITUDE**2, "gain-db": -LOSS_DB, "loss-db": LOSS_DB}


def link_list(folder, header, entries):
    rows = [(s, u, entries[s, u]) for u in range(3) for s in (1, 0)]
    return text_file(folder, f"{header}\n{lines(rows)}")


def is_right(network):
    return np.allclose(network.channel, AMPLITUDE, rtol=1e-12, atol=0)


@pytest.mark.parametrize("values", FORMS)
def test_values_says_what_real_entries_are(values, capsys):
    assert is_right(read(FORMS[values], axes="station,user", values=values))
    assert f'values="{values}"' in capsys.readouterr().out


def test_a_single_link_costs_what_its_loss_says():
    network = read([[100.0]], axes="station,user", values="loss-db", noise_dbm=-70, sinr_db=10)
    assert hetbeam.solve(network).power_w == pytest.approx(6.8 + 10 / 0.25)  # 10 dB over 1e-10 W, times 1e10


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *((name, "loss-db") for name in ("pathloss_db", "Path Loss (dB)", "PL_dB", "PLdB", "couplingLossdB")),
        *((name, "gain-db") for name in ("gain_db", "Path gain [dB]", "gainOverNoisedB", "beta_dB")),
        *((name, "power") for name in ("power_gain", "Channel power (linear)")),
        *((name, "amplitude") for name in ("amplitude", "h", "gain", "H_with_pathloss")),
    ],
)
def test_a_name_states_the_values(tmp_path, name, values):
    entries = FORMS[values]
    assert is_right(read(link_list(tmp_path, f"station,user,{name}", entries)))
    wide = lines([[f"{name} {user}" for user in range(3)], *entries])
    corner = lines([[name, "a", "b", "c"], ["north", *entries[0]], ["south", *entries[1]]])
    for source in (
        saved(tmp_path, "plain.npz", **{name: entries}),
        text_file(tmp_path, wide, "wide.csv"),
        text_file(tmp_path, corner, "corner.csv"),
        workbook(tmp_path, **{name.replace("[", "").replace("]", ""): entries}),
    ):
        assert is_right(read(source, axes="station,user")), source


@pytest.mark.parametrize("name", ["pathloss", "rsrp_dbm", "rx_power_w", "snr_db", "pathloss_linear"])
def test_a_name_that_leaves_the_unit_open_asks_for_it(tmp_path, name):
    path = link_list(tmp_path, f"bs,ue,{name}", 43 - LOSS_DB)
    with pytest.raises(InputError, match="values="):
        read(path)
    assert is_right(read(path, values="gain-db", scale_db=-43))


def test_the_losses_are_found_among_other_columns_and_variables(tmp_path, caplog):
    rows = [(f"AP {s}", 200 + u, "LOS", LOSS_DB[s, u], f"UE {u}") for s in range(2) for u in range(3)]
    path = text_file(tmp_path, "AP ID,distance_m,state,pathloss_db,ue_id\n" + lines(rows))
    assert is_right(network := read(path))
    assert network.station_names == ("AP 0", "AP 1") and "'distance_m' are not used" in caplog.text
    assert is_right(read(saved(tmp_path, "v7.mat", d=LOSS_DB + 1, PL_dB=LOSS_DB), axes="station,user"))
    rows = [(s, u, LOSS_DB[s, u] - 3, LOSS_DB[s, u]) for s in range(2) for u in range(3)]
    path = text_file(tmp_path, "tx,rx,pathloss_db,total_loss_db\n" + lines(rows))
    with pytest.raises(InputError, match="variable="):
        read(path)
    assert is_right(read(path, variable="total_loss_db"))


@pytest.mark.parametrize("corner", ["BS/UE", "ap", "Path loss (dB)"])
def test_numbered_rows_and_columns_are_no_losses(tmp_path, corner):
    path = text_file(tmp_path, lines([[corner, 1, 2, 3], [1, *LOSS_DB[0]], [2, *LOSS_DB[1]]]))
    assert is_right(read(path, axes="station,user", values="loss-db"))


def test_a_short_title_states_the_values(tmp_path):
    for title in ("# gain_db", "Path gain in dB"):
        assert is_right(read(text_file(tmp_path, f"{title}\n{lines(-LOSS_DB)}"), axes="station,user"))
    remark = f"# channel with path loss, at 15 dB\n{lines(AMPLITUDE)}"
    assert is_right(read(text_file(tmp_path, remark), axes="station,user"))


def test_column_numbers_above_whole_decibels_and_swapped_axes_are_caught(tmp_path, caplog):
    with pytest.raises(InputError, match="column numbers"):
        read(text_file(tmp_path, "0,1,2\n100,120,110\n125,105,111\n"), axes="station,user", values="loss-db")
    read(text_file(tmp_path, "bs,Ann,Bob\nnorth,1,2\n"), axes="user,station")
    assert "each row is a station" in caplog.text


def test_real_entries_always_get_a_line(capsys, caplog):
    read(AMPLITUDE, axes="station,user", noise_dbm=-94)
    assert sum("values=" in line for line in capsys.readouterr().out.splitlines()) == 1
    read(AMPLITUDE.astype(complex), axes="station,user", noise_dbm=-94, quiet=True)
    assert "amplitudes" in caplog.text and "values=" in caplog.text
    read(H, axes=AXES)
    assert "values=" not in capsys.readouterr().out


def test_blocked_links_have_no_channel(tmp_path):
    path = text_file(tmp_path, "100,Inf\ninf,120\n")
    expected = np.diag([1e-5, 1e-6])
    for source in (path, scipy.sparse.csr_array(np.diag([100.0, 120.0]))):
        channel = read(source, axes="station,user", values="loss-db").channel
        assert np.allclose(channel, expected, rtol=1e-12, atol=0)


@pytest.mark.parametrize(
    ("entries", "options", "message"),
    [
        (-LOSS_DB, {"values": "power"}, "no power is negative"),
        (LOSS_DB * [1, 0, 1], {"values": "loss-db"}, "0 dB.*Inf"),
        (LOSS_DB * [1, np.nan, 1], {"values": "loss-db"}, "missing.*Inf"),
        (1j * LOSS_DB, {"values": "gain-db"}, "complex"),
        (LOSS_DB, {"values": "db"}, '"gain-db" or "loss-db"'),
        (1j * LOSS_DB, {"fading": "rayleigh"}, "phases already"),
        (-LOSS_DB, {"fading": "rayleigh"}, 'values="gain-db"'),
        (AMPLITUDE, {"fading": "rice"}, "give rayleigh"),
        (AMPLITUDE, {"antennas": 4}, 'fading="rayleigh"'),
        (AMPLITUDE, {"antennas": 10**9, "fading": "rayleigh"}, "limit"),
        (AMPLITUDE, {"seed": -1}, "seed="),
        (AMPLITUDE, {"scale_db": np.nan}, "scale_db="),
    ],
)
def test_doubtful_gains_are_refused(entries, options, message):
    with pytest.raises(InputError, match=message):
        read(entries, axes="station,user", **options)


def test_a_loss_with_the_sign_of_a_gain_is_refused(tmp_path):
    path = link_list(tmp_path, "station,user,pathloss_db", -LOSS_DB)
    with pytest.raises(InputError, match='values="gain-db"'):
        read(path)
    assert is_right(read(path, values="gain-db"))


def test_fading_is_rayleigh_about_each_links_gain():
    def draw(seed):
        options = {"values": "loss-db", "fading": "rayleigh", "antennas": [6000, 4000]}
        return read(LOSS_DB.T, axes="user,station", seed=seed, **options).channel

    unit = draw(1) / np.repeat(AMPLITUDE, [6000, 4000], axis=0)
    for own in (unit[:6000], unit[6000:]):
        assert own.conj().T @ own / len(own) == pytest.approx(np.eye(3), abs=0.06)
    assert np.mean(unit**2) == pytest.approx(0, abs=0.03)
    assert np.mean(abs(unit) ** 4) == pytest.approx(2, abs=0.1)
    assert np.array_equal(draw(1), draw(1)) and not np.array_equal(draw(1), draw(2))


def test_the_command_passes_every_flag(tmp_path):
    source = text_file(tmp_path, lines(np.tile(LOSS_DB, (3, 3))))
    options = {"axes": "station,user", "values": "loss-db", "scale_db": 3, "fading": "rayleigh", "seed": 4}
    options |= {"antennas": 3, "users": "1-7", "stations": "0,2-5", "sample_users": 2, "sample_stations": 3}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    command = [
        "import",
        str(source),
        *flags,
        "--noise-dbm=-94",
        "--sinr-db=0",
        "-o",
        str(tmp_path / "n.json"),
    ]
    assert "3 stations, 9 antennas, 2 users" in CliRunner().invoke(application(), command).output
    assert np.array_equal(hetbeam.load(tmp_path / "n.json").channel, read(source, **options).channel)
