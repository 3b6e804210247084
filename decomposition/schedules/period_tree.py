"""Branch and bound over one period's stations, in which the cuts of its draws add up to a node's bound.

The nodes are worked on in batches, as the rows of arrays, so that Python's share of the time is small.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable
from math import inf

import numpy as np

from hetbeam.decomposition.schedules.period_costs import DrawCosts
from hetbeam.decomposition.schedules.period_quick import QuickDraw
from hetbeam.kernel.pattern import antennas_needed
from hetbeam.problem.rules import Rules
from hetbeam.proof.cuts import KERNEL_ERROR

BATCH_FLOPS = 2e7  # a batch has about this many antennas × users², over all its nodes and draws
MAX_BATCH = 256
BUNDLE = 16  # nodes of like bound that wait together
MAX_BYTES = 2**27  # of open nodes. Beyond it the search goes depth first.
STEPS = 5  # towards the optimum of a node's relaxation
TOLERANCE = 0.1  # in log SINR. The bound's error is of the second order.
SMALLEST_SHARE = 0.01  # of a free station: from 0 it could never grow back


class PeriodTree:
    """Each node fixes the total of awake antennas, and some stations.

    `judge(pattern)` solves a leaf and returns its bound. `goal()` is the bound that closes a node.
    """

    def __init__(
        self,
        draws: list[DrawCosts],
        rules: Rules,
        antennas: np.ndarray,
        on_active: np.ndarray,
        judge: Callable[[np.ndarray], float],
        goal: Callable[[], float],
    ) -> None:
        self.draws, self.rules, self.judge, self.goal = draws, rules, judge, goal
        self.quick = [None if draw.kernel is None else QuickDraw(draw.kernel) for draw in draws]
        self.unit = np.gcd.reduce(antennas)
        self.sizes, self.cost = antennas / self.unit, on_active
        self.rows = np.vstack([rules.A, rules.antennas])
        self.sides = np.r_[-rules.b - rules.slack, rules.least_antennas]
        users = [quick.users if quick else 0 for quick in self.quick]
        flops = antennas.sum() * np.sum(np.square(users))
        self.batch = int(np.clip(BATCH_FLOPS / (flops + 1), 2, MAX_BATCH))
        size = len(antennas)
        self.record = np.dtype(
            [("bound", float), ("total", float), ("lower", bool, size), ("upper", bool, size)]
            + [("a", np.float32, size), ("pull", np.float32, size)]
            + [(f"q{d}", float, (count,)) for d, count in enumerate(users)]
        )
        self.nodes, self._closed, self._held = 0, inf, inf
        self._heap: list[tuple[float, int, np.ndarray]] = []
        self._stack: list[tuple[float, int, np.ndarray]] = []
        self._serial = itertools.count()

    def open(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """One root for each total of antennas."""
        needed = [antennas_needed(draw.relaxation).sum() for draw in self.draws if draw.relaxation]
        least = max(self.sizes @ lower, np.ceil(max(needed, default=0) / self.unit))
        totals = np.arange(least, self.sizes @ upper + 1)
        roots = np.zeros(len(totals), self.record)
        roots["total"], roots["lower"], roots["upper"] = totals, lower, upper
        roots["a"], roots["pull"], roots["bound"] = 1.0, 1.0, -inf
        for d, quick in enumerate(self.quick):
            if quick:
                roots[f"q{d}"] = quick.first_powers(upper)
        for row, side in zip(self.rows, self.sides, strict=True):
            roots = roots[self._least(roots, -row)[0] <= -side]
        floor = np.full(len(roots), sum(draw.floor for draw in self.draws))
        self._raise_bounds(roots, floor, self.cost)
        self._push(self._propagated(roots))

    @property
    def bound(self) -> float:
        return min(self._closed, self._held, self._least_open())

    @property
    def is_finished(self) -> bool:
        least = self._least_open()
        return least == inf or least >= self.goal()

    def _least_open(self) -> float:
        return min((entry[0] for entry in self._heap[:1] + self._stack), default=inf)

    def step(self) -> None:
        """Bound a batch of the most promising nodes, and split those that stay open."""
        self._held = self._least_open()  # so that an interrupt at any point loses no bound
        taken: list[np.ndarray] = []
        batch = self.batch if self.goal() < inf else 1
        while sum(map(len, taken)) < batch and (self._stack or self._heap):
            taken.append((self._stack.pop() if self._stack else heapq.heappop(self._heap))[2])
        nodes = np.frombuffer(bytearray(b"".join(part.tobytes() for part in taken)), self.record)
        self.nodes += len(nodes)
        done = []
        for step in range(STEPS):
            nodes = self._propagated(nodes)
            if not len(nodes):
                break
            with np.errstate(all="ignore"):  # a bound that is not a number is never the larger
                estimates = self._relax(nodes, step)
            is_leaf = (nodes["lower"] == nodes["upper"]).all(axis=1)
            stays_open = (estimates < self.goal()) & ~(is_leaf & (step == 0))
            done.append(nodes[stays_open].tobytes())
            nodes = nodes[~stays_open]
        nodes = np.frombuffer(bytearray(b"".join([*done, nodes.tobytes()])), self.record)
        self._split(self._propagated(nodes))
        self._held = inf

    def _propagated(self, nodes: np.ndarray) -> np.ndarray:
        """Without those that are closed or break a row, and with the stations fixed that the total forces."""
        lower, upper = nodes["lower"], nodes["upper"]
        room = nodes["total"] - lower @ self.sizes
        upper &= lower | (self.sizes <= room[:, None])
        spare = upper @ self.sizes - nodes["total"]
        lower |= upper & (self.sizes > spare[:, None])
        most = upper @ np.maximum(self.rows, 0).T + lower @ np.minimum(self.rows, 0).T
        possible = (lower @ self.sizes <= nodes["total"]) & (spare >= 0) & (most >= self.sides).all(axis=1)
        is_closed = nodes["bound"] >= self.goal()
        self._closed = nodes["bound"][possible & is_closed].min(initial=self._closed)
        return nodes[possible & ~is_closed]

    def _relax(self, nodes: np.ndarray, step: int) -> np.ndarray:
        """One step towards each relaxation's optimum. Returns the cuts' values there."""
        a = self._shares(nodes)
        constant, saving = np.zeros(len(a)), np.zeros(a.shape)
        for d, (draw, quick) in enumerate(zip(self.draws, self.quick, strict=True)):
            c, phi = np.full(len(a), draw.floor), np.zeros(a.shape)
            if quick:
                q = np.array(nodes[f"q{d}"])
                c, phi, weight = quick.cuts(a, quick.weight, q, TOLERANCE / (1 + 9 * step))
                for _ in range(step if (weight < quick.weight).any() else 0):  # some cap binds
                    c, phi, weight = quick.cuts(a, weight, q, TOLERANCE)
                nodes[f"q{d}"], c, phi = q, c * (1 - KERNEL_ERROR), phi + draw.rebate
            if len(draw.cuts):
                constants, slopes = draw.cuts.constants, draw.cuts.coefficients
                values = constants + a @ slopes.T
                best, is_higher = values.argmax(axis=1), values.max(axis=1) > c - (a * phi).sum(axis=1)
                c[is_higher], phi[is_higher] = constants[best[is_higher]], -slopes[best[is_higher]]
            constant, saving = constant + c, saving + phi
        momentum = np.clip(a / np.maximum(nodes["a"], SMALLEST_SHARE), 0.5, 2) if step else 1.0
        nodes["a"], nodes["pull"] = a, np.clip(momentum * a**2 * saving, 1e-30, 1e30)
        self._raise_bounds(nodes, constant, self.cost - saving)
        return constant + (a * (self.cost - saving)).sum(axis=1)

    def _shares(self, nodes: np.ndarray) -> np.ndarray:
        """Minimise Σₗ (costₗaₗ + pullₗ/aₗ) at the node's total, by bisection on its multiplier."""
        lower, free = nodes["lower"], nodes["upper"] & ~nodes["lower"]
        pull, room = free * nodes["pull"] / self.sizes, nodes["total"] - lower @ self.sizes
        net = (
            self.cost / self.sizes - np.where(free, self.cost / self.sizes - pull, -inf).max(axis=1)[:, None]
        )
        net = np.where(free, net, 1.0)  # with no multiplier, every free station is just awake
        shift, reach = (pull.sum(axis=1) + np.ptp(self.cost))[:, None], 8.0
        for _ in range(12):
            a = np.sqrt(pull / np.maximum(net + shift, pull + 1e-300))
            shift, reach = shift * np.exp(reach * np.sign(a @ self.sizes - room))[:, None], reach / 2
        return np.where(free, np.fmax(a, SMALLEST_SHARE), lower)

    def _least(self, nodes: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A bound on rates·a over each node, from a multiplier on its total, and the reduced rates."""
        lower, free, each = nodes["lower"], nodes["upper"] & ~nodes["lower"], np.arange(len(nodes))
        ratios = np.column_stack([np.where(free, rates / self.sizes, inf), np.full(len(nodes), inf)])
        order, room = ratios.argsort(axis=1, kind="stable"), nodes["total"] - lower @ self.sizes
        filled = self.sizes[order[:, :-1]].cumsum(axis=1)
        last = (filled[:, :-1] < room[:, None]).sum(axis=1)
        low, high = ratios[each, order[each, last]], ratios[each, order[each, last + 1]]
        multiplier = np.where((filled[each, last] == room) & (high < inf), (low + high) / 2, low)
        multiplier = np.where(np.isfinite(multiplier), multiplier, 0.0)
        reduced = np.where(free, rates - multiplier[:, None] * self.sizes, 0.0)
        terms = np.column_stack([multiplier * room, lower * rates, np.minimum(reduced, 0)])
        return terms.sum(axis=1) - KERNEL_ERROR * abs(terms).sum(axis=1), reduced * (1 - KERNEL_ERROR)

    def _raise_bounds(self, nodes: np.ndarray, constant: np.ndarray, rates: np.ndarray) -> None:
        """By the cut constant + rates·a. Fix the stations whose other state would close a node."""
        value, reduced = self._least(nodes, rates)
        value += constant
        nodes["bound"] = np.fmax(nodes["bound"], value)
        flipped = value[:, None] + abs(reduced)
        is_fixed = (flipped >= self.goal()) & (value < self.goal())[:, None]
        self._closed = flipped[is_fixed].min(initial=self._closed)
        nodes["lower"] |= is_fixed & (reduced < 0)
        nodes["upper"] &= ~(is_fixed & (reduced > 0))

    def _split(self, nodes: np.ndarray) -> None:
        free = nodes["upper"] & ~nodes["lower"]
        is_leaf = ~free.any(axis=1)
        leaves = nodes[is_leaf]
        for leaf in leaves[leaves["bound"].argsort()]:
            bound = leaf["bound"] if leaf["bound"] >= self.goal() else self.judge(leaf["lower"].copy())
            self._closed = min(self._closed, max(bound, leaf["bound"]))
        nodes, free = nodes[~is_leaf], free[~is_leaf]
        scores = np.where(free, nodes["pull"] * (1.05 - nodes["a"]), -1.0)
        asleep, each, chosen = nodes.copy(), np.arange(len(nodes)), scores.argmax(axis=1)
        nodes["lower"][each, chosen], asleep["upper"][each, chosen] = True, False
        self._push(self._propagated(asleep))
        self._push(self._propagated(nodes))

    def _push(self, nodes: np.ndarray) -> None:
        """Until there is a plan, the search is depth first."""
        nodes = nodes[nodes["bound"].argsort()]
        is_deep = self.goal() == inf or len(self._heap) * BUNDLE * self.record.itemsize > MAX_BYTES
        while self._stack and not is_deep:
            heapq.heappush(self._heap, self._stack.pop())
        size = 1 if self.goal() == inf else min(BUNDLE, self.batch)
        for start in reversed(range(0, len(nodes), size)):
            entry = (float(nodes["bound"][start]), next(self._serial), nodes[start : start + size].copy())
            if is_deep:
                self._stack.append(entry)
            else:
                heapq.heappush(self._heap, entry)
