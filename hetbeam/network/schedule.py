"""Periods that follow one another, each with the networks that its awake stations must serve."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hetbeam.errors import InputError
from hetbeam.network import schedule_tables, tables
from hetbeam.network.limits import MAX_HOURS, MAX_WAKE_WH, MIN_HOURS, check_schedule
from hetbeam.network.network import NOT_TEXT, Network, _numbers

if TYPE_CHECKING:
    import pandas as pd

ONLY_PERIOD = "all"  # the name of a period that holds draws and stands for no time of day
SAME_STATIONS = ("antennas", "max_power_w", "active_w", "sleep_w", "efficiency")
SAME_STATIONS_CURE = "Give every network the same stations, in the same order."


@dataclass(frozen=True, eq=False)
class Period:
    """A stretch of time in which no station wakes or falls asleep.

    Attributes:
        name: Its index in the model.
        hours: How long it lasts.
        networks: Equally likely draws of the users and their channel. With none, it has no users.
    """

    name: str
    hours: float
    networks: tuple[Network, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip() or NOT_TEXT.search(self.name):
            raise InputError(f"period name {self.name!r} is not plain text: give a name such as 'night'.")
        hours: Any = self.hours
        if isinstance(hours, bool) or not isinstance(hours, Real) or not 0 < self.hours < np.inf:
            raise InputError(f"period {self.name!r}: hours is {hours!r}: give a finite number above 0.")
        if not MIN_HOURS <= self.hours <= MAX_HOURS:
            allowed = f"from {MIN_HOURS:g} to {MAX_HOURS:g}"
            raise InputError(f"period {self.name!r}: hours is {hours}: give a number {allowed}.")
        given: Any = self.networks
        networks = tuple(given) if isinstance(given, Iterable) else (given,)
        if not all(isinstance(network, Network) for network in networks):
            raise InputError(f"period {self.name!r}: networks must be a list of Networks: use hetbeam.load.")
        object.__setattr__(self, "hours", float(self.hours))
        object.__setattr__(self, "networks", networks)


class Schedule:
    """Periods whose networks share their stations. It is immutable: `replace` makes a changed copy.

    Args:
        periods: In the order of time.
        wake_wh: What a station pays to wake: one number, one for each station, or a mapping by name.
            A station that the mapping leaves out pays nothing.
        cyclic: Whether the last period comes before the first. If not, the first pays for no waking.
    """

    def __init__(
        self,
        periods: Iterable[Period],
        *,
        wake_wh: ArrayLike | Mapping[str, float] = 0.0,
        cyclic: bool = False,
    ) -> None:
        self.periods = _periods(periods)
        _check_stations(self)
        names = self.station_names
        self.wake_wh = _numbers("wake_wh", _in_order(wake_wh, names), names, 0, MAX_WAKE_WH)
        if not isinstance(cyclic, bool | np.bool_):
            raise InputError(f"cyclic is {cyclic!r}: give true or false.")
        self.cyclic = bool(cyclic)
        self._frozen = True

    def __setattr__(self, name: str, value: Any) -> None:
        if hasattr(self, "_frozen"):
            raise AttributeError(f"A Schedule is immutable: use schedule.replace({name}=...).")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"Schedule({sizes(self)})"

    def _repr_html_(self) -> str:
        return schedule_tables.schedule_html(self)

    def period_table(self) -> pd.DataFrame:
        """For each period: its hours, its draws and their mean number of users."""
        return tables.frame(schedule_tables.period_columns(self))

    def replace(self, **changes: Any) -> Schedule:
        """A copy with some of the constructor's arguments changed."""
        current: dict[str, Any] = {"periods": self.periods, "wake_wh": self.wake_wh, "cyclic": self.cyclic}
        return Schedule(**(current | changes))

    def with_uncertainty(self, theta: float) -> Schedule:
        """A copy in which each user's channel is known only within theta times its norm."""
        return self.replace(
            periods=[
                Period(period.name, period.hours, tuple(n.with_uncertainty(theta) for n in period.networks))
                for period in self.periods
            ]
        )

    def draws(self) -> Iterator[tuple[Period, int, Network]]:
        """Each network, with its period and its number there, counted from 0."""
        for period in self.periods:
            for number, network in enumerate(period.networks):
                yield period, number, network

    @property
    def first_network(self) -> Network:
        """Its stations are those of every other."""
        return next(self.draws())[2]

    @property
    def station_names(self) -> tuple[str, ...]:
        """In the order of the channels' rows."""
        return self.first_network.station_names


def sizes(schedule: Schedule) -> str:
    counts = {
        "station": len(schedule.station_names),
        "period": len(schedule.periods),
        "draw": sum(len(period.networks) for period in schedule.periods),
    }
    return ", ".join(f"{count} {thing}{'s' * (count != 1)}" for thing, count in counts.items())


def wakes(active: np.ndarray, cyclic: bool) -> np.ndarray:
    """Periods × stations: true where a station is awake that slept in the period before."""
    before = np.roll(active, 1, axis=0)
    if not cyclic:
        before[0] = True
    return active & ~before


def _periods(given: Any) -> tuple[Period, ...]:
    periods = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(isinstance(period, Period) for period in periods):
        raise InputError("periods must be a list of hetbeam.Period(name, hours, networks).")
    for name, times in Counter(period.name for period in periods).items():
        if times > 1:
            raise InputError(f"period {name!r} is repeated: give each period its own name.")
    if not any(period.networks for period in periods):
        raise InputError("periods: none has a network, so the stations are unknown. Give at least one.")
    sizes = [network.channel.size for period in periods for network in period.networks]
    check_schedule(len(periods), len(sizes), sum(sizes))
    return periods


def _check_stations(schedule: Schedule) -> None:
    first_period, _, first = next(schedule.draws())
    for period, number, network in schedule.draws():
        if difference := station_difference(network, first):
            raise InputError(
                f"period {period.name!r}, draw {number}: {difference} in draw 0 of period "
                f"{first_period.name!r}. {SAME_STATIONS_CURE}"
            )


def station_difference(network: Network, first: Network) -> str | None:
    names, known = network.station_names, first.station_names
    if len(names) != len(known):
        return f"the stations number {len(names)}, but {len(known)}"
    for name, other in zip(names, known, strict=True):
        if name != other:
            return f"station {quoted(name, [other])} stands where {quoted(other, [name])} does"
    for field in SAME_STATIONS:
        own, theirs = getattr(network, field), getattr(first, field)
        for l in np.flatnonzero(abs(own - theirs) > 1e-9 * theirs):
            return f"{field} of station {names[l]!r} is {own[l]:.10g}, but {theirs[l]:.10g}"
    return None


def quoted(name: Any, others: Iterable[str]) -> str:
    """A name for a message. If one of the others looks the same, it is spelt out in code points."""
    composed = {unicodedata.normalize("NFC", other) for other in others}
    if isinstance(name, str) and unicodedata.normalize("NFC", name) in composed:
        return f"{name!a} (mind how its accents are stored)"
    return repr(name)


def _in_order(wake_wh: Any, stations: tuple[str, ...]) -> Any:
    if not isinstance(wake_wh, Mapping):
        return wake_wh
    for name in wake_wh:
        if name not in stations:
            raise InputError(
                f"wake_wh names {quoted(name, stations)}, which is no station: correct the name."
            )
    return [wake_wh.get(name, 0.0) for name in stations]
