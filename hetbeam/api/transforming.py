"""`TransformationFactory("hetbeam.conic")`: the form that solvers get, written into the model itself."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.transformation import Transformation
from pyomo.core.expr.visitor import replace_expressions
from pyomo.gdp import Disjunct, Disjunction

from hetbeam.api.building import read_problem
from hetbeam.api.exporting import solver_form
from hetbeam.conic.assembly import bounds_of
from hetbeam.conic.program import key_of
from hetbeam.conic.pyomo_form import PyomoForm
from hetbeam.errors import InputError, Refusal
from hetbeam.problem.problem import Problem

BLOCK = "conic"


class ConicForm(Transformation):
    """Deactivate the model's rows, and state them in the block `conic` on the same variables.

    With `auxiliaries=False`, the squared terms get no variables of their own: fewer variables, denser rows.
    """

    def _apply_to(self, model: Any, **options: Any) -> None:
        auxiliaries = options.pop("auxiliaries", True)
        for name in options:
            raise InputError(f"hetbeam.conic has no option {name!r}. It takes auxiliaries.")
        if hasattr(model, BLOCK):
            raise InputError(f"The model has a component '{BLOCK}' already: transform a model only once.")
        problem = read_problem(model, (), None, needs_beams=True)
        if component := problem.program.needs().get("psd"):
            raise Refusal(
                f"'{component}' is semidefinite, which Pyomo's solvers do not take: use hetbeam.solve."
            )
        program = solver_form(problem)
        # A relaxed station leaves an integer that is fixed. It must not make a convex model a mixed one.
        program = replace(program, integer=program.integer & (program.lower < program.upper))
        own = _own_variables(model, problem)
        block = pyo.Block(concrete=True)
        PyomoForm(program, block, lambda source: own.get(key_of(source)), auxiliaries, problem.is_maximised)

        kept = {key_of(source) for source in program.variables}
        for key, variable in own.items():
            if (
                key not in kept and not variable.fixed
            ):  # its bounds leave it one value, which the rows now hold
                variable.fix(bounds_of(variable)[0])
        (objective,) = model.component_data_objects(pyo.Objective, active=True)
        _deactivate_rows(model)
        if objective.expr.polynomial_degree() in (0, 1):
            block.del_component(block.objective)
            objective.set_value(replace_expressions(objective.expr, {}))  # not every solver takes named parts
        else:
            objective.deactivate()
        model.add_component(BLOCK, block)


def _own_variables(model: Any, problem: Problem) -> dict[Any, Any]:
    """For each column of the problem that the caller's model has, that variable."""
    stand_ins = problem.original.stand_ins if problem.original else {}
    booleans = problem.original.booleans if problem.original else set()
    own_key = {stand_in: key for key, stand_in in stand_ins.items() if key not in booleans}
    found = {}
    for key, variable in zip(problem.keys, problem.program.variables, strict=True):
        if not (isinstance(variable, str) or key in stand_ins):
            name, index = own_key.get(key, key)
            if (component := model.find_component(name)) is not None:
                found[key] = component[index]
    return found


def _deactivate_rows(block: Any) -> None:
    """A disjunct becomes a plain block, since some solvers look for its variables only in those."""
    for ctype in (pyo.Constraint, pyo.SOSConstraint, pyo.LogicalConstraint, Disjunction):
        for component in list(block.component_objects(ctype, active=True)):
            component.deactivate()
    for component in list(block.component_objects(Disjunct, active=True)):
        for part in component.values():
            _deactivate_rows(part)
        component.parent_block().reclassify_component_type(component, pyo.Block)
