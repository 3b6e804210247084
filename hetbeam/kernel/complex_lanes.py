"""Eight complex numbers at a time: a vector of real parts and one of imaginary parts, stored side by side."""

from __future__ import annotations

from typing import Any

import numpy as np

from hetbeam.kernel.jit import inlined
from hetbeam.kernel.lanes import REALS, load, store

Batch = tuple[Any, Any]
WIDTH = 2 * REALS  # the columns that a batch takes


@inlined
def get(matrix: np.ndarray, row: int, column: int) -> Batch:
    return load(matrix, row, column), load(matrix, row, column + REALS)


@inlined
def put(matrix: np.ndarray, row: int, column: int, value: Batch) -> None:
    store(matrix, row, column, value[0])
    store(matrix, row, column + REALS, value[1])


@inlined
def less(total: Batch, a: Batch, b: Batch) -> Batch:
    """total − conj(a)·b, where `a` may also be the two parts of one number."""
    return total[0] - a[0] * b[0] - a[1] * b[1], total[1] - a[0] * b[1] + a[1] * b[0]


@inlined
def times(factor: Any, a: Batch) -> Batch:
    """For a real factor, or a vector of them."""
    return factor * a[0], factor * a[1]


@inlined
def dot(a: Batch, b: Batch) -> Any:
    """The real part of conj(a)·b."""
    return a[0] * b[0] + a[1] * b[1]
