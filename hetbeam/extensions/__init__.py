"""Worked extensions: each file defines `extend(model, network)` or `extend(model, schedule)`."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_constant

from hetbeam import Network, Refusal, Schedule


def each_draw(extend: Callable[..., Any], *, idle: bool = False) -> Callable[..., Any]:
    """Let an extension for one network take a schedule too, by applying it to the block of each draw.

    What it adds to the active objective is a cost per hour, and counts as its draw's power does.
    With `idle`, it also gets the blocks of periods without users, which hold only the stations.
    """

    @wraps(extend)
    def extend_each(model: Any, subject: Network | Schedule, **keywords: Any) -> Any:
        if not isinstance(subject, Schedule):
            return extend(model, subject, **keywords)
        costs = []
        for period in subject.periods:
            blocks = [(model.draw[period.name, d], network) for d, network in enumerate(period.networks)]
            if idle and not blocks:
                blocks = [(model.idle[period.name], subject.first_network)]
            for block, network in blocks:
                block.added_cost = pyo.Objective(expr=0)
                returned = extend(block, network, **keywords)
                if returned is not None and returned is not block:
                    return returned  # for the caller to object to
                if not is_constant(cost := block.added_cost.expr) or pyo.value(cost):
                    costs.append(model.hours[period.name] / len(blocks) * cost)
                block.del_component("added_cost")
        if costs:
            objectives = model.component_data_objects(pyo.Objective, active=True, descend_into=False)
            next(objectives).expr += sum(costs)
        return None

    return extend_each


def each_period(extend: Callable[..., Any]) -> Callable[..., Any]:
    """As `each_draw`, for a rule on the stations alone, which holds in periods without users too."""
    return each_draw(extend, idle=True)


def require_schedule(name: str, subject: Network | Schedule) -> None:
    if not isinstance(subject, Schedule):
        raise Refusal(
            f"'{name}' ties periods together, and this is one network. Give a schedule: generate one with "
            "periods=24."
        )
