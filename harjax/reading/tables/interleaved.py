"""Tables in which the rows of several sensors or devices lie among one another."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from harjax.data.channels import sensor_of, triples_of
from harjax.errors import HarjaxError, listed
from harjax.reading.join import join, join_sensors, sensor_in
from harjax.reading.tables.column_names import SENSOR_WORDS, candidates, is_axis, name_and_unit
from harjax.reading.tables.table import Table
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
    if given is not None and given < 0:
        return []
    named = [] if given is None else [given]
    codes = {
        column: _codes(cells)
        for column in (*free, *apart, *named)
        if table.kinds[column] in ("number", "text")
        and not is_axis(*name_and_unit(titles[column]))
        and not (cells := table.sample.to_series(column)).dtype.is_nested()
        and cells.n_unique() <= _MOST_SENSORS
        and not (table.numbers(column) % 1).any()
    }
    titled = [column for column in candidates(titles, SENSOR_WORDS) if column in free]
    found = named or [column for column in titled if column in codes]
    clock = np.empty(0) if time is None else table.numbers(time)
    signal = _signal(table, titles, [c for c in range(len(titles)) if c != time and c not in codes])
    known = [codes[column] for column in (*found, *apart) if column in codes]
    # A device may have several kinds of sensor, so each column is judged within those found so far.
    others = [column for column in codes if column in free and column not in found]
    for column in sorted(others, key=lambda column: not _names_sensors(table, column)):
        order = np.lexsort(known) if known else np.arange(len(table.sample))
        group = _combined(known, len(order))[order]
        own = _combined([*known, codes[column]], len(order))[order]
        own_clock = clock[order] if len(clock) == len(order) else clock
        takes_turns = _alternates(own, group, own_clock)
        if (
            _holds_kinds_of_sensor(table, column)
            or (takes_turns and _names_sensors(table, column))
            or (takes_turns and _is_smoother_apart(signal[order], own))
            or (named and column in titled)
        ):
            found.append(column)
            known.append(codes[column])
    whole = np.zeros(len(table.sample), int)
    if time is not None and not named and not any(_alternates(c, whole, clock) for c in known):
        _refuse_unmarked_turns(table, signal, clock)
    return found


def block_columns(table: Table, unused: Sequence[int]) -> list[int]:
    """Columns of few words, which may name a device whose rows begin past the table's sample."""
    return [
        column
        for column in unused
        if table.kinds[column] == "text"
        and table.sample.dtypes[column] == pl.String
        and table.sample.to_series(column).n_unique() <= _MOST_SENSORS // 4
    ]


def starts_the_clock_again(codes: np.ndarray, time: np.ndarray | None) -> bool:
    """Whether (row,) codes change, and only where the clock goes back."""
    changes = np.flatnonzero(np.diff(codes))
    return time is not None and len(changes) > 0 and bool((time[changes + 1] < time[changes]).all())


def _combined(columns: Sequence[np.ndarray], rows: int) -> np.ndarray:
    """(row,) one code for each combination of the columns' codes."""
    combined = np.zeros(rows, np.int64)
    for codes in columns:
        combined = combined * (int(codes.max(initial=0)) + 2) + codes + 1
        combined = np.unique(combined, return_inverse=True)[1]
    return combined


def _codes(cells: pl.Series) -> np.ndarray:
    texts = [text or "" for text in cells.cast(pl.String).to_list()]
    codes = {text: code for code, text in enumerate(sorted(set(texts)), start=1)}
    return np.array([codes[text] for text in texts], np.int64)


def _signal(table: Table, titles: Sequence[str], columns: Sequence[int]) -> np.ndarray:
    """(row, column) of the sample's axes, or else of its other numbers."""
    axes = [column for column in columns if is_axis(*name_and_unit(titles[column]))]
    whole = [v for v in map(table.numbers, axes[:6] or columns[-3:]) if len(v) == len(table.sample)]
    return np.reshape(whole, (len(whole), len(table.sample))).T


def _alternates(codes: np.ndarray, group: np.ndarray, clock: np.ndarray) -> bool:
    """Within groups: row by row; or packet by packet, if the clock then stands or goes back."""
    changes = np.flatnonzero((np.diff(codes) != 0) & (np.diff(group) == 0))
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


def _holds_kinds_of_sensor(table: Table, column: int) -> bool:
    """As `acc` does, even if the rows of other kinds come only later."""
    names = table.sample.to_series(column).cast(pl.String).drop_nulls().unique().to_list()
    return bool(names) and all(sensor_in(name.strip()) for name in names)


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


def worn_together(
    columns: Mapping[str, tuple[np.ndarray, Sequence[str]]],
    named: str | None,
    group: np.ndarray,
    time: np.ndarray | None,
    labels: np.ndarray | None,
) -> dict[str, tuple[np.ndarray, Sequence[str]]]:
    """The columns that tell sensors which were worn together, and not one after another.

    Args:
        columns: By title, (row,) codes and the names that they stand for.
        named: The title that `data.sensor_column` gives.
        group: (row,) the person and run.
        time, labels: (row,), if the table has them.
    """
    together = {t for t, own in columns.items() if t == named or _takes_turns(t, *own, group)}
    # Where kinds of sensor are joined, so are devices that were recording at the same time.
    if together and time is not None:
        together |= {t for t, (codes, _) in columns.items() if _overlap(codes, group, time, labels)}
    return {title: own for title, own in columns.items() if title in together}


def _overlap(
    codes: np.ndarray, group: np.ndarray, time: np.ndarray, labels: np.ndarray | None
) -> bool:
    """Whether in some group all devices ran for much the same time, and saw the same labels."""
    frame = pl.DataFrame({"code": codes, "group": group, "time": time}, nan_to_null=True)
    frame = frame.with_columns(label=pl.lit(0) if labels is None else pl.Series(labels))
    devices = frame.group_by("group", "code").agg(
        start=pl.col("time").min(), end=pl.col("time").max(), labels=pl.col("label").unique().sort()
    )
    shared = pl.col("end").min() - pl.col("start").max()
    shortest = (pl.col("end") - pl.col("start")).min()
    is_together = (pl.len() > 1) & (shared > shortest / 2) & (pl.col("labels").n_unique() == 1)
    return bool(devices.group_by("group").agg(together=is_together)["together"].any())


def _takes_turns(title: str, codes: np.ndarray, names: Sequence[str], group: np.ndarray) -> bool:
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
