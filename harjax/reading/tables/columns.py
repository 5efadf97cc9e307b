"""What each column of a table is for: time, label, person, run, a channel, or nothing."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from harjax.data.channels import sensor_of, words_of
from harjax.data.config import DataConfig
from harjax.data.names import identity
from harjax.data.units import standard_unit
from harjax.errors import HarjaxError, listed, suggest
from harjax.reading.tables.table import MISSING, SAMPLE_ROWS, Table, as_numbers, looks_like_time

# For each role, the words that give it away, from the surest down.
ROLE_WORDS = {
    "time": "time timestamp datetime epoch unix unixtime t ts elapsed seconds secs sec millis "
    "milliseconds ms date zeit temps tiempo",
    "label": "label labels activity class annotation gesture exercise action target act",
    "person": "subject person participant user patient volunteer subj pid subjectid userid id",
    "run": "trial run session recording",
}
_QUALIFIERS = {"id", "name", "code", "no", "nr", "number", "num", "index", "type", "true"}
_NOT_CHANNELS = {
    *("index", "idx", "row", "sample", "samples", "frame", "counter", "packet", "seq", "unnamed"),
    *("age", "sex", "gender", "height", "weight", "absolute", "battery", "device", "fold", "split"),
}
_COUNTS = {"axis1", "axis2", "axis3", "counts"}


class Channel(NamedTuple):
    column: int
    name: str
    unit: str


class Roles(NamedTuple):
    """Positions of columns. `date` is a column of days that goes with a `time` of day."""

    titles: tuple[str, ...]
    channels: list[Channel]
    time: int | None
    date: int | None
    label: int | None
    person: int | None
    run: int | None
    notes: list[str]


def name_and_unit(title: str) -> tuple[str, str]:
    """Splits `acc_x (m/s²)`, `acc_x [g]` or `acc_x_g`. An unknown unit in brackets is kept."""
    title = " ".join(title.split())
    if match := re.fullmatch(r"(.+?)\s*[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]", title):
        if (len(match[2]) == 1 and match[2].lower() in "xyz") or match[2].isdigit():
            return title, ""
        return match[1], standard_unit(match[2]) or match[2]
    match = re.fullmatch(r"(.*[xyzXYZ])(?:[_ ,/]+)(?:in )?(\S{1,8})", title)
    if match and (unit := standard_unit(match[2])) and unit != "T":
        return match[1], unit
    return title, ""


def find_column(titles: Sequence[str], name: str) -> int | None:
    for key in (lambda title: title, lambda title: name_and_unit(title)[0]):
        for column, title in enumerate(titles):
            if identity(key(title)) == identity(name):
                return column
    return None


def candidates(titles: Sequence[str], role_words: str, any_word: bool = False) -> list[int]:
    """Columns whose title suggests a role, the likeliest first."""
    vocabulary, ranked = role_words.split(), []
    for column, title in enumerate(titles):
        name, unit = name_and_unit(title)
        words = words_of(name)
        ranks = [vocabulary.index(word) for word in words if word in vocabulary]
        plain = all(word in vocabulary or word in _QUALIFIERS for word in words)
        telling = any_word and any(
            len(vocabulary[rank]) > 3 or vocabulary[rank] == "end" for rank in ranks
        )
        if ranks and (plain or telling) and not standard_unit(unit) and not sensor_of(name):
            ranked.append((not plain, min(ranks), len(words), column))
    return [column for *_, column in sorted(ranked)]


def assign_roles(table: Table, config: DataConfig, strict: bool = True) -> Roles:
    """Unless `strict`, a column that the config names may be absent."""
    titles, notes = _titles(table, config)
    kinds = [_kind(column, table.decimal) for column in table.sample.iter_columns()]
    _refuse_other_layouts(table, titles, kinds)
    wanted = {find_column(titles, name) for name in config.channels or ()}
    given = {role: _given(table, titles, config, role, strict) for role in ROLE_WORDS}
    spoken_for = {column for column in given.values() if column is not None} | wanted
    chosen: dict[str, int] = {}
    date = None
    for role, words in ROLE_WORDS.items():
        found = candidates(titles, words, any_word=role != "run")
        if role == "time":
            found += [column for column, kind in enumerate(kinds) if kind == "time"]
            found = [column for column in dict.fromkeys(found) if kinds[column] != "empty"]
            found, date = _clock_first(table, titles, found, given[role])
        found = [column for column in found if column not in spoken_for]
        spoken_for.update(found)  # A second column of labels must not become a channel.
        if role in ("person", "run"):
            found = [
                column for column in found if not _numbers_rows(table.sample.to_series(column))
            ]
        chosen[role] = next(iter(found), -1) if (named := given[role]) is None else named
    channels, ignored = [], []
    for column, title in enumerate(titles):
        name, unit = name_and_unit(title)
        is_sensor = bool(sensor_of(name, unit)) and "absolute" not in words_of(name)
        other = column in spoken_for or not name or _NOT_CHANNELS & set(words_of(name))
        usable = (is_sensor and column not in spoken_for) or (
            kinds[column] == "number" and not other
        )
        if column in wanted or (
            usable and (kinds[column] != "empty" or len(table.sample) > SAMPLE_ROWS / 2)
        ):
            channels.append(Channel(column, name, unit))
        elif column not in (*chosen.values(), date) and (name or kinds[column] != "empty"):
            ignored.append(title or f"number {column + 1}")
    _check_channels(table, titles, channels)
    if ignored:
        notes.append(f"column {listed(ignored)} is not used as a channel (see data.channels)")
    time, label, person, run = (column if column >= 0 else None for column in chosen.values())
    return Roles(
        titles, channels, time, date if time is not None else None, label, person, run, notes
    )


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


def _kind(cells: pl.Series, decimal: str) -> str:
    if cells.dtype.is_temporal():
        return "time"
    if cells.dtype.is_nested() or cells.dtype in (pl.Binary, pl.Object):
        return "text"
    numbers, others = as_numbers(cells, decimal)
    if numbers.count() > len(others):
        return "number"
    texts = [text for text in cells.gather(others[:20]).cast(pl.String) if text not in MISSING]
    if not texts:
        return "empty"
    return (
        "time" if 2 * sum(looks_like_time(text.strip()) for text in texts) > len(texts) else "text"
    )


def _clock_first(
    table: Table, titles: Sequence[str], found: list[int], given: int | None
) -> tuple[list[int], int | None]:
    """Orders time columns by usefulness, and finds the date that goes with a time of day."""

    def shape(column: int) -> str:
        cells = table.sample.to_series(column).drop_nulls()
        text = str(cells[0]).strip() if len(cells) else ""
        if re.fullmatch(r"\d{1,2}:\d\d.*", text):
            return "clock"
        return "day" if looks_like_time(text) and ":" not in text else "full"

    # An `epoch` beside a local time is the unambiguous one, as in MetaWear's exports.
    found = sorted(found, key=lambda c: (shape(c) == "day", "epoch" not in words_of(titles[c])))
    time = given if given is not None else next(iter(found), -1)
    days = [column for column in found if shape(column) == "day"]
    return found, days[0] if days and time >= 0 and shape(time) == "clock" else None


def _titles(table: Table, config: DataConfig) -> tuple[tuple[str, ...], list[str]]:
    width = table.sample.width
    if config.columns and len(config.columns) != width:
        cause = f"it has {width} columns, and data.columns names {len(config.columns)}"
        raise HarjaxError(table.place, cause, "Name every column.")
    if titles := config.columns or table.header:
        return (*titles, *[""] * (width - len(titles))), []
    kinds = [_kind(column, table.decimal) for column in table.sample.iter_columns()]
    first = as_numbers(table.sample.to_series(0), table.decimal)[0].drop_nulls().to_numpy()
    rises = len(first) > 1 and width > 1 and (np.diff(first) > 0).mean() > 0.98
    names = [f"column_{column + 1}" for column in range(width)]
    if config.time_column is None and (kinds[0] == "time" or rises):
        names[0] = "time"
        is_dated = kinds[0] == "time" or first[0] > 6e8
        if is_dated and kinds[1:] in (["number"] * 3, ["number"] * 6):  # OmGui's export.
            units = ("", "") if config.unit else (" (g)", " (deg/s)")
            sensors = zip(("acc", "gyro"), units, strict=True)
            names[1:] = [f"{s}_{axis}{unit}" for s, unit in sensors for axis in "xyz"][: width - 1]
    return tuple(names), [f"it has no header, and was read as {listed(names)} (see data.columns)"]


def _refuse_other_layouts(table: Table, titles: Sequence[str], kinds: Sequence[str]) -> None:
    period = re.search(r"Epoch Period \(hh:mm:ss\) (\d[\d:]+)", table.banner)
    if (period and period[1].strip("0:")) or _COUNTS & {
        t.casefold().replace(" ", "") for t in titles
    }:
        raise HarjaxError(
            table.place,
            "it holds activity counts for each epoch, not raw acceleration",
            "Use the .gt3x file, or export the raw data from ActiLife.",
        )
    for column in candidates(titles, "sensor"):
        if kinds[column] == "text" and table.sample.to_series(column).n_unique() > 1:
            raise HarjaxError(
                table.place,
                f"its rows come from several sensors (column {titles[column]})",
                "Give each sensor its own columns, or its own file.",
            )


def _check_channels(table: Table, titles: Sequence[str], channels: Sequence[Channel]) -> None:
    if not channels:
        raise HarjaxError(
            table.place,
            f"none of its columns ({listed(titles)}) holds a signal",
            "Name them in data.channels; if this is not a recording, move it or give data.pattern.",
        )
    keys = [(identity(each.name), sensor_of(each.name, each.unit)) for each in channels]
    for channel, key in zip(channels, keys, strict=True):
        if keys.count(key) > 1:
            cause = f"more than one column is called {channel.name}"
            raise HarjaxError(table.place, cause, "Rename them, or give data.columns.")
