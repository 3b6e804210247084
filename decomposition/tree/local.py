"""Iterated local search for good plans, which let the tree prune. It proves nothing."""

from __future__ import annotations

import time

import numpy as np

from hetbeam.decomposition.tree.compiled.node import BOUND
from hetbeam.decomposition.tree.engine import Engine, Guess
from hetbeam.decomposition.tree.frontier import Frontier

MAX_JOINING = 200  # sleeping stations looked at in one step
MAX_MISSES = 3  # moves that may fail in one step
MAX_TRIES = 12
MAX_STEPS = 20.0  # evaluations of one pattern
TABU_STEPS = 3
TEMPERATURE = 0.3  # in units of one station's share of the amplifier power
KICK = 6  # the most moves in one kick
NONE = -1


class LocalSearch:
    """Wake, drop and swap stations while that pays, then make a few bad moves and descend again."""

    def __init__(
        self,
        frontier: Frontier,
        engine: Engine,
        lower: np.ndarray,
        upper: np.ndarray,
        seed: list[int],
        deadline: float,
    ) -> None:
        self.frontier, self.problem, self.engine = frontier, frontier.problem, engine
        self.stack = engine.new_stack(1)
        self.lower, self.upper = lower, upper
        self.rng = np.random.default_rng(seed)
        self.guess: Guess | None = None
        self.anchor: Guess | None = None  # the local optimum that a worse one falls back to
        self.known = np.inf  # the best cost in the frontier when it was last looked at
        self.steps = 0
        self.tabu_until = np.zeros(len(lower) + 1, int)  # the last entry stands for no station
        self.surplus = 1.0  # of the stations in the next rounding, over the relaxation's
        self.evaluations = 0
        self.deadline = deadline
        self.solve_s = 0.0  # the time that the last exact solve took
        self.promise = np.zeros(len(lower))  # each sleeping station's best swap, when last looked at

    def step(self, guide: np.ndarray) -> None:
        """Do one short piece of work, starting if need be from the record of a relaxation."""
        relaxed = self.engine.view(guide).a
        objective, active, _ = self.frontier.best
        if self._is_late():
            if self.guess is not None:
                self._offer(self.guess)
            self.guess = None
        elif self.guess is None and self.surplus * max(1.0, relaxed.sum()) < 2 * len(relaxed):
            self._round(relaxed, guide)
        elif active is not None and objective < self.known:
            self.known = objective
            self._adopt(active, guide)
        elif self.guess is not None:
            self._improve(self.guess)

    def _adopt(self, active: np.ndarray, guide: np.ndarray) -> None:
        """Go on from a new best plan, unless it is an old guess that the judge has only now confirmed."""
        found = self._evaluate(active, guide)
        if found is None:
            return
        is_behind = self.guess is not None and self.guess.beats(found)
        relaxation_is_exact = self.known - self.frontier.offset - found.cost < found.q.mean()
        if not (is_behind and relaxation_is_exact and self.frontier.has_judge):
            self.guess = self.anchor = found

    def _round(self, relaxed: np.ndarray, guide: np.ndarray) -> None:
        active = self.lower.copy()
        active[
            np.argsort(-relaxed, kind="stable")[: int(np.ceil(self.surplus * max(1.0, relaxed.sum())))]
        ] = True
        active &= self.upper
        self.surplus *= 1.3
        self.guess = self._evaluate(active, guide)
        if self.guess is not None:
            self._offer(self.guess)

    def _improve(self, guess: Guess) -> None:
        self.steps += 1
        leaving, joining, changes = self._neighbourhood(guess)
        free = (self.tabu_until[leaving, None] < self.steps) & (self.tabu_until[joining] < self.steps)
        self.guess = self._descend(guess, leaving, joining, np.where(free, changes, np.inf))
        if self.guess is not guess:
            if self.steps & (self.steps - 1) == 0:  # a long first descent must not keep its gains to itself
                self._offer(self.guess)
        elif (changes[~free] < 0).any() and self.tabu_until.any():
            self.tabu_until[:] = 0
        elif (
            fewer := self._moved(guess, leaving[changes[:, -1].argmin()], NONE, guess.cost)
        ) and fewer.beats(guess):
            self.guess = fewer  # the estimates are least kind to drops
        else:
            self._offer(guess)
            self.guess = self._kick(self._settle(guess))

    def _is_late(self) -> bool:
        """Whether the time left is needed to solve the current guess exactly."""
        return time.perf_counter() + 2 * self.solve_s >= self.deadline

    def _offer(self, guess: Guess) -> None:
        if self.frontier.has_judge:  # then every guess is a leaf already
            return
        in_time = time.perf_counter() + self.solve_s < self.deadline or self.frontier.objective == np.inf
        if in_time and guess.cost + self.frontier.offset < self.frontier.objective - 1e-6 * abs(guess.cost):
            began = time.perf_counter()
            self.frontier.offer(guess.active, guess.q)
            self.solve_s = time.perf_counter() - began
            self.evaluations += 40
            self.known = self.frontier.objective
        self.frontier.plunging &= self.frontier.objective == np.inf

    def _neighbourhood(self, guess: Guess) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The stations that may leave and join, each ended by NONE, and each pair's change in cost."""
        leaving, joining = (
            np.flatnonzero(guess.active & ~self.lower),
            np.flatnonzero(~guess.active & self.upper),
        )
        if len(joining) > MAX_JOINING:
            proven = np.argsort(self.promise[joining], kind="stable")[: MAX_JOINING // 2]
            others = self.rng.choice(np.delete(joining, proven), MAX_JOINING // 2, replace=False)
            joining = np.concatenate([joining[proven], others])
        changes = self.engine.estimate_moves(guess, leaving, joining, self.rng)
        self.promise[leaving] = -np.inf
        self.promise[joining] = changes[:-1, :-1].min(axis=0, initial=np.inf)
        leaving, joining = np.append(leaving, NONE), np.append(joining, NONE)
        cost, rows = np.append(self.problem.wake_cost, 0.0), self.frontier.rows
        changes += cost[joining] - cost[leaving, None]
        for row, least, most in zip(rows.matrix, rows.least, rows.most, strict=True):
            entry = np.append(row, 0.0)
            activity = row @ guess.active + entry[joining] - entry[leaving, None]
            changes[(activity < least) | (activity > most)] = np.inf
        changes[-1, -1] = np.inf
        return leaving, joining, np.where(np.isnan(changes), np.inf, changes)

    def _descend(self, guess: Guess, leaving: np.ndarray, joining: np.ndarray, changes: np.ndarray) -> Guess:
        """Try the most promising moves in turn. Those far apart barely affect each other."""
        misses = 0
        for _ in range(MAX_TRIES):
            row, column = divmod(int(changes.argmin()), len(joining))
            if changes[row, column] >= 0 or misses == MAX_MISSES:
                break
            changes[row, column] = np.inf
            moved = self._moved(guess, leaving[row], joining[column], guess.cost)
            if moved is None or not moved.beats(guess):
                misses += 1
                continue
            guess = moved
            changes[row if leaving[row] != NONE else []] = np.inf
            changes[:, column if joining[column] != NONE else []] = np.inf
        return guess

    def _settle(self, guess: Guess) -> Guess:
        """The guess to go on from: this local optimum, unless it is much worse than the last."""
        allowance = TEMPERATURE * guess.q.sum() / guess.active.sum() * self.rng.exponential()
        if self.anchor is None or guess.cost < self.anchor.cost + allowance:
            self.anchor = guess
        return self.anchor

    def _kick(self, guess: Guess) -> Guess:
        """A few random swaps, or a drop or a wake, which may not be undone at once."""
        leaving, joining, changes = self._neighbourhood(guess)
        for _ in range(self.rng.integers(1, KICK + 1)):
            kind = self.rng.random()
            if kind < 0.15:
                row, column = self._among_best(changes[:, -1]), -1
            elif kind < 0.3:
                row, column = -1, self._among_best(changes[-1])
            else:
                row = int(self.rng.integers(len(leaving)))
                column = self._among_best(changes[row])
            moved = self._moved(guess, leaving[row], joining[column])
            if moved is not None:
                guess = moved
                self.tabu_until[[leaving[row], joining[column]]] = self.steps + TABU_STEPS
                self.tabu_until[NONE] = 0
        return guess

    def _among_best(self, changes: np.ndarray) -> int:
        return int(self.rng.choice(np.argsort(changes, kind="stable")[:5]))

    def _moved(self, guess: Guess, leaving: int, joining: int, cutoff: float = np.inf) -> Guess | None:
        active = np.append(guess.active, False)
        active[leaving], active[joining] = False, True
        return self._evaluate(active[:-1], guess.record, cutoff)

    def _evaluate(self, active: np.ndarray, start: np.ndarray, cutoff: float = np.inf) -> Guess | None:
        """Price a pattern as the tree does a leaf. None if it seems infeasible, or costs `cutoff` or more."""
        if self._is_late():
            return None
        engine, stack = self.engine, self.stack
        stack[0] = start
        engine.restart(stack[0], active)
        _, is_open, _, work, _ = engine.dive(stack, 1, min(cutoff, self.frontier.ceiling), MAX_STEPS, 1)
        self.evaluations += int(work)
        cost, q = float(stack[0, BOUND]), engine.uplink(stack[0])
        if not (is_open and np.isfinite(cost)):
            return None
        if self.frontier.has_judge:  # the cost is a cut's value, and so a bound
            self.frontier.add_leaf(active, cost, q)
        weights = engine.weights(stack[0])
        return None if weights is None else Guess(active, cost, q, weights, stack[0].copy())
