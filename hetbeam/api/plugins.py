"""Make `SolverFactory("hetbeam")` and `TransformationFactory("hetbeam.conic")` known to Pyomo."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from typing import Any


def register_plugins() -> None:
    import pyomo.environ as pyo  # with all of Pyomo's own plugins, which a plain solve does without

    if "hetbeam" in pyo.SolverFactory:
        return
    solver = _on_first_use("pyomo_solver", "PyomoSolver")
    pyo.SolverFactory.register("hetbeam", doc="Station activation and beamforming by hetbeam.solve")(solver)
    transformation = _on_first_use("transforming", "ConicForm")
    pyo.TransformationFactory.register("hetbeam.conic", doc="Scaled quadratic cones")(transformation)


def _on_first_use(module: str, name: str) -> Callable[..., Any]:
    """Building a model should not import the methods."""

    def create(**keywords: Any) -> Any:
        return getattr(import_module(f"hetbeam.api.{module}"), name)(**keywords)

    return create
