"""A model that is solved again sees every edit since, exactly as a reading from nothing does."""

import gc
import pickle
import weakref

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from kernel_cases import seeded, seeds
from pyomo.core.expr import mutable_expression

import hetbeam
from hetbeam.conic import memory, reading
from hetbeam.errors import HetbeamError

NETWORK = hetbeam.generate(3, 2, sinr_db=3)


def edited_model(form):
    """Beside the standard rows, it has one of each thing that a reading depends on."""
    m = hetbeam.build(NETWORK, form=form)
    m.p = pyo.Param(range(3), initialize=1.5, mutable=True)
    m.span = pyo.RangeSet(0, 3)
    m.x = pyo.Var(range(4), bounds=(0, m.p[0] + 9))
    m.x[3].fix(1)
    m.inner = pyo.Expression(expr=m.p[0] * m.x[0] + m.x[1])
    m.outer = pyo.Expression(expr=2 * m.inner + m.radiated["s0"])
    m.part = pyo.Block()
    m.part.rows = pyo.ConstraintList()
    m.rows = pyo.ConstraintList()
    m.rows.add(m.outer <= 30)
    m.rows.add((-m.p[1], m.x[2] - m.x[1], m.p[2]))
    m.part.rows.add(m.x[3] * m.x[2] + m.inner <= 40)
    m.part.rows.add(m.x[0] <= 0.1 + 1e13 * (1 - m.x[2]))
    m.other = pyo.Objective(expr=m.power + m.outer)
    m.other.deactivate()
    return m


class Editor:
    """Each method that starts with `edit` makes one random change."""

    def __init__(self, m, rng):
        self.m, self.rng = m, rng
        self.open_sum = mutable_expression().__enter__()
        self.open_sum += m.x[1]
        m.growing = pyo.Expression(expr=self.open_sum)
        m.rows.add(m.growing <= 50)

    def pick(self, things):
        things = list(things)
        return things[self.rng.integers(len(things))]

    def any(self, *ctypes):
        return self.pick(self.pick(c for c in self.m.component_objects(ctypes) if len(c)).values())

    def number(self):
        return self.pick([0.5, 1, 2.0, self.rng.uniform(0.1, 3)])

    def variable(self):
        return self.pick(self.m.x.values()) if self.rng.random() < 0.7 else self.any(pyo.Var)

    def affine(self):
        x, y, p = self.variable(), self.variable(), self.pick(self.m.p.values())
        return self.pick([x, self.number() * x + y, p * x - y / p, x + p**2])

    def expression(self):
        a, b, x = self.affine(), self.affine(), self.variable()
        return self.pick([a, a + self.m.outer, a**2 + b, x * a, abs(a) + abs(b), a**2 - x**2, pyo.exp(x) + b])

    def relation(self):
        body, side = self.expression(), self.pick([0, self.number(), self.m.p[1]])
        return self.pick([body <= side, body <= side, body == side, (-1, body, side)])

    def edit_parameter(self):
        parameter = self.pick(self.m.p.values()) if self.rng.random() < 0.5 else self.any(pyo.Param)
        parameter.value *= self.rng.uniform(0.5, 1)

    def edit_row(self):
        self.any(pyo.Constraint).set_value(self.relation())

    def edit_named_expression(self):
        self.pick([self.m.inner, self.any(pyo.Expression)]).set_value(self.affine())

    def edit_named_expression_in_place(self):
        self.m.inner += self.affine()

    def edit_term_of_a_sum(self):
        self.open_sum += self.number() * self.variable()

    def edit_bound(self):
        setattr(self.variable(), self.pick(["lb", "ub"]), self.pick([None, -1, 0, 2, self.m.p[2]]))

    def edit_domain(self):
        self.variable().domain = self.pick([pyo.Reals, pyo.NonNegativeReals, pyo.Binary, self.m.span])

    def edit_fixed_flag(self):
        variable = self.variable()
        variable.set_value(variable.value or 1, skip_validation=True)
        variable.fixed = not variable.fixed

    def edit_values(self):
        for variable in self.m.x.values():
            variable.set_value(self.number(), skip_validation=True)

    def edit_active_flag(self):
        row = self.any(pyo.Constraint)
        thing = self.pick([row, row.parent_component(), self.m.part])
        (thing.deactivate if thing.active else thing.activate)()

    def edit_objective(self):
        self.pick([self.m.power, self.m.other]).expr += self.expression()

    def edit_which_objective(self):
        for objective in (self.m.power, self.m.other):
            (objective.deactivate if objective.active else objective.activate)()

    def edit_new_row(self):
        self.pick([self.m.rows, self.m.part.rows]).add(self.relation())

    def edit_deleted_row(self):
        row = self.any(pyo.Constraint)
        if row.index() is not None:
            del row.parent_component()[row.index()]

    def edit_new_component(self):
        self.m.del_component("extra")
        self.m.del_component("y")
        if self.rng.random() < 0.7:
            self.m.y = pyo.Var(bounds=(0, 1))
            self.m.extra = pyo.Constraint(expr=self.m.y <= self.affine())

    def edit_parameter_declared_again(self):
        self.m.del_component("p")
        self.m.p = pyo.Param(range(3), initialize=self.number(), mutable=True)

    def change(self):
        getattr(self, self.pick(name for name in vars(Editor) if name.startswith("edit")))()


