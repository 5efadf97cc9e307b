"""Labels from a separate table of intervals. An interval includes its start, and not its end."""

from dataclasses import replace
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np

from harjax.data.config import DataConfig
from harjax.data.names import identity
from harjax.data.recording import UNLABELLED
from harjax.data.stream import Stream
from harjax.errors import HarjaxError, listed
from harjax.reading.tables import dates
from harjax.reading.tables.columns import ROLE_WORDS, candidates
from harjax.reading.tables.table import Table, Vocabulary
from harjax.reading.tables.times import (
    TICKS_PER_S,
    UNIX_YEARS_S,
    TimeColumn,
    unit_in,
    unix_unit,
)

_WORDS = {
    "start": "start begin onset from starttime",
    "end": "end stop offset to finish endtime",
    "label": ROLE_WORDS["label"],
    "person": ROLE_WORDS["person"],
    "file": "file filename recording path",
}


class Intervals(NamedTuple):
    """`bounds` is (interval, 2). Its `kind` is `seconds`, `time of day` or `as the recording`."""

    place: str
    bounds: np.ndarray
    kind: str
    labels: list[str]
    people: list[str]
    files: list[str]
    lines: list[int]


def read_intervals(table: Table, config: DataConfig) -> Intervals:
    titles = table.header or ()
    found = {role: candidates(titles, words, any_word=True)[:1] for role, words in _WORDS.items()}
    if missing := [role for role in ("start", "end", "label") if not found[role]]:
        cause = f"it has no column for {listed(missing)} (it has {listed(titles) or 'no header'})"
        raise HarjaxError(table.place, cause, "Name its columns start, end and label.")
    pieces = list(table.pieces({}))
    edges = []
    for (column,) in (found["start"], found["end"]):
        times = TimeColumn(table, titles[column], table.sample.to_series(column), config)
        for piece in pieces:
            times.add(piece, piece.frame.to_series(column))
        values, kind = _in_seconds(times)
        edges.append(values)

    def texts(role: str) -> list[str]:
        if not found[role]:
            return [""] * len(edges[0])
        vocabulary = Vocabulary()
        codes = np.concatenate(
            [vocabulary.encode(piece.frame.to_series(found[role][0])) for piece in pieces]
        )
        return np.array([*vocabulary.codes, ""])[codes].tolist()

    lines = [line for piece in pieces for line in piece.lines]
    bounds = np.stack(edges, axis=1)
    labels, people, files = map(texts, ("label", "person", "file"))
    intervals = Intervals(table.place, bounds, kind, labels, people, files, lines)
    for (start, end), label, line in zip(intervals.bounds, intervals.labels, lines, strict=True):
        if label and not start <= end:
            cause = "the interval lacks a time, or ends before it starts"
            raise HarjaxError(f"{table.place}, {table.row_word} {line}", cause, "Mend it.")
    return intervals


def _in_seconds(times: TimeColumn) -> tuple[np.ndarray, str]:
    values = times.values().astype(np.float64)
    if not times.is_numeric:
        if dates.is_time_of_day(values):
            return values / dates.MICROSECONDS, "time of day"
        return times.dated(values)[0], "seconds"
    unit = unit_in(times.title) or unix_unit(np.nanmax(values))
    return (values / TICKS_PER_S[unit], "seconds") if unit else (values, "as the recording")


def labelled_by(stream: Stream, intervals: Intervals) -> Stream:
    """The stream with the labels of the intervals that name its person, its file, or neither."""
    time_s, path = stream.time_s, PurePosixPath(stream.name)
    own_names = {identity(name) for name in (path, path.name, path.stem, path.parent)}
    bounds = _on_clock_of(stream, intervals, float(np.nanmin(time_s)))
    order = np.argsort(time_s, kind="stable")
    # Half a millisecond's grace, so that a time rounded in one of the two files still matches.
    spans = np.searchsorted(time_s[order], bounds - 5e-4)
    classes = list(dict.fromkeys(filter(None, intervals.labels)))
    owner = np.full(len(stream), UNLABELLED, np.int32)
    keys = np.array([*map(identity, intervals.labels), ""])
    rows_of = zip(spans, intervals.labels, intervals.people, intervals.files, strict=True)
    for index, ((first, stop), label, person, file) in enumerate(rows_of):
        if not label or (file and identity(file.replace("\\", "/")) not in own_names):
            continue
        rows = order[first:stop]
        if person:
            is_theirs = np.array(
                [identity(p) == identity(person) or (not p and bool(file)) for p in stream.people]
            )
            rows = rows[
                is_theirs[0 * rows if stream.person_of_row is None else stream.person_of_row[rows]]
            ]
        for other in np.unique(owner[rows]):
            if other != UNLABELLED and keys[other] != keys[index]:
                lines = f"{intervals.lines[other]} and {intervals.lines[index]}"
                raise HarjaxError(
                    f"{intervals.place}, lines {lines}",
                    f"they give the same samples of {stream.name} two labels",
                    "Remove the overlap, or add a subject or file column.",
                )
        owner[rows] = index
    codes = [classes.index(label) if label else UNLABELLED for label in intervals.labels]
    labels = np.array([*codes, UNLABELLED], np.int16)[owner]
    stream = replace(
        stream,
        labels=labels,
        classes=tuple(classes),
        sources=stream.sources | {"label": intervals.place},
    )
    if (owner == UNLABELLED).all():
        return stream.noting(f"no interval of {intervals.place} falls within it")
    named = {intervals.people[index] for index in np.unique(owner) if index != UNLABELLED}
    if stream.people == ("",) and len(named) == 1:
        return replace(stream, people=tuple(named))
    return stream


def _on_clock_of(stream: Stream, intervals: Intervals, first_s: float) -> np.ndarray:
    bounds, is_absolute = intervals.bounds, first_s > UNIX_YEARS_S[0] or stream.clock.is_date
    if intervals.kind == "time of day" and is_absolute:
        if stream.clock.zone not in (None, "UTC", "+00:00"):
            cause = f"it has times of day, and {stream.name} has a time zone"
            raise HarjaxError(intervals.place, cause, "Write whole dates and times.")
        return bounds + first_s // 86_400 * 86_400
    if intervals.kind == "as the recording" and not is_absolute:
        return bounds / stream.clock.ticks_per_s
    # Small numbers beside a dated recording count seconds from its first row.
    return bounds + first_s if is_absolute and np.nanmax(bounds) < UNIX_YEARS_S[0] else bounds
