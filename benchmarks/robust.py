"""Robust networks on our own solver, beside Clarabel's route."""

from __future__ import annotations

from collections import Counter
from statistics import median

from common import Table, seconds, summary, timed, warm_up

import hetbeam

THETAS = (0.01, 0.02)
# Stations, users, our draws, and the first of them that Clarabel gets too.
SIZES = ((7, 6, 10, 5), (12, 8, 5, 1), (19, 12, 5, 0))
CLARABEL_LIMIT_S = 30
LARGE_LIMIT_S = 60


def robust() -> Table:
    warm_up(uncertainty=0.01)
    warm_up(uncertainty=0.01, subproblem="clarabel")
    rows = []
    for stations, users, draws, shared in SIZES:
        networks = [hetbeam.generate(stations, users, seed=seed, sinr_db=12) for seed in range(draws)]
        for theta in THETAS:
            ours = [timed(network, uncertainty=theta, threads=1) for network in networks]
            theirs = [
                timed(network, uncertainty=theta, subproblem="clarabel", time_limit=CLARABEL_LIMIT_S)
                for network in networks[:shared]
            ]
            peer = {"Clarabel's median": "not run", "Median ratio": ""}
            if theirs:
                over = "over " if any(result.status != "optimal" for result, _ in theirs) else ""
                ratio = median(slow / fast for (_, slow), (_, fast) in zip(theirs, ours, strict=False))
                peer["Clarabel's median"] = over + seconds(median(time for _, time in theirs))
                peer["Median ratio"] = f"{over}{ratio:.0f}"
            rows.append({"Networks": f"{stations} × {users}", "δ": theta} | summary(ours) | peer)
    return rows


def robust_large() -> Table:
    warm_up(uncertainty=0.01)
    rows = []
    for theta in THETAS:
        network = hetbeam.generate(37, 20, sinr_db=12)
        result, time = timed(network, uncertainty=theta, time_limit=LARGE_LIMIT_S, threads=1)
        near = next(s for s in result.history if s.objective and s.objective <= 1.02 * result.objective)
        rows.append(
            {
                "δ": theta,
                "Ends after": seconds(time),
                "Awake": len(result.active),
                "Gap": f"{result.gap:.1%}",
                "Within 2 % of its last plan after": seconds(near.seconds),
            }
        )
    return rows


def reliability() -> Table:
    rows = []
    for caps in (1, 0.01, 100):
        for theta in THETAS:
            networks = (hetbeam.generate(seed=seed, sinr_db=12) for seed in range(50))
            results = [
                timed(n.replace(max_power_w=caps * n.max_power_w), uncertainty=theta)[0] for n in networks
            ]
            ends = Counter(
                "higher rank" if r.status == "feasible" and max(r.ranks) > 1 else r.status for r in results
            )
            counts = {
                name.capitalize(): ends.pop(name, 0) for name in ("optimal", "infeasible", "higher rank")
            }
            stalls = sum("fallback" in result.solvers for result in results)
            rows.append(
                {"Caps": f"× {caps}", "δ": theta}
                | counts
                | {"Failed": ends.total(), "Needed Clarabel": stalls}
            )
    return rows
