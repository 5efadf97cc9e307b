"""Xsens and Movella: the text of MT Manager, and the CSV of the DOT app.

Both have `SampleTimeFine` and `Gyr_X`, in different units.
"""

import re
from functools import partial

import numpy as np

from harjax.data.stream import Stream
from harjax.reading.formats.format import File, Format
from harjax.reading.formats.motion import sensors_in, with_gravity, without_filler
from harjax.reading.tables.titles import find_column

_HEADER = re.compile(
    r'(?m)^"?(PacketCounter|SampleTimeFine|Counter(?=.*\bAcc_X\b))\b.*\n(.*\n){0,2}'
)
_PLAIN = re.compile(r"(?i)UTC_\w+|Year|Month|Day|Second")


def _is_dot(file: File) -> bool:
    if not (found := _HEADER.search(file.text)) or "SampleTimeFine" not in found[0]:
        return False
    if file.text.startswith("//") or (is_named := "DeviceTag" in file.text):
        return not file.text.startswith("//") and is_named
    # With the lines above cut off, only the clock tells: a DOT's ticks are 100 times as short.
    titles, *rows = (re.split(r"[,;\t]", line) for line in found[0].replace('"', "").splitlines())
    column = find_column(titles, "SampleTimeFine") or 0
    cells = [row[column].strip() for row in rows if len(row) > column]
    ticks = [float(cell) for cell in cells if re.fullmatch(r"\d+(\.\d*)?", cell)]
    return len(ticks) == 2 and bool(np.diff(ticks)[0] > 1000)


def _read(ticks_per_s: float, turning_unit: str, file: File) -> Stream:
    table = file.table()
    titles = table.header or ()
    known = {
        "Acc_{}": ("acc", "m/s^2"),
        "FreeAcc_{}": ("linear_acc", "m/s^2"),
        "Gyr_{}": ("gyro", turning_unit),
        "Mag_{}": ("mag", ""),
    }
    plain = [column for column, title in enumerate(titles) if _PLAIN.fullmatch(title)]
    table = table.knowing(channels=sensors_in(table, known), plain=plain)
    # Wireless sensors leave the fine clock empty, and then their packets are counted.
    for title, ticks in (("Counter", 0.0), ("PacketCounter", 0.0), ("SampleTimeFine", ticks_per_s)):
        if (column := find_column(titles, title)) is not None and table.kinds[column] == "number":
            table = table.knowing(time=column, ticks_per_s=ticks)
    return without_filler(file.stream(table))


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
    recognises=lambda file: _HEADER.search(file.text),
    read=partial(_read, 1e4, "rad/s"),
    suffixes=(".txt",),
    rank=1,
    finish=with_gravity,
)
