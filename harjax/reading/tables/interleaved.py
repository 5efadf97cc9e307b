"""Tables in which the rows of several sensors or devices lie among one another."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from harjax.data.channels import sensor_of, triples_of
from harjax.errors import HarjaxError, listed
from harjax.reading.join import join, join_sensors, sensor_in
from harjax.reading.tables.table import Table
from harjax.reading.tables.titles import SENSOR_WORDS, candidates, is_axis, name_and_unit
from harjax.reading.track import Track

_MOST_SENSORS = 32
# Devices send their rows in packets, so turns of this length are still turns.
_LONGEST_TURN = 500


def sensor_columns(
    table: Table,
    titles: Sequence[str],
    free: Sequence[int],
    given: int | None,
    time: int | None,
    apart: Sequence[int],
) -> list[int]:
    """Those of the `free` columns that may name a row's sensor: by their title, or because the
    signal is far smoother within each of their values. The columns `apart` part rows already."""
    if given is not None:
        return [given] * (given >= 0)
    codes = {
        column: _codes(cells)
        for column in (*free, *apart)
        if table.kinds[column] in ("number", "text")
        and not is_axis(*name_and_unit(titles[column]))
        and not (cells := table.sample.to_series(column)).dtype.is_nested()
        and cells.n_unique() <= _MOST_SENSORS
        and not (table.numbers(column) % 1).any()
    }
    titled = [column for column in candidates(titles, SENSOR_WORDS) if column in codes]
    clock = np.empty(0) if time is None else table.numbers(time)
    turning = [column for column, own in codes.items() if _alternates(own, clock)]
    if any(column in turning for column in (*titled, *apart)):
        return [column for column in titled if column in free]
    signal = _signal(table, titles, [c for c in range(len(titles)) if c != time and c not in codes])
    found = [c for c in turning if _is_smoother_apart(signal, codes[c]) or _names_sensors(table, c)]
    if not found and time is not None:
        _refuse_unmarked_turns(table, signal, clock)
    return [column for column in dict.fromkeys(titled + found[:1]) if column in free]


def _codes(cells: pl.Series) -> np.ndarray:
    texts = [text or "" for text in cells.cast(pl.String).to_list()]
    codes = {text: code for code, text in enumerate(sorted(set(texts)), start=1)}
    return np.array([codes[text] for text in texts], np.int64)


def _signal(table: Table, titles: Sequence[str], columns: Sequence[int]) -> np.ndarray:
    """(row, column) of the sample's axes, or else of its other numbers."""
    axes = [column for column in columns if is_axis(*name_and_unit(titles[column]))]
    whole = [v for v in map(table.numbers, axes[:6] or columns[-3:]) if len(v) == len(table.sample)]
    return np.reshape(whole, (len(whole), len(table.sample))).T


def _alternates(codes: np.ndarray, clock: np.ndarray) -> bool:
    """Row by row; or packet by packet, if the clock then stands or goes back."""
    changes = np.flatnonzero(np.diff(codes))
    if len(changes) < 3 or len(changes) > 0.3 * len(codes):
        return len(changes) >= 3
    return len(clock) == len(codes) and bool((np.diff(clock)[changes] <= 0).mean() > 0.3)


def _is_smoother_apart(signal: np.ndarray, codes: np.ndarray) -> bool:
    """Whether, after a change, a row is nearer to the last with its own code than to the last."""
    order = np.argsort(codes, kind="stable")
    before, rows = order[:-1], order[1:]
    resumes = (codes[before] == codes[rows]) & (rows - before > 1)
    if not signal.size or not resumes.any():
        return False
    own, last = (
        np.abs(signal[rows] - signal[other])[resumes].mean() for other in (before, rows - 1)
    )
    return bool(own < 0.5 * last)


def _names_sensors(table: Table, column: int) -> bool:
    names = {name.casefold() for name in table.sample.to_series(column).cast(pl.String) if name}
    return names == set("xyz") or len({sensor_of(n) for n in names if len(n) > 2} - {None}) > 1


