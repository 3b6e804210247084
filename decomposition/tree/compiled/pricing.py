"""Power rows in a node's bound. Each has a dual ν ≥ 0, and any ν gives a valid bound.

A row on the units' power adds ν times its terms to the prices and the wake costs, and takes ν·limit
from the bound. A row ‖FᴴW‖² ≤ room enters the kernel as users of uplink power ν. If z is their part
of the kernel's Y, then c − ‖z‖√room ≤ Σ gₗ‖Wₗ‖: a cut of the usual form.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hetbeam.decomposition.tree.compiled.bounding import fix_by_reduced_cost, raise_bound
from hetbeam.decomposition.tree.compiled.node import ASLEEP, AWAKE, BOUND, FREE, Node, Stations
from hetbeam.decomposition.tree.units import Units
from hetbeam.kernel.jit import compiled, merged
from hetbeam.kernel.quick import Kernel
from hetbeam.kernel.uplink import squared

LEAST_PRICE = 1e-3  # of the unit's own, where a row with negative terms lowers it
FAINT, LOUD = 1e-9, 1e10  # the range of a receiver's ν, in its natural unit: the kernel divides by it
LONGEST_STEP = 2.0  # in log ν
# A dual's pace is its step, over the step that would suit a load that gives way fully.
SLOWEST, FIRST_PACE, FASTEST = 0.25, 2.0, 64.0
OVERSHOOT = 1.5  # of the leap that would just reach the cutoff if the bound were linear in ν


class Pricing(NamedTuple):
    """The rows as in `Units`, the costs without them, and one thread's scratch space."""

    wake_cost: np.ndarray
    price: np.ndarray
    diagonal: np.ndarray
    wake: np.ndarray
    limit: np.ndarray
    owner: np.ndarray
    natural: np.ndarray  # for a row on receivers, a ν at which they begin to matter
    power: np.ndarray  # of each unit, in the relaxation
    load: np.ndarray  # of each row: its positive terms
    allowed: np.ndarray  # its negative terms
    stiffness: np.ndarray  # the rise in ν that would quarter a load that gives way fully
    step: np.ndarray


def make_pricing(units: Units, wake_cost: np.ndarray) -> Pricing:
    problem, rows = units.problem, len(units.limit)
    gain = (1 / np.repeat(problem.price, problem.antennas)) @ squared(units.receivers)
    return Pricing(
        wake_cost=np.array(wake_cost, float),
        price=np.array(problem.price, float),
        diagonal=np.array(units.diagonal, float, order="C"),
        wake=np.array(units.wake, float, order="C"),
        limit=np.array(units.limit, float),
        owner=units.owner.astype(np.int64),
        natural=1 / np.maximum(np.bincount(units.owner, gain, rows), 1e-300),
        power=np.zeros(len(problem.price)),
        load=np.zeros(rows),
        allowed=np.zeros(rows),
        stiffness=np.zeros(rows),
        step=np.zeros(rows),
    )


@compiled
def set_prices(pricing: Pricing, stations: Stations, node: Node, share: float) -> float:
    """Set the costs at the node's duals plus this share of the step, which `stations.duals` then holds.

    Returns the bound's constant, or NaN if a price would fall too low.
    """
    constant = 0.0
    for l in range(len(stations.cost)):
        stations.cost[l] = pricing.wake_cost[l]
    for u in range(len(stations.price)):
        stations.price[u] = pricing.price[u]
    for j in range(len(pricing.diagonal)):
        stations.duals[j] = nu = max(0.0, node.duals[j] + share * pricing.step[j]) if share else node.duals[j]
        if nu:
            constant -= nu * pricing.limit[j]
            for l in range(len(stations.cost)):
                stations.cost[l] += nu * pricing.wake[j, l]
            for u in range(len(stations.price)):
                stations.price[u] += nu * pricing.diagonal[j, u]
    for u in range(len(stations.price)):
        if not LEAST_PRICE * pricing.price[u] <= stations.price[u] < np.inf:
            return np.nan
    return constant


@merged
def place_receivers(pricing: Pricing, node: Node) -> None:
    users = len(node.q) - len(pricing.owner)
    for r in range(len(pricing.owner)):
        j = pricing.owner[r]
        node.duals[j] = min(max(node.duals[j], FAINT * pricing.natural[j]), LOUD * pricing.natural[j])
        node.q[users + r] = node.duals[j]


@merged
def receivers_term(pricing: Pricing, kernel: Kernel, node: Node) -> float:
    """Σ‖z‖²/ν: what Σ weight·g² is for the stations."""
    total = 0.0
    for r in range(len(pricing.owner)):
        total += kernel.overheard[0, r] / node.duals[pricing.owner[r]]
    return total


