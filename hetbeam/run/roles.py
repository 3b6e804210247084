"""Which solver fills each role of a solve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from hetbeam.solvers.registry import Registry, Role, Solver, load_registry


@dataclass
class Roles:
    registry: Registry = field(default_factory=load_registry)
    solver: str | None = None  # fills every role that it can
    master: str | None = None
    subproblem: str | None = None
    used: dict[str, str] = field(default_factory=dict)  # role -> the solver that filled it

    @property
    def named(self) -> dict[str, Solver]:
        """The solvers that the caller asked for, by the argument that names each."""
        names = {"master": self.master, "subproblem": self.subproblem, "solver": self.solver}
        return {argument: self.registry.named(name) for argument, name in names.items() if name is not None}

    def choose(self, role: Role, needs: Mapping[str, str], default: str | None = None) -> Solver:
        """The solver for a role: the one named for it, the one named for all roles, or a default."""
        named, name = self.named, default
        if role in named:
            name = named[role].name
        elif (general := named.get("solver")) and role in general.roles:
            # A solver that is busy as the master may leave a subproblem that it cannot take to the default.
            is_busy = general.name in self.used.values()
            if general.name in self.registry.able(role, needs) or not is_busy:
                name = general.name
        solver = self.registry.choose(role, needs, name)
        self.used[role] = solver.name
        return solver
