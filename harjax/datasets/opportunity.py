"""OPPORTUNITY: kitchen gestures. The papers say 79 channels; the only public list has these 77."""

from collections.abc import Iterator, Sequence

import numpy as np

from harjax.data.splits import SplitConfig
from harjax.datasets.benchmark import UCI, Benchmark, axes, decode_labels, find, numbers
from harjax.reading.archive import Entry
from harjax.reading.track import Clock, Track

_GESTURES = {
    0: "Null",
    406516: "Open Door 1",
    406517: "Open Door 2",
    404516: "Close Door 1",
    404517: "Close Door 2",
    406520: "Open Fridge",
    404520: "Close Fridge",
    406505: "Open Dishwasher",
    404505: "Close Dishwasher",
    406519: "Open Drawer 1",
    404519: "Close Drawer 1",
    406511: "Open Drawer 2",
    404511: "Close Drawer 2",
    406508: "Open Drawer 3",
    404508: "Close Drawer 3",
    408512: "Clean Table",
    407521: "Drink from Cup",
    405506: "Toggle Switch",
}
# Five inertial units without their quaternions, and both shoes.
_COLUMNS = np.r_[37:46, 50:59, 63:72, 76:85, 89:98, 102:134]


def _channels() -> dict[str, str]:
    channels: dict[str, str] = {}
    for place in ("back", "rua", "rla", "lua", "lla"):
        channels |= (
            axes(f"{place}_acc", "mg") | axes(f"{place}_gyro", "") | axes(f"{place}_mag", "")
        )
    for shoe in ("lshoe", "rshoe"):
        channels |= axes(f"{shoe}_euler", "deg")
        channels |= axes(f"{shoe}_nav_acc", "mg") | axes(f"{shoe}_body_acc", "mg")
        channels |= axes(f"{shoe}_body_gyro", "") | axes(f"{shoe}_nav_gyro", "")
        channels[f"{shoe}_compass"] = "deg"
    return channels


def read(entries: Sequence[Entry]) -> Iterator[Track]:
    """Yields a track for each run."""
    for entry, match in find(entries, r"(S(\d)-(?:ADL\d|Drill))\.dat", "dataset/S1-ADL1.dat"):
        table = numbers(entry, 250, np.float64)
        labels = decode_labels(table[:, 249], list(_GESTURES), entry)
        time = table[:, 0].copy()
        yield OPPORTUNITY.track(
            match[1], match[2], table[:, _COLUMNS], labels, time=time, clock=Clock(1e3)
        )


OPPORTUNITY = Benchmark(
    name="opportunity",
    summary="17 kitchen gestures and a null class, 4 people, 7 inertial units",
    citation="Roggen et al. 2010, UCI Machine Learning Repository, dataset 226",
    url=UCI + "226/opportunity+activity+recognition.zip",
    classes=tuple(_GESTURES.values()),
    channels=_channels(),
    rate_hz=30,
    read=read,
    split=SplitConfig(
        test=("S2-ADL4", "S2-ADL5", "S3-ADL4", "S3-ADL5"), val=("S1-ADL2",), within_person=True
    ),
)
