"""Benders, a general solver and an export of a whole schedule, against enumeration."""

from functools import cache, partial
from itertools import product
from math import inf

import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from enumeration import Pattern, small_network
from schedule_cases import all_patterns, all_schedules, assert_least, least_energy, small_schedule

import hetbeam
from hetbeam import Period, Refusal, Schedule
from hetbeam.api.building import read_any
from hetbeam.decomposition.schedules.polish import Polish
from hetbeam.extensions import admission, battery
from hetbeam.network.result import Stop
from hetbeam.run.schedule import ScheduleRun

DAY = small_schedule(1)
PAIR = Schedule(
    [Period("a", 2, [small_network(3, 2, 2)]), Period("b", 1, [small_network(4, 2, 1)])],
    wake_wh=0.5,
    cyclic=True,
)
BOTH = pytest.mark.parametrize("method", ["benders", "monolithic"])


def joint(patterns, link):
    """The least cost of several `Pattern`s side by side. `link(whole, radiated, drawn)` returns that cost."""
    if not all(pattern.active.any() for pattern in patterns):
        return inf
    whole, radiated, drawn = patterns[0], [patterns[0].radiated], [patterns[0].drawn]
    for other in patterns[1:]:
        move = np.eye(len(whole.one), k=whole.count - 2)
        move[:2] = np.eye(2, len(whole.one))
        whole.rows += list(np.array(other.rows) @ move)
        whole.cones += other.cones
        whole.count += other.count - 2
        radiated.append(other.radiated @ move)
        drawn.append(other.drawn @ move)
    whole.cost = link(whole, np.array(radiated), np.array(drawn))
    return whole.solve()


def pair_at(active, link):
    """`link` also gets what each station pays for waking in each period."""
    waking = np.maximum(active - active[::-1], 0) * PAIR.wake_wh
    patterns = [
        Pattern(period.networks[0], awake) for period, awake in zip(PAIR.periods, active, strict=True)
    ]
    return joint(patterns, partial(link, waking=waking))


def least_of_pair(link):
    return min(pair_at(np.array(active), link) for active in product(all_patterns(2), repeat=2))


def budget(most_wh):
    """On what the first station radiates over both periods: as an edit, and as a link for enumeration."""

    def extend(model, schedule):
        total = sum(model.hours[t] * model.draw[t, 0].radiated["s0"] for t in model.periods)
        model.budget = pyo.Constraint(expr=total <= most_wh)

    def link(whole, radiated, drawn, waking):
        whole.at_most(2 * radiated[0, 0] + radiated[1, 0], most_wh)
        return 2 * drawn[0].sum(axis=0) + drawn[1].sum(axis=0) + waking.sum() * whole.one

    return extend, link


@cache
def binding_budget():
    free = hetbeam.solve(PAIR, method="benders", subproblem="kernel")
    return 0.7 * sum(period.hours * period.draws[0].radiated_w[0] for period in free.periods)


# Benders


@pytest.mark.parametrize(
    "solvers",
    [
        {},
        {"master": "highs", "subproblem": "kernel"},
        {"master": "gurobi", "subproblem": "scs"},
        {"master": "highs", "subproblem": "ipopt"},
        {"subproblem": "kernel", "cuts": "paper"},
    ],
    ids=str,
)
def test_benders_on_any_solvers(solvers):
    result = hetbeam.solve(DAY, method="benders", **solvers)
    assert_least(result, least_energy(DAY))
    roles = {"master": "scip", "subproblem": "clarabel"} | solvers
    assert (result.solvers["master"], result.solvers["subproblem"]) == (roles["master"], roles["subproblem"])
    bounds = [step.bound for step in result.history if step.bound is not None]
    assert bounds == sorted(bounds) and result.history[-1].objective == result.objective


@pytest.mark.parametrize("seed", range(2, 8))
@pytest.mark.parametrize("most_stations", [0, 12], ids=["plain", "hulls"])
def test_benders_with_and_without_hulls(seed, most_stations, monkeypatch):
    monkeypatch.setattr("hetbeam.decomposition.schedules.benders_hull.MOST_STATIONS", most_stations)
    schedule = small_schedule(seed, draws=(1, 2, 1), cyclic=seed % 2 == 0, max_power_w=0.5)
    assert_least(hetbeam.solve(schedule, master="highs", subproblem="kernel"), least_energy(schedule))


def test_hulls_spare_the_master_its_tree():
    schedule = small_schedule(0, draws=[1] * 8, stations=4)
    result = hetbeam.solve(schedule, master="highs", subproblem="kernel")
    master = next(record for record in result.solver_records if record.role == "master")
    assert result.status == "optimal" and master.nodes <= 5


