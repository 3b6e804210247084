"""What a schedule file holds: periods, whose networks are file names, patterns or written out."""

from __future__ import annotations

import glob
import os
import re
import reprlib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Discriminator, Field, Tag

from hetbeam.errors import InputError
from hetbeam.files.documents import FORMAT, validate
from hetbeam.files.network_document import Entry, Name, load_network, network_from, network_to_dict
from hetbeam.files.text import naming
from hetbeam.files.writing import PathLike, check_output
from hetbeam.network.limits import check_schedule
from hetbeam.network.network import Network
from hetbeam.network.schedule import SAME_STATIONS_CURE, Period, Schedule, station_difference

Source = Path | dict[str, Any]

_SAVED_RESULT = re.compile(rb"\W*format\W+\d+\W+status\W")


def _as_list(value: Any) -> Any:
    return [] if value is None else value if isinstance(value, list) else [value]


class _Period(Entry):
    name: Name | None = None
    hours: float
    networks: Annotated[list[Any], BeforeValidator(_as_list)] = Field(default_factory=list)


class _File(Entry):
    format: int = Field(FORMAT, ge=1)
    wake_wh: Annotated[
        Annotated[float, Tag("for all")] | Annotated[dict[str, float], Tag("by name")],
        Discriminator(lambda value: "by name" if isinstance(value, dict) else "for all"),
    ] = 0.0
    cyclic: bool = False
    periods: list[_Period] = Field(min_length=1)


def schedule_from(data: Any, path: PathLike, outputs: Sequence[PathLike]) -> Schedule:
    with naming(path):
        if isinstance(data.get("periods"), list):
            check_schedule(len(data["periods"]), 0, 0)
        file = validate(_File, data, path)
        outline = [
            Period(f"t{t}" if entry.name is None else entry.name, entry.hours)
            for t, entry in enumerate(file.periods)
        ]
        sources: list[list[Source]] = []
        draws = 0
        for period, entry in zip(outline, file.periods, strict=True):
            sources.append([])
            with naming(f"period {period.name!r}"):
                for item in entry.networks:
                    sources[-1] += (found := _sources(item, Path(path)))
                    check_schedule(0, draws := draws + len(found), 0)
        reader = _Reader()
        periods = [reader.filled(*pair) for pair in zip(outline, sources, strict=True)]
        for output in outputs:
            check_output(output, reader.files)
        return Schedule(periods, wake_wh=file.wake_wh, cyclic=file.cyclic)


def _sources(item: Any, schedule: Path) -> list[Source]:
    if isinstance(item, dict):
        return [item]
    if not isinstance(item, str) or not item.strip() or "\0" in item:
        raise InputError(f"networks holds {reprlib.repr(item)}: give a file name, a pattern or a network.")
    folder = schedule.parent
    for name in (item, item.replace("\\", "/")):  # it may have been written on Windows
        if os.path.exists(folder / name):
            return [folder / name]
    matches = [folder / match for match in sorted(glob.glob(name, root_dir=folder), key=_by_number)]
    if files := [match for match in matches if _may_be_draw(match, schedule)]:
        return list(files)
    missing = f"no file matches {item!r}" if glob.escape(item) != item else f"there is no file {item!r}"
    raise InputError(f"{missing}. Paths start from the schedule file's folder.")


def _by_number(name: str) -> tuple[list[Any], str]:
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", name))], name


def _may_be_draw(match: Path, schedule: Path) -> bool:
    """A pattern such as *.json also finds the schedule itself, and results that were saved beside it."""
    if not match.is_file():
        return not match.exists()  # a broken link is reported when it is read
    with naming(match), open(match, "rb") as file:
        return not match.samefile(schedule) and not _SAVED_RESULT.match(file.read(64))


class _Reader:
    """Reads each file once, and stops at the first draw that has other stations or is beyond the limit."""

    def __init__(self) -> None:
        self.files: dict[Path, Network] = {}
        self.first: tuple[Network, str] | None = None
        self.entries = 0

    def filled(self, period: Period, sources: list[Source]) -> Period:
        networks = []
        for number, source in enumerate(sources):
            place = f"period {period.name!r}, draw {number}"
            with naming(place):
                networks.append(self.network(source, place))
        return Period(period.name, period.hours, tuple(networks))

    def network(self, source: Source, place: str) -> Network:
        if isinstance(source, dict):
            network, prefix = network_from(source, place), ""
        else:
            if source not in self.files:
                self.files[source] = load_network(source)
            network, prefix = self.files[source], f"{source}: "
        self.entries += network.channel.size
        check_schedule(0, 0, self.entries)
        self.first = self.first or (network, place)
        if difference := station_difference(network, self.first[0]):
            raise InputError(f"{prefix}{difference} in {self.first[1]}. {SAME_STATIONS_CURE}")
        return network


def schedule_to_dict(schedule: Schedule) -> dict[str, Any]:
    costs = schedule.wake_wh.tolist()
    return {
        "format": FORMAT,
        "wake_wh": costs[0]
        if len(set(costs)) == 1
        else dict(zip(schedule.station_names, costs, strict=True)),
        "cyclic": schedule.cyclic,
        "periods": [
            {
                "name": period.name,
                "hours": period.hours,
                "networks": list(map(network_to_dict, period.networks)),
            }
            for period in schedule.periods
        ],
    }
