"""What every form has and does, and the form of a model without beams."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hetbeam.conic.program import Cone, Program
from hetbeam.conic.reduction import Substitution
from hetbeam.errors import InputError
from hetbeam.network.network import Network
from hetbeam.problem.operating_point import OperatingPoint

StandardRows = dict[str, dict[int, Cone]]  # component name -> station or user number -> its unchanged row
SAME_CHANNEL = 1e-12  # of a user's channel's norm


class Equation(NamedTuple):
    """What a standard row must come to at one point, computed from the network alone."""

    name: str
    number: int  # of the station or user
    kinds: tuple[str, ...]  # the cones that may state it
    values: list[np.ndarray | float]  # any of these


class Form(ABC):
    """Where one network's variables lie among a program's columns. `active` and `radiated` come first."""

    has_beams: ClassVar[bool] = True  # and the standard rows on them
    is_semidefinite: ClassVar[bool] = False

    def __init__(self, block: Any, network: Network) -> None:
        self.block, self.network = block, network
        self.variables: list[Any] = []
        self.active = self._take(block, "active", list(network.station_names))
        self.radiated = self._take(block, "radiated", list(network.station_names))
        none = np.zeros(0, dtype=int)
        self.columns = none  # of the beams or covariances
        # For each of those columns: its user, and the two antennas that it joins (the same one, for a beam).
        self.user = self.antenna = self.partner = none
        self.amplitudes = none  # those of the columns that are in √W. Each can be fixed at 0 on its own

    def _take(self, block: Any, name: str, keys: list[Any]) -> np.ndarray:
        try:
            variable = getattr(block, name)
            self.variables += [variable[key] for key in keys]
        except (AttributeError, KeyError, TypeError):
            raise InputError(f"The model has lost its variable '{name}', which every method needs.") from None
        return np.arange(len(self.variables) - len(keys), len(self.variables))

    @abstractmethod
    def fill(self, x: np.ndarray, beams: np.ndarray) -> None:
        """Write beams into x."""

    @abstractmethod
    def usable(self, pinned: np.ndarray) -> np.ndarray:
        """Antennas × users: the links that may carry a beam, given the columns that are fixed at zero."""

    @abstractmethod
    def equations(self, x: np.ndarray, capped: Collection[int]) -> Iterator[Equation]:
        """The standard rows at x. The `capped` stations have a standard `power_cap`."""

    def stated_channel(self, block: Any, program: Program) -> np.ndarray | None:
        """The channel through which the model's users hear, if there is one and it is not the network's."""
        return None

    def sizes(self, x: np.ndarray) -> np.ndarray:
        """For each column, the size that its round-off is relative to."""
        return abs(x)

    def set_units(self, units: np.ndarray, point: OperatingPoint) -> None:
        """Write the likely size of each of this form's continuous columns."""
        units[self.radiated] = point.power.sum()

    def conditioned(self, plain: Substitution, point: OperatingPoint, rows: StandardRows) -> Substitution:
        """A substitution that only sets units, improved so that the standard rows are near 1 too."""
        return plain

    def candidates(self, x: np.ndarray, seed: int) -> tuple[Iterator[np.ndarray], list[int] | None]:
        """Beams to verify for a solver's point, likeliest first, and the ranks of any covariances."""
        return iter(()), None

    def target_price(self, user: int, dual: np.ndarray, x: np.ndarray, beams: np.ndarray) -> float:
        """The objective's slope in the logarithm of a user's target, from the dual of their `sinr` row."""
        raise NotImplementedError("only a form with `sinr` rows has their duals")


class NoBeams(Form):
    """The beams and their rows were never built. They are the standard ones, known from the network."""

    has_beams = False

    def fill(self, x: np.ndarray, beams: np.ndarray) -> None:
        """There is no column for them."""

    def usable(self, pinned: np.ndarray) -> np.ndarray:
        return self.network.may_serve[self.network.station_of_antenna]

    def equations(self, x: np.ndarray, capped: Collection[int]) -> Iterator[Equation]:
        return iter(())


def antennas_of(network: Network) -> list[tuple[str, int]]:
    """The members of the model's set `antennas`, in the order of the channel's rows."""
    counts = zip(network.station_names, network.antennas, strict=True)
    return [(station, n) for station, count in counts for n in range(count)]
