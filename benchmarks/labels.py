"""Times the reading of many files with and without one large table of labels.

python benchmarks/labels.py [--files 300] [--intervals 100000]
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

import harjax

RATE_HZ, INTERVAL_S = 25, 0.4


def write(folder: Path, files: int, intervals: int) -> dict[str, Path]:
    """Generated recordings a day apart, and their labels as each kind of table gives them."""
    count = intervals // files
    time_s = np.arange(round(count * INTERVAL_S * RATE_HZ)) / RATE_HZ
    signal = np.random.default_rng(0).normal([0, 0, 1], 0.1, (len(time_s), 3))
    tables = []
    for number in range(files):
        first_s, name = 1.7e9 + 86_400 * number, f"p{number}"
        frame = pl.DataFrame(signal, ["x", "y", "z"], orient="row")
        frame = frame.with_columns(time=first_s + time_s, subject=pl.lit(name))
        frame.write_csv(folder / "recordings" / f"{name}.csv", float_precision=3)
        starts = first_s + INTERVAL_S * np.arange(count)
        labels = np.resize(["sit", "walk", "run"], count)
        columns = {"start": starts, "end": starts + INTERVAL_S, "label": labels}
        tables.append(pl.DataFrame(columns).with_columns(name=pl.lit(name)))
    table = pl.concat(tables)
    kinds = {
        "by file": table.rename({"name": "file"}),
        "by subject": table.rename({"name": "subject"}),
        "by date alone": table.drop("name"),
    }
    for kind, own in kinds.items():
        own.write_csv(folder / f"{kind}.csv", float_precision=3)
    return {kind: folder / f"{kind}.csv" for kind in kinds}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=300)
    parser.add_argument("--intervals", type=int, default=100_000)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        (recordings := Path(name, "recordings")).mkdir()
        tables = write(Path(name), arguments.files, arguments.intervals)
        for kind, table in {"no labels": None, **tables}.items():
            start = time.perf_counter()
            harjax.read(recordings, intervals=table)
            print(f"{kind:<14} {time.perf_counter() - start:.1f} s", flush=True)


if __name__ == "__main__":
    main()
