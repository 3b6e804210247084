"""A method keeps its colour, marker and dashes from one picture to the next."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import count
from typing import Any

from hetbeam.display.plot_style import line_style

Styles = dict[str, dict[str, Any]]

# Each has the style of its place in this list.
_METHODS = (
    *("benders", "monolithic on gurobi", "subgradient", "tree", "inflation", "deflation", "sparse"),
    *("association", "benders with the paper's cuts", "random", "gsbf", "subgradient as printed"),
    "monolithic on scip",
)


def styles_of(entries: Mapping[str, Mapping[str, Any]]) -> Styles:
    """For each label, from its arguments of solve().

    An entry that is not listed, or that repeats an earlier one's method, takes the first style left free.
    """
    places: dict[str, int] = {}
    for label, arguments in entries.items():
        method = _method_of(arguments)
        if method in _METHODS and _METHODS.index(method) not in places.values():
            places[label] = _METHODS.index(method)
    taken = set(places.values())
    free = (place for place in count() if place not in taken)
    return {label: line_style(places[label] if label in places else next(free)) for label in entries}


def _method_of(arguments: Mapping[str, Any]) -> str:
    method = arguments.get("method") or "auto"
    if method == "monolithic":
        return f"monolithic on {arguments.get('solver') or 'scip'}"
    if method == "benders" and arguments.get("cuts") == "paper":
        return "benders with the paper's cuts"
    if method == "subgradient" and (arguments.get("options") or {}).get("recovery") == "none":
        return "subgradient as printed"
    return method
