"""How large a network's Pyomo model would be, and the refusal to build one that would not fit."""

from __future__ import annotations

from hetbeam.errors import Refusal
from hetbeam.network.network import Network
from hetbeam.problem import model_files

MOST_TERMS = 6_000_000  # about 2 GB
MOST_VARIABLES = 2_000_000  # with a row or two on each, the same
UNBUILT = 'method="auto" needs none unless an edit changes the standard rows or is no limit on power'


def terms(network: Network) -> int:
    antennas, users = network.channel.shape
    if not network.is_semidefinite:
        return 4 * antennas * users**2
    return (6 * _columns_per_user(network) * users + antennas**2) * users


def _columns_per_user(network: Network) -> int:
    antennas = len(network.channel)
    if not network.is_semidefinite:
        return 2 * antennas
    return antennas**2 if network.transmission == "coherent" else int(network.antennas @ network.antennas)


def check_size(network: Network) -> None:
    antennas, users = network.channel.shape
    size = f"{antennas} antennas and {users} users"
    if terms(network) > MOST_TERMS:
        edited = ", ".join(sorted(model_files.edited_files()))
        why = f"models/ is edited ({edited}), so it must be built" if edited else UNBUILT
        raise Refusal(
            f"The Pyomo model of {size} is too large to build ({terms(network):.1e} terms), and {why}."
        )


def check_variables(network: Network) -> None:
    antennas, users = network.channel.shape
    if _columns_per_user(network) * users > MOST_VARIABLES:
        raise Refusal(
            f"The beams of {antennas} antennas and {users} users are too many to build in Pyomo. "
            "An edit on 'active', 'radiated' and new variables needs none."
        )
