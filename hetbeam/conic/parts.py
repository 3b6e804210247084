"""Some of a program's cones, as a program of their own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hetbeam.conic.program import CONSTANT, Cone, Program


def rows_of(cones: list[Cone]) -> np.ndarray:
    return np.array([row for cone in cones for row in range(cone.rows.start, cone.rows.stop)], dtype=int)


def part_of(program: Program, cones: list[Cone], columns: np.ndarray, place: np.ndarray) -> Program:
    """These cones on these columns, with no offset and no nonconic row. It takes time by the part's size.

    `place` gives the new number of each old column that the cones use. Those that share one are merged.
    """
    rows = rows_of(cones)
    old = program.A[rows]
    A = sparse.csr_array((old.data, place[old.indices], old.indptr), shape=(len(rows), len(columns)))
    A.sum_duplicates()
    A.eliminate_zeros()
    stops = np.cumsum([cone.size for cone in cones], dtype=int).tolist()
    moved = [replace(cone, rows=slice(end - cone.size, end)) for cone, end in zip(cones, stops, strict=True)]
    exact = {}
    for new, row in enumerate(rows.tolist()):
        if terms := program.integer_terms.get(row):
            placed = [(c, j if j == CONSTANT else int(place[j])) for c, j in terms]
            if all(j != CONSTANT for (_, j), (_, was) in zip(placed, terms, strict=True) if was != CONSTANT):
                exact[new] = placed
    variables = [program.variables[j] for j in columns]
    return Program(
        *(A, program.b[rows], moved, program.cost[columns], 0.0),
        *(program.lower[columns], program.upper[columns], program.integer[columns], variables),
        column_of={id(variable): j for j, variable in enumerate(variables)},
        integer_terms=exact,
    )


def columns_by_cone(program: Program) -> sparse.csr_array:
    """Cones × columns: true where the cone uses the column."""
    cone_of_row = np.repeat(np.arange(len(program.cones)), [cone.size for cone in program.cones])
    used = program.A[rows_of(program.cones)].tocoo()
    shape = len(program.cones), len(program.cost)
    return sparse.csr_array((np.ones(used.nnz, dtype=bool), (cone_of_row[used.row], used.col)), shape=shape)
