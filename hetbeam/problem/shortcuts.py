"""Which of the fast methods still fit a model, and the standard problem that relaxes it."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pyomo.core as pyo

from hetbeam.conic.program import Cone, Program, name_of
from hetbeam.kernel.problem import KernelProblem
from hetbeam.network.physics import stream_of_antenna
from hetbeam.problem.forms import Covariances
from hetbeam.problem.radio import Radio

SUM_ERROR = 1e-9  # relative: a row on `active` is widened by this, so that round-off rules nothing out


class Shortcuts:
    """An obstacle is a clause that names a component, or None if there is nothing in the way."""

    def __init__(self, program: Program, radio: Radio, added: list[Cone], objective_name: str) -> None:
        self._program, self._radio, self._added, self._objective = program, radio, added, objective_name

    @cached_property
    def relaxation(self) -> KernelProblem | None:
        """The kernel problem whose constraints every plan of this model meets, if there is one."""
        radio, cost = self._radio, self._program.cost
        if self._relaxation_obstacle:
            return None
        network, form = radio.network, radio.form
        station_cell, user_cell = radio.cells
        return KernelProblem(
            channel=np.ascontiguousarray((network.channel / np.sqrt(network.noise_w))[:, radio.served]),
            antennas=network.antennas,
            target=network.sinr_target[radio.served],
            cap=network.max_power_w,
            price=cost[form.radiated] if self.objective_fits_kernel else 1 / network.efficiency,
            wake_cost=cost[form.active],
            station_cell=station_cell,
            user_cell=user_cell[radio.served],
            coherent=network.transmission == "coherent",
        )

    @cached_property
    def _covariance_edit(self) -> str | None:
        """An edit after which the covariances no longer stand for beams of the network's transmission."""
        radio, form = self._radio, self._radio.form
        if not form.is_semidefinite:
            return None
        for k, user in enumerate(radio.network.user_names):
            if form.has_beams and k not in radio.standard["covariance_psd"]:
                return f"'covariance_psd[{user}]' is missing or changed"
        stream = stream_of_antenna(radio.network)
        entries = (np.bincount(stream) ** 2).sum() * len(radio.served)
        if len(form.columns) != entries or (stream[form.antenna] != stream[form.partner]).any():
            return "'antenna_pairs' is changed"
        return self.multiplier_edit

    @cached_property
    def multiplier_edit(self) -> str | None:
        """A standard `sinr` row is verified at its best τ, which is right only while τ is free to be that."""
        program, form = self._program, self._radio.form
        if not isinstance(form, Covariances):
            return None
        is_edited = (program.lower != 0) | (program.upper < np.inf) | (program.cost != 0)
        for cone in self._added:
            is_edited[program.columns_in(cone)] = True
        for j in form.multiplier[self._radio.served & (form.multiplier >= 0)]:
            if is_edited[j]:
                return f"'{name_of(program.variables[j])}' is bounded, or used outside 'sinr'"
        return None

    @cached_property
    def objective_fits_kernel(self) -> bool:
        """Whether it is a positive price on each `radiated`, plus any cost on the integers."""
        cost, radiated = self._program.cost, self._radio.form.radiated
        others = ~self._program.integer
        others[radiated] = False
        return bool((cost[radiated] > 0).all() and not cost[others].any())

    @cached_property
    def kernel_obstacle(self) -> str | None:
        """Why the kernel cannot give the beams of a pattern."""
        if self.is_robust:
            return "'sinr' is semidefinite in a robust network"
        return self.edit_obstacle

    @property
    def is_robust(self) -> bool:
        return bool(self._radio.network.error_radius.any())

    @property
    def fits_robust_solver(self) -> bool:
        """Whether it is semidefinite, and has a relaxation that the users' radii can make robust."""
        return (
            self._radio.network.is_semidefinite and self.relaxation is not None and self.objective_fits_kernel
        )

    def hearing_rows(self) -> np.ndarray:
        """A with A·active ≥ 1: a robust user's channel to their awake stations must outreach their radius."""
        network, radio = self._radio.network, self._radio
        robust = radio.served & (network.error_radius > 0)
        shares = abs((network.channel * radio.usable)[:, robust] / network.error_radius[robust]) ** 2
        by_station = np.add.reduceat(shares, np.cumsum(network.antennas) - network.antennas).T
        return np.minimum(by_station * (1 + SUM_ERROR), 1)

    @cached_property
    def edit_obstacle(self) -> str | None:
        """The edit that makes a pattern's problem more than the standard one, robust or not."""
        program, radio, form = self._program, self._radio, self._radio.form
        if program.nonconic:
            return f"'{name_of(program.nonconic[0].source)}' is not a convex cone"
        for cone in self._added:
            if not program.on_integers_alone(cone):
                is_bound = getattr(cone.source, "ctype", None) is pyo.Var
                return f"'{cone.name}' " + ("is fixed or bounded" if is_bound else "is a new or changed row")
        if self._relaxation_obstacle:
            return self._relaxation_obstacle
        if not self.objective_fits_kernel:
            return f"the objective '{self._objective}' is not a positive price on each 'radiated'"
        if not (radio.usable.all() or (radio.usable == radio.own_cell).all()):
            differs = (radio.usable != radio.own_cell)[form.antenna, form.user]
            return f"'{name_of(program.variables[form.columns[differs][0]])}' was fixed or freed"
        return None

    @cached_property
    def standard_obstacle(self) -> str | None:
        """Why the model is more than a standard problem with linear rules on `active`."""
        if self.kernel_obstacle:
            return self.kernel_obstacle
        if new := self._program.variables[len(self._radio.form.variables) :]:
            return f"'{name_of(new[0])}' is a new variable"
        for cone in self._added:
            if cone.size > 1:
                return f"'{cone.name}' is not linear"
        return None

    @cached_property
    def tree_obstacle(self) -> str | None:
        """Why the tree cannot search the model, not even with a judge for its leaves."""
        program, radio = self._program, self._radio
        if program.nonconic:
            return self.edit_obstacle
        if radio.is_semidefinite and program.cost[2 * len(radio.capped) : len(radio.form.variables)].any():
            return f"the objective '{self._objective}' holds covariances"
        if self._relaxation_obstacle:
            return self._relaxation_obstacle
        if len(added := np.flatnonzero(program.integer)[len(radio.capped) :]):
            return f"'{name_of(program.variables[added[0]])}' is a new integer variable"
        return None

    @cached_property
    def _relaxation_obstacle(self) -> str | None:
        radio = self._radio
        if obstacle := radio.cap_obstacle:
            return obstacle
        if not radio.served.any():
            return "'sinr' has no active row"
        return self._covariance_edit
