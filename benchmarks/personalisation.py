"""Personalisation on HAPT's test people: python benchmarks/personalisation.py ARCHIVE [RUN...]

Each person's first recording sets the weights, and the rest are scored. Tree experts, one for each
training person, are trained here; any other runs on HAPT that are named are personalised too.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import harjax
from harjax.data.config import DataConfig
from harjax.datasets import load_recordings
from harjax.metrics.scorer import ScoreConfig, score
from harjax.runs.folder import Run

RULES = ("wmv", "wma", "rwma", "de")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("archive")
    parser.add_argument("runs", nargs="*", type=Run)
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"))
    arguments = parser.parse_args()
    settings = ["data.name=hapt", f"data.path={arguments.archive}"]
    settings += ["trees.experts=person", "trees.rounds=20"]
    experts = harjax.train("confadaboost", settings, out=arguments.out / "hapt-experts")
    recordings = load_recordings(DataConfig(name="hapt", path=arguments.archive))
    print(f"| run | before | {' | '.join(RULES)} |\n" + "|---" * 6 + "|")
    for run in [experts, *arguments.runs]:
        scored, timelines = [], {name: [] for name in ("before", *RULES)}
        for person in run.manifest.folds[0].test:
            first, *rest = (each for each in recordings if each.person == person)
            scored += rest
            before = harjax.load(run)
            members = list(before.members(rest))
            timelines["before"] += before.fusion(members)
            for rule in RULES:
                with tempfile.TemporaryDirectory() as folder:
                    after = harjax.personalise(
                        run, [first], {"rule": rule}, out=Path(folder, "run")
                    )
                    timelines[rule] += harjax.load(after).fusion(members)
        scores = [score(scored, each, ScoreConfig())["macro_f1"] for each in timelines.values()]
        print(f"| {run.path.name} | {' | '.join(map(str, np.round(scores, 3)))} |", flush=True)


if __name__ == "__main__":
    main()