def facts(m, first):
    """All that a program holds, or the message that refuses the model."""
    try:
        p = reading.read(m, first)
    except HetbeamError as error:
        return str(error)
    arrays = (p.A.indptr, p.A.indices, p.A.data, p.b, p.cost, p.lower, p.upper, p.integer)
    return (
        [array.tolist() for array in arrays],
        [(cone.kind, cone.rows, id(cone.source), cone.bound_sign) for cone in p.cones],
        [v if isinstance(v, str) else id(v) for v in p.variables],
        [(id(row.source), str(row.body), row.lower, row.upper, row.epigraph) for row in p.nonconic],
        (p.offset, p.column_of, p.integer_terms),
    )


def fresh_facts(m, first):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reading, "next_memory", lambda model: None)
        return facts(m, first)


@seeded(40)
@given(seeds)
def test_any_sequence_of_edits_is_read_as_from_nothing(seed):
    rng = np.random.default_rng(seed)
    m = edited_model("covariances" if rng.random() < 0.25 else "beams")
    editor = Editor(m, rng)
    memory.remember(m)
    for _ in range(15):
        first = [*m.active.values(), *m.radiated.values()][:: 1 if rng.random() < 0.9 else -1]
        assert facts(m, first) == fresh_facts(m, first)
        for _ in range(rng.integers(1, 3)):
            editor.change()


def answer(m):
    result = hetbeam.solve(m, gap=0, explain=False)
    return np.inf if result.status == "infeasible" else result.objective


def test_each_solve_agrees_with_that_of_a_new_model():
    def add_budget(m):
        m.total = pyo.Expression(expr=sum(m.radiated.values()))
        m.budget = pyo.Constraint(expr=m.total <= 0)

    def maximise(m):
        m.power.expr, m.power.sense = -m.power.expr, pyo.maximize

    edits = [
        lambda m: m.sinr_target["u0"].set_value(20),
        lambda m: m.active["s0"].fix(1),
        lambda m: m.active["s0"].set_value(0),
        add_budget,
        lambda m: m.total.set_value(2 - m.active["s1"] - m.active["s2"]),
        lambda m: m.del_component("budget"),
        lambda m: m.sinr["u0"].deactivate(),
        lambda m: m.active["s0"].unfix() or m.active["s0"].setlb(1),
        maximise,
    ]
    kept = hetbeam.build(NETWORK)
    before = answer(kept)
    for count, edit in enumerate(edits, 1):
        edit(kept)
        new = hetbeam.build(NETWORK)
        for earlier in edits[:count]:
            earlier(new)
        now = answer(kept)
        assert now == pytest.approx(answer(new), rel=1e-6) and now != pytest.approx(before, rel=1e-6)
        before = now


def test_only_the_rows_of_a_changed_parameter_are_parsed_again(monkeypatch):
    m, parsed, add = hetbeam.build(NETWORK), [], reading._Reader.add_constraint
    hetbeam.solve(m)
    monkeypatch.setattr(reading._Reader, "add_constraint", lambda *a: parsed.append(a[1].name) or add(*a))
    m.noise_power["u1"] *= 2
    hetbeam.solve(m)
    assert parsed == ["sinr[u1]", "phase[u1]"]


def test_what_is_kept_stays_out_of_copies_and_dies_with_the_model():
    m = hetbeam.build(NETWORK)
    objective = hetbeam.solve(m).objective
    for copy in (m.clone(), pickle.loads(pickle.dumps(m))):
        assert memory.next_memory(copy) is None
        copy.active_power["s0"] = copy.active_power["s1"] = copy.active_power["s2"] = 9
        assert hetbeam.solve(copy).objective > objective + 1
    assert hetbeam.solve(m).objective == pytest.approx(objective)
    alive = weakref.ref(m)
    del m
    gc.collect()
    assert alive() is None
