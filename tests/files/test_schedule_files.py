"""Schedule files, their results' files, and importing an axis of draws."""

import csv
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import hetbeam
from hetbeam import InputError, Period, Schedule, ScheduleResult, generate, import_channel, load, save
from hetbeam.files.network_document import network_to_dict
from hetbeam.files.networks import load_sparing
from hetbeam.files.results import result_to_dict
from hetbeam.files.schedule_document import schedule_to_dict
from hetbeam.network import limits
from hetbeam.network.result import Step
from hetbeam.network.schedule_result import DrawResult, PeriodResult

SAMPLES = Path(__file__).parents[1] / "samples"
INLINE = network_to_dict(generate(2, 1))
VALUES = {"noise_dbm": -94, "sinr_db": 5, "quiet": True}


def written(folder, period, name="day.json", **keys):
    (folder / name).write_text(json.dumps({"periods": [{"name": "night", "hours": 6} | period]} | keys))
    return folder / name


@pytest.mark.parametrize("suffix", [".json", ".yaml"])
def test_stored_schedules_open_whole_and_round_trip(tmp_path, suffix):
    schedule = load(SAMPLES / f"schedule-1{suffix}")
    outline = [(period.name, period.hours, len(period.networks)) for period in schedule.periods]
    assert outline == [("00:00", 6, 0), ("06:00", 17.5, 2), ("1e3", 0.5, 2)]
    assert (schedule.wake_wh.tolist(), schedule.cyclic) == ([1.5, 0], True)
    assert network_to_dict(schedule.first_network) == network_to_dict(load(SAMPLES / "network-1.json"))
    assert schedule.periods[2].networks[1].channel.tolist() == [[1e-7], [-3e-8j], [2e-7]]
    save(schedule, tmp_path / f"alone{suffix}")
    stored = json.loads((SAMPLES / "schedule-1.json").read_text("utf-8"))
    assert schedule_to_dict(load(tmp_path / f"alone{suffix}")) == stored


def test_studies_refuse_a_schedule(tmp_path):
    day = SAMPLES / "schedule-1.json"
    with pytest.raises(InputError, match="is a schedule"):
        hetbeam.compare(day)
    for study in (day, {"networks": [str(day)]}):
        with pytest.raises(InputError, match="holds a schedule"):
            hetbeam.sweep(study, tmp_path / "sweep")


def test_names_that_only_look_alike_are_spelt_out():
    day = load(SAMPLES / "schedule-1.json")
    with pytest.raises(InputError, match=r"'Cafe\\u0301' .mind how its accents"):
        day.replace(wake_wh={"Cafe\u0301": 1})
    other = day.first_network.replace(station_names=["Cafe\u0301", "=1+1"])
    with pytest.raises(InputError, match=r"'Cafe\\u0301'.* stands where 'Caf\\xe9'"):
        Schedule([Period("a", 1, [day.first_network, other])])


def test_patterns_start_from_the_schedule_and_count_in_numbers(tmp_path):
    (folder := tmp_path / "run [a]").mkdir()
    for users, name in {1: "d-1", 2: "d-2", 3: "d-10", 4: "e[1]", 5: "e1"}.items():
        save(generate(2, users), folder / f"{name}.json")
    (folder / "d-old.json").mkdir()
    shutil.copy(SAMPLES / "schedule-result-1.json", folder / "day-result.json")
    path = written(folder, {"networks": ["d*.json", "e[1].json", "..\\run [a]\\e1.json"]})
    assert [len(network.user_names) for *_, network in load(path).draws()] == [1, 2, 3, 4, 5]
    with pytest.raises(InputError, match=r"d-2\.json is an input"):
        load_sparing(path, [folder / "day-result.json", folder / "d-2.json"])


