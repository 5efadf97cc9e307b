"""Named arrays, as NumPy, MATLAB, HDF5, JSON and Avro files hold them, as tables.

Arrays of one length are the columns of one table. A small value, such as a rate or a unit, applies
to the arrays that lie beside it or below it.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from harjax.data.channels import is_motion, position_of, sensor_of, words_of
from harjax.data.units import standard_unit
from harjax.errors import HarjaxError, UnusableError, listed
from harjax.reading import limits
from harjax.reading.tables import ticks
from harjax.reading.tables.column_names import (
    ROLE_WORDS,
    candidates,
    is_known_signal,
    name_and_unit,
)
from harjax.reading.tables.table import Table
from harjax.reading.tables.trials import Arrays, Path, is_clock, is_signal

_RATE = re.compile(r"(?i)(sampl[a-z]*[ _]?)?(fs|sr|hz|s?rate|s?freq(uency)?)(_?hz)?")
_INTERVAL_MS = re.compile(r"(?i)(sampl[a-z]*_?)?(interval|period)_?ms")
_START = re.compile(r"(?i)(time(stamp)?_?)?start(_?time(stamp)?)?")
_TITLES = re.compile(r"(?i)(col(umn)?|chan(nel)?|ch|var(iable)?|header|field|name)s?(_?names)?")
_UNIT = re.compile(r"(?i)units?")
_FEWEST_VALUES = 6
_NOT_ACCELERATION = re.compile(r"(?i)orient|posit|locat|angl|euler|quat|attitude|veloc|grav|rot")
_NAMELESS = ("data", "value", "values", "samples", "signal")


def flattened(value: Any, path: Path = ()) -> Iterator[tuple[Path, np.ndarray]]:
    """Every array within dictionaries, lists and structured arrays."""
    if isinstance(value, Mapping):
        for name, inner in value.items():
            yield from flattened(inner, (*path, str(name)) if name != "" else path)
    elif isinstance(value, list):
        for number, inner in enumerate(value, start=1):
            yield from flattened(inner, (*path, f"#{number}"))
    elif (array := np.asarray(value)).dtype.names:
        yield from flattened({name: array[name] for name in array.dtype.names}, path)
    elif array.size:
        yield path, np.squeeze(array)


def tables_of(
    arrays: Arrays, place: str, asked: Sequence[str], names_groups: bool
) -> dict[str, Table]:
    """One trial's tables by name: those with motion or with a column that is `asked` for.

    If there is none, it is the largest. With `names_groups`, an `x` always bears its group's name.
    """
    numeric = {p: a for p, a in arrays.items() if a.dtype.kind in "biuf" and a.ndim}
    if sum(array.size for array in numeric.values()) < _FEWEST_VALUES:
        cause = f"it holds no array of numbers (it has {_listed(arrays) or 'nothing'})"
        raise UnusableError(place, cause, "Save the signal as a (time, channel) array.")
    largest = max(numeric, key=lambda path: numeric[path].size)
    if numeric[largest].ndim > 2:
        raise HarjaxError(
            place,
            f"its array of shape {numeric[largest].shape} holds windows or trials, not one signal",
            "Save each continuous recording as a (time, channel) array.",
        )
    limits.check(place, numeric[largest].size // max(numeric[largest].shape), "columns")
    blocks = _blocks(arrays, largest)
    facts = {p: a for p, a in arrays.items() if not any(p in block for block in blocks)}
    names = _names([path for block in blocks for path in block], arrays, names_groups)
    used: set[Path] = set()
    columns = [_columns(block, names, facts, used) for block in blocks]
    moves = [any(is_motion(*name_and_unit(title)) for title in own) for own in columns]
    chosen = [
        at
        for at, (block, own) in enumerate(zip(blocks, columns, strict=True))
        if moves[at] or _has_any(own, asked) or (largest in block and not any(moves))
    ]
    tables = {}
    for at in chosen:
        path = next((p for p, a in blocks[at].items() if not is_clock(p, a)), largest)
        tables[".".join(path)] = _table(columns[at], list(blocks[at]), facts, used, place)
        used |= set(blocks[at])
    unused = {path: array for path, array in arrays.items() if path not in used}
    signals = {path: array for path, array in unused.items() if is_signal(array)}
    notes = next(iter(tables.values())).notes
    if signals:
        notes.append(f"arrays of other lengths or clocks were passed over: {_listed(signals)}")
    if rest := [path for path in unused if path not in signals]:
        notes.append(f"small values were passed over: {_listed(rest)}")
    return tables


def _listed(paths: Sequence[Path] | Arrays) -> str:
    return listed(".".join(path) for path in paths)


def _has_any(columns: Mapping[str, np.ndarray], asked: Sequence[str]) -> bool:
    names, units = zip(*map(name_and_unit, columns), strict=True)
    return any(position_of(name, names, units) is not None for name in asked)


def _blocks(arrays: Arrays, largest: Path) -> list[Arrays]:
    """(row, ...) arrays that have one length and, if there are several clocks, the same one."""
    lengths = {max(array.shape) for array in arrays.values() if is_signal(array)}
    lengths.add(max(arrays[largest].shape))
    by_length: dict[int, Arrays] = defaultdict(dict)
    for path, array in arrays.items():
        if 1 <= array.ndim <= 2 and array.dtype.kind in "biufUSMm" and max(array.shape) in lengths:
            is_titles = array.dtype.kind in "US" and bool(_TITLES.fullmatch(_last(path)))
            if not is_titles:
                rows = max(array.shape)
                by_length[rows][path] = array if len(array) == rows else array.T
    blocks: dict[tuple[int, Path], Arrays] = defaultdict(dict)
    homes = {
        rows: {p[:-1] for p, a in own.items() if is_clock(p, a)} for rows, own in by_length.items()
    }
    has_one_clock = len(set().union(*homes.values())) < 2
    for rows, own in by_length.items():
        for path, array in own.items():
            above = [] if has_one_clock else [h for h in homes[rows] if path[: len(h)] == h]
            blocks[rows, max(above, key=len, default=())][path] = array
    return list(blocks.values())


def _last(path: Path) -> str:
    return path[-1] if path else ""


def _names(paths: Sequence[Path], arrays: Arrays, names_groups: bool) -> dict[Path, str]:
    """Each array's own name, after as much of its path as gives its sensor and tells it apart."""
    kept: dict[Path, list[int]] = {}
    for path in paths:
        sensors = [at for at, name in enumerate(path[:-1]) if len(name) > 2 and sensor_of(name)]
        if words_of(_last(path)) in (["x"], ["y"], ["z"]):
            # A bare `x` is read as acceleration.
            needs_group = len(path) > 1 and (names_groups or _NOT_ACCELERATION.search(path[-2]))
            kept[path] = [
                *(sensors[-1:] or ([len(path) - 2] if needs_group else [])),
                len(path) - 1,
            ]
        elif _last(path).lower() in _NAMELESS and len(path) > 1:
            kept[path] = sensors[-1:] or [len(path) - 2]
        else:
            kept[path] = [len(path) - 1] if path else []
    rivals: dict[Path, list[Path]] = defaultdict(list)
    for path in paths:
        if not (path and is_clock(path, arrays[path])):
            rivals[tuple(path[at] for at in kept[path])].append(path)
    for own in rivals.values():
        shared = set.intersection(*map(set, own))
        for path in own:
            kept[path] = sorted(
                {*kept[path], *(at for at, n in enumerate(path) if n not in shared)}
            )
    return {path: "_".join(path[at].lstrip("#") for at in kept[path]) for path in paths}


