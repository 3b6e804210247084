"""Imports run one way, and every folder is installed."""

import ast
import tomllib
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[2]
LAYERS = [
    *("errors", "interrupts"),
    *("network", "files", "scenarios", "models", "conic", "solvers", "kernel", "problem"),
    *(
        "restating",
        "proof",
        "run",
        "decomposition",
        "methods",
        "api",
        "display",
        "experiments",
        "extensions",
        "cli",
    ),
    *("pristine", "__main__"),
]


def modules():
    linked = [ROOT / "models", ROOT / "decomposition"]
    own = [path for path in (ROOT / "hetbeam").iterdir() if path.name not in ("models", "decomposition")]
    for top in linked + own:
        for path in top.rglob("*.py") if top.is_dir() else top.parent.glob(f"{top.stem}.py"):
            parts = path.relative_to(top.parent).with_suffix("").parts
            yield ".".join(["hetbeam", *parts]).removesuffix(".__init__"), path


MODULES = dict(modules())


def imported_by(node):
    """The modules that this code imports when it runs."""
    if isinstance(node, ast.If) and getattr(node.test, "id", None) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    if isinstance(node, ast.ImportFrom):
        assert not node.level, "imports are absolute"
        for alias in node.names:
            yield inner if (inner := f"{node.module}.{alias.name}") in MODULES else node.module
    for child in ast.iter_child_nodes(node):
        yield from imported_by(child)


IMPORTS = {
    name: set(imported_by(ast.parse(path.read_text(encoding="utf-8")))) for name, path in MODULES.items()
}


def level(module):
    return LAYERS.index(module.split(".")[1])


def test_imports_run_one_way():
    for module in MODULES.keys() - {"hetbeam"}:
        for other in IMPORTS[module] & MODULES.keys() - {"hetbeam"}:
            assert level(other) <= level(module), f"{module} imports {other}"
        if "hetbeam" in IMPORTS[module]:
            assert level(module) > LAYERS.index("api"), f"{module} imports the front door"
        if level(module) < LAYERS.index("models"):
            assert not any(other.startswith("pyomo") for other in IMPORTS[module]), module


def test_there_is_no_import_cycle():
    order = list(TopologicalSorter(IMPORTS).static_order())  # it raises on a cycle, and names it
    assert order.index("hetbeam.network.network") < order.index("hetbeam.api.solving")


def test_every_folder_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {name for name, path in MODULES.items() if path.name == "__init__.py"}
    assert set(listed) == folders | {"hetbeam.data"}
