"""How a model holds its beams: as vectors, as covariance matrices, or not at all."""

from __future__ import annotations

from typing import Any

from hetbeam.network.network import Network
from hetbeam.problem.deferred import is_waiting
from hetbeam.problem.forms.base import Form, NoBeams
from hetbeam.problem.forms.beams import Beams, BeamsWithoutRows
from hetbeam.problem.forms.covariances import Covariances, CovariancesWithoutRows

__all__ = ["Beams", "BeamsWithoutRows", "Covariances", "CovariancesWithoutRows", "Form", "NoBeams", "form_of"]


def form_of(block: Any, network: Network) -> Form:
    if is_waiting(block, "beam_re") or is_waiting(block, "covariance_re"):
        return NoBeams(block, network)
    if is_waiting(block, "sinr"):
        return (CovariancesWithoutRows if network.is_semidefinite else BeamsWithoutRows)(block, network)
    if network.is_semidefinite or (hasattr(block, "covariance_re") and not hasattr(block, "beam_re")):
        return Covariances(block, network)
    return Beams(block, network)
