"""Proven minimum-power base-station activation and beamforming.

Names load on first use, so that importing the package costs nothing.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # for editors and type checkers, which cannot follow `__getattr__`
    from hetbeam.api.building import build as build
    from hetbeam.api.exporting import export as export
    from hetbeam.api.fresh_draws import evaluate as evaluate
    from hetbeam.api.solving import solve as solve
    from hetbeam.api.stepping import solve_subproblem as solve_subproblem
    from hetbeam.api.verifying import verify as verify
    from hetbeam.display.plots import plot as plot
    from hetbeam.errors import HetbeamError as HetbeamError
    from hetbeam.errors import InputError as InputError
    from hetbeam.errors import Refusal as Refusal
    from hetbeam.experiments.comparing import compare as compare
    from hetbeam.experiments.run import sweep as sweep
    from hetbeam.files.channels.importer import import_channel as import_channel
    from hetbeam.files.networks import load as load
    from hetbeam.files.networks import save as save
    from hetbeam.files.results import load_result as load_result
    from hetbeam.files.results import save_result as save_result
    from hetbeam.methods.table import register_method as register_method
    from hetbeam.network.network import Network as Network
    from hetbeam.network.result import Result as Result
    from hetbeam.network.schedule import Period as Period
    from hetbeam.network.schedule import Schedule as Schedule
    from hetbeam.network.schedule_result import ScheduleResult as ScheduleResult
    from hetbeam.scenarios import generate as generate

_HOMES = {
    "HetbeamError": "errors",
    "InputError": "errors",
    "Refusal": "errors",
    "Network": "network.network",
    "Result": "network.result",
    "Period": "network.schedule",
    "Schedule": "network.schedule",
    "ScheduleResult": "network.schedule_result",
    "load": "files.networks",
    "save": "files.networks",
    "load_result": "files.results",
    "save_result": "files.results",
    "import_channel": "files.channels.importer",
    "generate": "scenarios",
    "build": "api.building",
    "solve": "api.solving",
    "solve_subproblem": "api.stepping",
    "verify": "api.verifying",
    "evaluate": "api.fresh_draws",
    "export": "api.exporting",
    "compare": "experiments.comparing",
    "sweep": "experiments.run",
    "plot": "display.plots",
    "register_method": "methods.table",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'hetbeam' has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
