"""Test eight patterns at once, one in each lane of the processor's vectors.

If no user's uplink SINR is above its target at the powers q, then θ ≥ Σq. So share the pattern's budget
for θ among the users, and move the shares towards equal SINRs. Two rounds settle most patterns.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hetbeam.kernel.complex_lanes import WIDTH, Batch, dot, get, less, put, times
from hetbeam.kernel.jit import compiled, inlined, merged
from hetbeam.kernel.lanes import REALS, item, load, padded, root, store, sum_of, zeros

MAX_ROUNDS = 6


class Screen(NamedTuple):
    """The users are padded to an even number. Matrices keep their lower triangles, in tiles of 2 × 2."""

    target: np.ndarray
    grams: np.ndarray  # each station's HᴴH/price, as real and imaginary parts
    awake: np.ndarray  # stations × lanes: the patterns
    budget: np.ndarray  # for each lane; 0 if it is unused or ruled out
    used: np.ndarray  # the stations that are awake in some lane
    gram: np.ndarray  # G
    factor: np.ndarray  # L, for LLᴴ = G + diag(1/q), with 1/Lₖₖ on the diagonal. Two more rows are scratch.
    q: np.ndarray  # users × lanes
    diagonal: np.ndarray  # of M = (LLᴴ)⁻¹


def make_screen(channel: np.ndarray, target: np.ndarray, first_antenna: np.ndarray) -> Screen:
    """`channel` is divided by the root of the price."""
    half, stations = (len(target) + 1) // 2, len(first_antenna) - 1
    even = np.zeros((len(channel), 2 * half), complex)
    even[:, : len(target)] = channel
    row, column = (2 * tile[:, None] for tile in np.nonzero(np.tri(half)))
    down, across = np.divmod(np.arange(4), 2)
    entries = even[:, (row + down).ravel()].conj() * even[:, (column + across).ravel()]
    return Screen(
        target=np.array(target, float),
        grams=np.ascontiguousarray(np.add.reduceat(entries, first_antenna[:-1])).view(float),
        awake=padded(stations, 1, float),
        budget=np.zeros((1, REALS)),
        used=np.zeros(stations, np.int64),
        gram=padded(len(row), 4 * WIDTH, float),
        factor=padded(2 * half + 2, 2 * half * WIDTH, float),
        q=padded(2 * half, 1, float),
        diagonal=padded(2 * half, 1, float),
    )


@compiled
def screen_patterns(screen: Screen) -> int:
    """Set to 0 the budget of each pattern whose θ is sure to exceed it. Returns the rounds that it took."""
    q, users = screen.q, len(screen.target)
    _sum_grams(screen)
    for k in range(len(q)):
        tile = (k // 2) * (k // 2 + 3) // 2
        store(q, k, 0, 1.0 / load(screen.gram, tile, 3 * WIDTH * (k & 1)) if k < users else zeros() + 1.0)
    for rounds in range(1, MAX_ROUNDS + 1):
        total = zeros()
        for k in range(users):
            total = total + load(q, k, 0)
        scale = (1 + 1e-12) * load(screen.budget, 0, 0) / total
        for k in range(users):
            store(q, k, 0, scale * load(q, k, 0))
        _invert(screen)
        for k in range(users):  # SINRₖ = qₖ/Mₖₖ − 1. From here on, `diagonal` holds SINR over target.
            power = load(q, k, 0)
            ratio = ((1 + 1e-12) * power / load(screen.diagonal, k, 0) - 1.0) / screen.target[k]
            store(screen.diagonal, k, 0, ratio)
            store(q, k, 0, power / ratio)
        undecided = 0
        for lane in range(REALS):
            below = above = 0
            for k in range(users):
                below += (item(screen.diagonal, k, lane) > 0) & (item(screen.diagonal, k, lane) <= 1)
                above += item(screen.diagonal, k, lane) > 1
            if below == users:
                screen.budget[0, lane] = 0
            undecided += screen.budget[0, lane] > 0 and above < users
        if not undecided:
            return rounds
    return MAX_ROUNDS


@merged
def _sum_grams(screen: Screen) -> None:
    count, grams = 0, screen.grams
    for l in range(len(screen.used)):
        screen.used[count] = l
        count += sum_of(load(screen.awake, l, 0)) > 0
    for tile in range(len(screen.gram)):
        a = b = c = d = (zeros(), zeros())
        for index in range(count):
            l, at = screen.used[index], 8 * tile
            x = load(screen.awake, l, 0)
            a = a[0] + x * item(grams, l, at), a[1] + x * item(grams, l, at + 1)
            b = b[0] + x * item(grams, l, at + 2), b[1] + x * item(grams, l, at + 3)
            c = c[0] + x * item(grams, l, at + 4), c[1] + x * item(grams, l, at + 5)
            d = d[0] + x * item(grams, l, at + 6), d[1] + x * item(grams, l, at + 7)
        put(screen.gram, tile, 0, a)
        put(screen.gram, tile, WIDTH, b)
        put(screen.gram, tile, 2 * WIDTH, c)
        put(screen.gram, tile, 3 * WIDTH, d)


@merged
def _invert(screen: Screen) -> None:
    """The diagonal of M, or a little less: G's own diagonal is raised by more than all rounding."""
    gram, factor, size = screen.gram, screen.factor, len(screen.q)
    raised, tile = 1 + 1e-15 * size * (size + len(screen.used)), 0
    for i in range(0, size, 2):
        for j in range(0, i + 2, 2):
            entries = (
                get(gram, tile, 0),
                get(gram, tile, WIDTH),
                get(gram, tile, 2 * WIDTH),
                get(gram, tile, 3 * WIDTH),
            )
            a, b, c, d = _reduce(factor, entries, i, j, np.int64(0))
            if j < i:
                _solve(factor, (a, b, c, d), i, j)
            else:
                first = a[0] - entries[0][0] + raised * (entries[0][0] + 1.0 / load(screen.q, i, 0))
                second = d[0] - entries[3][0] + raised * (entries[3][0] + 1.0 / load(screen.q, i + 1, 0))
                c = times(1.0 / root(first), c)
                store(factor, i, i * WIDTH, 1.0 / root(first))
                put(factor, i + 1, i * WIDTH, c)
                store(factor, i + 1, (i + 1) * WIDTH, 1.0 / root(second - dot(c, c)))
            tile += 1
    zero, one = (zeros(), zeros()), (zeros() + 1.0, zeros())
    for i in range(0, size, 2):  # two rows of L⁻ᴴ, by the same recurrence
        upper = lower = zeros()
        for j in range(i, size, 2):
            entries = (one, zero, zero, one) if i == j else (zero, zero, zero, zero)
            norms = _solve(factor, _reduce(factor, entries, size, j, i), size, j)
            upper, lower = upper + norms[0], lower + norms[1]
        store(screen.diagonal, i, 0, upper)
        store(screen.diagonal, i + 1, 0, lower)


