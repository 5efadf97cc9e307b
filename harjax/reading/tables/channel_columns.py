"""Which of a table's columns are its channels."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import polars as pl

from harjax.data.channels import match_channels, position_of, sensor_of, words_of
from harjax.data.names import identity
from harjax.errors import HarjaxError, UnusableError, listed
from harjax.reading.config import DataConfig
from harjax.reading.tables.column_names import (
    find_column,
    is_axis,
    is_known_signal,
    may_be_signal,
    name_and_unit,
)
from harjax.reading.tables.header import is_steady
from harjax.reading.tables.table import SAMPLE_ROWS, Channel, Table


def asked_for(config: DataConfig) -> tuple[str, ...]:
    """The names that the config gives to columns that it wants as channels."""
    return (*(config.channels or ()), *config.extra_channels, *config.rename)


def channels_among(
    table: Table, titles: Sequence[str], spoken_for: set[int], config: DataConfig
) -> list[Channel]:
    """Those that the format knows, or else the likely ones; and any that are asked for."""
    own = [Channel(column, *name_and_unit(title)) for column, title in enumerate(titles)]
    usual = table.hints.channels or [each for each in own if _is_signal(table, each)]
    found = {each.column: each for each in usual if each.column not in spoken_for}
    # Under a format's names, the file's own title is used only where no name answers the request.
    for _ in range(2):
        for name in asked_for(config):
            column = find_column(titles, name)
            if column is None or column in spoken_for:
                continue
            names, units = ([each[field] for each in found.values()] for field in (1, 2))
            is_known = position_of(name, list(map(str, names)), list(map(str, units))) is not None
            is_bare = words_of(name) in (["x"], ["y"], ["z"])
            if not table.hints.channels or name in config.rename or not (is_known or is_bare):
                found[column] = own[column]._replace(unit=found.get(column, own[column]).unit)
    channels = [found[column] for column in (found if table.hints.channels else sorted(found))]
    for each in () if config.channels or table.hints.channels else own:
        if each.column not in found and each.column not in spoken_for:
            _refuse_hidden_numbers(table, each)
    _refuse_lists(table, channels or own)
    if not channels:
        raise UnusableError(
            table.place,
            f"none of its columns ({listed(titles)}) holds a signal",
            "Name them in data.channels; if this is not a recording, move it or give data.pattern.",
        )
    return channels


def _refuse_lists(table: Table, channels: Sequence[Channel]) -> None:
    nested = [each.name for each in channels if table.sample.dtypes[each.column].is_nested()]
    if nested:
        raise HarjaxError(
            table.place,
            f"its columns hold lists or records, not one value in each cell: {listed(nested)}",
            "Give each sample a row, and each channel a column (in pandas or polars, `explode`).",
        )


def _is_signal(table: Table, channel: Channel) -> bool:
    kind = table.kinds[channel.column]
    if is_axis(channel.name, channel.unit):
        return kind != "empty" or len(table.sample) > SAMPLE_ROWS / 2
    if kind != "number" or not may_be_signal(channel.name):
        return False
    return not is_steady(table.numbers(channel.column))


def _refuse_hidden_numbers(table: Table, channel: Channel) -> None:
    """With no title to say otherwise, text such as `acc=0.12` is a channel that would be lost."""
    cells = table.sample.to_series(channel.column)
    if table.header or table.kinds[channel.column] != "text" or cells.dtype != pl.String:
        return
    if 2 * cells.str.contains(r"\d\.\d").sum() > len(cells) and cells.n_unique() > 10:
        raise HarjaxError(
            table.place,
            f"its column {channel.column + 1} has text around its numbers, as in {cells[-1]!r}",
            "Remove that text, or list the columns to use in data.channels.",
        )


def only_those_asked_for(
    table: Table, channels: list[Channel], config: DataConfig
) -> tuple[list[Channel], list[str]]:
    """The channels with distinct names, and the repeated names that were left out.

    If they hold all of `data.channels`, the others are left unread, and can do no harm.
    """
    channels, repeated = _with_distinct_names(channels, config)
    renames = {identity(old): new for old, new in config.rename.items()}
    names = [renames.get(identity(each.name), each.name) for each in channels]
    kept = list(range(len(channels)))
    if config.channels:
        with suppress(HarjaxError):  # They may be in another file, or be made from these.
            units = [each.unit for each in channels]
            kept = sorted(set(match_channels(config.channels, names, units, table.place)))
    distinct = [identity(each.name) for each in channels]
    for position in kept:
        if distinct.count(distinct[position]) > 1:
            cause = f"more than one column is called {channels[position].name}"
            raise HarjaxError(table.place, cause, "Rename them, or give data.columns.")
    return [channels[position] for position in kept], repeated


def _with_distinct_names(
    channels: list[Channel], config: DataConfig
) -> tuple[list[Channel], list[str]]:
    """`x (g)` and `x (deg/s)` become `acc_x` and `gyro_x`, and two called `emg` are numbered.

    A repeated name that says nothing is left out. Repeated axes stay, as they must be told apart.
    """
    counts = Counter(identity(each.name) for each in channels)
    asked, numbers = set(map(identity, asked_for(config))), Counter[str]()
    distinct, left_out = [], []
    for each in channels:
        name = identity(each.name)
        if counts[name] == 1:
            distinct.append(each)
        elif is_axis(each.name, each.unit):
            sensor = sensor_of(each.name, each.unit)
            rivals = [c for c in channels if identity(c.name) == name]
            is_alone = [sensor_of(c.name, c.unit) for c in rivals].count(sensor) == 1
            distinct.append(each._replace(name=f"{sensor}_{each.name}") if is_alone else each)
        elif name in asked or len(counts) == 1:
            distinct.append(each)
        elif is_known_signal(each.name, each.unit):
            numbers[name] += 1
            distinct.append(each._replace(name=f"{each.name}_{numbers[name]}"))
        else:
            left_out.append(each.name)
    return distinct, list(dict.fromkeys(left_out))
