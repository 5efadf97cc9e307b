"""Daphnet: freezing of gait in Parkinson's disease. Label 0, outside the trial, is unlabelled."""

from collections.abc import Iterator, Sequence

import numpy as np

from harjax.data.splits import SplitConfig
from harjax.datasets.benchmark import UCI, Benchmark, decode_labels, find, numbers
from harjax.reading.archive import Entry
from harjax.reading.track import Clock, Track


def read(entries: Sequence[Entry]) -> Iterator[Track]:
    """Yields a track for each run."""
    for entry, match in find(entries, r"(S(\d+)R\d+)\.txt", "dataset/S01R01.txt"):
        table = numbers(entry, 11, np.float64)
        labels = decode_labels(table[:, 10], (1, 2), entry, unlabelled=(0,))
        run, person = match.groups()
        yield DAPHNET.track(run, person, table[:, 1:10], labels, time=table[:, 0], clock=Clock(1e3))


DAPHNET = Benchmark(
    name="daphnet",
    summary="Freezing of gait, 10 people, ankle, thigh and trunk",
    citation="Bächlin et al. 2010, UCI Machine Learning Repository, dataset 245",
    url=UCI + "245/daphnet+freezing+of+gait.zip",
    classes=("no freeze", "freeze"),
    channels={
        f"{place}_{direction}": "mg"
        for place in ("ankle", "thigh", "trunk")
        for direction in ("forward", "vertical", "lateral")
    },
    rate_hz=64,
    read=read,
    split=SplitConfig(test=("2",), val=("9",)),
    # Sensors sit at another angle on each person; with gravity, a model learns that instead.
    defaults={"preprocess.rate_hz": 32.0, "window.length_s": 3.0, "preprocess.gravity": "remove"},
)
