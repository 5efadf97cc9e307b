"""Named arrays, as NumPy and MATLAB files hold them, as one table."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from harjax.data.channels import sensor_of
from harjax.errors import HarjaxError, listed
from harjax.reading import limits
from harjax.reading.tables.table import Table
from harjax.reading.tables.titles import ROLE_WORDS, candidates

_RATE = re.compile(r"(?i)(sampl[a-z]*_?)?(fs|sr|hz|s?rate|s?freq(uency)?)(_?hz)?")
_TITLES = re.compile(r"(?i)(col(umn)?|chan(nel)?|ch|var(iable)?|header|field|name)s?(_?names)?")


def table_of_arrays(arrays: Mapping[str, np.ndarray], place: str) -> Table:
    """The longest arrays are columns. A number `fs` is the rate, and `channels` has titles."""
    arrays = {name: np.squeeze(array) for name, array in arrays.items() if array.size}
    signals = [each for each in arrays.values() if each.dtype.kind in "biuf" and each.ndim]
    if not signals:
        cause = f"it holds no array of numbers (it has {listed(arrays) or 'nothing'})"
        raise HarjaxError(place, cause, "Save the signal as a (time, channel) array.")
    largest = max(signals, key=lambda each: each.size)
    if largest.ndim > 2:
        raise HarjaxError(
            place,
            f"its array of shape {largest.shape} holds windows or trials, not one signal",
            "Save each continuous recording as a (time, channel) array.",
        )
    rows = max(largest.shape)
    limits.check(place, largest.size // rows, "columns")
    long = {
        name: each if len(each) == rows else each.T
        for name, each in arrays.items()
        if each.ndim <= 2 and rows in each.shape and each.dtype.kind in "biufUSMm"
    }
    short = {name: each for name, each in arrays.items() if name not in long}
    if motion := [n for n, each in short.items() if sensor_of(n) and len(n) > 2 and each.size > 30]:
        cause = f"{listed(motion)} does not have the {rows} rows of {listed(long)}"
        raise HarjaxError(place, cause, "Save each sensor in a file of its own, with its times.")
    rate_hz, titles, columns = None, [], []
    for name, each in list(short.items()):
        if _RATE.fullmatch(name) and not each.ndim and each.dtype.kind in "iuf" and each > 0:
            rate_hz = float(short.pop(name))
        elif _TITLES.fullmatch(name) and each.dtype.kind in "US":
            titles = [title.strip() for title in short.pop(name).astype(str).ravel()]
        elif not each.ndim and any(candidates([name], ROLE_WORDS[r]) for r in ("label", "person")):
            long[name] = np.broadcast_to(short.pop(name), rows)
    if "y" in long and "z" not in long and any(each.ndim == 2 for each in long.values()):
        long = {"label" if name == "y" else name: each for name, each in long.items()}  # X and y.
    is_lone = len(long) == 1
    for name, each in long.items():
        own = _titles(name, each, titles, sum(a.ndim == 2 for a in long.values()) == 1)
        columns += [_series(*pair) for pair in zip(own, each.reshape(rows, -1).T, strict=True)]
    if len({each.name for each in columns}) < len(columns):
        raise HarjaxError(place, "two of its columns have one name", "Rename one of the arrays.")
    is_nameless = is_lone and columns[0].name == "column_1"
    table = Table.of_frame(pl.DataFrame(columns), place, has_header=not is_nameless)
    notes = [f"arrays of other lengths were passed over: {listed(short)}"] * bool(short)
    return replace(table.knowing(rate_hz=rate_hz), notes=notes)


def _titles(name: str, array: np.ndarray, given: list[str], is_only_matrix: bool) -> list[str]:
    if array.ndim == 1:
        return [name or "column_1"]
    width = array.shape[1]
    if len(given) == width and is_only_matrix:
        return given
    if width == 3 and sensor_of(name) and len(name) > 2:
        return [f"{name}_{axis}" for axis in "xyz"]
    return [f"{'column' if is_only_matrix else name}_{column + 1}" for column in range(width)]


def _series(title: str, cells: np.ndarray) -> pl.Series:
    kind = cells.dtype.kind
    if kind in "Mm":
        return pl.Series(title, cells.astype(f"{kind}8[us]"))
    native = str if kind in "US" else np.float64 if kind == "f" else cells.dtype.newbyteorder("=")
    return pl.Series(title, cells.astype(native))


def fields_of(array: np.ndarray, name: str = "") -> dict[str, np.ndarray]:
    """An array under its name, or a structured one's fields under theirs."""
    return {field: array[field] for field in array.dtype.names or ()} or {name: array}
