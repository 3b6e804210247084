"""Measure, and rewrite the tables of docs/benchmarks.md.

python benchmarks/run.py             every table
python benchmarks/run.py peers city  some of them
python benchmarks/run.py gurobi      Gurobi's times, which are only printed
"""

from __future__ import annotations

import re
import sys
from pathlib import Path

import binaries
import decomposed
import edited
import kernel_flops
import noncoherent
import peers
import reading
import robust
import scale
import schedules
import start_up
import sweeps
from common import Table

from hetbeam.files.writing import write_text

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
TABLES = {
    **{
        f.__name__: f
        for f in (
            peers.peers,
            peers.own_model,
            start_up.command,
            start_up.solving_again,
            scale.sizes,
            scale.unequal,
            scale.threads,
            scale.city,
        )
    },
    **{f.__name__: f for f in (decomposed.iterations, decomposed.edits, decomposed.single_tree)},
    **{f.__name__: f for f in (robust.robust, robust.robust_large, robust.reliability)},
    **{f.__name__: f for f in (edited.edit_cases, edited.power_rows, edited.edited_city)},
    **{f.__name__: f for f in (noncoherent.noncoherent, noncoherent.noncoherent_large)},
    **{f.__name__: f for f in (binaries.binary_proofs, binaries.binary_plans)},
    **{f.__name__: f for f in (schedules.schedule_proofs, schedules.schedule_gaps)},
    **{f.__name__: f for f in (schedules.schedule_draws, schedules.schedule_peers)},
    **{module.__name__: module.measure for module in (kernel_flops, sweeps, reading)},
}


def markdown(rows: Table) -> str:
    def cell(value: object) -> str:
        return f"{value:.3g}" if isinstance(value, float) else str(value)

    lines = [
        [key.replace("_", " ") for key in rows[0]],
        ["---"] * len(rows[0]),
        *(row.values() for row in rows),
    ]
    return "".join(f"| {' | '.join(map(cell, line))} |\n" for line in lines)


def main(names: list[str]) -> None:
    if names == ["gurobi"]:
        print(markdown(peers.gurobi()))
        return
    for unknown in set(names) - set(TABLES):
        sys.exit(f"There is no table {unknown!r}: choose from {', '.join(TABLES)}.")
    for name in names or TABLES:
        table = markdown(TABLES[name]())
        print(name, table, sep="\n", flush=True)
        before, marker, after = PAGE.read_text(encoding="utf-8").partition(f"<!-- {name} -->\n")
        write_text(PAGE, before + marker + table + re.sub(r"\A(\|.*\n)*", "", after))


if __name__ == "__main__":
    main(sys.argv[1:])