@pytest.mark.parametrize(
    ("period", "keys", "words"),
    [
        ({"hours": -1}, {}, "period 'night': hours is -1"),
        ({"hours": 1e300}, {}, "period 'night': hours is 1e+300"),
        ({"hours": 1e-300}, {}, "period 'night': hours is 1e-300"),
        ({"hours": "6 h"}, {}, "hours (of 'night') is '6 h'"),
        ({"hour": 1}, {}, "hour (of 'night') is an unknown key"),
        ({"networks": ["gone.json"]}, {}, "period 'night': there is no file 'gone.json'"),
        ({"networks": ["day*"]}, {}, "period 'night': no file matches 'day*'"),
        ({"networks": [3]}, {}, "period 'night': networks holds 3"),
        (
            {"networks": [INLINE, "three.json"]},
            {},
            "three.json: the stations number 3, but 2 in period 'night'",
        ),
        (
            {"networks": [INLINE, INLINE | {"users": [{}]}]},
            {},
            "period 'night', draw 1: users[0] has no sinr_db",
        ),
        ({"networks": [INLINE | {"format": 2}]}, {}, "period 'night', draw 0: format is 2"),
        ({"networks": [{"periods": []}]}, {}, "period 'night', draw 0: it holds a schedule"),
        ({"networks": "day.json"}, {}, "day.json: it holds a schedule"),
        ({"networks": []}, {}, "none has a network"),
        ({}, {"format": 2, "tariff": 1}, "upgrade hetbeam"),
        ({}, {"wake": 1}, "wake is an unknown key"),
        ({}, {"wake_wh": {"s7": 1}}, "wake_wh names 's7'"),
        ({}, {"wake_wh": {"s1": True}}, "wake_wh.s1 is true or false"),
        ({}, {"wake_wh": 1e30}, "wake_wh of 's0' is 1e+30"),
        ({}, {"wake_wh": {"s1": -2}}, "wake_wh of 's1' is -2"),
    ],
)
def test_a_fault_names_the_file_and_the_place(tmp_path, period, keys, words):
    save(generate(3, 1), tmp_path / "three.json")
    path = written(tmp_path, {"networks": [INLINE]} | period, **keys)
    with pytest.raises(InputError, match=f"^{re.escape(str(path))}: .*{re.escape(words)}"):
        load(path)


def test_limits_hold_before_the_rest_is_read(tmp_path, monkeypatch):
    (tmp_path / "broken.json").write_text("{")
    with pytest.raises(InputError, match="20,001 draws"):
        load(written(tmp_path, {"networks": [{}] * 20_001}))
    monkeypatch.setattr(limits, "MAX_CHANNEL_ENTRIES", 10)
    with pytest.raises(InputError, match="draw 2: 12 channel entries"):
        load(written(tmp_path, {"networks": [INLINE] * 3 + ["broken.json"]}))


def test_a_file_of_another_kind_is_named_as_such(tmp_path):
    with pytest.raises(InputError, match="it holds a schedule: give the result"):
        hetbeam.load_result(SAMPLES / "schedule-1.json")
    with pytest.raises(InputError, match="it holds a result"):
        load(SAMPLES / "schedule-result-1.json")
    shutil.copy(SAMPLES / "schedule-1.json", tmp_path)
    (tmp_path / "study.yaml").write_text("networks: [schedule-1.json]\nmethods: [all_on]\n")
    with pytest.raises(InputError, match=r"schedule-1\.json: it holds a schedule"):
        hetbeam.sweep(tmp_path / "study.yaml", tmp_path / "out")
    day = generate(2, 1, periods=2)
    for subject in (SAMPLES / "schedule-1.json", day, hetbeam.build(day)):
        with pytest.raises(InputError, match="is a schedule, and compare takes"):
            hetbeam.compare(subject)


def test_the_stored_result_opens_whole():
    stored = json.loads((SAMPLES / "schedule-result-1.json").read_text("utf-8"))
    again = result_to_dict(hetbeam.load_result(SAMPLES / "schedule-result-1.json"))
    assert {key: again[key] for key in stored} == stored


@pytest.fixture(scope="module")
def array():
    """Antennas × draws × users × stations."""
    return 1e-6 * np.random.default_rng(0).normal(size=(2, 4, 3, 5, 2)).view(complex)[..., 0]


@pytest.fixture
def result(array):
    """Its beams are the channels, so that each can be found again in the imported array."""
    draws = import_channel(array, axes="antenna,draw,user,station", draws="all", **VALUES).periods[0].networks
    schedule = Schedule([Period("007", 1), Period("=2+2", 2, draws)])
    plans = [DrawResult(n.channel, 1.0, np.array([1, 2, -np.inf]), n.active_w, [1, 1, 2]) for n in draws]
    periods = [PeriodResult("007", 1, [], 0.5), PeriodResult("=2+2", 2, ["s1", "s4"], 1, plans)]
    history = [Step(1, 0.5, None, 2.0)]
    return ScheduleResult("feasible", "m", {}, 2.5, periods=periods, history=history, schedule=schedule)


