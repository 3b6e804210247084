"""Network's checks and copies, and the mapping to a user's own array."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hetbeam import InputError, Network
from hetbeam.network.array_layout import Layout

VALUES = {"antennas": 2, "sinr_db": 10, "noise_dbm": 30, "max_power_w": 5, "active_w": 1}
ONE_EACH = ("max_power_w", "active_w", "sleep_w", "efficiency")
CHANNEL = np.arange(12).reshape(4, 3) * (1 + 1j)


def test_one_number_serves_all_and_units_convert():
    network = Network(CHANNEL, **VALUES)
    assert network.station_names == ("s0", "s1")
    assert network.station_of_antenna.tolist() == [0, 0, 1, 1]
    assert network.sinr_target == pytest.approx([10, 10, 10])
    assert network.noise_w == pytest.approx([1, 1, 1])


def test_a_network_cannot_change_under_its_user():
    channel = CHANNEL.copy()
    network = Network(channel, **VALUES)
    channel[0, 0] = 99
    assert network.channel[0, 0] == 0
    with pytest.raises(AttributeError, match="replace"):
        network.sinr_db = 3
    with pytest.raises(ValueError, match="read-only"):
        network.channel[0, 0] = 1
    assert np.array_equal(pickle.loads(pickle.dumps(network)).channel, CHANNEL)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"channel": CHANNEL[0]}, "channel has shape"),
        ({"channel": CHANNEL * np.nan}, r"channel\[0\]\[0\]"),
        ({"antennas": 3}, "no multiple"),
        ({"antennas": [1, 1]}, "4 rows"),
        ({"max_power_w": [1, -1]}, "max_power_w of 's1'"),
        ({"efficiency": 25}, "efficiency of 's0'"),
        ({"sleep_w": True}, "true or false"),
        ({"sinr_db": [1, 2]}, "list of 3"),
        ({"user_names": ["a", "b", "a"]}, "'a' is repeated"),
        ({"station_names": ["a", "\x1b[2J"]}, "control character"),
        ({"station_cells": ["a", "b"]}, "every station and every user"),
        ({"channel": np.ones((2, 10_001))}, "limit is 10,000"),
        ({"layout": Layout("Hx", ("antenna", "user"), (3, 4))}, "layout does not fit"),
    ],
)
def test_faults_are_named(change, message):
    with pytest.raises(InputError, match=message):
        Network(**({"channel": CHANNEL} | VALUES | change))


def test_copies_keep_the_layout_or_at_least_its_convention():
    layout = Layout("Hx", ("user", "station", "antenna"), (3, 2, 2))
    network = Network(CHANNEL, layout=layout, **VALUES)
    assert network.replace(sinr_db=3).with_uncertainty(0.1).replace(channel=2 * CHANNEL).layout == layout
    assert network.replace(antennas=1, **dict.fromkeys(ONE_EACH, 1), station_names=None).layout == Layout(
        "Hx", ("antenna", "user"), (4, 3)
    )


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.permutations(["station", "antenna", "user", "user", "antenna"]), st.sampled_from("CF"), st.data())
def test_scatter_undoes_gather(axes, order, data):
    shape = data.draw(st.tuples(*[st.integers(1, 3)] * 5))
    layout = Layout("hHx", tuple(axes), shape, order=order)
    array = np.arange(np.prod(shape)).reshape(shape)
    cube = layout.gather(array)
    antennas = np.full(len(cube), cube.shape[1])
    assert np.array_equal(layout.scatter(cube.reshape(-1, cube.shape[2]), antennas), array)
