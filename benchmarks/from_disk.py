"""Training on a generated Capture-24 and on a tenth of it: python benchmarks/from_disk.py FOLDER

Each figure is of a whole `harjax train` process, with its scoring and report (Linux only). The
folder needs 30 GB. It keeps the data and the figures, so a second call resumes.
"""

import json
import os
import shutil
import sys
from pathlib import Path

from free_living import write_capture24
from timing import measured, processor

SMALL_CNN = ["model.filters=[16,16,16]", "model.hidden=32", "train.epochs=2", "train.snapshots=2"]
JOBS = {
    "forest, with the preparing of the data": ["forest", "preprocess.rate_hz=25"],
    "convboost, small": [
        "convboost",
        *SMALL_CNN,
        "window.overlap=0",
        "window.predict_step_s=2.56",
    ],
    "dense": ["dense"],
    "auto, with a budget of 150 s": ["auto", "auto.budget_s=150"],
}


def main(folder: Path) -> None:
    os.environ["HARJAX_CACHE"], file = str(folder / "cache"), folder / "figures.json"
    figures = json.loads(file.read_text()) if file.exists() else {}
    print(f"{processor()}\n\n| job | hours of each | seconds | peak, MB |\n" + "|---" * 4 + "|")
    for name, words in JOBS.items():
        for hours in (2.4, 24):
            data, run = folder / f"{hours}-hours", folder / f"{words[0]}-{hours}"
            if not (data / "annotation-label-dictionary.csv").exists():
                write_capture24(data, hours)
            if run.name not in figures:
                shutil.rmtree(run, ignore_errors=True)
                given = "data.name=capture24", f"data.path={data}", "--out", run
                figures[run.name] = measured("train", *words, *given)
                file.write_text(json.dumps(figures))
            print(
                "| {} | {} | {:.0f} | {:.0f} |".format(name, hours, *figures[run.name]), flush=True
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
