"""Inflation, after Cheng, Pesavento and Philipp (2013): one reading of the paper's RMIP."""

from hetbeam.decomposition.search import Search
from hetbeam.methods.heuristics.relaxation import relaxed_order


def inflation(search: Search) -> None:
    """Wake stations in the relaxation's order until there is a plan, then each further one that pays."""
    search.options()
    search.roles = ("relaxation", "subproblem")
    order = relaxed_order(search)
    search.first_feasible(order)
    for station in order:
        if (best := search.ledger.plan) and not best.active[station]:
            awake = best.active.copy()
            awake[station] = True
            search.evaluate(awake)
