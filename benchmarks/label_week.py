"""Labelling a generated week at 100 Hz, and a tenth of it: python benchmarks/label_week.py RUN...

Each figure is of a whole `harjax predict` process, start-up and compiling included (Linux only).
The file has ISO times and three axes, and takes 3.3 GB in the temporary folder.
"""

import sys
import tempfile
from pathlib import Path

from read_csv import write
from timing import measured, processor


def main(runs: list[str]) -> None:
    print(f"{processor()}\n\n| run | hours | per | seconds | hours a second | peak, MB |")
    print("|---" * 6 + "|")
    for hours in (16.8, 168):
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder, "week.csv"), hours)
            for run, per in [*((run, "window") for run in runs), (runs[0], "sample")]:
                words = ["predict", run, path, "data.unit=g", "--per", per, "--out", f"{path}.out"]
                seconds, peak_mb = measured(*words)
                figures = f"{seconds:.0f} | {hours / seconds:.2f} | {peak_mb:.0f}"
                print(f"| {Path(run).name} | {hours} | {per} | {figures} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
