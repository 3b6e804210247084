"""Every kind of edit is honoured, as enumeration confirms, or is refused by name."""

from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import assert_optimal, optimum, small_network
from hypothesis import given, settings
from hypothesis import strategies as st

import hetbeam
from hetbeam.models import Matrix, build_master, build_subproblem, covariance, psd_constraint

NETWORK = small_network()
PLAIN = optimum(NETWORK)  # s0, s1 and s2 are awake, and radiate 0.29, 0.31 and 0.38 W
SEMIDEFINITE = {
    "robust": small_network(0, 3, 2).with_uncertainty(0.05),
    "noncoherent": small_network(0, 3, 2, transmission="noncoherent"),
}


def row(expression):
    """An extension that adds `expression(model)` as the constraint 'rule'."""
    return lambda model, network=None: model.add_component("rule", pyo.Constraint(expr=expression(model)))


def objective(expression):
    def extend(model, network=None):
        model.power.deactivate()
        model.goal = pyo.Objective(expr=expression(model))

    return extend


def only_if(condition):
    def rule(p):
        p.allowed = p.allowed and condition(p.active)

    return rule


def cost(expression):
    def rule(p):
        p.cost = expression(p)

    return rule


def parts(m, s="s0", n=0):
    return [part[s, n, u] for part in (m.beam_re, m.beam_im) for u in m.users]


def squares(m, s="s0", n=0):
    return sum(x**2 for x in parts(m, s, n))


def total(variable):
    return sum(variable.values())


def epigraph(p, values):
    t = p.variable()
    p.squares_at_most(values, t)
    return t


def in_a_block(m):
    m.site = pyo.Block(["north"])
    m.site["north"].share = pyo.Var(bounds=(0, 0.1))
    m.site["north"].rule = pyo.Constraint(expr=m.radiated["s0"] <= m.site["north"].share)
    m.site["north"].pair = pyo.Constraint(expr=m.active["s1"] + m.active["s2"] <= 1)
    m.unused = pyo.Block()
    m.unused.rule = pyo.Constraint(expr=total(m.active) == 0)
    m.unused.deactivate()


def in_a_block_truth(p):
    p.at_most(p.radiated[0], 0.1)
    p.allowed = p.active[1] + p.active[2] <= 1


def in_a_list(m):
    m.rules = pyo.ConstraintList()
    m.rules.add(m.active["s1"] + m.active["s2"] <= 1)
    m.rules.add(m.radiated["s0"] <= 0.1)
    m.rules.add(m.active["s3"] == 0).deactivate()


def peak(m):
    m.peak = pyo.Var()
    m.rule = pyo.Constraint(m.stations, rule=lambda m, s: m.radiated[s] <= m.peak)
    m.power.expr += 10 * m.peak


def peak_truth(p):
    t = p.variable()
    for radiated in p.radiated:
        p.at_most(radiated, t)
    p.cost = p.cost + 10 * t


def fine(name):
    """Radiating over 0.1 W at s0 costs 3 W a watt, through a variable of this name."""

    def extend(m):
        m.add_component(name, excess := pyo.Var(within=pyo.NonNegativeReals))
        m.rule = pyo.Constraint(expr=m.radiated["s0"] <= 0.1 + excess)
        m.power.expr += 3 * excess

    return extend


def fine_truth(p):
    excess = p.variable(0)
    p.at_most(p.radiated[0], 0.1 * p.one + excess)
    p.cost = p.cost + 3 * excess


def shared_hub(m):
    m.hub = pyo.Var(within=pyo.Binary)
    m.rule = pyo.Constraint(["s0", "s1"], rule=lambda m, s: m.active[s] <= m.hub)
    m.power.expr += 0.7 * m.hub


def racks(m):
    m.racks = pyo.Var(within=pyo.NonNegativeIntegers)
    m.rule = pyo.Constraint(expr=total(m.active) <= 2 * m.racks)
    m.power.expr += 1.5 * m.racks


def either_is_quiet(m):
    m.which = pyo.Var(within=pyo.Binary)
    m.first = pyo.Constraint(expr=m.radiated["s0"] <= 0.05 + 5 * m.which)
    m.second = pyo.Constraint(expr=m.radiated["s2"] <= 0.05 + 5 * (1 - m.which))


