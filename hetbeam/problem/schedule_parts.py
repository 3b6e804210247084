"""Which rows of a schedule's model belong to one draw, and which link draws or periods."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from hetbeam.conic.parts import columns_by_cone
from hetbeam.conic.program import Cone, Program

NONE = -1


@dataclass
class Partition:
    own: list[list[Cone]]  # for each draw
    new_columns: list[list[int]]  # for each draw: the variables that an edit added, and that its rows use
    rules: list[list[Cone]]  # for each period: the links that hold its `active` and nothing else
    links: list[Cone] = field(default_factory=list)
    across_beams: list[Cone] = field(default_factory=list)  # the links that hold beams


def partition(
    program: Program, active: np.ndarray, wakes: np.ndarray, draws: list[tuple[int, np.ndarray, object]]
) -> Partition:
    """Each draw is given as its period, its standard columns (`active`, `radiated`, the rest), and its block.

    Rows that share a new variable stay together. Such a group is a draw's own if it uses no other draw,
    no other period and no `wakes`.
    """
    periods, stations = active.shape
    draw_of, period_of = np.full((2, len(program.cost)), NONE)
    is_beam = np.zeros(len(program.cost), dtype=bool)
    period_of[active] = np.arange(periods)[:, None]
    for number, (period, columns, _) in enumerate(draws):
        draw_of[columns[stations:]], period_of[columns[stations:]] = number, period
        is_beam[columns[2 * stations :]] = True
    is_new = period_of == NONE
    period_of[wakes] = periods  # which is no draw's

    uses = columns_by_cone(program)
    columns_of = np.split(uses.indices, uses.indptr[1:-1])
    draw_of_block = {id(block): number for number, (*_, block) in enumerate(draws)}
    found = Partition([[] for _ in draws], [[] for _ in draws], [[] for _ in range(periods)])
    for group in _groups([columns[is_new[columns]].tolist() for columns in columns_of]):
        cones = [program.cones[i] for i in group]
        columns = np.concatenate([columns_of[i] for i in group])
        owners, times = (set(of[columns].tolist()) - {NONE} for of in (draw_of, period_of))
        if not len(columns) and id(block := cones[0].source.parent_block()) in draw_of_block:
            found.own[draw_of_block[id(block)]] += cones  # such as the target of a user with no channel
        elif len(owners) == len(times) == 1:
            (owner,) = owners
            found.own[owner] += cones
            found.new_columns[owner] += columns[is_new[columns]].tolist()
        else:
            found.links += cones
            found.across_beams += [program.cones[i] for i in group if is_beam[columns_of[i]].any()]
            if len(times) == 1 and not is_new[columns].any() and not owners:
                found.rules[times.pop()] += cones
    return found


def _groups(ties: list[list[int]]) -> list[list[int]]:
    """The numbers of the lists that share a member, directly or through others."""
    holders = defaultdict(list)
    for number, members in enumerate(ties):
        for member in members:
            holders[member].append(number)
    groups, seen = [], set()
    for first in range(len(ties)):
        if first in seen:
            continue
        group = [first]
        seen.add(first)
        for number in group:  # it grows
            for member in ties[number]:
                others = [other for other in holders.pop(member, ()) if other not in seen]
                seen.update(others)
                group += others
        groups.append(sorted(group))
    return groups
