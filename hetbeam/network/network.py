"""A cellular network: stations, users and the channel between them."""

from __future__ import annotations

import inspect
import re
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hetbeam.errors import InputError
from hetbeam.network import tables
from hetbeam.network.array_layout import Layout
from hetbeam.network.limits import check_size

if TYPE_CHECKING:
    import pandas as pd

PAPER_MAX_POWER_W = 10**1.3  # 43 dBm
PAPER_POWER_MODEL = {"max_power_w": PAPER_MAX_POWER_W, "active_w": 6.8, "sleep_w": 4.3, "efficiency": 0.25}
NOT_TEXT = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")  # these would steer a terminal

# The arguments that hold a number for each user or station: whose names they follow, and their range.
_RANGES = {
    "sinr_db": ("user_names", -100, 100),
    "noise_dbm": ("user_names", -400, 400),
    "error_radius": ("user_names", 0, np.inf),
    **dict.fromkeys(("max_power_w", "active_w", "sleep_w"), ("station_names", 0, np.inf)),
    "efficiency": ("station_names", 1e-9, 1),
}


class Network:
    """Stations, users and their channel. It is immutable: `replace` makes a changed copy.

    A value for stations or users is one number for all, or one for each. Every argument is an attribute too.

    Args:
        channel: Complex, antennas × users, in raw amplitude, with the stations stacked in order.
            User k receives hₖᴴx, where hₖ is column k.
        antennas: How many each station has.
        sinr_db: Each user's target.
        noise_dbm: Each user's noise power.
        max_power_w: The most that each station may radiate.
        active_w: What each station draws awake, besides its amplifier.
        sleep_w: What each station draws asleep.
        efficiency: Of each station's amplifier, at most 1.
        error_radius: How far each user's true channel may be from `channel`, in its units.
        transmission: `coherent`, or `noncoherent` if the stations share no phase reference.
        station_names: The default is s0, s1 and so on.
        user_names: The default is u0, u1 and so on.
        station_cells: Each station's cell. It then serves only the users of that cell.
        user_cells: Each user's cell.
        station_positions_m: An x and a y for each station, for maps.
        user_positions_m: The same for each user.
        layout: The shape of the array that the channel was imported from. `import_channel` sets it.
    """

    def __init__(
        self,
        channel: ArrayLike,
        *,
        antennas: int | Sequence[int] | np.ndarray,
        sinr_db: ArrayLike,
        noise_dbm: ArrayLike,
        max_power_w: ArrayLike,
        active_w: ArrayLike,
        sleep_w: ArrayLike = 0.0,
        efficiency: ArrayLike = 1.0,
        error_radius: ArrayLike = 0.0,
        transmission: str = "coherent",
        station_names: Sequence[str] | None = None,
        user_names: Sequence[str] | None = None,
        station_cells: Sequence[str] | None = None,
        user_cells: Sequence[str] | None = None,
        station_positions_m: ArrayLike | None = None,
        user_positions_m: ArrayLike | None = None,
        layout: Layout | None = None,
    ) -> None:
        self.channel = _channel(channel)
        self.antennas = _antennas(antennas, len(self.channel))
        check_size(len(self.antennas), *self.channel.shape)
        self.station_names = stations = _names("station", station_names, len(self.antennas))
        self.user_names = users = _names("user", user_names, self.channel.shape[1])
        self.sinr_db = self._checked("sinr_db", sinr_db)
        self.noise_dbm = self._checked("noise_dbm", noise_dbm)
        self.error_radius = self._checked("error_radius", error_radius)
        self.max_power_w = self._checked("max_power_w", max_power_w)
        self.active_w = self._checked("active_w", active_w)
        self.sleep_w = self._checked("sleep_w", sleep_w)
        self.efficiency = self._checked("efficiency", efficiency)
        if transmission not in ("coherent", "noncoherent"):
            raise InputError(f"transmission is {transmission!r}: use 'coherent' or 'noncoherent'.")
        self.transmission = transmission
        if (station_cells is None) != (user_cells is None):
            raise InputError("cell: give one to every station and every user, or to none.")
        self.station_cells = _labels("station_cells", station_cells, len(stations))
        self.user_cells = _labels("user_cells", user_cells, len(users))
        self.station_positions_m = _positions("station_positions_m", station_positions_m, len(stations))
        self.user_positions_m = _positions("user_positions_m", user_positions_m, len(users))
        if layout is not None and not layout.fits(self.antennas, len(users)):
            raise InputError("layout does not fit these stations and users: delete it, or import again.")
        self.layout = layout
        self._frozen = True

    def _checked(self, field: str, values: ArrayLike) -> np.ndarray:
        names, low, high = _RANGES[field]
        return _numbers(field, values, getattr(self, names), low, high)

    def __setattr__(self, name: str, value: Any) -> None:
        if hasattr(self, "_frozen"):
            raise AttributeError(f"A Network is immutable: use network.replace({name}=...).")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"Network({sizes(self)})"

    def _repr_html_(self) -> str:
        return tables.network_html(self)

    def station_table(self) -> pd.DataFrame:
        """Each station's antennas, cap, power model and position."""
        return tables.frame(tables.station_columns(self))

    def user_table(self) -> pd.DataFrame:
        """Each user's target, noise and position."""
        return tables.frame(tables.user_columns(self))

    def replace(self, **changes: Any) -> Network:
        """A copy with some of the constructor's arguments changed."""
        if changes.keys() <= _RANGES.keys():  # nothing else needs checking again
            copy = object.__new__(Network)
            vars(copy).update(vars(self), **{name: self._checked(name, v) for name, v in changes.items()})
            return copy
        current = {name: getattr(self, name) for name in inspect.signature(Network).parameters}
        if self.layout is None or "layout" in changes or not changes.keys() & {"channel", "antennas"}:
            return Network(**(current | changes))
        changed = self.replace(layout=None, **changes)
        if self.layout.fits(changed.antennas, len(changed.user_names)):
            return changed.replace(layout=self.layout)
        # The imported shape is gone, but the user's convention still holds.
        plain = Layout(self.layout.convention, ("antenna", "user"), changed.channel.shape)
        return changed.replace(layout=plain)

    def with_uncertainty(self, theta: float) -> Network:
        """A copy in which each user's channel is known only within theta times its norm."""
        if not 0 <= theta < np.inf:
            raise InputError(f"uncertainty is {theta}: give a fraction of 0 or more, such as 0.01.")
        return self.replace(error_radius=theta * np.linalg.norm(self.channel, axis=0))

    @property
    def sinr_target(self) -> np.ndarray:
        """Each user's target as a linear ratio."""
        return 10 ** (self.sinr_db / 10)

    @property
    def noise_w(self) -> np.ndarray:
        """Each user's noise power in W."""
        return 10 ** (self.noise_dbm / 10 - 3)

    @property
    def station_of_antenna(self) -> np.ndarray:
        """For each row of the channel, the index of its station."""
        return np.repeat(np.arange(len(self.antennas)), self.antennas)

    @property
    def may_serve(self) -> np.ndarray:
        """Stations × users: true where the two share a cell."""
        if self.station_cells is None:
            return np.ones((len(self.station_names), len(self.user_names)), dtype=bool)
        return np.array(self.station_cells)[:, None] == np.array(self.user_cells)

    @property
    def is_semidefinite(self) -> bool:
        """Whether the problem needs covariance matrices: it is robust or non-coherent."""
        return self.transmission == "noncoherent" or bool(self.error_radius.any())


