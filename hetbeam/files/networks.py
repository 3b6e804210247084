"""Loading and saving a network or a schedule, in JSON or YAML."""

from __future__ import annotations

from collections.abc import Sequence

from hetbeam.errors import InputError
from hetbeam.files.documents import DOCUMENT_SUFFIXES, read_document, write_document
from hetbeam.files.network_document import TEXT_KEYS, kind_of, network_from, network_to_dict
from hetbeam.files.schedule_document import schedule_from, schedule_to_dict
from hetbeam.files.writing import PathLike, check_suffix
from hetbeam.network.network import Network
from hetbeam.network.schedule import Schedule


def load(path: PathLike) -> Network | Schedule:
    """Read a network or a schedule from a JSON or YAML file. A schedule is a file with `periods`."""
    return load_sparing(path, ())


def load_sparing(path: PathLike, outputs: Sequence[PathLike]) -> Network | Schedule:
    """As `load`, for a command that will write `outputs`: none may be a file that the schedule names."""
    data = read_document(path, TEXT_KEYS)
    return schedule_from(data, path, outputs) if kind_of(data) == "schedule" else network_from(data, path)


def check_network_path(path: PathLike) -> None:
    check_suffix(path, DOCUMENT_SUFFIXES, "a network or a schedule")


def save(network: Network | Schedule, path: PathLike) -> None:
    """Write a network or a schedule as JSON or YAML, by the path's suffix. `load` gives it back whole.

    A schedule's file holds all its networks.
    """
    if not isinstance(network, Network | Schedule):
        kind = type(network).__name__
        cure = ": use save_result" if kind.endswith("Result") else ""
        raise InputError(f"save() takes a Network or a Schedule, not {kind}{cure}.")
    check_network_path(path)
    write_document(
        network_to_dict(network) if isinstance(network, Network) else schedule_to_dict(network), path
    )
