"""Generating draws and days, and reading load curves."""

import datetime
import re

import numpy as np
import openpyxl
import pytest

from hetbeam import InputError, generate, load
from hetbeam.cli.networks import generate as command
from hetbeam.files.network_document import network_to_dict
from hetbeam.files.schedule_document import schedule_to_dict

OPTIONS = [{}, {"cells": 2, "uncertainty": 0.02}, {"picos": 2, "femtos": 1, "transmission": "noncoherent"}]


def outline(schedule):
    return [(p.name, p.hours, len(p.networks[0].user_names) if p.networks else 0) for p in schedule.periods]


@pytest.mark.parametrize("options", OPTIONS)
def test_draw_0_is_the_seeds_network_and_more_draws_change_no_earlier_one(options):
    [few], [more] = (schedule_to_dict(generate(3, 4, seed=5, draws=n, **options))["periods"] for n in (2, 3))
    assert few["networks"][0] == network_to_dict(generate(3, 4, seed=5, **options))
    assert few["networks"] == more["networks"][:2]
    days = (schedule_to_dict(generate(3, 4, periods=3, draws=n, **options))["periods"] for n in (1, 2))
    for short, long in zip(*days, strict=True):
        assert short["networks"] == long["networks"][:1] != long["networks"][1:]


def test_draws_share_their_shadowing_and_not_their_fading():
    def channels(**more):
        return np.array([network.channel for *_, network in generate(3, 2, draws=300, **more).draws()])

    own, fresh = channels(), channels(fading_seed=0)
    power = (abs(own) ** 2).mean(axis=0)
    assert np.allclose((abs(fresh) ** 2).mean(axis=0) / power, 1, atol=0.3)
    assert np.median(abs(own) ** 2 / power) == pytest.approx(np.log(2), rel=0.06)  # exponential
    for a, b in ((own, fresh), (own[1:], own[:-1])):
        assert abs((a * b.conj() / power).mean()) < 0.06


def test_a_user_keeps_their_values_and_gains_through_the_day():
    given = {"sinr_db": np.arange(8.0), "cells": 2, "antennas": 200, "seed": 1}
    whole = generate(2, 8, **given)
    users = {user["name"]: user for user in network_to_dict(whole)["users"]}
    gains = dict(zip(whole.user_names, np.linalg.norm(whole.channel, axis=0), strict=True))
    for *_, network in generate(2, 8, periods=6, **given).draws():
        assert all(user == users[user["name"]] for user in network_to_dict(network)["users"])
        expected = [gains[name] for name in network.user_names]
        assert np.allclose(np.linalg.norm(network.channel, axis=0), expected, rtol=0.25, atol=0)


def test_users_follow_the_load():
    # The typical day's quarters have mean loads of 37.7, 40.3, 76.2 and 93.2 %.
    assert outline(generate(2, 20, periods=4)) == [
        ("00:00", 6, 8),
        ("06:00", 6, 9),
        ("12:00", 6, 16),
        ("18:00", 6, 20),
    ]
    assert outline(generate(2, 4, load_curve=[0.1, 3, 8])) == [
        ("00:00", 8, 0),
        ("08:00", 8, 2),
        ("16:00", 8, 4),
    ]
    assert outline(generate(2, 10, load_curve=[0, 3, 6], periods=2)) == [("00:00", 12, 2), ("12:00", 12, 10)]
    assert sum(period.hours for period in generate(1, 1, periods=7).periods) == pytest.approx(24)