def tighter_cap(m):
    m.power_cap["s0"].set_value(m.radiated["s0"] <= 0.1 * m.active["s0"])


def perspective(m):
    m.radiation["s0"].set_value(squares(m) + squares(m, n=1) <= m.radiated["s0"] * m.active["s0"])
    m.active_power["s0"] = 5.0


def feeder_loss(m):
    for s in m.stations:
        m.radiation[s].set_value(1.1 * (squares(m, s) + squares(m, s, 1)) <= m.radiated[s])


def noisier_row(m):
    interference = sum(m.heard_re["u0", v] ** 2 + m.heard_im["u0", v] ** 2 for v in ("u1", "u2"))
    noisy = pyo.sqrt(interference + 2 * m.noise_power["u0"])
    m.sinr["u0"].set_value(noisy * pyo.sqrt(m.sinr_target["u0"]) <= m.heard_re["u0", "u0"])


def cut_link(m):
    for part in (m.beam_re, m.beam_im):
        part["s0", :, "u0"].fix(0)


def set_value(name, index, value):
    return lambda m: getattr(m, name)[index].set_value(value)


def one_changed(field, index, value):
    values = getattr(NETWORK, field).copy()
    values[index] = value
    return NETWORK.replace(**{field: values})


def best(rule=None, network=NETWORK, **more):
    return cache(lambda: optimum(network, rule, **more))


QUIET = best(lambda p: p.squares_at_most(p.beams[0], 0.04))
CAPPED = best(lambda p: p.at_most(p.radiated[0], 0.1))
S0_ASLEEP = best(only_if(lambda a: not a[0]))
APART = best(only_if(lambda a: a[0] + a[1] <= 1))

