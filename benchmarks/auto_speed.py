"""`auto` beside an earlier commit's: python benchmarks/auto_speed.py COMMIT --data FOLDER

Each trains on HAPT, and labels a generated CSV of 24 hours of its six channels at 50 Hz. Every
figure is of a whole command, with nothing compiled or prepared beforehand (Linux only).
"""

import argparse
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from suite import settings_for
from timing import measured, processor

from harjax.datasets import BENCHMARKS

ROOT, RATE_HZ = Path(__file__).parents[1], 50


def write_day(path: Path) -> None:
    time_s, random = np.arange(24 * 3600 * RATE_HZ) / RATE_HZ, np.random.default_rng(0)
    columns = {
        name: random.normal(number == 0, 0.3, len(time_s)).round(4)
        for number, name in enumerate(BENCHMARKS["hapt"].channels)
    }
    pl.DataFrame({"time": time_s, **columns}).write_csv(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--data", type=Path, default=os.environ.get("HARJAX_DATA", "."))
    parser.add_argument("--out", type=Path, help="keep the runs in this new folder")
    arguments = parser.parse_args()
    settings = [*settings_for("hapt", str(arguments.data.resolve())), "data.cache=false"]
    print(f"{processor()}\n\n| | training, s | peak, MB | labelling 24 h, s | peak, MB |")
    print("|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        old, day = Path(scratch, "old"), Path(scratch, "day.csv")
        archive = subprocess.check_output(["git", "archive", arguments.commit], cwd=ROOT)
        old.mkdir()
        subprocess.run(["tar", "-x"], input=archive, cwd=old, check=True)
        write_day(day)
        for name, checkout in (("now", ROOT), (arguments.commit, old)):
            run = (arguments.out or Path(scratch)).resolve() / f"hapt-{name}"
            figures = measured("train", "auto", *settings, "--out", run, checkout=checkout)
            figures += measured("predict", run, day, "--out", f"{day}.{name}", checkout=checkout)
            print(f"| {name} | " + " | ".join(f"{each:.0f}" for each in figures) + " |", flush=True)


if __name__ == "__main__":
    main()
