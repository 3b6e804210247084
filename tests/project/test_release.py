"""What a release promises. Run this file as a script to add new public names to the list."""

import inspect
import json
from pathlib import Path

import typer.main

import hetbeam
import hetbeam.models
from hetbeam.cli import application
from hetbeam.cli.solving import EXIT_CODES
from hetbeam.decomposition.search import Search
from hetbeam.methods.table import SHIPPED
from hetbeam.network.result import Stop
from hetbeam.problem import model_files
from hetbeam.problem.problem import Problem
from hetbeam.run.run import Run
from hetbeam.solvers.registry import load_registry

ROOT = Path(__file__).parents[2]
LIST = ROOT / "tests" / "public.json"
CLASSES = ("Network", "Result", "Period", "Schedule", "ScheduleResult")
SEARCH_MEMBERS = ("network", "rng", "options", "evaluate")


def public_surface():
    surface = {}
    for module in (hetbeam, hetbeam.models):
        for name in module.__all__:
            thing = getattr(module, name)
            own = inspect.isfunction(thing) or name in CLASSES
            surface[f"{module.__name__}.{name}"] = list(inspect.signature(thing).parameters) if own else []
    network = hetbeam.generate(2, 1)
    for thing in (network, hetbeam.Result("unknown", "auto", {})):
        surface[f"{type(thing).__name__} attributes"] = [
            name for name in dir(thing) if not name.startswith("_")
        ]
    group = typer.main.get_command(application())
    for name, command in {"itself": group, **group.commands}.items():
        surface[f"hetbeam {name}"] = [
            flag for option in command.params for flag in option.opts if flag[0] == "-"
        ]
    model = hetbeam.build(network)
    models = {"model": model, "semidefinite model": hetbeam.build(network.with_uncertainty(0.1))}
    models |= {
        "master": hetbeam.models.build_master(model),
        "subproblem": hetbeam.models.build_subproblem(model),
    }
    models["schedule model"] = hetbeam.build(hetbeam.Schedule([hetbeam.Period("day", 1, [network])]))
    surface |= {name: list(built.component_map()) for name, built in models.items()}
    surface["methods"] = list(SHIPPED - {"auto"})
    surface["search"] = [name for name in SEARCH_MEMBERS if hasattr(Search(Run(Problem(model))), name)]
    surface["stop reasons"] = list(Stop)
    surface["exit codes"] = [f"{status}: {code}" for status, code in EXIT_CODES.items()]
    surface["solvers"] = list(load_registry())
    surface["extensions"] = [path.stem for path in (ROOT / "hetbeam" / "extensions").glob("[a-z]*.py")]
    return {group: sorted(names) for group, names in surface.items()}


def test_the_public_names_are_those_that_were_promised():
    surface, promised = public_surface(), json.loads(LIST.read_text())
    for table in ("solvers", "methods"):  # a new entry can be tried out before it is promised
        assert set(surface.pop(table)) >= set(promised.pop(table))
    assert surface == promised


def test_the_record_of_the_model_files_is_current():
    assert not model_files.edited_files(), "run: python -m hetbeam.pristine"


if __name__ == "__main__":
    promised, now = json.loads(LIST.read_text()), public_surface()
    merged = {
        group: sorted({*promised.get(group, []), *now.get(group, [])}) for group in sorted({*promised, *now})
    }
    lines = [f" {json.dumps(group)}: {json.dumps(names)}" for group, names in merged.items()]
    LIST.write_text("{\n" + ",\n".join(lines) + "\n}\n")