# name: (the edit, the oracle's answer)
KERNEL_EDITS = {
    "at most two": (row(lambda m: total(m.active) <= 2), best(only_if(lambda a: a.sum() <= 2))),
    "a range": (row(lambda m: (3.5, total(m.active), 9)), best(only_if(all))),
    "an equality": (row(lambda m: m.active["s0"] == m.active["s3"]), best(only_if(lambda a: a[0] == a[3]))),
    "a row in tiny units": (row(lambda m: 1e-12 * m.active["s0"] + 1e-12 * m.active["s1"] <= 1e-12), APART),
    "fixed asleep": (lambda m: m.active["s0"].fix(0), S0_ASLEEP),
    "fixed awake": (lambda m: m.active["s3"].fix(1), best(only_if(lambda a: a[3]))),
    "a fractional bound": (lambda m: m.active["s0"].setub(0.5), S0_ASLEEP),
    "a target": (set_value("sinr_target", "u1", 10), best(network=one_changed("sinr_db", 1, 10))),
    "a noise": (set_value("noise_power", "u1", 1e-13), best(network=one_changed("noise_dbm", 1, -100))),
    "a cap": (set_value("max_power", "s0", 0.1), CAPPED),
    "a changed cap row": (tighter_cap, CAPPED),
    "the perspective of radiation": (perspective, best(network=one_changed("active_w", 0, 5))),
    "a cap of zero": (set_value("max_power", "s0", 0), S0_ASLEEP),
    "a cost": (set_value("active_power", "s1", 12), best(network=one_changed("active_w", 1, 12))),
    "waking pays": (set_value("sleep_power", "s3", 9), best(network=one_changed("sleep_w", 3, 9))),
    "an efficiency": (set_value("efficiency", "s0", 0.05), best(network=one_changed("efficiency", 0, 0.05))),
    "a user dropped": (
        lambda m: m.sinr["u2"].deactivate(),
        best(
            network=NETWORK.replace(
                channel=NETWORK.channel[:, :2], user_names=None, sinr_db=6, noise_dbm=-110, error_radius=0
            )
        ),
    ),
    "radiated power alone": (objective(lambda m: total(m.radiated)), best(cost(lambda p: p.radiated.sum(0)))),
    "the objective in kW": (
        lambda m: m.power.set_value(m.power.expr / 1e3),
        best(cost(lambda p: p.cost / 1e3)),
    ),
    "the objective in MW": (
        lambda m: m.power.set_value(m.power.expr / 1e6),
        lambda: PLAIN._replace(objective=PLAIN.objective / 1e6),
    ),
}
CONVEX_EDITS = {
    "a linear row": (row(lambda m: m.radiated["s0"] <= 0.1), CAPPED),
    "a reversed row": (row(lambda m: -10 * m.radiated["s0"] >= -1), CAPPED),
    "a bound on radiated": (lambda m: m.radiated["s0"].setub(0.1), CAPPED),
    "radiated fixed at zero": (lambda m: m.radiated["s0"].fix(0), S0_ASLEEP),
    "a cap row made quadratic": (
        lambda m: m.power_cap["s0"].set_value(m.radiated["s0"] ** 2 <= 0.01 * m.active["s0"]),
        CAPPED,
    ),
    "a mixed row that silences a station": (
        row(lambda m: m.radiated["s0"] <= 5 * (1 - m.active["s1"])),
        APART,
    ),
    "a mixed row": (
        row(lambda m: total(m.radiated) + 0.5 * m.active["s1"] <= 1.2),
        best(lambda p: p.at_most(p.radiated.sum(0), 1.2 - 0.5 * p.active[1])),
    ),
    "waking a neighbour hurts": (
        row(lambda m: m.radiated["s0"] + m.radiated["s2"] <= 5 * (1 - m.active["s1"])),
        best(lambda p: p.at_most(p.radiated[0] + p.radiated[2], 5 * (1 - p.active[1]))),
    ),
    "squares": (row(lambda m: squares(m) <= 0.04), QUIET),
    "products": (row(lambda m: sum(x * x for x in parts(m)) <= 0.04), QUIET),
    "weighted products": (row(lambda m: sum(25 * x * x for x in parts(m)) <= 1), QUIET),
    "a negated sum": (row(lambda m: 1 - squares(m) / 0.04 >= 0), QUIET),
    "squares in tiny units": (row(lambda m: 1e-14 * squares(m) <= 4e-16), QUIET),
    "squares in huge units": (row(lambda m: 1e12 * squares(m) <= 4e10), QUIET),
    "a square root": (row(lambda m: pyo.sqrt(squares(m)) <= 0.2), QUIET),
    "a power of one half": (row(lambda m: 5 * squares(m) ** 0.5 <= 1), QUIET),
    "squares with a floor of zero": (row(lambda m: (0, squares(m), 0.04)), QUIET),
    "squares of absolute values": (row(lambda m: sum(abs(x) ** 2 for x in parts(m)) <= 0.04), QUIET),
    "squares under a binary": (row(lambda m: squares(m) <= 0.04 * m.active["s0"]), QUIET),
    "squares under a squared binary": (row(lambda m: squares(m) <= 0.04 * m.active["s0"] ** 2), QUIET),
    "a quadratic form": (
        row(lambda m: np.array(parts(m)[:3]) @ (np.eye(3) + 0.5) @ np.array(parts(m)[:3]) <= 0.01),
        best(lambda p: p.squares_at_most(np.linalg.cholesky(np.eye(3) + 0.5).T @ p.beams[0].real, 0.01)),
    ),
    "a shifted square": (
        row(lambda m: (m.beam_re["s3", 0, "u0"] - 0.3) ** 2 <= 0.01),
        best(lambda p: p.norm_at_most([p.beams[6, 0].real - 0.3 * p.one], 0.1)),
    ),
    "a sum of norms": (
        row(lambda m: pyo.sqrt(squares(m)) + pyo.sqrt(squares(m, "s2")) <= 0.5),
        best(
            lambda p: (
                p.norm_at_most(p.beams[0], t := p.variable()),
                p.norm_at_most(p.beams[4], 0.5 * p.one - t),
            )
        ),
    ),
    "squares of radiated": (
        row(lambda m: sum(p**2 for p in m.radiated.values()) <= 0.2),
        best(lambda p: p.squares_at_most(p.radiated, 0.2)),
    ),
    "an antenna switched off": (
        row(lambda m: squares(m) <= 0),
        best(lambda p: p.norm_at_most(p.beams[0], 0)),
    ),
    "a forced null": (
        row(lambda m: m.beam_re["s0", 0, "u1"] + m.beam_re["s2", 0, "u1"] == 0),
        best(lambda p: p.equal(p.beams[0, 1].real + p.beams[4, 1].real, 0)),
    ),
    "a least signal": (
        row(lambda m: m.heard_re["u0", "u0"] >= 4e-7),
        best(lambda p: p.at_most(4, p.heard[0, 0].real)),
    ),
    "a fixed beam weight": (
        lambda m: m.beam_im["s3", 1, "u2"].fix(0.25),
        best(lambda p: p.equal(p.beams[7, 2].imag, 0.25)),
    ),
    "bounded beam weights": (
        lambda m: [x.setlb(0) for x in parts(m)],
        best(lambda p: [p.at_most(0, x) for x in (*p.beams[0].real, *p.beams[0].imag)]),
    ),
    "a link cut": (cut_link, best(links=[np.arange(12).reshape(4, 3) > 0])),
    "a changed SINR row": (noisier_row, best(network=one_changed("noise_dbm", 0, -110 + 10 * np.log10(2)))),
    "a feeder loss": (feeder_loss, best(network=NETWORK.replace(efficiency=0.25 / 1.1, max_power_w=5 / 1.1))),
    "a cap deactivated": (
        lambda m: m.power_cap["s3"].deactivate(),  # so s3 transmits at the cost of sleeping
        best(network=one_changed("active_w", 3, 4.3)),
    ),
    "sub-blocks": (in_a_block, best(in_a_block_truth)),
    "a constraint list": (in_a_list, best(in_a_block_truth)),
    "a free variable": (peak, best(peak_truth)),
    **{f"a variable called {name}": (fine(name), best(fine_truth)) for name in ("excess", "multiplier")},
    "a binary": (shared_hub, best(cost(lambda p: p.cost + 0.7 * p.active[:2].max() * p.one))),
    "an integer": (racks, best(cost(lambda p: p.cost + 1.5 * np.ceil(p.active.sum() / 2) * p.one))),
    "a binary in a mixed row": (
        either_is_quiet,
        lambda: min(optimum(NETWORK, lambda p, l=l: p.at_most(p.radiated[l], 0.05)) for l in (0, 2)),
    ),
    "the fewest stations": (
        objective(lambda m: total(m.active)),
        best(cost(lambda p: p.active.sum() * p.one)),
    ),
    "a negative objective": (
        objective(lambda m: m.radiated["s0"] + total(m.active) - 50),
        best(cost(lambda p: p.radiated[0] + (p.active.sum() - 50) * p.one)),
    ),
    "a quadratic objective": (
        objective(lambda m: sum(p**2 for p in m.radiated.values()) + 0.3 * total(m.active)),
        best(cost(lambda p: epigraph(p, p.radiated) + 0.3 * p.active.sum() * p.one)),
    ),
    "an objective on the beams": (
        objective(lambda m: m.power.expr + 20 * squares(m)),
        best(cost(lambda p: p.cost + 20 * epigraph(p, p.beams[0]))),
    ),
    "a quadratic cost of waking": (
        objective(lambda m: m.power.expr + 0.3 * total(m.active) ** 2),
        best(cost(lambda p: p.cost + 0.3 * p.active.sum() ** 2 * p.one)),
    ),
    "a product of binaries": (row(lambda m: m.active["s0"] * m.active["s1"] == 0), APART),
    "a quadratic row on active": (row(lambda m: (m.active["s0"] + m.active["s1"]) ** 2 <= 1), APART),
}
EDITS = KERNEL_EDITS | CONVEX_EDITS
BEYOND_THE_TREE = {
    "a feeder loss",
    "a cap deactivated",
    "a cap row made quadratic",
    "an integer",
    "a product of binaries",
}


