"""The keys of a study file."""

from __future__ import annotations

from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, NonNegativeInt, PositiveInt

Item = TypeVar("Item")


def _listed(value: Any) -> list:
    if isinstance(value, bool):
        raise ValueError("true or false means nothing here. Give a number or a name.")
    return value if isinstance(value, list) else [value]


Several = Annotated[list[Item], BeforeValidator(_listed)]
Choices = Annotated[Several[Item], Field(min_length=1)]  # one value, or a list to sweep
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Seconds = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Level = Annotated[float, Field(allow_inf_nan=False)]

TEXT_KEYS = ("title", "label")
PlotKind = Literal["power", "excess", "iterations", "seconds", "convergence", "layout"]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True)


class Scenario(_Section):
    """The arguments of generate(). Every combination of the listed values is a point of the study."""

    stations: Choices[PositiveInt] | None = None
    users: Choices[PositiveInt] | None = None
    sinr_db: Choices[Level] | None = None
    noise_dbm: Choices[Level] | None = None
    uncertainty: Choices[Amount] | None = None
    antennas: Choices[PositiveInt] | None = None
    cells: Choices[PositiveInt] | None = None
    transmission: Choices[str] | None = None
    picos: Choices[NonNegativeInt] | None = None
    femtos: Choices[NonNegativeInt] | None = None
    sites: Choices[str] | None = None
    user_positions: Choices[str] | None = None


class Arguments(_Section):
    """The arguments of solve(). Every combination of the listed values is a method of the study."""

    solver: Choices[str | None] = [None]
    master: Choices[str | None] = [None]
    subproblem: Choices[str | None] = [None]
    cuts: Choices[Literal["perspective", "paper"] | None] = [None]
    uncertainty: Choices[Amount | None] = [None]
    gap: Choices[Amount | None] = [None]
    abs_gap: Choices[Amount | None] = [None]
    time_limit: Choices[Seconds | None] = [None]
    max_iterations: Choices[PositiveInt | None] = [None]
    extend: Several[str] | None = None
    start: Several[str] | None = None
    options: dict[str, Any] | None = None
    solver_options: dict[str, Any] | None = None
    solvers_file: str | None = None
    tuning: bool | None = None


SWEPT_ARGUMENTS = tuple(name for name, field in Arguments.model_fields.items() if field.default == [None])


class Method(Arguments):
    method: Choices[str] = ["auto"]
    label: str | None = None


MethodOrName = Annotated[Method, BeforeValidator(lambda v: {"method": v} if isinstance(v, str) else v)]


def _without_method(common: Any) -> Any:
    if isinstance(common, dict) and common.keys() & {"method", "label"}:
        raise ValueError("it holds what all methods share. Give method and label in each entry of methods.")
    return common


class StudyFile(_Section):
    format: Annotated[int, Field(ge=1)] = 1
    title: Annotated[str, BeforeValidator(lambda text: "" if text is None else text)] = ""
    draws: Annotated[int, Field(ge=1, le=10**8)] | None = None
    seed: Annotated[int, Field(ge=0, le=10**9)] = 0
    scenario: Choices[Scenario] = [Scenario()]
    networks: Choices[str] | None = None
    methods: Choices[MethodOrName] = [Method()]
    solve: Annotated[Arguments, BeforeValidator(_without_method)] = Arguments()
    plugins: Several[str] = []
    kill_after_s: Seconds | None = None
    plots: Several[PlotKind] = ["power", "excess", "iterations", "seconds"]
    plot_format: Literal["png", "pdf", "svg"] = "png"
    quick: dict[str, Any] = {}
