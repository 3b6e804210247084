"""From a network to its Pyomo model, or to as much of it as the solve needs."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData

from hetbeam.api.extending import Extension, apply_afresh, apply_extensions, as_list, check_for_loose_rules
from hetbeam.api.plugins import register_plugins
from hetbeam.errors import InputError
from hetbeam.files.networks import load
from hetbeam.models import misocp, semidefinite
from hetbeam.models.schedule import build_schedule
from hetbeam.network.network import Network
from hetbeam.network.schedule import Schedule
from hetbeam.problem import model_files
from hetbeam.problem.deferred import DeferredModel, defer
from hetbeam.problem.problem import Problem
from hetbeam.problem.size import check_schedule_size, check_size
from hetbeam.restating.steps import problem_of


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
    register_plugins()
    apply_extensions(model, as_list(extend))
    return model


def read_problem(
    problem: Any, extend: Extension | Iterable[Extension], uncertainty: float | None, needs_beams: bool
) -> Problem:
    """Read a model, or build and read that of a network or network file.

    Without `needs_beams`, a network's beams are built only as far as an extension touches them.
    """
    extensions = as_list(extend)
    if isinstance(problem, BlockData):
        if uncertainty is not None:
            raise InputError(
                "uncertainty changes the model's form: use hetbeam.build(network.with_uncertainty(theta))."
            )
        if isinstance(problem, DeferredModel):  # an extension kept it
            problem.complete()
        apply_afresh(problem, extensions)
        check_for_loose_rules(problem)
        return problem_of(problem)
    network = load(problem) if isinstance(problem, str | Path) else problem
    if not isinstance(network, Network):
        raise InputError(f"Give a Network, a network file or a built model, not {type(problem).__name__}.")
    if uncertainty is not None:
        network = network.with_uncertainty(uncertainty)
    if needs_beams or model_files.edited_files():
        return read_problem(build(network), extensions, None, needs_beams)
    model = defer(network)
    with model.watched():
        apply_extensions(model, extensions)
    check_for_loose_rules(model)
    return problem_of(model)
