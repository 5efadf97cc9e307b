"""What `harjax personalise` gains: python benchmarks/personalisation.py RUN... [--rules wmv de]

Of each test person's recordings of one kind (the same one activity, or several), the first half is
shown, and the others are scored. A lone recording is cut in two, which flatters, as the sensor has
not been put on again; the table gives the share of scored samples that come from those.
"""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import harjax
from harjax.data.recording import Recording, classes_of
from harjax.datasets import load_recordings
from harjax.metrics.scorer import ScoreConfig, score
from harjax.runs.folder import Run

GAP_S = 5


def halves(own: Sequence[Recording]) -> tuple[list[Recording], list[Recording], int]:
    """What is shown, what is scored, and how many samples of that are from cut recordings."""
    kinds: dict[tuple[str, ...], list[Recording]] = {}
    for each in own:
        if classes := classes_of([each]):
            kinds.setdefault(classes if len(classes) == 1 else (), []).append(each)
    shown, scored, cut = [], [], 0
    for alike in kinds.values():
        middle, gap = len(alike[0]) // 2, round(GAP_S * alike[0].rate_hz)
        if len(alike) == 1 and middle > 2 * gap:
            alike = [alike[0].cut(0, middle - gap), alike[0].cut(middle, len(alike[0]))]
            cut += len(alike[1])
        shown += alike[: len(alike) // 2]
        scored += alike[len(alike) // 2 :]
    return shown, scored, cut


def macro_f1(run: Run, recordings: Sequence[Recording]) -> float:
    return score(recordings, harjax.load(run).timelines(recordings), ScoreConfig())["macro_f1"]


def row(run: Run, rules: Sequence[str]) -> list[object]:
    recordings, scores, cut, samples = load_recordings(run.config.data), [], 0, 0
    for person in run.manifest.folds[0].test:
        shown, scored, own_cut = halves([each for each in recordings if each.person == person])
        cut, samples = cut + own_cut, samples + sum(map(len, scored))
        scores.append([macro_f1(run, scored)])
        for rule in rules:
            with tempfile.TemporaryDirectory() as folder:
                after = harjax.personalise(run, shown, {"rule": rule}, out=Path(folder, "run"))
                scores[-1].append(macro_f1(after, scored))
    return [run.path, len(scores), f"{cut / samples:.0%}", *np.mean(scores, axis=0).round(3)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="+", type=Run)
    parser.add_argument("--rules", nargs="+", default=["finetune"])
    arguments = parser.parse_args()
    titles = ["run", "people", "cut", "before", *arguments.rules]
    print(f"| {' | '.join(titles)} |\n" + "|---" * len(titles) + "|")
    for run in arguments.runs:
        print(f"| {' | '.join(map(str, row(run, arguments.rules)))} |", flush=True)


if __name__ == "__main__":
    main()
