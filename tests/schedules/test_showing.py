"""A schedule's report, tables and pictures, and the commands that give them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.text import Text

import hetbeam
from hetbeam import Period, Schedule
from hetbeam.cli import application
from hetbeam.display.report import print_result
from hetbeam.network.schedule_result import DrawResult, PeriodResult, ScheduleResult

STATIONS = ["$a$", "<b>", "[red]c"]
NETWORK = hetbeam.generate(3, 2).replace(station_names=STATIONS)
SCHEDULE = Schedule([Period("$\\night", 6), Period("<i>day", 18, [NETWORK] * 2)])
DRAWS = [DrawResult(NETWORK.channel, power, np.zeros(2), np.zeros(3)) for power in (19, 21)]
PERIODS = [PeriodResult("$\\night", 6, [], 13), PeriodResult("<i>day", 18, STATIONS[1:], 20, DRAWS)]
RESULT = ScheduleResult("feasible", "tree", {}, 440, 440, 430, 0.08, 2, 550, PERIODS, schedule=SCHEDULE)


def test_the_report_and_the_tables_hold_the_plan(capsys):
    print_result(RESULT)
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "<i>day 18 2 2 20.000 2 <b>, [red]c" in lines and "$\\night 6 0 0 13.000 0" in lines
    assert "Saving 110 Wh (20.0%) against 550 Wh with all awake" in lines
    assert "Lower bound 430 Wh (gap 8.00%)" in lines
    assert RESULT.period_table().stations["<i>day"] == ("<b>", "[red]c")
    assert SCHEDULE.period_table().users.tolist() == [0, 2]
    for html in (RESULT._repr_html_(), SCHEDULE._repr_html_()):
        assert "&lt;i&gt;day" in html and "<i>" not in html


@pytest.mark.parametrize("schedule", [SCHEDULE, None], ids=["solved", "from a file"])
def test_the_picture_sets_stations_load_and_power_against_hours(schedule, tmp_path):
    grid, load, power = hetbeam.plot(replace(RESULT, schedule=schedule), tmp_path / "day.svg").axes
    [mesh] = grid.collections
    assert mesh.get_array().tolist() == [[0, 0], [0, 1], [0, 1]][schedule is None :]
    assert [label.get_text() for label in grid.get_yticklabels()][-2:] == STATIONS[1:]
    assert mesh.get_coordinates()[0, :, 0].tolist() == [0, 6, 24]
    assert load.patches[0].get_data().values.tolist() == [0, 2]
    assert power.patches[0].get_data().values.tolist() == [13, 20]
    assert power.lines[0].get_ydata().tolist() == [19, 21]


@pytest.mark.parametrize("kind", ["summary", "power", "bounds"])
def test_a_result_without_a_plan_says_so(kind):
    figure = hetbeam.plot(ScheduleResult("infeasible", "tree", {}, schedule=SCHEDULE), kind=kind)
    assert "Infeasible" in [text.get_text() for text in figure.findobj(Text)]


def test_the_picture_of_an_infeasible_schedule_names_the_period(tmp_path):
    periods = [*SCHEDULE.periods, Period("$peak^$", 1, [NETWORK.replace(sinr_db=90)])]
    figure = hetbeam.plot(hetbeam.solve(Schedule(periods)), tmp_path / "day.svg")
    assert figure.get_suptitle().startswith("Infeasible") and r"\$peak^\$" in figure.get_suptitle()


def test_a_day_is_solved_saved_drawn_and_tried_afresh(tmp_path, monkeypatch, capfd):
    def run(line):
        assert not application()(line.split(), standalone_mode=False)
        return capfd.readouterr().out

    monkeypatch.chdir(tmp_path)
    run("generate --stations 3 --users 2 --periods 3 --draws 2 -o day.json")
    assert "Energy" in run("solve day.json -o result.json")
    run("plot day.json result.json -o day.svg")
    assert (tmp_path / "day.svg").stat().st_size
    assert "0 of 6 draws" in run("evaluate day.json result.json")
    for period in json.loads(run("evaluate day.json result.json --json"))["periods"]:
        assert period["power_w"] == pytest.approx(period["planned_w"])
    run("generate --stations 3 --users 2 -o net.json")
    with pytest.raises(hetbeam.InputError, match=r"result\.json: it is no result for this network"):
        run("plot net.json result.json -o day.svg")
