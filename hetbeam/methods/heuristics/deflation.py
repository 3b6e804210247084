"""Deflation, after Cheng, Pesavento and Philipp (2013): one reading of the paper's RMIP."""

from hetbeam.decomposition.search import Search
from hetbeam.methods.heuristics.relaxation import relaxed_order


def deflation(search: Search) -> None:
    """From all awake, put each station to sleep where that pays, least needed in the relaxation first."""
    search.options()
    search.roles = ("relaxation", "subproblem")
    order = relaxed_order(search)
    start = search.prefix(order, len(order))
    search.evaluate(start)
    for station in order[::-1]:
        awake = (search.ledger.plan.active if search.ledger.plan else start).copy()
        if awake[station]:
            awake[station] = False
            search.evaluate(awake)
