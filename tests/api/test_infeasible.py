"""Infeasibility is explained in the user's terms."""

import pytest
from enumeration import small_network
from reference import case

import hetbeam


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("core-no-deaf-user", "User u4 has no channel"),
        (
            "core-no-few-antennas",
            "too few antennas: 6 users at these targets need at least 6, and there are 4",
        ),
        ("core-no-twins", "Users u0 and u1 conflict"),
        ("core-no-low-caps", "within the power caps"),
        ("robust-no-wide-ball", "User u0's error radius"),
    ],
)
def test_the_cause_is_named(name, words):
    result = hetbeam.solve(case(name))
    assert (result.status, result.beams, result.bound) == ("infeasible", None, None)
    assert words in result.explanation[0]


@pytest.mark.parametrize(
    "network",
    [
        case("core-no-few-antennas"),
        case("core-no-twins"),
        case("core-no-low-caps"),
        small_network(stations=2, users=2, sinr_db=15).with_uncertainty(0.3),
    ],
)
def test_the_stated_fall_in_targets_is_enough_and_no_less_is(network):
    drop = hetbeam.solve(network).target_drop_db
    lower = [network.replace(sinr_db=network.sinr_db - fall) for fall in (drop, drop - 0.03)]
    assert [hetbeam.solve(n, explain=False).status for n in lower] == ["optimal", "infeasible"]


def test_a_cell_without_a_station_names_its_user():
    network = small_network(station_cells=["a"] * 4, user_cells=["a", "b", "a"])
    result = hetbeam.solve(network)
    assert (result.status, result.explanation) == (
        "infeasible",
        ["User u1 is in cell b, which has no station."],
    )
