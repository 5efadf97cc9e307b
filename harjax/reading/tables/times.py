"""A table's column of times, whether numbers, text or dates."""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from harjax.data.channels import words_of
from harjax.data.memmap import Growing
from harjax.errors import HarjaxError
from harjax.reading.config import DataConfig
from harjax.reading.segments import usual_step
from harjax.reading.tables import dates, ticks
from harjax.reading.tables.dates import MICROSECONDS
from harjax.reading.tables.table import Chunk, Table, as_numbers
from harjax.reading.track import Clock

_SUFFIXED = re.compile(r"[-+.,\de]+( ?(?:s|secs?|ms|us|ns|min))")
_DIFFERENCES = {"dt", "delta", "diff", "interval"}


def time_cells(frame: pl.DataFrame, time: int, parts: Mapping[str, int], decimal: str) -> pl.Series:
    """One column of times, from the `parts` in which it is written."""
    cells = frame.to_series(time)
    number = {
        part: as_numbers(frame.to_series(column), decimal)[0].cast(pl.Float64)
        for part, column in parts.items()
        if part != "date"
    }
    if "second" in number:
        fractions = (number[u] / ticks.TICKS_PER_S[u] for u in ("ms", "us", "ns") if u in number)
        cells = sum(fractions, number["second"])
    if "hour" in number:
        seconds = number["hour"] * 3600 + number["minute"] * 60 + cells
        cells = ((seconds * MICROSECONDS).round() * 1000).cast(pl.Int64).cast(pl.Time, strict=False)
        cells = cells.dt.to_string("%H:%M:%S%.6f")
    if "date" in parts:
        return frame.to_series(parts["date"]).cast(pl.String) + " " + cells.cast(pl.String)
    if {"year", "month", "day", "hour"} <= set(number):
        year = number["year"] + 2000 * (number["year"] < 100).cast(pl.Int64)
        y, m, d = (n.cast(pl.Int64).cast(pl.String) for n in (year, number["month"], number["day"]))
        return y + "-" + m + "-" + d + " " + cells
    return cells


