"""Reading a 100 Hz CSV, beside a bare polars.read_csv: python benchmarks/read_csv.py

The file is generated, with ISO times and three axes. Each reading runs in a fresh process, whose
peak memory is taken above its own idle level (Linux only).
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from timing import processor, ratio

from harjax import read

RATE_HZ = 100
READERS = {"polars": lambda path: pl.read_csv(path, try_parse_dates=True), "harjax": read}


def write(path: Path, hours: float) -> int:
    rows, random = round(hours * 3600 * RATE_HZ), np.random.default_rng(0)
    with path.open("wb") as file:
        for first in range(0, rows, 10**6):
            row = np.arange(first, min(first + 10**6, rows))
            moments = np.datetime64("2024-03-04T10:00", "ms") + row * (1000 // RATE_HZ)
            axes = {axis: random.normal(size=len(row)).astype(np.float32) for axis in "xyz"}
            pl.DataFrame({"time": moments, **axes}).write_csv(
                file, include_header=not first, datetime_format="%F %T%.3f", float_precision=6
            )
    return rows


def memory_mb(field: str) -> float:
    return int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def measure(reader: str, path: str) -> None:
    idle_mb, start = memory_mb("VmRSS"), time.perf_counter()
    READERS[reader](path)
    print(json.dumps([time.perf_counter() - start, memory_mb("VmHWM") - idle_mb]))


def main() -> None:
    print(f"{processor()}; polars {pl.__version__}\n")
    print(
        "| hours | polars, s | harjax, s | ratio (quartiles) | peak, MB | signal, MB | with times |"
    )
    print("|---" * 7 + "|")
    for hours in (2.4, 24):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "day.csv")
            rows = write(path, hours)
            commands = [[sys.executable, __file__, name, path] for name in READERS] * 5
            results = np.array([json.loads(subprocess.check_output(each)) for each in commands])
        theirs, ours = results[::2], results[1::2]
        seconds = f"{np.median(theirs[:, 0]):.2f} | {np.median(ours[:, 0]):.2f}"
        memory = f"{ours[:, 1].max():.0f} | {rows * 12 / 2**20:.0f} | {rows * 20 / 2**20:.0f}"
        print(f"| {hours} | {seconds} | {ratio(ours[:, 0], theirs[:, 0])} | {memory} |", flush=True)


if __name__ == "__main__":
    measure(*sys.argv[1:]) if sys.argv[1:] else main()
