"""The solvers that `solvers.yaml` declares, and the choice of one for a role."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from importlib import import_module, metadata, util
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import BaseModel, ConfigDict

from hetbeam.errors import InputError, Refusal
from hetbeam.files.documents import read_document, validate

if TYPE_CHECKING:
    from hetbeam.conic.program import Program
    from hetbeam.solvers.adapters import Session

Role = Literal["monolithic", "master", "subproblem", "relaxation"]
Limit = Literal["time_limit", "gap", "abs_gap", "node_limit", "threads", "seed"]
_WITHOUT = {
    "monolithic": 'use method="benders".',
    "master": "write the row as linear ones.",
    "subproblem": 'use method="monolithic".',
    "relaxation": 'use method="monolithic".',
}
_FEATURES = {"soc": "second-order cones", "psd": "semidefinite (PSD) cones", "nonconvex": "nonconvex rows"}


class Solver(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str = ""
    extends: str | None = None
    adapter: str = "pyomo"  # a module of hetbeam/solvers/adapters/
    pyomo_name: str | None = None
    package: str | None = None
    install: str = "see the solver's own manual"
    roles: list[Role] = []
    cones: list[Literal["soc", "psd", "nonconvex"]] = []
    duals: Literal["native", "recovered"] = "recovered"
    lazy_cuts: bool = False
    option_names: dict[Limit, str] = {}
    options: dict[str, Any] = {}
    role_options: dict[Role, dict[str, Any]] = {}

    def is_installed(self) -> bool:
        if self.adapter == "pyomo":
            return import_module("hetbeam.solvers.adapters.pyomo").is_available(self.pyomo_name)
        return util.find_spec(self.package or self.adapter) is not None

    def version(self) -> str | None:
        """The installed package's version, or None if the solver is missing."""
        if not self.is_installed():
            return None
        try:
            return metadata.version(self.package) if self.package else "installed"
        except metadata.PackageNotFoundError:
            return "installed"

    def description(self) -> list[str]:
        """Its roles, cones and duals, as cells of a table."""
        duals = self.duals if "subproblem" in self.roles else "-"
        return [", ".join(self.roles), ", ".join(self.cones) or "-", duals]

    def native_options(self, role: Role, limits: Mapping[Limit, Any]) -> dict[str, Any]:
        named = {self.option_names[key]: v for key, v in limits.items() if key in self.option_names}
        return (
            {key: v for key, v in named.items() if v is not None}
            | self.options
            | self.role_options.get(role, {})
        )

    def with_options(self, options: Mapping[str, Any]) -> Solver:
        """A copy whose native `options` win in every role."""
        by_role = {
            role: {k: v for k, v in own.items() if k not in options}
            for role, own in self.role_options.items()
        }
        return self.model_copy(update={"options": self.options | dict(options), "role_options": by_role})

    def open(self, program: Program, role: Role) -> Session:
        return import_module(f"hetbeam.solvers.adapters.{self.adapter}").Adapter(program, self, role)


class _File(BaseModel):
    model_config = ConfigDict(extra="forbid")

    format: int = 1
    defaults: dict[Role, list[str]] = {}
    solvers: dict[str, Solver] = {}


