"""The header among the lines above a table's rows, and which column each of its titles is for."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harjax.data.channels import meaning_of, words_of
from harjax.data.units import standard_unit
from harjax.errors import HarjaxError, listed
from harjax.reading.config import DataConfig
from harjax.reading.tables.column_names import (
    ROLE_WORDS,
    candidates,
    is_axis,
    is_familiar,
    may_be_signal,
    name_and_unit,
)
from harjax.reading.tables.table import Table, is_value

_KEYWORD = re.compile(r"(?i)(data |column )?(headers?|columns?|fields?|format|names)\s*([:=]\s*|$)")
_OPTIONAL = f"{ROLE_WORDS['label']} comment comments note notes remark remarks marker event tag"
_SENSOR_WORDS = {"acc", "gyro", "mag", "gravity", "linear", "total", "raw"}
_NO_UNITS = ("", "-", "--", "no_units", "no units")
_OTHER_UNITS = ("s", "ms", "us", "msecs", "mv", "uv", "kpa", "kohms", "bpm", *_NO_UNITS)


class Line(NamedTuple):
    """A line above the rows, without its comment mark."""

    cells: list[str]
    is_comment: bool


def header_among(
    above: Sequence[Line], value_columns: Sequence[int], width: int
) -> tuple[str, ...] | None:
    """The lowest line with a title for the value columns, joined with a line of units under it."""
    for index in reversed(range(len(above))):
        cells = _without_keyword(above[index].cells, width)
        titles = [cells[column] for column in value_columns if column < len(cells)]
        titled = sum(bool(title) and not is_value(title) for title in titles)
        needed = max(len(value_columns) - 1, min(len(value_columns), 2))
        is_sure = index == len(above) - 1 and sum(map(_is_an_axis, cells)) > 2
        if (titled < needed and not is_sure) or (
            index and _is_units(cells, above[index - 1].cells)
        ):
            continue
        if not _reads_as_titles(cells, width, above[index].is_comment):
            continue
        return _joined(cells, [each.cells for each in above[:index]], above[index + 1 :])
    return None


def _joined(titles: list[str], upper: list[list[str]], lower: Sequence[Line]) -> tuple[str, ...]:
    """One title for each column, from a header of several rows.

    Another row is put before the titles that need it: those that are blank, repeated, or a bare
    axis. In such a row a blank cell repeats the one to its left, as a merged cell does.
    """
    width, levels = len(titles), [each.cells for each in lower]
    units = [""] * width
    if levels and _is_units(levels[0], titles) and not _names_groups(levels[0], titles):
        units = [_bare(cell) for cell in levels.pop(0)] + units
    for level in [*levels, *reversed(upper)]:
        if not 1 < len(level) <= width:
            break
        level = level + [""] * (width - len(level))
        spread = _filled_forward(level)
        keys = list(zip(titles, units, strict=False))
        are_alike = [bool(key[0]) and keys.count(key) > 1 for key in keys]
        if len({spread[at] for at in range(width) if are_alike[at]}) < 2:
            are_alike = [False] * width  # This row does not tell them apart.
        sensors = {
            c for c, t in zip(level, titles, strict=True) if _is_bare_axis(t) and _is_a_sensor(c)
        }
        needs_level = [
            is_alike or (_is_bare_axis(title) and group in sensors)
            for title, group, is_alike in zip(titles, spread, are_alike, strict=True)
        ]
        if not any(needs_level) and (all(titles) or not any(map(is_familiar, level))):
            continue
        titles = [
            _prefixed(group, title) if is_needed else title or own
            for title, own, group, is_needed in zip(titles, level, spread, needs_level, strict=True)
        ]
    pairs = zip(titles, units, strict=False)
    return tuple(
        title if unit.lower() in _NO_UNITS or name_and_unit(title)[1] else f"{title} ({unit})"
        for title, unit in pairs
    )


def _filled_forward(cells: Sequence[str]) -> list[str]:
    filled = list(cells)
    for at in range(1, len(filled)):
        filled[at] = filled[at] or filled[at - 1]
    return filled


def _names_groups(cells: Sequence[str], titles: Sequence[str]) -> bool:
    """Whether a row under repeated titles holds no units, but names such as `left` and `right`."""
    named = [title for title in titles if title]
    return len(set(named)) < len(named) and not any(standard_unit(_bare(c)) for c in cells)


def _is_bare_axis(title: str) -> bool:
    return words_of(name_and_unit(title)[0]) in (["x"], ["y"], ["z"])


def _is_a_sensor(title: str) -> bool:
    name = name_and_unit(title)[0]
    meaning = meaning_of(name)
    return len(name) > 2 and bool(meaning) and meaning <= _SENSOR_WORDS


def _prefixed(group: str, title: str) -> str:
    """`Gyroscope (rad/s)` over `X` gives `Gyroscope X (rad/s)`."""
    name, unit = name_and_unit(group)
    if unit and not name_and_unit(title)[1]:
        return f"{name} {title} ({unit})"
    return f"{name} {title}".strip()


def _bare(unit: str) -> str:
    return unit[1:-1] if unit[:1] + unit[-1:] in ("()", "[]") else unit


def _is_units(cells: Sequence[str], line_above: Sequence[str]) -> bool:
    is_under_titles = len(cells) == len(line_above) and sum(map(_is_an_axis, line_above)) > 2
    if is_under_titles and not any(_is_an_axis(cell) or is_value(cell) for cell in cells):
        return True
    units = [_bare(cell) for cell in cells if cell]
    known = [unit for unit in units if standard_unit(unit) or unit.lower() in _OTHER_UNITS]
    # Titles do not repeat, as the units of a sensor's three axes do.
    return 2 * len(known) > len(units) or any(known.count(unit) > 2 for unit in known)


def _is_an_axis(title: str) -> bool:
    return is_axis(*name_and_unit(title))


def _without_keyword(cells: list[str], width: int) -> list[str]:
    """`Columns: time, x` and `Headers, time, x` as `time, x`."""
    if not cells or not (keyword := _KEYWORD.match(cells[0])):
        return cells
    rest = cells[0][keyword.end() :]
    return [rest, *cells[1:]] if rest else cells[1:] if len(cells) > width else cells


def _reads_as_titles(cells: Sequence[str], width: int, is_comment: bool) -> bool:
    """False for a sentence or a description of the file that happens to hold delimiters."""
    if is_comment and any(re.search(r'["=]|%\w|: ', cell) for cell in cells):
        return False
    fits = width in (len(cells), _titled_width(cells))
    if fits and (not is_comment or all(len(name_and_unit(c)[0].split()) < 2 for c in cells)):
        return True
    return any(map(is_familiar, cells)) or (not is_comment and not any(" " in c for c in cells))


def _titled_width(titles: Sequence[str]) -> int:
    return max((column + 1 for column, title in enumerate(titles) if title), default=0)


def titles_of(table: Table, config: DataConfig) -> tuple[tuple[str, ...], list[str]]:
    """A title for every column, "" for one that needs none; and notes on what was assumed."""
    width, notes = table.sample.width, list[str]()
    if config.columns:
        titles = config.columns
        if not _filled_width(table) <= len(titles) <= width:
            cause = f"it has {table.cells or width} columns, and data.columns names {len(titles)}"
            raise HarjaxError(table.place, cause, "Name every column.")
        own = table.header or ()
        if titles != own[: len(titles)] and sorted(titles) == sorted(filter(None, own)):
            cause = f"its header has the names of data.columns in another order: {listed(own)}"
            raise HarjaxError(table.place, cause, "Give data.columns=null to use its header.")
    elif table.header:
        titles, notes = _lined_up(table, table.header[: _titled_width(table.header)])
    else:
        titles = _invented(table, config)
        notes = [f"it has no header, and was read as {listed(titles)} (see data.columns)"]
    return (*titles, *[""] * (width - len(titles))), notes


def _filled_width(table: Table) -> int:
    return _titled_width(["" if kind == "empty" else kind for kind in table.kinds])


def _lined_up(table: Table, titles: tuple[str, ...]) -> tuple[tuple[str, ...], list[str]]:
    """A header that has more or fewer titles than the rows have cells is placed, or refused."""
    filled, cells = _filled_width(table), table.cells or table.sample.width
    if filled < len(titles) <= cells and _are_one_too_many(table, titles):
        cells = filled
    elif filled <= len(titles) <= max(cells, filled) or (
        len(titles) > cells and all(candidates([title], _OPTIONAL) for title in titles[cells:])
    ):
        return titles, []
    if filled == len(titles) + 1 and _starts_with_row_names(table, titles):
        return ("", *titles), ["its header has no title for the first column, which names the rows"]
    found = filled if filled > len(titles) else cells
    if found > len(titles) + 1 and not any((table.numbers(c) % 1).any() for c in range(filled)):
        cause = f"its header has {len(titles)} titles for {found} columns of whole numbers"
        remedy = "If its commas are decimal marks too, export it with semicolons between columns."
        raise HarjaxError(table.place, cause, f"{remedy} If not, mend the header.")
    raise HarjaxError(
        table.place,
        f"its header has {len(titles)} titles ({listed(titles)}) for {found} columns",
        f"Mend the header, or name all {found} in order with data.columns.",
    )


def _is_clock(table: Table, column: int) -> bool:
    return table.kinds[column] == "time" or is_steady(table.numbers(column), least=3)


def _are_one_too_many(table: Table, titles: Sequence[str]) -> bool:
    """A spreadsheet pads rows to the header's width, but the clock then lies left of its title."""
    column = next(iter(candidates(titles, ROLE_WORDS["time"], any_word=True)), 0)
    return column > 0 and _is_clock(table, column - 1) and not _is_clock(table, column)