class TimeColumn:
    """Collects the chunks of a column, and at the end decides what they mean."""

    def __init__(self, table: Table, title: str, sample: pl.Series, config: DataConfig) -> None:
        self.table, self.title, self.config = table, title, config
        first = sample.drop_nulls().first() if sample.dtype == pl.String else None
        suffixed = _SUFFIXED.fullmatch(str(first).strip())
        self.suffix = suffixed[1] if suffixed else ""
        sample = self._without_suffix(sample)
        numbers, others = (
            (None, ()) if sample.dtype.is_temporal() else as_numbers(sample, table.decimal)
        )
        self.is_numeric = numbers is not None and numbers.count() > len(others)
        self.hoped_type: pl.DataType = (
            numbers.dtype
            if numbers is not None and self.is_numeric and not self.suffix
            else pl.String()
        )
        self.zone: str | None = getattr(sample.dtype, "time_zone", None)
        self.is_instant = self.zone is not None
        order = config.date_order or table.hints.date_order
        # A reading is dropped once a date refutes it, so that 13/04 settles an earlier 12/04.
        self.readings = dict.fromkeys(
            [order] if order else ["dmy", "mdy"], Growing(config.memory_bytes)
        )
        self.doubt: HarjaxError | None = None

    def _without_suffix(self, cells: pl.Series) -> pl.Series:
        return cells.str.strip_chars().str.strip_suffix(self.suffix) if self.suffix else cells

    def add(self, chunk: Chunk, cells: pl.Series) -> None:
        if self.is_numeric:
            numbers, others = as_numbers(self._without_suffix(cells), self.table.decimal)
            if len(others):
                raise self._not_a_time(chunk, cells, others[0])
            values = dict.fromkeys(self.readings, numbers.to_numpy())
        elif cells.dtype.is_temporal():
            values = dict.fromkeys(self.readings, _microseconds(cells))
        else:
            values = self._parsed(chunk, cells.cast(pl.String))
        self.readings = {order: self.readings[order] for order in values}
        (first, part), *rivals = values.items()
        for order, other in rivals:  # Readings share one array until they differ.
            if other is not part and self.readings[order] is self.readings[first]:
                self.readings[order] = self.readings[first].copy()
            if self.readings[order] is not self.readings[first]:
                self.readings[order].add(other)
        self.readings[first].add(part)

    def _parsed(self, chunk: Chunk, cells: pl.Series) -> dict[str, np.ndarray]:
        parsed = dates.parse_dates(cells, list(self.readings))
        possible = {order: pair for order, pair in parsed.items() if not np.isinf(pair[0]).any()}
        if not possible:
            row = max(int(np.isinf(wall).argmax()) for wall, _ in parsed.values())
            raise self._not_a_time(chunk, cells, row)
        (wall, offset), *rivals = possible.values()
        if rivals and rivals[0][0] is not wall and not self.doubt:
            for row in np.flatnonzero(np.abs(wall - rivals[0][0]) > 0)[:1]:
                self.doubt = self.table.error(
                    chunk,
                    row,
                    f"in {cells[int(row)]}, the day or the month could come first",
                    "Give data.date_order=dmy or data.date_order=mdy.",
                )
        written = ~np.isnan(offset)
        if not written.any() and not self.is_instant:
            return {order: wall for order, (wall, _) in possible.items()}
        bare = np.flatnonzero(~written & ~np.isnan(wall))
        if len(bare) or (
            not self.is_instant and any(len(each.array) for each in self.readings.values())
        ):
            cause = "some times have an offset from UTC and others have none"
            raise self.table.error(chunk, bare[0] if len(bare) else 0, cause, "Write all alike.")
        if not self.is_instant:
            self.zone = dates.zone_name(offset[written][0])
            self.is_instant = True
        return {order: wall - offset for order, (wall, offset) in possible.items()}

    def _not_a_time(self, chunk: Chunk, cells: pl.Series, row: int) -> HarjaxError:
        return self.table.error(
            chunk,
            row,
            f"{cells[int(row)]!r} in column {self.title} is not a time that harjax can read",
            "Write it as 2024-03-04 10:15:30, or check data.time_column and data.date_order.",
        )

    def values(self) -> np.ndarray:
        """(row,) the numbers as written, or microseconds for anything else."""
        if self.doubt and len(self.readings) > 1:
            raise self.doubt
        return next(iter(self.readings.values())).array

    def finish(
        self, rate_hz: float | None, is_slow: bool = False
    ) -> tuple[np.ndarray, Clock, list[str]]:
        """The times of a recording's rows, their clock, and notes on what was assumed.

        `rate_hz` is the rate that is expected, which tells the unit of a bare count; `is_slow`
        says that the table's signals are such as are measured about once a second.
        """
        time = self.values()
        if self.is_numeric:
            return self._numeric(time, rate_hz, is_slow)
        if dates.is_time_of_day(time):
            return dates.unwrapped(time) / MICROSECONDS, Clock(), []
        return self._dated(time)

    def _dated(self, time: np.ndarray) -> tuple[np.ndarray, Clock, list[str]]:
        """Microseconds on the wall, or in UTC, as Unix seconds. The array is used up."""
        zone, notes = self.config.timezone, []
        if zone and not self.is_instant:
            wall, time = time, dates.from_zone(time, zone)
            changes = np.flatnonzero(np.abs(np.diff(wall - time.clip(max=1e18))) > 0)
            if np.isinf(time).any() or (np.abs(wall[changes + 1] - wall[changes]) < 6e7).any():
                time = wall - dates.offset_at(np.nanmin(wall) / MICROSECONDS, zone) * MICROSECONDS
                notes.append(f"its clock did not change with those of {zone}, so keeps its offset")
        time /= MICROSECONDS
        return time, Clock(is_date=True, zone=zone or self.zone), notes

    def _numeric(
        self, time: np.ndarray, rate_hz: float | None, is_slow: bool
    ) -> tuple[np.ndarray, Clock, list[str]]:
        title, notes = self.title, []
        if _DIFFERENCES & set(words_of(title)) and _are_steps(time[:1000]):
            time, notes = (
                np.nancumsum(time),
                [f"{title} was taken as the time since the row before"],
            )
        size, step, is_whole = _size_and_step(time)
        time = ticks.unwrapped(time, step) if step and is_whole else time
        given = self.config.time_unit
        if given == "samples" or (not given and self.table.hints.ticks_per_s == 0):
            if not rate_hz:
                raise HarjaxError(self.table.place, "its times count samples", "Give data.rate_hz.")
            return time, Clock(rate_hz), notes
        if known := (given and ticks.ticks_of(given)) or self.table.hints.ticks_per_s:
            return *_in_ticks(time, known), notes
        titled, unix = ticks.unit_in(self.suffix or title), ticks.unix_unit(size)
        if step is None:
            return *_in_ticks(time, ticks.ticks_of(titled or unix or "s")), notes
        if (seconds := None if titled else ticks.from_digits(time)) is not None:
            notes.append(f"{title} was read as the digits of a date or time of day")
            if size < 1e6:
                return seconds, Clock(), notes
            time, clock, more = self._dated(np.round(seconds * 1e3) * 1e3)
            return time, clock, notes + more
        if titled in (None, "days") and (calendar := ticks.calendar_of(size, step)):
            if calendar.is_utc:
                self.is_instant, self.zone = True, "UTC"
            time, clock, more = self._dated(calendar.seconds(time) * MICROSECONDS)
            return time, clock, [f"{title} was read as {calendar.name}", *more]
        if unix and ticks.is_a_step(step / ticks.TICKS_PER_S[unix]):
            if titled and titled != unix and not ticks.is_a_step(step / ticks.ticks_of(titled)):
                notes.append(f"{title} holds Unix times in {unix}, whatever its title says")
                titled = None
            titled = titled or unix
        if titled:
            return *_in_ticks(time, ticks.ticks_of(titled)), notes
        guess, note = ticks.guessed_ticks(self.table.place, title, step, is_whole, rate_hz, is_slow)
        time, clock = _in_ticks(time, guess)
        if note:
            return time, clock._replace(is_guess=True), [*notes, note]
        return time, clock, notes


