"""How a user's own array maps to the antennas × users matrix, and back."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hetbeam.errors import InputError
from hetbeam.network.limits import MAX_ARRAY_ENTRIES, MAX_AXES, check_limit

ROLES = ("station", "antenna", "user")
SINGLE = "single"  # an axis of length 1, or one from which a single index was picked
CONVENTIONS = ("hHx", "Hx")


@dataclass(frozen=True)
class Layout:
    """The array that a channel came from, so that beams can be written in the same form."""

    convention: str  # of that array; a Network's own channel is always y = hᴴx
    axes: tuple[str, ...]
    shape: tuple[int, ...]
    cell_axes: int = 0  # how many of the last axes index a MATLAB cell array
    order: str = "C"  # of merged axes, the last runs fastest (C, as numpy) or the first (F, as MATLAB)

    def __post_init__(self) -> None:
        if self.convention not in CONVENTIONS:
            raise InputError(f"layout.convention is {self.convention!r}: use 'hHx' or 'Hx'.")
        if (
            len(self.axes) != len(self.shape)
            or self.order not in ("C", "F")
            or not 0 <= self.cell_axes < len(self.axes) <= MAX_AXES
            or any(length < 1 for length in self.shape)
            or any(
                a not in ROLES and (a, n) != (SINGLE, 1) for a, n in zip(self.axes, self.shape, strict=True)
            )
        ):
            raise InputError("layout: its axes and shape disagree. Delete it, or import the channel again.")
        check_limit("entries in layout.shape", math.prod(self.shape), MAX_ARRAY_ENTRIES)

    def size(self, role: str) -> int:
        return math.prod(n for axis, n in zip(self.axes, self.shape, strict=True) if axis == role)

    def fits(self, antennas: np.ndarray, users: int) -> bool:
        if "station" not in self.axes:
            return (self.size("antenna"), self.size("user")) == (antennas.sum(), users)
        same_counts = (self.size("station"), self.size("user")) == (len(antennas), users)
        return same_counts and self.size("antenna") >= antennas.max()

    def gather(self, array: np.ndarray) -> np.ndarray:
        """The user's array as stations × antennas × users."""
        return array.transpose(self._sorted_axes()).reshape([self.size(role) for role in ROLES])

    def scatter(self, matrix: np.ndarray, antennas: np.ndarray) -> np.ndarray:
        """An antennas × users matrix in the user's shape, with zeros where a station has fewer antennas."""
        if "station" in self.axes:
            padded = np.zeros([self.size(role) for role in ROLES], matrix.dtype)
            padded[np.arange(self.size("antenna")) < antennas[:, None]] = matrix
            matrix = padded
        order = self._sorted_axes()
        return matrix.reshape([self.shape[axis] for axis in order]).transpose(np.argsort(order))

    def _sorted_axes(self) -> list[int]:
        axes = range(len(self.axes))[:: 1 if self.order == "C" else -1]
        return sorted(axes, key=lambda axis: (*ROLES, SINGLE).index(self.axes[axis]))
