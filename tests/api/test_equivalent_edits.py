"""One edit, written in many equivalent ways, has one optimum under every exact method."""

from dataclasses import dataclass
from itertools import product
from math import inf

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import Pattern, small_network
from hypothesis import given, settings
from hypothesis import strategies as st

import hetbeam

STATIONS, USERS = 3, 2


@dataclass(frozen=True)
class Way:
    """How the edit is written. None of this changes its meaning."""

    row_unit: float = 1.0
    objective_unit: float = 1.0
    looseness: float = 1.0  # M as a multiple of the least that would do
    sides: str = "as is"
    place: str = "model"

    def big(self, tight):
        return min(tight * self.looseness, 1e10)

    def switch(self, tight, x):
        """M·(1 − x), in a bracket or multiplied out."""
        M = self.big(tight)
        return M * (1 - x) if self.sides in ("as is", "reversed") else M - M * x

    def add(self, model, left, right):
        block = model
        if self.place == "block":
            model.add_component(f"block_{len(model.component_map())}", block := pyo.Block())
        name, k = f"rule_{len(block.component_map())}", self.row_unit
        if self.place == "expression":
            block.add_component(f"{name}_left", left := pyo.Expression(expr=left))
            block.add_component(f"{name}_right", right := pyo.Expression(expr=right))
        relation = {
            "as is": lambda: k * left <= k * right,
            "reversed": lambda: right / (1 / k) >= left / (1 / k),
            "all left": lambda: k * (left - right) <= 0,
            "all right": lambda: 0 <= k * right - k * left,  # noqa: SIM300 (that is the point)
        }[self.sides]()
        block.add_component(name, pyo.Constraint(expr=relation))


ways = st.builds(
    Way,
    row_unit=st.sampled_from([1e-12, 3.7e-7, 1.0, 2.9e5, 1e12]),
    objective_unit=st.sampled_from([1e-12, 1.3e-5, 1.0, 7e4, 1e12]),
    looseness=st.sampled_from([1.0, 33.3, 1e5 / 3, 1e9 / 7, inf]),
    sides=st.sampled_from(["as is", "reversed", "all left", "all right"]),
    place=st.sampled_from(["model", "block", "expression"]),
)


def radiated(beams, l):
    return (abs(beams[2 * l : 2 * l + 2]) ** 2).sum()


@dataclass(frozen=True)
class Edit:
    """Each kind says three times what it means: in Pyomo, to the enumeration, and of a returned plan."""

    l: int
    other: int
    size: float
    added_binaries = 0

    def cost(self, network, awake, bits):
        problem = Pattern(network, awake)
        self.restrict(problem, bits)
        return problem.solve()


class Quiet(Edit):
    """A station radiates little while another is awake."""

    def write(self, m, way):
        way.add(m, m.radiated[f"s{self.l}"], self.size + way.switch(5, m.active[f"s{self.other}"]))

    def restrict(self, p, bits):
        if p.active[self.other]:
            p.at_most(p.radiated[self.l], self.size)

    def holds(self, awake, beams):
        return not awake[self.other] or radiated(beams, self.l) <= self.size * (1 + 1e-5)


class QuietAntenna(Edit):
    """The same for one antenna, on the beams themselves."""

    def write(self, m, way):
        power = sum(part[f"s{self.l}", 0, u] ** 2 for part in (m.beam_re, m.beam_im) for u in m.users)
        way.add(m, power, self.size / 3 + way.switch(5, m.active[f"s{self.other}"]))

    def restrict(self, p, bits):
        if p.active[self.other]:
            p.squares_at_most(p.beams[2 * self.l], self.size / 3)

    def holds(self, awake, beams):
        return not awake[self.other] or (abs(beams[2 * self.l]) ** 2).sum() <= self.size / 3 * (1 + 1e-5)


class Alone(Edit):
    """A rule on `active`: with two given stations awake, the third sleeps; and one needs the other."""

    def write(self, m, way):
        a, b = m.active[f"s{self.l}"], m.active[f"s{self.other}"]
        way.add(m, sum(m.active.values()), 2 + way.big(1) * (2 - a - b))
        way.add(m, a, way.big(1) * b)

    def restrict(self, p, bits):
        p.allowed = self.holds(p.active, None)

    def holds(self, awake, beams):
        return awake[self.l] <= awake[self.other] and not all(awake)


class Fine(Edit):
    """A new variable with no upper bound pays for a station's power while another is awake."""

    def write(self, m, way):
        m.excess = pyo.Var(within=pyo.NonNegativeReals)
        m.charged = pyo.Var()
        way.add(m, m.radiated[f"s{self.l}"], self.size / 3 + m.excess)
        way.add(m, m.excess, m.charged + way.switch(5, m.active[f"s{self.other}"]))
        way.add(m, 0 * m.excess, m.charged)
        m.power.expr += 9 * m.charged

    def restrict(self, p, bits):
        if p.active[self.other]:
            excess = p.variable(0)
            p.at_most(p.radiated[self.l], self.size / 3 * p.one + excess)
            p.cost = p.cost + 9 * excess

    def holds(self, awake, beams):
        return True


