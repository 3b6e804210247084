"""Time and memory to read each kind of file, at a usual size and at ten times it."""

from __future__ import annotations

import json
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import scipy.io

import hetbeam

SIZES = ((100, 50), (500, 100))  # stations and users, with 2 antennas a station: 10,000 and 100,000 entries
SITE_ROWS = (1_000, 10_000)
REPEATS = 3


def readers(folder: Path, stations: int, users: int, sites: int) -> dict[str, Callable[[], Any]]:
    """Write a file of each kind, and return the calls that read them."""
    network = hetbeam.generate(stations, users)
    channel = network.channel
    for name in ("network.json", "network.yaml"):
        hetbeam.save(network, folder / name)
    scipy.io.savemat(folder / "channel.mat", {"H": channel}, do_compression=True)
    np.savez_compressed(folder / "channel.npz", H=channel)
    np.savetxt(folder / "channel.csv", channel, delimiter=",")
    with h5py.File(folder / "channel.h5", "w") as file:
        file.create_dataset("H", data=channel, compression="gzip")
    degrees = np.random.default_rng(0).uniform((48.0, 11.0), (48.2, 11.3), (sites, 2))
    np.savetxt(folder / "sites.csv", degrees, "%.6f", ",", header="latitude,longitude", comments="")
    pd.read_csv(folder / "sites.csv").to_excel(folder / "sites.xlsx", index=False)
    points = [{"type": "Point", "coordinates": place} for place in degrees[:, ::-1].tolist()]
    features = [{"type": "Feature", "geometry": point, "properties": {}} for point in points]
    (folder / "sites.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))

    options: dict[str, Any] = {"axes": "antenna,user", "antennas": 2, "sinr_db": 15, "noise_dbm": -143}
    calls = {path.name: partial(hetbeam.load, path) for path in sorted(folder.glob("network.*"))}
    for path in sorted(folder.glob("channel.*")):
        calls[path.name] = partial(hetbeam.import_channel, path, quiet=True, **options)
    return calls | {
        path.name: partial(hetbeam.generate, sites=path) for path in sorted(folder.glob("sites.*"))
    }


def cost(read: Callable[[], Any]) -> tuple[float, float]:
    """The best time in seconds, and the peak in MB that Python and numpy allocate."""
    seconds = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        read()
        seconds.append(time.perf_counter() - start)
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / 1e6


def measure() -> list[dict]:
    costs = []
    for (stations, users), sites in zip(SIZES, SITE_ROWS, strict=True):
        with tempfile.TemporaryDirectory() as folder:
            costs.append(
                {name: cost(read) for name, read in readers(Path(folder), stations, users, sites).items()}
            )
    usual, tenfold = costs
    return [
        {
            "file": name,
            "seconds": seconds,
            "peak_mb": peak,
            "seconds_10x": tenfold[name][0],
            "peak_mb_10x": tenfold[name][1],
        }
        for name, (seconds, peak) in usual.items()
    ]


def main() -> None:
    print("| File | ms | ms at 10x | MB | MB at 10x |\n|---|---:|---:|---:|---:|")
    for row in measure():
        times = f"{1e3 * row['seconds']:.1f} | {1e3 * row['seconds_10x']:.1f}"
        print(f"| {row['file']} | {times} | {row['peak_mb']:.1f} | {row['peak_mb_10x']:.1f} |")


if __name__ == "__main__":
    main()