class Registry(dict[str, Solver]):
    defaults: dict[Role, list[str]]

    def named(self, name: str) -> Solver:
        for known, solver in self.items():
            if known.lower() == str(name).lower():
                return solver
        raise InputError(
            f"There is no solver {name!r}. Use one of {', '.join(self)}, or add it with solvers_file=."
        )

    def able(self, role: Role, needs: Mapping[str, str]) -> list[str]:
        return [name for name, s in self.items() if role in s.roles and set(needs) <= set(s.cones)]

    def choose(self, role: Role, needs: Mapping[str, str], name: str | None = None) -> Solver:
        """The named solver if it can fill the role, or else a refusal. With no name, the first default.

        `needs` maps each kind of cone in the model to a component that has it.
        """
        able = self.able(role, needs)
        instead = f"Use {' or '.join(able)}." if able else f"No {role} solver has them: " + _WITHOUT[role]
        if name is None:
            for candidate in [*self.defaults.get(role, []), *able]:
                if candidate in able and self[candidate].is_installed():
                    return self[candidate]
            if able:
                raise Refusal(f"No {role} solver is installed. To get {able[0]}: {self[able[0]].install}.")
            feature = next((f for f in ("psd", "nonconvex") if f in needs), "soc")
            raise Refusal(f"'{needs.get(feature, role)}' needs {_FEATURES[feature]}. {instead}")
        solver = self.named(name)
        if role not in solver.roles:
            raise Refusal(
                f"{solver.name} cannot be the {role} solver, only {' or '.join(solver.roles)}. {instead}"
            )
        for feature, component in needs.items():
            if feature not in solver.cones:
                raise Refusal(
                    f"{solver.name} has no {_FEATURES[feature]}, which '{component}' needs. {instead}"
                )
        if not solver.is_installed():
            others = " or ".join(n for n in able if self[n].is_installed())
            raise Refusal(
                f"{solver.name} is not installed: {solver.install}." + f" Or use {others}." * bool(others)
            )
        return solver


def load_registry(solvers_file: str | Path | None = None) -> Registry:
    """The built-in solvers, and those of a user's file."""
    registry = Registry()
    registry.defaults = {}
    _merge(registry, _built_in(), "solvers.yaml")
    if solvers_file is not None:
        _merge(registry, validate(_File, read_document(solvers_file), solvers_file), solvers_file)
    return registry


@cache
def _built_in() -> _File:
    package = Path(__file__).parents[1]
    installed = package / "data" / "solvers.yaml"
    path = installed if installed.exists() else package.parent / "solvers.yaml"
    return validate(_File, read_document(path), path)


def _merge(registry: Registry, file: _File, path: str | Path) -> None:
    for name, entry in file.solvers.items():
        where = f"{path}: solvers.{name}"
        if entry.extends is not None and entry.extends not in registry:
            raise InputError(f"{where}.extends is {entry.extends!r}: use one of {', '.join(registry)}.")
        base = registry.get(entry.extends or name, Solver()).with_options(entry.options)
        given = {field: getattr(entry, field) for field in entry.model_fields_set - {"options"}}
        given["option_names"] = base.option_names | entry.option_names
        roles = {*base.role_options, *entry.role_options}
        given["role_options"] = {
            r: base.role_options.get(r, {}) | entry.role_options.get(r, {}) for r in roles
        }
        solver = registry[name] = base.model_copy(update=given | {"name": name})
        if solver.adapter == "pyomo" and not solver.pyomo_name:
            raise InputError(
                f"{where} needs `pyomo_name` (its name in Pyomo), or `extends` (a solver to tune)."
            )
        if not solver.roles:
            raise InputError(
                f"{where}.roles is empty: list any of monolithic, master, subproblem, relaxation."
            )
        # A solver that ignored a cone or a lazy cut would solve another problem.
        twins = [s for s in _built_in().solvers.values() if s.adapter == solver.adapter]
        if not twins and solver.adapter != "pyomo":
            known = ", ".join(sorted({"pyomo", *(s.adapter for s in _built_in().solvers.values())}))
            raise InputError(f"{where}.adapter is {solver.adapter!r}: use one of {known}.")
        ceiling = twins[0] if twins else Solver(roles=solver.roles, cones=["soc", "nonconvex"])
        for field in ("roles", "cones"):
            for extra in set(getattr(solver, field)) - set(getattr(ceiling, field)):
                raise InputError(
                    f"{where}.{field}: the {solver.adapter} adapter has no {extra!r}. Remove it."
                )
        if solver.lazy_cuts and not ceiling.lazy_cuts:
            raise InputError(f"{where}.lazy_cuts: the {solver.adapter} adapter has none. Remove it.")
    for role, names in file.defaults.items():
        for unknown in set(names) - set(registry):
            raise InputError(f"{path}: defaults.{role} names {unknown!r}: use one of {', '.join(registry)}.")
        registry.defaults[role] = names
