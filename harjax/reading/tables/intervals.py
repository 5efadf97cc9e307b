"""A table of labelled intervals. An interval includes its start, and not its end."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from harjax.data.channels import words_of
from harjax.errors import HarjaxError, listed, suggest
from harjax.reading.config import DataConfig
from harjax.reading.tables import dates, ticks
from harjax.reading.tables.header import titles_of
from harjax.reading.tables.table import Chunk, Table, Vocabulary
from harjax.reading.tables.times import TimeColumn, time_cells
from harjax.reading.tables.titles import ROLE_WORDS, candidates, find_column

_WORDS = {
    "start": "start begin onset from starttime",
    "end": "end stop offset to finish endtime",
    "duration": "duration",
    "label": f"{ROLE_WORDS['label']} event description",
    "person": ROLE_WORDS["person"],
    "file": "file filename recording path",
}
Kind = Literal["instant", "wall", "time of day", "seconds", "elapsed", "samples", "numbers", "rows"]


class Interval(NamedTuple):
    """`files` has the names that its recording may go by; none if it is for any."""

    line: int
    label: str
    person: str = ""
    files: tuple[str, ...] = ()


class Intervals(NamedTuple):
    """One file's labels.

    Attributes:
        bounds: (interval, 2), in seconds unless they count `samples` or are bare `numbers`.
        kind: An `instant` is a Unix time, and `wall` a date with no zone. `seconds` are on the
            recording's clock, and `elapsed` ones count from its first row. `rows` are `numbers`,
            or `samples` if it has no clock.
        zone: Of instants that were written with one.
    """

    place: str
    rows: list[Interval]
    bounds: np.ndarray
    kind: Kind
    zone: str | None = None
    notes: tuple[str, ...] = ()


def read_intervals(table: Table, config: DataConfig) -> Intervals:
    config = config.model_copy(update={"columns": None})
    titles = titles_of(table, config)[0]
    if table.header is None and table.kinds[2:] in (["text"], ["text", "empty"]):
        titles = ("start", "end", "label")
    found = _columns(table, titles, config)
    chunks = [chunk for chunk in table.chunks({}) if len(chunk.frame)]
    if not chunks:
        raise HarjaxError(table.place, "it holds no labelled interval", "Check the export.")
    days = [each for each in candidates(titles, "date day") if table.kinds[each] == "time"]

    def times(role: str) -> tuple[np.ndarray, Kind, str | None]:
        column = found[role]
        first = str(table.sample.to_series(column).first()).strip()
        is_clock = ":" in first[:3] and role != "duration"
        parts = {"date": days[0]} if days and is_clock else {}
        return _times(table, chunks, titles[column], column, parts, config)

    def texts(role: str) -> list[str]:
        if role not in found:
            return [""] * len(starts)
        vocabulary = Vocabulary()
        codes = np.concatenate([vocabulary.encode(p.frame.to_series(found[role])) for p in chunks])
        return np.array([*vocabulary.codes, ""])[codes].tolist()

    starts, kind, zone = times("start")
    ends = times("end")[0] if "end" in found else starts + times("duration")[0]
    if kind == "time of day" or days:
        ends = np.where(starts - ends > 43_200, ends + 86_400, ends)  # It lasts past midnight.
    lines = [line for chunk in chunks for line in chunk.lines]
    columns = zip(lines, texts("label"), texts("person"), texts("file"), strict=True)
    rows = [Interval(n, label, who, (file,) * bool(file)) for n, label, who, file in columns]
    return checked(Intervals(table.place, rows, np.stack([starts, ends], axis=1), kind, zone))


def checked(intervals: Intervals) -> Intervals:
    for row, (start, end) in zip(intervals.rows, intervals.bounds, strict=True):
        if row.label and not start <= end:
            cause = "the interval lacks a time, or ends before it starts"
            raise HarjaxError(f"{intervals.place}, line {row.line}", cause, "Mend it.")
    return intervals


def _columns(table: Table, titles: Sequence[str], config: DataConfig) -> dict[str, int]:
    found: dict[str, int] = {}
    for role, words in _WORDS.items():
        for column in candidates(titles, words, any_word=True):
            if column not in found.values():
                found.setdefault(role, column)
    others = [c for c, kind in enumerate(table.kinds) if kind == "text" and c not in found.values()]
    if config.tier:
        if (named := find_column(titles, config.tier)) is None:
            cause = f"it has no column {config.tier}, which data.tier names"
            raise HarjaxError(table.place, cause, suggest(config.tier, titles))
        found["label"] = named
    elif len(others) == 1:
        found.setdefault("label", others[0])
    ended = {"end"} if "duration" in found else set()
    if missing := [role for role in ("start", "end", "label") if role not in {*found, *ended}]:
        held = listed(titles) if table.header else "no header"
        raise HarjaxError(
            table.place,
            f"it has no column for {listed(missing)} (it has {held})",
            "Name its columns start, end and label; data.tier can name that of the labels.",
        )
    return found


def _times(
    table: Table,
    chunks: Sequence[Chunk],
    title: str,
    column: int,
    parts: dict[str, int],
    config: DataConfig,
) -> tuple[np.ndarray, Kind, str | None]:
    times = TimeColumn(table, title, time_cells(table.sample, column, parts, table.decimal), config)
    for chunk in chunks:
        times.add(chunk, time_cells(chunk.frame, column, parts, table.decimal))
    values = times.values().astype(np.float64)
    if not times.is_numeric:
        kind: Kind = "time of day" if dates.is_time_of_day(values) else "wall"
        return values / dates.MICROSECONDS, "instant" if times.is_instant else kind, times.zone
    if {"sample", "samples", "index", "idx", "row"} & set(words_of(title)):
        return values, "samples", None
    largest = np.nanmax(values, initial=0)
    if not (unit := ticks.unit_in(times.suffix or title) or ticks.unix_unit(largest)):
        return values, "numbers", None
    is_unix = largest / ticks.ticks_of(unit) > ticks.UNIX_YEARS_S[0]
    return values / ticks.ticks_of(unit), "instant" if is_unix else "seconds", None


def intervals_from(
    place: str, rows: Sequence[Interval], edges: Sequence[tuple[object, object]], config: DataConfig
) -> Intervals:
    """With each row's start and end in any form that a table could have them in."""
    if not rows:
        raise HarjaxError(place, "it holds no labelled interval", "Check the export.")
    cells = [[None if each is None else str(each) for each in pair] for pair in edges]
    frame = pl.DataFrame(cells, dict.fromkeys(("start", "end"), pl.String), orient="row")
    table = Table.of_frame(frame, place, lines=[row.line for row in rows])
    chunks = list(table.chunks({}))
    (starts, kind, zone), (ends, _, _) = (
        _times(table, chunks, "time", c, {}, config) for c in (0, 1)
    )
    return checked(Intervals(place, list(rows), np.stack([starts, ends], axis=1), kind, zone))
