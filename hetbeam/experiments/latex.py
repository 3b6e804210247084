"""A comparison as a LaTeX table, with all that is needed to repeat it. It needs the package booktabs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from hetbeam.experiments.printing import STANDINGS_HEADERS, standings_cells
from hetbeam.experiments.rows import Row, listed
from hetbeam.network.result import SolverRecord

_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after the end of a row, these two would be read as part of it
    "*": "{*}",
    '"': "''",
}


def latex_tables(
    standings: list[Row], records: list[SolverRecord], conditions: str, terms: Sequence[str]
) -> str:
    lines = ["% It needs \\usepackage{booktabs}.", *(f"% {' '.join(term.split())}" for term in terms)]
    lines += _table(
        conditions,
        "l" + "r" * (len(STANDINGS_HEADERS) - 1),
        STANDINGS_HEADERS,
        map(standings_cells, standings),
    )
    set_ups = dict.fromkeys(
        (record.solver, record.role, record.version, record.formulation, listed(record.options))
        for record in records
    )
    if set_ups:
        columns = "ll" + "".join(rf"p{{{share}\linewidth}}" for share in (0.13, 0.2, 0.34))
        headers = ("Solver", "Role", "Version", "Formulation", "Options")
        lines += _table("What each solver was given, besides the limits.", columns, headers, set_ups)
    return "\n".join(lines) + "\n"


def _table(caption: str, columns: str, headers: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    return [
        r"\begin{table}",
        r"\centering\small",
        rf"\caption{{{escaped(caption)}}}",
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        _line(headers),
        r"\midrule",
        *map(_line, rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]


def _line(cells: Sequence[str]) -> str:
    return " & ".join(escaped(cell) or "--" for cell in cells) + r" \\"


def escaped(text: str) -> str:
    """Text that LaTeX prints and does not run."""
    return "".join(_ESCAPES.get(character, character) for character in " ".join(text.split()))
