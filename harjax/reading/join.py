"""Several sensors, each with its own rows, rate and clock ticks, as one track."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from harjax.data.channels import are_nameless, is_motion, words_of
from harjax.data.names import identity
from harjax.data.recording import UNLABELLED
from harjax.errors import HarjaxError, listed
from harjax.reading.segments import Segment, segment, take, usual_step
from harjax.reading.track import Track

SENSOR = re.compile(
    r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:"
    r"(?:(?P<linear_acc>linear[ _]?acceler(?:ation|ometer))|(?P<total_acc>total[ _]?acceleration)"
    r"|(?P<acc>acc|accel|acceleration|accelerometer)|(?P<gyro>gyr|gyro|gyroscope)"
    r"|(?P<mag>mag|magnetometer)|(?P<gravity>gravity))(?!(?!uncalibrated)[a-z])"
    r"(?:_[\d.]+Hz)?)"
)
"""A sensor's name within a file's. The group that matches is its standard spelling."""


def sensor_in(name: str) -> str | None:
    """The standard spelling of a name that is a sensor's, and nothing more."""
    return found.lastgroup if (found := SENSOR.fullmatch(name)) else None


def join_sensors(tracks: Mapping[str, Track], max_gap_s: float, in_one_file: bool = False) -> Track:
    """Names each track's channels for its sensor where they need it, and joins them."""
    named = [_named_for(track, sensor) if sensor else track for sensor, track in tracks.items()]
    names = [name for track in named for name in track.channels]
    if in_one_file and all(len(each.channels) == 1 for each in named):
        named = [replace(track, channels=(sensor,)) for sensor, track in tracks.items()]
    elif in_one_file and all(are_nameless(e.channels) and len(e.channels) == 3 for e in named):
        axes = {sensor: tuple(f"{sensor}_{axis}" for axis in "xyz") for sensor in tracks}
        named = [replace(track, channels=axes[sensor]) for sensor, track in tracks.items()]
    elif len(set(names)) < len(names):
        named = [_named_for(track, sensor, always=True) for sensor, track in tracks.items()]
    return join(named, max_gap_s, list(tracks)) if len(named) > 1 else named[0]


def _named_for(track: Track, sensor: str, always: bool = False) -> Track:
    """Puts the sensor's name before channels that are only an axis, or before all if `always`."""

    def rename(channel: str) -> str:
        words = words_of(channel)
        if words in (["x"], ["y"], ["z"]):
            return f"{sensor}_{words[0]}"
        return f"{sensor}_{channel}" if always else channel

    return replace(track, channels=tuple(map(rename, track.channels)))


def join(tracks: Sequence[Track], max_gap_s: float, sensors: Sequence[str] = ()) -> Track:
    """Keeps the rows of the fastest track, and interpolates the others at its times.

    Where a sensor has a gap, or has not started, its values are missing; but a slow one that does
    not measure motion is held.
    """
    sensors = sensors or [each.name for each in tracks]
    first = tracks[0]
    if all(
        (len(each), each.rate_hz, each.clock) == (len(first), first.rate_hz, first.clock)
        and np.array_equal(each.time, first.time)  # type: ignore[arg-type]
        for each in tracks
    ):
        base = next((each for each in tracks if each.labels is not None), first)
        how = "sensors were joined row by row"
        return _with_columns(base, tracks, [each.values for each in tracks], how, sensors)
    for each in tracks:
        if each.time is None:
            cause = "it has no time column, so it cannot be joined with the other sensors"
            raise HarjaxError(each.name, cause, "Name the column with data.time_column.")
    steps_s = [usual_step(each.time_s[:10_000]) or np.inf for each in tracks]
    moves = [any(map(is_motion, each.channels, each.units)) for each in tracks]
    fastest_s = min(steps_s)
    base = next(s for s, step in zip(tracks, steps_s, strict=True) if not step > 1.05 * fastest_s)
    placed = [
        (each.values, each.labels)
        if each is base
        else _at(each, base, max_gap_s, is_held=step_s > 2 * fastest_s and not is_moving)
        for each, step_s, is_moving in zip(tracks, steps_s, moves, strict=True)
    ]
    how = "sensors were joined at the times of the fastest"
    whole = _with_columns(base, tracks, [each[0] for each in placed], how, sensors)
    for track, (_, labels) in zip(tracks, placed, strict=True):
        if whole.labels is None and labels is not None:
            whole = replace(whole, labels=labels, classes=track.classes)
    return whole


def _at(
    track: Track, base: Track, max_gap_s: float, is_held: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    values = np.full((len(base), len(track.channels)), np.nan, np.float32)
    labels = None if track.labels is None else np.full(len(base), UNLABELLED, np.int16)
    time_s, own_s, covered = base.time_s, track.time_s, np.zeros(len(base), bool)
    for each in segment(track, max_gap_s)[0]:
        reach_s, (first_s, last_s) = 1 / each.recording.rate_hz, each.recording.span_s
        inside = (time_s > first_s - reach_s) & (time_s < last_s + reach_s)
        inside &= _of_the_same(track, each, base)
        if (covered & inside).sum() > 2 and not is_held:
            cause = "its clock covers the same time twice, so it cannot be joined on time"
            raise HarjaxError(track.name, cause, "Put each trial in files of its own.")
        covered |= inside
        # From the rows as they were written: an even grid in between would smooth them twice.
        rows_s = take(own_s, each.rows) if each.row_time_s is None else each.row_time_s
        rows_s = rows_s if (np.diff(rows_s) > 0).all() else each.recording.time_s[: len(rows_s)]
        for channel, column in enumerate(take(track.values, each.rows)[: len(rows_s)].T):
            if (known := np.isfinite(column)).any():
                values[inside, channel] = np.interp(time_s[inside], rows_s[known], column[known])
        if labels is not None and track.labels is not None:
            nearest = np.searchsorted((rows_s[:-1] + rows_s[1:]) / 2, time_s[inside])
            labels[inside] = take(track.labels, each.rows)[nearest]
    if not covered.any():
        cause = f"its times do not overlap those of {base.name}, so the two cannot be joined"
        if track.name == base.name:
            cause = "their times do not overlap"
        raise HarjaxError(track.name, cause, "Check their clocks, or choose one with data.pattern.")
    if is_held:
        known = np.flatnonzero(covered)
        values = values[known[(np.cumsum(covered) - 1).clip(0)]]
    return values, labels


def _of_the_same(track: Track, part: Segment, base: Track) -> np.ndarray | bool:
    """Which rows of `base` are of the same person as a part of `track`, and the same run."""
    if base.person_of_row is None:
        return True
    if track.person_of_row is not None and track.people == base.people:
        return base.person_of_row == track.person_of_row[part.rows[0]]
    person = identity(part.recording.person)
    return np.array([person in ("", identity(each)) for each in base.people])[base.person_of_row]


def _with_columns(
    base: Track,
    tracks: Sequence[Track],
    columns: Sequence[np.ndarray],
    how: str,
    sensors: Sequence[str],
) -> Track:
    others = [note for each in tracks if each is not base for note in each.all_notes]
    return replace(
        base,
        values=np.hstack(columns),
        channels=tuple(name for each in tracks for name in each.channels),
        units=tuple(unit for each in tracks for unit in each.units),
        notes=(*base.notes, f"{how}: {listed(sensors)}"),
        other_notes=(*base.other_notes, *others),
    )