@pytest.mark.parametrize(
    "changes",
    [
        {"transmission": "noncoherent"},
        {"error_radius": 5e-9},
        {"station_cells": ("x", "y"), "user_cells": ("x",)},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_benders_on_other_kinds_of_draw(changes):
    draws = [small_network(seed, 2, 1, **changes) for seed in range(2)]
    schedule = Schedule([Period("a", 2, draws), Period("b", 1, [small_network(2, 2, 2)])], wake_wh=1)
    assert_least(hetbeam.solve(schedule, master="highs"), least_energy(schedule))


def test_new_binaries_within_draws_go_to_benders():
    price, schedule = 3.0, Schedule([Period("a", 2, [small_network(seed, 2, 1) for seed in range(3)])])
    best = inf
    for active in all_patterns(2):
        rejected = np.where(active, 6.8, 4.3).sum() + price
        served = [Pattern(network, active).solve() for network in schedule.periods[0].networks]
        best = min(best, 2 * np.minimum(served, rejected).mean())
    result = hetbeam.solve(schedule, extend=partial(admission.extend, price_w=price))
    assert result.method == "benders"
    assert_least(result, best)


def test_benders_at_a_limit_keeps_a_plan_and_a_valid_bound():
    def interrupt(step):
        if step.bound is not None:
            raise KeyboardInterrupt

    best = least_energy(DAY)
    for limit, reason in (
        ({"max_iterations": 2}, Stop.ITERATION_LIMIT),
        ({"progress": interrupt}, Stop.INTERRUPTED),
    ):
        result = hetbeam.solve(DAY, master="highs", subproblem="kernel", **limit)
        assert (result.status, result.stop_reason) == ("feasible", reason)
        assert result.bound < best <= result.objective * (1 + 1e-6)


def test_benders_tries_the_start_first():
    steps = []
    hetbeam.solve(DAY, master="highs", subproblem="kernel", start=["s0", "s1"], progress=steps.append)
    active, _, energy = all_schedules(DAY)
    assert steps[1].objective == pytest.approx(energy[(active == [1, 1, 0]).all(axis=(1, 2))][0], rel=1e-6)


# Links, under both methods


@BOTH
def test_new_integers_and_a_cone_in_the_links(method):
    def extend(model, schedule):
        model.visits = pyo.Var(within=pyo.NonNegativeIntegers)
        model.counted = pyo.Constraint(expr=2 * model.visits >= sum(model.wakes.values()))
        model.wear = pyo.Var()
        model.worn = pyo.Constraint(expr=sum(model.active[t, "s0"] for t in model.periods) ** 2 <= model.wear)
        model.energy.expr += 0.7 * model.visits + 0.3 * model.wear

    active, wakes, energy = all_schedules(PAIR)
    extra = 0.7 * np.ceil(wakes.sum(axis=(1, 2)) / 2) + 0.3 * active[:, :, 0].sum(axis=1) ** 2
    assert_least(hetbeam.solve(PAIR, method=method, extend=extend), (energy + extra).min())


@BOTH
def test_a_budget_on_radiated_over_the_day(method):
    extend, link = budget(binding_budget())
    result = hetbeam.solve(PAIR, method=method, extend=extend)
    assert_least(result, least_of_pair(link))
    assert result.objective > least_energy(PAIR) * (1 + 1e-3)


@BOTH
def test_batteries(method):
    sun, prices, hours = np.array([[12.0, 0], [0, 0]]), (0.5, 2.0), (2, 1)

    def link(whole, radiated, drawn, waking):
        bought, charge = (np.array([[whole.variable(0) for _ in "st"] for _ in "ab"]) for _ in "bc")
        for t, s in np.ndindex(2, 2):
            surplus = (
                bought[t, s] - hours[t] * drawn[t, s] + (hours[t] * sun[t, s] - waking[t, s]) * whole.one
            )
            whole.at_most(charge[t, s], 6)
            for share in (1, 0.9):
                whole.at_most(charge[t, s] - charge[t - 1, s], share * surplus)
        return prices @ bought.sum(axis=1)

    extend = partial(battery.extend, harvest_w={"s0": [12, 12, 0]}, prices=[0.5, 0.5, 2], capacity_wh=6)
    assert_least(hetbeam.solve(PAIR, method=method, extend=extend), least_of_pair(link))


@BOTH
def test_links_that_no_plan_meets(method):
    def extend(model, schedule):
        least = [min(d.radiated_w.sum() for d in period.draws) for period in all_awake.periods]
        total = sum(sum(block.radiated.values()) for block in model.draw.values())
        model.budget = pyo.Constraint(expr=total <= 0.99 * sum(least))

    def awake(model, schedule):
        model.active.fix(1)

    all_awake = hetbeam.solve(PAIR, method="benders", extend=awake)
    result = hetbeam.solve(PAIR, method=method, extend=extend)
    assert result.status == "infeasible" and "'budget'" in result.explanation[0]


@BOTH
def test_slack_in_radiated_satisfies_no_link(method):
    def extend(model, schedule):
        model.active.fix(1)
        model.loud = pyo.Constraint(expr=sum(block.radiated["s0"] for block in model.draw.values()) >= 9)

    result = hetbeam.solve(PAIR, method=method, extend=extend)
    assert result.status != "infeasible"
    assert not result.periods or sum(p.draws[0].radiated_w[0] for p in result.periods) >= 9 * (1 - 1e-6)


def test_the_polish_proves_its_plan_and_its_infeasibility():
    extend, link = budget(binding_budget())
    polish, found = Polish(ScheduleRun(read_any(PAIR, extend, None, False))), []
    for active in product(all_patterns(2)[1:], repeat=2):
        polished, best = polish.solve(np.ravel(active)), pair_at(np.array(active), link)
        assert polished.bound == pytest.approx(best, rel=1e-6)
        assert (polished.plan.objective if polished.plan else inf) == pytest.approx(best, rel=1e-6)
        found.append(best < inf)
    assert any(found) and not all(found)


# A general solver


@pytest.mark.parametrize("solver", ["scip", "gurobi"])
def test_a_solvers_claim_is_recorded_and_audited(solver):
    result = hetbeam.solve(PAIR, solver=solver)
    assert_least(result, least_energy(PAIR))
    (record,) = result.solver_records
    assert (result.method, record.solver, record.verdict) == ("monolithic", solver, "confirmed")


def test_a_false_claim_of_infeasibility_is_corrected(monkeypatch):
    monkeypatch.setattr("hetbeam.solvers.adapters.gurobi.status_of", lambda model: "infeasible")
    result = hetbeam.solve(PAIR, solver="gurobi")
    assert_least(result, least_energy(PAIR))
    assert result.solver_records[0].verdict == "refuted"


def test_rows_across_draws_beams_and_nonconvex_rows():
    network = small_network(0, 2, 1)
    twins = Schedule([Period("a", 1, [network, network.replace(sinr_db=9)])])

    def extend(model, schedule):
        one, other = model.draw.values()
        model.same_re = pyo.Constraint(
            one.beam_re.index_set(), rule=lambda m, *i: one.beam_re[i] == other.beam_re[i]
        )
        model.same_im = pyo.Constraint(
            one.beam_im.index_set(), rule=lambda m, *i: one.beam_im[i] == other.beam_im[i]
        )

    def nonconvex(model, schedule):
        model.y = pyo.Var(bounds=(0, 2))
        model.bent = pyo.Constraint(expr=model.y**2 >= 1 + sum(model.active.values()))
        model.energy.expr += model.y

    powers = [Pattern(twins.periods[0].networks[1], active).solve() for active in all_patterns(2)]
    assert_least(hetbeam.solve(twins, extend=extend), min(powers))
    active, _, energy = all_schedules(twins)
    assert_least(
        hetbeam.solve(twins, extend=nonconvex), (energy + np.sqrt(1 + active.sum(axis=(1, 2)))).min()
    )
    for edit, name in ((extend, "same_re"), (nonconvex, "bent")):
        with pytest.raises(Refusal, match=f"'{name}.*monolithic"):
            hetbeam.solve(twins, method="benders", extend=edit)


def test_semidefinite_draws_are_refused_by_name(tmp_path):
    robust = PAIR.with_uncertainty(0.01)
    with pytest.raises(Refusal, match=r"draw\[a,0\]"):
        hetbeam.solve(robust, method="monolithic")
    with pytest.raises(Refusal, match=r"draw\[a,0\]"):
        hetbeam.export(robust, tmp_path / "robust.lp")


# Other tools


@pytest.mark.parametrize("suffix", ["lp", "mps", "nl"])
def test_an_export_has_the_same_optimum(tmp_path, suffix):
    extend, link = budget(binding_budget())
    names = ("=1+1 \\ end", "東京")
    schedule = PAIR.replace(
        periods=[Period(n, p.hours, p.networks) for n, p in zip(names, PAIR.periods, strict=True)]
    )
    hetbeam.export(schedule, path := tmp_path / f"day.{suffix}", extend=extend)
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.setParam("limits/gap", 1e-6)
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(least_of_pair(link), rel=2e-5)
    assert sum(variable.name.startswith("active") for variable in scip.getVars()) == 4
    with pytest.raises(Refusal, match="exported whole"):
        hetbeam.export(schedule, path, part="master")


def test_pyomos_solver_factory(capsys):
    model = hetbeam.build(PAIR)
    results = pyo.SolverFactory("hetbeam").solve(model, tee=True, load_solutions=False, master="highs")
    assert pyo.check_optimal_termination(results) and "Energy" in capsys.readouterr().out
    assert model.active["a", "s0"].value is None
    model.solutions.load_from(results)
    assert pyo.value(model.energy) == pytest.approx(least_energy(PAIR), rel=1e-4)
