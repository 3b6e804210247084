"""The mixed-integer second-order cone program: known channels, coherent transmission.

Variables, parameters and expressions are in physical units. `sinr` and `phase` are divided by the user's
noise amplitude σ: in raw amplitudes, a solver's tolerance lets beams of zero meet them.
"""

from typing import Any

import pyomo.core as pyo

from hetbeam.models.stations import build_stations, foreign_links
from hetbeam.network.network import Network


def build_misocp(network: Network) -> pyo.ConcreteModel:
    model = build_stations(network)
    add_beams(model, network)
    return model


def add_beams(model: Any, network: Network) -> None:
    """Build into any block that has had `add_stations`."""
    add_beam_variables(model, network)
    add_beam_rows(model, network)


def add_beam_variables(model: Any, network: Network) -> None:
    model.beam_re = pyo.Var(model.antennas, model.users)  # w, √W
    model.beam_im = pyo.Var(model.antennas, model.users)
    for link in foreign_links(model, network):
        model.beam_re[link].fix(0)
        model.beam_im[link].fix(0)


def add_beam_rows(model: Any, network: Network) -> None:
    # Each user's channel and beam as vectors over the antennas.
    h = dict(zip(model.users, network.channel.T.tolist(), strict=True))
    w = {u: [(model.beam_re[a, u], model.beam_im[a, u]) for a in model.antennas] for u in model.users}
    sigma = {u: pyo.sqrt(model.noise_power[u]) for u in model.users}

    @model.Expression(model.users, model.users)
    def heard_re(model: Any, u: str, v: str) -> Any:
        """Re(hᵤᴴwᵥ): what user u receives of the beam meant for user v."""
        return pyo.quicksum(g.real * re + g.imag * im for g, (re, im) in zip(h[u], w[v], strict=True))

    @model.Expression(model.users, model.users)
    def heard_im(model: Any, u: str, v: str) -> Any:
        """Im(hᵤᴴwᵥ)."""
        return pyo.quicksum(g.real * im + -g.imag * re for g, (re, im) in zip(h[u], w[v], strict=True))

    @model.Constraint(model.users)
    def sinr(model: Any, u: str) -> Any:
        """√(interference + σ²) ≤ Re(hᵤᴴwᵤ)/√γ: the user gets their target."""
        interference = sum(
            model.heard_re[u, v] ** 2 + model.heard_im[u, v] ** 2 for v in model.users if v != u
        )
        disturbance = pyo.sqrt(interference + model.noise_power[u]) / sigma[u]
        signal = model.heard_re[u, u] / sigma[u]
        return disturbance <= signal / pyo.sqrt(model.sinr_target[u])

    @model.Constraint(model.users)
    def phase(model: Any, u: str) -> Any:
        """Im(hᵤᴴwᵤ) = 0. Turning a beam's phase changes no power, and this choice makes `sinr` a cone."""
        return model.heard_im[u, u] / sigma[u] == 0

    @model.Constraint(model.stations)
    def radiation(model: Any, s: str) -> Any:
        """‖Wₛ‖² ≤ p: a station radiates the power of its beams."""
        beam_power = sum(
            model.beam_re[s, n, u] ** 2 + model.beam_im[s, n, u] ** 2
            for station, n in model.antennas
            if station == s
            for u in model.users
        )
        return beam_power <= model.radiated[s]
