"""Generated networks, against the laws that they are drawn from."""

import numpy as np
import pytest

import hetbeam
from hetbeam import InputError, generate

SITES = "name,latitude,longitude\nnorth,-37.80,144.96\nsouth,-37.81,144.96\neast,-37.81,144.97\n"


def distances(network):
    return np.linalg.norm(network.station_positions_m[:, None] - network.user_positions_m, axis=2)


def write(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path


def test_the_default_is_the_papers_scenario():
    network = generate()
    assert network.channel.shape == (14, 6)
    assert np.linalg.norm(network.station_positions_m, axis=1) == pytest.approx([0] + [1732.05] * 6, abs=0.01)
    assert (network.sinr_db[0], network.noise_dbm[0]) == (15, -143)
    assert 10 * np.log10(network.max_power_w[0]) + 30 == pytest.approx(43)
    assert (network.active_w[0], network.sleep_w[0], network.efficiency[0]) == (6.8, 4.3, 0.25)


def test_users_fill_the_hexagons_evenly_and_keep_off_the_masts():
    nearest = distances(generate(19, 5000)).min(axis=0)
    assert 35 <= nearest.min() < nearest.max() <= 1000
    assert np.mean(nearest**2) == pytest.approx(5 / 12 * 1000**2, rel=0.02)  # a hexagon's second moment


def test_gains_follow_path_loss_shadowing_and_rayleigh_fading():
    network = generate(7, 2000, antennas=16)
    power = abs(network.channel.reshape(7, 16, -1)) ** 2
    excess = 10 * np.log10(power.mean(axis=1)) + 148.1 + 37.6 * np.log10(distances(network) / 1000) - 9
    assert excess.mean() == pytest.approx(0, abs=0.3)
    assert excess.std() == pytest.approx(8, abs=0.2)
    assert np.var(power / power.mean(axis=1, keepdims=True)) == pytest.approx(15 / 17, abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "entry"),
    [
        ({"seed": 0}, -9.7086110617e-09 + 6.3432480069e-09j),
        ({"stations": 19, "users": 12, "seed": 1}, 1.9637308145e-09 - 1.493220226e-09j),
        ({"stations": 3, "picos": 3, "femtos": 2, "seed": 77}, 1.4394274279e-08 - 7.6847647829e-09j),
    ],
    ids=str,
)
def test_released_seeds_keep_their_networks(arguments, entry):
    assert generate(**arguments).channel[-1, -1] == pytest.approx(entry, rel=1e-9, abs=0)


def test_only_the_seed_and_the_sizes_change_the_channel():
    other = generate(seed=3, sinr_db=0, noise_dbm=-99, cells=2, uncertainty=0.1, transmission="noncoherent")
    assert np.array_equal(generate(seed=3).channel, other.channel)
    assert not np.array_equal(generate(seed=4).channel, other.channel)
    assert other.error_radius == pytest.approx(0.1 * np.linalg.norm(other.channel, axis=0), abs=0)


@pytest.mark.parametrize(("stations", "cells"), [(2, 2), (7, 3), (7, 7), (19, 4), (10, 9)])
def test_every_cell_has_stations(stations, cells):
    network = generate(stations, 20, cells=cells)
    assert len(set(network.station_cells)) == cells
    assert network.may_serve.any(axis=0).all()


def test_a_hetnet_has_three_tiers_and_hotspots():
    network = generate(1, 30, picos=2, femtos=1)
    assert network.station_names == ("macro0", "pico0", "pico1", "femto0")
    assert network.antennas.tolist() == [4, 2, 2, 1]
    assert network.max_power_w.tolist() == [20, 0.13, 0.13, 0.05]
    assert (distances(network)[1:].min(axis=0) <= 100).sum() >= 20


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"stations": 0}, "stations is 0"),
        ({"users": 2.5}, "users is 2.5"),
        ({"seed": -1}, "seed is -1"),
        ({"cells": 8}, "every cell needs a station"),
        ({"antennas": [2, 2]}, "list of 7"),
        ({"antennas": "two"}, "list of 7"),
        ({"stations": 10**400}, "limit"),
        ({"antennas": 10**9}, "limit"),
        ({"user_positions": "users.csv"}, "needs sites="),
    ],
)
def test_bad_requests_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        generate(**arguments)


