"""Which of a table's columns are its channels."""

from collections.abc import Sequence
from contextlib import suppress

import polars as pl

from harjax.data.channels import match_channels, position_of, sensor_of, words_of
from harjax.data.names import identity
from harjax.errors import HarjaxError, listed
from harjax.reading.config import DataConfig
from harjax.reading.tables.header import is_steady
from harjax.reading.tables.table import SAMPLE_ROWS, Channel, Table
from harjax.reading.tables.titles import find_column, is_axis, may_be_signal, name_and_unit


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
    if not channels:
        raise HarjaxError(
            table.place,
            f"none of its columns ({listed(titles)}) holds a signal",
            "Name them in data.channels; if this is not a recording, move it or give data.pattern.",
        )
    return channels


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
) -> list[Channel]:
    """With distinct names: `x (g)` and `x (deg/s)` become `acc_x` and `gyro_x`.

    If they hold all of `data.channels`, the others are left unread, and can do no harm.
    """
    plain = [identity(each.name) for each in channels]
    channels = [
        each._replace(name=f"{sensor_of(each.name, each.unit)}_{each.name}")
        if plain.count(name) > 1
        else each
        for each, name in zip(channels, plain, strict=True)
    ]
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
            cause = f"more than one column is called {plain[position]}"
            raise HarjaxError(table.place, cause, "Rename them, or give data.columns.")
    return [channels[position] for position in kept]