def edited(name):
    model = hetbeam.build(NETWORK)
    EDITS[name][0](model)
    return model


@pytest.mark.parametrize("name", EDITS)
def test_auto_finds_the_changed_optimum(name):
    model, truth = edited(name), EDITS[name][1]()
    assert truth.objective != pytest.approx(PLAIN.objective, rel=2e-4), "this edit would pass if ignored"
    result = hetbeam.solve(model)
    assert_optimal(result, truth)
    assert result.method == ("benders" if name in BEYOND_THE_TREE else "tree")
    assert hetbeam.verify(edited(name), result) == []


@pytest.mark.parametrize("name", EDITS)
def test_an_extension_gives_the_same_though_beams_are_built_late(name):
    assert_optimal(hetbeam.solve(NETWORK, extend=lambda model, _: EDITS[name][0](model)), EDITS[name][1]())


@pytest.mark.parametrize("name", EDITS)
def test_benders_finds_the_changed_optimum(name):
    assert_optimal(hetbeam.solve(edited(name), method="benders"), EDITS[name][1]())


@pytest.mark.parametrize(
    "name", ["waking a neighbour hurts", "a binary in a mixed row", "a quadratic row on active"]
)
@pytest.mark.parametrize(
    "how",
    [{"cuts": "paper"}, {"options": {"single_tree": True}}],
    ids=["paper", "single tree"],
)
def test_the_variants_of_benders_follow_too(name, how):
    assert_optimal(hetbeam.solve(edited(name), method="benders", **how), EDITS[name][1]())


