"""Reading only the chosen draw, subcarrier, users and stations of an array."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from hetbeam.errors import InputError
from hetbeam.files.channels.axes import PICK_ARGUMENTS
from hetbeam.files.text import log, reading
from hetbeam.files.variables import Variable
from hetbeam.network.limits import MAX_DRAWS, MAX_USERS, check_limit

Indices = str | int | Iterable[int]
Chosen = dict[str, np.ndarray]  # by the name of an axis; merged axes count as one


@dataclass(frozen=True)
class NamedArray:
    """A variable with a name for each axis."""

    variable: Variable
    axes: tuple[str, ...]

    def size(self, name: str) -> int:
        return math.prod(n for axis, n in zip(self.axes, self.variable.shape, strict=True) if axis == name)

    def picks(self, given: Mapping[str, int | None]) -> Chosen:
        """The one draw, subcarrier and receive antenna to read."""
        for name, index in given.items():
            count, argument = self.size(name), PICK_ARGUMENTS[name]
            if index is None and count > 1:
                more = ' For a schedule of them all, give draws="all".' * (name == "draw")
                raise InputError(
                    f"it has {count} {name}s: choose one with {argument}=, from 0 to {count - 1}.{more}"
                )
            if index is not None and not (isinstance(index, Integral) and 0 <= index < count):
                reason = f"give 0 to {count - 1}" if name in self.axes else f"no axis is named {name}"
                raise InputError(f"{argument}= is {index!r}: {reason}.")
        return {name: np.array([index]) for name, index in given.items() if index is not None}

    def draws(self, index: int | None, wanted: int | str | None, can_repeat: bool) -> Chosen:
        """The draws to read. One array of gains can be repeated, since its fading is drawn afresh."""
        count = self.size("draw")
        if wanted is None or index is not None or (count == 1 and can_repeat and wanted != "all"):
            return {"draw": np.zeros(1, int)} | self.picks({"draw": index})
        if "draw" not in self.axes:
            raise InputError(
                'no axis is named draw. Name one in axes=, or give gains, fading="rayleigh" and draws=N.'
            )
        if isinstance(wanted, int) and wanted > count:
            raise InputError(f"draws= is {wanted}, and it has only {count}: give that many at most, or all.")
        count = wanted if isinstance(wanted, int) else count
        check_limit("draws", count, MAX_DRAWS, "keep the first N with draws=N")
        return {"draw": np.arange(count)}

    def read(self, chosen: Chosen) -> tuple[np.ndarray, np.ndarray | None]:
        """As `Variable.array`. Of merged axes, the first gets the chosen entries and the rest length 1."""
        positions: dict[int, np.ndarray] = {}
        groups = {name: [axis for axis, own in enumerate(self.axes) if own == name] for name in chosen}
        groups = {name: group for name, group in groups.items() if group}
        for name, group in groups.items():
            lengths = [self.variable.shape[axis] for axis in group]
            order: Any = self.variable.order
            positions |= zip(group, np.unravel_index(chosen[name], lengths, order), strict=True)
        keep = {axis: np.unique(wanted) for axis, wanted in positions.items()}
        with reading():
            values, present = self.variable.array(keep)
        for group in groups.values():
            places = [np.searchsorted(keep[axis], positions[axis]) for axis in group]
            values = _along(values, group, places)
            present = None if present is None else _along(present, group, places)
        return values, present


def _along(array: np.ndarray, axes: Sequence[int], places: Sequence[np.ndarray]) -> np.ndarray:
    front = range(len(axes))
    taken = np.moveaxis(array, axes, front)[tuple(places)]
    return np.moveaxis(np.expand_dims(taken, tuple(front[1:])), front, axes)


def parse_indices(given: Indices | None, count: int, kind: str) -> np.ndarray:
    """The indices in `0,2,10-19` or in a list, in that order. None stands for all."""
    if given is None:
        return np.arange(count)
    form = f"{kind}s= is {str(given)[:40]!r}: give indices from 0 to {count - 1}, such as 0,2,10-19."
    if isinstance(given, str):
        items = re.findall(r"[^\s,;]+", re.sub(r"\s*[-–]\s*", "-", given))
        matches = [re.fullmatch(r"(\d{1,18})(?:-(\d{1,18}))?", item) for item in items]
        spans = [(int(match[1]), int(match[2] or match[1])) for match in matches if match]
    else:
        listed = list(given) if isinstance(given, Iterable) else [given]
        spans = [(int(i), int(i)) for i in listed if isinstance(i, Integral) and not isinstance(i, bool)]
        items = listed
    if not items or len(spans) < len(items) or not all(0 <= low <= high < count for low, high in spans):
        raise InputError(f"{form} For a random N of them, give sample_{kind}s=N.")
    indices = np.concatenate([np.arange(low, high + 1) for low, high in spans])
    values, counts = np.unique(indices, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"{kind}s= has {values[counts.argmax()]} more than once. Give each once.")
    if len(indices) == 1 and indices[0] > 1 and not isinstance(given, list | tuple | range | np.ndarray):
        message = "Warning: %ss=%d keeps only the %s of that index. For that many, give sample_%ss=."
        log.warning(message, kind, indices[0], kind, kind)
    return indices


def shuffled(indices: np.ndarray, count: int, kind: str, rng: np.random.Generator) -> np.ndarray:
    """The indices in the order in which a sample of `count` takes them."""
    if isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= count <= len(indices):
        raise InputError(f"sample_{kind}s= is {count!r}: give a whole number from 1 to {len(indices)}.")
    return rng.permutation(indices)


def sample_heard(order: np.ndarray, count: int, heard: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The first `count` users in `order` that have a channel. A ray tracer leaves many with none."""
    found = np.zeros(0, int)
    tried, batch = 0, count
    while len(found) < count and tried < len(order):
        users = order[tried : tried + batch]
        found = np.concatenate([found, users[heard(users)]])
        tried, batch = tried + batch, min(2 * batch, max(count, MAX_USERS))
    if len(found) < count:
        raise InputError(f"sample_users= is {count}, and only {len(found)} users have a channel.")
    if passed := int(np.flatnonzero(order == found[count - 1])[0]) + 1 - count:
        log.warning("The sample passed over %d users that have no channel.", passed)
    return np.sort(found[:count])
