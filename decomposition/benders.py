"""Generalised Benders decomposition: the paper's Algorithm 1.

`benders_variants.py` sets it up, and adds what the paper does not have.
"""

from __future__ import annotations

import numpy as np

from hetbeam.decomposition.master_problem import Master
from hetbeam.decomposition.oracles.oracle import Oracle
from hetbeam.run.run import Run


def benders(run: Run, master: Master, oracle: Oracle, point: np.ndarray | None) -> None:
    """Iterate from this point of the master, until the bounds meet or no pattern is left."""
    ledger = run.ledger
    while point is not None and not run.at_limit():
        run.budget.iterations += 1
        pattern = master.pattern(point)

        # 1. Solve the subproblem at this pattern. If it is feasible, that gives an upper bound.
        outcome = oracle.solve(pattern, cutoff=master.room(point))
        ledger.enter(master.completed(point, outcome))

        # 2. Add the optimality or feasibility cut of its duals.
        cut = master.add_cuts(point, outcome.certificate)
        exclusion = master.exclude(point, outcome.bound)

        # 3. Solve the master, for the lower bound and the next pattern.
        bound, point = master.solve()
        ledger.claim_bound(bound)
        run.record(oracle.problem.awake(pattern), cut or exclusion)

        # 4. Stop when the bounds are within ε.
        if ledger.is_closed:
            break
