"""A table's column of times, whether numbers, text or dates."""

from copy import deepcopy

import numpy as np
import polars as pl

from harjax.data.channels import words_of
from harjax.data.config import DataConfig
from harjax.data.stream import Clock
from harjax.errors import HarjaxError
from harjax.reading.segments import usual_step
from harjax.reading.tables import dates
from harjax.reading.tables.dates import MICROSECONDS
from harjax.reading.tables.table import Growing, Piece, Table, as_numbers

TICKS_PER_S = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_UNIT_WORDS = {
    "s": {"s", "sec", "secs", "seconds"},
    "ms": {"ms", "millis", "milliseconds", "msec"},
    "us": {"us", "μs", "micros", "microseconds"},
    "ns": {"ns", "nanos", "nanoseconds"},
}
UNIX_YEARS_S = (6e8, 4e9)  # 1989 to 2096.
_SPREADSHEET_DAYS = (32_000, 73_000)  # The same years, counted from 30 December 1899.


def unit_in(title: str) -> str | None:
    words = set(words_of(title))
    return next((unit for unit, spellings in _UNIT_WORDS.items() if words & spellings), None)


def unix_unit(value: float) -> str | None:
    """The unit in which a number is a Unix time of these decades, if any."""
    low, high = UNIX_YEARS_S
    return next((unit for unit, ticks in TICKS_PER_S.items() if low < value / ticks < high), None)


