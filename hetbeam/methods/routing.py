"""Which method runs: the one that was asked for, or the fastest exact one that fits the model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from hetbeam.decomposition.benders import benders
from hetbeam.decomposition.search import LimitReached, Search
from hetbeam.decomposition.split_edits import check_given_parts, split_edit
from hetbeam.decomposition.tree.method import tree
from hetbeam.errors import Refusal
from hetbeam.methods.monolithic import monolithic
from hetbeam.methods.table import EXACT, METHODS
from hetbeam.problem import model_files
from hetbeam.proof.verification import Plan
from hetbeam.run.run import Run

SINGLE_TREE_BINARIES = 10  # from about here, one tree beats solving the master anew for each cut


@dataclass
class Route:
    """`method` is `auto` until `follow` settles it."""

    method: str
    master_model: Any = None
    subproblem_model: Any = None
    split_edit: str | None = None  # what only Benders would see

    def follow(self, run: Run) -> None:
        structure = run.structure
        for role, given in (("master", self.master_model), ("subproblem", self.subproblem_model)):
            if given is not None:
                check_given_parts(structure.model, self.master_model, self.subproblem_model)
                self.split_edit = (
                    split_edit(structure, self.master_model, self.subproblem_model)
                    or f"'{role}_model' is given"
                )
        if not self.split_edit and model_files.edited_files() & {
            "master.py",
            "subproblem.py",
            "split.py",
            "__init__.py",
        }:
            self.split_edit = split_edit(structure)
        if self.method == "auto":
            return self._auto(run)
        if self.split_edit and self.method != "benders":
            raise Refusal(f"{self.split_edit}, which {self.method} would ignore. Use --method benders.")
        self._run(run)

    def _run(self, run: Run, **defaults: Any) -> None:
        self._check_solvers(run)
        if self.method == "tree":
            tree(run)
        elif self.method == "benders":
            benders(run, self.master_model, self.subproblem_model, **defaults)
        elif self.method == "monolithic":
            monolithic(run)
        else:
            method, search = METHODS[self.method], Search(run)
            assert method is not None
            try:
                if (returned := method(search)) is not None and not isinstance(returned, Plan):
                    search.evaluate(returned)
            except LimitReached:
                pass

    def _check_solvers(self, run: Run) -> None:
        """A named solver always runs, so refuse one that this method has no place for."""
        settings, method = run.settings, self.method
        if settings.cuts == "paper" and method != "benders":
            raise Refusal(f"--cuts paper belongs to Benders, not to {method}. Use --method benders.")
        if method not in EXACT:
            return
        named = {"master": settings.master, "subproblem": settings.subproblem, "solver": settings.solver}
        solvers = {flag: settings.registry.named(name) for flag, name in named.items() if name is not None}
        for flag, solver in solvers.items():
            if method == "tree" and (flag == "master" or solver.adapter != "kernel"):
                raise Refusal(f"The tree runs on the kernel alone. For {solver.name}, use --method auto.")
            if method == "monolithic" and flag != "solver":
                raise Refusal(f"monolithic has no {flag} solver. Use --method benders, or drop --{flag}.")
        if (general := solvers.get("solver")) and method == "monolithic":
            settings.registry.choose("monolithic", run.structure.program.needs(), general.name)
        elif general and method == "benders":
            open_roles = {role for role in ("master", "subproblem") if solvers.get(role, general) is general}
            if not open_roles & set(general.roles):
                raise Refusal(f"--solver {general.name} has no role left in Benders: drop it.")

    def _auto(self, run: Run) -> None:
        settings, structure = run.settings, run.structure
        needs = structure.program.needs()
        named = settings.solver or settings.master or settings.subproblem
        in_parts = settings.master or settings.subproblem or settings.cuts == "paper" or settings.options
        if self.split_edit:
            self.method = "benders"
            run.note(f"Benders, because {self.split_edit}.")
        elif in_parts or settings.solver:
            name = settings.solver and settings.registry.named(settings.solver).name
            whole = not in_parts and name in settings.registry.able("monolithic", needs)
            self.method = "monolithic" if whole else "benders"
        elif not structure.tree_obstacle:
            self.method = "tree"
        else:
            self.method = "benders"
            run.note(f"Benders instead of the tree, because {structure.tree_obstacle}.")
        if self.method != "benders":
            return self._run(run)
        # A named solver is there to be measured, so nothing is done for it, unless it would face many SDPs.
        unaided = settings.cuts == "paper" or (named and not structure.is_semidefinite)
        is_large = len(structure.links) >= SINGLE_TREE_BINARIES and not structure.is_semidefinite
        defaults = {} if unaided else {"screen": True, "single_tree": is_large}
        try:
            self._run(run, **defaults)
        except Refusal as refusal:
            if named or in_parts or self.split_edit or run.iterations or structure.is_semidefinite:
                raise
            self.method, run.solvers = "monolithic", {}
            run.notes = [f"A general solver, because {str(refusal).split(' Use --')[0]}"]
            self._run(run)
