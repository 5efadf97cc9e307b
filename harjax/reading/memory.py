"""Tracks from arrays and data frames."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from harjax.errors import HarjaxError
from harjax.reading.config import DataConfig
from harjax.reading.tables.rows import table_to_track
from harjax.reading.tables.table import Table
from harjax.reading.track import Track


def track_of(
    source: Any, config: DataConfig, extra: Mapping[str, Any], name: str | None = None
) -> Track:
    """`extra` holds more columns by title, each one value or one for each row."""
    name = str(name or type(source).__name__)
    frame = _as_frame(source, config, name)
    if config.columns:
        config = config.model_copy(update={"columns": (*config.columns, *extra)})
    for title, values in extra.items():
        cells = np.asarray(values)
        if cells.shape not in ((), (len(frame),)):
            cause = f"it has {len(frame)} rows, and {title} has shape {cells.shape}"
            raise HarjaxError(name, cause, "Give one value, or one for each row.")
        frame = frame.with_columns(_series(title, np.broadcast_to(cells, len(frame))))
    table = Table.of_frame(frame, name)
    if not hasattr(source, "keys") and not isinstance(source, pl.DataFrame | pl.LazyFrame):
        # A bare array has nothing but channels, however its columns run.
        own = [title for title in frame.columns if title not in extra] * (not config.columns)
        config = config.model_copy(update={"extra_channels": (*config.extra_channels, *own)})
    return table_to_track(table, name, config)


def _series(title: str, cells: np.ndarray) -> pl.Series:
    if cells.dtype != object:
        return pl.Series(title, cells)
    return pl.Series(title, [None if cell is None else str(cell) for cell in cells], pl.String)


def _distinct(titles: list[str]) -> list[str]:
    """pandas lets a name repeat, and polars does not. Spaces after it leave the name as it is."""
    return [title + " " * titles[:at].count(title) for at, title in enumerate(titles)]


def _as_frame(source: Any, config: DataConfig, name: str) -> pl.DataFrame:
    if isinstance(source, pl.LazyFrame | pl.DataFrame):
        return source.lazy().collect()
    if hasattr(source, "reset_index"):  # pandas, whose index may hold the time.
        has_meaning = any(source.index.names) or source.index.dtype.kind in "Mm"
        source = source.reset_index(drop=not has_meaning)
        names = _distinct([str(title) for title in source.columns])
        return pl.DataFrame(
            [
                _series(title, column.to_numpy()) if column.dtype == object
                else pl.Series(title, column)
                for title, (_, column) in zip(names, source.items(), strict=True)
            ]
        )  # fmt: skip
    try:
        if isinstance(source, Mapping):
            return pl.DataFrame([_series(str(k), np.asarray(v)) for k, v in source.items()])
        array = np.asarray(source, np.float64)
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        remedy = "Give a path, a (time, channel) array, a data frame or a dictionary of columns."
        raise HarjaxError(name, f"it is not a table ({error})", remedy) from None
    array = array[:, None] if array.ndim == 1 else array
    titles = config.columns or config.channels
    if array.ndim != 2 or array.shape[1] > len(array) or (titles and len(titles) != array.shape[1]):
        wanted = f"(time, {len(titles) if titles else 'channel'})"
        raise HarjaxError(
            name, f"its shape is {array.shape}, not {wanted}", "Reshape or transpose it."
        )
    titles = titles or tuple(f"column_{column + 1}" for column in range(array.shape[1]))
    return pl.DataFrame(
        [pl.Series(title, column) for title, column in zip(titles, array.T, strict=True)]
    )
