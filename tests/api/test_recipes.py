"""Each recipe in the manual gives the answer of an independent enumeration."""

import re
from functools import cache
from itertools import product
from math import inf
from pathlib import Path

import numpy as np
import pytest
from enumeration import Best, Pattern, assert_optimal, optimum
from schedule_cases import assert_least, least_energy


@pytest.fixture(scope="module")
def page():
    text = (Path(__file__).parents[2] / "docs" / "recipes.md").read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    return names


class OnCovariances(Pattern):
    def _add_beams(self, h, target, owner, live):
        self._add_covariances(h, target, 0 * target, owner, live, np.ones((len(h), len(h)), dtype=bool))

    def received(self, g):
        return np.einsum("i,kijv,j->kv", g.conj(), self.covariances, g).real


@cache
def plain(network):
    return optimum(network).objective


def least(network, rule, kind=Pattern, choices=(None,)):
    """The best over all patterns and choices. It must differ from the plain optimum."""
    best = inf
    for active, choice in product(product((0, 1), repeat=len(network.antennas)), choices):
        pattern = kind(network, active)
        rule(pattern, choice)
        best = min(best, pattern.solve())
    assert plain(network) * 1.001 < best < inf
    return Best(best, [])


def test_rate_targets(page):
    targets = 2 ** np.array(list(page["rates"].values())) - 1
    assert_optimal(page["by_rate"], optimum(page["network"].replace(sinr_db=10 * np.log10(targets))))
    assert page["by_rate"].method == "tree"


def test_the_best_common_sinr(page):
    below, above = (optimum(page["network"].replace(sinr_db=page["low_db"] + step)) for step in (-0.02, 0.02))
    assert below.objective < 20 < above.objective


def test_a_piecewise_power_model(page):
    x, y = np.array(page["radiated_w"]), np.array(page["drawn_w"])
    slopes = np.diff(y) / np.diff(x)

    def on_segments(pattern, segments):
        """The curve is concave, so it is the least of its lines."""
        pattern.allowed = not np.any(segments * (1 - pattern.active))
        for radiated, i in zip(pattern.radiated, segments, strict=True):
            amplifier = slopes[i] * radiated + (y[i] - slopes[i] * x[i]) * pattern.one
            pattern.cost = pattern.cost + amplifier - radiated / page["network"].efficiency[0]

    assert slopes[0] > slopes[1]
    assert_optimal(
        page["piecewise"], least(page["network"], on_segments, choices=list(product((0, 1), repeat=3)))
    )


def test_antenna_selection(page):
    network, best = page["network"], inf
    for in_use in product((0, 1), repeat=len(network.channel)):
        pattern = Pattern(network, np.reshape(in_use, (3, -1)).any(axis=1))
        for weight in pattern.beams[np.logical_not(in_use)].reshape(-1, len(pattern.one)):
            if weight.any():
                pattern.equal(weight.real, 0)
                pattern.equal(weight.imag, 0)
        best = min(best, pattern.solve() + 0.4 * sum(in_use))
    assert_optimal(page["selected"], Best(best, []))


def test_a_harvesting_receiver(page):
    def harvest(pattern, _):
        pattern.at_most(1, pattern.received(page["harvester"]).sum(axis=0) / 1e-6)

    assert_optimal(page["harvesting"], least(page["network"], harvest, OnCovariances))
    assert (abs(page["harvester"].conj() @ page["harvesting"].beams) ** 2).sum() >= 1e-6 * (1 - 1e-6)


def test_an_eavesdropper(page):
    g = page["listener"] / np.sqrt(page["network"].noise_w[0])

    def secrecy(pattern, _):
        message, jamming = pattern.received(g)
        pattern.at_most(message, 0.1 * (jamming + pattern.one))

    assert_optimal(page["secret"], least(page["network"], secrecy, OnCovariances))
    message, jamming = abs(g.conj() @ page["secret"].beams) ** 2
    assert message <= 0.1 * (jamming + 1) * (1 + 1e-6)


def test_few_wakings(page):
    best = least_energy(page["day"], allowed=lambda _, wakes: wakes.sum() <= 1)
    assert best > least_energy(page["day"]) * 1.001
    assert_least(page["spared"], best)
