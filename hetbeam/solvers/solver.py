"""One entry of `solvers.yaml`: what a solver can do, and the native options that it is given."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache
from importlib import import_module, metadata, util
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, PrivateAttr

from hetbeam.errors import InputError
from hetbeam.network.result import SolverRecord

if TYPE_CHECKING:
    from hetbeam.conic.program import Program
    from hetbeam.solvers.adapters import Session

Role = Literal["monolithic", "master", "subproblem", "relaxation"]
Limit = Literal["time_limit", "gap", "abs_gap", "node_limit", "threads", "seed"]


class Parameter(BaseModel):
    """A solver's own name for one of our limits, with the values that it takes."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str
    type: Literal["int", "float"] | None = None  # None passes the value as it is
    least: float = 0
    most: float = math.inf

    def nearest(self, value: float) -> float:
        """Rounding is upwards, since a limit of 0 means none to some solvers."""
        value = min(max(value, self.least), self.most)
        if self.type == "int":
            return math.ceil(value)
        return float(value) if self.type == "float" else value


ParameterOrName = Annotated[Parameter, BeforeValidator(lambda v: {"name": v} if isinstance(v, str) else v)]


class Solver(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str = ""
    extends: str | None = None
    adapter: str = "pyomo"  # a module of hetbeam/solvers/adapters/
    pyomo_name: str | None = None
    package: str | None = None
    install: str = "see the solver's own manual"
    free_licence: str | None = None  # what the licence in its wheel allows
    benchmark_terms: str | None = None  # where that licence forbids publishing times
    roles: list[Role] = []
    cones: list[Literal["soc", "psd", "nonconvex"]] = []
    duals: Literal["native", "recovered"] = "recovered"
    lazy_cuts: bool = False
    log: bool = False
    is_tuned: bool = True
    formulation: Literal["strengthened", "plain"] = "strengthened"  # of the whole model
    option_names: dict[Limit, ParameterOrName] = {}
    tuning: dict[Role | Literal["all"], dict[str, Any]] = {}
    options: dict[str, Any] = {}
    role_options: dict[Role, dict[str, Any]] = {}
    if_undecided: dict[str, Any] = {}  # options under which it tells infeasible from unbounded

    _records: dict[Role, SolverRecord] = PrivateAttr(default_factory=dict)

    @property
    def records(self) -> dict[Role, SolverRecord]:
        """What it has done so far, in each role."""
        return self._records

    def changed(self, **fields: Any) -> Solver:
        """A copy with these fields changed, which has yet to be used."""
        copy = self.model_copy(update=fields)
        copy._records = {}
        return copy

    def for_our_own_use(self) -> Solver:
        """A copy for a task such as a polish, which is not under test: tuned, silent and off the record."""
        return self.changed(is_tuned=True, log=False)

    @property
    def provider(self) -> str:
        """The package or program whose version is reported."""
        return self.package or self.pyomo_name or self.adapter

    def is_installed(self) -> bool:
        if self.adapter == "pyomo":
            return self.version() is not None
        return util.find_spec(self.package or self.adapter) is not None

    def version(self) -> str | None:
        """The version of its package or program, or None if the solver is missing."""
        if self.adapter == "pyomo":
            return import_module("hetbeam.solvers.adapters.pyomo").version_of(self.pyomo_name)
        return _package_version(self.package or self.adapter) if self.is_installed() else None

    def description(self) -> list[str]:
        """Its roles, cones and duals, as cells of a table."""
        duals = self.duals if "subproblem" in self.roles else "-"
        return [", ".join(self.roles), ", ".join(self.cones) or "-", duals]

    def native_options(self, role: Role, limits: Mapping[Limit, Any]) -> dict[str, Any]:
        """Our tuning, then the limits, then the options that were asked for. A later one wins."""
        options = self.tuning.get("all", {}) | self.tuning.get(role, {}) if self.is_tuned else {}
        for limit, parameter in self.option_names.items():
            if limits.get(limit) is not None:
                options[parameter.name] = parameter.nearest(limits[limit])
        asked = self.asked_options(role)
        return {key: value for key, value in options.items() if key not in asked} | asked

    def asked_options(self, role: Role) -> dict[str, Any]:
        return self.options | self.role_options.get(role, {})

    def is_tuning(self, role: Role, key: str) -> bool:
        """Whether an option is only ours, and so may be passed over by a version that lacks it."""
        ours = key in self.tuning.get("all", {}) or key in self.tuning.get(role, {})
        return ours and key not in self.asked_options(role)

    def with_options(self, options: Mapping[str, Any]) -> Solver:
        """A copy whose native `options` win in every role."""
        checked = checked_options(self.name, options)
        by_role = {
            role: {key: value for key, value in own.items() if key not in checked}
            for role, own in self.role_options.items()
        }
        return self.changed(options=self.options | checked, role_options=by_role)

    def open(self, program: Program, role: Role) -> Session:
        return import_module(f"hetbeam.solvers.adapters.{self.adapter}").Adapter(program, self, role)


def checked_options(where: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Native options as plain Python values. The solver itself checks their names and ranges."""
    checked = {}
    for key, given in options.items():
        value = given.item() if isinstance(given, np.generic) else given
        is_plain = isinstance(value, int | str) or (isinstance(value, float) and not math.isnan(value))
        if not (isinstance(key, str) and is_plain):
            raise InputError(f"{where}: the option {key} is {given!r}. Give a number, a word, true or false.")
        checked[key] = value
    return checked


@cache
def _package_version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "installed"
