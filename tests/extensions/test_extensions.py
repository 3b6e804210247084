"""The worked extensions, each against enumeration."""

from functools import partial
from itertools import product

import numpy as np
import pytest
from binary_edits import Edit
from enumeration import assert_optimal, optimum, small_network

import hetbeam
from hetbeam.extensions import (
    admission,
    antenna_power,
    at_most,
    backhaul,
    clustering,
    keep_on,
    protected_receiver,
    solar,
)

NOMINAL = small_network(0, 3, 2)
NETWORKS = {
    "nominal": NOMINAL,
    "robust": NOMINAL.with_uncertainty(0.05),
    "noncoherent": NOMINAL.replace(transmission="noncoherent"),
}
variants = pytest.mark.parametrize("network", NETWORKS.values(), ids=NETWORKS)


def check(network, extension, truth, **values):
    assert abs(truth.objective - optimum(network).objective) > 0.01, "this would pass if it were ignored"
    result = hetbeam.solve(network, extend=partial(extension.extend, **values))
    assert_optimal(result, truth)
    return result


def limit_power(pattern, weights, limit):
    """Σᵤ |weightsᴴwᵤ|² ≤ limit."""
    if hasattr(pattern, "beams"):
        pattern.squares_at_most(np.einsum("n,nkv->kv", weights.conj(), pattern.beams), limit)
    else:
        pattern.at_most(np.einsum("i,kijv,j->v", weights.conj(), pattern.covariances, weights).real, limit)


def test_keep_on():
    result = check(NOMINAL, keep_on, optimum(NOMINAL, lambda p: p.equal(p.active[1], 1)), stations=["s1"])
    assert "s1" in result.active
    assert result.method == "tree"


def test_at_most():
    result = check(NOMINAL, at_most, optimum(NOMINAL, lambda p: p.at_most(p.active.sum(), 1)), count=1)
    assert len(result.active) == 1
    assert result.method == "tree"


@variants
def test_antenna_power(network):
    limit = 0.3 if network.transmission == "coherent" else 1.1
    truth = optimum(network, lambda p: [limit_power(p, antenna, limit) for antenna in np.eye(6)])
    result = check(network, antenna_power, truth, limit_w=limit)
    assert (abs(result.beams) ** 2).sum(axis=1).max() <= limit * (1 + 1e-6)


@variants
def test_protected_receiver(network):
    g = np.random.default_rng(1).normal(size=(6, 2)) @ [1, 1j]
    truth = optimum(network, lambda p: limit_power(p, g, 0.1))
    check(network, protected_receiver, truth, channel=1e-7 * g, limit_dbm=-120)


@pytest.mark.parametrize("network", [NOMINAL, NETWORKS["noncoherent"]], ids=["nominal", "noncoherent"])
def test_backhaul(network):
    truth = optimum(network, links=[np.array(rows) for rows in product(np.eye(2, dtype=bool), repeat=3)])
    result = check(network, backhaul, truth, users_per_station=1, stations=network.station_names)
    assert result.beams.reshape(3, 2, 2).any(axis=1).sum(axis=1).max() == 1


@pytest.mark.parametrize("network", [NOMINAL, NETWORKS["noncoherent"]], ids=["nominal", "noncoherent"])
def test_clustering(network):
    truth = Edit(link_cost=np.full((3, 2), 0.4), most_users=1).optimum(network)
    result = check(network, clustering, truth, link_w=0.4, users_per_station=1)
    links = result.beams.reshape(3, 2, 2).any(axis=1)
    assert result.objective == pytest.approx(result.power_w + 0.4 * links.sum())


@pytest.mark.parametrize(("prices", "admitted"), [((1, 9), [0, 1]), ((9, 1), [1, 0]), ((1, 1), [0, 0])])
def test_admission(prices, admitted):
    truth = Edit(price=np.array(prices)).optimum(NOMINAL)
    result = check(NOMINAL, admission, truth, price_w=dict(zip(NOMINAL.user_names, prices, strict=True)))
    assert [result.values[f"admitted[{u}]"] for u in NOMINAL.user_names] == admitted


@pytest.mark.parametrize("variant", ["robust", "noncoherent"])
def test_admission_on_covariances(variant):
    network = NETWORKS[variant]
    check(network, admission, Edit(price=np.array([1, 9])).optimum(network), price_w={"u0": 1, "u1": 9})


@pytest.mark.parametrize("variant", [{"transmission": "noncoherent"}, {"uncertainty": 0.01}])
def test_admission_on_covariances_where_noise_is_low(variant):
    network = hetbeam.generate(3, 2, **variant)
    result = hetbeam.solve(network, extend=partial(admission.extend, price_w=9))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(hetbeam.solve(network).objective, rel=1e-4)


@variants
def test_solar(network):
    def bill(p):
        p.cost = 0 * p.one
        for drawn, harvest in zip(p.drawn, (0, 12, 5), strict=True):
            p.cost += (paid := p.variable())
            p.at_most(2 * (drawn - harvest * p.one), paid)
            p.at_most(0.5 * (drawn - harvest * p.one), paid)

    values = {"harvest_w": {"s1": 12, "s2": 5}, "buy_price": 2, "sell_price": 0.5}
    result = check(network, solar, optimum(network, bill), **values)
    net = [result.values[f"bought[{s}]"] - result.values[f"sold[{s}]"] for s in network.station_names]
    assert net == pytest.approx(result.drawn_w - [0, 12, 5], abs=1e-4)


@pytest.mark.parametrize(
    "name",
    [
        "keep_on",
        "at_most",
        "antenna_power",
        "protected_receiver",
        "backhaul",
        "solar",
        "admission",
        "clustering",
    ],
)
def test_each_is_found_by_name_and_suits_the_default_network(name):
    network = hetbeam.generate()
    result = hetbeam.solve(network, extend=name, gap=1)
    assert hetbeam.verify(network, result, extend=name) == []


@pytest.mark.parametrize(
    ("extension", "values"),
    [
        (protected_receiver, {"channel": [1, 2]}),
        (solar, {"sell_price": 2}),
        (admission, {"price_w": {"u0": 1}}),
    ],
)
def test_bad_values_are_named(extension, values):
    with pytest.raises(hetbeam.InputError, match=next(iter(values))):
        hetbeam.build(NOMINAL, partial(extension.extend, **values))
