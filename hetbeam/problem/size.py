"""How large a network's Pyomo model would be, and the refusal to build one that would not fit."""

from __future__ import annotations

import numpy as np

from hetbeam.errors import Refusal
from hetbeam.network.network import Network
from hetbeam.problem import model_files

MOST_TERMS = 6_000_000  # about 2 GB
MOST_VARIABLES = 2_000_000  # with a row or two on each, the same
MOST_SDP_BYTES = 8e9
UNBUILT = 'method="auto" needs none unless an edit changes the standard rows or is no limit on power'


def terms(network: Network) -> int:
    antennas, users = network.channel.shape
    if not network.is_semidefinite:
        return 4 * antennas * users**2
    entries = antennas**2 if network.transmission == "coherent" else int(network.antennas @ network.antennas)
    return (6 * entries * users + antennas**2) * users


def check_size(network: Network) -> None:
    antennas, users = network.channel.shape
    size = f"{antennas} antennas and {users} users"
    if network.is_semidefinite:
        # An interior-point solver holds a few dense squares of each matrix cone's real triangle.
        orders = np.r_[np.full(np.count_nonzero(network.error_radius), antennas + 1)]
        if network.transmission == "coherent":
            orders = np.r_[orders, network.antennas @ network.may_serve]
        needed = 50.0 * ((orders * (2.0 * orders + 1)) ** 2).sum()
        if needed > MOST_SDP_BYTES or terms(network) > MOST_TERMS:
            needed = max(needed, 400.0 * terms(network))
            raise Refusal(
                f"The semidefinite model of {size} would need about {needed / 1e9:.0f} GB of memory. "
                "Use fewer antennas or users, or solve the coherent problem without uncertainty."
            )
    elif terms(network) > MOST_TERMS:
        edited = ", ".join(sorted(model_files.edited_files()))
        why = f"models/ is edited ({edited}), so it must be built" if edited else UNBUILT
        raise Refusal(
            f"The Pyomo model of {size} is too large to build ({terms(network):.1e} terms), and {why}."
        )


def check_variables(network: Network) -> None:
    antennas, users = network.channel.shape
    if 2 * antennas * users > MOST_VARIABLES:
        raise Refusal(
            f"The beams of {antennas} antennas and {users} users are too many to build in Pyomo. "
            "An edit on 'active', 'radiated' and new variables needs none."
        )
