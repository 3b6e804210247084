"""From a network to its Pyomo model, or to as much of it as the solve needs."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData

from hetbeam.api.extending import Extension, apply_afresh, apply_extensions, as_list, check_for_loose_rules
from hetbeam.api.plugins import register_plugins
from hetbeam.conic.memory import remember
from hetbeam.errors import InputError
from hetbeam.files.networks import load
from hetbeam.models import misocp, semidefinite
from hetbeam.models.container import schedule_of
from hetbeam.models.schedule import build_schedule
from hetbeam.network.network import Network
from hetbeam.network.schedule import Schedule
from hetbeam.problem import model_files
from hetbeam.problem.deferred import DeferredModel, defer, defer_schedule
from hetbeam.problem.problem import Problem
from hetbeam.problem.schedule import ScheduleProblem
from hetbeam.problem.size import check_schedule_size, check_size
from hetbeam.restating.steps import problem_of, schedule_problem_of


def build(
    network: Network | Schedule, extend: Extension | Iterable[Extension] = (), *, form: str | None = None
) -> Any:
    """Build the Pyomo model of a network or a schedule, to read, edit and pass to `solve`.

    Args:
        network: Or a `Schedule`. A robust or non-coherent network gets the semidefinite model.
        extend: Extensions to apply, as in `solve`.
        form: `beams` or `covariances`. A received power is quadratic in the first and linear in the second.
            The default is `beams`, for a network that has that form.

    Returns:
        A `pyomo.environ.ConcreteModel` in physical units. docs/formulation.md names its components.
    """
    if not isinstance(network, Network | Schedule):
        raise InputError(f"build() takes a Network, not {type(network).__name__}: use hetbeam.load(path).")
    if form not in (None, "beams", "covariances"):
        raise InputError(f"form is {form!r}: use beams or covariances.")
    networks = [network] if isinstance(network, Network) else [draw for *_, draw in network.draws()]
    if form == "beams" and any(draw.is_semidefinite for draw in networks):
        raise InputError('A robust or non-coherent network has no model on beams: use form="covariances".')

    register_plugins()

    def add_beams(block: Any, draw: Network) -> None:
        on_covariances = draw.is_semidefinite or form == "covariances"
        (semidefinite.add_covariances if on_covariances else misocp.add_beams)(block, draw)

    if isinstance(network, Schedule):
        check_schedule_size(network, form == "covariances")
        with PauseGC():
            model = build_schedule(network, add_beams)
    else:
        on_covariances = network.is_semidefinite or form == "covariances"
        check_size(network, on_covariances)
        model = (semidefinite.build_semidefinite if on_covariances else misocp.build_misocp)(network)
    apply_extensions(model, as_list(extend))
    return model


def read_problem(
    problem: Any, extend: Extension | Iterable[Extension], uncertainty: float | None, needs_beams: bool
) -> Problem:
    """As `read_any`, for what takes one network only."""
    read = read_any(problem, extend, uncertainty, needs_beams)
    if not isinstance(read, Problem):
        raise InputError("This takes one network, not a schedule: give one of its periods' networks.")
    return read


def read_any(
    problem: Any, extend: Extension | Iterable[Extension], uncertainty: float | None, needs_beams: bool
) -> Problem | ScheduleProblem:
    """Read a model, or build and read that of a network, a schedule or a file.

    Without `needs_beams`, the beams are built only as far as an extension touches them.
    """
    extensions = as_list(extend)
    if isinstance(problem, BlockData):
        if uncertainty is not None:
            raise InputError(
                "uncertainty changes the model's form: use hetbeam.build(network.with_uncertainty(theta))."
            )
        if problem.parent_block() is not None and schedule_of(problem.model()):
            raise InputError(
                f"'{problem.name}' is a part of a schedule: give the whole model, or its network."
            )
        if isinstance(problem, DeferredModel):  # an extension kept it
            problem.complete()
        apply_afresh(problem, extensions)
        remember(problem)
        return _read(problem)
    given = load(problem) if isinstance(problem, str | Path) else problem
    if not isinstance(given, Network | Schedule):
        raise InputError(f"Give a Network, a network file or a built model, not {type(problem).__name__}.")
    if uncertainty is not None:
        given = given.with_uncertainty(uncertainty)
    if needs_beams or model_files.edited_files():
        model = build(given)
        apply_afresh(model, extensions)
        return _read(model)
    model = defer(given) if isinstance(given, Network) else defer_schedule(given)
    with model.watched():
        apply_extensions(model, extensions)
    return _read(model)


def _read(model: Any) -> Problem | ScheduleProblem:
    check_for_loose_rules(model)
    return schedule_problem_of(model) if schedule_of(model) else problem_of(model)
