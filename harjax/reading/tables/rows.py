"""From a table to a stream."""

import re
from datetime import UTC, datetime

import numpy as np
import polars as pl

from harjax.data import limits
from harjax.data.channels import sensor_of
from harjax.data.config import DataConfig
from harjax.data.names import identity, unify
from harjax.data.stream import Clock, Stream
from harjax.errors import HarjaxError
from harjax.reading.tables.columns import Channel, Roles, assign_roles
from harjax.reading.tables.table import Growing, Piece, Table, Vocabulary, as_numbers
from harjax.reading.tables.times import TimeColumn


def table_to_stream(table: Table, name: str, config: DataConfig, strict: bool = True) -> Stream:
    roles = assign_roles(table, config, strict)
    types: dict[int, pl.DataType] = {each.column: pl.Float32() for each in roles.channels}
    clock_column = None
    if roles.time is not None:
        sample = _time_cells(table.sample, roles)
        clock_column = TimeColumn(table, roles.titles[roles.time], sample, config)
        types[roles.time] = clock_column.hoped_type
    texts = {
        role: Vocabulary()
        for role in ("label", "person", "run")
        if getattr(roles, role) is not None
    }
    codes = {role: Growing() for role in texts}
    values, rows = Growing(), 0
    for piece in table.pieces(types):
        piece = _without_blank_rows(piece, keep=roles.time is None and table.row_word == "row")
        if not len(piece.frame):
            continue
        rows += len(piece.frame)
        limits.check(table.place, rows, "rows")
        values.add(_channel_values(table, piece, roles))
        if clock_column:
            clock_column.add(piece, _time_cells(piece.frame, roles))
        for role, vocabulary in texts.items():
            encoded = vocabulary.encode(piece.frame.to_series(getattr(roles, role)))
            limits.check(
                table.place, len(vocabulary.codes), "classes" if role == "label" else "people"
            )
            codes[role].add(encoded.astype(np.int16))
    if not rows:
        raise HarjaxError(table.place, "it holds no samples", "Check the export, or remove it.")
    time, clock, time_notes = clock_column.finish() if clock_column else _from_banner(table, rows)
    columns = {role: each.array for role, each in codes.items()}
    people, person_of_row, person_notes = _people(texts, columns)
    return Stream(
        name=name,
        values=values.array,
        channels=_distinct_names(roles.channels),
        units=tuple(each.unit for each in roles.channels),
        time=time,
        clock=clock,
        labels=columns.get("label"),
        classes=tuple(texts["label"].codes) if "label" in texts else (),
        people=people,
        person_of_row=person_of_row,
        notes=(*table.notes, *roles.notes, *time_notes, *person_notes),
        sources={
            role: roles.titles[column]
            for role in ("time", "label", "person", "run")
            if (column := getattr(roles, role)) is not None
        },
    )


def _time_cells(frame: pl.DataFrame, roles: Roles) -> pl.Series:
    cells = frame[str(roles.time)]
    if roles.date is None:
        return cells
    return frame[str(roles.date)].cast(pl.String) + " " + cells.cast(pl.String)


def _without_blank_rows(piece: Piece, keep: bool) -> Piece:
    frame = piece.frame
    if keep or not all(column.has_nulls() for column in frame.iter_columns()):
        return piece
    filled = frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    return Piece(frame.filter(filled), np.asarray(piece.lines)[filled.to_numpy()].tolist())


def _channel_values(table: Table, piece: Piece, roles: Roles) -> np.ndarray:
    values = np.empty((len(piece.frame), len(roles.channels)), np.float32)
    for position, channel in enumerate(roles.channels):
        cells = piece.frame.to_series(channel.column)
        numbers, others = as_numbers(cells, table.decimal)
        if len(others):
            raise table.error(
                piece,
                others[0],
                f"{cells[int(others[0])]!r} in column {channel.name} is not a number",
                "Mend the cell or leave it empty; to skip the column, set data.channels.",
            )
        values[:, position] = numbers.cast(pl.Float32).to_numpy()
    return values


def _distinct_names(channels: list[Channel]) -> tuple[str, ...]:
    """`x (g)` and `x (deg/s)` become `acc_x` and `gyro_x`."""
    names = [identity(each.name) for each in channels]
    return tuple(
        f"{sensor_of(each.name, each.unit)}_{each.name}" if names.count(name) > 1 else each.name
        for each, name in zip(channels, names, strict=True)
    )


def _people(
    texts: dict[str, Vocabulary], columns: dict[str, np.ndarray]
) -> tuple[tuple[str, ...], np.ndarray | None, list[str]]:
    """One group of rows for each person and run."""
    names: list[str] = [""]
    notes: list[str] = []
    group = np.zeros(1, np.int32)
    if "person" in texts:
        spelling, notes = unify(texts["person"].codes, "person")
        names += dict.fromkeys(spelling.values())
        table = [names.index(name) for name in spelling.values()]
        group = np.array([*table, 0], np.int16)[columns["person"]]
    if "run" in texts:
        group = group + len(names) * (columns["run"].astype(np.int32) + 1)
    if group.min() == group.max():
        return (names[int(group[0]) % len(names)],), None, notes
    used = np.unique(group[np.r_[True, group[1:] != group[:-1]]])
    people = tuple(names[code % len(names)] for code in used.tolist())
    return people, np.searchsorted(used, group).astype(np.int32), notes


def _from_banner(table: Table, rows: int) -> tuple[np.ndarray | None, Clock, list[str]]:
    """ActiLife's raw export has no time column, but gives its start and rate above the header."""
    found = re.search(
        r"ActiGraph.* date format (\S+) at (\d+) Hz.*Start Time (\d+):(\d+):(\d+)"
        r".*?Start Date (\d+)\D(\d+)\D(\d+)",
        table.banner,
        re.DOTALL,
    )
    if not found:
        return None, Clock(), []
    rate_hz, hour, minute, second, *parts = map(int, found.groups()[1:])
    day = dict(zip(dict.fromkeys(re.findall("[dmy]", found[1].lower())), parts, strict=False))
    try:
        start = datetime(day["y"], day["m"], day["d"], hour, minute, second, tzinfo=UTC)
    except (KeyError, ValueError):
        cause = f"its start date does not fit its date format, {found[1]}"
        raise HarjaxError(table.place, cause, "Export it again.") from None
    time = start.timestamp() + np.arange(rows) / rate_hz
    return time, Clock(is_date=True), []
