"""A receiver outside the network, such as a radio telescope, may hear only so much of it."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike

from hetbeam import InputError, Network
from hetbeam.extensions import each_draw
from hetbeam.models import covariance


@each_draw
def extend(
    model: Any, network: Network, *, channel: ArrayLike | None = None, limit_dbm: float = -140.0
) -> None:
    """The receiver hears gᴴx, where g is `channel`: one raw amplitude for each antenna.

    The default stands in for a measurement: every antenna is heard in phase, at the network's median gain.
    """
    antennas = len(network.channel)
    g = np.full(antennas, np.median(abs(network.channel))) if channel is None else np.ravel(channel)
    if len(g) != antennas:
        raise InputError(f"channel has {len(g)} values: give one for each of the {antennas} antennas.")
    model.interference_limit = pyo.Param(initialize=10 ** (limit_dbm / 10 - 3), mutable=True)  # W

    def heard(u: str) -> Any:
        """|gᴴwᵤ|², or gᴴXᵤg."""
        if hasattr(model, "covariance_re"):
            return (g.conj()[None, :] @ covariance(model, u) @ g[:, None]).re[0, 0]
        re = np.array([model.beam_re[a, u] for a in model.antennas])
        im = np.array([model.beam_im[a, u] for a in model.antennas])
        return (g.real @ re + g.imag @ im) ** 2 + (g.real @ im - g.imag @ re) ** 2

    model.protected_receiver = pyo.Constraint(expr=sum(map(heard, model.users)) <= model.interference_limit)
