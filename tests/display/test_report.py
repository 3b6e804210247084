"""What people read: the printed result, the live bounds, and the tables."""

import dataclasses
import re

import numpy as np
import pytest

import hetbeam
from hetbeam.display import report
from hetbeam.network.result import Result, Step

AWKWARD = ["=1+1", "[red]x[/red]", "<b>$x_$</b>"]


@pytest.fixture
def result():
    """Made by hand, so that every figure can be checked by hand."""
    network = hetbeam.Network(
        np.ones((4, 2)),
        antennas=[2, 1, 1],
        sinr_db=[3, 4],
        noise_dbm=0,
        max_power_w=20,
        active_w=7,
        sleep_w=4,
        efficiency=0.5,
        station_names=AWKWARD,
        user_names=["ann", ":smile:"],
    )
    return Result(
        "optimal",
        "benders",
        {"master": "highs", "subproblem": "clarabel"},
        power_w=42.0,
        objective=42.0,
        bound=41.7,
        gap=0.01,
        all_on_power_w=48.0,
        active=[AWKWARD[0], AWKWARD[2]],
        beams=np.array([[1, 0], [1j, 0], [0, 0], [6**0.5, 2]]),
        sinr_db=np.array([3.25, 4.0]),
        prices={"sinr_db": {"ann": 0.125}, "rows": {"budget[1]": -2.5}},
        history=[Step(1, 0.1, None, 48.0), Step(2, 0.2, 41.7, 42.0, ["=1+1"], {"kind": "optimality"})],
        network=network,
    )


def printed(result, capsys):
    report.print_result(result)
    return re.sub(" +", " ", capsys.readouterr().out)


def test_the_report_gives_stations_users_and_totals(result, capsys):
    text = printed(result, capsys)
    for line in (
        "=1+1 awake 2 20 11",
        "[red]x[/red] asleep 0 20 4",
        "ann 3.00 3.25 8 0.125 <b>$x_$</b> 75%, =1+1 25%",
        ":smile: 4.00 4.00 4 <b>$x_$</b> 100%",
        "budget[1] -2.5",
        "Total power 42 W",
        "6 W (12.5%) against 48 W",
        "41.7 W (gap 1.00%)",
        "benders (master: highs, subproblem: clarabel)",
    ):
        assert line in text
    assert "\nObjective" not in text


def test_an_edited_objective_is_shown_and_is_not_in_watts(result, capsys):
    text = printed(dataclasses.replace(result, objective=3.5, bound=3.0), capsys)
    assert "Objective 3.5" in text and "Lower bound 3 (gap" in text


def test_an_infeasible_result_is_explained_and_cannot_steer_the_terminal(result, capsys):
    lines = ["[bold]ann has no channel.\x1b[2J"]
    text = printed(Result("infeasible", "tree", {}, explanation=lines, network=result.network), capsys)
    assert r"[bold]ann has no channel.\x1b[2J" in text
    assert "\x1b" not in text and "Total power" not in text


def test_a_large_network_is_cut_to_its_awake_stations(capsys):
    network = hetbeam.generate(500, 100)
    beams = np.zeros_like(network.channel)
    beams[-2:] = 0.1
    text = printed(
        Result("feasible", "tree", {}, 1.0, 1.0, active=["s499"], beams=beams, network=network), capsys
    )
    assert "s499 awake" in text and "499 asleep" in text and "60 users" in text
    assert text.count("\n") < 70


def test_live_bounds_wait_and_then_write_few_lines(monkeypatch, capsys):
    for delay, expected in ((1e9, ""), (-1, "2.0 s  iteration 7  best 42  bound 40  apart 2\n")):
        monkeypatch.setattr(report, "LIVE_AFTER_S", delay)
        with report.live_bounds() as progress:
            for _ in range(3):
                progress(Step(7, 2.0, 40.0, 42.0))
        assert capsys.readouterr() == ("", expected)


def test_tables(result):
    stations, users = result.station_table(), result.user_table()
    assert list(stations.index) == AWKWARD
    assert stations.drawn_w.tolist() == pytest.approx([11, 4, 27])
    assert stations.active.tolist() == [True, False, True]
    assert users.served_by["ann"] == (AWKWARD[2], AWKWARD[0])
    assert result.history_table().loc[2, ["bound", "cut"]].tolist() == [41.7, "optimality"]
    assert result.network.station_table().antennas.tolist() == [2, 1, 1]
    assert result.network.user_table().target_db.tolist() == [3, 4]


def test_html_escapes_names_and_notes(result):
    result.notes = ["<script>"]
    for html in (result._repr_html_(), result.network._repr_html_()):
        assert "&lt;b&gt;$x_$" in html and "<b>$x" not in html and "<script>" not in html


def test_a_result_without_its_network_says_so(result, capsys):
    result.network = None
    assert "Total power 42 W" in printed(result, capsys)
    with pytest.raises(hetbeam.InputError, match=r"result\.network"):
        result.station_table()
