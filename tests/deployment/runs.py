"""Runs that are exported here and also tested elsewhere. Each is trained once in a session."""

from functools import cache

import harjax
from tests.generated import BARE_LSTM, BARE_TREES, STUDENT

SPLIT = ["split.test=d", "split.val=c"]
FILTERED = ["preprocess.gravity=separate", "preprocess.lowpass_hz=8", "preprocess.clip=1.2"]
SMOOTHED = ["smoothing.optional=false", "smoothing.evidence_hz=0.5"]
WHOLE = [*STUDENT, *FILTERED, *SMOOTHED, "train.epochs=4"]


@cache
def runs_of_each_kind(network, people_folder, base):
    """A folder with the runs `lstm` and `trees`, and `all`, which fuses them with `network`."""
    folder, data = base / "each-kind", [*SPLIT, f"data.path={people_folder}"]
    lstm = [
        *BARE_LSTM,
        "lstm.units=8",
        "lstm.hypav=false",
        "train.epochs=2",
        "lstm.sources={lstm: 1, delay: 2, inverse: 0}",
    ]
    causal = ["preprocess.gravity=separate", "preprocess.lowpass_hz=8", "preprocess.causal=true"]
    harjax.train("lstm-ensemble", [*data, *lstm], out=folder / "lstm")
    harjax.train(
        "confadaboost", [*data, *BARE_TREES, *causal, "trees.rounds=2"], out=folder / "trees"
    )
    harjax.fuse([network, folder / "lstm", folder / "trees"], out=folder / "all")
    return folder


@cache
def student_of(teacher, base):
    return harjax.distil(teacher, WHOLE, out=base / "student")
