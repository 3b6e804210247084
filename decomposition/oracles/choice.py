"""Which oracle solves a problem's patterns."""

from __future__ import annotations

from hetbeam.conic.program import name_of
from hetbeam.decomposition.oracles.conic import ConicOracle
from hetbeam.decomposition.oracles.kernel import KernelOracle
from hetbeam.decomposition.oracles.oracle import Oracle
from hetbeam.decomposition.oracles.robust import RobustOracle
from hetbeam.errors import Refusal
from hetbeam.problem.problem import Problem
from hetbeam.run.run import Run


def open_oracle(problem: Problem, run: Run, fastest: bool = False) -> Oracle:
    """The oracle of the solver that was named. With none, the default conic solver's, or the `fastest`."""
    require_cuts(problem)
    shortcuts, default = problem.shortcuts, None
    if fastest and not shortcuts.kernel_obstacle:
        default = "kernel"
    elif fastest and shortcuts.is_robust and shortcuts.fits_robust_solver:
        default = "arrow"
    solver = run.roles.choose("subproblem", problem.program.needs(), default)
    if solver.adapter == "kernel":
        if shortcuts.kernel_obstacle:
            raise Refusal(
                f'The kernel cannot take this model: {shortcuts.kernel_obstacle}. Use method="auto".'
            )
        return KernelOracle(problem, run)
    if solver.adapter == "arrow":
        if not shortcuts.fits_robust_solver:
            why = shortcuts.edit_obstacle if problem.network.is_semidefinite else "it is not semidefinite"
            raise Refusal(
                f'{solver.name} cannot take this model: {why}. Use method="auto" and name no solver.'
            )
        return RobustOracle(problem, run, solver)
    return ConicOracle(problem, run, solver)


def cut_obstacle(problem: Problem) -> str | None:
    """Why the duals of a pattern would give no cut, naming the component."""
    if problem.program.nonconic:
        return nonconic_obstacle(problem.program.nonconic[0].source)
    return covariance_obstacle(problem)


def nonconic_obstacle(row: object) -> str:
    return f"'{name_of(row)}' is nonconvex or no known cone, so it gives no cut"


def covariance_obstacle(problem: Problem) -> str | None:
    """The cuts of a semidefinite model rest on these rows."""
    if not (problem.radio.form.is_semidefinite and problem.radio.form.has_beams):
        return None
    network = problem.network
    for name, members in (("radiation", network.station_names), ("covariance_psd", network.user_names)):
        for number, member in enumerate(members):
            if number not in problem.radio.standard[name]:
                return f"'{name}[{member}]' is changed, so it gives no cut"
    return problem.shortcuts.multiplier_edit


def refusal_of(problem: Problem, obstacle: str) -> Refusal:
    if problem.radio.form.is_semidefinite:
        return Refusal(f"{obstacle}. No method takes that with semidefinite rows.")
    return Refusal(f'{obstacle}. Use method="monolithic".')


def require_cuts(problem: Problem) -> None:
    if obstacle := cut_obstacle(problem):
        raise refusal_of(problem, obstacle)
