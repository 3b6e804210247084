"""Power caps: Newton's method on their duals μ, which enter the uplink as xₗ = 1/(priceₗ + μₗ)."""

from __future__ import annotations

import numpy as np

from hetbeam.kernel.uplink import Point, Uplink, squared


def radiated(uplink: Uplink, point: Point, p: np.ndarray) -> np.ndarray:
    """Each station's power under the beams √pₖ X^½AM[:, k]."""
    power = np.zeros(len(uplink.station))
    for cell, receivers in zip(uplink.cells, point.receivers, strict=True):
        power[cell.rows] = squared(cell.on_antennas(receivers)) @ p[cell.users]
    return uplink.weight * np.bincount(uplink.station, power, len(uplink.weight))


def curvature(uplink: Uplink, point: Point, p: np.ndarray, stations: np.ndarray) -> np.ndarray:
    """The Hessian of f = Σq in log x, on the given stations.

    The projector Π onto the columns of [A; I] has eₖ on its diagonal, and the Lagrangian of f is
    Σq + Σₖ pₖΠₖₖ. Row a of [A; I] has the log weight log xₗ or −log qₖ, and with R = ΠPΠ

        ∂²Σₖ pₖΠₖₖ/∂a∂b = δₐᵦ(pₐΠₐₐ − Rₐₐ) − (pₐ + pᵦ)|Πₐᵦ|² + 2 Re(ΠₐᵦRᵦₐ).
    """
    users = len(p)
    member = [uplink.station[cell.rows, None] == stations for cell in uplink.cells]
    share = np.zeros((users, len(stations)))  # −∂eₖ/∂log xₗ
    for cell, receivers, belongs in zip(uplink.cells, point.receivers, member, strict=True):
        share[cell.users] = squared(cell.on_antennas(receivers)).T @ belongs
    signal = point.signal[:, None]
    response = np.linalg.solve(np.eye(users) - point.leak / signal, share / signal)  # −∂log q/∂log x
    hessian = response.T @ (point.q[:, None] * response)
    for cell, basis, belongs in zip(uplink.cells, point.bases, member, strict=True):
        kept = belongs.any(axis=1)
        rows = np.concatenate([cell.on_antennas(basis[:-users])[kept], basis[-users:]])
        price = np.zeros(len(rows))
        price[kept.sum() + cell.users] = p[cell.users]
        projector = rows @ rows.conj().T
        priced = (projector * price) @ projector
        second = 2 * (projector * priced.conj()).real - (price[:, None] + price) * squared(projector)
        second += np.diag(price * projector.diagonal().real - priced.diagonal().real)
        chain = np.concatenate([belongs[kept], response])
        hessian += chain.T @ second @ chain
    return hessian


def newton_step(slope: np.ndarray, excess: np.ndarray, room: np.ndarray, reach: float) -> np.ndarray:
    """The change in log x that removes `excess` = log(radiated/cap), rising by at most `room`.

    `slope` is ∂excess/∂log x. It is singular when every cap binds, so the step is damped to about `reach`.
    """
    matrix = slope + np.eye(len(excess)) * (np.abs(excess).max() / reach)
    step, free = room.copy(), np.ones(len(excess), bool)
    while free.any():
        right = -excess[free] - matrix[np.ix_(free, ~free)] @ room[~free]
        step[free] = np.linalg.solve(matrix[np.ix_(free, free)], right)
        if not (step > room).any():
            break
        free &= step <= room
        step = np.minimum(step, room)
    return np.clip(step, -2 * reach, 2 * reach)
