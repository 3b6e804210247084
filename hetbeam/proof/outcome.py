"""What solving one pattern gave."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import inf

import numpy as np

from hetbeam.proof.certificates import Certificate
from hetbeam.proof.verification import Plan


@dataclass
class Outcome:
    certificate: Certificate
    bound: float = -inf  # proven, on the objective at this pattern; inf if it is infeasible
    plan: Plan | None = None
    faults: list[str] = field(default_factory=list)  # why the solver's beams failed verification
    duals: np.ndarray | None = None  # of the program's rows, from a conic solver

    def take(self, found: Plan | list[str]) -> bool:
        """Keep what verification found. Return whether that is a better plan."""
        if not isinstance(found, Plan):
            self.faults = found
        elif not self.plan or found.objective < self.plan.objective:
            self.plan = found
        return self.plan is found