HEURISTICS = ("subgradient", "random", "inflation", "deflation", "sparse", "association", "gsbf")
# For each edit: what its plans must meet, the heuristics that refuse it and by which name, and those that
# find no plan. No one station serves a user at this target, and `inflation` and `sparse` only ever wake more.
EXPECTED = {
    "fixed asleep": (lambda a, p: not a[0], {}, {"association"}),
    "an equality": (lambda a, p: a[0] == a[3], {}, {"association"}),
    "waking a neighbour hurts": (
        lambda a, p: p[0] + p[2] <= 5 * (1 - a[1]),
        {"association": "'rule'"},
        {"inflation", "sparse"},
    ),
    "a binary": (None, dict.fromkeys(HEURISTICS, "'hub'"), set()),
}


@pytest.mark.parametrize("method", HEURISTICS)
@pytest.mark.parametrize("name", EXPECTED)
def test_a_heuristic_honours_an_edit_or_refuses_it_by_name(method, name):
    holds, refusals, planless = EXPECTED[name]
    if method in refusals:
        with pytest.raises(hetbeam.Refusal, match=refusals[method]):
            hetbeam.solve(edited(name), method=method)
        return
    result, least = hetbeam.solve(edited(name), method=method, max_iterations=20), EDITS[name][1]().objective
    assert result.status == ("unknown" if method in planless else "feasible")
    assert result.bound <= least * (1 + 1e-6) if method == "subgradient" else result.bound is None
    if method not in planless:
        assert result.objective >= least * (1 - 1e-6)
        radiated = (abs(result.beams) ** 2).reshape(4, -1).sum(axis=1)
        assert holds([name in result.active for name in NETWORK.station_names], radiated)


@st.composite
def rules(draw):
    """A random valid rule, stated once for Pyomo and once for the oracle."""
    c = np.array(draw(st.lists(st.integers(-2, 2), min_size=4, max_size=4).filter(any)))
    l, other = draw(st.permutations(range(4)))[:2]
    s, t, size, n = f"s{l}", f"s{other}", draw(st.integers(1, 20)) / 20, draw(st.integers(0, 2))

    def weighted(variable):
        return sum(int(weight) * x for weight, x in zip(c, variable.values(), strict=True))

    choices = [
        (lambda m: weighted(m.active) <= n, only_if(lambda a: c @ a <= n)),
        (
            lambda m: total(m.radiated) + 0.2 * weighted(m.active) <= 3 * size,
            lambda p: p.at_most(p.radiated.sum(0), 3 * size - 0.2 * c @ p.active),
        ),
        (lambda m: squares(m, s) <= size / 5, lambda p: p.squares_at_most(p.beams[2 * l], size / 5)),
        (
            lambda m: pyo.sqrt(squares(m, s, 1)) <= size - m.beam_re[t, 0, "u0"] - 0.17 * m.active[t],
            lambda p: p.norm_at_most(
                p.beams[2 * l + 1], (size - 0.17 * p.active[other]) * p.one - p.beams[2 * other, 0].real
            ),
        ),
        (
            lambda m: m.radiated[s] <= size / 3 + 5 * (1 - m.active[t]),
            lambda p: p.at_most(p.radiated[l], size / 3 + 5 * (1 - p.active[other])),
        ),
        (
            lambda m: m.beam_im[s, 0, "u1"] >= size * m.active[t],
            lambda p: p.at_most(size * p.active[other], p.beams[2 * l, 1].imag),
        ),
    ]
    return choices[draw(st.integers(0, len(choices) - 1))]


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.lists(rules(), min_size=1, max_size=3))
def test_random_rules_agree_with_enumeration(seed, chosen):
    def extend(model, network):
        model.rules = pyo.Constraint(range(len(chosen)), rule=lambda m, i: chosen[i][0](m))

    network = small_network(seed)
    truth = optimum(network, lambda p: [rule(p) for _, rule in chosen])
    for method in ("auto", "benders"):
        assert_optimal(hetbeam.solve(network, extend=extend, method=method, explain=False), truth)


