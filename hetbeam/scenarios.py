"""Seeded networks and schedules: the paper's hexagonal scenario, three-tier HetNets, and real sites."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hetbeam.errors import InputError
from hetbeam.files.spreadsheets.values import overlay
from hetbeam.files.writing import PathLike
from hetbeam.network import hexagons
from hetbeam.network.daily_load import MINUTES, TYPICAL, LoadCurve, even_curve
from hetbeam.network.fading import antenna_counts, faded
from hetbeam.network.limits import check_limit, check_schedule, check_size
from hetbeam.network.network import PAPER_POWER_MODEL, Network
from hetbeam.network.schedule import ONLY_PERIOD, Period, Schedule

MIN_DISTANCE_M = 35.0
SHADOWING_DB = 8.0
PAPER_GAIN_DBI = 9.0
HOTSPOT_RADIUS_M = 100.0
HOTSPOT_SHARE = 2 / 3

_TIER_FIELDS = ("antennas", "max_power_w", "active_w", "sleep_w", "efficiency", "gain_dbi")
_TIERS = {
    "macro": (4, 20.0, 130.0, 75.0, 1 / 4.7, PAPER_GAIN_DBI),
    "pico": (2, 0.13, 6.8, 4.3, 1 / 4.0, 5.0),
    "femto": (1, 0.05, 4.8, 2.9, 1 / 8.0, 0.0),
}
_USER_FIELDS = ("sinr_db", "noise_dbm", "error_radius", "user_names", "user_cells", "user_positions_m")

Values = dict[str, Any]  # arguments of Network. Places are x + iy in metres.


def generate(
    stations: int | None = None,
    users: int | None = None,
    *,
    seed: int = 0,
    sinr_db: ArrayLike = 15.0,
    noise_dbm: ArrayLike = -143.0,
    antennas: int | Sequence[int] | None = None,
    cells: int = 1,
    transmission: str = "coherent",
    uncertainty: float = 0.0,
    picos: int = 0,
    femtos: int = 0,
    sites: PathLike | None = None,
    user_positions: PathLike | None = None,
    draws: int | None = None,
    periods: int | None = None,
    load_curve: PathLike | ArrayLike | None = None,
    wake_wh: ArrayLike | Mapping[str, float] = 0.0,
    cyclic: bool = False,
    fading_seed: int | None = None,
) -> Network | Schedule:
    """Draw a network. The defaults give the paper's scenario: 7 stations of 2 antennas, and 6 users.

    With `draws`, `periods` or `load_curve` it gives a `Schedule` of that network's stations and users.
    Targets, noise, cells, transmission and uncertainty do not change the channel that a seed gives.

    Args:
        stations: How many. With `picos` or `femtos`, it counts the macro stations.
        users: How many. In a day, that is at the busiest period.
        seed: With the sizes, it fixes the positions and the channel.
        sinr_db: The target: one number, or one for each user.
        noise_dbm: The noise power, likewise.
        antennas: One count, or one for each station.
        cells: How many cells neighbouring stations form.
        transmission: `coherent` or `noncoherent`.
        uncertainty: Each user's error radius, as a share of their channel's norm.
        picos: How many pico stations to add, for a HetNet.
        femtos: How many femto stations to add.
        sites: A file of stations' places (CSV, Excel or GeoJSON), which `stations` then samples.
        user_positions: The same for users.
        draws: How often the fading is drawn, in each period. Places and shadowing stay.
        periods: How many equal periods a day has. The number of users follows the load.
        load_curve: A table's file, or loads at equal steps through a day. The default is a typical day.
        wake_wh: What a station pays to wake, as in `Schedule`.
        cyclic: Whether the day's last period comes before its first.
        fading_seed: Draws other fading, with all else as `seed` gives it: fresh draws to try a plan on.
    """
    _check_counts(1, stations=stations, users=users, cells=cells, draws=draws, periods=periods)
    _check_counts(0, seed=seed, picos=picos, femtos=femtos, fading_seed=fading_seed)
    day = _day(periods, load_curve)
    if day is None and (cyclic or np.any(np.asarray(wake_wh) != 0)):
        raise InputError(
            "Stations wake only between periods: give periods=, or leave out wake_wh= and cyclic=."
        )
    if day and day.counts_users:
        users = users or max(1, round(day.loads.max()))
    check_size((stations or 1) + picos + femtos, 1, users or 1)
    site_rng, user_rng, shadow_rng, fading_rng = np.random.default_rng(seed).spawn(4)
    if fading_seed is not None:
        fading_rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(4, int(fading_seed))))
    values: Values = {"antennas": 2, "gain_dbi": PAPER_GAIN_DBI, **PAPER_POWER_MODEL}
    values |= {"sinr_db": sinr_db, "noise_dbm": noise_dbm, "transmission": transmission}
    listed: Values = {}
    if sites is None:
        if user_positions is not None:
            raise InputError("user_positions= needs sites=, so that both are on the same map.")
        macros = hexagons.centres(stations or 7)
        places = np.concatenate([macros, hexagons.uniform_points(macros, picos + femtos, site_rng)])
        user_places = _place_users(users or 6, macros, places, user_rng)
        if picos or femtos:
            values |= _tier_values(len(macros), picos, femtos)
    else:
        from hetbeam.files.spreadsheets.places import read_places

        if picos or femtos:
            raise InputError("sites= takes no picos= or femtos=: give small stations' values in its columns.")
        places, user_places, listed = read_places(sites, user_positions, stations, users, site_rng, user_rng)
    if antennas is not None:
        values["antennas"] = antennas
    values = overlay(values, listed)
    if cells > 1 and "station_cells" in values:
        raise InputError("the files have cell columns already: leave out cells=.")
    values["antennas"] = counts = antenna_counts(values["antennas"], len(places))
    check_size(len(places), counts.sum(dtype=float), len(user_places))

    gain_db = np.reshape(values.pop("gain_dbi"), (-1, 1)) - path_loss_db(abs(places[:, None] - user_places))
    gain_db += SHADOWING_DB * shadow_rng.standard_normal(gain_db.shape[::-1]).T
    amplitudes = np.repeat(10 ** (gain_db / 20), counts, axis=0)
    if cells > 1:
        values |= _cells(cells, places, gain_db)
    mean = Network(amplitudes, station_positions_m=_xy(places), user_positions_m=_xy(user_places), **values)
    if day:
        made = _periods(mean, day, draws or 1, uncertainty, user_rng, fading_rng)
        return Schedule(made, wake_wh=wake_wh, cyclic=cyclic)
    check_schedule(1, draws or 1, int(draws or 1) * amplitudes.size)
    networks = faded(mean, draws or 1, fading_rng, uncertainty)
    return Schedule([Period(ONLY_PERIOD, 1.0, networks)]) if draws else networks[0]


def _day(periods: int | None, given: PathLike | ArrayLike | None) -> LoadCurve | None:
    if given is None and periods is None:
        return None
    if isinstance(given, str | os.PathLike):
        from hetbeam.files.spreadsheets.load_curves import read_load_curve

        curve = read_load_curve(given)
    else:
        curve = even_curve(TYPICAL if given is None else given)
    check_limit("periods in a day", periods or len(curve.loads), MINUTES, "let each last a minute or more")
    return curve.averaged(periods) if periods else curve


def _periods(
    mean: Network,
    day: LoadCurve,
    draws: int,
    uncertainty: float,
    user_rng: np.random.Generator,
    fading_rng: np.random.Generator,
) -> Iterator[Period]:
    """Each period has its own choice of the users, and its own stream: more draws change no earlier one."""
    counts = day.users(len(mean.user_names))
    check_schedule(
        len(counts), int(draws) * sum(map(bool, counts)), int(draws) * sum(counts) * len(mean.channel)
    )
    streams = [fading_rng, *fading_rng.spawn(len(counts) - 1)]
    for name, hours, count, rng in zip(day.labels(), day.hours, counts, streams, strict=True):
        chosen = np.sort(user_rng.permutation(len(mean.user_names))[:count])
        yield Period(name, hours, faded(_with_users(mean, chosen), draws, rng, uncertainty) if count else ())


def _with_users(network: Network, chosen: np.ndarray) -> Network:
    columns = {field: column for field in _USER_FIELDS if (column := getattr(network, field)) is not None}
    kept = {field: [column[k] for k in chosen] for field, column in columns.items()}
    return network.replace(channel=network.channel[:, chosen], **kept)


def path_loss_db(distance_m: np.ndarray) -> np.ndarray:
    return 148.1 + 37.6 * np.log10(np.maximum(distance_m, MIN_DISTANCE_M) / 1000)


def _check_counts(least: int, **counts: Any) -> None:
    for name, count in counts.items():
        if count is None and name in ("stations", "users", "draws", "periods", "fading_seed"):
            continue
        if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < least:
            raise InputError(f"{name} is {count!r}: give a whole number of {least} or more.")


def _place_users(count: int, macros: np.ndarray, places: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Users spread evenly over the cells, but for those who gather round a small station."""
    points = _redrawn(lambda n: hexagons.uniform_points(macros, n, rng), count, macros)
    small = places[len(macros) :]
    if len(small):
        gathered = round(HOTSPOT_SHARE * count)
        radius = HOTSPOT_RADIUS_M * np.sqrt(rng.random(gathered))
        points[:gathered] = rng.choice(small, gathered) + radius * np.exp(2j * np.pi * rng.random(gathered))
    return points


