"""A Pyomo model as read: a conic program, with what is known of its parts."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from scipy import sparse

from hetbeam.conic.big_m import with_small_m
from hetbeam.conic.expressions import evaluate
from hetbeam.conic.program import Program, keys_of
from hetbeam.conic.reading import objective_of, read
from hetbeam.network.network import Network
from hetbeam.problem.forms import Form, form_of
from hetbeam.problem.original import Original
from hetbeam.problem.parameters import current_network
from hetbeam.problem.radio import Radio
from hetbeam.problem.rules import Rules
from hetbeam.problem.scaling import substitution
from hetbeam.problem.shortcuts import Shortcuts

SAME_FLOOR = 1e-9  # relative: the objective's constant and the sleep powers are summed in different orders


class Problem:
    """A pattern gives a value to each of the `integers`: `active` first, then any that an edit added."""

    def __init__(self, model: Any, original: Original | None = None, rows_alone: bool = False) -> None:
        self.model, self.original = model, original  # the caller's own model, if this is a restated copy
        form = form_of(model, current_network(model))
        self._analyse(form, read(model, form.variables, rows_alone), objective_of(model))

    def _analyse(self, form: Form, program: Program, objective: Any) -> None:
        self.objective = objective
        self.lower, self.upper = program.lower, program.upper  # as the model states them
        self.radio = _radio_of(self.model, form, program)
        program = program.divided(self.radio.factors)  # the standard rows, in physical units
        program = _with_bounds_as_rows(program, self.radio)
        standard = {cone for rows in self.radio.standard.values() for cone in rows.values()}
        self.added = [cone for cone in program.cones if cone not in standard]  # new or changed rows
        self.program = with_small_m(program, self.added, self.box())
        self.integers = np.flatnonzero(program.integer)
        self.shortcuts = Shortcuts(self.program, self.radio, self.added, self.objective.name)

    @property
    def network(self) -> Network:
        """With the model's present targets, caps and costs."""
        return self.radio.network

    @property
    def is_maximised(self) -> bool:
        """Whether the caller's objective is the negative of this one."""
        return bool(self.original and self.original.is_maximised)

    def with_beams(self) -> Problem:
        """The same problem with every standard row built. It is refused if that would be too large."""
        if self.radio.form.has_beams:
            return self
        self.model.complete()
        with PauseGC():
            return Problem(self.model, self.original)

    def as_one_network(self) -> Any:
        """A model that can be cloned, and from which the master and the subproblem can be built."""
        return self.model

    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """The bounds on all columns, narrowed to what the stations' caps allow."""
        return self.radio.box(self.lower, self.upper)

    def objective_at(self, x: np.ndarray) -> float:
        return float(evaluate(self.objective.expr, lambda variable: self.program.value(x, variable)))

    @cached_property
    def rules(self) -> Rules:
        return Rules(self.program, self.radio.form.active, self.added, self.shortcuts.relaxation)

    @cached_property
    def keys(self) -> list[tuple[str, Any]]:
        """What identifies each column's variable in any clone of the model."""
        return keys_of(self.program.variables, self.model)

    @cached_property
    def floor(self) -> float:
        """What gaps are measured from: all stations asleep, or 0 under a replaced objective."""
        if self.objective.name != "power":
            return 0.0
        is_new = np.arange(len(self.upper)) >= len(self.radio.form.variables)
        return floor_of(self.program, float(self.network.sleep_w.sum()), is_new)

    @cached_property
    def objective_scale(self) -> float:
        """The size of the objective's largest term at a likely plan. It stands in until there is a plan."""
        program = self.program
        if self.shortcuts.objective_fits_kernel and program.cost[self.integers].any():
            return float(abs(program.cost[self.integers]).max())
        return float(self._likely_terms.max(initial=0)) or 1.0

    @property
    def least_term(self) -> float:
        """The size of the objective's smallest term at a likely plan, or 0 if it has none."""
        terms = self._likely_terms
        return float(terms[terms > 0].min(initial=terms.max(initial=0)))

    @cached_property
    def _likely_terms(self) -> np.ndarray:
        program = self.program
        basis = substitution(self.radio, program, program.lower, program.lower < program.upper).basis
        return abs(basis.T @ program.cost)

    @property
    def stored_columns(self) -> list[int]:
        """Those that the beams and the pattern do not determine, so that a result must hold their values."""
        form = self.radio.form
        others = range(len(form.active) + len(form.radiated) + len(form.columns), len(self.lower))
        return [*form.radiated[~self.radio.metered], *others]

    def awake(self, pattern: np.ndarray) -> np.ndarray:
        """For each station, whether the pattern wakes it."""
        return pattern[: len(self.radio.capped)] > 0.5

    def point(self, pattern: np.ndarray) -> np.ndarray:
        """A value for each column: the pattern, and whatever is nearest to 0 for the others."""
        x = np.clip(0.0, self.lower, self.upper)
        x[self.integers] = pattern
        return x


def floor_of(program: Program, asleep: float, is_new: np.ndarray) -> float:
    """The objective with all stations asleep, where the standard one would be `asleep`."""
    if program.offset < asleep * (1 - SAME_FLOOR):
        return 0.0
    # The constant of a penalty such as c·(1 − x) is no part of the floor: it would widen the gap.
    rewarded = is_new & (program.cost < 0)
    if not rewarded.any():
        return float(program.offset)
    return max(
        asleep, float(program.offset + program.cost[rewarded] @ np.maximum(program.upper[rewarded], 0))
    )


def _radio_of(model: Any, form: Form, program: Program) -> Radio:
    """If an edit put another channel into the rows, that is the network's channel from here on."""
    radio = Radio(form, program)
    if radio.served.all():
        return radio
    channel = form.stated_channel(model, program)
    if channel is None:
        return radio
    return Radio(form_of(model, form.network.replace(channel=channel)), program)


def _with_bounds_as_rows(program: Program, radio: Radio) -> Program:
    """Cuts minimise over each station's beams and power in closed form, so bounds on those need duals."""
    form = radio.form
    lower, upper = program.lower.copy(), program.upper.copy()
    own = np.append(form.radiated, form.columns)
    lower[own], upper[own] = -np.inf, np.inf
    lower[form.radiated] = np.where(program.lower[form.radiated] >= 0, 0, -np.inf)
    lower[radio.unused] = upper[radio.unused] = 0
    has_lower, has_upper = program.lower > lower, program.upper < upper
    result = replace(program, lower=lower, upper=upper)
    for j in np.flatnonzero(has_lower | has_upper):
        pick, variable = sparse.csr_array(([1.0], ([0], [j])), shape=(1, len(lower))), program.variables[j]
        if has_lower[j] and has_upper[j] and program.lower[j] == program.upper[j]:
            result = result.with_cone("zero", pick, -program.lower[j], variable, -1)
            continue
        if has_lower[j]:
            result = result.with_cone("nonneg", pick, -program.lower[j], variable, -1)
        if has_upper[j]:
            result = result.with_cone("nonneg", -pick, program.upper[j], variable, 1)
    return result
