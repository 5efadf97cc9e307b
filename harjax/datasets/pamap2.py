"""PAMAP2: the 12 protocol activities, or all 18. Activity 0, between them, is unlabelled."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from harjax.data.splits import SplitConfig
from harjax.datasets.benchmark import UCI, Benchmark, axes, decode_labels, find, numbers
from harjax.reading.archive import Entry
from harjax.reading.track import Track

_ACTIVITIES = {
    1: "lying",
    2: "sitting",
    3: "standing",
    4: "walking",
    5: "running",
    6: "cycling",
    7: "Nordic walking",
    9: "watching TV",
    10: "computer work",
    11: "car driving",
    12: "ascending stairs",
    13: "descending stairs",
    16: "vacuum cleaning",
    17: "ironing",
    18: "folding laundry",
    19: "house cleaning",
    20: "playing soccer",
    24: "rope jumping",
}
_PROTOCOL = (1, 2, 3, 4, 5, 6, 7, 12, 13, 16, 17, 24)


def _channels() -> dict[str, str]:
    channels = {"heart_rate": "bpm"}
    for place in ("hand", "chest", "ankle"):
        channels[f"{place}_temperature"] = "degC"
        channels |= axes(f"{place}_acc", "m/s^2") | axes(f"{place}_acc_6g", "m/s^2")
        channels |= axes(f"{place}_gyro", "rad/s") | axes(f"{place}_mag", "uT")
        channels |= {f"{place}_orientation_{part}": "" for part in range(1, 5)}
    return channels


def _read(
    benchmark: Benchmark, entries: Sequence[Entry], pattern: str, codes: Sequence[int]
) -> Iterator[Track]:
    for entry, match in find(entries, pattern + r"subject(\d+)\.dat", "Protocol/subject101.dat"):
        table = numbers(entry, 54, np.float64)
        labels = decode_labels(table[:, 1], codes, entry, unlabelled=(0,))
        time_s, heart_rate = table[:, 0].copy(), table[:, 2]
        # The monitor reports about 9 times a second: its empty cells are not lost data.
        if (known := ~np.isnan(heart_rate)).any():
            heart_rate[~known] = np.interp(time_s[~known], time_s[known], heart_rate[known])
        name = f"{match[2]}-{(match[1] or 'protocol').lower()}"
        yield benchmark.track(name, match[2], table[:, 2:], labels, time=time_s)


def read_protocol(entries: Sequence[Entry]) -> Iterator[Track]:
    """Yields a track for each person's protocol session."""
    return _read(PAMAP2, entries, r"(?<!Optional/)()", _PROTOCOL)


def read_full(entries: Sequence[Entry]) -> Iterator[Track]:
    """Yields a track for each protocol and optional session."""
    return _read(PAMAP2_FULL, entries, r"(Protocol|Optional)/", list(_ACTIVITIES))


PAMAP2 = Benchmark(
    name="pamap2",
    summary="12 activities, 9 people, 3 inertial units and heart rate",
    citation="Reiss and Stricker 2012, UCI Machine Learning Repository, dataset 231",
    url=UCI + "231/pamap2+physical+activity+monitoring.zip",
    classes=tuple(_ACTIVITIES[code] for code in _PROTOCOL),
    channels=_channels(),
    rate_hz=100,
    read=read_protocol,
    split=SplitConfig(test=("106",), val=("105",)),
    defaults={"preprocess.rate_hz": 100 / 3, "window.length_s": 5.12},
)
PAMAP2_FULL = replace(
    PAMAP2,
    name="pamap2-full",
    summary="PAMAP2 with its 6 optional activities",
    classes=tuple(_ACTIVITIES.values()),
    read=read_full,
    variant_of="pamap2",
    defaults={"window.length_s": 5.12},
)