EVEN = [("00:00", 8, 1), ("08:00", 8, 6), ("16:00", 8, 3)]
UNEVEN = [("06:30", 11.5, 6), ("18:00", 7, 3), ("01:00", 5.5, 0)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.1\n0.6\n0.3\n", EVEN),
        ("Monday\n\nHour;Load (%)\n0;12,5 %\n8;75 %\n16;37,5 %\n24;12,5 %\n", EVEN),
        ("timestamp,traffic_gb\n2024-05-01 00:00:00,1\n2024-05-01 08:00:00,6\n2024-05-01T16:00Z,3", EVEN),
        ("time,load\n15 Mar 2024 00:00,1\n15 Mar 2024 08:00,6\n15 Mar 2024 16:00,3", EVEN),
        ("time;load\nMay 1, 2024, 6:30 AM;2\nMay 1, 2024, 6:00 PM;1\nMay 2, 2024, 1:00 AM;0", UNEVEN),
        ("time,load\n2024-05-01T06:30+02:00,2\n2024-05-01T18:00+02:00,1\n2024-05-02T01:00+02:00,0", UNEVEN),
        ("time,load\n6:30 AM,2\n6 pm,1\n01:00,0\n", UNEVEN),
        ("```\nperiod,load\n06:30,2\n18:00,1\n01:00,0\n```\n", UNEVEN),
        ("hour,load\n6.5,2\n18,1\n1,0\n", UNEVEN),
        ("name,hours,users\nnight,6,2\nday,18,11\n", [("night", 6, 2), ("day", 18, 11)]),
    ],
)
def test_load_curves_as_people_save_them(tmp_path, text, expected):
    (tmp_path / "load.csv").write_text(text)
    assert outline(generate(2, load_curve=tmp_path / "load.csv")) == expected


def test_a_workbooks_times(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Time", "Load"])
    for hour, traffic in ((0, 1), (8, 6), (16, 3)):
        book.active.append([datetime.time(hour), traffic])
    book.save(tmp_path / "load.xlsx")
    assert outline(generate(2, load_curve=tmp_path / "load.xlsx")) == EVEN


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("hours,load\n0,1\n1,2\n2,3\n", "head it hour"),
        ("hour,load\n0,1\n12,-2\n", "line 3: load is '-2'"),
        ("hour,load\n0,1\n12,\n", "line 3: load is ''"),
        ("hour,load\n0,1\n600,2\n", "line 3: hour is '600'"),
        ("hour,load\n0,1\n12,2\n6,3\n", "line 4 begins a second day"),
        ("hour,load\n0,1\n0,2\n", "line 2 lasts less than a minute"),
        ("time,load\n0,1\n0.333,6\n0.667,3\n", "within one hour"),
        ("time,load\n2024-05-01 00:00,1\n2024-05-02 12:00,6\n", "line 3 begins a second day"),
        ("time,load\n1 May 2024 00:00,1\n2 May 2024 12:00,6\n", "line 3 begins a second day"),
        ("time,load\n00:00 12:00,1\n12:00 24:00,6\n", "line 2: time is '00:00 12:00'"),
        ("hour,load\n0,0\n", "0 all day"),
        ("hour,load,users\n0,1,1\n", "second column"),
        ("hour,erlang\n0,1\n", "no column of loads"),
    ],
)
def test_a_bad_load_curve_is_refused(tmp_path, text, words):
    (tmp_path / "load.csv").write_text(text)
    with pytest.raises(InputError, match=f"load.csv: .*{re.escape(words)}"):
        generate(load_curve=tmp_path / "load.csv")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"draws": 0}, "draws is 0"),
        ({"draws": 10**9}, "the limit is 20,000"),
        ({"draws": 2000, "periods": 24}, "the limit is 20,000"),
        ({"stations": 100, "users": 100, "draws": 2000}, "channel entries in all draws"),
        ({"periods": 10**9}, "a minute or more"),
        ({"draws": 2, "wake_wh": 1}, "give periods="),
        ({"load_curve": [1, np.nan]}, "load_curve must be"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        generate(**arguments)


def test_the_command_makes_a_day_on_real_sites(tmp_path, capsys):
    (sites := tmp_path / "sites.csv").write_text("name,x_m,y_m\nA,0,0\nB,900,200\n")
    (curve := tmp_path / "load.csv").write_text("load\n0\n1\n")
    command(tmp_path / "day.yaml", sites=sites, load_curve=curve, draws=3, wake_wh=2, cyclic=True)
    day = load(tmp_path / "day.yaml")
    assert (day.station_names, day.wake_wh.tolist(), day.cyclic) == (("A", "B"), [2, 2], True)
    assert "2 stations, 2 periods, 3 draws, 0 to 6 users" in capsys.readouterr().out