def _redrawn(draw: Callable[[int], np.ndarray], count: int, masts: np.ndarray) -> np.ndarray:
    points: list[complex] = []
    while len(points) < count:
        points += [point for point in draw(count - len(points)) if abs(masts - point).min() >= MIN_DISTANCE_M]
    return np.array(points)


def _tier_values(*counts: int) -> Values:
    members = [(tier, index) for tier, count in zip(_TIERS, counts, strict=True) for index in range(count)]
    columns = zip(*(_TIERS[tier] for tier, _ in members), strict=True)
    names = [f"{tier}{index}" for tier, index in members]
    return dict(zip(_TIER_FIELDS, columns, strict=True)) | {"station_names": names}


def _cells(count: int, places: np.ndarray, gain_db: np.ndarray) -> Values:
    """Neighbouring stations form a cell, and a user joins the cell of the station it hears best."""
    if count > len(places):
        raise InputError(f"cells is {count}, with {len(places)} stations: every cell needs a station.")
    names = np.empty(len(places), dtype=object)
    for number, members in enumerate(_split(np.arange(len(places)), places, count)):
        names[members] = f"c{number}"
    return {"station_cells": list(names), "user_cells": list(names[gain_db.argmax(axis=0)])}


def _split(members: np.ndarray, places: np.ndarray, parts: int) -> list[np.ndarray]:
    """Groups of nearly equal size, made by cutting across the longer side again and again."""
    if parts == 1:
        return [members]
    points = _xy(places[members]).round(3)
    members = members[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")]
    first = parts // 2
    cut = len(members) * first // parts
    return _split(members[:cut], places, first) + _split(members[cut:], places, parts - first)


def _xy(places: np.ndarray) -> np.ndarray:
    return np.column_stack([places.real, places.imag])
