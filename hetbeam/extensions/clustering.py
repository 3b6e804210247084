"""Each station-user link costs power, and a station serves only so many users.

After Cheng, Pesavento and Philipp (2013): a link needs the user's data sent over the backhaul.
"""

from typing import Any

import pyomo.environ as pyo

from hetbeam import Network
from hetbeam.extensions import each_draw


@each_draw
def extend(model: Any, network: Network, *, link_w: float = 0.2, users_per_station: int = 4) -> None:
    model.link_power = pyo.Param(initialize=link_w, within=pyo.NonNegativeReals, mutable=True)  # W
    model.most_users = pyo.Param(initialize=users_per_station, within=pyo.NonNegativeIntegers, mutable=True)
    model.serves = pyo.Var(model.stations, model.users, within=pyo.Binary)

    def power(s: str, n: int, u: str) -> Any:
        if hasattr(model, "covariance_re"):
            return model.covariance_re[s, n, s, n, u]
        return model.beam_re[s, n, u] ** 2 + model.beam_im[s, n, u] ** 2

    @model.Constraint(model.stations, model.users)
    def cluster(model: Any, s: str, u: str) -> Any:
        """A station sends nothing to a user whom it does not serve."""
        sent = sum(power(s, n, u) for station, n in model.antennas if station == s)
        return sent <= model.max_power[s] * model.serves[s, u]

    @model.Constraint(model.stations)
    def station_load(model: Any, s: str) -> Any:
        """A sleeping station serves nobody."""
        return sum(model.serves[s, u] for u in model.users) <= model.most_users * model.active[s]

    objective = next(model.component_data_objects(pyo.Objective, active=True))
    objective.expr += model.link_power * sum(model.serves.values())