def _fact(
    pattern: re.Pattern[str], facts: Arrays, paths: Sequence[Path], kinds: str
) -> Path | None:
    """The nearest small value with such a name. One within another array's group is that one's."""

    def depth(fact: Path) -> int:
        return max(n for n in range(len(fact)) if any(p[:n] == fact[:n] for p in paths))

    named = [p for p, a in facts.items() if pattern.fullmatch(_last(p)) and a.dtype.kind in kinds]
    above = [fact for fact in named if depth(fact) == len(fact) - 1]
    aside = [fact for fact in named if not any(map(_names_a_signal, fact[:-1]))]
    return max(above or (aside if len(aside) == 1 else []), key=depth, default=None)


def _names_a_signal(name: str) -> bool:
    return bool(sensor_of(name)) or is_known_signal(name)


def _columns(
    block: Arrays, names: Mapping[Path, str], facts: Arrays, used: set[Path]
) -> dict[str, np.ndarray]:
    """(row,) columns by title. `used` gains the facts that went into the titles."""
    matrices = sum(array.ndim == 2 for array in block.values())
    is_x_and_y = matrices and ("y",) in block and ("z",) not in block
    signals = [p for p, a in block.items() if a.dtype.kind in "iuf" and not (p and is_clock(p, a))]
    pairs: list[tuple[str, np.ndarray]] = []
    for path, array in block.items():
        name = "label" if is_x_and_y and path == ("y",) else names[path]
        width = 1 if array.ndim == 1 else array.shape[1]
        given, units = [], [""] * width
        fact = _fact(_TITLES, facts, [path], "US")
        if fact and facts[fact].size == width > 1 and (matrices == 1 or fact[:-1] == path):
            given = [title.strip() for title in facts[fact].astype(str).ravel()]
            used.add(fact)
        if path in signals and (fact := _fact(_UNIT, facts, [path], "US")):
            beside = [p for p in signals if p[: len(fact) - 1] == fact[:-1]]
            is_one_sensor = len(beside) == 1 or {_last(p).lower() for p in beside} == set("xyz")
            if facts[fact].size in (1, width) and (is_one_sensor or facts[fact].size > 1):
                units = np.broadcast_to(facts[fact].astype(str), width).tolist()
                used.add(fact)
        titles = given or _titles(name, width, units[0], is_only_matrix=matrices == 1)
        titles = [f"{t} ({u})" if u.strip() else t for t, u in zip(titles, units, strict=True)]
        pairs += zip(titles, array.reshape(len(array), -1).T, strict=True)
    counts, columns = Counter[str](), {}
    for title, column in pairs:  # Spaces after a repeated name leave it as it is.
        columns[title + " " * counts[title]] = column
        counts[title] += 1
    return columns


