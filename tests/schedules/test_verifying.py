"""`verify` on a schedule: what was solved holds, and what was tampered with does not."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from schedule_cases import small_schedule

import hetbeam
from hetbeam import InputError, verify
from hetbeam.files.results import result_to_dict

SAMPLES = Path(__file__).parents[1] / "samples"
SCHEDULE = small_schedule(wake_wh=0.2)


@pytest.fixture(scope="module")
def result():
    return hetbeam.solve(SCHEDULE)


@pytest.fixture
def data(result):
    return result_to_dict(result)


@pytest.fixture
def check(tmp_path):
    def faults(data, schedule=SCHEDULE, **arguments):
        (tmp_path / "result.json").write_text(json.dumps(data))
        return "\n".join(verify(schedule, tmp_path / "result.json", **arguments))

    return faults


def bare(data):
    """As another tool might write it."""
    return {
        "periods": [
            {"active": period["active"], "draws": [{"beams": draw["beams"]} for draw in period["draws"]]}
            for period in data["periods"]
        ]
    }


def test_a_solved_schedule_holds(result, data, check):
    assert result.waking_wh > 0
    assert verify(SCHEDULE, result) == verify(hetbeam.build(SCHEDULE), result) == []
    assert check(data) == check(bare(data)) == ""


def test_the_stored_result_holds():
    assert verify(SAMPLES / "schedule-1.yaml", SAMPLES / "schedule-result-1.json") == []


@pytest.mark.parametrize(("t", "d"), [(0, 0), (0, 1), (3, 0)])
def test_weak_beams_are_found_in_any_draw(data, check, t, d):
    draw = data["periods"][t]["draws"][d]
    draw["beams"] = {part: (0.999 * np.array(rows)).tolist() for part, rows in draw["beams"].items()}
    for line in check(bare(data)).split("\n"):
        assert line.startswith(f"period 't{t}', draw {d}: user") and "below the target" in line


def test_a_sleeping_station_may_not_radiate(data, check):
    name = data["periods"][1]["active"].pop()
    assert f"period 't1', draw 0: station {name} radiates" in check(bare(data))


@pytest.mark.parametrize(
    ("place", "words"),
    [
        (["energy_wh"], "energy_wh is"),
        (["waking_wh"], "waking_wh is"),
        (["objective"], "objective is"),
        (["periods", 2, "power_w"], "period 't2': power_w is"),
        (["periods", 1, "hours"], "period 't1': hours is"),
        (["periods", 0, "draws", 1, "power_w"], "period 't0', draw 1: power_w is"),
        (["periods", 3, "draws", 0, "sinr_db", 0], "period 't3', draw 0: sinr_db of u0"),
        (["periods", 3, "draws", 0, "radiated_w", 2], "period 't3', draw 0: radiated_w of s2"),
    ],
)
def test_every_stated_number_is_recomputed(data, check, place, words):
    holder = data
    for step in place[:-1]:
        holder = holder[step]
    holder[place[-1]] += 0.01
    assert check(data).startswith(words)


def test_the_energy_follows_the_stations_and_the_schedule(data, check):
    assert "waking_wh is" in check(data, SCHEDULE.replace(wake_wh=0.3))
    data["periods"][2]["active"] = list(SCHEDULE.station_names)  # no users, so no beam can show it
    assert "period 't2': power_w is" in check(data)


def test_uncertainty_and_extensions_count(data, check):
    def rule(model, schedule):
        model.active["t0", data["periods"][0]["active"][0]].fix(0)

    assert "below the target" in check(data, uncertainty=0.01)
    assert "cannot be 1" in check(data, extend=rule)
    with pytest.raises(InputError, match="no value for"):
        check(data, extend="battery")


def test_an_extensions_values_are_checked(check):
    data = result_to_dict(hetbeam.solve(SCHEDULE, extend="battery"))
    assert check(data, extend="battery") == ""
    data["values"] = dict.fromkeys(data["values"], 0.0)
    assert "is broken" in check(data, extend="battery")


@pytest.mark.parametrize(
    ("tamper", "words"),
    [
        (lambda periods: periods.pop(), "its periods number 3, not 4"),
        (lambda periods: periods.reverse(), "period 't0': 't3' stands in its place"),
        (lambda periods: periods[0]["draws"].pop(), "period 't0': its draws number 1, not 2"),
        (lambda periods: periods[2]["active"].append("x"), "period 't2': active names 'x'"),
        (
            lambda periods: [rows.pop() for rows in periods[1]["draws"][0]["beams"].values()],
            "draw 0: beams has",
        ),
    ],
)
def test_another_schedules_result_is_refused(data, check, tamper, words):
    tamper(data["periods"])
    with pytest.raises(InputError, match=f"result.json: .*{words}"):
        check(data)


def test_a_network_and_a_schedule_are_not_mixed_up(result):
    with pytest.raises(InputError, match="plan of a schedule, not of one network"):
        verify(SCHEDULE.first_network, result)
    with pytest.raises(InputError, match="plan of one network, not of a schedule"):
        verify(SCHEDULE, SAMPLES / "result-1.json")


@pytest.mark.parametrize("problem", [SCHEDULE, hetbeam.generate(3, 2)], ids=["schedule", "network"])
@pytest.mark.parametrize("sense", [1, -1])
def test_a_bound_that_the_plan_beats_is_a_fault(problem, sense):
    model = hetbeam.build(problem)
    [objective] = model.component_data_objects(pyo.Objective, active=True)
    objective.expr, objective.sense = sense * objective.expr, pyo.minimize if sense > 0 else pyo.maximize
    solved = hetbeam.solve(model)
    assert verify(model, replace(solved, bound=solved.objective - sense)) == []
    [fault] = verify(model, replace(solved, bound=solved.objective + sense))
    assert fault.startswith("bound is")


def test_a_forgotten_extension_is_hinted_at():
    [fault] = verify(SCHEDULE, hetbeam.solve(SCHEDULE, extend="battery", gap=0.1))
    assert fault.startswith("objective is") and "give the extensions" in fault
