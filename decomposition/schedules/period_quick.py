"""The compiled kernel's cuts for many patterns of one draw at a time, whole or fractional."""

from __future__ import annotations

import sys
import time
from dataclasses import replace

import numpy as np

from hetbeam.kernel.jit import entry_point, is_cached
from hetbeam.kernel.problem import KernelProblem
from hetbeam.kernel.quick import Kernel, make_kernel, quick_cut, user_order
from hetbeam.kernel.uplink import by_station, squared
from hetbeam.run.budget import Budget

LEFT_OUT = -1.0  # the weight of a station that the cut need not know


class QuickDraw:
    """Its cuts hold for a non-coherent network too, since coherent beams can do whatever those can."""

    def __init__(self, problem: KernelProblem) -> None:
        self.problem, self.users = replace(problem, coherent=True), len(problem.target)
        self.order = user_order(problem)  # the users of q
        self._kernel, self._amplitude = make_kernel(problem), np.sqrt(problem.cap)
        self.weight = (problem.cap > 0) / problem.price
        self._gain = by_station(problem, squared(problem.channel))[:, self.order] * self.weight[:, None]

    def first_powers(self, a: np.ndarray) -> np.ndarray:
        gain = a @ self._gain
        return self.problem.target[self.order] / np.where(gain > 0, gain, 1.0)

    def cuts(
        self, a: np.ndarray, weight: np.ndarray, q: np.ndarray, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each row of a: c and φ of θ ≥ c − Σₗ aₗφₗ, and the weights 1/(price + μ) to try next.

        A cut holds only while the stations with a = 0 sleep. The uplink powers q move in place.
        """
        x = np.where(a > 0, a * weight, LEFT_OUT)
        c, g = np.zeros(len(a)), np.zeros(a.shape)
        _cuts(self._kernel, x, q, c, g, tolerance)
        with np.errstate(all="ignore"):
            scale = 2 * c / (np.maximum(x, 0) * g**2).sum(axis=1)
            is_cut = (scale > 0) & (scale < np.inf)
            c, g = np.where(is_cut, scale * c, 0.0), np.where(is_cut[:, None], scale[:, None] * g, 0.0)
            best = np.minimum(g / (2 * self.problem.price), self._amplitude)
            return c, best * (g - self.problem.price * best), np.fmin(self.weight, 2 * self._amplitude / g)


def compile_once(problem: KernelProblem, budget: Budget) -> None:
    """Compile the cuts if this machine has yet to. That does not count against the time limit."""
    if is_cached(_cuts):
        return
    print("Compiling the schedules' search for this machine. This happens once.", file=sys.stderr)
    started, draw, a = time.perf_counter(), QuickDraw(problem), np.zeros((0, len(problem.cap)))
    draw.cuts(a, draw.weight, draw.first_powers(a), 1.0)
    budget.refund(time.perf_counter() - started)


@entry_point
def _cuts(
    kernel: Kernel, x: np.ndarray, q: np.ndarray, c: np.ndarray, g: np.ndarray, tolerance: float
) -> None:
    for row in range(len(c)):
        c[row] = quick_cut(kernel, x[row], q[row], g[row], tolerance)
