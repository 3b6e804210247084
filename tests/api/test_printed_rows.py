"""SINR rows as papers print them, rescaled standard rows, and nonconvex rows in raw watts."""

from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import Best, Pattern, assert_optimal, optimum, small_network

import hetbeam
from hetbeam.api.building import read_problem

NETWORK = small_network(stations=3, users=2)
ONE_STATION = small_network(stations=1, users=1, max_power_w=50)
FORMS = {
    "squared": lambda S, rest, target: target * rest <= S,
    "total power": lambda S, rest, target: (1 + 1 / target) * S >= S + rest,
    "ratio": lambda S, rest, target: S / rest >= target,
    "reciprocal": lambda S, rest, target: rest / S <= 1 / target,
    "roots": lambda S, rest, target: pyo.sqrt(S) >= pyo.sqrt(target) * pyo.sqrt(rest),
    "dB": lambda S, rest, target: 10 * pyo.log10(S / rest) >= 10 * pyo.log10(target),
    "rate": lambda S, rest, target: 2e7 * pyo.log(1 + S / rest) / np.log(2) >= 2e7 * np.log2(1 + target),
    "two logs": lambda S, rest, target: pyo.log(S + rest) - pyo.log(rest) >= np.log(1 + target),
}


@cache
def best(*sinr_db):
    return optimum(NETWORK.replace(sinr_db=sinr_db or 6))


def power(m, u, v):
    return m.heard_re[u, v] ** 2 + m.heard_im[u, v] ** 2


def printed(form="ratio", sinr_db=(6, 6), network=NETWORK, weight=1):
    m = hetbeam.build(network)
    m.sinr.deactivate()
    targets = dict(zip(m.users, 10 ** (np.array(sinr_db) / 10), strict=False))

    @m.Constraint(m.users)
    def quality(m, u):
        rest = weight * sum(power(m, u, v) for v in m.users if v != u) + m.noise_power[u]
        return FORMS[form](power(m, u, u), rest, float(targets[u]))

    return m


def read(model):
    return read_problem(model, (), None, needs_beams=True)


@pytest.mark.parametrize("has_phase", [True, False])
@pytest.mark.parametrize("form", FORMS)
def test_a_printed_target_is_the_standard_problem(form, has_phase):
    m = printed(form, (9, 0))
    if not has_phase:
        m.phase.deactivate()
    assert read(m).shortcuts.standard_obstacle is None
    result = hetbeam.solve(m)
    assert_optimal(result, best(9, 0))
    assert not hetbeam.verify(m, result)
    assert not m.sinr["u0"].active and m.sinr_target["u0"].value == NETWORK.sinr_target[0]


def test_the_stricter_of_two_targets_counts_and_other_rows_keep_theirs():
    m = printed(sinr_db=(9, 0))
    m.sinr.activate()
    m.echo = pyo.Var()
    m.echo_is = pyo.Constraint(expr=m.echo == m.sinr_target["u0"])
    assert_optimal(hetbeam.solve(m), best(9, 6))
    assert m.echo.value == pytest.approx(NETWORK.sinr_target[0])


def test_other_weights_make_a_cone():
    def louder(p):
        for k, target in enumerate(NETWORK.sinr_target):
            p.norm_at_most([2 * p.heard[k, 1 - k], p.one], p.heard[k, k].real / np.sqrt(target))

    result = hetbeam.solve(printed(weight=4), time_limit=60)
    assert result.method != "monolithic"
    assert_optimal(result, optimum(NETWORK, louder))


def weight(m):
    return m.beam_re["s0", 0, "u0"]


@pytest.mark.parametrize(
    ("rule", "with_phase", "without_phase"),
    [
        (lambda m: power(m, "u1", "u0") <= 1e-15, True, True),
        (lambda m: (-0.1, weight(m), 0.1), True, False),
        (lambda m: weight(m) ** 2 <= 0.01, True, False),
        (lambda m: m.heard_re["u0", "u0"] >= 0, True, False),
        (lambda m: weight(m) <= 0.1, False, False),
        (lambda m: 1e-9 * weight(m) <= 1e12 * m.active["s1"], False, False),
        (lambda m: (weight(m) + m.beam_re["s0", 0, "u1"]) ** 2 <= 0.01, False, False),
        (lambda m: pyo.exp(weight(m)) <= 1.1, False, False),
    ],
)
def test_a_row_is_a_cone_only_if_the_phase_is_free_enough(rule, with_phase, without_phase):
    m = printed()
    m.rule = pyo.Constraint(rule=rule)
    for expected in (with_phase, without_phase):
        assert ("quality[u0]" not in [row.source.name for row in read(m).program.nonconic]) == expected
        m.phase.deactivate()