# Rows that Benders cannot take

TINY = small_network(3, 2, 2)


@pytest.mark.parametrize(
    ("expression", "rule"),
    [
        (
            lambda m: pyo.log(1 + m.radiated["s0"]) + m.radiated["s0"] <= np.log(1.3) + 0.3,
            lambda p: p.at_most(p.radiated[0], 0.3),
        ),
        (
            lambda m: m.active["s1"] * m.radiated["s0"] <= 0.3,
            lambda p: p.at_most(p.active[1] * p.radiated[0], 0.3),
        ),
    ],
    ids=["logarithm", "product"],
)
def test_a_nonconvex_row_goes_to_a_general_solver(expression, rule):
    with pytest.raises(hetbeam.Refusal, match=r"'rule'.*monolithic"):
        hetbeam.solve(TINY, extend=row(expression), method="benders")
    result, truth = hetbeam.solve(TINY, extend=row(expression)), optimum(TINY, rule)
    assert truth.objective > optimum(TINY).objective + 0.01
    assert_optimal(result, truth)
    assert result.method == "monolithic"
    assert "'rule'" in result.notes[0]


def test_the_note_and_the_refusal_name_the_row_that_decided():
    assert "'power_cap[s3]'" in hetbeam.solve(edited("a cap deactivated")).notes[0]
    with pytest.raises(hetbeam.Refusal, match=r"'power_cap\[s3\]'"):
        hetbeam.solve(edited("a cap deactivated"), method="tree")


def test_slack_in_radiated_does_not_meet_a_row():
    result = hetbeam.solve(NETWORK, extend=row(lambda m: m.radiated["s0"] >= 2))
    assert result.status == "optimal"
    assert (abs(result.beams[:2]) ** 2).sum() >= 2 * (1 - 1e-6)

    model = hetbeam.build(NETWORK, row(lambda m: m.radiated["s0"] >= 2))
    model.quiet = pyo.Constraint(expr=squares(model) + squares(model, n=1) <= 1)
    result = hetbeam.solve(model)
    assert result.beams is None
    assert "slack in 'radiated'" in " ".join(result.notes)


# Mistakes


OTHER = hetbeam.build(NETWORK)


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        (lambda m, _: setattr(m, "rule", m.active["s0"] == 0), "rule"),
        (lambda m, _: setattr(m, "rule", [m.active["s0"] == 0]), "rule"),
        (lambda m, _: pyo.Constraint(expr=m.active["s0"] == 0), "extend"),
        (row(lambda m: OTHER.radiated["s0"] <= 0.1), "radiated"),
        (lambda m, _: setattr(m.active, "domain", pyo.Reals), "active"),
        (lambda m, _: setattr(m, "goal", pyo.Objective(expr=total(m.active))), "goal"),
        (row(lambda m: m.radiated["s0"] * np.nan <= 1), "rule"),
    ],
    ids=["bare", "list", "returned", "other model", "unbounded", "two objectives", "NaN"],
)
def test_an_edit_that_cannot_be_followed_is_an_error(mistake, named):
    with pytest.raises(hetbeam.HetbeamError, match=named):
        hetbeam.solve(NETWORK, extend=mistake)


@pytest.mark.parametrize("name", ["held", "cuts", "estimate", "shortfall", "subproblem_cost"])
def test_a_row_that_shares_a_name_with_benders_is_not_lost(name):
    model = hetbeam.build(NETWORK)
    model.add_component(name, pyo.Constraint(expr=model.active["s0"] == 0))
    assert_optimal(hetbeam.solve(model), S0_ASLEEP())
    if name in ("held", "shortfall"):
        assert_optimal(hetbeam.solve(model, method="benders"), S0_ASLEEP())
    else:
        with pytest.raises(hetbeam.Refusal, match=f"'{name}'"):
            hetbeam.solve(model, method="benders")


