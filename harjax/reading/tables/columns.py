"""What each column of a table is for: time, label, person, run, sensor, a channel, or nothing."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from harjax.data.channels import sensor_of, words_of
from harjax.errors import HarjaxError, listed, suggest
from harjax.reading.config import DataConfig
from harjax.reading.tables.channel_columns import asked_for, channels_among, only_those_asked_for
from harjax.reading.tables.column_names import (
    ROLE_WORDS,
    candidates,
    find_column,
    is_axis,
    may_be_signal,
    name_and_unit,
)
from harjax.reading.tables.header import is_steady, titles_of
from harjax.reading.tables.interleaved import block_columns, sensor_columns
from harjax.reading.tables.table import Channel, Table, looks_like_time

_TIME_PARTS = {
    "year": "year yyyy yy",
    "month": "month",
    "day": "day dd",
    "hour": "hour hours hh",
    "minute": "minute minutes min",
    "second": "second seconds sec secs ss",
    "ms": "ms msec millis millisecond milliseconds",
    "us": "us usec micros microsecond microseconds",
    "ns": "ns nsec nsecs nano nanos nanosec nanosecond nanoseconds",
}


class Roles(NamedTuple):
    """Positions of columns.

    Attributes:
        parts: For a time that is written in several columns, each by what it holds: a `date`
            beside a time of day; or `year` to `second`, and `ms`, `us` or `ns`.
        sensors: Columns that may say which sensor or device a row is from.
        blocks: Beside those, columns that do so only if the clock goes back whenever they change.
        second_clock: A further column of times, which may be the sensor's own.
    """

    titles: tuple[str, ...]
    channels: list[Channel]
    time: int | None
    label: int | None
    person: int | None
    run: int | None
    parts: dict[str, int]
    sensors: list[int]
    notes: list[str]
    temperature: int | None = None
    second_clock: int | None = None
    blocks: Sequence[int] = ()


def assign_roles(table: Table, config: DataConfig, strict: bool = True) -> Roles:
    """Unless `strict`, a column that the config names may be absent."""
    if config.columns:
        table = table.knowing(channels=(), plain=())
    titles, notes = titles_of(table, config)
    given = {role: _given(table, titles, config, role, strict) for role in (*ROLE_WORDS, "sensor")}
    given["time"] = table.hints.time if given["time"] is None else given["time"]
    wanted = {find_column(titles, name) for name in asked_for(config)}
    wanted |= {each.column for each in table.hints.channels}
    spoken_for = {column for column in given.values() if column is not None}
    chosen: dict[str, int] = {}
    parts: dict[str, int] = {}
    clocks: list[int] = []
    for role, words in ROLE_WORDS.items():
        found = candidates(titles, words, any_word=role != "run")
        taken = {*spoken_for, *wanted, *table.hints.plain}
        if role == "time":
            found, parts = _clocks(table, titles, found, taken, given[role])
            clocks = [column for column in found if column not in parts.values()]
        found = [column for column in found if column not in taken]
        spoken_for.update([*found, *parts.values()])  # A second column of labels is no channel.
        if role in ("person", "run"):
            found = [each for each in found if not _numbers_rows(table.sample.to_series(each))]
        chosen[role] = next(iter(found), -1) if (named := given[role]) is None else named
    time, label, person, run = (column if column >= 0 else None for column in chosen.values())
    taken = {*spoken_for, *wanted, *table.hints.plain}
    free = [column for column in range(len(titles)) if column not in taken]
    apart = [column for column in (person, run) if column is not None]
    sensors = sensor_columns(table, titles, free, given["sensor"], time, apart)
    channels = channels_among(table, titles, spoken_for | set(sensors), config)
    used = {*chosen.values(), *parts.values(), *sensors, *(each.column for each in channels)}
    if ignored := [
        title or f"number {column + 1}"
        for column, title in enumerate(titles)
        if column not in used and (title or table.kinds[column] != "empty")
    ]:
        notes.append(f"not used as a channel (see data.extra_channels): {listed(ignored)}")
    channels, repeated = only_those_asked_for(table, channels, config)
    if repeated:
        notes.append(
            f"columns that share a name were left out (see data.columns): {listed(repeated)}"
        )
    thermometers = (
        column
        for column, title in enumerate(titles)
        if {"temp", "temperature"} & set(words_of(title)) and table.kinds[column] == "number"
    )
    roles = Roles(titles, channels, time, label, person, run, parts, sensors, notes)
    second_clock = None
    if time is not None and not config.time_column:
        second_clock = _second_clock(table, titles, [each for each in clocks if each != time])
    blocks = block_columns(table, [c for c in free if c not in used]) if sensors else []
    return roles._replace(
        temperature=next(thermometers, None), second_clock=second_clock, blocks=blocks
    )


def _second_clock(table: Table, titles: Sequence[str], clocks: Sequence[int]) -> int | None:
    """One that rises from row to row. Of several sensors' clocks, the accelerometer's."""
    rising = [
        column
        for column in clocks
        if table.kinds[column] == "number"
        and (np.diff(table.numbers(column)) > 0).sum() > len(table.sample) / 2
    ]
    return min(rising, key=lambda column: sensor_of(titles[column]) != "acc", default=None)


def _given(
    table: Table, titles: Sequence[str], config: DataConfig, role: str, strict: bool
) -> int | None:
    """The column that the config names for a role; -1 for `none`, and None if it is silent."""
    name = getattr(config, f"{role}_column")
    if name is None:
        return None
    column = find_column(titles, name)
    if column is None and name.lower() == "none":
        return -1
    if column is None and strict:
        cause = f"it has no column {name}, which data.{role}_column names"
        raise HarjaxError(table.place, cause, suggest(name, titles))
    return column


def _numbers_rows(cells: pl.Series) -> bool:
    """Whether an `id` is the row's and not the person's."""
    return cells.n_unique() == len(cells) > 20


def _clocks(
    table: Table, titles: Sequence[str], titled: list[int], taken: set, given: int | None
) -> tuple[list[int], dict[str, int]]:
    """The columns of times, the most useful first, and the parts that go with that one."""

    def shape(column: int) -> str:
        cells = table.sample.to_series(column).drop_nulls()
        text = str(cells[0]).strip() if len(cells) else ""
        if re.fullmatch(r"\d{1,2}:\d\d.*", text):
            return "clock"
        return "day" if looks_like_time(text) and not re.search(r":|\d[T_ ]\d", text) else "full"

    def order(column: int) -> tuple[bool, ...]:
        # An `epoch` beside a local time is the unambiguous one.
        is_still = table.kinds[column] == "number" and not _rises(table.numbers(column))
        return shape(column) == "day", is_still, "epoch" not in words_of(titles[column])

    dated = [column for column, kind in enumerate(table.kinds) if kind == "time"]
    found = [c for c in dict.fromkeys(titled + dated) if table.kinds[c] != "empty"]
    found = sorted((column for column in found if column not in taken), key=order)
    days = next(({"date": column} for column in found if shape(column) == "day"), {})
    parts = _time_parts(table, titles, taken - {given})
    whole = [c for c in found if c not in parts.values() and not any(order(c)[:2])]
    if parts and (given == parts["second"] or (given is None and not whole)):
        return [parts["second"], *found], days | parts if "hour" in parts else parts
    if not found and given is None:
        found = _unnamed_clocks(table, titles, taken)
    time = given if given is not None else next(iter(found), -1)
    return found, days if time >= 0 and shape(time) == "clock" else {}


def _rises(values: np.ndarray) -> bool:
    steps = np.diff(values)
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    return bool(max(rises, falls) > 3 * min(rises, falls))  # A file may have its newest row first.


def _time_parts(table: Table, titles: Sequence[str], taken: set) -> dict[str, int]:
    """Hours, minutes and seconds; or whole seconds beside their fraction."""
    parts: dict[str, int] = {}
    for column, title in enumerate(titles):
        last = ["", *words_of(name_and_unit(title)[0])][-1]
        for part, words in _TIME_PARTS.items():
            if last in words.split() and table.kinds[column] == "number" and column not in taken:
                parts.setdefault(part, column)
    for part, limit in (("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        seconds = table.numbers(parts["second"]) if "second" in parts else np.empty(0)
        if part in parts and (table.numbers(parts[part]).max() >= limit or (seconds % 1).any()):
            del parts[part]
    if {"hour", "minute", "second"} <= set(parts):
        return parts
    fractions = {part: column for part, column in parts.items() if part in ("ms", "us", "ns")}
    return {"second": parts["second"], **fractions} if "second" in parts and fractions else {}


def _unnamed_clocks(table: Table, titles: Sequence[str], taken: set) -> list[int]:
    """Columns that rise steadily, and not by one, under a title that says nothing."""
    return [
        column
        for column, (name, unit) in enumerate(map(name_and_unit, titles))
        if column not in taken
        and (may_be_signal(name) or not name)
        and not is_axis(name, unit)
        # Where sensors take turns, only every second or third row steps evenly.
        and any(is_steady(table.numbers(column)[::turns]) for turns in (1, 2, 3))
        and np.median(np.diff(table.numbers(column))) != 1
    ]
