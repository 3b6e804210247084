"""Random edits across draws and periods. Each is written once, for the model and for enumeration alike."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import WIDTH, Pattern
from schedule_cases import assert_least, small_schedule

import hetbeam

SHAPES = [(3, (2, 1)), (2, (1, 0, 2)), (3, (1, 1)), (2, (1, 1, 1))]  # stations, and each period's draws
HARD_SEEDS = {
    55: "no plan, and no upper limit on the objective",
    71: "a cut whose prices on radiated are next to nothing",
    82: "no plan, and a free variable",
    118: "a master with a cone",
}


def random_edit(rng, periods, stations, draws):
    kind = rng.integers(15)
    t, s, t2, s2 = (rng.integers(count) for count in (periods, stations, periods, stations))
    d, d2 = (draws[rng.integers(len(draws))] for _ in range(2))
    u, b, c = rng.uniform(), int(rng.integers(2)), 3 * rng.normal(size=3)

    def peak(x):
        highest = x.variable()
        for draw in draws:
            x.at_most(sum(x.radiated[draw]), highest)
        x.cost += 8 * u * highest

    def excess(x):
        used = sum(4 * x.radiated[draw][s] for draw in draws) + 2 * sum(row[s] for row in x.active)
        x.at_most(used - 5 * u * x.one, over := x.variable(0))
        x.cost += 2 * over

    def cost(x, added=0, factor=1):
        x.cost = factor * (x.cost + added)

    return [
        lambda x: x.fix(x.active[t][s], b),
        lambda x: x.fix(x.wakes[t][s], b),
        lambda x: x.at_most(sum(sum(x.radiated[i]) for i in draws), (0.2 + 1.5 * u) * len(draws) * x.one),
        lambda x: x.at_most(sum(x.radiated[i][s] for i in draws), 0.4 * u * x.one),
        lambda x: x.at_most(x.radiated[d][s], u * x.radiated[d2][s2] + 0.01 * x.one),
        lambda x: cost(x, c[0] * x.active[t][s] + c[1] * x.wakes[t2][s2]),
        lambda x: cost(x, 10 * u * x.radiated[d][s]),
        peak,
        excess,
        lambda x: x.at_most(x.radiated[d][s], 0.05 * x.one + u * x.active[t][s2]),
        lambda x: x.at_most(x.active[t][s] + x.wakes[t2][s2], b * x.one + x.active[t2][s]),
        lambda x: cost(x, 5 * u * x.square(x.radiated[d][s] + x.radiated[d2][s2])),
        lambda x: x.at_most(x.radiated[d][s], 0.5 * u * x.one),
        lambda x: cost(x, factor=0.1 + 3 * u),
        lambda x: x.at_most(x.radiated[d][s], (0.05 + u) * x.one + 2 * x.wakes[t][s]),
    ][kind]


class InModel:
    one = 1

    def __init__(self, model):
        self.model, self.cost = model, model.energy.expr
        self.active = [list(model.active[t, :]) for t in model.periods]
        self.wakes = [list(model.wakes[t, :]) for t in model.periods]
        self.radiated = {
            (model.periods.ord(t) - 1, d): list(model.draw[t, d].radiated.values()) for t, d in model.draws
        }
        model.rows, model.added = pyo.ConstraintList(), pyo.VarList()

    def fix(self, variable, value):
        if variable.fixed:
            self.model.rows.add(variable == value)
        else:
            variable.fix(value)

    def at_most(self, left, right):
        self.model.rows.add(left <= right)

    def variable(self, lower=None):
        variable = self.model.added.add()
        variable.setlb(lower)
        return variable

    def square(self, term):
        return term**2


class InTruth(Pattern):
    """All draws side by side, at one choice of the patterns."""

    def __init__(self, schedule, active):
        self.one, self.rows, self.cones, self.count = np.eye(1, WIDTH)[0], [], [], 1
        self.shortfall, self.allowed, self.radiated = self.variable(), True, {}
        wakes = np.maximum(active - np.roll(active, 1, axis=0), 0)
        wakes[0] *= schedule.cyclic
        self.active, self.wakes = active[..., None] * self.one, wakes[..., None] * self.one
        self.cost, first = (wakes @ schedule.wake_wh).sum() * self.one, schedule.first_network
        for t, period in enumerate(schedule.periods):
            idle = np.where(active[t], first.active_w, first.sleep_w).sum() * self.one
            draws = [self._adopt(Pattern(network, active[t])) for network in period.networks]
            self.radiated |= {(t, d): radiated for d, (radiated, _) in enumerate(draws)}
            self.cost += period.hours * np.mean([cost for _, cost in draws] or [idle], axis=0)

    def _adopt(self, draw):
        move = np.eye(WIDTH, k=self.count - 2)
        move[:2] = np.eye(2, WIDTH)
        self.rows += list(np.array(draw.rows) @ move)
        self.cones += draw.cones
        self.count += draw.count - 2
        self.allowed &= draw.active.any()
        return draw.radiated @ move, draw.cost @ move

    def fix(self, term, value):
        self.allowed &= term[0] == value

    def at_most(self, left, right):
        room = self._affine(right) - self._affine(left)
        if room[1:].any():
            super().at_most(left, right)
        else:
            self.allowed &= room[0] >= 0

    def square(self, term):
        self.squares_at_most([term + 0j], square := self.variable())
        return square


@pytest.mark.parametrize("seed", [*range(8), *HARD_SEEDS])
def test_random_edits_against_enumeration(seed):
    rng = np.random.default_rng(seed)
    stations, counts = SHAPES[rng.integers(len(SHAPES))]
    schedule = small_schedule(seed, counts, stations, float(rng.choice([0, 0.5, 3])), bool(rng.integers(2)))
    draws = [(t, d) for t, count in enumerate(counts) for d in range(count)]
    edits = [random_edit(rng, len(counts), stations, draws) for _ in range(rng.integers(1, 4))]

    def edited(view):
        for edit in edits:
            edit(view)
        return view

    choices = np.reshape(list(product((0, 1), repeat=len(counts) * stations)), (-1, len(counts), stations))
    best = min(edited(InTruth(schedule, active)).solve() for active in choices)
    for method in ("auto", "benders"):
        model = hetbeam.build(schedule)
        if seed % 2:
            hetbeam.solve(model)  # what this remembers must not hide the edits
        model.energy.expr = edited(InModel(model)).cost
        assert_least(hetbeam.solve(model, method=method), best)