@pytest.mark.parametrize("line", ["model.active['nowhere'].fix(1)", "model.rule = = 1"])
def test_an_error_in_an_extension_shows_its_line(tmp_path, line):
    path = tmp_path / "mine.py"
    path.write_text(f"def extend(model, network):\n    pass\n    {line}\n")
    with pytest.raises(hetbeam.InputError, match=r"mine\.py, line 3") as error:
        hetbeam.solve(NETWORK, extend=path)
    assert line in str(error.value)


@pytest.mark.parametrize("expression", [lambda m: total(m.active) <= 1, lambda m: total(m.radiated) <= 0.1])
def test_the_rule_that_cannot_be_met_is_named(expression):
    model = hetbeam.build(NETWORK, row(expression))
    model.harmless = pyo.Constraint(expr=total(model.active) >= 1)
    result = hetbeam.solve(model)
    assert result.status == "infeasible"
    assert "'rule'" in " ".join(result.explanation)
    assert "harmless" not in " ".join(result.explanation)


# Solving again


def test_values_are_loaded_into_the_model():
    model = edited("a free variable")
    result = hetbeam.solve(model)
    assert [s for s in model.stations if model.active[s].value] == result.active
    beams = [
        [model.beam_re[a, u].value + 1j * model.beam_im[a, u].value for u in model.users]
        for a in model.antennas
    ]
    assert np.array_equal(beams, result.beams)
    assert pyo.value(model.power) == pytest.approx(result.objective)
    assert model.peak.value == result.values["peak"] == pytest.approx(result.radiated_w.max(), rel=1e-5)


@pytest.mark.parametrize("method", ["auto", "benders"])
def test_a_model_follows_one_edit_after_another(method):
    model = hetbeam.build(NETWORK)
    assert_optimal(hetbeam.solve(model, method=method), PLAIN)
    model.rule = pyo.Constraint(expr=model.active["s0"] == 0)  # the last plan breaks this
    assert_optimal(hetbeam.solve(model, method=method), S0_ASLEEP())
    model.rule.deactivate()
    model.sinr_target["u1"] = 10
    assert_optimal(hetbeam.solve(model, method=method), EDITS["a target"][1]())


def test_a_second_solve_starts_from_the_last_plan():
    model = hetbeam.build(NETWORK)
    first, second = (hetbeam.solve(model, method="benders") for _ in range(2))
    assert second.history[0].active == first.active != first.history[0].active


def test_verify_checks_an_extension():
    extension = EDITS["squares"][0]
    (fault,) = hetbeam.verify(NETWORK, hetbeam.solve(NETWORK), extend=extension)
    assert "'rule'" in fault


# The master and the subproblem


def test_a_given_master_and_subproblem_are_solved_as_they_stand():
    model = hetbeam.build(NETWORK)
    master, sub = build_master(model), build_subproblem(model)
    master.pair = pyo.Constraint(expr=master.active["s1"] + master.active["s2"] <= 1)
    sub.rule = pyo.Constraint(expr=sub.radiated["s0"] <= 0.1)
    result = hetbeam.solve(model, master_model=master, subproblem_model=sub)
    assert_optimal(result, EDITS["sub-blocks"][1]())
    with pytest.raises(hetbeam.Refusal, match="benders"):
        hetbeam.solve(model, master_model=master, method="tree")


@pytest.mark.parametrize(
    ("role", "build_part", "name"),
    [
        ("master_model", build_master, "at most two"),
        ("subproblem_model", build_subproblem, "squares"),
        ("subproblem_model", build_subproblem, "a target"),
    ],
)
def test_an_edit_made_after_a_part_was_built_is_refused(role, build_part, name):
    model = hetbeam.build(NETWORK)
    part = build_part(model)
    EDITS[name][0](model)
    with pytest.raises(hetbeam.Refusal, match="'sinr_target'" if name == "a target" else "'rule'"):
        hetbeam.solve(model, **{role: part})


def test_a_bound_in_a_part_that_does_not_use_the_variable_is_refused():
    model = hetbeam.build(NETWORK)
    master = build_master(model)
    master.radiated["s0"].setub(0.1)
    with pytest.raises(hetbeam.Refusal, match=r"'radiated\[s0\]'"):
        hetbeam.solve(model, master_model=master)


# Robust and non-coherent models


