"""The ready model: python -m benchmarks.ready_wrist --data DATA --out RUNS [KEY=VALUE...]

Its recipe is trained with each source left out in turn, and scored on that source with each
person's clips joined into a session. Then the shipped model labels wrist data of no source.
With --develop, every dataset's test people are left out of all that.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import harjax
from harjax.data.recording import Recording, classes_of, people_of
from harjax.data.sessions import are_clips, joined_sessions
from harjax.datasets import load_recordings
from harjax.metrics.scorer import ScoreConfig, score
from harjax.reading.config import DataConfig
from scripts.ready_wrist import CLASSES, LABELS, source, train

SUITE_TEST_PEOPLE = range(2, 60, 4)
# None of their activities is walking or running. `gym`'s rest may be, and is left out.
OTHER_DEVICES = {
    "paal": ({"path": "suite/paal.parquet"}, SUITE_TEST_PEOPLE),
    "gym": ({"path": "events/gym.parquet", "labels": {"rest": None}}, range(2, 33, 6)),
    "watch": ({"name": "watch"}, (9, 10)),
}


def people_to_test(name: str, recordings: Sequence[Recording]) -> set[str]:
    """The suite's, or else every fourth."""
    if name in ("selfback", "wisdm2019"):
        return set(people_of(recordings)[1::4])
    return {f"{name}/{number}" for number in SUITE_TEST_PEOPLE}


def scores(predictor: harjax.Predictor, recordings: Sequence[Recording]) -> dict[str, float]:
    """F1 of each class that the recordings have, and as `mean` their mean."""
    if are_clips(recordings) or len(classes_of(recordings)) == 1:
        recordings = joined_sessions(recordings, predictor.preprocessor)
    result = score(recordings, predictor.timelines(recordings), ScoreConfig())
    f1 = {name: result["per_class"][name]["f1"] for name in classes_of(recordings)}
    return f1 | {"mean": float(np.mean(list(f1.values())))}


def left_out_table(data: Path, out: Path, overrides: list[str], develop: bool) -> None:
    sources = {name: source(name, data) for name in LABELS}
    tested = set().union(*(people_to_test(*pair) for pair in sources.items()))
    if develop:
        sources = {
            name: [r for r in own if r.person not in tested] for name, own in sources.items()
        }
    print(f"| left out | {' | '.join(CLASSES)} | macro F1 | of its test people |\n{'|---' * 7}|")
    means = []
    for name, own in sources.items():
        others = [each for other in sources if other != name for each in sources[other]]
        predictor = harjax.load(train(others, out / name, *overrides))
        f1, test = scores(predictor, own), [each for each in own if each.person in tested]
        means.append([f1["mean"], scores(predictor, test)["mean"] if test else np.nan])
        cells = [f"{f1[each]:.3f}" if each in f1 else "none" for each in CLASSES]
        print(
            f"| {name} | {' | '.join(cells)} | {means[-1][0]:.3f} | {means[-1][1]:.3f} |",
            flush=True,
        )
    print("| mean | | | | | {:.3f} | {:.3f} |".format(*np.mean(means, axis=0)))


def other_devices_table(run: str, data: Path, develop: bool) -> None:
    predictor = harjax.load(run)
    print(f"\n| data | {' | '.join(CLASSES)} | most often called walking |\n{'|---' * 6}|")
    for name, (settings, test_people) in OTHER_DEVICES.items():
        path = {"path": str(data / settings["path"])} if "path" in settings else {}
        recordings = load_recordings(DataConfig(**settings | path))
        recordings = [each for each in recordings if (int(each.person) in test_people) != develop]
        classes = classes_of(recordings)
        if are_clips(recordings):
            recordings = joined_sessions(recordings, predictor.preprocessor)
        counts = np.zeros((len(classes) + 1, len(CLASSES)))
        for each, timeline in zip(recordings, predictor.timelines(recordings), strict=True):
            predicted = timeline.codes[timeline.nearest(each.time_s)]
            np.add.at(counts, (each.labels_in(classes), predicted), 1)
        counts = counts[:-1]
        walking = counts[:, CLASSES.index("walking")] / counts.sum(axis=1)
        worst = ", ".join(f"{classes[k]} {walking[k]:.1%}" for k in np.argsort(-walking)[:3])
        shares = " | ".join(f"{each:.1%}" for each in counts.sum(axis=0) / counts.sum())
        print(f"| {name} | {shares} | {worst} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--develop", action="store_true")
    arguments = parser.parse_intermixed_args()
    data, out = arguments.data.resolve(), arguments.out
    left_out_table(data, out, arguments.overrides, arguments.develop)
    # Of the models above, the one without MEx is the nearest to the shipped one.
    other_devices_table(str(out / "mex") if arguments.develop else "wrist", data, arguments.develop)


if __name__ == "__main__":
    main()
