"""The computer and the software that a measurement was made on."""

from __future__ import annotations

import os
import platform
from contextlib import suppress
from importlib import metadata
from pathlib import Path


def machine() -> str:
    system = f"{platform.system()} {platform.machine()}"
    software = f"Python {platform.python_version()}, hetbeam {metadata.version('hetbeam')}"
    return f"{_processor()}, {os.cpu_count()} logical cores, {system}, {software}"


def _processor() -> str:
    with suppress(OSError):  # on Linux, `platform` knows only the architecture
        for line in Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or "an unknown processor"
