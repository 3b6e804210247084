"""Units in which a solver sees numbers near 1. On raw channels, solvers call 1e-29 W optimal."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hetbeam.conic.cones import congruence
from hetbeam.conic.program import HEADS, Program
from hetbeam.conic.reduction import Substitution
from hetbeam.network.network import Network
from hetbeam.network.physics import stream_of_antenna
from hetbeam.problem.forms import CovarianceLayout
from hetbeam.problem.problem import Structure


@dataclass(frozen=True)
class OperatingPoint:
    """A rough solution of the nominal problem, for each user."""

    uplink: np.ndarray  # q, the dual powers
    power: np.ndarray  # of the user's beam, W
    disturbance: np.ndarray  # interference and noise, W


def substitution(
    structure: Structure, program: Program, origin: np.ndarray, free: np.ndarray, stretch: float = 1.0
) -> Substitution:
    """Keep the `free` columns of `program`, in units of `stretch` times their likely power."""
    layout, network = structure.layout, structure.network
    links = np.zeros(network.channel.shape, dtype=bool)
    links[layout.antenna[free[layout.columns]], layout.user[free[layout.columns]]] = True
    point = operating_point(network, links)
    point = replace(point, power=stretch * point.power)

    units = np.ones(len(free))
    units[layout.radiated] = point.power.sum()
    units[layout.columns] = point.power[layout.user] ** (1 if structure.is_semidefinite else 0.5)
    _size_added_variables(structure, program, origin, free, units)
    if isinstance(layout, CovarianceLayout):
        units[layout.multiplier[layout.multiplier >= 0]] = point.power.sum()
        scaled = _whitened(structure, Substitution.diagonal(origin, free, units), point, links)
    else:
        frames = {cone: point.disturbance[k] ** -0.5 for k, cone in structure.standard["sinr"].items()}
        scaled = replace(Substitution.diagonal(origin, free, units), frames=frames)
    # Solvers treat a cost below about 1e-7 as zero, so keep the smallest well above that.
    costs = abs(scaled.basis.T @ program.cost)
    largest = costs.max(initial=0) or 1.0
    smallest = costs[costs > 0].min(initial=largest)
    return replace(scaled, cost_unit=float(np.clip(1e3 * smallest, 1e-4 * largest, largest)))


def _size_added_variables(
    structure: Structure, program: Program, origin: np.ndarray, free: np.ndarray, units: np.ndarray
) -> None:
    """Give a unit to each new variable that its rows show to be far from 1, such as a received power."""
    added = free & ~program.integer
    added[: len(structure.layout.variables)] = False
    if not added.any():
        return
    size = abs(program.A) @ np.where(free, units * ~added, abs(origin)) + abs(program.b)
    for cone in program.cones:
        first, tail = cone.rows.start, size[cone.rows][HEADS.get(cone.kind, cone.size) :].max(initial=0)
        size[first] = max(size[first], tail**2 / (size[first + 1] or 1) if cone.kind == "rotated" else tail)
    entries = sparse.coo_array(program.A[:, added])
    known = size[entries.row] > 0
    likely = np.full(added.sum(), np.inf)
    np.minimum.at(likely, entries.col[known], (size[entries.row] / abs(entries.data))[known])
    units[added] = np.where((likely < 1e-4) | ((likely > 1e4) & (likely < np.inf)), likely, 1.0)


def operating_point(network: Network, links: np.ndarray) -> OperatingPoint:
    """A few steps of the uplink-downlink iteration, on the given antenna-user links."""
    h, target = network.channel / np.sqrt(network.noise_w), network.sinr_target
    limit = network.max_power_w.sum() or 1.0
    cells = [(rows, np.equal(links.T, rows).all(axis=1)) for rows in np.unique(links.T, axis=0)]
    q, filters = np.zeros(len(target)), np.zeros_like(h)
    for _ in range(12):
        for rows, users in cells:
            T = _whitener(h[rows], q)
            filters[np.ix_(rows, users)] = T @ (T @ h[np.ix_(rows, users)])
        gain = (h.conj() * filters).sum(axis=0).real  # hₖᴴ(I + Σ qⱼhⱼhⱼᴴ)⁻¹hₖ
        heard = gain > 0
        q[heard] = np.minimum(target * np.maximum(1 - q * gain, 1e-12) / np.where(heard, gain, 1), limit)[
            heard
        ]
    total = q.sum() or 1.0
    gains = abs(h.conj().T @ filters / np.where(heard, np.linalg.norm(filters, axis=0), 1)) ** 2
    signal = np.where(heard, gains.diagonal(), np.inf)
    np.fill_diagonal(gains, 0)
    power = q
    for _ in range(4):
        power = np.minimum(target * (1 + gains @ power) / signal, total)
    return OperatingPoint(q, np.where(power > 0, power, total), network.noise_w * (1 + gains @ power))


def _whitener(h: np.ndarray, q: np.ndarray) -> np.ndarray:
    """(I + Σ qₖhₖhₖᴴ)^(−1/2)."""
    values, vectors = np.linalg.eigh((h * q) @ h.conj().T)
    return (vectors / np.sqrt(1 + np.maximum(values, 0))) @ vectors.conj().T


def _whitened(
    structure: Structure, plain: Substitution, point: OperatingPoint, links: np.ndarray
) -> Substitution:
    """Substitute Xₖ = T X̃ₖ Tᴴ, where T gives the nominal beam unit size and widens its nulls."""
    layout, network = structure.layout, structure.network
    assert isinstance(layout, CovarianceLayout)
    h = network.channel / np.sqrt(network.noise_w)
    inverses = np.tile(np.eye(len(h), dtype=complex), (h.shape[1], 1, 1))
    position = np.full(len(plain.origin), -1)
    position[plain.columns] = np.arange(len(plain.columns))
    kept = ~np.isin(plain.columns, layout.columns)
    entries = [(plain.columns[kept], np.flatnonzero(kept), plain.units[kept])]
    for k, rows in _blocks(links, stream_of_antenna(network)):
        T = _whitener(h[rows], point.uplink)
        nominal = T @ h[rows, k]  # the beam points along T·nominal
        T *= np.sqrt(point.power[k]) * (
            np.linalg.norm(nominal) / np.linalg.norm(T @ nominal) if nominal.any() else 1
        )
        inverses[k][np.ix_(rows, rows)] = np.linalg.inv(T)
        own = np.flatnonzero(
            (layout.user == k) & np.isin(layout.antenna, rows) & np.isin(layout.partner, rows)
        )
        i, j = np.searchsorted(rows, layout.antenna[own]), np.searchsorted(rows, layout.partner[own])
        spread = np.zeros((len(rows) ** 2, len(own)))  # from the columns to the matrix as a vector
        spread[j * len(rows) + i, np.arange(len(own))] = np.where(layout.unit[own] == 1, 1, -1)
        spread[i * len(rows) + j, np.arange(len(own))] = 1
        block = np.linalg.solve(spread.T @ spread, spread.T @ congruence(T) @ spread)
        columns = layout.columns[own]
        entries.append((np.repeat(columns, len(own)), np.tile(position[columns], len(own)), block.ravel()))
    old, new, weights = map(np.concatenate, zip(*entries, strict=True))

    frames = {cone: inverses[k] for k, cone in structure.standard["covariance_psd"].items()}
    for k, cone in structure.standard["sinr"].items():
        if radius := network.error_radius[k]:
            size = point.disturbance[k] + radius**2 * point.power.sum()
            frames[cone] = np.diag([*[radius] * len(h), 1]) / np.sqrt(size)
    frames = {cone: frame for cone, frame in frames.items() if cone.kind == "psd"}
    return replace(
        plain, basis=sparse.csr_array((weights, (old, new)), shape=plain.basis.shape), frames=frames
    )


def _blocks(links: np.ndarray, stream: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """The user and antennas of each diagonal block of the covariances."""
    for k, usable in enumerate(links.T):
        for label in np.unique(stream[usable]):
            yield k, np.flatnonzero(usable & (stream == label))
