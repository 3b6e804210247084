"""A schedule as one program for a solver: its links, then each draw as if it were a network on its own."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from hetbeam.conic.parts import part_of
from hetbeam.conic.program import CONSTANT, Cone, Program
from hetbeam.conic.reduction import Substitution
from hetbeam.problem.scaling import WHOLE_MODEL_STRETCH, diagonal_substitution, substitution, with_cost_unit
from hetbeam.problem.schedule import ScheduleProblem
from hetbeam.problem.strengthening import strengthened


class Stack:
    """`program` has the schedule's columns. The rows of `links` come first, then each draw's `rows`."""

    def __init__(self, problem: ScheduleProblem, strengthen: bool = False) -> None:
        self.problem, whole = problem, problem.program
        everything, stations = np.arange(len(whole.cost)), problem.active.shape[1]
        self.links = links = part_of(whole, problem.links, everything, everything)
        self._parts = [strengthened(d.problem) if strengthen else d.problem.program for d in problem.draws]
        self.rows: list[slice] = []
        self._moved: dict[Cone, Cone] = {}
        blocks, exact, first = [links.A], dict(links.integer_terms), len(links.b)
        lower, upper = whole.lower.copy(), whole.upper.copy()
        for draw, part in zip(problem.draws, self._parts, strict=True):
            columns, A = draw.columns, part.A
            lower[columns[stations:]], upper[columns[stations:]] = (
                part.lower[stations:],
                part.upper[stations:],
            )
            shape = len(part.b), len(everything)
            blocks.append(sparse.csr_array((A.data, columns[A.indices], A.indptr), shape=shape))
            rules = {cone for cone in draw.problem.rules.cones if len(part.columns_in(cone))}
            for cone in part.cones:
                if cone not in rules:  # the links hold a period's rules already
                    self._moved[cone] = replace(
                        cone, rows=slice(cone.rows.start + first, cone.rows.stop + first)
                    )
            for row, terms in part.integer_terms.items():
                exact[row + first] = [(c, j if j == CONSTANT else int(columns[j])) for c, j in terms]
            self.rows.append(slice(first, first := first + len(part.b)))
        self.program: Program = replace(
            whole,
            A=sparse.csr_array(sparse.vstack(blocks, format="csr")),
            b=np.concatenate([links.b, *(part.b for part in self._parts)]),
            cones=[*links.cones, *self._moved.values()],
            lower=lower,
            upper=upper,
            integer_terms=exact,
        )

    def whole_substitution(self) -> Substitution:
        """For a solver that gets every integer."""
        program = self.program
        free = (program.lower < program.upper) | program.integer
        return self.substitution(program.lower, free, WHOLE_MODEL_STRETCH)

    def substitution(self, origin: np.ndarray, free: np.ndarray, stretch: float = 1.0) -> Substitution:
        """Keep the `free` columns. Each draw has its own units, since their channels differ by decades."""
        program, stations = self.program, self.problem.active.shape[1]
        position, units = np.cumsum(free) - 1, np.ones(len(free))
        entries = []
        frames: dict[Cone, Any] = {}
        is_link = np.ones(len(free), dtype=bool)
        for draw, part in zip(self.problem.draws, self._parts, strict=True):
            columns = draw.columns
            own = substitution(draw.problem.radio, part, origin[columns], free[columns], stretch)
            units[columns[own.columns]] = own.units
            basis = own.basis.tocoo()
            kept = basis.row >= stations
            old, new = columns[basis.row[kept]], columns[own.columns[basis.col[kept]]]
            entries.append((old, position[new], basis.data[kept]))
            frames |= {self._moved[cone]: frame for cone, frame in own.frames.items()}
            is_link[columns[stations:]] = False
        added = free & is_link & self.problem.is_new & ~program.integer
        plain = diagonal_substitution(self.links, origin, free, units, added)
        linking = np.flatnonzero(free & is_link)
        entries.append((linking, position[linking], plain.units[position[linking]]))
        old, new, weights = map(np.concatenate, zip(*entries, strict=True))
        basis = sparse.csr_array((weights, (old, new)), shape=plain.basis.shape)
        return with_cost_unit(program, replace(plain, basis=basis, frames=frames))
