"""Relax a model with added binaries to arrays. What each binary does is read from the rows, never a name."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from hetbeam.conic.probing import Probe
from hetbeam.conic.program import Cone
from hetbeam.decomposition.binaries.problem import BinaryProblem, Box
from hetbeam.decomposition.binaries.sinr_rows import sinr_row
from hetbeam.kernel.problem import KernelProblem
from hetbeam.problem.forms.beams import Beams
from hetbeam.problem.problem import Problem
from hetbeam.problem.rules import BESIDE_ALL_TERMS, BESIDE_LEAST_TERM

NEGLIGIBLE = 1e-6  # of the objective's scale: what a price on free power may add at every cap together


class Reading:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        program, standard = problem.program, problem.radio.standard
        own_rows = [*standard["radiation"].values(), *standard["power_cap"].values()]
        self._probe = Probe(program, problem.added + own_rows)
        self._is_rule = [cone.size == 1 and program.on_integers_alone(cone) for cone in problem.added]
        self._base = self._probe.bounds(program.lower, program.upper)

    def relaxation(self) -> BinaryProblem:
        problem, radio = self.problem, self.problem.radio
        program, network, integers = problem.program, problem.network, problem.integers
        closes, demands = self._effects()
        price, cost, offset = self._objective()
        cells = np.zeros(len(price) + len(radio.served), dtype=int)
        if network.station_cells and network.user_cells and not (radio.usable & ~radio.own_cell).any():
            cells = np.unique(network.station_cells + network.user_cells, return_inverse=True)[1]
        kernel = KernelProblem(
            channel=network.channel / np.sqrt(network.noise_w),
            antennas=network.antennas,
            target=np.maximum(demands[0], network.sinr_target * radio.served),
            cap=network.max_power_w,
            price=price,
            wake_cost=cost[: len(price)],
            station_cell=cells[: len(price)],
            user_cell=cells[len(price) :],
        )
        return BinaryProblem(
            kernel,
            radio.usable.T & ~closes[0].reshape(radio.usable.T.shape),
            offset,
            cost,
            *self._rules(
                [cone for cone, is_rule in zip(problem.added, self._is_rule, strict=True) if is_rule]
            ),
            Box(program.lower[integers] > 0.5, program.upper[integers] > 0.5),
            sparse.csr_array(closes[1:] & ~closes[0], dtype=np.int32),
            np.where(demands[1:] > kernel.target, demands[1:], 0.0),
        )

    @property
    def objective_is_bounded(self) -> bool:
        """Whether the relaxation's objective says enough of the model's to search by."""
        problem = self.problem
        cost, radiated = problem.program.cost, problem.radio.form.radiated
        has_others = np.count_nonzero(cost[~problem.program.integer]) > np.count_nonzero(cost[radiated])
        return bool(np.isfinite(self._objective()[2]) and ((cost[radiated] > 0).all() or not has_others))

    def influential(self, awake: np.ndarray) -> np.ndarray:
        """For each binary, whether any continuous variable can depend on it with these stations awake."""
        program, integers = self.problem.program, self.problem.integers
        lower, upper = self._fixing(integers[: len(awake)], awake)
        found = lower >= upper  # a row may look idle only because it fixed a binary
        idle = self._probe.idle(lower, upper)
        for cone, is_rule, is_idle in zip(self.problem.added, self._is_rule, idle, strict=False):
            if not (is_rule or is_idle):
                found[program.columns_in(cone)] = True
        return found[integers]

    def _fixing(self, columns: np.ndarray | int, values: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = self._base[0].copy(), self._base[1].copy()
        lower[columns] = upper[columns] = values
        return self._probe.bounds(lower, upper)

    def _effects(self) -> tuple[np.ndarray, np.ndarray]:
        """What is closed and what is demanded: in row 0 always, and then under each literal."""
        problem, form = self.problem, self.problem.radio.form
        network = problem.network
        closes = np.zeros((1 + 2 * len(problem.integers), *network.channel.T.shape), dtype=bool)
        demands = np.zeros(closes.shape[:2])
        stations = len(form.active)
        closes[1 : 2 * stations : 2] = (np.arange(stations)[:, None] == network.station_of_antenna)[:, None]
        if isinstance(form, Beams):
            found = (sinr_row(problem.program, form, cone) for cone in problem.added)
            rows = [row for row in found if row is not None]
            for literal in [-1, *range(2 * stations, 2 * len(problem.integers))]:
                lower, upper = (
                    self._base if literal < 0 else self._fixing(problem.integers[literal // 2], literal % 2)
                )
                is_zero = (lower >= 0) & (upper <= 0)
                closes[1 + literal] = (is_zero[form.re] & is_zero[form.im]).T
                for row in rows:
                    demands[1 + literal, row.user] = max(
                        demands[1 + literal, row.user], row.target(lower, upper)
                    )
        return closes.reshape(len(closes), -1), demands

    def _objective(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Prices on `radiated`, costs on the binaries and a constant, which stay below the objective."""
        problem, form = self.problem, self.problem.radio.form
        program, cap = problem.program, problem.network.max_power_w
        stated = program.cost[form.radiated]
        # The kernel needs a positive price. What that adds is at most its worth at the cap, so refund that.
        price = np.where(stated > 0, stated, NEGLIGIBLE * problem.objective_scale / (cap.sum() or 1))
        cost = program.cost[problem.integers].copy()
        cost[: len(cap)] -= (price - stated) * cap
        others = np.flatnonzero(~program.integer & (program.cost != 0))
        others = np.setdiff1d(others, form.radiated)
        corner = np.where(program.cost[others] > 0, self._base[0][others], self._base[1][others])
        return price, cost, program.offset + float(program.cost[others] @ corner)

    def _rules(self, cones: list[Cone]) -> tuple[np.ndarray, np.ndarray]:
        """These rows as rules·z ≤ limits."""
        program = self.problem.program
        sides = [(c.rows.start, sign) for c in cones for sign in ((1, -1) if c.kind == "zero" else (1,))]
        rows, signs = np.array(sides, dtype=int).reshape(-1, 2).T
        rules = -signs[:, None] * program.A[rows][:, self.problem.integers].toarray()
        limits = signs * program.b[rows]
        sizes = abs(np.column_stack([rules, limits]))
        least = np.where(sizes > 0, sizes, sizes.max(axis=1, keepdims=True)).min(axis=1)
        return rules, limits + BESIDE_LEAST_TERM * least + BESIDE_ALL_TERMS * sizes.sum(axis=1)