@pytest.mark.parametrize("form", ["squared", "ratio", "rate"])
def test_a_negative_signal_is_not_lost(form):
    m = printed(form, network=ONE_STATION)
    m.negative = pyo.Constraint(expr=m.heard_re["u0", "u0"] <= 0)
    assert_optimal(hetbeam.solve(m, time_limit=60), optimum(ONE_STATION))
    assert pyo.value(m.heard_re["u0", "u0"]) < 0


def test_a_nonconvex_row_in_raw_watts():
    """The receiver hears the station as the user does, so the closed form is a higher target."""
    m = hetbeam.build(ONE_STATION)
    g = 3 * ONE_STATION.channel[:, 0]
    re, im = (np.array(list(part.values())) for part in (m.beam_re, m.beam_im))
    heard = (g.real @ re + g.imag @ im) ** 2 + (g.real @ im - g.imag @ re) ** 2
    m.harvest = pyo.Constraint(expr=heard + 1e-30 * m.radiated["s0"] >= 9 * 10 * ONE_STATION.noise_w[0])
    assert read(m).program.nonconic
    assert_optimal(hetbeam.solve(m, time_limit=60), optimum(ONE_STATION.replace(sinr_db=10)))


def test_an_unknown_end_on_the_beams_points_to_the_covariances():
    m = hetbeam.build(NETWORK)
    m.harvest = pyo.Constraint(expr=power(m, "u0", "u1") >= 1e-13)
    result = hetbeam.solve(m, time_limit=0)
    assert result.status == "unknown" and any('form="covariances"' in note for note in result.notes)


@pytest.mark.parametrize("shape", [lambda p: p <= 0, lambda p: 1e20 * p == 0, lambda p: pyo.sqrt(p) <= 0])
def test_a_null_is_convex(shape):
    def null(p):
        p.equal(p.heard[1, 0].real, 0)
        p.equal(p.heard[1, 0].imag, 0)

    m = hetbeam.build(NETWORK)
    m.null = pyo.Constraint(expr=shape(power(m, "u1", "u0")))
    assert_optimal(hetbeam.solve(m), optimum(NETWORK, null))


def test_a_limit_in_dbm_is_convex():
    m = hetbeam.build(NETWORK)
    m.quiet = pyo.Constraint(expr=10 * pyo.log10(power(m, "u1", "u0")) + 30 <= -130)
    result = hetbeam.solve(m)
    assert result.method == "tree"
    assert_optimal(result, optimum(NETWORK, lambda p: p.norm_at_most(p.heard[1, 0], 0.1)))


@pytest.mark.parametrize("factor", [1e-7, 3.0, 1e9])
def test_a_factor_on_the_standard_rows_changes_nothing(factor):
    m, plain = hetbeam.build(NETWORK), hetbeam.build(NETWORK)
    for row in (*m.sinr.values(), *m.radiation.values()):
        row.set_value(factor * row.body <= 0)
    assert read(m).shortcuts.standard_obstacle is None
    awake = NETWORK.station_names
    duals, expected = (hetbeam.solve_subproblem(model, awake).duals["sinr[u0]"] for model in (m, plain))
    assert duals == pytest.approx(expected, rel=1e-3, abs=1e-4 * expected[0])
    assert_optimal(hetbeam.solve(m, method="benders", solver="ipopt"), best())


def test_a_negative_factor_is_an_edit():
    m = hetbeam.build(NETWORK)
    m.radiation["s0"].set_value(-m.radiation["s0"].body <= 0)
    assert not read(m).radio.metered[0]


def test_the_subproblems_duals_are_per_raw_amplitude():
    """The noise enters the cone as σ, so the cost's slope in σ is that row's dual."""
    awake, step = [1, 1, 1], 1e-3
    dual = hetbeam.solve_subproblem(hetbeam.build(NETWORK), NETWORK.station_names).duals["sinr[u0]"][-1]
    costs = [
        Pattern(NETWORK.replace(noise_dbm=[-110 + s, -110]), awake).solve() for s in (-20 * step, 20 * step)
    ]
    sigma = np.sqrt(NETWORK.noise_w[0])
    assert -dual == pytest.approx((costs[1] - costs[0]) / (sigma * (10**step - 10**-step)), rel=5e-3)


def test_a_nonconvex_objective_keeps_its_floor():
    m = hetbeam.build(ONE_STATION)
    m.power.expr += pyo.log(1 + m.radiated["s0"])
    assert read(m).floor == pytest.approx(4.3)
    plain = optimum(ONE_STATION).objective
    assert_optimal(hetbeam.solve(m, time_limit=60), Best(plain + np.log(1 + (plain - 6.8) / 4), []))
