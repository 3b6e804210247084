"""Find which rows of a program are still the standard ones.

The model's names and source are not trusted. Each named row is compared, at a few random points,
with the equation computed here from the network alone. Two different rows of these kinds agree at a
random point with probability zero.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from hetbeam.conic.cones import slack, to_vector
from hetbeam.conic.program import Cone, Program, key_of
from hetbeam.network.network import Network
from hetbeam.problem.forms import BeamLayout, CovarianceLayout, Layout

_Expected = tuple[
    str, int, tuple[str, ...], list[np.ndarray | float]
]  # name, index, cone kinds, allowed values
_PROBE_SIZES = (0.0, 1e-5, 1.0)  # so that the noise, then mixed terms, then the channel dominate


def standard_rows(program: Program, layout: Layout, network: Network) -> dict[str, dict[int, Cone]]:
    """For each standard component, its unchanged rows by station or user number."""
    by_key = defaultdict(list)
    for cone in program.cones:
        by_key[key_of(cone.source)].append(cone)
    found: dict[str, dict[int, Cone]] = defaultdict(dict)
    for l, station in enumerate(network.station_names):
        cones = by_key["power_cap", station]
        if len(cones) == 1 and stated_cap(program, layout, cones[0], l) is not None:
            found["power_cap"][l] = cones[0]
    changed = set()
    generator = np.random.default_rng(0)
    for size in _PROBE_SIZES:
        x = size * generator.uniform(0.5, 1.5, len(program.cost))
        values, terms = program.A @ x + program.b, abs(program.A) @ x + abs(program.b)
        for name, index, kinds, allowed in _equations(layout, network, x, found["power_cap"]):
            names = network.station_names if name == "radiation" else network.user_names
            cones = by_key[name, names[index]]
            if len(cones) == 1 and cones[0].kind in kinds and _matches(cones[0], values, terms, allowed):
                found[name][index] = cones[0]
            else:
                changed.add((name, index))
    for name, index in changed:
        found[name].pop(index, None)
    return found


def stated_cap(program: Program, layout: Layout, cone: Cone, station: int) -> float | None:
    """P, if the row is any positive multiple of p ≤ P·a for this station."""
    row = cone.rows.start
    entries = slice(*program.A.indptr[row : row + 2])
    terms = dict(zip(program.A.indices[entries], program.A.data[entries], strict=True))
    on_active, on_radiated = terms.pop(layout.active[station], 0.0), terms.pop(layout.radiated[station], 0.0)
    is_cap = cone.kind == "nonneg" and not (terms or program.b[row]) and on_radiated < 0 <= on_active
    return on_active / -on_radiated if is_cap else None


def _matches(cone: Cone, values: np.ndarray, terms: np.ndarray, allowed: list[np.ndarray | float]) -> bool:
    v, size = values[cone.rows], terms[cone.rows]
    if cone.kind != "psd":
        size = size[0] * size[1] + size[2:] @ size[2:] if cone.kind == "rotated" else size.sum()
        v = np.array([slack(cone, v)])
    return any(np.size(e) == len(v) and (abs(v - e) <= 1e-12 * size).all() for e in allowed)


def _equations(
    layout: Layout, network: Network, x: np.ndarray, capped: Collection[int]
) -> Iterator[_Expected]:
    a, p = x[layout.active], x[layout.radiated]
    if isinstance(layout, BeamLayout):
        yield from _beam_equations(layout.beams(x), network, a, p, capped)
    elif isinstance(layout, CovarianceLayout):
        yield from _covariance_equations(layout.covariances(x), x[layout.multiplier], network, p)


def _beam_equations(
    W: np.ndarray, network: Network, a: np.ndarray, p: np.ndarray, capped: Collection[int]
) -> Iterator[_Expected]:
    for l, power in enumerate(np.bincount(network.station_of_antenna, (abs(W) ** 2).sum(axis=1))):
        # The perspective form says the same, but only beside the cap.
        yield "radiation", l, ("rotated",), [p[l] - power, *[p[l] * a[l] - power] * (l in capped)]
    heard = network.channel.conj().T @ W
    for k, (target, noise) in enumerate(zip(network.sinr_target, network.noise_w, strict=True)):
        interference = (abs(np.delete(heard[k], k)) ** 2).sum()
        yield (
            "sinr",
            k,
            ("soc", "nonneg"),
            [heard[k, k].real / np.sqrt(target) - np.sqrt(interference + noise)],
        )
        yield "phase", k, ("zero",), [heard[k, k].imag, -heard[k, k].imag]


def _covariance_equations(
    X: np.ndarray, tau: np.ndarray, network: Network, p: np.ndarray
) -> Iterator[_Expected]:
    for l, power in enumerate(np.bincount(network.station_of_antenna, np.einsum("kii->i", X).real)):
        yield "radiation", l, ("nonneg",), [p[l] - power]
    identity = np.eye(len(network.channel))
    for k, radius in enumerate(network.error_radius):
        yield "covariance_psd", k, ("psd", "nonneg"), [to_vector(X[k])]
        Y = X[k] / network.sinr_target[k] - np.delete(X, k, axis=0).sum(axis=0)
        E = np.column_stack([identity, network.channel[:, k]])
        matrix = E.conj().T @ Y @ E
        matrix[-1, -1] -= network.noise_w[k]
        if radius:
            matrix += tau[k] * np.diag([*identity.diagonal(), -(radius**2)])
        yield "sinr", k, ("psd", "nonneg"), [to_vector(matrix) if radius else matrix[-1, -1].real]
