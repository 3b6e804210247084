"""The semidefinite variants: uncertain channels, non-coherent transmission, or both.

A covariance matrix Xᵤ ⪰ 0 stands for wᵤwᵤᴴ. Beams are recovered from it after the solve.
"""

from typing import Any

import numpy as np
import pyomo.core as pyo

from hetbeam.models.hermitian import Matrix, psd_constraint
from hetbeam.models.stations import build_stations, foreign_links
from hetbeam.network.network import Network


def build_semidefinite(network: Network) -> pyo.ConcreteModel:
    model = build_stations(network)
    add_covariances(model, network)
    return model


def add_covariances(model: Any, network: Network) -> None:
    """Build into any block that has had `add_stations`."""
    add_covariance_variables(model, network)
    add_covariance_rows(model, network)


def add_covariance_variables(model: Any, network: Network) -> None:
    # The upper triangle of X. Non-coherent stations send separate streams, so X is block diagonal.
    antennas = list(model.antennas)
    coherent = network.transmission == "coherent"
    pairs = [a + b for i, a in enumerate(antennas) for b in antennas[i:] if coherent or a[0] == b[0]]
    model.antenna_pairs = pyo.Set(dimen=4, initialize=pairs)
    model.distinct_pairs = pyo.Set(dimen=4, initialize=[pair for pair in pairs if pair[:2] != pair[2:]])
    model.covariance_re = pyo.Var(model.antenna_pairs, model.users)  # W
    model.covariance_im = pyo.Var(model.distinct_pairs, model.users)
    foreign = set(foreign_links(model, network))
    for part in (model.covariance_re, model.covariance_im):
        for (s, n, t, m, u), entry in part.items():
            if (s, n, u) in foreign or (t, m, u) in foreign:
                entry.fix(0)


def add_covariance_rows(model: Any, network: Network) -> None:
    antennas = list(model.antennas)
    radius = dict(zip(model.users, network.error_radius.tolist(), strict=True))  # ξ
    model.multiplier = pyo.Var([u for u in model.users if radius[u]], within=pyo.NonNegativeReals)  # τ

    X = {u: covariance(model, u) for u in model.users}
    channel = {u: network.channel[:, [k]] for k, u in enumerate(model.users)}
    identity = Matrix.of(np.eye(len(antennas)))

    @psd_constraint(model, model.users)
    def covariance_psd(model: Any, u: str) -> Matrix:
        """Xᵤ ⪰ 0."""
        return X[u]

    @psd_constraint(model, model.users)
    def sinr(model: Any, u: str) -> Matrix:
        """gᴴYg ≥ σ² for every channel g within ξ of h, by the S-procedure."""
        h = channel[u]
        Y = X[u] / model.sinr_target[u] - sum(X[v] for v in model.users if v != u)
        Yh = Y @ h
        margin = h.conj().T @ Yh - model.noise_power[u]
        if not radius[u]:
            return margin
        tau = model.multiplier[u]
        return Matrix.blocks(
            [
                [Y + identity * tau, Yh],
                [Yh.H, margin - tau * radius[u] ** 2],
            ]
        )

    @model.Constraint(model.stations)
    def radiation(model: Any, s: str) -> Any:
        """The traces of a station's blocks are the power that it radiates."""
        own = [a for a in model.antennas if a[0] == s]
        return sum(model.covariance_re[a, a, u] for a in own for u in model.users) <= model.radiated[s]


def covariance(model: Any, user: str) -> Matrix:
    """A user's covariance as a Hermitian matrix, antennas × antennas."""
    row = {antenna: i for i, antenna in enumerate(model.antennas)}
    re, im = np.zeros((2, len(row), len(row)), dtype=object)
    for pair in model.antenna_pairs:
        i, j = row[pair[:2]], row[pair[2:]]
        re[i, j] = re[j, i] = model.covariance_re[pair, user]
        if i != j:
            im[i, j] = model.covariance_im[pair, user]
            im[j, i] = -im[i, j]
    return Matrix(re, im)
