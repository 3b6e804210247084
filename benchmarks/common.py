"""What the benchmarks share."""

from __future__ import annotations

import resource
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import Any

import hetbeam

CASES = Path(__file__).parents[1] / "tests" / "cases"
Table = list[dict[str, Any]]


def case(name: str) -> hetbeam.Network:
    return hetbeam.load(CASES / f"{name}.json")


def timed(network: Any, repeats: int = 1, **arguments: Any) -> tuple[hetbeam.Result, float]:
    """A result, and the median wall time of `solve`, model building included."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = hetbeam.solve(network, explain=False, **arguments)
        times.append(time.perf_counter() - started)
    return result, median(times)


def warm_up(**arguments: Any) -> None:
    """Import what these arguments need, and load the compiled search."""
    hetbeam.solve(hetbeam.generate(4, 2), **arguments)
    hetbeam.solve(hetbeam.generate(13, 2))


def in_own_process(measure: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    """The row that `measure` returns, with its peak memory. A fork server's child inherits none."""
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(_with_peak_memory, measure, *arguments).result()


def _with_peak_memory(measure: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    row = measure(*arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return row | {"Peak memory": f"{peak / 1e6:.0f} MB"}


def seconds(value: float) -> str:
    return f"{value:.3g} s" if value >= 1 else f"{1e3 * value:.0f} ms"


def summary(runs: Iterable[tuple[hetbeam.Result, float]]) -> dict[str, str]:
    results, times = zip(*runs, strict=True)
    proven = sum(result.status in ("optimal", "infeasible") for result in results)
    return {
        "Proven": f"{proven} of {len(times)}",
        "Median": seconds(median(times)),
        "Longest": seconds(max(times)),
    }
