"""The conic form that stands between a Pyomo model and every solver."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Literal

import numpy as np
from scipy import sparse

from hetbeam.conic.summands import net

# zero: v = 0.  nonneg: v ≥ 0.  soc: ‖v[1:]‖ ≤ v[0].  rotated: ‖v[2:]‖² ≤ v[0]·v[1], both at least 0.
# psd: `cones.to_matrix(v)` ⪰ 0.
Kind = Literal["zero", "nonneg", "soc", "rotated", "psd"]
HEADS = {"zero": 1, "nonneg": 1, "soc": 1, "rotated": 2}
# A row's constants and its terms in the integers, as they were written: coefficient and column.
IntegerTerms = list[tuple[Fraction, int]]
CONSTANT = -1  # in place of a column


@dataclass(frozen=True, eq=False)
class Cone:
    """Consecutive rows of A x + b that must lie in one cone."""

    kind: Kind
    rows: slice
    source: Any  # the Pyomo component that it came from, or a name
    bound_sign: int = 0  # the first row's change when the source's right-hand side rises by 1

    @property
    def name(self) -> str:
        return name_of(self.source)

    @property
    def size(self) -> int:
        return self.rows.stop - self.rows.start

    @property
    def heads(self) -> range:
        """The rows that bound the others: one, or two in a rotated cone. A matrix cone has none."""
        return range(self.rows.start, self.rows.start + HEADS.get(self.kind, 0))

    @property
    def tail(self) -> range:
        return range(self.heads.stop, self.rows.stop)

    def row_factors(self, factor: float) -> np.ndarray:
        """What each row is multiplied by when its source is multiplied by this."""
        if self.kind == "rotated":
            return np.r_[factor, 1.0, np.full(self.size - 2, np.sqrt(factor))]
        return np.full(self.size, factor)


@dataclass(frozen=True, eq=False)
class NonconicRow:
    """lower ≤ body − x[epigraph] ≤ upper, where the Pyomo expression `body` is no known cone."""

    source: Any
    body: Any
    lower: float
    upper: float
    epigraph: int | None = None


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise cost·x + offset, with A x + b in the cones and lower ≤ x ≤ upper."""

    A: sparse.csr_array
    b: np.ndarray
    cones: list[Cone]
    cost: np.ndarray
    offset: float
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    variables: list[Any]  # for each column, its Pyomo variable or a name
    nonconic: list[NonconicRow] = field(default_factory=list)
    column_of: dict[int, int] = field(default_factory=dict)  # id of a Pyomo variable -> column
    # Once reduced, the columns that `column_of` and `epigraph` count are origin + basis·x.
    origin: np.ndarray | None = None
    basis: sparse.csr_array | None = None
    # For each row in which those terms may cancel, as a big M does. A and b hold them only rounded.
    integer_terms: dict[int, IntegerTerms] = field(default_factory=dict)
    # For each cone that was divided by a positive number after reading, that number.
    factors: dict[Cone, float] = field(default_factory=dict)
    likely: np.ndarray | None = None  # once reduced, the likely size of each column that `column_of` counts

    @property
    def binary(self) -> np.ndarray:
        """For each column, whether it is an integer within 0 and 1."""
        return self.integer & (self.lower >= 0) & (self.upper <= 1)

    def needs(self) -> dict[str, str]:
        """What a solver must support, each with the first component that calls for it."""
        needs = {"nonconvex": name_of(self.nonconic[0].source)} if self.nonconic else {}
        for cone in self.cones:
            feature = {"soc": "soc", "rotated": "soc", "psd": "psd"}.get(cone.kind)
            if feature and feature not in needs:
                needs[feature] = cone.name
        return needs

    def with_cone(self, kind: Kind, A: Any, b: Any, source: Any, bound_sign: int = 0) -> Program:
        A = sparse.csr_array(A)
        cone = Cone(kind, slice(len(self.b), len(self.b) + A.shape[0]), source, bound_sign)
        stacked = sparse.vstack([self.A, A], format="csr")
        return replace(self, A=stacked, b=np.append(self.b, b), cones=[*self.cones, cone])

    def with_inequalities(self, A: Any, b: Any, sources: list[Any]) -> Program:
        """A copy with the rows A x + b ≥ 0 added."""
        first = len(self.b)
        cones = [Cone("nonneg", slice(row, row + 1), source) for row, source in enumerate(sources, first)]
        stacked = sparse.vstack([self.A, sparse.csr_array(A)], format="csr")
        return replace(self, A=stacked, b=np.append(self.b, b), cones=self.cones + cones)

    def divided(self, factors: dict[Cone, float]) -> Program:
        """A copy in which each of these cones' slack is divided by its factor."""
        if not factors:
            return self
        divisors = np.ones(len(self.b))
        for cone, factor in factors.items():
            divisors[cone.rows] = cone.row_factors(factor)
        A = self.A.copy()
        A.data /= np.repeat(divisors, np.diff(A.indptr))
        exact = {row: terms for row, terms in self.integer_terms.items() if divisors[row] == 1}
        return replace(self, A=A, b=self.b / divisors, integer_terms=exact, factors=factors)

    def columns_in(self, cone: Cone) -> np.ndarray:
        pointers = self.A.indptr
        return np.unique(self.A.indices[pointers[cone.rows.start] : pointers[cone.rows.stop]])

    def on_integers_alone(self, cone: Cone) -> bool:
        return bool(self.integer[self.columns_in(cone)].all())

    def best_within_bounds(self) -> np.ndarray | None:
        """The optimum if there were no cones: each column at the bound that its cost points to."""
        x = np.where(self.cost < 0, self.upper, self.lower)
        x = np.where(self.cost == 0, np.clip(0, self.lower, self.upper), x)
        return x if np.isfinite(x).all() else None

    def value(self, x: np.ndarray, variable: Any) -> float:
        """A Pyomo variable's value at x. One that has no column keeps its own."""
        column = self.column_of.get(id(variable))
        return (variable.value or 0.0) if column is None else float(x[column])

    def terms_of(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """The columns and the coefficients of one row."""
        entries = slice(self.A.indptr[row], self.A.indptr[row + 1])
        return self.A.indices[entries], self.A.data[entries]

    def rows_at(self, x: np.ndarray) -> np.ndarray:
        """A x + b, with the integers' values put in first."""
        return self._on_integers(x) + self.A @ np.where(self.integer, 0.0, x)

    def sizes_at(self, x: np.ndarray) -> np.ndarray:
        """For each row, the size of the terms that are left once the integers' values are in."""
        return abs(self._on_integers(x)) + abs(self.A) @ np.where(self.integer, 0.0, abs(x))

    def _on_integers(self, x: np.ndarray) -> np.ndarray:
        values = self.A @ np.where(self.integer, x, 0.0) + self.b
        for row in self.integer_terms:
            values[row] = self.exact_part(row, x)
        return values

    def exact_part(self, row: int, x: np.ndarray) -> float:
        """The sum of a row's `integer_terms` at x."""
        is_rule = bool(self.integer[self.terms_of(row)[0]].all())
        return net([(c, 1.0 if j == CONSTANT else float(x[j])) for c, j in self.integer_terms[row]], is_rule)


def name_of(source: Any) -> str:
    return source if isinstance(source, str) else source.name


def key_of(source: Any, block: Any = None) -> tuple[str, Any]:
    """What identifies a variable or row across clones of a model.

    Seen from a draw's `block`, its own components have the names that they have in a single network.
    """
    if isinstance(source, str):
        return source, None
    component = source.parent_component()
    if block is None or block.parent_block() is None:
        return component.name, source.index()
    return component.local_name if component.parent_block() is block else f"/{component.name}", source.index()


def keys_of(sources: list[Any], block: Any = None) -> list[tuple[str, Any]]:
    """As `key_of` for each. A component's name takes long to find, so it is found once for each run."""
    keys, last, name = [], None, ""
    for source in sources:
        if isinstance(source, str):
            keys.append(key_of(source))
            continue
        if (component := source.parent_component()) is not last:
            last, name = component, key_of(source, block)[0]
        keys.append((name, source.index()))
    return keys
