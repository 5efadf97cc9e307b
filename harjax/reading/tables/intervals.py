"""A table of labelled intervals. An interval includes its start, and not its end."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from harjax.data.channels import words_of
from harjax.data.names import identity
from harjax.errors import HarjaxError, UnusableError, listed, suggest
from harjax.reading.config import DataConfig
from harjax.reading.tables import dates, ticks
from harjax.reading.tables.column_names import ROLE_WORDS, candidates, find_column
from harjax.reading.tables.header import titles_of
from harjax.reading.tables.table import SAMPLE_ROWS, Chunk, Table, Vocabulary
from harjax.reading.tables.times import TimeColumn, time_cells

_WORDS = {
    "start": "start begin onset from starttime",
    "end": "end stop offset to finish endtime until",
    "duration": "duration length interval dur",
    "label": f"{ROLE_WORDS['label']} event description text",
    "person": ROLE_WORDS["person"],
    "file": "file filename recording path",
}
_STARTS, _STOPS = ("start", "begin", "on", "onset"), ("stop", "end", "off", "offset")
_OFFSET = r"(?i:offset|delay|shift|sync)"
Kind = Literal["instant", "wall", "time of day", "seconds", "elapsed", "samples", "numbers", "rows"]


class Interval(NamedTuple):
    """A labelled stretch of time, and whose it is.

    Attributes:
        files: The names that its recording may go by; none if it is for any.
        aliases: Further names, by which it finds a recording that says of nobody whose it is.
    """

    line: int
    label: str
    person: str = ""
    files: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()


class Intervals(NamedTuple):
    """One file's labels.

    Attributes:
        bounds: (interval, 2), in seconds unless they count `samples` or are bare `numbers`.
        kind: An `instant` is a Unix time, and `wall` a date with no zone. `seconds` are on the
            recording's clock, and `elapsed` ones count from its first row. `rows` are `numbers`,
            or `samples` if it has no clock.
        zone: Of instants that were written with one.
        extra_s: (interval,) seconds that each lasts past its bounds, whatever their unit is;
            infinite for one that lasts until its recording ends.
    """

    place: str
    rows: list[Interval]
    bounds: np.ndarray
    kind: Kind
    zone: str | None = None
    notes: tuple[str, ...] = ()
    extra_s: np.ndarray | None = None

    def only(self, indices: Sequence[int] | np.ndarray) -> "Intervals":
        return self._replace(
            rows=[self.rows[index] for index in indices],
            bounds=self.bounds[indices],
            extra_s=None if self.extra_s is None else self.extra_s[indices],
        )

    def noting(self, *notes: str) -> "Intervals":
        return self._replace(notes=(*self.notes, *notes))


def read_intervals(table: Table, config: DataConfig) -> Intervals:
    config = config.model_copy(update={"columns": None})
    titles = titles_of(table, config)[0]
    if table.header is None and table.kinds[2:] in (["text"], ["text", "empty"]):
        titles = ("start", "end", "label")
    found = _columns(table, titles, config)
    chunks = [chunk for chunk in table.chunks({}) if len(chunk.frame)]
    if not chunks:
        raise UnusableError(table.place, "it holds no labelled interval", "Check the export.")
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
        return np.array([*table.texts_of(vocabulary), ""])[codes].tolist()

    starts, kind, zone = times("start")
    lines = [line for chunk in chunks for line in chunk.lines]
    columns = zip(lines, texts("label"), texts("person"), texts("file"), strict=True)
    rows = [Interval(n, label, who, (file,) if file else ()) for n, label, who, file in columns]
    intervals = Intervals(table.place, rows, np.stack([starts, starts], axis=1), kind, zone)
    intervals = intervals.noting(*_offset_notes(table, titles, found, config))
    if "end" in found:
        ends = times("end")[0]
    elif "duration" in found and _has_lengths(table, found["duration"]):
        lengths, length_kind, _ = times("duration")
        if kind == "numbers" and length_kind != "numbers":  # The recording tells the starts' unit.
            return checked(intervals._replace(extra_s=lengths))
        ends = starts + lengths
    else:
        if "status" in found:
            stops = (text.strip().lower() in _STOPS for text in texts("status"))
            rows = [
                row._replace(label="") if is_stop else row
                for row, is_stop in zip(rows, stops, strict=True)
            ]
        return _until_the_next(intervals._replace(rows=rows))
    if kind == "time of day" or days:
        ends = np.where(starts - ends > 43_200, ends + 86_400, ends)  # It lasts past midnight.
    return checked(intervals._replace(bounds=np.stack([starts, ends], axis=1)))


def _has_lengths(table: Table, column: int) -> bool:
    """Durations that are all empty or 0 belong to marks."""
    if table.kinds[column] == "number":
        return bool(table.numbers(column).any()) or len(table.sample) >= SAMPLE_ROWS
    return table.kinds[column] != "empty"


def _offset_notes(
    table: Table, titles: Sequence[str], found: dict[str, int], config: DataConfig
) -> list[str]:
    """For an offset in a column of its own, or above the header."""
    stated = [
        f"column {title}"
        for column, title in enumerate(titles)
        if column not in found.values()
        and re.search(_OFFSET, title)
        and table.numbers(column).any()
    ]
    lines = table.banner.split("\n")[:-1]
    stated += [line.strip() for line in lines if re.search(rf"{_OFFSET}\D*[\d.]*[1-9]", line)]
    if not stated or config.intervals_offset_s:
        return []
    text = "it states an offset, which was not applied (see data.intervals_offset_s)"
    return [f"{text}: {listed(stated)}"]


def _until_the_next(marks: Intervals) -> Intervals:
    """A mark lasts until the next one of its person and file, which may have no label."""
    starts = marks.bounds[:, 0]
    if marks.kind == "time of day" and len({row[2:] for row in marks.rows}) == 1:
        starts = starts + 86_400 * np.cumsum(np.diff(starts, prepend=starts[0]) < -43_200)
    ends, extra_s = starts.copy(), np.full(len(starts), np.inf)
    latest: dict[tuple[str, tuple[str, ...]], int] = {}
    for index in np.argsort(starts, kind="stable")[: np.isfinite(starts).sum()]:
        whose = identity(marks.rows[index].person), marks.rows[index].files
        if whose in latest:
            ends[latest[whose]], extra_s[latest[whose]] = starts[index], 0
        latest[whose] = index
    marks = marks._replace(bounds=np.stack([starts, ends], axis=1), extra_s=extra_s)
    marks = marks.only([at for at, row in enumerate(marks.rows) if row.label])
    return checked(marks).noting("it gives no ends, so each label lasts until the next one")


def checked(intervals: Intervals) -> Intervals:
    """Without the rows that can label nothing, which its notes then count."""
    starts, ends = intervals.bounds.T
    lengths = ends - starts + (0 if intervals.extra_s is None else intervals.extra_s)
    has_label = np.array([bool(row.label) for row in intervals.rows], bool)
    for index in np.flatnonzero(has_label & (lengths < 0)):
        place = f"{intervals.place}, line {intervals.rows[index].line}"
        raise HarjaxError(place, "the interval ends before it starts", "Mend it.")
    for is_unused, fault in (
        (~has_label, "no label"),
        (has_label & np.isnan(lengths), "no start or no end"),
        (has_label & (lengths == 0), "no length"),
    ):
        if is_unused.any():
            lines = listed((f"line {intervals.rows[i].line}" for i in np.flatnonzero(is_unused)), 3)
            text = f"{is_unused.sum()} annotation(s) have {fault}, and label nothing: {lines}"
            intervals = intervals.noting(text)
    if not (is_usable := has_label & (lengths > 0)).any():
        cause = ", as ".join(["it holds no labelled interval", *intervals.notes[-1:]])
        raise UnusableError(intervals.place, cause, "Check the export.")
    return intervals.only(np.flatnonzero(is_usable))


def _columns(table: Table, titles: Sequence[str], config: DataConfig) -> dict[str, int]:
    found: dict[str, int] = {}
    for role, words in _WORDS.items():
        for column in candidates(titles, words, any_word=True):
            # An app may record how long its button was pressed, and a table may number its rows.
            is_other = role == "duration" and {"press", "id", "no", "number"} & {
                *words_of(titles[column])
            }
            if column not in found.values() and not is_other:
                found.setdefault(role, column)
    clocks = candidates(titles, ROLE_WORDS["time"])
    clocks = [column for column in clocks if column not in found.values()]
    if "start" not in found and clocks:  # A time of day is more use than the date beside it.
        found["start"] = min(clocks, key=lambda column: "date" in words_of(titles[column]))
    for column, cells in enumerate(table.sample.iter_columns()):
        texts = {str(cell).strip().lower() for cell in cells.head(50)}
        if texts & set(_STOPS) and texts <= {*_STARTS, *_STOPS} and column != found.get("label"):
            found["status"] = column  # Each row says that its label starts or stops.
    others = [c for c, kind in enumerate(table.kinds) if kind == "text" and c not in found.values()]
    if config.tier:
        if (named := find_column(titles, config.tier)) is None:
            cause = f"it has no column {config.tier}, which data.tier names"
            raise HarjaxError(table.place, cause, suggest(config.tier, titles))
        found["label"] = named
    elif len(others) == 1:
        found.setdefault("label", others[0])
    is_by_onset = "start" in found and not _may_hold_ends(table, titles, found)
    ended = {"end"} if "duration" in found or is_by_onset else set()
    if missing := [role for role in ("start", "end", "label") if role not in {*found, *ended}]:
        held = listed(titles) if table.header else "no header"
        raise HarjaxError(
            table.place,
            f"it has no column for {listed(missing)} (it has {held})",
            "Name its columns start, end and label; data.tier can name that of the labels.",
        )
    return found


def _may_hold_ends(table: Table, titles: Sequence[str], found: dict[str, int]) -> bool:
    """Whether an unused column could be the ends, under a name that is not known."""
    start = found["start"]
    starts = table.numbers(start)
    for column, kind in enumerate(table.kinds):
        is_a_length = "duration" in words_of(titles[column])
        if column in found.values() or kind != table.kinds[start] or is_a_length:
            continue
        if kind == "time":
            if not candidates([titles[column]], "date day"):
                return True
            continue
        values = table.numbers(column)
        is_later = len(values) == len(starts) > 0 and (values > starts).all()
        if is_later and values.max() < 10 * starts.max() + 3600:
            return True
    return False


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
        raise UnusableError(place, "it holds no labelled interval", "Check the export.")
    cells = [[None if each is None else str(each) for each in pair] for pair in edges]
    frame = pl.DataFrame(cells, dict.fromkeys(("start", "end"), pl.String), orient="row")
    table = Table.of_frame(frame, place, lines=[row.line for row in rows])
    chunks = list(table.chunks({}))
    (starts, kind, zone), (ends, _, _) = (
        _times(table, chunks, "time", c, {}, config) for c in (0, 1)
    )
    return checked(Intervals(place, list(rows), np.stack([starts, ends], axis=1), kind, zone))
