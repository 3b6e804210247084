"""What a solve returns."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np

from hetbeam.network import tables
from hetbeam.network.network import Network

if TYPE_CHECKING:
    import pandas as pd

    from hetbeam.network.schedule_result import ScheduleResult

AnyResult = TypeVar("AnyResult", "Result", "ScheduleResult")
Status = Literal["optimal", "feasible", "infeasible", "unknown"]
AuditVerdict = Literal["confirmed", "unconfirmed", "inexact", "refuted", "failed"]


class Stop(StrEnum):
    """Why a solve ended. Each member equals its text, as in `result.stop_reason == "time_limit"`."""

    PROVED = "proved"  # the gap closed, or the problem is infeasible
    FINISHED = "finished"  # a heuristic ran to its end
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    SOLVER_LIMIT = "solver_limit"  # one that was set in a solver's own options
    INTERRUPTED = "interrupted"
    STALLED = "stalled"  # an exact method could prove no more. The notes say why


@dataclass(frozen=True)
class Step:
    """A method's state after one iteration: a node in a tree, a convex solve otherwise."""

    iteration: int
    seconds: float
    bound: float | None  # the best lower bound so far
    objective: float | None  # the best plan so far
    active: list[str] | None = None  # the pattern tried in this iteration
    cut: dict[str, Any] | None = None  # kind, constant, and coefficients by variable name

    def negated(self) -> Step:
        return replace(self, bound=_negated(self.bound), objective=_negated(self.objective))


@dataclass
class SolverRecord:
    """What an outside solver was given in one role, what that took, and what it said itself."""

    solver: str
    role: str
    version: str
    formulation: str  # this and the next three describe its first call
    size: str
    options: dict[str, Any]  # our tuning and the caller's own, under their native names
    limits: dict[str, Any]  # the time, gap, threads and seed, likewise
    calls: int = 0
    nodes: int = 0
    seconds: float = 0.0  # within the solver: no building, polish or audit
    # The rest is only for a solver that got the whole model.
    status: Status | None = None
    objective: float | None = None
    bound: float | None = None
    active: list[str] | None = None  # in its plan, if that could be verified
    verified_objective: float | None = None  # of the best beams for those stations
    verdict: AuditVerdict | None = None
    objection: str | None = None  # the reason for a bad verdict


@dataclass(repr=False, eq=False)
class Result:
    """A verified plan with its bound, or the reason why there is none.

    Attributes:
        status: `optimal`, `feasible`, `infeasible` or `unknown`.
        method: The one that ran.
        solvers: For each role, the solver that filled it.
        power_w: What all stations draw, computed from the beams.
        objective: The model's, which is `power_w` unless it was edited.
        bound: No plan has a lower objective.
        gap: From the objective to the bound, relative to the objective above the power with all asleep.
        all_on_power_w: The least power with every station awake, where that is known.
        active: Names of the awake stations.
        beams: Complex, antennas × users, in √W.
        sinr_db: For each user, in the worst case if robust. It is -inf where a user gets no signal.
        radiated_w: For each station.
        drawn_w: For each station.
        iterations: Nodes in branch and bound, or else convex solves.
        seconds: Of the whole call.
        notes: Which way was taken, and what to be aware of.
        explanation: Why the problem is infeasible.
        target_drop_db: If it is infeasible, how far all targets must fall.
        prices: The objective's derivatives, under `sinr_db`, `max_power_w` and `rows`.
        ranks: Of each user's covariance, in the semidefinite variants.
        values: Of the variables that an edit added, by name.
        uncertainty: What the solve was asked for.
        history: The bounds after each step.
        network: As solved, with the model's targets, caps and costs. It is not stored in a file.
        stop_reason: Why the solve ended, such as `proved` or `time_limit`. None if a file lacks it.
        solver_records: What each outside solver was given, and what it said itself.
        maximised: Whether the objective was maximised. Every bound is then an upper one.
    """

    status: Status
    method: str
    solvers: dict[str, str]
    power_w: float | None = None
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    all_on_power_w: float | None = None
    active: list[str] = field(default_factory=list)
    beams: np.ndarray | None = None
    sinr_db: np.ndarray | None = None
    radiated_w: np.ndarray | None = None
    drawn_w: np.ndarray | None = None
    iterations: int = 0
    seconds: float = 0.0
    notes: list[str] = field(default_factory=list)
    explanation: list[str] = field(default_factory=list)
    target_drop_db: float | None = None
    prices: dict[str, dict[str, float]] = field(default_factory=dict)
    ranks: list[int] | None = None
    values: dict[str, float] = field(default_factory=dict)
    uncertainty: float | None = None
    history: list[Step] = field(default_factory=list)
    network: Network | None = None
    stop_reason: Stop | None = None
    solver_records: list[SolverRecord] = field(default_factory=list)
    maximised: bool = False

    @property
    def format(self) -> int:
        return 1

    def __repr__(self) -> str:
        if self.power_w is None:
            return f"Result({self.status}, method={self.method!r})"
        return f"Result({self.status}, {self.power_w:.6g} W, active={self.active}, method={self.method!r})"

    def _repr_html_(self) -> str:
        return tables.result_html(self)

    def station_table(self) -> pd.DataFrame:
        """For each station: whether it is active, and what it radiates and draws."""
        return tables.frame(tables.station_columns(tables.network_of(self), self))

    def user_table(self) -> pd.DataFrame:
        """For each user: its target and SINR, its beam's power and its main serving stations."""
        return tables.frame(tables.user_columns(tables.network_of(self), self))

    def history_table(self) -> pd.DataFrame:
        """For each iteration: the time, the bounds, the pattern tried and the kind of cut."""
        return tables.frame(tables.history_columns(self))


def negated(result: Result) -> Result:
    """The same result for the negative of its objective, in the other sense."""
    prices = {kind: {name: 0.0 - p for name, p in of.items()} for kind, of in result.prices.items()}
    return replace(negated_account(result), prices=prices)


def negated_account(result: AnyResult) -> AnyResult:
    """The part of that which a schedule's result shares."""
    records = [
        replace(
            record,
            objective=_negated(record.objective),
            bound=_negated(record.bound),
            verified_objective=_negated(record.verified_objective),
        )
        for record in result.solver_records
    ]
    return replace(
        result,
        maximised=not result.maximised,
        objective=_negated(result.objective),
        bound=_negated(result.bound),
        history=[step.negated() for step in result.history],
        solver_records=records,
    )


def _negated(value: float | None) -> float | None:
    return None if value is None else 0.0 - value
