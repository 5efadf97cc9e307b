"""Parses the records of a .gt3x file's log.bin, tolerating damage.

A record is 0x1E, a type, a time in seconds (uint32), a size (uint16), a payload, and a checksum
that makes the XOR of it all 0xFF. Every 0x1E is tried as a start, so damage costs only the records
that it touches, and the work is linear in the size.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from harjax.data.memmap import Growing

PACKED, EVENT, PARAMETERS, PLAIN = 0, 3, 21, 26
SLEEP, WAKE, PLUGGED_IN = 0x08, 0x09, -1
_HEADER, _LONGEST = 8, 8 + 0xFFFF + 1
_YEAR_S = 366 * 86_400


class Log(NamedTuple):
    """The intact records of a log.

    Attributes:
        seconds: (second,) the times of the samples' records.
        counts: (second, sample, 3) int16, for x, y and z.
        offsets: (second,) where each of those records lies.
        events: (event, 2) the time, and `SLEEP`, `WAKE` or `PLUGGED_IN`.
        broken_s: The times of samples' records that fail their checksum or are cut short.
        stray: (run, 2) where bytes that belong to no record begin, and how many they are.
        second_bytes: The size of one second's samples.
        records: How many records of any type are whole.
        scale: Counts for 1 g, if a record gives them.
    """

    seconds: np.ndarray
    counts: np.ndarray
    offsets: np.ndarray
    events: np.ndarray
    broken_s: np.ndarray
    stray: np.ndarray
    second_bytes: int
    records: int
    scale: float | None


def unpacked(data: np.ndarray, samples: int) -> np.ndarray:
    """Unpacks 12-bit samples.

    Args:
        data: (..., byte) uint8, with the axes in the order y, x, z.
        samples: The number of samples along the last axis.

    Returns:
        (..., sample, 3) int16 counts for x, y and z.
    """
    padding = [(0, 0)] * (data.ndim - 1) + [(0, -data.shape[-1] % 3)]
    triples = np.pad(data, padding).astype(np.uint16).reshape(*data.shape[:-1], -1, 3)
    high, middle, low = np.moveaxis(triples, -1, 0)
    pairs = np.stack([high << 8 | middle, middle << 12 | low << 4], axis=-1).view(np.int16) >> 4
    values = pairs.reshape(*data.shape[:-1], -1)[..., : 3 * samples]
    return values.reshape(*data.shape[:-1], samples, 3)[..., [1, 0, 2]]


def read_log(blocks: Iterable[bytes], rate_hz: int, memory_bytes: float) -> Log:
    """Parses a log.bin.

    Args:
        blocks: Its bytes, in blocks of any size.
        rate_hz: The rate in info.txt, which gives the size of a record of samples.
        memory_bytes: Samples beyond this size are kept on disk.

    Returns:
        Its intact records, and where it is damaged.
    """
    chunks: list[Log] = []
    pending, offset, covered = b"", 0, 0
    counts = Growing(memory_bytes)

    def keep(chunk: Log) -> None:
        counts.add(chunk.counts)
        chunks.append(chunk._replace(counts=np.empty(0)))

    for block in blocks:
        pending += block
        limit = len(pending) - _LONGEST
        if limit > _LONGEST:
            chunk, covered = _scan(
                np.frombuffer(pending, np.uint8), limit, covered, offset, rate_hz
            )
            keep(chunk)
            pending, offset = pending[limit:], offset + limit
    keep(_scan(np.frombuffer(pending, np.uint8), len(pending), covered, offset, rate_hz)[0])
    seconds, _, offsets, events, broken_s, stray, sizes, records, scales = zip(*chunks, strict=True)
    # The parameters come before any sample, so a later record that looks like them is none.
    first = next((index for index, chunk_s in enumerate(seconds) if len(chunk_s)), len(chunks))
    return Log(
        seconds=np.concatenate(seconds),
        counts=counts.array,
        offsets=np.concatenate(offsets),
        events=np.concatenate(events),
        broken_s=np.concatenate(broken_s),
        stray=np.concatenate(stray),
        second_bytes=max(sizes),
        records=sum(records),
        scale=next(filter(None, scales[: first + 1]), None),
    )


def _scan(data: np.ndarray, limit: int, covered: int, offset: int, rate_hz: int) -> tuple[Log, int]:
    """The records that begin before `limit`, and how far past it they reach.

    The first `covered` bytes belong to a record of the chunk before.
    """
    starts = np.flatnonzero(data[: min(limit, max(len(data) - _HEADER, 0))] == 0x1E)
    starts = starts[data[starts + 1] < 0x40]
    kinds, time_s, sizes = (
        data[starts + 1],
        _little(data, starts + 2, 4),
        _little(data, starts + 6, 2),
    )
    ends = starts + _HEADER + sizes + 1
    running_xor = np.r_[np.uint8(0), np.bitwise_xor.accumulate(data)]
    is_intact = (ends <= len(data)) & (
        running_xor[ends.clip(max=len(data))] ^ running_xor[starts] == 0xFF
    )
    is_second = (kinds == PLAIN) & (sizes == 6 * rate_hz)
    is_second |= (kinds == PACKED) & (sizes == (9 * rate_hz + 1) // 2)
    is_mark = np.isin(kinds, (PACKED, PLAIN, EVENT)) & (sizes == 1)
    good = np.flatnonzero(is_second & is_intact & (starts >= covered))
    good = good[starts[good] >= np.maximum.accumulate(np.r_[0, ends[good]])[:-1]]
    # Among samples, one false start in 256 passes the checksum, but it overlaps them.
    after = np.searchsorted(starts[good], starts, side="right")
    is_between = (starts >= np.r_[covered, ends[good]][after]) & (
        ends <= np.r_[starts[good], np.iinfo(np.int64).max][after]
    )
    is_near = np.abs(time_s - np.median(time_s[good])) < _YEAR_S if len(good) else True
    others = np.flatnonzero(is_intact & is_between & ~is_second & (is_near | is_mark))
    marks = others[is_mark[others]]
    event_types = np.where(
        kinds[marks] == EVENT, data[starts[marks] + _HEADER].astype(int), PLUGGED_IN
    )
    scales = (
        _scale(data[starts[each] + _HEADER : ends[each] - 1])
        for each in others[(kinds[others] == PARAMETERS) & (after[others] == 0)][:8]
    )
    known = np.sort(np.r_[good, others])
    log = Log(
        seconds=time_s[good],
        counts=_counts(data, starts[good] + _HEADER, kinds[good], rate_hz),
        offsets=starts[good] + offset,
        events=np.stack([time_s[marks], event_types], axis=1),
        broken_s=time_s[is_second & ~is_intact & is_near],
        stray=_stray(data[:limit], starts[known], ends[known], covered) + np.array([offset, 0]),
        second_bytes=int(sizes[good].max(initial=0)),
        records=len(known),
        scale=next(filter(None, scales), None),
    )
    return log, max(int(ends[known].max(initial=covered)) - limit, 0)


def _little(data: np.ndarray, starts: np.ndarray, size: int) -> np.ndarray:
    return sum(
        (data[starts + index].astype(np.int64) << 8 * index for index in range(size)),
        start=0 * starts,
    )


def _counts(data: np.ndarray, starts: np.ndarray, kinds: np.ndarray, rate_hz: int) -> np.ndarray:
    counts = np.empty((len(starts), rate_hz, 3), np.int16)
    for kind, size in ((PLAIN, 6 * rate_hz), (PACKED, (9 * rate_hz + 1) // 2)):
        is_kind = kinds == kind
        if not is_kind.any():
            continue
        rows = np.lib.stride_tricks.sliding_window_view(data, size)[starts[is_kind]]
        if kind == PLAIN:
            counts[is_kind] = rows.view("<i2").reshape(-1, rate_hz, 3)
        else:
            counts[is_kind] = unpacked(rows, rate_hz)
    return counts


def _stray(data: np.ndarray, starts: np.ndarray, ends: np.ndarray, covered: int) -> np.ndarray:
    """The stretches between records that hold anything but zeros, which are only padding."""
    firsts = np.maximum.accumulate(np.r_[covered, ends])
    stops = np.r_[starts, len(data)]
    firsts, stops = firsts[stops > firsts], stops[stops > firsts]
    filled = np.r_[0, np.cumsum(data != 0, dtype=np.int32)] if len(firsts) else np.zeros(0, int)
    return np.stack([firsts, stops - firsts], axis=1)[filled[stops] > filled[firsts]]


def _scale(payload: np.ndarray) -> float | None:
    """Space 0, key 55: a signed fraction of 2^23 in three bytes, and a signed power of two."""
    for entry in payload[: len(payload) // 8 * 8].reshape(-1, 8):
        if entry[:4].tobytes() == b"\0\0\x37\0":
            fraction = int.from_bytes(entry[4:7].tobytes(), "little", signed=True) / 2**23
            return fraction * 2.0 ** int(entry[7:].view(np.int8)[0])
    return None
