"""The largest inputs that are read or generated. Each is checked before memory is taken for it."""

from __future__ import annotations

from hetbeam.errors import InputError

MAX_STATIONS = 20_000
MAX_USERS = 10_000
MAX_ANTENNAS = 200_000
MAX_CHANNEL_ENTRIES = 25_000_000  # in a network, and in all draws of a schedule together
MAX_PERIODS = 10_000
MAX_DRAWS = 20_000  # in all periods together
MIN_HOURS, MAX_HOURS = 1e-9, 1e9  # of a period: far beyond these, costs leave the solvers' range
MAX_WAKE_WH = 1e12
MAX_ARRAY_ENTRIES = 100_000_000  # in a file's array, which may hold many draws
MAX_VARIABLES = 10_000  # in one file
MAX_CELLS = 1_000_000  # in one MATLAB cell array
MAX_TABLE_ROWS = 1_000_000
MAX_TABLE_COLUMNS = 2 * MAX_ANTENNAS
MAX_TABLE_BYTES = 200_000_000
MAX_FILE_BYTES = 2_000_000_000  # once unpacked
MAX_DEPTH = 32
MAX_AXES = 16
MAX_ALIASED_VALUES = 1_000_000  # that YAML aliases stand for


def check_limit(what: str, count: float, limit: int, cure: str = "use a part of it") -> None:
    if count > limit:
        shown = f"{count:,.0f}" if count < 1e18 else "too many"
        raise InputError(f"{shown} {what}, and the limit is {limit:,}: {cure}.")


def check_size(stations: float, antennas: float, users: float) -> None:
    cure = "use a smaller network"
    check_limit("stations", stations, MAX_STATIONS, cure)
    check_limit("users", users, MAX_USERS, cure)
    check_limit("antennas", antennas, MAX_ANTENNAS, cure)
    check_limit("channel entries (antennas × users)", antennas * users, MAX_CHANNEL_ENTRIES, cure)


def check_schedule(periods: float, draws: float, entries: float) -> None:
    check_limit("periods", periods, MAX_PERIODS, "use fewer and longer ones")
    check_limit("draws in all periods", draws, MAX_DRAWS, "use fewer")
    check_limit("channel entries in all draws", entries, MAX_CHANNEL_ENTRIES, "use fewer draws or periods")
