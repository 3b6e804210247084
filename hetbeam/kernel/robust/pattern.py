"""From a network and a pattern to the robust problem on the antennas that may send, and back."""

from __future__ import annotations

from math import inf

import numpy as np

from hetbeam.kernel.problem import KernelProblem, PatternSolution, PowerCut, PowerRows
from hetbeam.kernel.robust.problem import Duals, Limits, RobustProblem

CANCELLATION = 1e-9  # of a row's terms: a limit that is less than this below 0 may be round-off


class RobustPattern:
    """`radius` is in the units of the nominal channel. The problem's first rows are its stations' caps.

    A power row with a negative weight is left out, which only relaxes the problem.
    """

    def __init__(
        self, nominal: KernelProblem, radius: np.ndarray, rows: PowerRows, awake: np.ndarray
    ) -> None:
        self.nominal, self.rows, self.awake = nominal, rows, awake
        owner = np.repeat(np.arange(len(awake)), nominal.antennas)
        may_radiate = (awake & (nominal.cap > 0))[
            owner
        ]  # perhaps to a user whose row is not the standard one
        sends = may_radiate & (nominal.station_cell[owner, None] == nominal.user_cell).any(1)
        room = rows.room(nominal, awake)
        is_limit = (rows.diagonal[:, may_radiate] >= 0).all(axis=1)
        broken = is_limit & (room < -CANCELLATION * (abs(rows.limit) + abs(rows.wake) @ awake))
        self.breaks_a_row = bool(broken.any())
        sends &= ~rows.diagonal[is_limit & (room == 0)].any(axis=0)
        self.kept_rows = kept = np.flatnonzero(is_limit & (room > 0))
        self.has_rows_on_pattern = bool(rows.wake[is_limit].any())

        self.antennas, owner = np.flatnonzero(sends), owner[sends]
        self.stations = stations = np.unique(owner)
        on_probes = rows.owner == np.concatenate([np.full(len(stations), -1), kept])[:, None]
        limits = Limits(
            on_antennas=np.vstack([stations[:, None] == owner, rows.diagonal[kept][:, sends]]),
            on_probes=on_probes.astype(float),
            probes=rows.receivers[sends],
            limit=np.concatenate([nominal.cap[stations], room[kept]]),
        )
        cell = nominal.station_cell[owner]
        self.problem = RobustProblem(
            channel=nominal.channel[sends],
            radius=radius,
            target=nominal.target,
            price=nominal.price[owner],
            block=cell if nominal.coherent else owner,
            usable=nominal.user_cell[:, None] == cell,
            rows=limits,
            most=float(nominal.price[stations] @ nominal.cap[stations]),
        )

    def solution(
        self,
        bound: float,
        duals: Duals | None = None,
        beams: np.ndarray | None = None,
        ranks: list[int] | None = None,
    ) -> PatternSolution:
        """`duals` are those that `checked` returned with the bound, and `beams` are on all antennas."""
        no_cut = 0.0, np.zeros(len(self.awake))
        if beams is None or duals is None:
            cut = self._cut(bound, duals)
            return PatternSolution("infeasible" if bound == inf else "unknown", bound, *no_cut, power_cut=cut)
        cap_duals, row_duals = np.zeros(len(self.awake)), np.zeros(len(self.rows))
        cap_duals[self.stations], row_duals[self.kept_rows] = np.split(duals.row_prices, [len(self.stations)])
        # Each stream's signal, averaged over the errors, is what a higher target has to pay for.
        problem = self.problem
        amplitudes = duals.channels(problem).conj() * beams[self.antennas].T[:, :, None]
        signal = (abs(problem.in_block @ amplitudes) ** 2).sum(axis=(1, 2))
        return PatternSolution(
            "solved",
            bound,
            *no_cut,
            beams=beams,
            uplink=duals.uplink,
            cap_duals=cap_duals,
            power_cut=self._cut(bound, duals),
            row_duals=row_duals,
            target_prices=duals.uplink * signal / problem.target,
            ranks=ranks,
        )

    def _cut(self, bound: float, duals: Duals | None) -> PowerCut | None:
        """It holds at every pattern that wakes no further station, unless the rows change with it."""
        if self.has_rows_on_pattern:
            return None
        charges = np.where(self.awake, 0.0, inf)
        if duals is None:
            return PowerCut(1.0, charges) if bound == inf else None
        caps = len(self.stations)
        charges[self.stations] = self.nominal.price[self.stations] + duals.row_prices[:caps]
        return PowerCut(
            duals.uplink.sum() - duals.row_prices[caps:] @ self.problem.rows.limit[caps:], charges
        )
