"""Labelling a generated week at 100 Hz: python benchmarks/label_week.py RUN [FORMAT...]

Each figure is of a whole `harjax predict` process, start-up and compiling included (Linux only).
The run must read three axes of acceleration. The CSV has ISO times, and takes 3.3 GB in the
temporary folder.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import polars as pl
from free_living import write_cwa
from read_csv import write
from timing import measured, processor

HOURS = 168


def write_parquet(path: Path, hours: float) -> None:
    write(text := path.with_suffix(".csv"), hours)
    pl.scan_csv(text, try_parse_dates=True).sink_parquet(path)
    text.unlink()


WRITERS = {"cwa": write_cwa, "parquet": write_parquet, "csv": write}


def main(run: str, formats: list[str]) -> None:
    print(f"{processor()}\n\n| file | seconds | hours a second | peak, MB |\n" + "|---" * 4 + "|")
    for name in formats or WRITERS:
        with tempfile.TemporaryDirectory() as folder:
            # Apart, as a child's peak starts from its parent's.
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                pool.submit(WRITERS[name], path := Path(folder, f"week.{name}"), HOURS).result()
            words = ["predict", run, path, "data.unit=g", "non_wear=true", "--out", f"{path}.out"]
            seconds, peak_mb = measured(*words)
        print(f"| .{name} | {seconds:.0f} | {HOURS / seconds:.2f} | {peak_mb:.0f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
