"""The compiled kernel's flop rate beside BLAS and LAPACK's, on the same matrices and one thread.

Each rate is the textbook count of real operations over processor time. Both sides are called from a
compiled loop, so neither pays for Python.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import scipy.linalg  # noqa: F401  (loads the BLAS that numba calls, so that its threads can be limited)
from threadpoolctl import threadpool_limits

from hetbeam.kernel.dense import invert, multiply
from hetbeam.kernel.lanes import padded

SIZES = ((14, 6), (38, 12), (74, 20), (122, 30), (1000, 100))  # antennas × users
FLOPS_PER_RUN = 5e8


@numba.njit
def _kernel_products(
    repeats: int, h: np.ndarray, m: np.ndarray, rows: int, users: int, out: np.ndarray
) -> None:
    for _ in range(repeats):
        multiply(h, 0, rows, m, users, 0, users, out)


@numba.njit
def _blas_products(repeats: int, h: np.ndarray, m: np.ndarray, out: np.ndarray) -> None:
    for _ in range(repeats):
        np.dot(h, m, out)


@numba.njit
def _kernel_inverses(repeats: int, m: np.ndarray, users: int, columns: np.ndarray) -> None:
    for _ in range(repeats):
        invert(m, users, columns)


@numba.njit
def _lapack_inverses(repeats: int, m: np.ndarray) -> None:
    for _ in range(repeats):
        m = np.linalg.inv(m)


def _gflops(flops: int, loop: Callable[..., None], *arguments: Any) -> float:
    loop(2, *arguments)  # compiles; two inversions restore the matrix
    repeats, seconds = 2 * int(FLOPS_PER_RUN / flops / 2 + 1), []
    for _ in range(3):
        start = time.process_time()
        loop(repeats, *arguments)
        seconds.append(time.process_time() - start)
    return flops * repeats / max(min(seconds), 1e-3) / 1e9


def _padded_copy(matrix: np.ndarray) -> np.ndarray:
    copy = padded(len(matrix) + 4, matrix.shape[1], complex)
    copy[: len(matrix), : matrix.shape[1]] = matrix
    return copy


def measure() -> list[dict]:
    """One row for each size and operation, with both rates in Gflop/s."""
    rng, rows = np.random.default_rng(0), []
    with threadpool_limits(1):
        for antennas, users in SIZES:
            h = rng.normal(size=(antennas, users)) + 1j * rng.normal(size=(antennas, users))
            m = np.eye(users) + h.conj().T @ h
            ours_h, ours_m, out = _padded_copy(h), _padded_copy(m), _padded_copy(h)
            product, inverse = 8 * antennas * users**2, 8 * users**3
            rates = {
                "product HM": (
                    _gflops(product, _kernel_products, ours_h, ours_m, antennas, users, out),
                    _gflops(product, _blas_products, h, m, np.empty_like(h)),
                ),
                "inverse": (
                    _gflops(inverse, _kernel_inverses, ours_m, users, padded(users, 1, complex)),
                    _gflops(inverse, _lapack_inverses, m),
                ),
            }
            np.testing.assert_allclose(out[:antennas, :users], h @ m, rtol=1e-9)
            rows += [
                {
                    "operation": name,
                    "antennas": antennas,
                    "users": users,
                    "kernel_gflops": ours,
                    "lapack_gflops": theirs,
                }
                for name, (ours, theirs) in rates.items()
            ]
    return rows


def main() -> None:
    print("operation   antennas  users   kernel   LAPACK  (Gflop/s)")
    for row in measure():
        print(
            "{operation:<12}{antennas:>8}{users:>7}{kernel_gflops:>9.1f}{lapack_gflops:>9.1f}".format(**row)
        )


if __name__ == "__main__":
    main()
