"""The paper's figures as study files."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from hetbeam.errors import InputError


def study_files(names: Sequence[str] = ()) -> list[Path]:
    """The studies with these names, or all. `4` means figure4, and `growth` every growth study."""
    files = sorted(Path(__file__).parent.glob("*.yaml"))
    chosen = []
    for name in names:
        wanted = {name.lower(), f"figure{name}"}
        found = [path for path in files if wanted & {path.stem, path.stem.partition("-")[0]}]
        if not found:
            raise InputError(f"There is no study {name!r}: choose from {', '.join(p.stem for p in files)}.")
        chosen += found
    return list(dict.fromkeys(chosen)) or files
