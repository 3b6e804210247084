"""A station's backhaul carries the data of only so many users."""

from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo

from hetbeam import Network
from hetbeam.extensions import each_draw


@each_draw
def extend(
    model: Any, network: Network, *, users_per_station: int = 3, stations: Iterable[str] | None = None
) -> None:
    """Limit the named stations: by default, the first one. Each adds a binary for every user."""
    limited = list(network.station_names[:1] if stations is None else stations)
    model.carries = pyo.Var(limited, model.users, within=pyo.Binary)

    def power(s: str, n: int, u: str) -> Any:
        if hasattr(model, "covariance_re"):
            return model.covariance_re[s, n, s, n, u]
        return model.beam_re[s, n, u] ** 2 + model.beam_im[s, n, u] ** 2

    @model.Constraint(limited, model.users)
    def link(model: Any, s: str, u: str) -> Any:
        """A station sends nothing to a user whose data it does not carry."""
        sent = sum(power(s, n, u) for station, n in model.antennas if station == s)
        return sent <= model.max_power[s] * model.carries[s, u]

    @model.Constraint(limited)
    def backhaul(model: Any, s: str) -> Any:
        """A sleeping station carries nobody, which spares the search many equal plans."""
        return sum(model.carries[s, u] for u in model.users) <= users_per_station * model.active[s]