@inlined
def _reduce(factor: np.ndarray, tile: tuple[Batch, ...], i: int, j: int, first: int) -> tuple[Batch, ...]:
    """The tile at [i, j], less the products of the factor's rows over the columns from `first` to j."""
    a, b, c, d = tile
    for column in range(first * WIDTH, j * WIDTH, WIDTH):
        upper, lower = get(factor, i, column), get(factor, i + 1, column)
        left, right = get(factor, j, column), get(factor, j + 1, column)
        a, b, c, d = less(a, left, upper), less(b, right, upper), less(c, left, lower), less(d, right, lower)
    return a, b, c, d


@inlined
def _solve(factor: np.ndarray, tile: tuple[Batch, ...], i: int, j: int) -> tuple[Any, Any]:
    """Divide a reduced tile by the diagonal tile j, and store it. Returns its rows' squared norms."""
    left, right = load(factor, j, j * WIDTH), load(factor, j + 1, (j + 1) * WIDTH)
    between = get(factor, j + 1, j * WIDTH)
    a, c = times(left, tile[0]), times(left, tile[2])
    b, d = times(right, less(tile[1], between, a)), times(right, less(tile[3], between, c))
    put(factor, i, j * WIDTH, a)
    put(factor, i, (j + 1) * WIDTH, b)
    put(factor, i + 1, j * WIDTH, c)
    put(factor, i + 1, (j + 1) * WIDTH, d)
    return dot(a, a) + dot(b, b), dot(c, c) + dot(d, d)
