"""Know, without building anything, that the files in `models/` are as released.

Only then may `solve` skip the beams of a huge model, or skip looking into the master and the
subproblem. A stale record costs time, never correctness. `python -m hetbeam.pristine` renews it.
"""

from __future__ import annotations

import hashlib
import json
from pathlib import Path

import hetbeam.models

RECORD = Path(__file__).parents[1] / "pristine.json"


def digests() -> dict[str, str]:
    files = sorted(Path(hetbeam.models.__file__).parent.glob("*.py"))
    return {f.name: hashlib.sha256(f.read_bytes().replace(b"\r\n", b"\n")).hexdigest() for f in files}


_AS_IMPORTED = digests()  # a file may be edited after it was imported, or be reloaded after an edit


def edited_files() -> set[str]:
    recorded, now = json.loads(RECORD.read_text(encoding="utf-8")), digests()
    return {
        name
        for name in {*recorded, *now}
        if not recorded.get(name) == now.get(name) == _AS_IMPORTED.get(name)
    }
