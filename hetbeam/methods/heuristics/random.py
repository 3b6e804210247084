"""Random base station association: the paper's RBA."""

from hetbeam.decomposition.search import Search


def random(search: Search) -> None:
    """Wake each station with probability one half, then more at random until there is a plan."""
    search.options()
    count = len(search.network.antennas)
    search.first_feasible(search.rng.permutation(count), search.rng.binomial(count, 0.5))