@merged
def receivers_allowance(pricing: Pricing, kernel: Kernel, node: Node, t: float) -> float:
    """Σ‖z‖√room for the kernel's cut scaled by t. It also measures these rows."""
    total = 0.0
    for j in range(len(pricing.diagonal), len(pricing.limit)):
        squares = yielding = 1e-300
        for r in range(len(pricing.owner)):
            if pricing.owner[r] == j:
                squares += kernel.overheard[0, r]
                yielding += kernel.overheard[1, r]
        room = pricing.limit[j]
        for l in range(len(node.state)):
            if node.state[l] == AWAKE or (node.state[l] == FREE and pricing.wake[j, l] < 0):
                room -= pricing.wake[j, l]
        pricing.allowed[j] = max(room, 0.0)
        pricing.load[j] = squares * (t / (2 * node.duals[j])) ** 2
        pricing.stiffness[j] = node.duals[j] * squares / yielding
        total += t * math.sqrt(squares * pricing.allowed[j])
    return total


@merged
def plan_steps(pricing: Pricing, stations: Stations, node: Node, c: float) -> tuple[float, float]:
    """Choose each dual's step. Returns what the bound stands to gain, and the worst relative overload."""
    _measure(pricing, stations, node, c)
    gain = overload = 0.0
    for j in range(len(pricing.limit)):
        load, allowed = pricing.load[j] + 1e-300, pricing.allowed[j] + 1e-300
        # The pace has the sign of the last step. It rises while the sign holds.
        pace, sign = node.pace[j], 1.0 if load > allowed else -1.0
        if pace * sign > 0:
            pace = min(2 * abs(pace), FASTEST)
        else:
            pace = max(abs(pace) / 3, SLOWEST) if pace else FIRST_PACE
        is_idle = sign < 0 and node.duals[j] <= 1e3 * FAINT * pricing.stiffness[j]
        node.pace[j] = 0.0 if is_idle else sign * pace
        growth = min(max(pace * math.log(load / allowed) / 2, -LONGEST_STEP), LONGEST_STEP)
        pricing.step[j] = max(pricing.stiffness[j] * math.expm1(growth), -node.duals[j])
        gain += pricing.step[j] * (load - allowed)
        overload = max(overload, load / allowed - 1)
    return gain, overload


@merged
def _measure(pricing: Pricing, stations: Stations, node: Node, c: float) -> None:
    for l in range(len(node.a)):
        for u in range(stations.first_unit[l], stations.first_unit[l + 1]):
            r = min(node.g[u] / (2 * stations.price[u]), stations.amplitude[u])
            pricing.power[u] = 0.0 if node.state[l] == ASLEEP else node.a[l] * r * r
    for j in range(len(pricing.diagonal)):
        room = pricing.limit[j]
        for l in range(len(node.a)):
            room -= pricing.wake[j, l] * node.a[l]
        load, allowed, size, response = max(-room, 0.0), max(room, 0.0), 0.0, 0.0
        for u in range(len(pricing.power)):
            term = pricing.diagonal[j, u] * pricing.power[u]
            load, allowed = load + max(term, 0.0), allowed + max(-term, 0.0)
            size += abs(term)
            response += term * pricing.diagonal[j, u] / stations.price[u]
        pricing.load[j], pricing.allowed[j] = load, allowed
        pricing.stiffness[j] = size / response if response else node.duals[j] + c / (load + allowed + 1e-300)


@merged
def move_duals(
    pricing: Pricing, stations: Stations, node: Node, c: float, value: float, cutoff: float
) -> float:
    """Take the planned step, or a far longer one if the cut shows that it pays.

    A load may hardly give way at all: with the count of stations fixed, a budget just rescales the
    cost. The bound is then linear in ν, and one leap closes the node. Returns the least bound cut off.
    """
    slope, share, discarded = 0.0, 1.0, np.inf
    for j in range(len(pricing.diagonal)):
        slope += pricing.step[j] * (pricing.load[j] - pricing.allowed[j])
    before = _priced_power(pricing, stations)
    leap = OVERSHOOT * (cutoff - value) / slope
    if c > 0 and 1 < leap < np.inf:
        constant = set_prices(pricing, stations, node, leap)
        if constant == constant:
            far = raise_bound(stations, node, c, constant, _priced_power(pricing, stations) / before, cutoff)
            if node.head[BOUND] >= cutoff:
                return discarded
            if far > value:
                share, discarded = leap, fix_by_reduced_cost(stations, node, far, cutoff)
    while share and np.isnan(set_prices(pricing, stations, node, share)):
        share = share / 2 if share > 1e-3 else 0.0
    # The cut and the uplink powers are in units of the prices.
    factor = _priced_power(pricing, stations) / before if share else 1.0
    for j in range(len(pricing.limit)):
        if j >= len(pricing.diagonal):
            node.duals[j] = factor * (node.duals[j] + pricing.step[j])
        elif share:
            node.duals[j] = stations.duals[j]
    for values in (node.g, node.pull, node.q):
        for i in range(len(values)):
            values[i] *= factor
    return discarded


@compiled
def _priced_power(pricing: Pricing, stations: Stations) -> float:
    total = 1e-300
    for u in range(len(pricing.power)):
        total += stations.price[u] * pricing.power[u]
    return total
