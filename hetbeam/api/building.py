"""From a network to its Pyomo model, or to as much of it as fits in memory."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from hetbeam.api.extending import Extension, apply_extensions, as_list, check_for_loose_rules
from hetbeam.errors import InputError, Refusal
from hetbeam.files.networks import load
from hetbeam.models import misocp, semidefinite, stations
from hetbeam.network.network import Network
from hetbeam.problem import model_files
from hetbeam.problem.problem import Problem

QUICK_TERMS = 250_000  # about half a second of Pyomo
MOST_TERMS = 6_000_000  # about 2 GB
MOST_SDP_BYTES = 8e9


def build(network: Network, extend: Extension | Iterable[Extension] = ()) -> Any:
    """The network's model, as a plain `pyomo.environ.ConcreteModel`, with any extensions applied."""
    if not isinstance(network, Network):
        raise InputError(f"build() takes a Network, not {type(network).__name__}: use hetbeam.load(path).")
    _check_size(network)
    builder = semidefinite.build_semidefinite if network.is_semidefinite else misocp.build_misocp
    model = builder(network)
    apply_extensions(model, as_list(extend))
    return model


def read_problem(
    problem: Any, extend: Extension | Iterable[Extension], uncertainty: float | None, needs_beams: bool
) -> Problem:
    """Read a model, or build and read that of a network or network file.

    Without `needs_beams`, a large network gets only its stations' part, if `models/` is as released.
    """
    extensions = as_list(extend)
    if isinstance(problem, BlockData):
        if uncertainty is not None:
            raise InputError(
                "uncertainty changes the model's form: use hetbeam.build(network.with_uncertainty(theta))."
            )
        apply_extensions(problem, extensions)
        check_for_loose_rules(problem)
        return Problem(problem)
    network = load(problem) if isinstance(problem, str | Path) else problem
    if not isinstance(network, Network):
        raise InputError(f"Give a Network, a network file or a built model, not {type(problem).__name__}.")
    if uncertainty is not None:
        network = network.with_uncertainty(uncertainty)
    is_large = _terms(network) > (MOST_TERMS if extensions else QUICK_TERMS)
    is_large |= network.is_semidefinite and not extensions  # covariances are slow to build at any size
    if is_large and not (needs_beams or network.error_radius.any() or model_files.edited_files()):
        return _without_beams(network, extensions)
    return read_problem(build(network), extensions, None, needs_beams)


def _without_beams(network: Network, extensions: list[Extension]) -> Problem:
    model = stations.build_stations(network)
    model.without_beams = True
    limit = (
        "This network is too large to build its beams in Pyomo, "
        "so an edit may only set parameters and linear rules on 'active'"
    )
    try:
        apply_extensions(model, extensions)
    except (InputError, AttributeError) as error:
        if isinstance(error.__cause__ or error, AttributeError):
            raise Refusal(f"{limit}. {error}") from None
        raise
    check_for_loose_rules(model)
    read = Problem(model)
    if read.shortcuts.tree_obstacle:
        raise Refusal(f"{limit}, but {read.shortcuts.tree_obstacle}.")
    return read


def _terms(network: Network) -> int:
    antennas, users = network.channel.shape
    if not network.is_semidefinite:
        return 4 * antennas * users**2
    entries = antennas**2 if network.transmission == "coherent" else int(network.antennas @ network.antennas)
    return (6 * entries * users + antennas**2) * users


def _check_size(network: Network) -> None:
    antennas, users = network.channel.shape
    size = f"{antennas} antennas and {users} users"
    if network.is_semidefinite:
        # An interior-point solver holds a few dense squares of each matrix cone's real triangle.
        orders = np.r_[np.full(np.count_nonzero(network.error_radius), antennas + 1)]
        if network.transmission == "coherent":
            orders = np.r_[orders, network.antennas @ network.may_serve]
        needed = 50.0 * ((orders * (2.0 * orders + 1)) ** 2).sum()
        if needed > MOST_SDP_BYTES or _terms(network) > MOST_TERMS:
            needed = max(needed, 400.0 * _terms(network))
            raise Refusal(
                f"The semidefinite model of {size} would need about {needed / 1e9:.0f} GB of memory. "
                "Use fewer antennas or users, or solve the coherent problem without uncertainty."
            )
    elif _terms(network) > MOST_TERMS:
        edited = ", ".join(sorted(model_files.edited_files()))
        why = f"models/ is edited ({edited}), so it must be built" if edited else 'method="auto" needs none'
        raise Refusal(
            f"The Pyomo model of {size} is too large to build ({_terms(network):.1e} terms), and {why}."
        )
