"""Some sites must stay on, for coverage or by contract."""

from collections.abc import Iterable
from typing import Any

from hetbeam import Network
from hetbeam.extensions import each_period


@each_period
def extend(model: Any, network: Network, *, stations: Iterable[str] | None = None) -> None:
    """Keep the named stations awake: by default, the last one."""
    names = network.station_names[-1:] if stations is None else stations

    @model.Constraint(list(names))
    def keep_on(model: Any, s: str) -> Any:
        return model.active[s] == 1
