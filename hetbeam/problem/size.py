"""How large a network's Pyomo model would be, and the refusal to build one that would not fit."""

from __future__ import annotations

from hetbeam.errors import Refusal
from hetbeam.network.network import Network
from hetbeam.network.schedule import Schedule, sizes
from hetbeam.problem import model_files

MOST_TERMS = 6_000_000  # about 2 GB
MOST_VARIABLES = 2_000_000  # with a row or two on each, the same
UNBUILT = 'method="auto" needs none unless an edit changes the standard rows or is no limit on power'


def terms(network: Network, on_covariances: bool = False) -> int:
    antennas, users = network.channel.shape
    if not (network.is_semidefinite or on_covariances):
        return 4 * antennas * users**2
    return (6 * _covariance_entries(network) * users + antennas**2) * users


def _covariance_entries(network: Network) -> int:
    antennas = len(network.channel)
    return antennas**2 if network.transmission == "coherent" else int(network.antennas @ network.antennas)


def check_size(network: Network, on_covariances: bool = False) -> None:
    antennas, users = network.channel.shape
    size = f"{antennas} antennas and {users} users"
    if (count := terms(network, on_covariances)) > MOST_TERMS:
        edited = ", ".join(sorted(model_files.edited_files()))
        why = f"models/ is edited ({edited}), so it must be built" if edited else UNBUILT
        raise Refusal(f"The Pyomo model of {size} is too large to build ({count:.1e} terms), and {why}.")


def check_schedule_size(schedule: Schedule, on_covariances: bool = False) -> None:
    if (count := sum(terms(network, on_covariances) for *_, network in schedule.draws())) > MOST_TERMS:
        raise Refusal(
            f"The Pyomo model of {sizes(schedule)} is too large to build ({count:.1e} terms), and {UNBUILT}."
        )


def check_variables(network: Network) -> None:
    antennas, users = network.channel.shape
    columns = _covariance_entries(network) if network.is_semidefinite else 2 * antennas
    if columns * users > MOST_VARIABLES:
        raise Refusal(
            f"The beams of {antennas} antennas and {users} users are too many to build in Pyomo. "
            "An edit on 'active', 'radiated' and new variables needs none."
        )
