"""Know, without building anything, that the files in `models/` are as released.

Only then may `solve` skip the beams of a huge model, or skip looking into the master and the
subproblem. A stale record costs time, never correctness. `python -m hetbeam.pristine` renews it.
"""

from __future__ import annotations

import hashlib
import json
import os
from functools import lru_cache
from pathlib import Path

import hetbeam.models

RECORD = Path(__file__).parents[1] / "pristine.json"


def digests() -> dict[str, str]:
    files = sorted(Path(hetbeam.models.__file__).parent.glob("*.py"))
    return {f.name: hashlib.sha256(f.read_bytes().replace(b"\r\n", b"\n")).hexdigest() for f in files}


_AS_IMPORTED = digests()  # a file may be edited after it was imported, or be reloaded after an edit


def edited_files() -> set[str]:
    with os.scandir(os.path.dirname(hetbeam.models.__file__)) as entries:
        stats = [
            (file.name, file.stat()) for file in (*entries, RECORD) if file.name.endswith((".py", ".json"))
        ]
    stamps = tuple((name, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for name, s in stats)
    return set(_edited_files(stamps))


@lru_cache(maxsize=1)
def _edited_files(stamps: object) -> list[str]:
    """The files are read again only once their `stamps` differ."""
    recorded, now = json.loads(RECORD.read_text(encoding="utf-8")), digests()
    names = {*recorded, *now}
    return [name for name in names if not recorded.get(name) == now.get(name) == _AS_IMPORTED.get(name)]
