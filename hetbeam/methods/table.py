"""The methods that `solve` knows, besides `auto`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from hetbeam.decomposition.search import Search
from hetbeam.decomposition.subgradient import subgradient
from hetbeam.errors import InputError
from hetbeam.methods.heuristics.association import association
from hetbeam.methods.heuristics.deflation import deflation
from hetbeam.methods.heuristics.gsbf import gsbf
from hetbeam.methods.heuristics.inflation import inflation
from hetbeam.methods.heuristics.random import random
from hetbeam.methods.heuristics.sparse import sparse

Method = Callable[[Search], Any]

EXACT = ("tree", "benders", "monolithic")
# The others can work on a network that is too large for its beams to be built in Pyomo.
NEED_BEAMS = ("benders", "monolithic", "inflation", "deflation", "sparse", "gsbf")
_HEURISTICS = (subgradient, random, inflation, deflation, sparse, association, gsbf)
METHODS: dict[str, Method | None] = {**dict.fromkeys(EXACT), **{m.__name__: m for m in _HEURISTICS}}
_SHIPPED = frozenset({"auto", *METHODS})


def register_method(name: str, method: Method) -> None:
    """Make `method(search)` available to `solve` and to sweeps under this name.

    It calls `search.evaluate(active)` on patterns of its choice, and may return one more to evaluate.
    """
    if name in _SHIPPED:
        raise InputError(f"{name!r} is a built-in method: register yours under another name.")
    if not (isinstance(name, str) and callable(method)):
        raise InputError("register_method takes a name and a function of one argument, the search.")
    METHODS[name] = method
