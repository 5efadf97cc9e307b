"""Several sensors, each with its own file, rate and clock ticks, as one stream."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harjax.data.channels import words_of
from harjax.data.names import identity
from harjax.data.recording import UNLABELLED
from harjax.data.stream import Stream
from harjax.errors import HarjaxError, listed
from harjax.reading.segments import segment, usual_step


def named_for(stream: Stream, sensor: str, always: bool = False) -> Stream:
    """Puts the sensor's name before channels that are only an axis, or before all if `always`."""

    def rename(channel: str) -> str:
        words = words_of(channel)
        if words in (["x"], ["y"], ["z"]):
            return f"{sensor}_{words[0]}"
        return f"{sensor}_{channel}" if always else channel

    return replace(stream, channels=tuple(map(rename, stream.channels)))


def join(streams: Sequence[Stream], max_gap_s: float) -> Stream:
    """Keeps the rows of the fastest stream, and interpolates the others at its times.

    Where a sensor has a gap, or has not started, its values are missing.
    """
    if all(each.time is None for each in streams) and len({len(each) for each in streams}) == 1:
        base = next((each for each in streams if each.labels is not None), streams[0])
        return _with_columns(base, streams, [each.values for each in streams], "row by row")
    for each in streams:
        if each.time is None:
            cause = "it has no time column, so it cannot be joined with the other sensors"
            raise HarjaxError(each.name, cause, "Name the column with data.time_column.")
    steps_s = [usual_step(each.time_s[:10_000]) or np.inf for each in streams]
    base = next(s for s, step in zip(streams, steps_s, strict=True) if step < 1.05 * min(steps_s))
    placed = [(s.values, s.labels) if s is base else _at(s, base, max_gap_s) for s in streams]
    whole = _with_columns(
        base, streams, [each[0] for each in placed], f"at the times of {base.name}"
    )
    for stream, (_, labels) in zip(streams, placed, strict=True):
        if whole.labels is None and labels is not None:
            whole = replace(whole, labels=labels, classes=stream.classes)
    return whole


def _at(stream: Stream, base: Stream, max_gap_s: float) -> tuple[np.ndarray, np.ndarray | None]:
    values = np.full((len(base), len(stream.channels)), np.nan, np.float32)
    labels = None if stream.labels is None else np.full(len(base), UNLABELLED, np.int16)
    time_s, covered = base.time_s, np.zeros(len(base), bool)
    for recording, _, _ in segment(stream, max_gap_s)[0]:
        reach_s, (first_s, last_s) = 1 / recording.rate_hz, recording.span_s
        inside = (time_s > first_s - reach_s) & (time_s < last_s + reach_s)
        if base.person_of_row is not None and recording.person:
            same = np.array([identity(p) == identity(recording.person) for p in base.people])
            inside &= same[base.person_of_row]
        if (covered & inside).sum() > 2:
            cause = "its clock covers the same time twice, so it cannot be joined on time"
            raise HarjaxError(stream.name, cause, "Put each trial in files of its own.")
        covered |= inside
        position = (time_s[inside] - first_s) * recording.rate_hz
        for channel, column in enumerate(recording.signal.T):
            values[inside, channel] = np.interp(position, np.arange(len(column)), column)
        if labels is not None and recording.labels is not None:
            labels[inside] = recording.labels[
                np.rint(position).astype(int).clip(0, len(recording) - 1)
            ]
    if not covered.any():
        cause = f"its times do not overlap those of {base.name}, so the two cannot be joined"
        raise HarjaxError(
            stream.name, cause, "Check their clocks, or choose one with data.pattern."
        )
    return values, labels


def _with_columns(
    base: Stream, streams: Sequence[Stream], columns: Sequence[np.ndarray], how: str
) -> Stream:
    others = [
        f"in {each.name}, {note}" for each in streams if each is not base for note in each.notes
    ]
    return replace(
        base,
        values=np.hstack(columns),
        channels=tuple(name for each in streams for name in each.channels),
        units=tuple(unit for each in streams for unit in each.units),
        notes=(*base.notes, *others, f"{listed(each.name for each in streams)} were joined {how}"),
    )
