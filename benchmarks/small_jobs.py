"""Whole commands on little data, against bare Python: python benchmarks/small_jobs.py RUN...

`predict` labels a minute at 50 Hz, with its compiled code cached as on any call but the first.
`inspect` reads 300 such files. Rounds take turns, so that a busy moment slows both sides.
"""

import compileall
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from timing import processor, ratio

import harjax

ROUNDS = 5
BARE_START = "import jax, polars; jax.numpy.zeros(1).block_until_ready()"
BARE_LOOP = (
    "import polars, pathlib, sys; [*map(polars.read_csv, pathlib.Path(sys.argv[1]).iterdir())]"
)


def write(path: Path, channels: tuple[str, ...], seconds: int, person: int = 0) -> None:
    noise = np.random.default_rng(person).normal(0.5, 0.2, (50 * seconds, len(channels)))
    frame = pl.DataFrame(noise.round(4), channels, orient="row")
    index = pl.int_range(pl.len())
    frame.with_columns(time=index / 50, subject=person, label=index // 200).write_csv(path)


def seconds(*words: object) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *map(str, words)], check=True, capture_output=True)
    return time.perf_counter() - start


def compare(name: str, ours: list[object], bare: list[object]) -> None:
    rounds = [(seconds("-m", "harjax", *ours), seconds("-c", *bare)) for _ in range(ROUNDS + 1)]
    own_s, bare_s = np.array(rounds[1:]).T
    figures = f"{np.median(own_s):.2f} | {np.median(bare_s):.2f} | {ratio(own_s, bare_s)}"
    print(f"| {name} | {figures} |", flush=True)


def main(runs: list[str]) -> None:
    compileall.compile_dir(Path(harjax.__file__).parent, quiet=1)  # As pip does on installing.
    print(f"{processor()}\n\n| job | seconds | bare | ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name, "files")).mkdir()
        for run in runs:
            write(file := Path(name, "minute.csv"), harjax.load(run).channels, 60)
            words = ["predict", run, file, "--out", Path(name, "labels.csv")]
            compare(f"`predict`, {Path(run).name}", words, [BARE_START])
        for length_s in (12, 300):
            for number in range(300):
                write(folder / f"{number}.csv", ("acc_x", "acc_y", "acc_z"), length_s, number)
            compare(f"`inspect`, files of {length_s} s", ["inspect", folder], [BARE_LOOP, folder])


if __name__ == "__main__":
    main(sys.argv[1:])
