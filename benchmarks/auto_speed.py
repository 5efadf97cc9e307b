"""`auto` beside an earlier commit's: python benchmarks/auto_speed.py COMMIT --data FOLDER

Each trains on `tug` and on HAPT, and labels a generated week of .cwa at 100 Hz. Every
figure is of a whole command, with nothing compiled or prepared beforehand (Linux only).
"""

import argparse
import os
import subprocess
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from free_living import write_cwa
from suite import settings_for
from timing import measured, processor

ROOT, HOURS = Path(__file__).parents[1], 168
# A .cwa file has no gyroscope, so the run that labels it is trained without one.
ACCELERATION = ["data.channels=wrist_acc_x,wrist_acc_y,wrist_acc_z"]
RENAME = "data.rename={acc_x: wrist_acc_x, acc_y: wrist_acc_y, acc_z: wrist_acc_z}"
RUNS = {"tug": ("tug", []), "hapt": ("hapt", ["data.cache=false"]), "wrist": ("tug", ACCELERATION)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--data", type=Path, default=os.environ.get("HARJAX_DATA", "."))
    parser.add_argument("--out", type=Path, help="keep the runs in this new folder")
    arguments = parser.parse_args()
    print(f"{processor()}\n\n| job | version | seconds | peak, MB |\n" + "|---" * 4 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        old, week = Path(scratch, "old"), Path(scratch, "week.cwa")
        runs = (arguments.out or Path(scratch)).resolve()
        archive = subprocess.check_output(["git", "archive", arguments.commit], cwd=ROOT)
        old.mkdir()
        subprocess.run(["tar", "-x"], input=archive, cwd=old, check=True)
        # In another process, as a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            pool.submit(write_cwa, week, HOURS).result()
        for version, checkout in (("now", ROOT), (arguments.commit, old)):
            jobs = {}
            for name, (dataset, extra) in RUNS.items():
                settings = [*settings_for(dataset, str(arguments.data.resolve())), *extra]
                jobs[name] = ["train", "auto", *settings, "--out", runs / f"{name}-{version}"]
            labels = Path(scratch, f"{version}.csv")
            jobs["a week"] = ["predict", runs / f"wrist-{version}", week, RENAME, "--out", labels]
            for job, words in jobs.items():
                seconds, peak_mb = measured(*words, checkout=checkout)
                print(f"| {job} | {version} | {seconds:.0f} | {peak_mb:.0f} |", flush=True)


if __name__ == "__main__":
    main()
