"""Which of a file's variables is the channel."""

from __future__ import annotations

from collections.abc import Callable

from hetbeam.errors import InputError
from hetbeam.files.labels import VALUES, part_pairs, stated_values
from hetbeam.files.text import log
from hetbeam.files.variables import Catalogue, Unread, Variable

_LISTED = 30  # variables in a message


def listing(catalogue: Catalogue) -> str:
    shown = [
        f"{name[:60]!r} ({variable})" if name else str(variable)
        for name, variable in list(catalogue.items())[:_LISTED]
    ]
    return ", ".join(shown) + (", and more" if len(catalogue) > _LISTED else "") if shown else "nothing"


def choose(
    catalogue: Catalogue, name: str | None, fits: Callable[[Variable], bool]
) -> tuple[str, str | None]:
    """The name of the channel's variable and, if a second holds its imaginary part or phase, that one's."""
    arrays = {key: value for key, value in catalogue.items() if isinstance(value, Variable)}
    pairs = {
        first: second
        for first, second in part_pairs(key for key in arrays if not arrays[key].is_complex).items()
        if arrays[first].shape == arrays[second].shape
    }
    if name is None:
        name = _likeliest(catalogue, arrays, pairs, fits)
    elif name in catalogue and name not in arrays:
        raise InputError(f"{name!r} is {catalogue[name]}.")
    elif name not in arrays:
        raise InputError(f"it has no array of numbers called {name!r}. It holds {listing(catalogue)}.")
    return name, pairs.get(name)


def _likeliest(
    catalogue: Catalogue, arrays: dict[str, Variable], pairs: dict[str, str], fits: Callable[[Variable], bool]
) -> str:
    if not arrays:
        raise InputError(f"no array can be read from it. It holds {listing(catalogue)}.")
    # A matrix is more plausible than a vector, and a vector than a scalar.
    second_parts = set(pairs.values())
    ranks = {key: min(sum(n > 1 for n in arrays[key].shape), 2) for key in arrays if key not in second_parts}
    best = max(ranks.values())
    plausible = [key for key in ranks if ranks[key] == best]
    complex_ones = [
        key for key in ranks if (arrays[key].is_complex or key in pairs) and ranks[key] >= min(best, 1)
    ]
    if len(plausible) > 1:
        plausible = [key for key in plausible if fits(arrays[key])]
    if len(plausible) > 1 and complex_ones:  # a real sparse matrix beside it is a mask or a graph
        plausible = [key for key in plausible if key in complex_ones or not arrays[key].is_sparse]
    elif len(plausible) > 1 and not any(arrays[key].is_sparse for key in plausible):
        stating = [key for key in plausible if stated_values(key)]
        is_alone = len(stating) == 1 and not any(key.lower() in ("h", "g", "channel") for key in plausible)
        plausible = stating if is_alone and stated_values(stating[0]) in VALUES[2:] else plausible
    unread = {key: what for key, what in catalogue.items() if isinstance(what, Unread)}
    complex_ones += [key for key, what in unread.items() if what.outranks_real]
    # With wrong axes, a table of distances might fit where the channel does not.
    if len(plausible) != 1 or (complex_ones and plausible[0] not in complex_ones):
        raise InputError(f"name the channel with variable=. The file holds {listing(catalogue)}.")
    [name] = plausible
    passed: Catalogue = {key: arrays[key] for key in ranks if arrays[key].is_sparse and key != name}
    if passed := passed | unread:
        log.warning("Warning: %r was taken as the channel, and not %s.", name, listing(passed))
    return name
