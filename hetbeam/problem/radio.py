"""One network's part of a model: its data, its columns, and which of its rows are unchanged."""

from __future__ import annotations

import numpy as np

from hetbeam.conic.program import Cone, Program
from hetbeam.errors import Refusal
from hetbeam.problem.forms import Form
from hetbeam.problem.recognition import standard_rows, stated_cap


class Radio:
    def __init__(self, form: Form, program: Program) -> None:
        self.form = form
        for j in form.active:
            if not (program.integer[j] and program.lower[j] >= 0 and program.upper[j] <= 1):
                name = program.variables[j].name
                raise Refusal(f"'{name}' must stay binary: a station is awake or asleep.")
        standard, self.factors = standard_rows(program, form)
        self.standard = standard

        # The network has the caps that the rows state, which an edit may have rewritten.
        network, caps = form.network, form.network.max_power_w.copy()
        for l, cone in standard["power_cap"].items():
            caps[l] = stated_cap(program, form, cone, l)
        self.network = network if (caps == network.max_power_w).all() else network.replace(max_power_w=caps)

        # The users with the standard `sinr`; the stations with the standard `radiation`; and the stations
        # with both that and `power_cap`.
        self.served = self._has("sinr", len(network.user_names))
        self.metered = self._has("radiation", len(caps))
        self.capped = self.metered & [l in standard["power_cap"] for l in range(len(caps))]

        pinned = (program.lower == 0) & (program.upper == 0)
        self.usable = form.usable(pinned)  # antennas × users
        is_live = self.usable[form.antenna, form.user] & self.usable[form.partner, form.user]
        self.unused = np.zeros(len(pinned), dtype=bool)  # the columns of links that carry nothing
        self.unused[form.columns[~is_live]] = True

    def _has(self, name: str, count: int) -> np.ndarray:
        """Rows that were never built count as standard."""
        return np.array([i in self.standard[name] or not self.form.has_beams for i in range(count)])

    def box(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """These bounds on all columns, narrowed to what the stations' caps allow."""
        form, cap = self.form, np.where(self.capped, self.network.max_power_w, np.inf)
        of_antenna = cap[self.network.station_of_antenna]
        most = np.full(len(lower), np.inf)
        most[form.radiated] = cap
        most[form.columns] = np.maximum(of_antenna[form.antenna], of_antenna[form.partner])
        most[form.amplitudes] = np.sqrt(most[form.amplitudes])
        return np.maximum(lower, -most), np.minimum(upper, most)

    @property
    def is_semidefinite(self) -> bool:
        """Whether the model is on covariances, built or not. Any network's can be."""
        return self.network.is_semidefinite or self.form.is_semidefinite

    @property
    def own_cell(self) -> np.ndarray:
        """Antennas × users: true where the two share a cell."""
        return self.network.may_serve[self.network.station_of_antenna]

    @property
    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The cell number of each station and of each user. All are 0 if any link may cross cells."""
        network, stations = self.network, len(self.capped)
        cells = np.zeros(stations + len(self.served), dtype=int)
        if network.station_cells and network.user_cells and not (self.usable & ~self.own_cell).any():
            cells = np.unique(network.station_cells + network.user_cells, return_inverse=True)[1]
        return cells[:stations], cells[stations:]

    @property
    def cap_obstacle(self) -> str | None:
        """A clause that names the row for want of which a station is not `capped`, if any is not."""
        if self.capped.all():
            return None
        l = int(np.flatnonzero(~self.capped)[0])
        name = "power_cap" if self.metered[l] else "radiation"
        return f"'{name}[{self.network.station_names[l]}]' is missing or changed"

    @property
    def station_of_column(self) -> np.ndarray:
        """For each of the form's beam or covariance columns, the station of its first antenna."""
        return self.network.station_of_antenna[self.form.antenna]

    @property
    def unmetered_caps(self) -> list[Cone]:
        """The standard caps on a `radiated` that is no longer the beams' power. They act as added rows."""
        return [cone for l, cone in self.standard["power_cap"].items() if not self.metered[l]]