def _starts_with_row_names(table: Table, titles: Sequence[str]) -> bool:
    """As R writes a table. If the first title could be that column's, nothing is known."""
    first = table.sample.to_series(0)
    are_names = table.kinds[0] == "text" and first.n_unique() == len(first)
    if not (are_names or _is_clock(table, 0)):
        return False
    if candidates(titles[:1], ROLE_WORDS["time"], any_word=True):
        return _is_clock(table, 1)
    is_counter = not may_be_signal(name_and_unit(titles[0])[0])
    return not is_counter and table.kinds[-1] != "empty" and is_familiar(titles[0]) > are_names


def is_steady(values: np.ndarray, least: int = 20) -> bool:
    """Whether a column rises as a clock or a counter does, which may wrap or restart."""
    steps = np.diff(values)
    if len(values) < least or (steps < 0).mean() > 0.07 or not (steps > 0).mean() > 0.3:
        return False
    rises = steps[steps > 0]
    usual = np.quantile(rises, 0.5, method="lower")
    if (values == values.round()).all() and (steps > 0).mean() > 0.9:
        return True
    return bool((np.abs(rises - usual) < 0.25 * usual).mean() > 0.85)


def _invented(table: Table, config: DataConfig) -> tuple[str, ...]:
    names = [f"column_{column + 1}" for column in range(_filled_width(table))]

    def rises(column: int) -> bool:
        steps = np.diff(table.numbers(column))
        return table.kinds[column] == "time" or (len(steps) > 0 and (steps > 0).mean() > 0.98)

    if config.time_column is None and len(names) > 1 and rises(0):
        counts = table.kinds[0] != "time" and (np.diff(table.numbers(0)) == 1).all()
        if counts and len(names) > 2 and (table.kinds[1] == "time" or is_steady(table.numbers(1))):
            names[:2] = "index", "time"
        elif table.kinds[:2] == ["time", "time"]:
            names[:2] = "date", "time"
        else:
            names[0] = "time"
    return tuple(names)