def _in_ticks(time: np.ndarray, ticks_per_s: float) -> tuple[np.ndarray, Clock]:
    """Minutes, hours and days become seconds, as four decimals of them are too few to write."""
    return (time / ticks_per_s, Clock()) if ticks_per_s < 0.02 else (time, Clock(ticks_per_s))


def _are_steps(values: np.ndarray) -> bool:
    return len(values) > 3 and np.nanmin(values) >= 0 and (np.diff(values) > 0).mean() < 0.7


def _size_and_step(time: np.ndarray) -> tuple[float, float | None, bool]:
    """Of the first rows: their median, the usual step to the next, and whether all are whole."""
    head = time[:100_000].astype(np.float64)
    head = head[np.isfinite(head)]
    if len(head) < 2:
        return float(head.sum()), None, False
    step = usual_step(np.sort(head) if (np.diff(head) < 0).mean() > 0.25 else head)
    changes = max((np.diff(head) != 0).mean(), 1e-3)
    if step and changes < 0.4:  # A coarse clock gives many rows one time.
        step *= changes
    return float(np.median(head)), step, not (head % 1).any()


def _microseconds(cells: pl.Series) -> np.ndarray:
    if cells.dtype == pl.Time:
        cells = cells.cast(pl.Duration("us"))
    is_length = cells.dtype == pl.Duration
    ticks = cells.dt.total_microseconds() if is_length else cells.dt.epoch("us")
    return ticks.cast(pl.Float64).to_numpy()
