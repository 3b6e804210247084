"""What a pattern fixes: the integers, and the beams that they hold at zero."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from hetbeam.conic.program import HEADS, Cone, Program, key_of
from hetbeam.problem.problem import Structure


class Restriction:
    """A cone such as ‖W‖² ≤ 0 has no interior and no dual, so its variables go before a solver sees it."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self._station = structure.network.station_of_antenna
        self._switches = self._find_switches()
        loose_caps = [cone for l, cone in structure.standard["power_cap"].items() if not structure.metered[l]]
        self._edited = [cone for cone in (*loose_caps, *structure.added) if cone.kind != "psd"]

    def at(self, pattern: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values of the fixed columns, and which columns are free."""
        structure = self.structure
        program, layout = structure.program, structure.layout
        free = program.lower < program.upper
        origin = np.where(free, 0.0, program.lower)
        origin[structure.links], free[structure.links] = pattern, False
        free[
            layout.radiated[structure.capped & (origin[layout.active] * structure.network.max_power_w == 0)]
        ] = False
        free[layout.columns[self.switches(pattern) >= 0]] = False
        while True:
            count = free.sum()
            silent = structure.metered & ~free[layout.radiated] & (origin[layout.radiated] == 0)
            free[
                layout.columns[silent[self._station[layout.antenna]] | silent[self._station[layout.partner]]]
            ] = False
            values = program.A @ origin + program.b if self._edited else origin
            for cone in self._edited:
                free[self._forced_to_zero(cone, values, free)] = False
            if free.sum() == count or not self._edited:
                return origin, free

    def _forced_to_zero(self, cone: Cone, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The free columns for which this cone leaves no value but 0."""
        program, A = self.structure.program, self.structure.program.A

        def free_terms(row: int) -> tuple[np.ndarray, np.ndarray]:
            columns, coefficients = (part[A.indptr[row] : A.indptr[row + 1]] for part in (A.indices, A.data))
            return columns[free[columns]], coefficients[free[columns]]

        tail = range(cone.rows.start + HEADS[cone.kind], cone.rows.stop)
        forced: list[int] = []
        for head in range(cone.rows.start, tail.start):
            if values[head]:
                continue
            columns, coefficients = free_terms(head)
            alone = cone.kind == "zero" and len(columns) == 1
            if alone or ((coefficients < 0).all() and (program.lower[columns] == 0).all()):
                singles = (free_terms(row)[0] for row in tail if not values[row])
                forced += [*columns, *(single[0] for single in singles if len(single) == 1)]
        zeros = np.array(forced, dtype=int)
        zeros = zeros[(program.lower[zeros] <= 0) & (program.upper[zeros] >= 0)]
        # Covariances are whitened block by block, so a single entry cannot leave.
        return np.setdiff1d(zeros, self.structure.layout.columns) if self.structure.is_semidefinite else zeros

    def switches(self, pattern: np.ndarray) -> np.ndarray:
        """For each beam column, the place in the pattern of an added binary that holds it at zero, or −1."""
        switches = np.full(len(self.structure.layout.columns), -1)
        for place, beams in self._switches:
            if not pattern[place]:
                switches[beams] = place
        return switches

    def _find_switches(self) -> list[tuple[int, np.ndarray]]:
        """The added rows of the form ‖some beams‖ ≤ M·binary, squared or not."""
        structure = self.structure
        program, found = structure.program, []
        count = np.diff(program.A.indptr)
        for cone in structure.added:
            if cone.kind not in ("soc", "rotated"):
                continue
            first_tail = cone.rows.start + HEADS[cone.kind]
            tail = slice(first_tail, cone.rows.stop)
            columns = program.A.indices[program.A.indptr[tail.start] : program.A.indptr[tail.stop]]
            if (
                (count[tail] != 1).any()
                or program.b[tail].any()
                or not np.isin(columns, structure.layout.columns).all()
            ):
                continue
            for head in range(cone.rows.start, first_tail):
                if count[head] == 1 and not program.b[head]:
                    j = program.A.indices[program.A.indptr[head]]
                    if program.integer[j] and program.lower[j] >= 0 and not structure.is_semidefinite:
                        beams = np.flatnonzero(np.isin(structure.layout.columns, columns))
                        found.append((int(np.searchsorted(structure.links, j)), beams))
        return found


def transfer_duals(source: Program, y: np.ndarray, target: Program) -> np.ndarray:
    """The duals of one program's rows, placed on the rows of the same name and shape in another."""
    by_key = defaultdict(list)
    for cone in source.cones:
        by_key[key_of(cone.source), cone.kind, cone.size].append(cone)
    moved = np.zeros(len(target.b))
    for cone in target.cones:
        if twins := by_key[key_of(cone.source), cone.kind, cone.size]:
            moved[cone.rows] = y[twins.pop(0).rows]
    return moved
