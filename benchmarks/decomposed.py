"""Benders' iterations, edited models and robust networks."""

from __future__ import annotations

from collections import Counter
from statistics import mean, median

from common import CASES, Table, case, seconds, summary, timed, warm_up
from edited import budget

import hetbeam

SCIP_LIMIT_S = 20


def iterations() -> Table:
    draws = [hetbeam.generate(seed=seed) for seed in range(50)]
    rows = []
    for cuts, solver in (("perspective", "clarabel"), ("perspective", "kernel"), ("paper", "kernel")):
        counts = [hetbeam.solve(n, cuts=cuts, subproblem=solver, gap=0.005).iterations for n in draws]
        rows.append(
            {
                "Cuts": cuts,
                "Subproblem": solver,
                "Mean iterations": f"{mean(counts):.1f}",
                "Most": max(counts),
            }
        )
    return rows


def edits() -> Table:
    warm_up(extend="solar")
    rows = []
    for name in ("antenna", "budget", "no-budget", "quiet", "sites", "solar"):
        network, extend = case(f"edit-{name}"), CASES / f"edit-{name}.py"
        result, ours = timed(network, repeats=3, extend=extend)
        peer, theirs = timed(network, extend=extend, solver="scip", time_limit=SCIP_LIMIT_S)
        over = "" if peer.status == result.status else "over "
        rows.append(
            {
                "Network": f"`edit-{name}`",
                "`auto`": seconds(ours),
                "`--solver scip`": over + seconds(theirs),
                "Ratio": f"{over}{theirs / ours:.0f}",
            }
        )
    return rows


def single_tree() -> Table:
    warm_up(extend="antenna_power")
    rows = []
    for stations, users, count in ((12, 8, 3), (19, 12, 1)):
        networks = [
            hetbeam.generate(stations, users, seed=seed, noise_dbm=-128, sinr_db=10) for seed in range(count)
        ]
        for master in ("scip", "gurobi"):
            for one_tree in (False, True):
                options = {"screen": True, "single_tree": one_tree}
                runs = [
                    timed(n, extend=budget(hetbeam.solve(n)), master=master, options=options, time_limit=20)
                    for n in networks
                ]
                labels = {
                    "Networks": f"{stations} × {users}",
                    "Master": master,
                    "Form": "one tree" if one_tree else "loop",
                }
                rows.append(
                    labels | summary(runs) | {"Worst gap": f"{100 * max(r.gap or 0 for r, _ in runs):.2f} %"}
                )
    return rows


def robust() -> Table:
    warm_up(uncertainty=0.01)
    stored = [
        timed(hetbeam.load(path)) for kind in ("robust", "cells") for path in CASES.glob(f"{kind}-*.json")
    ]
    rows = [{"Networks": "the stored robust and multi-cell cases"} | summary(stored)]
    for theta in (0.01, 0.02):
        runs = (timed(hetbeam.generate(seed=seed, sinr_db=12), uncertainty=theta) for seed in range(10))
        rows.append({"Networks": f"7 × 6 at 12 dB, θ = {theta}"} | summary(runs))
    return rows


def reliability() -> Table:
    rows = []
    for caps in (1, 0.01, 100):
        for theta in (0.01, 0.02):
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
            sdps = median(result.iterations for result in results)
            rows.append(
                {"Caps": f"× {caps}", "θ": theta}
                | counts
                | {"Failed": ends.total(), "Median SDPs": f"{sdps:g}"}
            )
    return rows
