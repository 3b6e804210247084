"""`export`: write the full model, the subproblem or the master as LP, MPS or NL."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyomo.environ  # noqa: F401  (it registers the writers)
from scipy import sparse

from hetbeam.api.building import read_any
from hetbeam.api.extending import Extension
from hetbeam.conic.program import Program, name_of
from hetbeam.conic.pyomo_form import PyomoForm
from hetbeam.conic.reading import read
from hetbeam.conic.reduction import Reduction, Substitution
from hetbeam.errors import InputError, Refusal
from hetbeam.files.writing import check_output, check_suffix, write_text
from hetbeam.models import build_master, build_subproblem
from hetbeam.problem.problem import Problem
from hetbeam.problem.restriction import Restriction
from hetbeam.problem.scaling import WHOLE_MODEL_STRETCH, substitution
from hetbeam.problem.schedule import ScheduleProblem
from hetbeam.problem.stacking import Stack
from hetbeam.problem.strengthening import strengthened, with_antenna_count


def export(
    problem: Any,
    path: str | Path,
    *,
    part: str = "full",
    active: Collection[str] | None = None,
    extend: Extension | Iterable[Extension] = (),
) -> None:
    """Write a model for another tool.

    Variables and the objective keep their physical units. Rows are scaled, and cones have the form that
    solvers recognise.

    Args:
        problem: A `Network`, a `Schedule`, a file of either or a built model.
        path: An .lp, .mps or .nl file. An NL file gets its names in .row and .col files.
        part: `full`, `subproblem` or `master`. A schedule has only the first.
        active: Names of the stations that are awake in the subproblem.
        extend: Extensions to apply first, as in `solve`.
    """
    path = Path(path)
    suffix = check_suffix(path, (".lp", ".mps", ".nl"), "model")
    check_output(path)
    if part not in ("full", "subproblem", "master"):
        raise InputError(f"part is {part!r}: use full, subproblem or master.")
    if active is not None and part != "subproblem":
        raise InputError('active is the pattern of a subproblem: add part="subproblem".')
    full = read_any(problem, extend, None, needs_beams=True)
    if isinstance(full, ScheduleProblem):
        program = _whole_schedule(full, part)
    else:
        program = _master(full) if part == "master" else solver_form(full, part, active)
    for row in program.nonconic if suffix != ".nl" else ():
        if row.body.polynomial_degree() not in (1, 2):
            raise Refusal(f"'{name_of(row.source)}' is not quadratic, which {suffix} needs. Export to .nl.")
    with TemporaryDirectory() as folder:
        written = Path(folder) / f"model{suffix}"
        form = PyomoForm(program, maximised=full.is_maximised and part == "full")
        try:
            form.model.write(str(written), io_options={"symbolic_solver_labels": True})
        except OSError as error:
            raise InputError(
                f"{path}: cannot write its draft in {Path(folder).parent} ({error.strerror or error}). "
                "Make room there, or set TMPDIR."
            ) from None
        for file in sorted(Path(folder).iterdir()):
            text = file.read_text(encoding="utf-8").replace(" ^ 2\n", " ^2\n")  # SCIP reads no other square
            write_text(path if file == written else path.with_suffix(file.suffix), text)


def _master(problem: Problem) -> Program:
    """The master as Benders starts it: with the antenna count, and θ ≥ 0 where that holds."""
    master = build_master(problem.model)
    program = read(master, [*master.active.values(), master.subproblem_cost])
    if problem.shortcuts.objective_fits_kernel:
        program.lower[len(problem.radio.capped)] = 0
    return with_antenna_count(program, problem.rules)


def _whole_schedule(problem: ScheduleProblem, part: str) -> Program:
    if part != "full":
        raise Refusal(f'A schedule is exported whole, with no {part}. Use part="full", or give one network.')
    if component := problem.program.needs().get("psd"):
        raise Refusal(f"LP, MPS and NL have no semidefinite cone, which '{component}' needs.")
    stack = Stack(problem, strengthen=True)
    return _with_scaled_rows(stack.program, stack.whole_substitution())


def solver_form(problem: Problem, part: str = "full", active: Collection[str] | None = None) -> Program:
    """The full model, strengthened, or a subproblem. Its rows are scaled, and its variables are not."""
    if problem.radio.form.is_semidefinite:
        raise Refusal(
            "LP, MPS and NL have no semidefinite cone, which 'sinr' needs here. Use part=\"master\"."
        )
    if part == "full":
        program = strengthened(problem)
        origin, free = program.lower, (program.lower < program.upper) | program.integer
    else:
        stations = problem.network.station_names
        problem = Problem(build_subproblem(problem.model, stations if active is None else active))
        program = problem.program
        origin, free = Restriction(problem).at(problem.upper[problem.integers])
    return _with_scaled_rows(program, substitution(problem.radio, program, origin, free, WHOLE_MODEL_STRETCH))


def _with_scaled_rows(program: Program, scaled: Substitution) -> Program:
    """The rows as a solver gets them under this substitution, on variables in their own units."""
    reduction = Reduction(program, replace(scaled, cost_unit=1.0))
    if reduction.ray is not None:
        name = next(cone.name for cone in program.cones if reduction.ray[cone.rows].any())
        raise Refusal(f"'{name}' cannot hold with these variables fixed, so there is no model to export.")
    rows, units = reduction.program, scaled.units
    free = np.isin(np.arange(len(scaled.origin)), scaled.columns)
    plain = Substitution.diagonal(scaled.origin, free, np.ones(len(free)))
    A = sparse.csr_array(rows.A @ sparse.diags_array(1 / units))
    return replace(
        rows,
        A=A,
        cost=rows.cost / units,
        lower=rows.lower * units,
        upper=rows.upper * units,
        basis=plain.basis,
    )
