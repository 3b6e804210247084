"""The methods that `solve` knows, besides `auto`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from hetbeam.decomposition.benders_variants import benders_obstacle, solve_by_benders
from hetbeam.decomposition.binaries.method import binaries_obstacle, has_added_integers, search_binaries
from hetbeam.decomposition.search import LimitReached, Search
from hetbeam.decomposition.subgradient_variants import solve_by_subgradient
from hetbeam.decomposition.tree.method import tree, tree_obstacle
from hetbeam.errors import InputError
from hetbeam.methods.heuristics.association import association
from hetbeam.methods.heuristics.deflation import deflation
from hetbeam.methods.heuristics.gsbf import gsbf
from hetbeam.methods.heuristics.inflation import inflation
from hetbeam.methods.heuristics.random import random
from hetbeam.methods.heuristics.sparse import sparse
from hetbeam.methods.monolithic import monolithic, monolithic_obstacle
from hetbeam.problem.problem import Problem
from hetbeam.proof.verification import Plan
from hetbeam.run.run import Run


@dataclass(frozen=True)
class Exact:
    """A method that proves its answer, given time."""

    solve: Callable[[Run], None]
    obstacle: Callable[[Problem], str | None]  # why it cannot take a model, naming the component
    needs_beams: bool = False  # in Pyomo. Without them, a network of any size can be read


@dataclass(frozen=True)
class Heuristic:
    """A function that proposes patterns to a `Search`."""

    function: Callable[[Search], Any]
    needs_beams: ClassVar[bool] = False  # one that does asks for them itself

    def solve(self, run: Run) -> None:
        search = Search(run)
        try:
            returned = self.function(search)
            if returned is not None and not isinstance(returned, Plan):
                search.evaluate(returned)
        except LimitReached:
            pass


def _any_tree(run: Run) -> None:
    solve = search_binaries if has_added_integers(run.problem) else tree
    solve(run)


def _any_tree_obstacle(problem: Problem) -> str | None:
    return binaries_obstacle(problem) if has_added_integers(problem) else tree_obstacle(problem)


EXACT = {
    "tree": Exact(_any_tree, _any_tree_obstacle),
    "benders": Exact(solve_by_benders, benders_obstacle, needs_beams=True),
    "monolithic": Exact(monolithic, monolithic_obstacle, needs_beams=True),
}
METHODS: dict[str, Exact | Heuristic] = {
    **EXACT,
    "subgradient": Heuristic(solve_by_subgradient),
    "random": Heuristic(random),
    "inflation": Heuristic(inflation),
    "deflation": Heuristic(deflation),
    "sparse": Heuristic(sparse),
    "association": Heuristic(association),
    "gsbf": Heuristic(gsbf),
}
SHIPPED = frozenset({"auto", *METHODS})


def register_method(name: str, method: Callable[[Search], Any]) -> None:
    """Add a heuristic of your own, for `solve`, `compare` and `sweep`.

    Args:
        name: What to pass as `method`. It cannot be a built-in name.
        method: A function of one argument, the search. It calls `search.evaluate(active)` on patterns of
            its choice, each a bool for every station, and may return one more to evaluate. The best plan
            is the result. The search also has `network`, `rng` and `options(**defaults)`.
    """
    if not (isinstance(name, str) and callable(method)):
        raise InputError("register_method takes a name and a function of one argument, the search.")
    if name in SHIPPED:
        raise InputError(f"{name!r} is a built-in method: register yours under another name.")
    METHODS[name] = Heuristic(method)
