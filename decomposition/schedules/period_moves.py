"""Local search over the patterns of one period or of many. It proves nothing.

A move gives one or two stations their best states over all periods, with the others held still. To leave a
local optimum, the search makes moves under noisy costs, and lets the noise die down.
"""

from __future__ import annotations

from math import inf

import numpy as np

from hetbeam.decomposition.schedules.period_estimates import Estimates
from hetbeam.decomposition.schedules.period_pairs import best_flips
from hetbeam.run.budget import Budget

TRIED = 12  # moves whose true gain is worked out in one sweep
MAX_PAIRS = 150_000  # times the periods, in one sweep
MAX_POOL = 40  # patterns of one period
HOTTEST, COLDEST = 0.5, 0.04  # the size of the noise, as a share of what an awake station costs in a period
MAX_SHAKE = 4  # sweeps with noise in one round, for each period
SAME = 1e-7  # relative: costs this close count as equal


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
        self.pools: list[dict[bytes, np.ndarray]] = [{} for _ in periods]
        self.sweeps = self.rounds = 0

    def improve(self, budget: Budget) -> bool:
        """Descend from a first guess, or after shaking the best patterns. Return whether `best` changed."""
        if self.best_cost < inf:
            before = self.best_cost
            self._descend(self._shaken(budget), budget)
            return self.best_cost < before
        pairs = zip(self.periods, self.on_active, self.upper, strict=True)
        shares = sum(period.shares(cost, upper) for period, cost, upper in pairs)
        return self.restart(self.rng.uniform(0.5 if self.rounds else 1, 1, self.upper.shape) * shares, budget)

    def restart(self, shares: np.ndarray, budget: Budget) -> bool:
        """Descend from the first so many of each period's stations, by their shares. Returns as `improve`."""
        before, self.rounds, self.sweeps = self.best_cost, self.rounds + 1, self.sweeps + 1
        ranks, pools = np.argsort(np.argsort(-shares, kind="stable")), []
        counts = np.unique(np.geomspace(1, shares.shape[1] + 1, 40).astype(int)) - 1
        for t, period in enumerate(self.periods):
            patterns = ((ranks[t] < counts[:, None]) | self.lower[t]) & self.upper[t]
            pools.append(patterns[np.argsort(period.costs(patterns) + patterns @ self.on_active[t])[:8]])
        cost, patterns = self._path(pools)
        if cost < inf:
            self._descend(patterns, budget)
        return self.best_cost < before

    def _shaken(self, budget: Budget) -> np.ndarray:
        """Each round takes longer than the last."""
        self.rounds += 1
        patterns, hottest = self.best, np.exp(self.rng.uniform(*np.log([2 * COLDEST, HOTTEST])))
        linear = (patterns * self.on_active).sum()
        unit = (self.best_cost - linear + abs(linear)) / max(1, patterns.sum())
        for share in np.geomspace(hottest, COLDEST, min(self.rounds, MAX_SHAKE * len(patterns))):
            if budget.remaining <= 0:
                break
            noise = self.rng.normal(size=patterns.shape) + self.rng.normal(size=patterns.shape[1])
            patterns = self._sweep(patterns, self.on_active + share * unit * noise)
            self._pool(patterns)
        return patterns

    def _descend(self, patterns: np.ndarray, budget: Budget) -> None:
        """Then take the shortest path through the pools, if it beats the best patterns."""
        while budget.remaining > 0 and (moved := self._sweep(patterns, self.on_active)) is not patterns:
            patterns = moved
        self._pool(patterns)
        pairs = zip(self.best, self.pools, strict=True)
        cost, patterns = self._path([np.array([best, *pool.values()]) for best, pool in pairs])
        if _is_below(cost, self.best_cost):
            self.best, self.best_cost = patterns, cost

    def _pool(self, patterns: np.ndarray) -> None:
        for pool, pattern in zip(self.pools, patterns, strict=True):
            pool.pop(pattern.tobytes(), None)
            pool[pattern.tobytes()] = pattern.copy()
            if len(pool) > MAX_POOL:
                del pool[next(iter(pool))]

    def _path(self, pools: list[np.ndarray]) -> tuple[float, np.ndarray]:
        own = [period.costs(pools[t]) + pools[t] @ self.on_active[t] for t, period in enumerate(self.periods)]
        steps = [(pools[t] * self.wake[t]) @ ~pools[t - 1].T for t in range(len(pools))]
        cost, path = _shortest(own, steps)
        return float(cost), np.array([pool[i] for pool, i in zip(pools, path, strict=True)])

    def costs(self, schedules: np.ndarray, on_active: np.ndarray) -> np.ndarray:
        own = sum(period.costs(schedules[:, t]) for t, period in enumerate(self.periods))
        rates = on_active + self.wake * ~np.roll(schedules, 1, axis=1)
        return own + (schedules * rates).sum(axis=(1, 2))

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
        one = np.array([move.one for move in moves]) + turn
        two = np.array([move.two[firsts] for move in moves]) + turn[:, firsts, None] + turn[:, None]
        changes, flips = best_flips(patterns, self.wake, one, two, firsts)
        # Each station's best few partners, so that the moves are not all alike.
        places = (changes.argsort(axis=1)[:, :3] + size * np.arange(len(firsts))[:, None]).ravel()
        chosen = places[changes.flat[places].argsort()[:TRIED]]
        found = np.zeros((len(chosen), periods, size), dtype=bool)
        for move, i, m in zip(found, *np.divmod(chosen, size), strict=True):
            move[:, m] = flips[i, m] >> 1
            move[:, firsts[i]] = flips[i, m] & 1
        return found[found.any(axis=(1, 2))]


def _is_below(cost: float, other: float) -> bool:
    return cost < inf and cost + SAME * abs(cost) < other


def _shortest(own: list[np.ndarray], steps: list[np.ndarray]) -> tuple[float, list[int]]:
    """The least Σₜ own[t][i] + steps[t][i, the i before] around the cycle, and its choices."""
    value, back = steps[0] + own[0][:, None], []  # by the choice, and by that of the last period
    for costs, step in zip(own[1:], steps[1:], strict=True):
        through = step[:, :, None] + value
        back.append(through.argmin(axis=1))
        value = through.min(axis=1) + costs[:, None]
    path = [int(value.diagonal().argmin())]
    for choices in reversed(back):
        path.append(choices[path[-1], path[0]])
    return value.diagonal().min(), path[::-1]
