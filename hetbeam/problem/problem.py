"""A model as read: its program, which parts are standard, and so which shortcuts still hold."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from math import floor, gcd
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from hetbeam.conic.program import Cone, Program, key_of, name_of
from hetbeam.conic.reading import objective_of, read
from hetbeam.errors import InputError, Refusal
from hetbeam.kernel.problem import KernelProblem
from hetbeam.network.network import Network
from hetbeam.problem.forms import CovarianceLayout, Layout, layout_of
from hetbeam.problem.recognition import standard_rows, stated_cap


class Structure:
    def __init__(self, model: Any) -> None:
        self.model = model
        self.network = network = current_network(model)
        self.layout = layout = layout_of(model, network)
        program = read(model, layout.variables)
        self.objective = objective_of(model)
        self.lower, self.upper = program.lower, program.upper  # as the model states them
        self.standard = standard_rows(program, layout, network)
        caps = network.max_power_w.copy()
        for l, cone in self.standard["power_cap"].items():
            caps[l] = stated_cap(program, layout, cone, l)
        self.network = network if (caps == network.max_power_w).all() else network.replace(max_power_w=caps)
        for j in layout.active:
            if not (program.integer[j] and program.lower[j] >= 0 and program.upper[j] <= 1):
                raise Refusal(
                    f"'{program.variables[j].name}' must stay binary: a station is awake or asleep."
                )

        stations, users = range(len(network.station_names)), range(len(network.user_names))
        self.has_beams = type(layout) is not Layout
        self.is_semidefinite = isinstance(layout, CovarianceLayout)
        # Who has the standard `sinr`; the standard `radiation`; and both that and `power_cap`.
        self.served = np.array([k in self.standard["sinr"] or not self.has_beams for k in users])
        self.metered = np.array([l in self.standard["radiation"] or not self.has_beams for l in stations])
        self.capped = self.metered & [l in self.standard["power_cap"] for l in stations]

        pinned = (program.lower == 0) & (program.upper == 0)
        self.usable = layout.usable(pinned)
        self.unused = np.zeros(len(pinned), dtype=bool)  # the columns of links that carry nothing
        dead = ~(self.usable[layout.antenna, layout.user] & self.usable[layout.partner, layout.user])
        self.unused[layout.columns[dead]] = True
        self.program = self._with_bounds_as_rows(program)
        known = {cone for rows in self.standard.values() for cone in rows.values()}
        self.added = [cone for cone in self.program.cones if cone not in known]  # new or changed rows
        self.links = np.flatnonzero(program.integer)  # a pattern gives each of these a value

    def _with_bounds_as_rows(self, program: Program) -> Program:
        """Cuts minimise over each station's beams and power in closed form, so other bounds need duals."""
        layout = self.layout
        lower, upper = program.lower.copy(), program.upper.copy()
        own = np.r_[layout.radiated, layout.columns]
        lower[own], upper[own] = -np.inf, np.inf
        lower[layout.radiated] = np.where(program.lower[layout.radiated] >= 0, 0, -np.inf)
        lower[self.unused] = upper[self.unused] = 0
        below, above = np.flatnonzero(program.lower > lower), np.flatnonzero(program.upper < upper)
        result = replace(program, lower=lower, upper=upper)
        fixed = np.intersect1d(below, above)
        fixed = fixed[program.lower[fixed] == program.upper[fixed]]
        for j in sorted({*below, *above}):
            unit, variable = (
                sparse.csr_array(([1.0], ([0], [j])), shape=(1, len(lower))),
                program.variables[j],
            )
            if j in below:
                result = result.with_cone(
                    "zero" if j in fixed else "nonneg", unit, -program.lower[j], variable, -1
                )
            if j in above and j not in fixed:
                result = result.with_cone("nonneg", -unit, program.upper[j], variable, 1)
        return result

    @cached_property
    def keys(self) -> list[tuple[str, Any]]:
        return [key_of(variable) for variable in self.program.variables]

    @property
    def floor(self) -> float:
        """What gaps are measured from: all stations asleep, or 0 under a replaced objective."""
        asleep = float(self.network.sleep_w.sum())
        is_standard = self.objective.name == "power" and self.program.offset >= asleep * (1 - 1e-9)
        return float(self.program.offset) if is_standard else 0.0

    @property
    def may_wake(self) -> np.ndarray:
        """For each station, whether its bounds let it be awake."""
        return self.upper[self.layout.active] > 0.5

    @property
    def stored_columns(self) -> list[int]:
        """Those that the beams and the pattern do not determine, so that a result must hold their values."""
        layout = self.layout
        others = range(len(layout.active) + len(layout.radiated) + len(layout.columns), len(self.lower))
        return [*layout.radiated[~self.metered], *others]

    def on_integers_alone(self, cone: Cone) -> bool:
        return bool(self.program.integer[self.program.columns_in(cone)].all())

    @cached_property
    def relaxation(self) -> KernelProblem | None:
        """The kernel problem whose constraints every plan of this model meets, if there is one."""
        if not (self.capped.all() and self.served.any()):
            return None
        network, cost = self.network, self.program.cost
        cells = np.zeros(len(self.capped) + len(self.served), dtype=int)
        if network.station_cells and network.user_cells and not (self.usable & ~self.own_cell).any():
            cells = np.unique(network.station_cells + network.user_cells, return_inverse=True)[1]
        return KernelProblem(
            channel=np.ascontiguousarray((network.channel / np.sqrt(network.noise_w))[:, self.served]),
            antennas=network.antennas,
            target=network.sinr_target[self.served],
            cap=network.max_power_w,
            price=cost[self.layout.radiated] if self.objective_fits_kernel else 1 / network.efficiency,
            wake_cost=cost[self.layout.active],
            station_cell=cells[: len(self.capped)],
            user_cell=cells[len(self.capped) :][self.served],
        )

    @property
    def own_cell(self) -> np.ndarray:
        """Antennas × users: true where the two share a cell."""
        return self.network.may_serve[self.network.station_of_antenna]

    @cached_property
    def objective_fits_kernel(self) -> bool:
        """Whether it is a positive price on each `radiated`, plus any cost on the integers."""
        others = ~self.program.integer
        others[self.layout.radiated] = False
        return bool(
            (self.program.cost[self.layout.radiated] > 0).all() and not self.program.cost[others].any()
        )

    @cached_property
    def kernel_obstacle(self) -> str | None:
        """Why the kernel cannot give the beams of a pattern, naming the component. None if it can."""
        program, network = self.program, self.network
        if network.is_semidefinite:
            return "'sinr' is semidefinite in a robust or non-coherent network"
        for row in program.nonconic:
            return f"'{name_of(row.source)}' is not a convex cone"
        for cone in self.added:
            if not self.on_integers_alone(cone):
                is_bound = getattr(cone.source, "ctype", None) is pyo.Var
                return f"'{cone.name}' " + ("is fixed or bounded" if is_bound else "is a new or changed row")
        for l in np.flatnonzero(~self.capped):
            name = "power_cap" if self.metered[l] else "radiation"
            return f"'{name}[{network.station_names[l]}]' is missing or changed"
        if not self.served.any():
            return "'sinr' has no active row"
        if not self.objective_fits_kernel:
            return f"the objective '{self.objective.name}' is not a positive price on each 'radiated'"
        if not (self.usable.all() or (self.usable == self.own_cell).all()):
            differs = (self.usable != self.own_cell)[self.layout.antenna, self.layout.user]
            return f"'{name_of(program.variables[self.layout.columns[differs][0]])}' was fixed or freed"
        return None

    @cached_property
    def tree_obstacle(self) -> str | None:
        """The same for the whole problem: the tree also takes linear rules, but on `active` alone."""
        if self.kernel_obstacle:
            return self.kernel_obstacle
        for variable in self.program.variables[len(self.layout.variables) :]:
            return f"'{name_of(variable)}' is a new variable"
        for cone in self.added:
            if cone.size > 1:
                return f"'{cone.name}' is not linear"
        return None

    def antenna_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """A, b with A·active ≥ b: each cell needs more awake antennas than Σ γ/(1 + γ) over its users."""
        rows, least = [], []
        if (kernel := self.relaxation) is not None:
            for cell in np.unique(kernel.user_cell):
                target = kernel.target[kernel.user_cell == cell]
                antennas = kernel.antennas * (kernel.station_cell == cell)
                step = gcd(*antennas) or 1
                rows.append(antennas / step)
                least.append(floor((target / (1 + target)).sum() * (1 - 1e-12) / step) + 1)
        return np.reshape(rows, (-1, len(self.capped))), np.array(least, dtype=float)

    def strengthened(self) -> Program:
        """The program with what the standard rows imply: ‖W‖² ≤ p·a, the antenna count, and |w| ≤ √P·a.

        Without them a binary of 1e-5 times a 20 W cap can serve every user, and a tolerance of 1e-6 on a
        square lets a sleeping station's beams reach 1e-3.
        """
        program, active = self.program, self.layout.active
        constant = np.diff(program.A.indptr) == 0
        heads = {
            l: cone.rows.start + 1 for l, cone in self.standard["radiation"].items() if cone.kind == "rotated"
        }
        stations = [l for l, row in heads.items() if self.capped[l] and constant[row]]
        rows = np.array([heads[l] for l in stations], dtype=int)
        A = program.A + sparse.csr_array((program.b[rows], (rows, active[stations])), shape=program.A.shape)
        b = program.b.copy()
        b[rows] = 0
        counts, least = self.antenna_rows()
        wide = np.pad(counts, ((0, 0), (0, len(program.cost) - len(active))))
        program = replace(program, A=A, b=b).with_inequalities(wide, -least, ["antenna_count"] * len(least))
        if self.is_semidefinite:
            return program

        station = self.network.station_of_antenna[self.layout.antenna]
        live = self.capped[station] & ~self.unused[self.layout.columns]
        columns, station = self.layout.columns[live], station[live]
        identity = sparse.eye_array(len(program.cost), format="csr")
        limit = sparse.diags_array(np.sqrt(self.network.max_power_w[station])) @ identity[active[station]]
        for side, sign in (("upper", -1), ("lower", 1)):
            names = [f"{name_of(program.variables[j])}_{side}" for j in columns]
            program = program.with_inequalities(limit + sign * identity[columns], np.zeros(len(names)), names)
        return program


def current_network(model: Any) -> Network:
    """The model's network, with its parameters as they now stand."""
    network = getattr(model, "network", None)
    if not isinstance(network, Network):
        raise InputError("This model has no network: make it with hetbeam.build(network), then edit it.")

    def now(name: str, index: Any) -> np.ndarray:
        try:
            return np.array([pyo.value(getattr(model, name)[i]) for i in index], dtype=float)
        except (AttributeError, KeyError, TypeError):
            raise InputError(
                f"The model has lost its parameter '{name}': change its values instead."
            ) from None

    users, stations = network.user_names, network.station_names
    target, noise = now("sinr_target", users), now("noise_power", users)
    return network.replace(
        sinr_db=np.where(target == network.sinr_target, network.sinr_db, 10 * np.log10(target)),
        noise_dbm=np.where(noise == network.noise_w, network.noise_dbm, 10 * np.log10(noise) + 30),
        max_power_w=now("max_power", stations),
        active_w=now("active_power", stations),
        sleep_w=now("sleep_power", stations),
        efficiency=now("efficiency", stations),
    )
