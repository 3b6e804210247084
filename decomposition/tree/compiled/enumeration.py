"""Sieve every completion of a small node, by a bound that takes nanoseconds for each.

Let q be a pattern's uplink powers, so that θ = Σq, and let eₖ = 1/(1 + γₖ). At the powers min(q, p), user
k's SINR is at least γₖ min(1, pₖ/qₖ), since the others only got quieter. So its mean square error is at
most eₖ + sₖqₖ/pₖ, with sₖ = (1 − √eₖ)²/γₖ. The errors add up to a trace that falls with every power.
Take p = κs, for any κ > 0:

    θ ≥ κ (tr M − Σe),    M = (I + FᴴF)⁻¹,    F = X^½ H diag(p)^½ on the awake antennas.

`traces.py` follows tr M as stations wake, and limits what the rest can take from it. The patterns that
pass go to `screen.py`, and the few that pass there become leaves.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from hetbeam.decomposition.tree.compiled.node import AWAKE, BOUND, FREE, RELAXED, STEPS, Node, Stations
from hetbeam.decomposition.tree.compiled.screen import screen_patterns
from hetbeam.decomposition.tree.compiled.sieve import MAX_SURVIVORS, Sieve
from hetbeam.decomposition.tree.compiled.traces import start_traces, wake_pair
from hetbeam.kernel.jit import compiled, inlined, merged
from hetbeam.kernel.lanes import REALS, item

MAX_WORK = 6000.0  # evaluations, after which a sieve gives up
SHARPNESS = 0.75  # κ over the amplifier power that the cutoff leaves a likely pattern
# The work that a sieve may be expected to take, in evaluations: before the node's relaxation is tried,
# the more for each θ by which that bound falls short, and the most.
REACH, REACH_PER_SHORTFALL, LONGEST_REACH = 14.0, 30.0, 300.0


@merged
def patterns_to_sieve(sieve: Sieve, stations: Stations, node: Node, cutoff: float) -> float:
    """The number of the node's completions, or 0 if they are better left to the tree."""
    if not len(sieve.first_pair) or (node.head[STEPS] and not node.head[RELAXED]):
        return 0.0
    patterns, count, levels = 1.0, 0, 0
    for group in range(len(sieve.quota)):
        if node.least[group] < node.most[group]:
            return 0.0
        sieve.quota[group] = quota = int(node.most[group]) - stations.counts[group, 1]
        for chosen in range(quota):
            patterns *= (stations.counts[group, 2] - chosen) / (chosen + 1)
        count += int(node.most[group])
        levels += int(node.most[group]) * ((sieve.widest[group] + 1) // 2)
    reach = REACH
    if node.head[RELAXED]:
        power = 0.0
        for k in range(len(sieve.screen.target)):
            power += node.q[k]
        reach = min(LONGEST_REACH, REACH + REACH_PER_SHORTFALL * (cutoff - node.head[BOUND]) / power)
    is_quick = patterns * sieve.effort[count, 0] <= reach * sieve.effort[count, 1]
    return patterns if is_quick and patterns > 1 and levels < len(sieve.totals) else 0.0


@compiled
def find_survivors(
    sieve: Sieve, stations: Stations, node: Node, patterns: float, cutoff: float
) -> tuple[int, float]:
    """List the completions that may cost less than `cutoff`. Returns their number, or −1, and the work."""
    awake, slots = _fill_slots(sieve, stations, node)
    picks = to_come = 0
    for group in range(len(sieve.quota)):
        picks += sieve.quota[group]
        to_come += sieve.quota[group] * sieve.widest[group]
    paid = drawn = most_draw = likely_cost = likelihood = 0.0
    cheapest, dearest = np.inf, -np.inf
    for slot in range(slots):
        cost, draw = sieve.cost[sieve.slots[0, slot]], sieve.most_draw[sieve.slots[0, slot]]
        if slot < awake:
            paid, drawn = paid + cost, drawn + draw
        else:
            cheapest, dearest, most_draw = min(cheapest, cost), max(dearest, cost), max(most_draw, draw)
            weight = node.a[sieve.slots[0, slot]] + 0.01
            likely_cost, likelihood = likely_cost + weight * cost, likelihood + weight
    capped = (1 + 1e-9) * min(drawn + picks * most_draw, sieve.most_power)
    budget = min(cutoff - paid - picks * cheapest, capped)
    if budget <= 0:
        return 0, 0.0
    kappa = SHARPNESS * min(budget, max(cutoff - paid - picks * likely_cost / likelihood, budget / 10))
    rounding = start_traces(sieve.traces, sieve.slots[2, slots], kappa)
    if not rounding < 0.1:
        return -1, 1.0
    for slot in range(slots):
        sieve.prices[0, slot] = sieve.cost[sieve.slots[0, slot]] + kappa * sieve.widest[sieve.slots[1, slot]]
        sieve.candidates[0, slot] = slot
    trace = sieve.load - to_come - rounding
    for place in range(sieve.slots[2, awake]):
        trace -= wake_pair(sieve.traces, place, place, sieve.slots[2, slots])
    sieve.totals[0] = kappa * trace - 1e-14 * slots * (abs(paid) + max(dearest, -cheapest))
    sieve.cursor[0, 2] = sieve.slots[2, awake]
    limit = min(cutoff - paid, picks * dearest + capped)  # on θ and the costs of the stations picked
    found, work = _walk(sieve, awake, slots, picks, kappa, limit, cutoff)
    effort = sieve.effort[awake + picks]
    effort[0] = 0.9 * effort[0] + (work + 3 * found if found >= 0 else 2 * work + 3 * MAX_SURVIVORS)
    effort[1] = 0.9 * effort[1] + patterns
    return found, 1 + work


@merged
def _fill_slots(sieve: Sieve, stations: Stations, node: Node) -> tuple[int, int]:
    """The awake stations and then the free ones, most useful first. Returns where each kind ends."""
    station = sieve.slots[0]
    slots: Any = np.int64(0)  # a literal 0 would compile what it is passed to twice
    for l in range(len(node.state)):
        if node.state[l] == AWAKE:
            station[slots] = l
            slots += 1
    awake = slots
    for l in range(len(node.state)):
        if node.state[l] == FREE:
            slot = slots
            while slot > awake and node.a[station[slot - 1]] < node.a[l]:
                station[slot] = station[slot - 1]
                slot -= 1
            station[slot] = l
            slots += 1
    place = 0
    for slot in range(slots):
        for pair in range(sieve.first_pair[station[slot]], sieve.first_pair[station[slot] + 1]):
            sieve.traces.pair[place] = pair
            place += 1
        sieve.slots[1, slot], sieve.slots[2, slot + 1] = stations.group[station[slot]], place
    return awake, slots


@merged
def _walk(
    sieve: Sieve, awake: int, slots: int, picks: int, kappa: float, limit: float, cutoff: float
) -> tuple[int, float]:
    """Depth first through the shortlists, each station followed only by later ones."""
    zero: Any = np.int64(0)
    cursor, depth, found, queued, work = sieve.cursor, zero, zero, zero, 0.0
    _shortlist(sieve, depth, depth, awake, slots, picks - 1, kappa, limit)
    while depth >= 0 or queued:
        if queued == REALS or depth < 0:
            found, rounds = _empty_queue(sieve, queued, found)
            queued, work = 0, work + rounds * sieve.round_work
            if found < 0 or work > MAX_WORK:
                return -1, work
            continue
        tried, count = item(cursor, depth, 0), item(cursor, depth, 1)
        while tried < count and item(sieve.bounds, depth, tried) >= limit:
            tried += 1
        if tried == count:
            depth -= 1
            if depth >= 0:
                sieve.quota[item(sieve.slots, 1, _picked(sieve, depth))] += 1
            continue
        cursor[depth, 0] = tried + 1
        if depth == picks - 1:
            queued += _enqueue(sieve, queued, awake, picks, cutoff)
            continue
        slot, level, drop = _picked(sieve, depth), item(cursor, depth, 2), 0.0
        end = item(sieve.slots, 2, item(sieve.candidates, depth, count - 1) + 1)
        for place in range(item(sieve.slots, 2, slot), item(sieve.slots, 2, slot + 1)):
            drop += wake_pair(sieve.traces, level, place, end)
            level, work = level + 1, work + sieve.pair_work
        sieve.quota[item(sieve.slots, 1, slot)] -= 1
        sieve.totals[depth + 1] = sieve.totals[depth] + item(sieve.prices, 0, slot) - kappa * drop
        cursor[depth + 1, 2] = level
        _shortlist(sieve, depth, depth + 1, tried + 1, count, picks - depth - 2, kappa, limit)
        depth += 1
    return found, work


@inlined
def _picked(sieve: Sieve, depth: int) -> int:
    return item(sieve.candidates, depth, item(sieve.cursor, depth, 0) - 1)


@inlined
def _shortlist(
    sieve: Sieve, source: int, depth: int, first: int, last: int, others: int, kappa: float, limit: float
) -> None:
    """Keep those candidates of depth `source` that can, with so many `others`, be part of a good pattern."""
    prices, drops, smallest, total = sieve.prices, sieve.traces.drops, sieve.smallest, sieve.totals[depth]
    for rank in range(others):
        smallest[rank] = np.inf
    rest = np.inf if others else 0.0  # the least that `others` of the later candidates add
    for index in range(last - 1, first - 1, -1):
        slot = item(sieve.candidates, source, index)
        place = item(sieve.slots, 2, slot)
        price = item(prices, 0, slot) if sieve.quota[np.uint64(item(sieve.slots, 1, slot))] else np.inf
        for later in range(place + 1, item(sieve.slots, 2, slot + 1)):
            price -= kappa * item(drops, 1, later)
        prices[1, np.uint64(index)] = bound = total + price - kappa * item(drops, 0, place)
        prices[2, np.uint64(index)] = bound + rest
        least, rest = price - kappa * item(drops, 1, place), 0.0
        for rank in range(np.uint64(others)):
            smallest[rank], least = min(smallest[rank], least), max(smallest[rank], least)
            rest += smallest[rank]
    kept = np.uint64(0)
    for index in range(first, last):
        sieve.candidates[depth, kept] = item(sieve.candidates, source, index)
        sieve.bounds[depth, kept] = item(prices, 2, index)
        kept += np.uint64(not item(prices, 1, index) + rest >= limit)
    sieve.cursor[depth, 0], sieve.cursor[depth, 1] = 0, kept


@merged
def _enqueue(sieve: Sieve, lane: int, awake: int, picks: int, cutoff: float) -> bool:
    """Put the pattern just picked in a lane of the screen, unless it leaves nothing for the amplifiers."""
    screen, budget, drawn = sieve.screen, cutoff, 0.0
    for l in range(len(screen.awake)):
        screen.awake[l, lane] = 0
    for index in range(awake + picks):
        l = item(sieve.slots, 0, index if index < awake else _picked(sieve, index - awake))
        screen.awake[l, lane] = 1
        budget, drawn = budget - sieve.cost[l], drawn + sieve.most_draw[l]
    screen.budget[0, lane] = min(budget, (1 + 1e-9) * min(drawn, sieve.most_power))
    return screen.budget[0, lane] > 0


@merged
def _empty_queue(sieve: Sieve, queued: int, found: int) -> tuple[int, int]:
    """Returns the number of survivors so far, or −1 for too many, and the screen's rounds."""
    screen = sieve.screen
    for lane in range(queued, REALS):
        screen.budget[0, lane] = 0
    rounds = screen_patterns(screen)
    for lane in range(queued):
        if screen.budget[0, lane]:
            if found == MAX_SURVIVORS:
                return -1, rounds
            for l in range(len(screen.awake)):
                sieve.survivors[found, l] = screen.awake[l, lane]
            found += 1
    return found, rounds
