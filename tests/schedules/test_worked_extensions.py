"""The worked extensions on schedules."""

from functools import partial
from itertools import groupby, product

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import Pattern
from schedule_cases import assert_least, least_energy, network, small_schedule
from scipy.optimize import linprog

import hetbeam
from hetbeam import Period, Schedule
from hetbeam.extensions import admission, at_most, battery, least_time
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


def least_bill(drawn_wh, harvest_wh, prices, capacity, efficiency, initial):
    """One station's, with a variable for each flow: bought, stored, released, spilled and the charge."""
    eye = np.eye(len(prices))
    before = np.roll(eye, 1, axis=0) if initial is None else np.eye(len(prices), k=-1)
    rows = np.block(
        [[eye, -eye, eye, -eye, 0 * eye], [0 * eye, -efficiency * eye, eye, 0 * eye, eye - before]]
    )
    sides = np.r_[drawn_wh - harvest_wh, (initial or 0) * eye[0]]
    bounds = [(0, None)] * 4 * len(prices) + [(0, capacity)] * len(prices)
    return linprog(np.r_[prices, np.zeros(4 * len(prices))], A_eq=rows, b_eq=sides, bounds=bounds).fun


def station_powers(network, active):
    """What each station draws. With one user and one station awake, only that one radiates."""
    idle = np.where(active, network.active_w, network.sleep_w)
    return idle + active * (Pattern(network, tuple(active)).solve() - idle.sum())


@pytest.mark.parametrize(("cyclic", "initial"), [(True, None), (False, None), (True, 3), (False, 12)])
def test_battery_gives_the_least_bill(cyclic, initial):
    """Two stations take turns, so that each one's power follows from the pattern."""
    hours, prices = np.array([1, 2, 1, 1]), np.array([3, 1, 2, 5])
    sun = np.array([[0, 4, 30, 0], [9, 0, 0, 2]])
    first, second = network(0, 2, 1), network(1, 2, 1)
    draws = [[first, second], [], [second], [first]]
    patterns = np.array([[0, 0], [1, 0], [0, 1]])
    idle = np.where(patterns, first.active_w, first.sleep_w)
    watts = [
        {
            i: np.mean([station_powers(n, active) for n in networks] or [idle[i]], axis=0)
            for i, active in enumerate(patterns)
            if active.any() or not networks
        }
        for networks in draws
    ]
    start, bills = initial if cyclic else initial or 0, []
    for choice in product(*watts):
        drawn = np.array([hours[t] * watts[t][i] for t, i in enumerate(choice)])
        drawn += 4 * wakes(patterns[list(choice)] > 0, cyclic)
        bills.append(sum(least_bill(drawn[:, s], hours * sun[s], prices, 12, 0.8, start) for s in (0, 1)))
    harvest = dict(zip(first.station_names, sun.repeat(hours, axis=1), strict=True))
    values = {"harvest_w": harvest, "prices": prices.repeat(hours), "initial_wh": initial}
    extend = [
        partial(battery.extend, capacity_wh=12, efficiency=0.8, **values),
        partial(at_most.extend, count=1),
    ]
    periods = [Period(f"t{t}", hours[t], draws[t]) for t in range(4)]
    assert_least(hetbeam.solve(Schedule(periods, wake_wh=4, cyclic=cyclic), extend=extend), min(bills))


@pytest.mark.parametrize("cyclic", [False, True])
def test_least_time_gives_the_best_plan_with_long_stretches(cyclic):
    schedule = small_schedule(1, wake_wh=0.1, cyclic=cyclic)
    hours, least = [period.hours for period in schedule.periods], {True: 2.5, False: 3}

    def allowed(active, _):
        return all(stretches_are_long_enough(station, hours, cyclic, least) for station in active.T)

    best = least_energy(schedule, allowed=allowed)
    assert best > least_energy(schedule) + 0.01
    assert_least(hetbeam.solve(schedule, extend=partial(least_time.extend, awake_h=2.5, asleep_h=3)), best)


def test_battery_does_not_drop_the_costs_of_new_variables():
    with pytest.raises(hetbeam.Refusal, match=r"admitted.*'battery' first"):
        hetbeam.build(small_schedule(), extend=[admission.extend, battery.extend])


def test_a_rule_for_one_network_holds_in_every_period():
    schedule = small_schedule(1)
    best = least_energy(schedule, allowed=lambda active, _: active.sum(axis=1).max() <= 1)
    assert best > least_energy(schedule) + 0.01
    assert_least(hetbeam.solve(schedule, extend=partial(at_most.extend, count=1)), best)


def test_a_cost_for_one_network_counts_by_the_hour_and_the_draw():
    alone = network(0, 2, 1)
    schedule = Schedule([Period("day", 3, [alone, alone])])
    result = hetbeam.solve(schedule, extend=partial(admission.extend, price_w=0.5))
    assert_least(result, 3 * (alone.sleep_w.sum() + 0.5))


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
        (least_time, {"asleep_h": "4"}),
        (battery, {"prices": {"t0": 1}}),
        (battery, {"harvest_w": [1, 2]}),
        (battery, {"capacity_wh": [1, 2]}),
        (battery, {"efficiency": 0}),
        (battery, {"initial_wh": 99}),
    ],
)
def test_bad_values_are_named(extension, values):
    with pytest.raises(hetbeam.InputError, match=f"{next(iter(values))}.*: (give|correct)"):
        hetbeam.build(sparse_schedule([1]), partial(extension.extend, **values))
