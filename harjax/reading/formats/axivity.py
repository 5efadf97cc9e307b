"""Axivity AX3 and AX6: the device's .cwa, and the CSV that OmGui makes of it."""

from dataclasses import replace

import numpy as np

from harjax.data.stream import Stream
from harjax.reading.formats.decoded import decode
from harjax.reading.formats.format import File, Format
from harjax.reading.formats.motion import axes_of, untitled_and_dated
from harjax.reading.tables.table import Channel, Table

_BLOCK_BYTES = 512


def _read_cwa(file: File) -> Stream:
    stream, result, size_bytes = decode(file.entry, "an Axivity .cwa")
    if "low_frequency" in result["timeseries"] and stream.time is not None:
        starts = result["timeseries"]["low_frequency"]["datetime"]
        stream = replace(stream, time=_spread_over_blocks(stream.time, starts))
    if rest := size_bytes % _BLOCK_BYTES:
        stream = stream.noting(f"the file is cut short, and its last {rest} bytes were left out")
    return stream


def _spread_over_blocks(time: np.ndarray, block_starts: np.ndarray) -> np.ndarray:
    """Spaces each block's samples evenly up to the next block, as OmGui does.

    The decoder steps at the nominal rate within a block, but the sensor runs a few percent off it.
    """
    starts = np.sort(block_starts)
    firsts = np.flatnonzero(starts[np.searchsorted(starts[:-1], time)] == time)
    if len(firsts) < 2:
        return time
    counts = np.diff(firsts, append=len(time))
    steps = np.diff(time[firsts]) / counts[:-1]
    usual = np.median(steps)
    steps = np.append(np.where(np.abs(steps - usual) < 0.1 * usual, steps, usual), usual)
    within = np.arange(firsts[0], len(time)) - np.repeat(firsts, counts)
    spread = np.repeat(time[firsts], counts) + (within * np.repeat(steps, counts)).astype(np.int64)
    return np.r_[time[: firsts[0]], spread]


def _is_export(file: File) -> bool:
    return len(untitled_and_dated(file)) in (3, 6) and file.sensor in ("", "acc")


def _read_export(file: File) -> Stream:
    """Nothing in the file says what it holds, so its values must bear the guess out."""
    table = file.table()
    if len(columns := untitled_and_dated(file)) < 3:
        return file.stream(table)
    size = np.median(np.linalg.norm([c[: min(map(len, columns))] for c in columns[:3]], axis=0))
    is_in_g = not file.config.unit and bool(size < 4)
    channels = _named(1, "acc", "g" * is_in_g)
    if len(columns) == 6 and _may_be_turning(columns[3:]):
        channels += _named(4, "gyro", "deg/s" * is_in_g)
    return file.stream(_titled(table, channels, len(columns) + 1))


def _named(first: int, sensor: str, unit: str) -> list[Channel]:
    return [Channel(first + at, name, unit) for at, name in enumerate(axes_of(sensor))]


def _may_be_turning(columns: list[np.ndarray]) -> bool:
    """Light, temperature and battery, which an export may have there, are positive and coarse."""
    is_fine = all(len(np.unique(each[each % 1 > 0])) > min(5, len(each) / 2) for each in columns)
    return is_fine or any((each < 0).any() for each in columns)


def _titled(table: Table, channels: list[Channel], width: int) -> Table:
    titles = [f"column_{column + 1}" for column in range(width)]
    titles[: len(channels) + 1] = "time", *(each.name for each in channels)
    note = f"it has no header, and was read as {', '.join(titles)} (see data.columns)"
    table.notes.append(note)
    return replace(table, header=tuple(titles)).knowing(channels=channels)


CWA = Format(
    "cwa",
    "Axivity AX3 and AX6 `.cwa`",
    "Damaged blocks are left out and reported. Samples are spaced evenly between the blocks' "
    "timestamps, so the rate is the true one, not the nominal.",
    recognises=lambda file: file.head[:4] == b"MD\xfc\x03" or file.entry.suffix == ".cwa",
    read=_read_cwa,
    suffixes=(".cwa",),
)
OMGUI = Format(
    "omgui",
    "OmGui CSV",
    "No header: a date, acceleration in g, and perhaps the gyroscope in deg/s. A unit or a "
    "gyroscope that the values speak against is not assumed.",
    recognises=_is_export,
    read=_read_export,
)
