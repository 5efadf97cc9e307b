"""Xsens and Movella: the text of MT Manager, and the CSV of the DOT app.

Both have `SampleTimeFine` and `Gyr_X`, in different units.
"""

import re
from functools import partial

import numpy as np

from harjax.reading.formats.format import File, Format
from harjax.reading.formats.motion import sensors_in, with_gravity, without_filler
from harjax.reading.track import Track

_PLAIN = re.compile(r"utc.*|year|month|day|second")
_CLOCKS = ("sampletimefine", "packetcounter", "counter")


def _is_xsens(file: File) -> bool:
    is_counted = bool({*_CLOCKS} & {*file.titles}) and "accx" in file.titles
    return _CLOCKS[0] in file.titles or (is_counted and "//" in file.table().banner)


def _is_dot(file: File) -> bool:
    if "sampletimefine" not in file.titles or "//" in (table := file.table()).banner:
        return False
    # With the lines above cut off, only the clock tells: a DOT's ticks are 100 times as short.
    steps = np.diff(table.numbers(file.titles.index("sampletimefine")))
    return "DeviceTag" in table.banner or (len(steps) > 0 and bool(np.median(steps) > 1000))


def _read(ticks_per_s: float, turning_unit: str, file: File) -> Track:
    table, titles = file.table(), file.titles
    known = {
        "Acc{}": ("acc", "m/s^2"),
        "FreeAcc{}": ("linear_acc", "m/s^2"),
        "Gyr{}": ("gyro", turning_unit),
        "Mag{}": ("mag", ""),
    }
    plain = [column for column, title in enumerate(titles) if _PLAIN.fullmatch(title)]
    table = table.knowing(channels=sensors_in(table, known), plain=plain)
    # Wireless sensors leave the fine clock empty, and then their packets are counted.
    clocks = [titles.index(name) for name in _CLOCKS if name in titles]
    for column in [column for column in clocks if table.kinds[column] == "number"][:1]:
        table = table.knowing(time=column, ticks_per_s=ticks_per_s * (titles[column] == _CLOCKS[0]))
    return without_filler(file.track(table))


DOT = Format(
    "xsens-dot",
    "Xsens (Movella) DOT",
    "Ticks of 1 µs, m/s² and deg/s. `FreeAcc` has no gravity, and is called `linear_acc`.",
    recognises=_is_dot,
    read=partial(_read, 1e6, "deg/s"),
    finish=with_gravity,
)
MT = Format(
    "xsens-mt",
    "Xsens MT Manager",
    "Ticks of 0.1 ms, m/s² and rad/s. Without ticks, packets are counted at the stated rate, so a "
    "lost one is a hole.",
    recognises=_is_xsens,
    read=partial(_read, 1e4, "rad/s"),
    suffixes=(".txt",),
    rank=1,
    finish=with_gravity,
)
