"""Which method runs: the one that was asked for, or the fastest exact one that fits the model."""

from __future__ import annotations

from dataclasses import dataclass

from hetbeam.decomposition.benders_variants import solve_by_benders
from hetbeam.decomposition.edited.relaxation import NotRelaxed
from hetbeam.decomposition.split_edits import find_split_edit
from hetbeam.errors import Refusal
from hetbeam.methods.first_plan import offer_all_awake
from hetbeam.methods.table import EXACT, METHODS
from hetbeam.run.run import Run

SINGLE_TREE_BINARIES = 10  # from about here, one tree beats solving the master anew for each cut


@dataclass
class Route:
    """`method` is `auto` until `follow` settles it."""

    method: str = "auto"
    split_edit: str | None = None  # an edit to the master or the subproblem, which only Benders would see

    def follow(self, run: Run) -> None:
        self.split_edit = find_split_edit(run.problem.model, run.settings)
        run.ledger.parts_are_edited = bool(self.split_edit)
        is_auto = self.method == "auto"
        if is_auto:
            self.method = self._choose(run)
        elif self.split_edit and self.method != "benders":
            raise Refusal(f'{self.split_edit}, which {self.method} would ignore. Use method="benders".')
        _check_solvers(run, self.method)
        try:
            self._solve(run, is_auto)
        except NotRelaxed as refusal:
            if not is_auto:
                raise
            run.roles.used.clear()
            self.method = _instead_of_the_tree(run, refusal.obstacle)
            self._solve(run, is_auto)

    def _solve(self, run: Run, is_auto: bool) -> None:
        method = METHODS[self.method]
        if self.method != "tree" and _needs_beams(run, self.method):
            run.problem = run.problem.with_beams()
        if is_auto and self.method == "monolithic" and not run.roles.named:
            offer_all_awake(run)
        if is_auto and self.method == "benders":
            _fastest_benders(run)
        else:
            method.solve(run)

    def _choose(self, run: Run) -> str:
        settings, problem, named = run.settings, run.problem, run.roles.named
        if self.split_edit:
            run.note(f"Benders, because {self.split_edit}.")
            return "benders"
        if settings.cuts == "paper" or settings.options:
            return "benders"
        # The robust solver has no use for a master, which would only slow it down.
        is_arrow = all(solver.adapter == "arrow" for solver in named.values()) and "master" not in named
        if named and is_arrow and problem.shortcuts.is_robust:
            named = {}
        if named.keys() - {"solver"}:
            return "benders"
        if named:
            able = run.roles.registry.able("monolithic", problem.program.needs())
            return "monolithic" if named["solver"].name in able else "benders"
        obstacle = EXACT["tree"].obstacle(problem)
        return _instead_of_the_tree(run, obstacle) if obstacle else "tree"


def _needs_beams(run: Run, method: str) -> bool:
    """Whether the method will read the standard rows. Our robust solver builds them if it needs them."""
    shortcuts = run.problem.shortcuts
    if shortcuts.is_robust and shortcuts.fits_robust_solver and method != "monolithic":
        return method == "benders" and shortcuts.edit_obstacle is not None
    return METHODS[method].needs_beams or shortcuts.kernel_obstacle is not None


def _instead_of_the_tree(run: Run, obstacle: str) -> str:
    try:
        run.problem = problem = run.problem.with_beams()
    except Refusal as refusal:
        raise Refusal(f"The tree cannot take this model, because {obstacle}. {refusal}") from None
    if (other := EXACT["benders"].obstacle(problem)) and not EXACT["monolithic"].obstacle(problem):
        run.note(f"A general solver, because {other}.")
        return "monolithic"
    run.note(f"Benders instead of the tree, because {obstacle}.")
    return "benders"


def _fastest_benders(run: Run) -> None:
    """A named solver is there to be measured, so nothing is done for it, unless it would face many SDPs."""
    is_semidefinite = run.problem.radio.is_semidefinite
    if run.settings.cuts == "paper" or (run.roles.named and not is_semidefinite):
        solve_by_benders(run)
    else:
        is_large = len(run.problem.integers) >= SINGLE_TREE_BINARIES
        solve_by_benders(run, screen=True, single_tree=is_large and not is_semidefinite)


def _check_solvers(run: Run, method: str) -> None:
    """A named solver always runs, so refuse one that this method has no place for."""
    if run.settings.cuts == "paper" and method != "benders":
        raise Refusal(f'cuts="paper" belongs to Benders, not to {method}. Use method="benders".')
    named, own = run.roles.named, "arrow" if run.problem.shortcuts.is_robust else "kernel"
    for argument, solver in named.items():
        if method == "tree" and (argument == "master" or solver.adapter != own):
            runs_on = "the kernel" if own == "kernel" else own
            raise Refusal(f'The tree runs on {runs_on} alone. For {solver.name}, use method="auto".')
        if method == "monolithic" and argument != "solver":
            raise Refusal(f'monolithic has no {argument} solver. Use method="benders", or drop {argument}=.')
    if (general := named.get("solver")) and method == "monolithic":
        run.roles.registry.choose("monolithic", run.problem.program.needs(), general.name)
    elif general and method == "benders":
        open_roles = {role for role in ("master", "subproblem") if named.get(role, general) is general}
        if not open_roles & set(general.roles):
            raise Refusal(f'solver="{general.name}" has no role left in Benders: drop it.')