def _titles(name: str, width: int, unit: str, is_only_matrix: bool) -> list[str]:
    if width == 1:
        return [name or "column_1"]
    if width == 3 and len(name) > 2 and sensor_of(name):
        return [f"{name}_{axis}" for axis in "xyz"]
    if width == 3 and (known := standard_unit(unit)):
        stem = str(sensor_of("", known)) if is_only_matrix or len(name) <= 2 else name
        return [f"{stem}_{axis}" for axis in "xyz"]
    return [f"{'column' if is_only_matrix else name}_{column + 1}" for column in range(width)]


def _table(
    columns: dict[str, np.ndarray],
    paths: Sequence[Path],
    facts: Arrays,
    used: set[Path],
    place: str,
) -> Table:
    def number(pattern: re.Pattern[str]) -> float | None:
        fact = _fact(pattern, {p: a for p, a in facts.items() if not a.ndim}, paths, "iuf")
        if fact is None or not facts[fact] > 0:
            return None
        used.add(fact)
        return float(facts[fact])

    is_nameless = len(paths) == 1 and next(iter(columns)) == "column_1"
    rows = len(next(iter(columns.values())))
    for path, value in facts.items():
        roles = (candidates(path[-1:], ROLE_WORDS[role]) for role in ("label", "person"))
        is_own_id = _last(path).lower() == "id" and len(path) > 1  # Such as a device's.
        if not value.ndim and any(roles) and not is_own_id and path[-1] not in columns:
            columns, is_nameless = columns | {path[-1]: np.broadcast_to(value, rows)}, False
            used.add(path)
    rate_hz = number(_RATE)
    if not rate_hz and (interval_ms := number(_INTERVAL_MS)):
        rate_hz = 1000 / interval_ms
    start_s = None
    if rate_hz and (start := number(_START)) and (unit := ticks.unix_unit(start)):
        start_s = start / ticks.ticks_of(unit)
    frame = pl.DataFrame([_series(title, cells) for title, cells in columns.items()])
    table = Table.of_frame(frame, place, has_header=not is_nameless)
    return table.knowing(rate_hz=rate_hz, start_s=start_s, zone="UTC")


def _series(title: str, cells: np.ndarray) -> pl.Series:
    kind = cells.dtype.kind
    if kind in "Mm":
        return pl.Series(title, cells.astype(f"{kind}8[us]"))
    if kind in "SO":
        return pl.Series(
            title, [c.decode(errors="replace") if isinstance(c, bytes) else str(c) for c in cells]
        )
    native = str if kind == "U" else np.float64 if kind == "f" else cells.dtype.newbyteorder("=")
    return pl.Series(title, cells.astype(native))
