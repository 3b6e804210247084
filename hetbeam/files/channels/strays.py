"""Rows and columns of a matrix in text that are no channel, and would pass for users or stations."""

from __future__ import annotations

import re

import numpy as np

from hetbeam.errors import InputError
from hetbeam.files.channels.gains import REAL_LOSS_DB
from hetbeam.files.labels import stated_values
from hetbeam.files.spreadsheets.tables import key

_GEOMETRY = re.compile(
    r"(ue|user|bs|site|rx|tx)?(pos)?"
    r"([xyz]|lat|latitude|lon|lng|longitude|easting|northing|height|dist|distance)(pos|coord)?(m|km|deg)?"
)
_SMALL = range(-9, 10)  # whole numbers that a toy channel may well hold
_LINK_HEADER = "Give it a header such as station,antenna,user,re,im or station,user,pathloss_db."


def is_counted(cells: list[str]) -> bool:
    return any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def counts_up(cells: list[str], others: np.ndarray) -> bool:
    """Whether cells read 0, 1, 2 or 1, 2, 3 beside entries of another kind: fractions, or losses in dB."""
    if not (is_counted(cells) and len(cells) > 1 and others.size):
        return False
    if abs(others).min() > REAL_LOSS_DB:
        return True
    return cells != ["1", "2"] and bool((others != others.round()).any() or others.imag.any())


def check_no_sizes(first: list[str], matrix: np.ndarray, line: int) -> None:
    """C and Fortran programs write a matrix's size above it."""
    rest = matrix[1:]
    is_size = len(rest) > 1 and sorted(first) == sorted(map(str, rest.shape))
    if is_size and rest.any() and not np.isin(rest[rest != 0], _SMALL).any():
        raise InputError(f"line {line} may be the matrix's size: remove it, or write it with decimal points.")


def check_no_indices(matrix: np.ndarray, first_cells: list[str], are_labels: bool) -> None:
    """Columns that count rows or links would pass for very strong channels."""
    others = matrix[:, 1:]
    if are_labels:
        seconds = matrix[:, 0]
        names, numbers = len(set(first_cells)), len(set(seconds))
        links = len(set(zip(first_cells, seconds, strict=True)))
        is_grid = min(names, numbers) > 1 and names * numbers == links == len(matrix)
        if is_grid and (seconds == seconds.real.round()).all() and not np.isin(others, _SMALL).all():
            raise InputError(
                f"its first two columns only name each row, as in a list of links. {_LINK_HEADER}"
            )
    elif counts_up(first_cells, others) and (len(matrix) > 2 or abs(others).min() > REAL_LOSS_DB):
        raise InputError(
            "the first column may be row numbers: remove it, head it 'index', or write 0.0, 1.0."
        )
    is_index = np.isin(matrix[0], (0, 1))
    for column in np.flatnonzero(is_index):
        own = np.unique(matrix[:, column])
        is_index[column] = 1 < len(own) < len(matrix) and (np.diff(own) == 1).all()
    indices, others = matrix[:, is_index], matrix[:, ~is_index]
    tell_rows_apart = is_index.sum() > 1 and len(np.unique(indices.real, axis=0)) == len(matrix) > 3
    if tell_rows_apart and not np.isin(others, _SMALL).all():
        columns = " and ".join(str(column + 1) for column in np.flatnonzero(is_index)[:5])
        raise InputError(
            f"columns {columns} of its numbers only count, as in a list of links. {_LINK_HEADER}"
        )


def check_one_kind(titles: list[str], matrix: np.ndarray) -> None:
    """A survey or a simulator's log has positions, distances and the like beside the channel's columns."""
    if len(titles) < 2 or all(len(title) == 1 for title in titles):  # users may be called x, y and z
        return
    has_losses = any(stated_values(title) in ("gain-db", "loss-db") for title in titles)
    for title, column in zip(titles, matrix.T, strict=True):
        if not column.imag.any() and (
            _GEOMETRY.fullmatch(key(title)) or (has_losses and not stated_values(title))
        ):
            raise InputError(
                f"the column {title!r} does not look like part of the channel. Remove it, or name it like "
                "the channel's other columns. In a list of links, head the first two station and user."
            )
