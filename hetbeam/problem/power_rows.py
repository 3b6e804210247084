"""Find the added rows that limit the beams' power, whatever they are called and however they are written.

Such a row is Σₖ wₖᴴQwₖ ≤ an affine function of `active` and `radiated`, with one Q for every user.
What is read here may be weaker than the row, and never stronger. Verification judges the row itself.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hetbeam.conic.program import HEADS, Cone
from hetbeam.kernel.problem import PowerRows
from hetbeam.problem.forms import Beams, Covariances
from hetbeam.problem.problem import Problem

RANK_TOLERANCE = 1e-8  # of the largest singular value, so 1e-16 of the power
ROUNDING = (
    1e-15  # of a row's constant and its terms in a: beside a big M, the rest may have been rounded down
)
SAME = 1e-11  # relative: two ways to compute one quadratic form differ by less


@dataclass(frozen=True)
class StatedPowerRows:
    rows: PowerRows
    cones: list[Cone]  # that each row came from. An equation gives two rows.
    slopes: np.ndarray  # of each row's room in its cone's first row, as a constant and terms in a
    is_hidden: np.ndarray  # for each station, whether any row has terms on its antennas

    def first_row_duals(self, nu: np.ndarray, active: np.ndarray) -> np.ndarray:
        """The rows' duals, as those of their cones' first rows."""
        return nu * (self.slopes @ np.append(1.0, active))


class _Room(NamedTuple):
    """A cone's right side: a constant, terms in a and terms in p. Its slope is as in `StatedPowerRows`."""

    terms: np.ndarray
    slope: np.ndarray


def read_power_rows(problem: Problem) -> StatedPowerRows:
    network, reader = problem.network, _Reader(problem)
    stations, antennas = len(network.antennas), len(network.channel)
    cones, rooms, diagonals, receivers = [], [], [], []
    for cone in problem.added:
        found = reader.rooms(cone)
        if not found or (power := reader.power(cone)) is None:
            continue
        for room in found:
            cones.append(cone)
            rooms.append(room)
            diagonals.append(power[0])
            receivers.append(power[1])
    terms = np.reshape([room.terms for room in rooms], (len(rooms), 1 + 2 * stations))
    on_antennas = np.reshape(diagonals, (len(cones), antennas))
    wake, on_radiated = -terms[:, 1 : 1 + stations], -terms[:, 1 + stations :]
    is_hidden = np.bincount(network.station_of_antenna, on_antennas.sum(axis=0)) > 0
    wake, on_radiated = without_hidden_rewards(wake, on_radiated, is_hidden, network.max_power_w)
    rows = PowerRows(
        diagonal=on_antennas + np.repeat(on_radiated, network.antennas, axis=1),
        wake=wake,
        limit=terms[:, 0] + ROUNDING * (abs(terms[:, 0]) + abs(wake).sum(axis=1)),
        receivers=np.hstack([np.zeros((antennas, 0), dtype=complex), *receivers]),
        owner=np.repeat(np.arange(len(cones)), [columns.shape[1] for columns in receivers]).astype(int),
    )
    slopes = np.reshape([room.slope for room in rooms], (len(rooms), 1 + stations))
    return StatedPowerRows(rows, cones, slopes, is_hidden)


