"""Robust and non-coherent networks."""

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import assert_optimal, optimum, small_network
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import sinr_through

import hetbeam
from hetbeam.network import physics
from hetbeam.problem.forms.rank_one import Rounding

NETWORK = small_network(stations=3, users=2)
FORMS = {
    "coherent": NETWORK,
    "noncoherent": NETWORK.replace(transmission="noncoherent"),
    "cells": NETWORK.replace(station_cells=list("aab"), user_cells=list("ab"), sinr_db=0),
}


def worst_sampled_sinr(network, beams):
    rng = np.random.default_rng(0)
    errors = rng.normal(size=(3000, *network.channel.shape, 2)) @ [1, 1j]
    errors *= network.error_radius / np.linalg.norm(errors, axis=1, keepdims=True)
    return np.min([sinr_through(network, network.channel + error, beams) for error in errors], axis=0)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("arguments", [{}, {"method": "benders", "master": "highs"}, {"solver": "scs"}])
def test_each_robust_form_agrees_with_enumeration(form, arguments):
    network = FORMS[form].with_uncertainty(0.05)
    result = hetbeam.solve(network, **arguments)
    assert_optimal(result, optimum(network))
    assert result.ranks == [1, 1]


@pytest.mark.parametrize("form", FORMS)
def test_robust_beams_survive_sampled_errors_and_nominal_beams_do_not(form):
    network = FORMS[form].with_uncertainty(0.05)
    robust, nominal = hetbeam.solve(network), hetbeam.solve(FORMS[form])
    assert (worst_sampled_sinr(network, robust.beams) >= network.sinr_target * (1 - 1e-6)).all()
    assert robust.sinr_db == pytest.approx(network.sinr_db, abs=1e-4)
    assert (worst_sampled_sinr(network, nominal.beams) < network.sinr_target * 0.99).all()
    assert hetbeam.verify(network, robust) == []
    assert "below the target" in hetbeam.verify(network, nominal)[0]


def test_power_never_falls_as_uncertainty_grows():
    powers = [
        hetbeam.solve(NETWORK, uncertainty=theta, gap=1e-6).power_w for theta in (0, 1e-6, 0.01, 0.05, 0.1)
    ]
    assert powers[0] == pytest.approx(optimum(NETWORK).objective) == pytest.approx(powers[1], rel=1e-5)
    assert powers == sorted(powers)


def test_some_users_may_have_no_radius():
    network = NETWORK.replace(error_radius=[0, 0.1 * np.linalg.norm(NETWORK.channel[:, 1])])
    assert_optimal(hetbeam.solve(network), optimum(network))


def test_one_user_has_a_closed_form():
    h = np.array([[3.0], [4j]])
    network = hetbeam.Network(
        h, antennas=2, sinr_db=10, noise_dbm=30, max_power_w=9, active_w=1, error_radius=1
    )
    assert hetbeam.solve(network).power_w == pytest.approx(1 + 10 / (5 - 1) ** 2)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.floats(0.01, 3), st.booleans())
def test_the_worst_case_is_attained_inside_the_ball(seed, radius, orthogonal):
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(4, 4, 2)) @ [1, 1j])[0]
    form = (basis * [-2, rng.normal(), 0, 3]) @ basis.conj().T
    centre = basis @ (rng.normal(size=4) * [not orthogonal, 1, 1, 1])
    (bound,), (worst,), _ = physics.worst_case(form[None], centre[None], np.array([radius]))
    assert np.linalg.norm(worst - centre) <= radius * (1 + 1e-9)
    assert bound == pytest.approx((worst.conj() @ form @ worst).real, abs=1e-8)


def test_rounding_a_matrix_of_higher_rank_gives_beams_that_verify():
    network = NETWORK.with_uncertainty(0.02)
    beams = [
        hetbeam.solve(network, extend=lambda m, n, s=s: m.active[s].fix(0)).beams for s in ("s0", "s1", "s2")
    ]
    mixture = np.mean([np.einsum("ik,jk->kij", w, w.conj()) for w in beams], axis=0)
    rounding = Rounding(mixture, physics.stream_of_antenna(network))
    assert min(rounding.ranks) > 1
    draws = list(rounding.candidates(seed=1))
    assert len(draws) > 1 and np.array_equal(draws, list(rounding.candidates(seed=1)))
    fitted = [
        w for w in (physics.fit_powers(network, d, np.ones(2, bool)) for d in draws[1:]) if w is not None
    ]
    assert (worst_sampled_sinr(network, fitted[0]) >= network.sinr_target * (1 - 1e-6)).all()


def test_a_rule_that_forces_a_higher_rank_never_returns_the_matrices():
    def uncorrelated(model, network):
        """A rank-one covariance cannot be diagonal with power on both antennas."""
        for part in (model.covariance_re, model.covariance_im):
            part["s0", 0, "s0", 1, "u0"].fix(0)
        model.both = pyo.Constraint([0, 1], rule=lambda m, n: m.covariance_re["s0", n, "s0", n, "u0"] >= 0.1)

    result = hetbeam.solve(NETWORK.with_uncertainty(0.02), extend=uncorrelated)
    assert (result.status, result.beams) == ("unknown", None)
    assert result.bound is not None and "ranks" in result.notes[-1]


def test_a_model_too_large_for_memory_is_refused_before_it_is_built():
    with pytest.raises(hetbeam.Refusal, match="too large to build"):
        hetbeam.solve(hetbeam.generate(61, 30), uncertainty=0.01, subproblem="clarabel")
