"""The channel in a file: its variable or pair of variables, and their entries as amplitudes."""

from __future__ import annotations

import os
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from hetbeam.errors import InputError
from hetbeam.files.channels import gains
from hetbeam.files.channels.arrays import open_arrays
from hetbeam.files.channels.axes import join_parts, name_axes
from hetbeam.files.channels.choosing import choose, listing
from hetbeam.files.channels.presets import Preset, preset_axes, recognised
from hetbeam.files.channels.selection import Chosen, NamedArray
from hetbeam.files.labels import cartesian_pairs, part_pairs, polar_pairs, words
from hetbeam.files.text import log, naming
from hetbeam.files.variables import Catalogue, Variable, joined, side_by_side
from hetbeam.files.writing import PathLike


@dataclass
class Entries:
    """Amplitudes, on the array's own axes."""

    values: np.ndarray
    present: np.ndarray | None  # false where uneven cells are padded
    reading: str = ""  # how real entries were understood
    is_assumed: bool = False  # whether nothing said so


@dataclass
class Source:
    name: str
    description: str
    array: NamedArray
    second: NamedArray | None = None  # the imaginary parts or the phases
    phase_name: str | None = None

    def read(self, chosen: Chosen, values: str | None) -> Entries:
        axes = self.array.axes
        entries, present = self.array.read(chosen)
        second = self.second.read(chosen)[0] if self.second else None
        if second is not None and self.phase_name is None:
            entries = joined(entries, second)
        entries = join_parts(entries, axes)
        if np.iscomplexobj(entries) and np.nan_to_num(entries.imag).any():
            if values not in (None, "amplitude"):
                raise InputError(f'its entries are complex, and so amplitudes: leave out values="{values}".')
            found = Entries(entries, present)
        else:
            found = self._real(entries.real, present, second if self.phase_name else None, values)
        paths = tuple(axis for axis, name in enumerate(axes) if name == "path")
        if paths:
            found.values = found.values.sum(paths, keepdims=True)
        if present is not None:  # links may differ in their number of paths
            parts = tuple(axis for axis, name in enumerate(axes) if name == "part")
            whole = np.asarray(present.all(parts, keepdims=True))
            found.present = np.asarray(whole.any(paths, keepdims=True))
        return found

    def _real(
        self, entries: np.ndarray, present: np.ndarray | None, phases: np.ndarray | None, values: str | None
    ) -> Entries:
        meaning, known = gains.meaning_of(self.name, values)
        absent = None if present is None or "part" in self.array.axes else ~present
        absent = entries == 0 if self.array.variable.is_sparse else absent
        amplitudes = gains.amplitudes(entries, meaning, absent, by_name=values is None)
        reading = f"read as {gains.MEANINGS[meaning]}, {known}"
        if phases is None:
            return Entries(amplitudes, present, f"real, {reading}", known.startswith(gains.BY_DEFAULT))
        turned, unit = gains.with_phases(amplitudes, phases, self.phase_name or "")
        return Entries(turned, present, f"magnitudes {reading}; {unit}")


def find_source(
    catalogue: Catalogue,
    name: str | None,
    imaginary: PathLike | None,
    axes: tuple[str, ...] | None,
    preset: Preset | None,
    files: ExitStack,
) -> Source:
    """A file of imaginary parts stays open as long as `files` does."""

    def named(variable: Variable) -> NamedArray:
        return NamedArray(*(preset_axes(preset, variable) if preset else name_axes(variable, axes)))

    def fits(variable: Variable) -> bool:
        try:
            named(variable)
        except InputError:
            return False
        return True

    def array_of(holder: Catalogue, key: str) -> Variable:
        if not isinstance(found := holder[key], Variable):
            raise InputError(f"{key!r} is {found}.")
        return found

    if name is not None and name not in catalogue and set(name.split(",")) <= catalogue.keys():
        name = _join(catalogue, name, axes)
    ending = preset.variable if preset else ""
    if name is None and len(own := [key for key in catalogue if ending and key.endswith(ending)]) == 1:
        [name] = own
    name, partner = choose({key: catalogue[key] for key in catalogue if key != imaginary}, name, fits)
    first = array_of(catalogue, name)
    if partner is not None and axes is not None:  # their names have joined the parts already
        axes = tuple(axis for axis in axes if axis != "part")
    preset = recognised(preset, catalogue, name, first) if preset else None
    source = Source(name, f"{name!r} ({first})" if name else f"({first})", named(first))
    if source.array.variable.doubt:
        log.warning("Warning: %s, which were read as one. To keep them apart, name three axes.", first.doubt)
    if {first.rows_are, *source.array.axes[-2:-1]} == {"station", "user"}:
        message = "Warning: by the header each row is a %s, and axes= calls it a %s. Check the order."
        log.warning(message, first.rows_are, source.array.axes[-2])
    second_name = partner if imaginary is None else os.fspath(imaginary)
    if second_name is None:
        return source
    if second_name in catalogue:
        second = array_of(catalogue, second_name)
    elif os.path.exists(second_name):
        with naming(second_name):
            others = files.enter_context(open_arrays(second_name))
            second = array_of(others, choose(others, None, fits)[0])
    else:
        raise InputError(
            f"imaginary= is {second_name!r}, which is no file and no variable: "
            f"there are {listing(catalogue)}."
        )
    source.second = named(second)
    if _shapes(source.array) != _shapes(source.second) or first.is_complex or second.is_complex:
        raise InputError(
            f"the real part is {first} and the imaginary part {second}: "
            "they must be real arrays of one shape."
        )
    pair = [name, os.path.basename(second_name) if imaginary else second_name]
    if not cartesian_pairs(pair) and (polar_pairs(pair) or {"phase", "angle"} & set(words(pair[1]))):
        source.phase_name = pair[1]
    source.description += f" with the {'phase' if source.phase_name else 'imaginary part'} {second_name!r}"
    return source


def _join(catalogue: Catalogue, listed: str, axes: tuple[str, ...] | None) -> str:
    """The name to read for variables listed as H1,H2. Two parts of one number are no further axis."""
    names = listed.split(",")
    real = [name for name in names if isinstance(own := catalogue[name], Variable) and not own.is_complex]
    pairs = part_pairs(real)
    is_as_given = "part" in (axes or ()) and names[0] in cartesian_pairs(real)
    if len(names) == 2 and pairs and not is_as_given:
        return next(iter(pairs))  # its partner is found by name
    catalogue[listed] = side_by_side([catalogue[name] for name in names])
    return listed


def _shapes(array: NamedArray) -> list[tuple[int, ...]]:
    """Of the whole, and of each cell."""
    return [array.variable.shape, *(block.shape for block in array.variable.blocks)]