@pytest.mark.parametrize("suffix", [".json", ".yaml"])
def test_results_round_trip(tmp_path, result, suffix):
    hetbeam.save_result(result, tmp_path / f"r{suffix}")
    back = hetbeam.load_result(tmp_path / f"r{suffix}")
    assert result_to_dict(back) == result_to_dict(result)
    for own, theirs in zip(back.periods[1].draws, result.periods[1].draws, strict=True):
        np.testing.assert_equal(vars(own), vars(theirs))


def test_beams_for_other_tools_are_in_the_imported_layout(tmp_path, array, result):
    for suffix in ("mat", "npz", "csv"):
        hetbeam.save_result(result, tmp_path / f"r.{suffix}")
    matlab, arrays = scipy.io.loadmat(tmp_path / "r.mat"), np.load(tmp_path / "r.npz")
    assert matlab["active"].tolist() == arrays["active"].tolist() == [[0] * 5, [0, 1, 0, 0, 1]]
    assert not matlab["beams"][0, 0].size
    assert np.array_equal(np.concatenate(matlab["beams"][1], axis=1), array)
    assert np.array_equal(arrays["beams_1_2"], array[:, 2:3])
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    assert len(rows) == array.size and rows[0]["period"] == "'=2+2"
    for row in rows:
        station, antenna = divmod(int(row["antenna"]), 2)
        weight = complex(float(row["re"]), float(row["im"]))
        assert weight == array[antenna, int(row["draw"]), int(row["user"]), station]


def test_a_bad_draw_in_a_result_is_named(tmp_path, result):
    data = result_to_dict(result)
    del data["periods"][1]["draws"][3]["beams"]
    (tmp_path / "r.json").write_text(json.dumps(data))
    with pytest.raises(InputError, match=r"r\.json: period '=2\+2', draw 3: it has no beams"):
        hetbeam.load_result(tmp_path / "r.json")


@pytest.mark.parametrize(
    ("axes", "more"),
    [
        ("antenna,draw,user,station", {"convention": "Hx", "uncertainty": 0.01, "stations": "3,1"}),
        ("draw,user,draw,antenna", {"antennas": [2, 3], "sample_users": 2, "scale_db": 3}),
    ],
)
def test_each_imported_draw_is_what_its_index_gives(tmp_path, array, axes, more):
    scipy.io.savemat(path := tmp_path / "H.mat", {"H": array})
    for source in (array, path):
        [period] = import_channel(source, axes=axes, draws="all", **more, **VALUES).periods
        assert len(period.networks) == (6 if "antennas" in more else 4)
        for index, network in enumerate(period.networks):
            alone = import_channel(source, axes=axes, index=index, **more, **VALUES)
            assert network_to_dict(network) == network_to_dict(alone)
    assert len(import_channel(path, axes=axes, draws=3, **more, **VALUES).periods[0].networks) == 3


def test_gains_give_many_draws_of_the_fading():
    gains = np.array([[1e-6, 2e-6], [3e-6, 5e-7]])
    given = {"axes": "station,user", "fading": "rayleigh", "antennas": 4} | VALUES
    channels = np.array(
        [network.channel for *_, network in import_channel(gains, draws=100, **given).draws()]
    )
    assert np.array_equal(channels[0], import_channel(gains, **given).channel)
    assert np.allclose(channels.reshape(100, 2, 4, 2).std(axis=(0, 2)), gains, rtol=0.1, atol=0)


def test_a_user_who_is_lost_in_one_draw_is_named_and_not_sampled(array, caplog):
    array = array.copy()
    array[:, 2, 1] = 0
    given = {"axes": "antenna,draw,user,station", "draws": "all"} | VALUES
    import_channel(array, **given)
    assert "'u1', have no channel in draw 2" in caplog.text
    for seed in range(4):
        assert import_channel(array, sample_users=2, seed=seed, **given).first_network.user_names == (
            "u0",
            "u2",
        )
    array[0, 3, 0, 0] = np.nan
    with pytest.raises(InputError, match="draw 3: the channel at station 0"):
        import_channel(array, **given)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"draws": 5}, "it has only 4"),
        ({"draws": "0-2"}, "give all, or how many"),
        ({"draws": 2, "index": 1}, "only one of them"),
        ({"draws": "all", "axes": "antenna,user,user,station"}, "no axis is named draw"),
        ({}, 'give draws="all"'),
    ],
)
def test_a_bad_choice_of_draws_is_refused(array, more, words):
    with pytest.raises(InputError, match=words):
        import_channel(array, **{"axes": "antenna,draw,user,station"} | VALUES | more)
