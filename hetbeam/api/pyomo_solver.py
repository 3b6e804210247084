"""`SolverFactory("hetbeam")`: `solve` behind Pyomo's usual interface."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from math import inf
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.gdp import Disjunct
from pyomo.opt import Solution, SolutionStatus, SolverResults, TerminationCondition

from hetbeam.api.duals import dual_suffix
from hetbeam.api.solving import solve
from hetbeam.errors import InputError
from hetbeam.network import schedule_tables, tables
from hetbeam.network.result import Result, Step, Stop
from hetbeam.network.schedule_result import ScheduleResult

OPTIONS = [name for name in inspect.signature(solve).parameters if name != "problem"]
OTHER_SPELLINGS = {"timelimit": "time_limit", "mipgap": "gap", "mip_gap": "gap", "rel_gap": "gap"}
# Pyomo's keywords for solvers that are run through files. A solve always starts from the loaded stations.
WITHOUT_EFFECT = ("keepfiles", "symbolic_solver_labels", "report_timing", "warmstart", "suffixes")
LIMITS = {
    Stop.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Stop.ITERATION_LIMIT: TerminationCondition.maxIterations,
    Stop.SOLVER_LIMIT: TerminationCondition.maxEvaluations,
    Stop.INTERRUPTED: TerminationCondition.userInterrupt,
}
LOG_EVERY_S = 1.0  # and whenever the best plan changes


class PyomoSolver:
    """The options are the arguments of `hetbeam.solve`. `result` holds the last solve's own Result."""

    name = "hetbeam"

    def __init__(self, options: Mapping[str, Any] | None = None, **more: Any) -> None:
        self.options = Bunch()
        self.set_options({**(options or {}), **more})
        self.result: Result | ScheduleResult | None = None

    def __enter__(self) -> PyomoSolver:
        return self

    def __exit__(self, *error: Any) -> None:
        """There is nothing to release."""

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        from importlib.metadata import version

        return tuple(int(part) for part in version("hetbeam").split(".") if part.isdigit())

    def set_options(self, options: Mapping[str, Any] | str) -> None:
        if isinstance(options, str):  # Pyomo passes `solver=` again in this form
            options = dict(pair.split("=", 1) for pair in options.split())
        for name, value in options.items():
            self.options[name] = value

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        options: Mapping[str, Any] | None = None,
        **keywords: Any,
    ) -> SolverResults:
        if not hasattr(model, "component_data_objects"):
            raise InputError(f"Give a model from hetbeam.build(network), not {type(model).__name__}.")
        given = {name: value for name, value in keywords.items() if name not in WITHOUT_EFFECT}
        arguments = _arguments(self.options) | _arguments(options or {}) | _arguments(given)
        if tee:
            arguments["progress"] = _Log(arguments.get("progress"))
        before = None if load_solutions else _State(model)
        self.result = result = solve(model, **arguments)
        if tee:
            figures = (
                tables.headline(result) if isinstance(result, Result) else schedule_tables.headline(result)
            )
            lines = [f"{label}: {text}" for label, text in figures.items()]
            print("", *lines, *result.explanation, *result.notes, sep="\n")
        results = _results_of(model, result)
        if before:
            if result.objective is not None:
                _add_solution(results, model, result)
            before.restore()
        return results


def _arguments(options: Mapping[str, Any]) -> dict[str, Any]:
    arguments = {}
    for given, value in options.items():
        name = OTHER_SPELLINGS.get(str(given).lower(), given)
        if name not in OPTIONS:
            raise InputError(f"hetbeam has no option {given!r}. It takes {', '.join(OPTIONS)}.")
        if value is not None:
            arguments[name] = value
    return arguments


def _termination(result: Result | ScheduleResult) -> TerminationCondition:
    if result.status in ("optimal", "infeasible"):
        return TerminationCondition(result.status)
    if result.stop_reason in LIMITS:
        return LIMITS[result.stop_reason]
    return TerminationCondition.feasible if result.status == "feasible" else TerminationCondition.noSolution


def _results_of(model: Any, result: Result | ScheduleResult) -> SolverResults:
    results = SolverResults()
    solver, problem = results.solver, results.problem
    solver.name = f"hetbeam ({result.method})"
    solver.termination_condition = _termination(result)
    solver.status = TerminationCondition.to_solver_status(solver.termination_condition)
    if result.status == "unknown" and result.stop_reason in LIMITS:
        solver.status = pyo.SolverStatus.aborted  # `ok` would promise a plan
    solver.termination_message = " ".join([*result.explanation, *result.notes]) or result.status
    solver.wallclock_time = solver.time = result.seconds
    problem.name, problem.sense = model.name, pyo.maximize if result.maximised else pyo.minimize
    problem.number_of_constraints, problem.number_of_variables = model.nconstraints(), model.nvariables()
    lower, upper = (result.objective, result.bound) if result.maximised else (result.bound, result.objective)
    problem.lower_bound, problem.upper_bound = (
        -inf if lower is None else lower,
        inf if upper is None else upper,
    )
    return results


def _variables(model: Any, ctype: Any = pyo.Var) -> list[Any]:
    return list(model.component_data_objects(ctype, descend_into=(pyo.Block, Disjunct)))


def _add_solution(results: SolverResults, model: Any, result: Result | ScheduleResult) -> None:
    """What `model.solutions.load_from(results)` needs."""
    solution, symbols = Solution(), SymbolMap()
    solution.status = SolutionStatus.optimal if result.status == "optimal" else SolutionStatus.feasible
    solution.gap = result.gap
    for variable in _variables(model):
        if variable.value is not None:
            solution.variable[symbols.getSymbol(variable, str)] = {"Value": variable.value}
    for row, dual in (dual_suffix(model) or {}).items():
        solution.constraint[symbols.getSymbol(row, str)] = {"Dual": dual}
    for objective in model.component_data_objects(pyo.Objective, active=True):
        solution.objective[symbols.getSymbol(objective, str)] = {"Value": result.objective}
    results.solution.insert(solution)
    results._smap = symbols


class _State:
    """The values and duals that a model held before a solve."""

    def __init__(self, model: Any) -> None:
        self._values = [(v, v.value) for v in _variables(model, (pyo.BooleanVar, pyo.Var))]
        self._suffix = dual_suffix(model)
        self._duals = list((self._suffix or {}).items())

    def restore(self) -> None:
        for variable, value in self._values:
            variable.set_value(value, skip_validation=True)
        if self._suffix is not None:
            self._suffix.clear()
            self._suffix.update(self._duals)


class _Log:
    def __init__(self, then: Any) -> None:
        self._then = then
        self._last: Step | None = None
        print(f"{'seconds':>9} {'iteration':>10} {'best plan':>15} {'bound':>15}")

    def __call__(self, step: Step) -> None:
        last = self._last
        if last is None or step.objective != last.objective or step.seconds > last.seconds + LOG_EVERY_S:
            best, bound = ("-" if value is None else f"{value:.8g}" for value in (step.objective, step.bound))
            print(f"{step.seconds:9.2f} {step.iteration:10d} {best:>15} {bound:>15}", flush=True)
            self._last = step
        if self._then:
            self._then(step)
