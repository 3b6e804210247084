"""Patterns as whole numbers, and those of a period that may still be on the best path."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hetbeam.problem.rules import Rules

# How far a pattern has come. Each stage leaves a valid bound.
OPEN = 0  # only other patterns' cuts bound it
PRICED = 1  # the kernel has bounded it in every draw
SOLVED = 2  # every draw's oracle has given it a verified plan
FAILED = 3  # an oracle gave neither a plan nor a proof that there is none


def bits(codes: np.ndarray | int, stations: int) -> np.ndarray:
    """Station l is awake if bit l of a pattern's code is set."""
    return (np.asarray(codes)[..., None] >> np.arange(stations, dtype=np.int32)) & 1 > 0


def code_of(awake: np.ndarray) -> int:
    return int(awake @ (1 << np.arange(len(awake))))


def all_sums(weights: np.ndarray) -> np.ndarray:
    """weights·pattern, for every code in turn."""
    sums = np.zeros(1 << len(weights))
    for l, weight in enumerate(weights):
        np.add(sums[: 1 << l], weight, out=sums[1 << l : 2 << l])
    return sums


def sums(weights: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """weights·pattern, for these codes."""
    half = len(weights) // 2
    return all_sums(weights[:half])[codes & ((1 << half) - 1)] + all_sums(weights[half:])[codes >> half]


def allowed_codes(rules: Rules, needs: Iterable[tuple[tuple[float, ...], float]]) -> np.ndarray:
    """The patterns that meet the rules, and each of the needs: weights·pattern ≥ least."""
    rows = [*zip(rules.A, -rules.b - rules.slack, strict=True), *needs]
    rows += [(rules.lower, rules.lower.sum()), (rules.upper - 1.0, 0.0)]
    is_allowed = np.ones(1 << len(rules.lower), dtype=bool)
    for weights, least in rows:
        if np.minimum(weights, 0.0).sum() < least:
            is_allowed &= all_sums(np.asarray(weights, dtype=float)) >= least
    return np.flatnonzero(is_allowed).astype(np.int32)


@dataclass
class Rows:
    codes: np.ndarray  # rising
    bounds: np.ndarray  # on the period's cost
    stages: np.ndarray

    def __getitem__(self, kept: np.ndarray) -> Rows:
        return Rows(self.codes[kept], self.bounds[kept], self.stages[kept])

    def __len__(self) -> int:
        return len(self.codes)

    def place(self, code: int) -> int | None:
        place = int(np.searchsorted(self.codes, np.int32(code)))
        return place if place < len(self) and self.codes[place] == code else None

    def near(self, code: int, stations: int) -> np.ndarray:
        """The places of the patterns that differ from this one in one or two stations."""
        flips = np.append(0, 1 << np.arange(stations))
        codes = np.unique(code ^ (flips[:, None] | flips)).astype(np.int32)
        places = np.minimum(np.searchsorted(self.codes, codes), len(self) - 1)
        return places[self.codes[places] == codes]


def lowest(keys: np.ndarray, among: np.ndarray, count: int) -> np.ndarray:
    """Of the places `among`, those with the least keys."""
    return among if len(among) <= count else among[np.argpartition(keys[among], count)[:count]]
