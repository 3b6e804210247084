"""The worked extensions on schedules."""

from functools import partial
from itertools import groupby, product

import numpy as np
import pyomo.environ as pyo
import pytest

import hetbeam
from hetbeam import Period, Schedule
from hetbeam.extensions import battery, least_time
from hetbeam.network.schedule import wakes

ONE_LINK = hetbeam.generate(1, 1)


def sparse_schedule(hours, **keywords):
    """One station, which has a user in the first period only."""
    return Schedule([Period(f"t{t}", h, [ONE_LINK] * (t == 0)) for t, h in enumerate(hours)], **keywords)


def holds(*constraints):
    return all(row.slack() >= -1e-9 for rows in constraints for row in rows.values())


def stretches_are_long_enough(pattern, hours, cyclic, least):
    stretches = [
        (on, sum(h for _, h in run))
        for on, run in groupby(zip(pattern, hours, strict=True), lambda pair: pair[0])
    ]
    inner = stretches[1:-1]
    if cyclic and len(stretches) > 1:
        first, last = stretches[0], stretches[-1]
        inner += [(first[0], first[1] + last[1])] if first[0] == last[0] else [first, last]
    return all(length >= least[on] - 1e-9 for on, length in inner)


@pytest.mark.parametrize("cyclic", [False, True])
@pytest.mark.parametrize(
    ("hours", "awake_h", "asleep_h"),
    [
        ([1] * 6, 3, 2),
        ([2, 0.5, 1, 3, 0.5, 1], 2.5, 1.5),
        ([0.1] * 7, 0.8, 0),
        ([1 / 6] * 7, 0, 1),
        ([1, 2], 2, 9),
    ],
)
def test_least_time_allows_just_the_patterns_with_long_stretches(hours, awake_h, asleep_h, cyclic):
    schedule = sparse_schedule(hours, cyclic=cyclic)
    model = hetbeam.build(schedule, partial(least_time.extend, awake_h=awake_h, asleep_h=asleep_h))
    for pattern in product([False, True], repeat=len(hours)):
        for t, on, woke in zip(model.periods, pattern, wakes(np.array(pattern), cyclic), strict=True):
            model.active[t, "s0"], model.wakes[t, "s0"] = int(on), int(woke)
        expected = stretches_are_long_enough(pattern, hours, cyclic, {True: awake_h, False: asleep_h})
        assert holds(model.stays_awake, model.stays_asleep) == expected, pattern


def test_battery_takes_each_periods_mean_of_hourly_lists():
    values = {"harvest_w": {"s0": [0, 6, 3]}, "prices": 2}
    model = hetbeam.build(sparse_schedule([0.5, 1, 2.5, 6]), partial(battery.extend, **values))
    assert [pyo.value(model.harvest[t, "s0"]) for t in model.periods] == pytest.approx([0, 3, 2.4, 3])
    assert [pyo.value(price) for price in model.price.values()] == pytest.approx([2] * 4)


def test_a_rule_on_stations_holds_in_a_period_without_users():
    model = hetbeam.build(sparse_schedule([1, 1]), ["keep_on", "antenna_power"])
    assert len(model.idle["t1"].keep_on) == len(model.draw["t0", 0].keep_on) == 1
    assert len(model.draw["t0", 0].antenna_power) == ONE_LINK.antennas.sum()


@pytest.mark.parametrize(
    ("subject", "name", "words"),
    [
        (ONE_LINK, "battery", "periods=24"),
        (ONE_LINK, "least_time", "periods=24"),
        (sparse_schedule([1]), "solar", "battery"),
    ],
)
def test_an_extension_for_the_other_kind_refuses(subject, name, words):
    with pytest.raises(hetbeam.Refusal, match=words):
        hetbeam.build(subject, name)


@pytest.mark.parametrize("row", ["model.active['s0'] == 1", "model.radiated['s0'] <= 1"])
def test_a_users_extension_for_one_network_is_told_the_cure(row, tmp_path):
    text = f"def extend(model, network):\n    model.rule = pyo.Constraint(expr={row})\n"
    (path := tmp_path / "mine.py").write_text("import pyomo.environ as pyo\n" + text)
    with pytest.raises(hetbeam.InputError, match=r"(?s)mine.py, line 3.*each_draw"):
        hetbeam.build(sparse_schedule([1]), path)
    path.write_text(
        "import pyomo.environ as pyo\nfrom hetbeam.extensions import each_draw\n@each_draw\n" + text
    )
    assert hetbeam.build(sparse_schedule([1]), path).draw["t0", 0].rule.active


@pytest.mark.parametrize(
    ("extension", "values"),
    [
        (least_time, {"awake_h": -1}),
        (battery, {"prices": [1, -1]}),
        (battery, {"harvest_w": {"s9": 1}}),
        (battery, {"harvest_w": {"s0": []}}),
        (battery, {"efficiency": 0}),
        (battery, {"initial_wh": 99}),
    ],
)
def test_bad_values_are_named(extension, values):
    with pytest.raises(hetbeam.InputError, match=next(iter(values))):
        hetbeam.build(sparse_schedule([1]), partial(extension.extend, **values))
