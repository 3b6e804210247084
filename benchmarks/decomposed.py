"""Benders' iterations, edited models and robust networks."""

from __future__ import annotations

from statistics import mean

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
        for master in ("scip",):  # add "gurobi" to see its times, which its licence forbids publishing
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
