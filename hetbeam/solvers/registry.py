"""The solvers that `solvers.yaml` declares, and the choice of one for a role."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from pathlib import Path

from pydantic import BaseModel, ConfigDict

from hetbeam.errors import InputError, Refusal
from hetbeam.files.documents import read_document, validate
from hetbeam.solvers.solver import Limit as Limit
from hetbeam.solvers.solver import Role as Role
from hetbeam.solvers.solver import Solver as Solver
from hetbeam.solvers.solver import checked_options

_WITHOUT = {
    "monolithic": 'use method="benders".',
    "master": "write the row as linear ones.",
    "subproblem": 'use method="monolithic".',
    "relaxation": 'use method="monolithic".',
}
_FEATURES = {"soc": "second-order cones", "psd": "semidefinite (PSD) cones", "nonconvex": "nonconvex rows"}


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


def load_registry(solvers_file: str | Path | None = None, tuning: bool = True, log: bool = False) -> Registry:
    """The built-in solvers, and those of a user's file. Each solve loads its own."""
    shipped = _shipped()
    registry = Registry({name: solver.changed() for name, solver in shipped.items()})
    registry.defaults = dict(shipped.defaults)
    if solvers_file is not None:
        _merge(registry, validate(_File, read_document(solvers_file), solvers_file), solvers_file)
    for name, solver in registry.items():
        if log:
            solver = solver.changed(log=True)
        if not tuning:
            solver = solver.changed(is_tuned=False, formulation="strengthened")
        registry[name] = solver
    return registry


@cache
def _shipped() -> Registry:
    registry = Registry()
    registry.defaults = {}
    _merge(registry, _built_in(), "solvers.yaml")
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
        base = registry.get(entry.extends or name, Solver())
        if entry.pyomo_name and base.adapter != "pyomo":  # our names and tuning mean nothing to Pyomo
            base = Solver(benchmark_terms=base.benchmark_terms)
        registry[name] = _overlaid(base, entry, where).changed(name=name)
        _check_abilities(registry[name], where)
    for role, names in file.defaults.items():
        for unknown in set(names) - set(registry):
            raise InputError(f"{path}: defaults.{role} names {unknown!r}: use one of {', '.join(registry)}.")
        registry.defaults[role] = names


def _overlaid(base: Solver, entry: Solver, where: str) -> Solver:
    """The entry's own keys replace the base's, but tables of options are merged."""
    base = base.with_options(checked_options(f"{where}.options", entry.options))
    given = {field: getattr(entry, field) for field in entry.model_fields_set - {"options"}}
    given["option_names"] = base.option_names | entry.option_names
    for field in ("tuning", "role_options"):
        merged = given[field] = dict(getattr(base, field))
        for role, options in getattr(entry, field).items():
            merged[role] = merged.get(role, {}) | checked_options(f"{where}.{field}.{role}", options)
    return base.changed(**given)


def _check_abilities(solver: Solver, where: str) -> None:
    """An entry may claim no more than its adapter has: to ignore a cone is to solve another problem."""
    if solver.adapter == "pyomo":
        if not solver.pyomo_name:
            raise InputError(
                f"{where} needs `pyomo_name` (its name in Pyomo), or `extends` (a solver to tune)."
            )
        ceiling = Solver(roles=solver.roles, cones=["soc", "nonconvex"])
    else:
        adapters = {entry.adapter: entry for entry in _built_in().solvers.values()}
        if solver.adapter not in adapters:
            known = ", ".join(sorted(adapters))
            raise InputError(f"{where}.adapter is {solver.adapter!r}: use one of {known}.")
        ceiling = adapters[solver.adapter]
    if not solver.roles:
        raise InputError(f"{where}.roles is empty: list any of monolithic, master, subproblem, relaxation.")
    for field in ("roles", "cones"):
        extra = sorted(set(getattr(solver, field)) - set(getattr(ceiling, field)))
        if extra:
            raise InputError(f"{where}.{field}: the {solver.adapter} adapter has no {extra[0]!r}. Remove it.")
    if solver.lazy_cuts and not ceiling.lazy_cuts:
        raise InputError(f"{where}.lazy_cuts: the {solver.adapter} adapter has none. Remove it.")
