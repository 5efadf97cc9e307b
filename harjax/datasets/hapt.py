"""UCI HAPT: daily activities and postural transitions, from a phone on the waist."""

from collections.abc import Iterator, Sequence

import numpy as np

from harjax.data.recording import UNLABELLED
from harjax.data.splits import SplitConfig
from harjax.datasets.benchmark import (
    FRESH_COPY,
    UCI,
    Benchmark,
    axes,
    decode_labels,
    find,
    numbers,
)
from harjax.errors import HarjaxError
from harjax.reading.archive import Entry
from harjax.reading.track import Track


def read(entries: Sequence[Entry]) -> Iterator[Track]:
    """Yields a track for each experiment, labelled from the bouts in labels.txt."""
    runs = find(entries, r"acc_(exp(\d+)_user(\d+))\.txt", "RawData/acc_exp01_user01.txt")
    label_file, _ = find(entries, r"labels\.txt", "RawData/labels.txt")[0]
    bouts = numbers(label_file, 5, np.int64)
    activities = decode_labels(bouts[:, 2], range(1, 13), label_file)
    for acc_file, match in runs:
        run, experiment, person = match.groups()
        gyro_file, _ = find(entries, rf"gyro_{run}\.txt", f"RawData/gyro_{run}.txt")[0]
        acc, gyro = numbers(acc_file, 3), numbers(gyro_file, 3)
        if len(acc) != len(gyro):
            cause = f"it has {len(gyro)} rows, and {acc_file.name} has {len(acc)}"
            raise HarjaxError(gyro_file.place, cause, FRESH_COPY)
        labels = np.full(len(acc), UNLABELLED)
        for row in np.flatnonzero(bouts[:, 0] == int(experiment)):
            first, last = bouts[row, 3:]  # They count from 1, and both are included.
            if not 1 <= first <= last <= len(acc):
                cause = f"samples {first} to {last} are not within the {len(acc)} of {run}"
                raise HarjaxError(f"{label_file.place}, row {row + 1}", cause, FRESH_COPY)
            labels[first - 1 : last] = activities[row]
        yield HAPT.track(run, person, np.hstack([acc, gyro]), labels)


HAPT = Benchmark(
    name="hapt",
    summary="6 activities and 6 transitions, 30 people, phone on the waist",
    citation="Reyes-Ortiz et al. 2015, UCI Machine Learning Repository, dataset 341",
    url=UCI + "341/smartphone+based+recognition+of+human+activities+and+postural+transitions.zip",
    classes=(
        *("WALKING", "WALKING_UPSTAIRS", "WALKING_DOWNSTAIRS", "SITTING", "STANDING", "LAYING"),
        *("STAND_TO_SIT", "SIT_TO_STAND", "SIT_TO_LIE", "LIE_TO_SIT"),
        *("STAND_TO_LIE", "LIE_TO_STAND"),
    ),
    channels=axes("acc", "g") | axes("gyro", "rad/s"),
    rate_hz=50,
    read=read,
    split=SplitConfig(
        test=("2", "4", "9", "10", "12", "13", "18", "20", "24"), val=("27", "28", "29", "30")
    ),
)