def _refuse_unmarked_turns(table: Table, signal: np.ndarray, time: np.ndarray) -> None:
    if len(time) != len(signal) or len(time) < 24 or not signal.size:
        return
    steps = np.diff(time)
    if (steps < 0.5 * steps.mean()).mean() < 0.3:
        return
    for count in (2, 3, 4):
        apart = np.abs(signal[count:] - signal[:-count]).mean()
        if apart < 0.25 * np.abs(np.diff(signal, axis=0)).mean():
            raise HarjaxError(
                table.place,
                f"its rows seem to come from {count} sensors in turn, and no column says which",
                "Add a column `sensor`; or if they are one sensor's, give data.sensor_column=none.",
            )


def takes_turns(title: str, codes: np.ndarray, names: Sequence[str], group: np.ndarray) -> bool:
    """Whether a column tells sensors that were worn together, and not one after another.

    Args:
        codes: (row,) indices into `names`.
        group: (row,) the person and run.
    """
    changes = np.count_nonzero((np.diff(codes) != 0) & (np.diff(group) == 0))
    if not changes:
        return False
    are_kinds = len({sensor_in(name) for name in names} - {None}) > 1
    pairs = len(np.unique(group.astype(np.int64) * (len(names) + 1) + codes))
    is_often = int(changes) > max(2 * pairs, len(codes) / _LONGEST_TURN)
    return are_kinds or is_often or bool(re.fullmatch(r"(?i)sensor[ _]?(type|name)?", title))


def separated(
    track: Track, columns: dict[str, tuple[np.ndarray, Sequence[str]]], max_gap_s: float
) -> Track:
    """Each sensor's rows as channels of their own. By title, `columns` has codes and names."""
    keys, sensor_of_row = np.unique(
        np.stack([codes for codes, _ in columns.values()], axis=1), axis=0, return_inverse=True
    )
    title = next(iter(columns))
    remedy = f"Give each its own file; or if they follow one another, data.run_column={title}."
    if len(keys) > _MOST_SENSORS:
        cause = f"its rows come from {len(keys)} sensors (column {listed(columns)})"
        raise HarjaxError(track.name, cause, remedy)
    parts: dict[str, Track] = {}
    for index, key in enumerate(keys):
        words = [
            _spoken(title, [*names, "unnamed"][code])
            for (title, (_, names)), code in zip(columns.items(), key, strict=True)
        ]
        name = "_".join(words)
        if (part := _rows_of(track, sensor_of_row.ravel() == index)).channels:
            parts[f"{name}_{index}" if name in parts else name] = part
    try:
        whole = join_sensors(parts, max_gap_s, in_one_file=True) if parts else track
    except HarjaxError as error:
        cause = f"its rows come from several sensors (column {listed(columns)}), and {error.cause}"
        raise HarjaxError(track.name, cause, remedy) from None
    note = f"its rows come from several sensors, which were separated by column {listed(columns)}"
    return replace(whole, notes=(*track.notes, note, *whole.notes))


def with_sparse_rows_joined(track: Track, max_gap_s: float) -> Track:
    """For sensors that have columns of their own, and leave them empty in the others' rows."""
    if track.time is None or not np.isnan(track.values[:1000].min()):
        return track
    triples, present = triples_of(track.channels), ~np.isnan(track.values)
    shares = [present[:, axes].any(axis=1).mean() for axes in triples.values()]
    if np.count_nonzero(shares) < 2 or max(shares) > 0.85:
        return track
    taken = {column for axes in triples.values() for column in axes}
    others = {name: [at] for at, name in enumerate(track.channels) if at not in taken}
    parts = {
        name: _rows_of(track.select([track.channels[at] for at in sorted(own)]), rows)
        for name, own in (triples | others).items()
        if (rows := present[:, own].any(axis=1)).any()
    }
    whole = join(list(parts.values()), max_gap_s, list(parts))
    whole = whole.select([name for name in track.channels if name in whole.channels])
    return replace(whole, notes=(*track.notes, *whole.notes))


def _spoken(title: str, value: str) -> str:
    value = re.sub(r"\W+", "_", value.strip()).strip("_")
    return sensor_in(value) or (f"{title}_{value}" if value[:1].isdigit() else value)


def _rows_of(track: Track, rows: np.ndarray) -> Track:
    """Without the channels that these rows leave empty."""
    per_row = {name: getattr(track, name) for name in ("values", "time", "labels", "person_of_row")}
    part = replace(track, notes=(), **{k: v[rows] for k, v in per_row.items() if v is not None})
    filled = ~np.isnan(part.values).all(axis=0)
    return part.select([name for name, own in zip(part.channels, filled, strict=True) if own])
