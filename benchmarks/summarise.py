"""Summarising a generated week of .cwa at 100 Hz: python benchmarks/summarise.py

It is timed beside reading the same file, each as a whole process (Linux only).
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from free_living import write_cwa
from timing import measured, processor

ROUNDS = 3


def reading_s(path: Path) -> float:
    start = time.perf_counter()
    code = "import sys, harjax; harjax.read(sys.argv[1])"
    subprocess.run([sys.executable, "-c", code, path], check=True)
    return time.perf_counter() - start


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_cwa(path := folder / "week.cwa", 168)
        rounds = [
            (reading_s(path), measured("summarise", path, "--out", folder / "days.csv")[0])
            for _ in range(ROUNDS)
        ]
    read_s, summarise_s = np.median(rounds, axis=0)
    print(f"{processor()}: reading {read_s:.1f} s, summarising {summarise_s:.1f} s")


if __name__ == "__main__":
    main()
