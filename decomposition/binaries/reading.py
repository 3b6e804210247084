"""Relax a model with added binaries to arrays. What each binary does is read from the rows, never a name."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from hetbeam.conic.probing import Probe
from hetbeam.decomposition.binaries.objective import priced
from hetbeam.decomposition.binaries.problem import BinaryProblem, Box
from hetbeam.decomposition.binaries.sinr_rows import SinrRow, sinr_row
from hetbeam.kernel.problem import KernelProblem, PowerRows
from hetbeam.problem.forms.beams import Beams
from hetbeam.problem.power_rows import read_power_rows
from hetbeam.problem.problem import Problem
from hetbeam.problem.rules import BESIDE_ALL_TERMS, BESIDE_LEAST_TERM
from hetbeam.run.run import Run


class Reading:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        program, standard = problem.program, problem.radio.standard
        # The search follows the rules itself. Probed, they would make one link's binary act on many users.
        self._rule_rows = [c for c in problem.added if c.size == 1 and program.on_integers_alone(c)]
        rules = set(self._rule_rows)
        self._other_rows = [cone for cone in problem.added if cone not in rules]
        own_rows = [*standard["radiation"].values(), *standard["power_cap"].values()]
        self._probe = Probe(program, self._other_rows + own_rows)
        self._base = self._probe.bounds(program.lower, program.upper)

    def relaxation(self, run: Run) -> BinaryProblem:
        problem, radio = self.problem, self.problem.radio
        program, network, integers = problem.program, problem.network, problem.integers
        closed, target = self._effects(*self._base)
        target = np.maximum(target, network.sinr_target * radio.served)
        stations = len(network.antennas)
        station_cell, user_cell = radio.cells
        kernel = KernelProblem(
            channel=network.channel / np.sqrt(network.noise_w),
            antennas=network.antennas,
            target=target,
            cap=network.max_power_w,
            price=1 / network.efficiency,
            wake_cost=np.zeros(stations),
            station_cell=station_cell,
            user_cell=user_cell,
        )
        kernel, offset, least_on_stations = priced(run, kernel, *self._base)
        rules, limits = self._rules()
        closes, demands = self._literals(~closed, target)
        return BinaryProblem(
            radio=kernel,
            power_rows=self._power_rows(),
            usable=~closed,
            offset=offset,
            least_on_stations=least_on_stations,
            cost=np.r_[kernel.wake_cost, program.cost[integers[stations:]]],
            rules=rules,
            limits=limits,
            box=Box(program.lower[integers] > 0.5, program.upper[integers] > 0.5),
            closes=closes,
            demands=demands,
        )

    def influential(self, awake: np.ndarray) -> np.ndarray:
        """For each binary, whether any continuous variable can depend on it with these stations awake."""
        program, integers = self.problem.program, self.problem.integers
        lower, upper = self._fixing(integers[: len(awake)], awake)
        found = lower >= upper  # a row may look idle only because it fixed a binary
        idle = self._probe.idle(lower, upper)
        for cone, is_idle in zip(self._other_rows, idle, strict=False):
            if not is_idle:
                found[program.columns_in(cone)] = True
        return found[integers]

    def _fixing(self, columns: np.ndarray | int, values: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = self._base[0].copy(), self._base[1].copy()
        lower[columns] = upper[columns] = values
        return self._probe.bounds(lower, upper)

    def _effects(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Within these bounds: the beam entries that are 0 (users × antennas), and each user's least SINR."""
        form, network = self.problem.radio.form, self.problem.network
        closed, target = ~self.problem.radio.usable.T, np.zeros(len(network.user_names))
        if isinstance(form, Beams):
            is_zero = (lower >= 0) & (upper <= 0)
            closed = (is_zero[form.re] & is_zero[form.im]).T
        for row in self._sinr_rows:
            target[row.user] = max(target[row.user], row.target(lower, upper))
        return closed, target

    def _literals(self, usable: np.ndarray, target: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """What each literal closes among the usable entries, and demands above the standing targets."""
        network, integers = self.problem.network, self.problem.integers
        entries, demands = [], np.zeros((2 * len(integers), len(target)))
        for literal in range(len(demands)):
            j, value = divmod(literal, 2)
            if j < len(network.antennas):
                closed = (network.station_of_antenna == j) & (value == 0)
            elif not self._other_rows:
                closed = ~usable
            else:
                closed, demanded = self._effects(*self._fixing(integers[j], value))
                demands[literal] = np.where(demanded > target, demanded, 0.0)
            entries.append(np.flatnonzero(closed & usable))
        pointers = np.cumsum([0, *map(len, entries)])
        data = (np.ones(pointers[-1], dtype=bool), np.concatenate(entries), pointers)
        return sparse.csr_array(data, shape=(len(demands), usable.size)), demands

    @cached_property
    def _sinr_rows(self) -> list[SinrRow]:
        form = self.problem.radio.form
        if not isinstance(form, Beams):
            return []
        return [row for cone in self._other_rows if (row := sinr_row(self.problem.program, form, cone))]

    def _power_rows(self) -> PowerRows:
        """The rows that only limit power. One that asks for power could be met by a rejected user's beam."""
        rows = read_power_rows(self.problem).rows
        is_limit = rows.diagonal.min(axis=1) >= 0
        heard = is_limit[rows.owner]
        owner = (np.cumsum(is_limit) - 1)[rows.owner[heard]]
        return PowerRows(
            rows.diagonal[is_limit],
            rows.wake[is_limit],
            rows.limit[is_limit],
            rows.receivers[:, heard],
            owner,
        )

    def _rules(self) -> tuple[np.ndarray, np.ndarray]:
        """The linear rows on binaries alone, as rules·z ≤ limits."""
        program = self.problem.program
        sides = [
            (c.rows.start, sign) for c in self._rule_rows for sign in ((1, -1) if c.kind == "zero" else (1,))
        ]
        rows, signs = np.array(sides, dtype=int).reshape(-1, 2).T
        rules = -signs[:, None] * program.A[rows][:, self.problem.integers].toarray()
        limits = signs * program.b[rows]
        sizes = abs(np.column_stack([rules, limits]))
        least = np.where(sizes > 0, sizes, sizes.max(axis=1, keepdims=True)).min(axis=1)
        return rules, limits + BESIDE_LEAST_TERM * least + BESIDE_ALL_TERMS * sizes.sum(axis=1)
