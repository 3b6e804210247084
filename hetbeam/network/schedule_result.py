"""What a solve of a schedule returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from hetbeam.network import schedule_tables, tables
from hetbeam.network.result import SolverRecord, Status, Step, Stop
from hetbeam.network.schedule import Schedule

if TYPE_CHECKING:
    import pandas as pd


@dataclass(repr=False, eq=False)
class DrawResult:
    """The verified beams of one draw. The attributes are those of a `Result`."""

    beams: np.ndarray
    power_w: float
    sinr_db: np.ndarray
    radiated_w: np.ndarray
    ranks: list[int] | None = None


@dataclass(eq=False)
class PeriodResult:
    """One period of a plan.

    Attributes:
        name: The period's.
        hours: As solved.
        active: Names of the awake stations.
        power_w: What all stations draw, as a mean over the draws.
        draws: One for each of the period's networks.
    """

    name: str
    hours: float
    active: list[str]
    power_w: float
    draws: list[DrawResult] = field(default_factory=list, repr=False)


@dataclass(repr=False, eq=False)
class ScheduleResult:
    """A verified schedule with its bound, or the reason why there is none.

    The attributes that are not listed are those of a `Result`.

    Attributes:
        energy_wh: What all stations draw over all periods, waking included, computed from the beams.
        objective: The model's, which is `energy_wh` unless it was edited.
        gap: From the objective to the bound, relative to the objective above the energy with all asleep.
        waking_wh: The part of `energy_wh` that is paid for waking.
        all_on_energy_wh: The least energy with every station always awake, where that is known.
        periods: The plan. It is empty if there is none.
        schedule: As solved, with the model's hours, targets, caps and costs. It is not stored in a file.
    """

    status: Status
    method: str
    solvers: dict[str, str]
    energy_wh: float | None = None
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    waking_wh: float | None = None
    all_on_energy_wh: float | None = None
    periods: list[PeriodResult] = field(default_factory=list)
    iterations: int = 0
    seconds: float = 0.0
    notes: list[str] = field(default_factory=list)
    explanation: list[str] = field(default_factory=list)
    values: dict[str, float] = field(default_factory=dict)
    uncertainty: float | None = None
    history: list[Step] = field(default_factory=list)
    schedule: Schedule | None = None
    stop_reason: Stop | None = None
    solver_records: list[SolverRecord] = field(default_factory=list)
    maximised: bool = False

    @property
    def format(self) -> int:
        return 1

    def __repr__(self) -> str:
        energy = "" if self.energy_wh is None else f"{self.energy_wh:.6g} Wh, "
        return f"ScheduleResult({self.status}, {energy}method={self.method!r})"

    def _repr_html_(self) -> str:
        return schedule_tables.result_html(self)

    def period_table(self) -> pd.DataFrame:
        """For each period: its hours, draws and users, the awake stations and the mean power."""
        return tables.frame(schedule_tables.plan_columns(self))

    def history_table(self) -> pd.DataFrame:
        """For each iteration: the time and the bounds."""
        return tables.frame(tables.history_columns(self))[["seconds", "bound", "objective"]]