def test_degrees_become_true_distances(tmp_path):
    north, south, east = generate(sites=write(tmp_path / "s.csv", SITES)).station_positions_m
    # On WGS 84 at this latitude, a degree is 110,993 m northward and 88,059 m eastward.
    assert north - south == pytest.approx([0, 1109.9], abs=0.5)
    assert east - south == pytest.approx([880.6, 0], abs=0.5)
    across = generate(sites=write(tmp_path / "s.csv", "lat,lon\n0,179.995\n0,-179.995\n")).station_positions_m
    assert across[1] - across[0] == pytest.approx([1113.2, 0], abs=0.5)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (SITES.replace("\n", "\r\n"), "utf-8-sig"),
        (SITES.replace(",", "\t"), "utf-16"),
        (SITES.replace(",", ";").replace(".", ","), "cp1252"),
        ("sep=|\n" + SITES.replace(",", "|"), "utf-8"),
        (
            "Site list, 2024\n,,\n" + SITES.replace("latitude,longitude", " LAT (deg) , Lng ") + ",,\n",
            "utf-8",
        ),
        (SITES.replace("-37.80", "37°48'0\"S").replace("-37.81", "−37.81").replace(".97", ".97 E"), "utf-8"),
    ],
)
def test_site_lists_as_spreadsheets_save_them(tmp_path, text, encoding):
    plain = generate(sites=write(tmp_path / "plain.csv", SITES))
    network = generate(sites=write(tmp_path / "saved.csv", text, encoding))
    assert network.station_names == ("north", "south", "east")
    assert np.allclose(network.channel, plain.channel, rtol=1e-6, atol=0)


def test_users_are_sampled_from_their_file_and_sites_carry_values(tmp_path):
    sites = write(tmp_path / "s.csv", "x_km,y_km,antennas,max power (dBm),owner\n0,0,4,30,A\n1,0,,,B\n")
    users = write(tmp_path / "u.csv", "x,y,sinr_db\n" + "".join(f"{10 * i},50,{i}\n" for i in range(40)))
    network = generate(users=5, sites=sites, user_positions=users)
    assert network.antennas.tolist() == [4, 2]
    assert network.max_power_w == pytest.approx([1, 19.9526], rel=1e-5)
    assert network.station_positions_m.tolist() == [[0, 0], [1000, 0]]
    rows = [int(name[1:]) for name in network.user_names]
    assert network.user_positions_m.tolist() == [[10 * row, 50] for row in rows]
    assert network.sinr_db.tolist() == rows
    assert generate(users=5, seed=1, sites=sites, user_positions=users).user_names != network.user_names
    assert len(generate(sites=sites, user_positions=users).user_names) == 40
    with pytest.raises(InputError, match="lists 40 users"):
        generate(users=41, sites=sites, user_positions=users)
    with pytest.raises(InputError, match="one is in degrees"):
        generate(sites=write(sites, SITES), user_positions=users)


def test_repeated_site_names_are_told_apart(tmp_path, caplog):
    network = generate(sites=write(tmp_path / "s.csv", SITES.replace("south", "north")))
    assert network.station_names == ("north (0)", "north (1)", "east")
    assert "repeated" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SITES.replace("latitude,longitude", "longitude,latitude"), "line 2: latitude is 144.96"),
        (SITES + "lost,0,0\n", "line 5 is over 1,000 km"),
        (SITES + "west,,\n", "line 5 has no latitude"),
        (SITES + "Total,-37.8,144.9\n", "line 5 is a summary row"),
        (SITES + "west,near,144\n", "line 5: latitude is 'near'"),
        (SITES + "a, b,-37.8,144.9\n", "line 5 has 4 cells"),
        (SITES + '"open,-37.8,144.9\nb,-37.8,144.9\n', "line 5"),
        (SITES.replace("latitude,longitude", "y,x"), "head them longitude and latitude"),
        ("-37.8,144.9\n", "no header row"),
        ("name,lat\na,1\n", "needs the columns"),
        ('x,y\n"1,250",7.5\n', "decimal or group thousands"),
        ("x;y\n1.250;7,5\n", "decimal or group thousands"),
    ],
)
def test_doubtful_site_lists_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as caught:
        generate(sites=write(tmp_path / "sites.csv", text))
    assert "sites.csv" in str(caught.value)


def test_the_command_passes_every_flag(tmp_path):
    from typer.testing import CliRunner

    from hetbeam.cli import application

    flags = "--stations 2 --users 3 --seed 5 --sinr-db 4 --noise-dbm -120 --antennas 3,2,1,1 --cells 2"
    flags += " --picos 1 --femtos 1 --transmission noncoherent --uncertainty 0.01"
    run = CliRunner().invoke(application(), ["generate", *flags.split(), "-o", str(tmp_path / "a.yaml")])
    assert "4 stations, 7 antennas, 3 users" in run.output
    variant = {"cells": 2, "picos": 1, "femtos": 1, "transmission": "noncoherent", "uncertainty": 0.01}
    network = generate(2, 3, seed=5, sinr_db=4, noise_dbm=-120, antennas=[3, 2, 1, 1], **variant)
    hetbeam.save(network, tmp_path / "b.yaml")
    assert (tmp_path / "a.yaml").read_bytes() == (tmp_path / "b.yaml").read_bytes()
