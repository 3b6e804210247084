"""A schedule's model as read: one conic program, split into its draws and the rows that link them."""

from __future__ import annotations

from collections import ChainMap
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from hetbeam.conic.big_m import with_small_m
from hetbeam.conic.expressions import evaluate
from hetbeam.conic.parts import part_of, rows_of
from hetbeam.conic.program import Cone, key_of, name_of
from hetbeam.conic.reading import objective_of, read
from hetbeam.errors import Refusal
from hetbeam.network.schedule import wakes
from hetbeam.problem.draws import Draw, DrawProblem
from hetbeam.problem.forms import Form, form_of
from hetbeam.problem.original import Original, Values
from hetbeam.problem.parameters import current_values
from hetbeam.problem.problem import floor_of
from hetbeam.problem.rules import Rules
from hetbeam.problem.schedule_parts import Partition, partition
from hetbeam.problem.schedule_reading import (
    blocks_of,
    current_schedule,
    members,
    with_fixed_as_numbers,
    with_one_pattern,
)


class ScheduleProblem:
    """The objective is `program.offset`, plus each draw's own objective, plus `link_cost`·x.

    `active` and `wakes` hold columns, as periods × stations. An obstacle is a clause that names a component.
    """

    def __init__(self, model: Any, original: Original | None = None, rows_alone: bool = False) -> None:
        self.model, self.original = model, original  # the caller's own model, if this is a restated copy
        self.schedule = schedule = current_schedule(model)
        self.blocks = [blocks_of(model, period) for period in schedule.periods]
        forms = [
            (t, form_of(block, network))
            for t, period in enumerate(schedule.periods)
            for block, network in zip(self.blocks[t], period.networks, strict=False)
        ]
        keys = [(period.name, s) for period in schedule.periods for s in schedule.station_names]
        first = members(model, "active", keys) + members(model, "wakes", keys)
        self.active, self.wakes = np.arange(len(first)).reshape(2, len(schedule.periods), -1)
        stated = read(model, first + [v for _, form in forms for v in form.variables], rows_alone)
        self.objective = objective_of(model)
        self.program, place = with_one_pattern(stated, self.active, self.blocks, schedule.station_names)
        self._variables = list(zip(stated.variables, place.tolist(), strict=True))
        for j in self.active[~self.program.binary[self.active]]:
            raise Refusal(f"'{first[j].name}' must stay binary: a station is awake or asleep.")

        standard = [(t, self._columns(form.variables), form.block) for t, form in forms]
        known = np.concatenate([np.arange(len(first)), *(columns for _, columns, _ in standard)])
        self.program = with_fixed_as_numbers(self.program, np.setdiff1d(place, known))
        parts = partition(self.program, self.active, self.wakes, standard)
        self.links, self.across_beams = parts.links, parts.across_beams
        self._rules = parts.rules
        self.link_cost = self.program.cost.copy()
        self.draws = self._split(forms, parts)
        self._of_period: list[list[Draw]] = [[] for _ in schedule.periods]
        for draw in self.draws:
            self._of_period[draw.period].append(draw)
        self.waking = self._standard_waking()  # the links that need no check on their Pyomo rows
        self.added = [cone for cone in self.links if cone not in self.waking]
        self.program = with_small_m(self.program, self.added, self.box())

    def _columns(self, variables: list[Any]) -> np.ndarray:
        return np.array([self.program.column_of[id(variable)] for variable in variables], dtype=int)

    def _split(self, forms: list[tuple[int, Form]], parts: Partition) -> list[Draw]:
        program, names, draws = self.program, self.schedule.station_names, []
        place = np.full(len(program.cost), -1)
        patterns = [  # any `active` of a period stands for each draw's own
            {
                id(variable): l
                for block in blocks
                for l, variable in enumerate(members(block, "active", [*names]))
            }
            | {id(program.variables[j]): l for l, j in enumerate(columns)}
            for blocks, columns in zip(self.blocks, self.active, strict=True)
        ]
        for i, (t, form) in enumerate(forms):
            columns = np.r_[self._columns(form.variables), np.unique(parts.new_columns[i])].astype(int)
            place[columns] = np.arange(len(columns))
            part = part_of(program, parts.own[i] + parts.rules[t], columns, place)
            place[columns] = -1
            part.variables[: len(names)] = form.variables[: len(names)]
            part.cost[: len(names)] /= len(self.blocks[t])
            self.link_cost[columns] = 0
            column_of: Any = ChainMap(part.column_of, patterns[t])
            problem = DrawProblem(
                form, replace(part, column_of=column_of), self.objective, partial(self._built, i)
            )
            period, number = form.block.index()
            draws.append(Draw(t, number, f"period {period!r}, draw {number}", problem, columns))
        return draws

    def draws_of(self, period: int) -> list[Draw]:
        return self._of_period[period]

    def rules_of(self, period: int) -> Rules:
        """Its fixed stations, and the links that hold its `active` alone. Its draws have them too."""
        return Rules(self.program, self.active[period], self._rules[period], None)

    def point(self, patterns: np.ndarray) -> np.ndarray:
        """A value for each column: these patterns, their waking, and whatever is nearest to 0 elsewhere."""
        x = np.clip(0.0, self.program.lower, self.program.upper)
        x[self.active], x[self.wakes] = patterns, wakes(patterns > 0.5, self.schedule.cyclic)
        return x

    # With the beams

    def with_beams(self) -> ScheduleProblem:
        """The same problem with every standard row built. It is refused if that would be too large."""
        return self if all(draw.problem.radio.form.has_beams for draw in self.draws) else self._with_beams

    @cached_property
    def _with_beams(self) -> ScheduleProblem:
        self.model.complete()
        with PauseGC():
            return ScheduleProblem(self.model, self.original)

    def _built(self, draw: int) -> DrawProblem:
        return self.with_beams().draws[draw].problem

    # The links

    @cached_property
    def link_columns(self) -> np.ndarray:
        """Those that no draw owns: `active`, `wakes`, the idle blocks' and the links' new variables."""
        is_link = np.ones(len(self.program.cost), dtype=bool)
        for draw in self.draws:
            is_link[draw.columns] = False
        is_link[self.active] = True
        return np.flatnonzero(is_link)

    @cached_property
    def coupled(self) -> np.ndarray:
        """The columns of `radiated` that the links use."""
        used = self.program.A[rows_of(self.links)].indices
        return np.intersect1d(used, np.concatenate([draw.radiated for draw in self.draws]))

    @cached_property
    def obstacle(self) -> str | None:
        """Why the model is more than draws under linear links on `radiated` and the `link_columns`."""
        if self.program.nonconic:
            return f"'{name_of(self.program.nonconic[0].source)}' is not a convex cone"
        if self.across_beams:
            return f"'{self.across_beams[0].name}' ties a draw's beams to another draw or period"
        for cone in self.links:
            if cone.kind not in ("zero", "nonneg"):
                return f"'{cone.name}' links draws or periods, and is not linear"
        return None

    @property
    def wake_cost(self) -> np.ndarray:
        """Periods × stations."""
        return self.program.cost[self.wakes]

    @cached_property
    def path_obstacle(self) -> str | None:
        """Why periods are tied by more than the cost of waking. Rules within one period are no obstacle.

        Without one, every link column but `active` and `wakes` has no cost and no row.
        """
        program = self.program
        if self.obstacle:
            return self.obstacle
        rules = {cone for rules in self._rules for cone in rules}
        for cone in self.added:
            if cone not in rules:
                return f"'{cone.name}' links draws or periods"
        forced = {j for cone, j in self.waking.items() if self.is_least_waking(cone)}
        for t, l in np.ndindex(self.wakes.shape):
            j, pays = self.wakes[t, l], bool(t or self.schedule.cyclic)
            is_standard = program.lower[j] == 0 and program.upper[j] == pays and program.cost[j] >= 0
            if not is_standard or (pays and j not in forced):
                return f"'{name_of(program.variables[j])}' has other rows, bounds or costs than usual"
        for j in self.link_columns[2 * self.active.size :]:
            if self.link_cost[j]:
                return f"'{name_of(program.variables[j])}' is a new variable"
        return None

    def is_least_waking(self, cone: Cone) -> bool:
        """Whether this one of the `waking` rows bounds its `wakes` from below."""
        columns, coefficients = self.program.terms_of(cone.rows.start)
        return bool(coefficients[columns == self.waking[cone]][0] > 0)

    def _standard_waking(self) -> dict[Cone, int]:
        """The links that are one of the three rows of `add_waking`, each with its column of `wakes`."""
        program, found, size = self.program, {}, self.active.size
        for cone in self.links:
            columns, coefficients = program.terms_of(cone.rows.start)
            on_wakes = [j for j in columns.tolist() if size <= j < 2 * size]
            if cone.kind != "nonneg" or len(on_wakes) != 1:
                continue
            (w,) = on_wakes
            now, before = w - size, (w - self.active.shape[1]) % size
            row = dict(zip(columns.tolist(), coefficients.tolist(), strict=True)), program.b[cone.rows.start]
            lower = {w: 1} if now == before else {w: 1, now: -1, before: 1}
            is_paid = self.schedule.cyclic or before < now
            if is_paid and row in ((lower, 0), ({w: -1, now: 1}, 0), ({w: -1, before: -1}, 1)):
                found[cone] = w
        return found

    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """The bounds on all columns, narrowed to what the stations' caps allow."""
        lower, upper = self.program.lower.copy(), self.program.upper.copy()
        for draw in self.draws:
            lower[draw.columns], upper[draw.columns] = draw.problem.box()
        return lower, upper

    # The objective

    @property
    def is_maximised(self) -> bool:
        """Whether the caller's objective is the negative of this one."""
        return bool(self.original and self.original.is_maximised)

    def objective_at(self, x: np.ndarray) -> float:
        return float(evaluate(self.objective.expr, lambda variable: self.program.value(x, variable)))

    def standing_w(self, period: int, awake: np.ndarray) -> float:
        """What the stations draw besides their amplifiers, as a mean over the period's blocks."""
        names, total = self.schedule.station_names, 0.0
        for block in self.blocks[period]:
            active_w, sleep_w = (
                current_values(block, name, names) for name in ("active_power", "sleep_power")
            )
            total += np.where(awake, active_w, sleep_w).sum()
        return total / len(self.blocks[period])

    @cached_property
    def floor(self) -> float:
        """What gaps are measured from: all stations asleep, or 0 under a replaced objective."""
        if self.objective.name != "energy":
            return 0.0
        nobody = np.zeros(self.active.shape[1], dtype=bool)
        asleep = sum(p.hours * self.standing_w(t, nobody) for t, p in enumerate(self.schedule.periods))
        return floor_of(self.program, asleep, self.is_new)

    @cached_property
    def least_term(self) -> float:
        """The size of the objective's smallest term at a likely plan, or 0 if it has none."""
        terms = [*abs(self.link_cost), *(draw.problem.least_term for draw in self.draws)]
        return float(min(filter(None, terms), default=0.0))

    # The variables

    @cached_property
    def is_new(self) -> np.ndarray:
        """For each column, whether an edit added it."""
        is_new = np.arange(len(self.program.cost)) >= 2 * self.active.size
        for draw in self.draws:
            is_new[draw.columns[: len(draw.problem.radio.form.variables)]] = False
        for period, blocks in zip(self.schedule.periods, self.blocks, strict=True):
            if not period.networks:
                own = (self.program.column_of.get(id(v)) for v in blocks[0].radiated.values())
                is_new[[j for j in own if j is not None]] = False
        return is_new

    def values(self, x: np.ndarray) -> Values:
        """Of all the model's variables, each draw's `active` too."""
        return {key_of(variable): float(x[j]) for variable, j in self._variables}
