"""Summarising a generated week of .cwa at 100 Hz: python benchmarks/summarise.py [PYTHON]

It is timed beside reading the same file, each as a whole process (Linux only). PYTHON is an
interpreter that has scikit-digital-health, with whose ENMO and MAD the first hour is compared.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from free_living import write_cwa
from timing import measured, processor

import harjax

ROUNDS = 3
PEER = """
import sys, numpy as np
from skdh.activity import metric_enmo, metric_mad
signal = np.load(sys.argv[1]).astype(float)
np.save(sys.argv[1], 1000 * np.c_[metric_enmo(signal, 500), metric_mad(signal, 500)])
"""


def reading_s(path: Path) -> float:
    start = time.perf_counter()
    code = "import sys, harjax; harjax.read(sys.argv[1])"
    subprocess.run([sys.executable, "-c", code, path], check=True)
    return time.perf_counter() - start


def difference_mg(python: str, folder: Path) -> float:
    """The largest, over epochs of 5 s."""
    write_cwa(folder / "hour.cwa", 1)
    signal = harjax.read(folder / "hour.cwa")[0].signal[:350_000]
    pl.DataFrame(signal, list("xyz"), orient="row").write_parquet(folder / "hour.parquet")
    settings = ["data.rate_hz=100", "--per", "epoch", "--out", folder / "epochs.csv"]
    measured("summarise", folder / "hour.parquet", *settings)
    np.save(folder / "signal.npy", signal)
    subprocess.run([python, "-c", PEER, folder / "signal.npy"], check=True)
    ours = pl.read_csv(folder / "epochs.csv").select("enmo_mg", "mad_mg").to_numpy()
    return float(np.abs(ours - np.load(folder / "signal.npy")).max())


def main(python: str | None = None) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if python:
            print(f"Largest difference from the peer: {difference_mg(python, folder):.2g} mg")
        write_cwa(path := folder / "week.cwa", 168)
        rounds = [
            (reading_s(path), measured("summarise", path, "--out", folder / "days.csv")[0])
            for _ in range(ROUNDS)
        ]
    read_s, summarise_s = np.median(rounds, axis=0)
    print(f"{processor()}: reading {read_s:.1f} s, summarising {summarise_s:.1f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