class Either(Edit):
    """A new binary chooses which of two stations is quiet."""

    added_binaries = 1

    def write(self, m, way):
        m.which = pyo.Var(within=pyo.Binary)
        way.add(m, m.radiated[f"s{self.l}"], self.size / 3 + way.switch(5, m.which))
        way.add(m, m.radiated[f"s{self.other}"], self.size / 3 + way.big(5) * m.which)

    def restrict(self, p, bits):
        p.at_most(p.radiated[self.l if bits[0] else self.other], self.size / 3)

    def holds(self, awake, beams):
        return min(radiated(beams, self.l), radiated(beams, self.other)) <= self.size / 3 * (1 + 1e-5)


class Admission(Edit):
    """The first user may go unserved at a price."""

    added_binaries = 1

    def write(self, m, way):
        m.admitted = pyo.Var(within=pyo.Binary)
        m.sinr["u0"].deactivate()
        disturbance = pyo.sqrt(
            m.heard_re["u0", "u1"] ** 2 + m.heard_im["u0", "u1"] ** 2 + m.noise_power["u0"]
        )
        tight = np.sqrt(5 * STATIONS) * np.linalg.norm(m.network.channel[:, 0]) + np.sqrt(
            m.network.noise_w[0]
        )
        signal = m.heard_re["u0", "u0"] / pyo.sqrt(m.sinr_target["u0"])
        way.add(m, disturbance, signal + way.switch(tight, m.admitted))
        m.power.expr += 12 * self.size * (1 - m.admitted)

    def cost(self, network, awake, bits):
        if bits[0]:
            return Pattern(network, awake).solve()
        alone = network.replace(
            channel=network.channel[:, 1:], user_names=None, sinr_db=6, noise_dbm=-110, error_radius=0
        )
        return Pattern(alone, awake).solve() + 12 * self.size

    def holds(self, awake, beams):
        return True


@st.composite
def edits(draw, kind):
    l, other = draw(st.permutations(range(STATIONS)))[:2]
    return kind(l, other, draw(st.integers(1, 12)) / 20)


def optimum_of(network, edit):
    choices = product(product((0, 1), repeat=STATIONS), product((0, 1), repeat=edit.added_binaries))
    return min(edit.cost(network, np.array(awake), bits) for awake, bits in choices)


def model_of(network, edit, way):
    model = hetbeam.build(network)
    edit.write(model, way)
    model.power.expr *= way.objective_unit
    return model


def assert_obeyed(network, edit, result):
    """From the beams alone, with nothing of the product's."""
    awake = [name in result.active for name in network.station_names]
    assert edit.holds(awake, result.beams)
    assert all(radiated(result.beams, l) <= 5 * awake[l] * (1 + 1e-5) for l in range(STATIONS))
    heard = abs(network.channel.conj().T @ result.beams) ** 2
    for k in range(USERS):
        if k or result.values.get("admitted", 1):
            assert heard[k, k] >= 10**0.6 * (heard[k, 1 - k] + 1e-14) * (1 - 1e-5)


@pytest.mark.parametrize("kind", [Quiet, QuietAntenna, Alone, Fine, Either, Admission])
@settings(max_examples=3, derandomize=True, deadline=None)
@given(st.data(), st.integers(0, 1000), st.lists(ways, min_size=2, max_size=2))
def test_every_way_gives_one_optimum(kind, data, seed, chosen):
    network, edit = small_network(seed, STATIONS, USERS), data.draw(edits(kind))
    best = optimum_of(network, edit)
    for way, method in product(chosen, ("auto", "benders", "monolithic")):
        model = model_of(network, edit, way)
        result = hetbeam.solve(model, method=method, gap=1e-5, explain=False)
        assert result.status == ("optimal" if best < inf else "infeasible"), (way, method, result.notes)
        if best < inf:
            assert result.objective / way.objective_unit == pytest.approx(best, rel=3e-5), (way, method)
            assert result.bound / way.objective_unit <= best * (1 + 1e-6), (way, method)
            assert_obeyed(network, edit, result)
            assert hetbeam.verify(model, result) == []


@pytest.mark.parametrize("kind", [Quiet, QuietAntenna, Alone])
@settings(max_examples=4, derandomize=True, deadline=None)
@given(st.data(), st.integers(0, 1000), ways)
def test_a_heuristics_plan_obeys_the_edit(kind, data, seed, way):
    network, edit = small_network(seed, STATIONS, USERS), data.draw(edits(kind))
    best = optimum_of(network, edit)
    for method in ("subgradient", "random", "deflation", "gsbf"):
        result = hetbeam.solve(model_of(network, edit, way), method=method, explain=False)
        assert result.status != "infeasible" or best == inf
        assert result.bound is None or result.bound / way.objective_unit <= best * (1 + 1e-6)
        if result.beams is not None:
            assert_obeyed(network, edit, result)
            assert result.objective / way.objective_unit >= best * (1 - 1e-5)