class TimeColumn:
    """Collects the pieces of a column, and at the end decides what they mean."""

    def __init__(self, table: Table, title: str, sample: pl.Series, config: DataConfig) -> None:
        self.table, self.title, self.config = table, title, config
        numbers, others = (
            (None, ()) if sample.dtype.is_temporal() else as_numbers(sample, table.decimal)
        )
        self.is_numeric = numbers is not None and numbers.count() > len(others)
        self.hoped_type: pl.DataType = (
            numbers.dtype if numbers is not None and self.is_numeric else pl.String()
        )
        self.zone: str | None = getattr(sample.dtype, "time_zone", None)
        self.is_instant = self.zone is not None
        banner_order = (
            "mdy" if "format M/d" in table.banner else "dmy" if "format d" in table.banner else None
        )
        order = config.date_order or banner_order
        # A reading is dropped once a date refutes it, so that 13/04 settles an earlier 12/04.
        self.readings = dict.fromkeys([order] if order else ["dmy", "mdy"], Growing())
        self.doubt: HarjaxError | None = None

    def add(self, piece: Piece, cells: pl.Series) -> None:
        if self.is_numeric:
            numbers, others = as_numbers(cells, self.table.decimal)
            if len(others):
                raise self._not_a_time(piece, cells, others[0])
            values = dict.fromkeys(self.readings, numbers.to_numpy())
        elif cells.dtype.is_temporal():
            values = dict.fromkeys(self.readings, _microseconds(cells))
        else:
            values = self._parsed(piece, cells.cast(pl.String))
        self.readings = {order: self.readings[order] for order in values}
        (first, part), *rivals = values.items()
        for order, other in rivals:  # Readings share one array until they differ.
            if other is not part and self.readings[order] is self.readings[first]:
                self.readings[order] = deepcopy(self.readings[first])
            if self.readings[order] is not self.readings[first]:
                self.readings[order].add(other)
        self.readings[first].add(part)

    def _parsed(self, piece: Piece, cells: pl.Series) -> dict[str, np.ndarray]:
        parsed = dates.parse_dates(cells, list(self.readings))
        possible = {order: pair for order, pair in parsed.items() if not np.isinf(pair[0]).any()}
        if not possible:
            row = max(int(np.isinf(wall).argmax()) for wall, _ in parsed.values())
            raise self._not_a_time(piece, cells, row)
        (wall, offset), *rivals = possible.values()
        if rivals and rivals[0][0] is not wall and not self.doubt:
            for row in np.flatnonzero(np.abs(wall - rivals[0][0]) > 0)[:1]:
                self.doubt = self.table.error(
                    piece,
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
            raise self.table.error(piece, bare[0] if len(bare) else 0, cause, "Write all alike.")
        if not self.is_instant:
            minutes = round(offset[written][0] / 60 / MICROSECONDS)
            self.zone = (
                f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
            )
            self.is_instant = True
        return {order: wall - offset for order, (wall, offset) in possible.items()}

    def _not_a_time(self, piece: Piece, cells: pl.Series, row: int) -> HarjaxError:
        return self.table.error(
            piece,
            row,
            f"{cells[int(row)]!r} in column {self.title} is not a time that harjax can read",
            "Write it as 2024-03-04 10:15:30, or check data.time_column and data.date_order.",
        )

    def values(self) -> np.ndarray:
        """(row,) the numbers as written, or microseconds for anything else."""
        if self.doubt and len(self.readings) > 1:
            raise self.doubt
        return next(iter(self.readings.values())).array

    def finish(self) -> tuple[np.ndarray, Clock, list[str]]:
        """The times of a recording's rows, their clock, and notes on what was assumed."""
        time = self.values()
        if self.is_numeric:
            return self._numeric(time)
        if dates.is_time_of_day(time):
            return dates.unwrapped(time) / MICROSECONDS, Clock(), []
        return *self.dated(time), []

    def dated(self, time: np.ndarray) -> tuple[np.ndarray, Clock]:
        """Microseconds on the wall, or in UTC, as Unix seconds. The array is used up."""
        zone = self.config.timezone
        if zone and not self.is_instant:
            wall, time = time, dates.from_zone(time, zone)
            if np.isinf(time).any():
                skipped = np.datetime64(int(wall[np.isinf(time)][0]), "us")
                raise HarjaxError(
                    self.table.place,
                    f"{skipped} never happened in {zone}, as the clocks went forward",
                    "The device may have kept one offset; leave data.timezone unset.",
                )
        time /= MICROSECONDS
        return time, Clock(is_date=True, zone=zone or self.zone)

    def _numeric(self, time: np.ndarray) -> tuple[np.ndarray, Clock, list[str]]:
        config, head = self.config, time[:100_000].astype(np.float64)
        head = head[np.isfinite(head)]
        size = float(np.median(head)) if len(head) else 0.0
        step = (
            usual_step(np.sort(head) if (np.diff(head) < 0).mean() > 0.25 else head)
            if len(head) > 1
            else None
        )
        unit = config.time_unit or unit_in(self.title)
        if unit == "samples":
            if not config.rate_hz:
                raise HarjaxError(self.table.place, "its times count samples", "Give data.rate_hz.")
            return time, Clock(config.rate_hz), []
        if unit or step is None:
            return time, Clock(TICKS_PER_S[unit or unix_unit(size) or "s"]), []
        changes = max((np.diff(head) != 0).mean(), 1e-3)
        step *= changes if changes < 0.5 else 1  # A coarse clock gives many rows one time.
        if (unit := unix_unit(size)) and 2e-4 < step / TICKS_PER_S[unit] <= 10:
            return time, Clock(TICKS_PER_S[unit]), []
        if _SPREADSHEET_DAYS[0] < size < _SPREADSHEET_DAYS[1] and step < 2e-5:
            wall = np.round((time - 25_569) * 86_400_000) * 1000
            return *self.dated(wall), [f"{self.title} was read as a spreadsheet's dates"]
        if config.rate_hz and step == 1 and config.rate_hz not in (1, 1000):
            return time, Clock(config.rate_hz), [f"{self.title} was taken to count samples"]
        usual_hz = config.rate_hz or 50
        unit = min(TICKS_PER_S, key=lambda u: abs(np.log(TICKS_PER_S[u] / step / usual_hz)))
        rate_hz = TICKS_PER_S[unit] / step
        if not config.rate_hz and (step == 1 or not 1.5 < rate_hz < 1700):
            raise HarjaxError(
                self.table.place,
                f"column {self.title} rises in steps of {step:g}, and its unit is not clear",
                "Give data.time_unit (s, ms, us, ns or samples), or data.rate_hz.",
            )
        note = f"{self.title} was taken to be in {unit}, so {rate_hz:.4g} Hz (see data.time_unit)"
        return time, Clock(TICKS_PER_S[unit]), [note] * (unit != "s")


def _microseconds(cells: pl.Series) -> np.ndarray:
    if cells.dtype == pl.Time:
        cells = cells.cast(pl.Duration("us"))
    is_length = cells.dtype == pl.Duration
    ticks = cells.dt.total_microseconds() if is_length else cells.dt.epoch("us")
    return ticks.cast(pl.Float64).to_numpy()
