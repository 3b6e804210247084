"""An extension gets a model whose beams are built late, and must not be able to tell."""

import copy
import io

import pyomo.environ as pyo
import pytest
from enumeration import small_network

import hetbeam
from hetbeam.api.building import read_problem
from hetbeam.problem import deferred

NETWORK = small_network()


def printed(model):
    model.pprint(ostream=(text := io.StringIO()))
    return text.getvalue()


LOOKS = {
    "attribute": lambda m: len(m.sinr),
    "hasattr": lambda m: [hasattr(m, name) for name in ("heard_re", "covariance_re", "nothing")],
    "component": lambda m: m.component("phase").name,
    "find_component": lambda m: m.find_component("radiation[s1]").name,
    "objects": lambda m: [c.name for c in m.component_objects()],
    "rows": lambda m: [c.name for c in m.component_data_objects(pyo.Constraint, active=True)],
    "map": lambda m: list(m.component_map(pyo.Var)),
    "counts": lambda m: (m.nvariables(), m.nconstraints()),
    "types": lambda m: m.collect_ctypes(),
    "dir": lambda m: "beam_im" in dir(m),
    "clone": lambda m: list(m.clone().component_map()),
    "deepcopy": lambda m: list(copy.deepcopy(m).component_map()),
    "pprint": printed,
}


@pytest.mark.parametrize("name", LOOKS)
def test_it_looks_like_the_built_model(name):
    seen = []
    read_problem(NETWORK, lambda model, _: seen.append(LOOKS[name](model)), None, needs_beams=False)
    assert seen == [LOOKS[name](hetbeam.build(NETWORK))]


def drop_by_search(model, _):
    for row in model.component_data_objects(pyo.Constraint):
        if row.name == "sinr[u0]":
            row.deactivate()


def replace_by_name(model, _):
    model.del_component("power_cap")
    model.power_cap = pyo.Constraint(model.stations, rule=lambda m, s: m.radiated[s] <= 0.2 * m.active[s])


@pytest.mark.parametrize("extend", [drop_by_search, replace_by_name])
def test_an_edit_that_names_no_beam_is_honoured(extend):
    late, early = hetbeam.solve(NETWORK, extend=extend), hetbeam.solve(hetbeam.build(NETWORK, extend))
    assert late.objective == pytest.approx(early.objective)
    assert late.objective != pytest.approx(hetbeam.solve(NETWORK).objective, rel=1e-3)


@pytest.mark.parametrize(
    ("extension", "variables", "rows"),
    [("keep_on", False, False), ("solar", False, False), ("antenna_power", True, False)],
)
def test_only_what_is_touched_is_built(extension, variables, rows):
    model = read_problem(NETWORK, extension, None, needs_beams=False).model
    assert [not deferred.is_waiting(model, name) for name in ("beam_re", "sinr")] == [variables, rows]


@pytest.mark.parametrize("network", [NETWORK, small_network(0, 2, 2).with_uncertainty(0.01)])
def test_each_layer_lists_what_it_adds(network):
    model = deferred.defer(network)
    for layer in model._waiting:
        before = set(model.component_map())
        model.complete(layer.names[0])
        assert set(model.component_map()) - before == set(layer.names)
