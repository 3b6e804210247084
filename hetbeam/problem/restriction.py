"""What a pattern fixes: the integers, and the variables that they hold at zero.

A cone such as ‖W‖² ≤ 0 has no interior and no dual, so its variables go before a solver sees it.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from hetbeam.conic.probing import Probe
from hetbeam.conic.program import Cone, key_of
from hetbeam.problem.problem import Problem

NO_SWITCH = -1


class Restriction:
    """A switch is an added binary that holds some beam weights at zero while it is 0."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.program, self.radio = problem, problem.program, problem.radio
        edited = [cone for cone in (*self.radio.unmetered_caps, *problem.added) if cone.kind != "psd"]
        self._probe = Probe(self.program, edited)
        self._switches = [switch for cone in problem.added for switch in self._switches_in(cone)]
        # Covariances are conditioned block by block, so a single entry of one cannot leave.
        self._may_leave = (self.program.lower <= 0) & (self.program.upper >= 0)
        self._may_leave[np.setdiff1d(self.radio.form.columns, self.radio.form.amplitudes)] = False

    def at(self, pattern: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values of the fixed columns, with 0 for the others, and which columns are free."""
        program, radio, form = self.program, self.radio, self.radio.form
        free = program.lower < program.upper
        origin = np.where(free, 0.0, program.lower)
        origin[self.problem.integers], free[self.problem.integers] = pattern, False

        has_no_power = radio.capped & (origin[form.active] * radio.network.max_power_w == 0)
        free[form.radiated[has_no_power]] = False
        free[form.columns[self.switches(pattern) != NO_SWITCH]] = False
        self._silence(origin, free)

        # An edited row may force more to zero, and that may close another row in turn.
        while self._probe.cones:
            count = free.sum()
            lower, upper = (np.where(free, side, origin) for side in (program.lower, program.upper))
            lower, upper = self._probe.bounds(lower, upper)
            free[(lower >= 0) & (upper <= 0) & self._may_leave] = False
            self._silence(origin, free)
            if free.sum() == count:
                break
        return origin, free

    def _silence(self, origin: np.ndarray, free: np.ndarray) -> None:
        """Fix the beams of each station whose `radiated` is fixed at zero."""
        radio, form = self.radio, self.radio.form
        silent_station = radio.metered & ~free[form.radiated] & (origin[form.radiated] == 0)
        silent = silent_station[radio.network.station_of_antenna]
        free[form.columns[silent[form.antenna] | silent[form.partner]]] = False

    def switches(self, pattern: np.ndarray) -> np.ndarray:
        """For each beam column, the place in the pattern of a switch that is 0 and holds it, or NO_SWITCH."""
        switches = np.full(len(self.radio.form.columns), NO_SWITCH)
        for place, beams in self._switches:
            if not pattern[place]:
                switches[beams] = place
        return switches

    def _switches_in(self, cone: Cone) -> list[tuple[int, np.ndarray]]:
        """If the row is ‖beam weights‖ ≤ M·binary, squared or not: the binary's place, and the weights."""
        if cone.kind not in ("soc", "rotated"):
            return []
        program, form = self.program, self.radio.form
        held = [self._only_column(row) for row in cone.tail]
        if not np.isin(held, form.amplitudes).all():
            return []
        beams = np.flatnonzero(np.isin(form.columns, held))
        heads = [self._only_column(row) for row in cone.heads]
        binaries = [j for j in heads if j >= 0 and program.integer[j] and program.lower[j] >= 0]
        return [(int(np.searchsorted(self.problem.integers, j)), beams) for j in binaries]

    def _only_column(self, row: int) -> int:
        """The column of which this row is a multiple, or −1."""
        columns, _ = self.program.terms_of(row)
        return int(columns[0]) if len(columns) == 1 and not self.program.b[row] else -1


def transfer_duals(source: Problem, y: np.ndarray, target: Problem) -> np.ndarray:
    """The duals of one problem's rows, placed on the rows of the same name and shape in another."""
    by_key = defaultdict(list)
    for cone in source.program.cones:
        by_key[key_of(cone.source, source.model), cone.kind, cone.size].append(cone)
    moved = np.zeros(len(target.program.b))
    for cone in target.program.cones:
        if twins := by_key[key_of(cone.source, target.model), cone.kind, cone.size]:
            twin = twins.pop(0)
            ratio = target.program.factors.get(cone, 1.0) / source.program.factors.get(twin, 1.0)
            moved[cone.rows] = y[twin.rows] * cone.row_factors(ratio)
    return moved
