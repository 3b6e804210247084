"""The arrays that `enumeration.py` works on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hetbeam.decomposition.tree.compiled.screen import Screen, make_screen
from hetbeam.decomposition.tree.compiled.traces import Traces, make_traces
from hetbeam.decomposition.tree.units import Units
from hetbeam.kernel.problem import KernelProblem

MAX_PAIRS = 128  # of antennas
MAX_USERS = 64
MAX_SURVIVORS = 32


class Sieve(NamedTuple):
    """One thread's copy. A slot is a station's place in the order of the walk. Work counts in evaluations."""

    traces: Traces
    screen: Screen
    load: float  # K − Σe
    pair_work: float  # of waking one pair of antennas
    round_work: float  # of one round of the screen
    effort: np.ndarray  # for each count of awake stations: the recent sieves' work, and their patterns
    cost: np.ndarray  # of waking
    most_draw: np.ndarray  # of each station's amplifiers
    most_power: float  # of all amplifiers together
    first_pair: np.ndarray  # of each station; empty where the sieve does not apply
    widest: np.ndarray  # the most antennas of a station, in each group
    quota: np.ndarray  # the stations that each group has still to wake
    slots: np.ndarray  # each one's station, group and first place
    prices: np.ndarray  # each slot's cost with κ for each antenna, and two rows of scratch
    candidates: np.ndarray  # slots, at each depth
    bounds: np.ndarray  # at each depth, on the patterns whose next station is that candidate
    cursor: np.ndarray  # at each depth: the candidates tried, their number, and the level of `traces`
    totals: np.ndarray  # at each depth: the bound, were every antenna to come to lower tr M by 1
    smallest: np.ndarray  # scratch: the least that the later candidates add
    survivors: np.ndarray  # patterns


def make_sieve(problem: KernelProblem, group: np.ndarray, units: Units, evaluation_s: float) -> Sieve:
    first_pair = np.append(0, np.cumsum((problem.antennas + 1) // 2)).astype(np.int64)
    first_antenna, target = np.append(0, np.cumsum(problem.antennas)), problem.target
    error = 1 / (1 + target)
    if first_pair[-1] <= MAX_PAIRS and len(target) <= MAX_USERS and np.ptp(problem.user_cell) == 0:
        weight = (problem.cap > 0) * (problem.station_cell == problem.user_cell[0]) / problem.price
        channel = np.repeat(np.sqrt(weight), problem.antennas)[:, None] * problem.channel
        scaled = np.zeros((2 * first_pair[-1], len(target)), complex)
        rows = np.arange(len(channel)) + np.repeat(2 * first_pair[:-1] - first_antenna[:-1], problem.antennas)
        scaled[rows] = channel * (np.sqrt(target) * error / (1 + np.sqrt(error)))  # √s, with no cancellation
        traces, screen = make_traces(scaled), make_screen(channel, target, first_antenna)
    else:
        first_pair, nothing = first_pair[:0], np.zeros((2, 1), complex)
        traces, screen = make_traces(nothing), make_screen(nothing, target[:1], np.arange(2))
    widest = np.zeros(group.max() + 1, np.int64)
    np.maximum.at(widest, group, problem.antennas)
    size, levels = len(first_pair), len(traces.blocks)
    return Sieve(
        traces=traces,
        screen=screen,
        load=float(target @ error),
        pair_work=3e-7 / evaluation_s,
        round_work=(5e-7 + 5e-10 * len(target) ** 3) / evaluation_s,
        effort=np.tile([1.0, 100.0], (size, 1)),
        cost=np.array(problem.wake_cost, float),
        most_draw=units.most_draw,
        most_power=units.most_power,
        first_pair=first_pair,
        widest=widest,
        quota=np.zeros_like(widest),
        slots=np.zeros((3, size), np.int64),
        prices=np.zeros((3, size)),
        candidates=np.zeros((levels, size), np.int64),
        bounds=np.zeros((levels, size)),
        cursor=np.zeros((levels, 3), np.int64),
        totals=np.zeros(levels),
        smallest=np.zeros(levels),
        survivors=np.zeros((MAX_SURVIVORS, size)),
    )
