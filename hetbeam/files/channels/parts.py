"""Columns, rows or whole matrices of a text file that are no users or stations, but parts of numbers."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from hetbeam.errors import InputError
from hetbeam.files.labels import names_a_second_part, part_pairs, stated_angle_unit, stated_values
from hetbeam.files.variables import Catalogue, Variable, held

Labels = dict[int, list[str]]  # along an axis

_OF_ONE_CHANNEL = re.compile(r"(?i)(?<![a-z])(station|bs|ap|cell|site|tx|user|ue|antenna)(?![a-z])")


def split_parts(array: np.ndarray, labels: Labels, axes: tuple[str, ...] | None = None) -> Catalogue:
    """One variable, or two where an axis's labels pair up. A name keeps what the labels say of units."""
    for axis, titles in labels.items():
        if sides := paired_indices(titles):
            rest = {own: names for own, names in labels.items() if own != axis}
            return {
                _name(titles, side): held(array.take(side, axis), labels=rest, axes=axes) for side in sides
            }
    stating = [titles for titles in labels.values() if titles and all(map(stated_values, titles))]
    name = _name(stating[0], list(range(len(stating[0])))) if stating else ""
    return {name: held(array, labels=labels, axes=axes)}


def paired_indices(titles: list[str]) -> tuple[list[int], list[int]] | None:
    """Where the first and the second parts are, if all the titles pair up."""
    seen: Counter[str] = Counter()
    index_of = {}
    for index, title in enumerate(titles):  # a header may read re, im, re, im
        index_of[f"{title} {seen[title]}" if titles[0] in titles[1:3] else title] = index
        seen[title] += 1
    pairs = part_pairs(index_of)
    if pairs and len({*pairs, *pairs.values()}) == 2 * len(pairs) == len(titles):
        return [index_of[title] for title in pairs], [index_of[title] for title in pairs.values()]
    seconds = [title for title in titles if names_a_second_part(title) and len(title) > 1]
    in_pairs = [title for title in pairs.values() if title in seconds]
    if in_pairs or 4 * len(pairs) > len(titles) > 2 or (seconds and 2 * len(seconds) == len(titles)):
        example = (in_pairs or seconds or list(pairs.values()))[0]
        raise InputError(
            f"{example!r} looks like part of a complex number, but not all the names beside it pair up. "
            "Name each pair as u0_re and u0_im, or u0_abs and u0_phase, and remove what is no channel."
        )
    return None


def _name(titles: list[str], side: list[int]) -> str:
    own = [titles[index] for index in side]
    if len({(stated_values(title), stated_angle_unit(title)) for title in own}) > 1:
        raise InputError(f"{own[0]!r} and the names beside it state different units. Use one for all.")
    return own[0] if len(titles) <= 2 and len(own) == 1 else f"{own[0]} etc"


def split_matrices(matrix: np.ndarray, starts: dict[int, str], labels: Labels) -> Catalogue:
    """Several matrices, one below another. `starts` has each one's first row, and the comment above it."""
    blocks, titles = np.split(matrix, list(starts)[1:]), list(starts.values())
    is_even = len({len(block) for block in blocks}) == 1
    sides = paired_indices(titles) if all(titles) else None
    if sides:
        first, second = ([blocks[index] for index in side] for side in sides)
        if [len(block) for block in first] != [len(block) for block in second]:
            raise InputError(f"the parts {titles[0]!r} and {titles[sides[1][0]]!r} differ in their rows.")
        parts = {_name(titles, sides[0]): first, _name(titles, sides[1]): second}
        return {
            name: held(np.vstack(own), labels={1: labels.get(1, [])}, matrices=len(own) if is_even else 1)
            for name, own in parts.items()
        }
    has_real = not all(np.imag(block).any() for block in blocks)
    may_be_parts = (
        is_even and len(blocks) % 2 == 0 and np.isrealobj(matrix) and matrix.min() < 0 < matrix.max()
    )
    doubt = f"it holds {len(blocks)} matrices, one below another"
    if all(_OF_ONE_CHANNEL.search(title) for title in titles) and len(set(titles)) == len(titles):
        doubt = ""
    refused = bool(doubt) and (may_be_parts or (has_real and all(titles)))
    return {
        name: replace(variable, matrices=len(blocks) if is_even else 1, doubt=doubt, is_refused=refused)
        for name, variable in split_parts(matrix, labels).items()
        if isinstance(variable, Variable)
    }