def without_hidden_rewards(
    wake: np.ndarray, on_radiated: np.ndarray, is_hidden: np.ndarray, cap: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Weaken rows so that the kernel may take `radiated` for the beams' power.

    That is right while its price is positive, but terms on a station's antennas could hide a negative
    price. So at such a station, a term that rewards `radiated` is taken at the cap.
    """
    reward = np.minimum(on_radiated, 0) * is_hidden
    return wake + reward * cap, on_radiated - reward


def rows_on_radiated(problem: Problem, cones: list[Cone]) -> list[tuple[Cone, sparse.csr_array]]:
    """For those cones that set a new variable above the stations' squared beams, the same on `radiated`.

    Each is a row to put in place of the cone's first, with the same constant. They hold only where
    `radiated` is the beams' power, so nothing else in the model may gain from its being higher.
    """
    program, form, reader = problem.program, problem.radio.form, _Reader(problem)
    first_antenna = np.cumsum(problem.network.antennas) - problem.network.antennas
    found = []
    for cone in cones:
        first = cone.rows.start
        is_plain = (
            cone.kind == "rotated" and not len(program.terms_of(first + 1)[0]) and program.b[first + 1] > 0
        )
        if (
            not is_plain
            or program.b[first + 2 : cone.rows.stop].any()
            or (power := reader.power(cone)) is None
        ):
            continue
        row = program.A[[first]].toarray()
        if row[0, form.columns].any() or row[0, form.radiated].any():
            continue
        row[0, form.radiated] = -np.minimum.reduceat(power[0], first_antenna) / program.b[first + 1]
        if row[0, form.radiated].any():
            found.append((cone, sparse.csr_array(row)))
    return found


class _Reader:
    def __init__(self, problem: Problem) -> None:
        self.program, self.radio, self.form = problem.program, problem.radio, problem.radio.form
        self.stations = len(self.form.active)
        self.nobody = np.zeros((len(problem.network.channel), 0), dtype=complex)

    def rooms(self, cone: Cone) -> list[_Room]:
        """Nothing, if the cone's heads hold other variables or it is a rule on `active` alone."""
        if isinstance(self.form, Covariances) and self._on_covariances(cone).any():
            head = self._affine(cone.rows.start, apart=self.form.columns)
            return [] if head is None else [_Room(head, np.eye(1, 1 + self.stations)[0])]
        heads = [self._affine(cone.rows.start + head) for head in range(HEADS.get(cone.kind, 0))]
        terms = [head for head in heads if head is not None]
        if not terms or len(terms) < len(heads):
            return []
        one, head = np.eye(1, 1 + self.stations)[0], terms[0]
        on_active, on_radiated = head[1 : 1 + self.stations], head[1 + self.stations :]
        if cone.size == 1:
            sides = (1, -1) if cone.kind == "zero" else (1,)
            return [_Room(side * head, side * one) for side in sides if on_radiated.any()]
        tail = slice(cone.rows.start + len(heads), cone.rows.stop)
        is_constant = np.diff(self.program.A.indptr[tail.start : tail.stop + 1]) == 0
        if self.program.b[tail][~is_constant].any():
            return []
        if cone.kind == "soc" and not on_radiated.any() and np.count_nonzero(on_active) <= 1:
            asleep, awake = max(head[0], 0), np.maximum(head[0] + on_active, 0)
            room = np.concatenate([[asleep**2], awake**2 - asleep**2, on_radiated])
            slope = 2 * head[: 1 + self.stations]
        elif cone.kind == "rotated" and not terms[1][1:].any():
            room, slope = head * terms[1][0], one * terms[1][0]
        else:
            return []
        room[0] -= self.program.b[tail] @ self.program.b[tail]
        return [_Room(room, slope)]

    def _affine(self, row: int, apart: np.ndarray | None = None) -> np.ndarray | None:
        columns, coefficients = self.program.terms_of(row)
        if apart is not None:
            kept = ~np.isin(columns, apart)
            columns, coefficients = columns[kept], coefficients[kept]
        if (columns >= 2 * self.stations).any():
            return None
        terms = np.zeros(1 + 2 * self.stations)
        terms[0], terms[1 + columns] = self.program.b[row], coefficients
        return terms

    def power(self, cone: Cone) -> tuple[np.ndarray, np.ndarray] | None:
        """A diagonal and receivers whose power is at most the squares in the cone. None if there are none."""
        form, A = self.form, self.program.A
        if isinstance(form, Covariances) and (weights := self._on_covariances(cone)).any():
            return self._shared_matrix(form.gradients(weights))
        if cone.size == 1:
            return np.zeros(len(self.nobody)), self.nobody
        pointers = A.indptr[cone.rows.start + HEADS[cone.kind] : cone.rows.stop + 1]
        entries = slice(pointers[0], pointers[-1])
        places, values = A.indices[entries] - 2 * self.stations, A.data[entries]  # among the beam columns
        if not isinstance(form, Beams) or not ((places >= 0) & (places < len(form.columns))).all():
            return None
        counts = np.diff(pointers)
        row, alone = np.repeat(np.arange(len(counts)), counts), np.repeat(counts == 1, counts)
        diagonal = self._diagonal(places[alone], values[alone])
        receivers = self.nobody
        if not alone.all():
            shape = (len(counts), len(form.columns))
            receivers = self._receivers(
                sparse.csc_array((values[~alone], (row[~alone], places[~alone])), shape)
            )
        return (diagonal, receivers) if diagonal.any() or receivers.size else None

    def _on_covariances(self, cone: Cone) -> np.ndarray:
        """For each column, its weight on the smaller side of an inequality, if it is a covariance."""
        weights = np.zeros(len(self.program.cost))
        if cone.kind == "nonneg":
            columns, coefficients = self.program.terms_of(cone.rows.start)
            weights[columns] = -coefficients * np.isin(columns, self.form.columns)
        return weights

    def _shared_matrix(self, matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Σₖ tr(QₖXₖ) as a diagonal or as receivers, if every Qₖ is one Q ⪰ 0 on the user's antennas."""
        usable = self.radio.usable.T
        seen = usable[:, :, None] & usable[:, None, :]
        Q = (matrices * seen).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        if abs((matrices - Q) * seen).max() > SAME * abs(Q).max():
            return None
        diagonal = Q.diagonal().real
        if np.count_nonzero(Q) == np.count_nonzero(diagonal):
            return (diagonal, self.nobody) if (diagonal >= 0).all() else None
        values, vectors = np.linalg.eigh(Q)
        if values[0] < -SAME * values[-1]:
            return None
        strong = values > SAME * values[-1]
        return 0 * diagonal, vectors[:, strong] * np.sqrt(values[strong])

    def _diagonal(self, places: np.ndarray, values: np.ndarray) -> np.ndarray:
        """For each antenna, the least weight that the squares of single columns give any of its links."""
        usable, diagonal = self.radio.usable, np.zeros(len(self.nobody))
        antennas, local = np.unique(self.form.antenna[places], return_inverse=True)
        weights = np.zeros((len(antennas), usable.shape[1], 2))
        np.add.at(weights, (local, self.form.user[places], places // usable.size), values**2)
        least = np.where(usable[antennas], weights.min(axis=2), np.inf).min(axis=1, initial=np.inf)
        diagonal[antennas] = np.where(least < np.inf, least, 0)
        return diagonal

    def _receivers(self, squared: sparse.csc_array) -> np.ndarray:
        """F, if the rows' squares add up to ‖FᴴW‖². It is read from one user of each cell, then tested."""
        usable, users = self.radio.usable, self.radio.usable.shape[1]
        covered, blocks = np.zeros(len(usable), dtype=bool), [self.nobody]
        for k in np.argsort(-usable.sum(axis=0), kind="stable"):
            if (usable[:, k] & covered).any() or not usable[:, k].any():
                continue
            covered |= usable[:, k]
            own = sparse.csr_array(squared[:, k::users])
            parts = own[np.flatnonzero(np.diff(own.indptr))].toarray().T
            # A row is Re(fᴴw). If the sum of squares ignores w's phase, it is half that of the |fᴴw|².
            f = (parts[: len(usable)] + 1j * parts[len(usable) :]) * usable[:, [k]] / np.sqrt(2)
            if f.any():
                sizes, directions = np.linalg.svd(f, full_matrices=False)[1:]
                blocks.append(f @ directions[sizes > RANK_TOLERANCE * sizes[0]].conj().T)
        receivers = np.hstack(blocks)
        for probe in np.random.default_rng(0).normal(size=(2, 2, *usable.shape)) * usable:
            stated = np.linalg.norm(squared @ probe.ravel())
            if (
                not abs(np.linalg.norm(receivers.conj().T @ (probe[0] + 1j * probe[1])) - stated)
                <= SAME * stated
            ):
                return self.nobody
        return receivers
