"""Sort a model's variables, rows and objective between the master and the subproblem."""

from collections.abc import Iterable
from typing import Any

import pyomo.core as pyo
from pyomo.repn import generate_standard_repn

from hetbeam.errors import Refusal
from hetbeam.models.cloning import clone, variables_in
from hetbeam.models.hermitian import HermitianPSD

_BEAM_PARTS = ("heard_re", "heard_im", "beam_re", "beam_im", "covariance_re", "covariance_im", "multiplier")
_OWN_NAMES = {
    "master": ("subproblem_cost", "cuts", "estimate"),
    "subproblem": ("subproblem_cost",),
    "phase_one": ("relief",),
}


def rows(model: Any) -> list[Any]:
    return list(model.component_data_objects((pyo.Constraint, HermitianPSD), active=True))


def on_integers_alone(row: Any) -> bool:
    return row.ctype is pyo.Constraint and not _holds_a_continuous_variable(row.expr)


def _holds_a_continuous_variable(node: Any) -> bool:
    """It stops at the first, so a long row on the beams costs nothing."""
    if not hasattr(node, "is_variable_type"):  # a number
        return False
    if node.is_variable_type():
        return not node.is_integer()
    return node.is_expression_type() and any(map(_holds_a_continuous_variable, node.args))


def taken_name(model: Any, parts: Iterable[str] = tuple(_OWN_NAMES)) -> str | None:
    """A clause that names a component of the user's which one of these parts would replace."""
    for part in parts:
        for name in _OWN_NAMES[part]:
            if hasattr(model, name):
                return f"'{name}' is a name that the {part} of Benders needs for itself"
    return None


def copy_of(model: Any, name: str) -> Any:
    """A clone to make into the master, the subproblem or phase one."""
    if taken := taken_name(model, [name]):
        raise Refusal(f"{taken}: rename that component.")
    copy = clone(model)
    copy.name = name
    return copy


def take_objective(model: Any) -> tuple[Any, Any]:
    """Deactivate the objective, and return its linear part in the integers and the rest."""
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    objective.deactivate()
    cost = objective.expr if objective.is_minimizing() else -objective.expr
    parts = generate_standard_repn(cost, compute_values=False, quadratic=False)
    terms = list(zip(parts.linear_coefs, parts.linear_vars, strict=True))
    integer = parts.constant + sum(c * v for c, v in terms if v.is_integer())
    rest = sum(c * v for c, v in terms if not v.is_integer())
    return integer, rest if parts.nonlinear_expr is None else rest + parts.nonlinear_expr


def keep_integer_part(model: Any) -> None:
    """Remove every row that holds a continuous variable, and the beams if nothing else mentions them."""
    for row in rows(model):
        if not on_integers_alone(row):
            row.deactivate()
    for component in list(model.component_objects((pyo.Constraint, pyo.Objective, HermitianPSD))):
        if len(component) and not any(data.active for data in component.values()):
            component.parent_block().del_component(component)
    beams = [part for part in model.component_objects(descend_into=False) if part.name in _BEAM_PARTS]
    others = model.component_data_objects((pyo.Constraint, pyo.Objective, pyo.Expression))
    mentioned = (variables_in(d.expr) for d in others if d.parent_component().name not in _BEAM_PARTS)
    if not any(v.fixed for part in beams if part.ctype is pyo.Var for v in part.values()) and not any(
        v.parent_component().name in _BEAM_PARTS for variables in mentioned for v in variables
    ):
        for part in beams:
            model.del_component(part)