def sizes(network: Network) -> str:
    counts = {
        "station": len(network.antennas),
        "antenna": len(network.channel),
        "user": len(network.user_names),
    }
    return ", ".join(f"{count} {thing}{'s' * (count != 1)}" for thing, count in counts.items())


def _array(field: str, values: ArrayLike, dtype: type) -> np.ndarray:
    try:
        array: np.ndarray = np.asarray(values).astype(dtype, order="C", casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{field} must hold numbers only, in rows of equal length.") from None
    array.flags.writeable = False
    return array


def _channel(values: ArrayLike) -> np.ndarray:
    channel = _array("channel", values, complex)
    if channel.ndim != 2 or not channel.size:
        raise InputError(f"channel has shape {channel.shape}: it must be a matrix of antennas × users.")
    if not np.isfinite(channel).all():
        row, column = np.argwhere(~np.isfinite(channel))[0]
        raise InputError(f"channel[{row}][{column}] is not a finite number: use 0 for a blocked link.")
    return channel


def _antennas(values: ArrayLike, rows: int) -> np.ndarray:
    counts = _array("antennas", values, float)
    if counts.ndim > 1 or not ((counts >= 1) & (counts == np.floor(counts))).all():
        raise InputError("antennas must be a whole number of at least 1, or one for each station.")
    if counts.ndim == 0:
        if rows % counts:
            raise InputError(f"channel has {rows} rows, which is no multiple of antennas = {counts:g}.")
        counts = np.full(int(rows // counts), counts)
    if counts.sum() != rows:
        raise InputError(
            f"channel has {rows} rows but the stations have {counts.sum():g} antennas: "
            "it needs one row for each antenna and one column for each user."
        )
    return _array("antennas", counts.astype(int), int)


def _labels(field: str, labels: Sequence[str] | None, count: int) -> tuple[str, ...] | None:
    if labels is None:
        return None
    if isinstance(labels, str) or len(labels) != count:
        raise InputError(f"{field} must be a list of {count} names, to match the channel.")
    names = tuple(str(label) for label in labels)
    for name in filter(NOT_TEXT.search, names):
        raise InputError(f"{field}: {name!r} holds a control character. Remove it.")
    return names


def _names(kind: str, given: Sequence[str] | None, count: int) -> tuple[str, ...]:
    names = _labels(f"{kind}_names", given, count) or tuple(f"{kind[0]}{i}" for i in range(count))
    for name, times in Counter(names).items():
        if times > 1 or not name.strip():
            raise InputError(f"{kind} name {name!r} is repeated or blank: give each {kind} its own name.")
    return names


def _numbers(
    field: str, values: ArrayLike, names: Sequence[str], low: float, high: float = np.inf
) -> np.ndarray:
    array = _array(field, values, float)
    if np.asarray(values).dtype == bool:
        raise InputError(f"{field} is true or false: give a number.")
    if array.shape not in ((), (len(names),)):
        raise InputError(f"{field} has shape {array.shape}: give one number, or a list of {len(names)}.")
    array = _array(field, np.broadcast_to(array, len(names)), float)
    for index in np.flatnonzero(~(np.isfinite(array) & (array >= low) & (array <= high))).tolist():
        allowed = f"from {low:g} to {high:g}" if high < np.inf else f"of {low:g} or more"
        raise InputError(f"{field} of {names[index]!r} is {array[index]:g}: give a finite number {allowed}.")
    return array


def _positions(field: str, values: ArrayLike | None, count: int) -> np.ndarray | None:
    if values is None:
        return None
    array = _array(field, values, float)
    if array.shape != (count, 2) or np.isinf(array).any():
        raise InputError(f"{field} must be {count} pairs [x, y] in metres, with NaN where unknown.")
    return array
