"""Copy a model whole, and list an expression's variables. There is no maths here."""

import logging
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr.visitor import IdentifyVariableVisitor, replace_expressions


def variables_in(expression: Any) -> list[Any]:
    """Pyomo's `identify_variables` shares one visitor between all threads, so this makes its own."""
    return list(IdentifyVariableVisitor(include_fixed=True).walk_expression(expression))


def clone(model: Any) -> Any:
    """`model.clone()`, without its losses.

    A row may use a Param or an Expression that was since declared again or deleted. It keeps the old one.
    Pyomo cannot copy such a row: it logs an error and leaves the copy empty. So fill it in here.
    """

    def is_other_news(record: logging.LogRecord) -> bool:
        return "Unable to clone" not in str(record.msg)

    logger, copies = logging.getLogger("pyomo.core"), dict[Any, Any]()
    logger.addFilter(is_other_news)
    try:
        copy = model.clone(copies)
    finally:
        logger.removeFilter(is_other_news)

    def copied(expression: Any) -> Any:
        twins = {key: twin for key, twin in copies.items() if _is_variable_or_parameter(twin)}
        return replace_expressions(expression, twins, remove_named_expressions=True)

    blocks = (pyo.Block, *(ctype for ctype in model.collect_ctypes() if issubclass(ctype, pyo.Block)))
    for data in model.component_data_objects((pyo.Expression, pyo.Objective), descend_into=blocks):
        if copies[id(data)].expr is None and data.expr is not None:
            copies[id(data)].set_value(copied(data.expr))
    for row in model.component_data_objects(pyo.Constraint, descend_into=blocks):
        if copies[id(row)].expr is None and row.expr is not None:
            copies[id(row)].set_value(copied(row.expr))
    for variable in model.component_data_objects(pyo.Var, descend_into=blocks):
        if (twin := copies.get(id(variable))) is not None:
            if twin._lb is None and variable._lb is not None:
                twin.setlb(variable.lb)
            if twin._ub is None and variable._ub is not None:
                twin.setub(variable.ub)
    return copy


def _is_variable_or_parameter(thing: Any) -> bool:
    return getattr(thing, "_component", None) is not None and thing.ctype in (pyo.Var, pyo.Param)
