"""What the formats of several makers have in common."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from harjax.data.channels import position_of
from harjax.data.units import conversion
from harjax.reading.config import DataConfig
from harjax.reading.formats.format import File, plain_name
from harjax.reading.tables.channel_columns import asked_for
from harjax.reading.tables.column_names import name_and_unit
from harjax.reading.tables.table import Channel, Table
from harjax.reading.tables.ticks import UNIX_YEARS_S
from harjax.reading.track import Track


def axes_of(sensor: str) -> list[str]:
    return [f"{sensor}_{axis}" for axis in "xyz"]


def sensors_in(table: Table, known: Mapping[str, tuple[str, str]]) -> list[Channel]:
    """The channels of each sensor whose three axes a table has.

    `known` leads from a pattern of plain names, with `{}` for the axis, to the sensor and its unit.
    The first pattern that finds a sensor stands, and a unit in a title stands over the known one.
    """
    titles = [(plain_name(title), name_and_unit(title)[1]) for title in table.header or ()]
    found: dict[str, list[Channel]] = {}
    for pattern, (sensor, unit) in known.items():
        own = [
            Channel(column, f"{sensor}_{axis}", written or unit)
            for axis in "xyz"
            for column, (name, written) in enumerate(titles)
            if re.fullmatch(pattern.format(axis), name, re.IGNORECASE)
        ]
        if len(own) == 3:
            found.setdefault(sensor, own)
    if "acc" in found or "linear_acc" not in found:  # Its parts are then of no use.
        found = {name: own for name, own in found.items() if name not in ("linear_acc", "gravity")}
    return [channel for own in found.values() for channel in own]


def with_gravity(track: Track, config: DataConfig) -> Track:
    """One meaning of acceleration for every device: that of `acc`, with gravity in it."""
    total, linear, gravity = (axes_of(sensor) for sensor in ("acc", "linear_acc", "gravity"))
    has = [set(names) <= set(track.channels) for names in (total, linear, gravity)]
    if has == [False, True, True]:
        parts = track.select(linear), track.select(gravity)
        factor = np.float32(conversion(parts[1].units[0], parts[0].units[0]) or 1)
        track = replace(
            track,
            values=np.hstack([parts[0].values + factor * parts[1].values, track.values]),
            channels=(*total, *track.channels),
            units=(*parts[0].units, *track.units),
        ).noting("gravity was added to the acceleration")
    elif not has[0]:
        return track.noting(*["its acceleration has no gravity, and none came with it"] * has[1])
    asked = {position_of(name, track.channels, track.units) for name in asked_for(config)}
    rest = [
        name
        for at, name in enumerate(track.channels)
        if name not in total and (at in asked or name not in linear + gravity)
    ]
    return track.select(total + rest)


def untitled_and_dated(file: File) -> list[np.ndarray]:
    """The first values of each further column, if a table has no header and begins with a date."""
    table = file.if_table
    if table is None or table.header or file.config.columns:
        return []
    kinds, first = [kind for kind in table.kinds if kind != "empty"], table.numbers(0)
    is_dated = kinds[:1] == ["time"] or (len(first) > 0 and first[0] > UNIX_YEARS_S[0])
    columns = [table.numbers(column) for column in range(1, len(kinds))]
    return columns if is_dated and all(map(len, columns)) else []


def without_filler(track: Track) -> Track:
    """An accelerometer that feels gravity never reads exactly 0, 0, 0: such rows stand for none."""
    columns = [position_of(name, track.channels, track.units) for name in axes_of("acc")]
    if None in columns:
        return track
    is_filler = np.logical_and.reduce([track.values[:, column] == 0 for column in columns])
    if not is_filler.any():
        return track
    track.values[is_filler] = np.nan
    return track.noting(f"{is_filler.sum()} rows of 0, 0, 0 are filler, and count as missing")