def block_limit(m, network):
    @psd_constraint(m)
    def rule(m):
        """No direction from s0 gets more than 0.3 W."""
        sent = sum(covariance(m, u) for u in m.users)
        return Matrix.of(0.3 * np.eye(2)) - Matrix(sent.re[:2, :2], sent.im[:2, :2])


COVARIANCE_EDITS = {
    "a rule on active": (row(lambda m: m.active["s0"] == 0), only_if(lambda a: not a[0])),
    "a row on radiated": (row(lambda m: m.radiated["s0"] <= 0.4), lambda p: p.at_most(p.radiated[0], 0.4)),
    "a row on a covariance": (
        row(
            lambda m: m.covariance_re["s0", 1, "s0", 1, "u0"] + m.covariance_re["s0", 1, "s0", 1, "u1"] <= 0.2
        ),
        lambda p: p.at_most(p.covariances[:, 1, 1].sum(0).real, 0.2),
    ),
    "a matrix row": (
        block_limit,
        lambda p: p.psd(0.3 * np.eye(2)[..., None] * p.one - p.covariances[:, :2, :2].sum(0)),
    ),
    "a quadratic objective": (
        objective(lambda m: m.power.expr + 3 * sum(p**2 for p in m.radiated.values())),
        cost(lambda p: p.cost + 3 * epigraph(p, p.radiated)),
    ),
}


@pytest.mark.parametrize("variant", SEMIDEFINITE)
@pytest.mark.parametrize("name", COVARIANCE_EDITS)
def test_semidefinite_models_follow_edits(variant, name):
    network, (extension, rule) = SEMIDEFINITE[variant], COVARIANCE_EDITS[name]
    result, truth = hetbeam.solve(network, extend=extension), optimum(network, rule)
    assert truth.objective > optimum(network).objective + 0.01
    assert_optimal(result, truth)
    assert hetbeam.verify(network, result, extend=extension) == []


def test_a_free_variable_does_not_hide_that_a_robust_pattern_is_infeasible():
    network = small_network(12, 3, 2).with_uncertainty(0.1)
    assert_optimal(hetbeam.solve(network, extend=lambda model, _: peak(model)), optimum(network, peak_truth))


# A network too large to build


@pytest.fixture(scope="module")
def large():
    return hetbeam.generate(20, 50, antennas=32, sinr_db=0)


def test_a_large_network_follows_rules_on_active_and_parameters(large):
    def extend(model, network):
        model.rule = pyo.Constraint(expr=model.active["s7"] + model.active["s8"] == 0)
        model.active["s9"].fix(1)
        model.sinr_target["u3"] = 10

    result = hetbeam.solve(large, extend=extend, gap=10)
    assert "s9" in result.active and not {"s7", "s8"} & set(result.active)
    assert result.sinr_db[3] == pytest.approx(10, abs=1e-4)


@pytest.mark.parametrize("name", ["a least signal", "a cap deactivated"])
def test_a_large_network_refuses_other_edits(large, name):
    with pytest.raises(hetbeam.Refusal, match="too large"):
        hetbeam.solve(large, extend=lambda model, network: EDITS[name][0](model))


def test_a_big_m_rule_on_active_still_binds():
    def rule(model, network):
        model.rule = pyo.Constraint(expr=model.active["s1"] + model.active["s2"] <= 1e10 * model.active["s3"])

    def truth(pattern):
        pattern.allowed = pattern.active[3] or not pattern.active[1:3].any()

    assert_optimal(
        hetbeam.solve(small_network(), extend=rule, method="tree"), optimum(small_network(), truth)
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_new_variable_may_be_in_raw_received_watts(seed):
    def heard_at_most(unit):
        def extend(model, network):
            model.heard = pyo.Var(bounds=(0, 0.04 * unit))
            sums = [
                sum(part[a, u] for a in model.antennas)
                for u in model.users
                for part in (model.beam_re, model.beam_im)
            ]
            model.listen = pyo.Constraint(expr=unit * sum(x**2 for x in sums) <= model.heard)

        return extend

    plain, raw = (hetbeam.solve(small_network(seed), extend=heard_at_most(unit)) for unit in (1, 1e-14))
    assert plain.status == raw.status == "optimal"
    assert raw.objective == pytest.approx(plain.objective, rel=1e-4)
