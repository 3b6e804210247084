"""Iterated local search over the patterns of one period or of many. It proves nothing.

A move gives one or two stations their best states over all periods, with the others held still.
"""

from __future__ import annotations

from math import inf

import numpy as np

from hetbeam.decomposition.schedules.period_estimates import Estimates
from hetbeam.run.budget import Budget

TRIED = 12  # moves whose true gain is worked out in one sweep
MAX_PAIRS = 150_000  # times the periods, in one sweep
MAX_POOL = 40  # patterns of one period
KICK = 3  # the most runs of awake periods that one kick penalises
TEMPERATURE = 0.3  # in units of one station's share of a period's amplifier cost
SAME = 1e-7  # relative: costs this close count as equal
FLIPS = np.array([[0, 0], [1, 0], [0, 1], [1, 1]], dtype=bool)  # of a pair of stations


class LocalSearch:
    """All arrays are periods × stations. `wake` is paid against the period before, for the first the last."""

    def __init__(
        self,
        periods: list[Estimates],
        on_active: np.ndarray,
        wake: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        seed: int,
    ) -> None:
        self.periods, self.on_active, self.wake = periods, on_active, wake
        self.lower, self.upper = lower, upper
        self.rng = np.random.default_rng(seed)
        self.best, self.best_cost = upper.copy(), inf
        self.anchor, self.anchor_cost = upper.copy(), inf  # the local optimum that the next kick starts from
        self.pools: list[dict[bytes, np.ndarray]] = [{} for _ in periods]
        self.sweeps = 0

    def improve(self, budget: Budget) -> bool:
        """Descend from a first guess, or after a kick. Return whether `best` has changed."""
        before = self.best_cost
        if not self.sweeps:
            pairs = zip(self.periods, self.on_active, self.upper, strict=True)
            shares = sum(period.shares(cost, upper) for period, cost, upper in pairs)
            self.restart(np.broadcast_to(shares, self.upper.shape), budget)
        elif self.anchor_cost < inf:
            self._descend(self._sweep(self.anchor, self.on_active + self._penalties()), budget)
        return self.best_cost < before

    def restart(self, shares: np.ndarray, budget: Budget) -> bool:
        """Descend from the first so many of each period's stations, by their shares. Returns as `improve`."""
        before = self.best_cost
        self.sweeps += 1
        ranks, pools = np.argsort(np.argsort(-shares, kind="stable")), []
        counts = np.unique(np.geomspace(1, shares.shape[1] + 1, 40).astype(int)) - 1
        for t, period in enumerate(self.periods):
            patterns = ((ranks[t] < counts[:, None]) | self.lower[t]) & self.upper[t]
            pools.append(patterns[np.argsort(period.costs(patterns) + patterns @ self.on_active[t])[:8]])
        cost, patterns = self._path(pools)
        if cost < inf:
            self._descend(patterns, budget)
        return self.best_cost < before

    def _descend(self, patterns: np.ndarray, budget: Budget) -> None:
        while budget.remaining > 0 and (moved := self._sweep(patterns, self.on_active)) is not patterns:
            patterns = moved
        self.consider(patterns)

    def consider(self, patterns: np.ndarray) -> None:
        """Pool these patterns, and go on from them unless they are much worse than the anchor."""
        for t, pattern in enumerate(patterns):
            self.pool(t, pattern)
        (cost,) = self.costs(patterns[None], self.on_active)
        share = (self.anchor_cost - self._linear(self.anchor, self.on_active)) / max(1, self.anchor.sum())
        if cost < inf and cost < self.anchor_cost + TEMPERATURE * abs(share) * self.rng.exponential():
            self.anchor, self.anchor_cost = patterns, cost
        self.recombine()

    def pool(self, t: int, pattern: np.ndarray) -> None:
        pool = self.pools[t]
        pool.pop(pattern.tobytes(), None)
        pool[pattern.tobytes()] = pattern.copy()
        if len(pool) > MAX_POOL:
            del pool[next(iter(pool))]

    def recombine(self) -> None:
        """Take the shortest path through the pools, if it beats the best patterns."""
        pairs = zip(self.best, self.pools, strict=True)
        cost, patterns = self._path([np.array([best, *pool.values()]) for best, pool in pairs])
        if _is_below(cost, self.best_cost):
            self.best, self.best_cost = self.anchor, self.anchor_cost = patterns, cost

    def _path(self, pools: list[np.ndarray]) -> tuple[float, np.ndarray]:
        own = [period.costs(pools[t]) + pools[t] @ self.on_active[t] for t, period in enumerate(self.periods)]
        steps = [(pools[t] * self.wake[t]) @ ~pools[t - 1].T for t in range(len(pools))]
        cost, path = _shortest(own, steps, bool(self.wake[0].any()))
        return float(cost), np.array([pool[i] for pool, i in zip(pools, path, strict=True)])

    def costs(self, schedules: np.ndarray, on_active: np.ndarray) -> np.ndarray:
        own = sum(period.costs(schedules[:, t]) for t, period in enumerate(self.periods))
        return own + self._linear(schedules, on_active)

    def _linear(self, patterns: np.ndarray, on_active: np.ndarray) -> np.ndarray:
        return (patterns * (on_active + self.wake * ~np.roll(patterns, 1, axis=-2))).sum(axis=(-2, -1))

    def _penalties(self) -> np.ndarray:
        """Extra costs that drive a few stations to sleep, each from one period to some others around it."""
        extra, times = np.zeros(self.anchor.shape), np.arange(len(self.periods))
        places = np.argwhere(self.anchor & ~self.lower)
        size = abs(self.anchor_cost) / max(1, len(places)) + 2 * self.wake.max()
        for t, l in self.rng.permutation(places)[: self.rng.integers(1, KICK + 1)]:
            extra[abs(times - t) <= self.rng.integers(len(times)), l] = size
        return extra

    def _sweep(self, patterns: np.ndarray, on_active: np.ndarray) -> np.ndarray:
        """Make those of the most promising moves that truly gain. With none, return `patterns` itself."""
        self.sweeps += 1
        flips = self._proposals(patterns, on_active)
        cost, *after = self.costs(np.concatenate([patterns[None], patterns ^ flips]), on_active)
        moved, gainful = np.zeros(patterns.shape[1], dtype=bool), cost
        for i in np.argsort(after):
            stations = flips[i].any(axis=0)
            if _is_below(after[i], gainful) and not (moved & stations).any():
                (now,) = self.costs((patterns ^ flips[i])[None], on_active)
                if _is_below(now, cost):
                    patterns, cost, moved = patterns ^ flips[i], now, moved | stations
        return patterns

    def _proposals(self, patterns: np.ndarray, on_active: np.ndarray) -> np.ndarray:
        """Moves × periods × stations: the states to change, by the estimates."""
        periods, size = patterns.shape
        moves = [period.moves(pattern) for period, pattern in zip(self.periods, patterns, strict=True)]
        turn = np.where(self.upper & ~self.lower, np.where(patterns, -on_active, on_active), inf)
        firsts = self.rng.permutation(np.flatnonzero(patterns.any(axis=0) | ~patterns.any()))
        firsts = firsts[: max(1, MAX_PAIRS // patterns.size)]
        first, second = np.repeat(firsts, size), np.tile(np.arange(size), len(firsts))
        own = np.zeros((periods, 4, len(first)), np.float32)
        for t, (found, change) in enumerate(zip(moves, turn, strict=True)):
            own[t, 1], own[t, 2] = (found.one + change)[first], (found.one + change)[second]
            own[t, 3] = (found.two[firsts] + change[firsts, None] + change).ravel()
        own[:, 2:, first == second] = inf
        gains = self._pair_gains(patterns, first, second, own)
        # Each station's best few partners, so that the moves are not all alike.
        places = (
            gains.reshape(len(firsts), size).argsort(axis=1)[:, :3] + size * np.arange(len(firsts))[:, None]
        )
        chosen = places.ravel()[gains[places.ravel()].argsort()[:TRIED]]
        found = np.zeros((len(chosen), periods, size), dtype=bool)
        pairs = np.column_stack([first[chosen], second[chosen]])
        states = patterns[:, pairs][:, :, None] ^ FLIPS  # periods × moves × 4 × 2
        woken = states[:, :, :, None] & ~np.roll(states, 1, axis=0)[:, :, None]
        steps = (woken * self.wake[:, pairs][:, :, None, None]).sum(axis=-1)
        _, path = _shortest(list(own[:, :, chosen].transpose(0, 2, 1)), list(steps), bool(self.wake[0].any()))
        for move, (pair, choice) in enumerate(zip(pairs, np.transpose(path), strict=True)):
            found[move][:, pair[0]] = FLIPS[choice, 0]
            found[move][:, pair[1]] |= FLIPS[choice, 1]
        return found[found.any(axis=(1, 2))]

    def _pair_gains(
        self, patterns: np.ndarray, first: np.ndarray, second: np.ndarray, own: np.ndarray
    ) -> np.ndarray:
        """The least change in cost that each pair can make. `own` has a row for each of the `FLIPS`."""
        pairs, flips = np.arange(len(first)), np.arange(4)[:, None]
        states = patterns[:, first] + 2 * patterns[:, second]
        by_state = np.array([own[t, flips ^ states[t], pairs] for t in range(len(own))]).reshape(
            -1, 2, 2, len(first)
        )
        wake = self.wake.astype(np.float32)
        is_cyclic = wake[0].any()
        # The axes: the last period's state (if it matters), the second station's, the first's, the pair.
        value = np.where(np.eye(4) if is_cyclic else np.ones((1, 4)), 0, inf).astype(np.float32)
        value = np.repeat(value.reshape(-1, 2, 2, 1), len(first), axis=3)
        for t, costs in enumerate(by_state):
            for asleep, awake, cost in (
                (value[:, :, 0], value[:, :, 1], wake[t, first]),
                (value[:, 0], value[:, 1], wake[t, second]),
            ):
                woken = asleep + cost
                np.minimum(asleep, awake, out=asleep)
                np.minimum(awake, woken, out=awake)
            value += costs
        ends = value.reshape(-1, 4, len(first))
        paid = (self.wake * (patterns & ~np.roll(patterns, 1, axis=0))).sum(axis=0)
        return (np.einsum("iin->in", ends) if is_cyclic else ends[0]).min(axis=0) - paid[first] - paid[second]


def _is_below(cost: float, other: float) -> bool:
    return cost < inf and cost + SAME * abs(cost) < other


def _shortest(
    own: list[np.ndarray], steps: list[np.ndarray], cyclic: bool
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The least Σₜ own[t][i] + steps[t][i, the i before], and its choices. Leading axes are a batch."""
    value = (steps[0] if cyclic else 0 * steps[0][..., :1]) + own[0][
        ..., None
    ]  # by choice, and by the last one
    back = []
    for costs, step in zip(own[1:], steps[1:], strict=True):
        through = step[..., None] + value[..., None, :, :]
        back.append(through.argmin(axis=-2))
        value = through.min(axis=-2) + costs[..., None]
    ends = np.einsum("...ii->...i", value) if cyclic else value[..., 0]
    path, problems = [ends.argmin(axis=-1)], np.indices(ends.shape[:-1], sparse=True)
    last = path[0] * cyclic
    for choices in reversed(back):
        path.append(choices[(*problems, path[-1], last)])
    return ends.min(axis=-1), path[::-1]
