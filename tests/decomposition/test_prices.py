"""Prices equal the oracle's finite differences at the final pattern, whichever solver gave them."""

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import Pattern, small_network

import hetbeam

SOLVERS = ["kernel", "clarabel", "scs", "ipopt", "scip", "gurobi"]
CELLS = {"station_cells": list("aabb"), "user_cells": list("aab"), "sinr_db": 0}
NETWORKS = {
    "nominal": small_network(0, 3, 2, max_power_w=[0.5, 5, 5]),
    "cells": small_network(0, max_power_w=5, **CELLS),
    "robust": small_network(0, 3, 2, max_power_w=[0.6, 5, 5]).with_uncertainty(0.05),
    "noncoherent": small_network(0, 3, 2, max_power_w=1.6, transmission="noncoherent"),
}
CASES = [("nominal", solver) for solver in SOLVERS] + [("cells", "kernel"), ("cells", "clarabel")]
CASES += [("noncoherent", "kernel")]
CASES += [
    (variant, solver) for variant in ("robust", "noncoherent") for solver in ("clarabel", "scs", "arrow")
]


def slope(network, result, change, step=2e-3):
    """The central difference of the optimum, where `change(awake, step)` gives the changed pattern."""
    awake = np.isin(network.station_names, result.active)
    return (change(awake, step).solve() - change(awake, -step).solve()) / (2 * step)


def slope_in(network, result, field, index):
    def change(awake, step):
        values = getattr(network, field).copy()
        values[index] += step
        return Pattern(network.replace(**{field: values}), awake)

    return slope(network, result, change)


def assert_prices_of_targets_and_caps(network, result):
    targets = {u: slope_in(network, result, "sinr_db", k) for k, u in enumerate(network.user_names)}
    assert result.prices["sinr_db"] == pytest.approx(targets, rel=5e-3)
    caps = {s: slope_in(network, result, "max_power_w", l) for l, s in enumerate(network.station_names)}
    binding = {s: price for s, price in caps.items() if abs(price) > 1e-3}
    assert result.prices["max_power_w"] == pytest.approx(binding, rel=1e-2)
    assert binding or network.station_cells


@pytest.mark.parametrize(("variant", "solver"), CASES)
def test_prices_of_targets_and_caps(variant, solver):
    result = hetbeam.solve(NETWORKS[variant], method="benders", subproblem=solver)
    assert_prices_of_targets_and_caps(NETWORKS[variant], result)


@pytest.mark.parametrize("method", ["tree", "monolithic"])
def test_other_methods_give_the_same_prices(method):
    assert_prices_of_targets_and_caps(NETWORKS["nominal"], hetbeam.solve(NETWORKS["nominal"], method=method))


def antenna(m):
    return sum(m.beam_re["s2", 0, u] ** 2 + m.beam_im["s2", 0, u] ** 2 for u in m.users)


# name: (the row, the same for the oracle with a right-hand side raised by d)
ROWS = {
    "at most": (lambda m: m.radiated["s0"] <= 0.5, lambda p, d: p.at_most(p.radiated[0], 0.5 + d)),
    "at least": (lambda m: -m.radiated["s0"] >= -0.5, lambda p, d: p.at_most(-0.5 + d, -p.radiated[0])),
    "equal": (
        lambda m: m.beam_im["s0", 0, "u0"] == 0.3,
        lambda p, d: p.equal(p.beams[0, 0].imag, 0.3 + d),
    ),
    "squares": (lambda m: antenna(m) <= 0.16, lambda p, d: p.squares_at_most(p.beams[4], 0.16 + d)),
    "norm": (lambda m: pyo.sqrt(antenna(m)) <= 0.4, lambda p, d: p.norm_at_most(p.beams[4], 0.4 + d)),
}
ROW_CASES = [("nominal", solver, name) for solver in SOLVERS[1:] for name in ROWS]
ROW_CASES += [("robust", solver, name) for solver in ("clarabel", "scs") for name in ("at most", "at least")]


@pytest.mark.parametrize(("variant", "solver", "name"), ROW_CASES)
def test_prices_of_added_rows(variant, solver, name):
    network, (expression, rule) = NETWORKS[variant].replace(max_power_w=5), ROWS[name]
    model = hetbeam.build(network)
    model.rule = pyo.Constraint(expr=expression(model))
    for s, awake in zip(model.stations, (1, 0, 1), strict=True):
        model.active[s].fix(awake)
    result = hetbeam.solve(model, method="benders", subproblem=solver)

    def change(awake, step):
        pattern = Pattern(network, awake)
        rule(pattern, step)
        return pattern

    expected = slope(network, result, change)
    assert abs(expected) > 0.01
    assert result.prices["rows"] == pytest.approx({"rule": expected}, rel=1e-2)
