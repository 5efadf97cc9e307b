"""The text of a serial monitor: whatever a sketch printed, perhaps with the time of arrival."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from harjax.data.channels import sensor_of, words_of
from harjax.data.units import standard_unit
from harjax.errors import HarjaxError
from harjax.reading.formats.format import File, Format
from harjax.reading.tables.column_names import (
    ROLE_WORDS,
    candidates,
    is_axis,
    is_familiar,
    is_known_signal,
    name_and_unit,
)
from harjax.reading.tables.delimited import lines_of
from harjax.reading.tables.header import titles_of
from harjax.reading.tables.table import Table, is_value
from harjax.reading.track import Track

_CLOCK = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d[.:]\d+"
_STAMP = re.compile(rf"\s*(?:({_CLOCK}) ?(?:->|>) ?|\[({_CLOCK})\] ?)")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_VALUE = re.compile(rf"(?<![\w.^/])({_NUMBER}|nan\b)(?![\d.]|\w*\s*[:=])")
_PAIR = rf">?[A-Za-z][^:=,;\t\"]*[:=]\s*[\[(]?\s*{_NUMBER}(?![\d:])"
# After a bare number, one pair alone may be a table's cell, such as a device's address.
_LABELLED = re.compile(rf"\s*{_PAIR}|\s*(?>{_NUMBER}[,;\s]+){{1,3}}(\w+:\s*)?{_PAIR}[,;\s]+{_PAIR}")
_WRAPPED = re.compile(rf"\s*(b'|[\[(])\s*{_NUMBER}[,\s]")
_ARRIVAL = "arrival time"


class _Line(NamedTuple):
    """`shape` has the text before each of its values, and after the last."""

    number: int
    arrival: str | None
    shape: tuple[str, ...]
    values: list[str]


def _recognises(file: File) -> bool:
    lines = [line for line in file.text.split("\n")[:-1] if re.search(r"\d", line)][-20:]
    marked = sum(any(each.match(line) for each in (_STAMP, _LABELLED, _WRAPPED)) for line in lines)
    # Between the samples may be lines of status, which begin with a word as no table's rows do.
    worded = sum(bool(re.match(r"\s*[^\W\d][\w ]*:\s", line)) for line in lines)
    return len(lines) > 2 and (
        marked > 0.7 * len(lines) or (marked > 2 and marked + worded >= len(lines))
    )


def _parsed(number: int, text: str) -> _Line:
    stamp = _STAMP.match(text)
    text = re.sub(r"^\s*b'|(\\r)?(\\n)?'\s*$", "", text[stamp.end() if stamp else 0 :])
    parts = _VALUE.split(text)
    shape = tuple(" ".join(re.sub(r"[,;|\t]", " ", part).split()) for part in parts[::2])
    return _Line(number, stamp and (stamp[1] or stamp[2]), shape, parts[1::2])


def _read(file: File) -> Track:
    numbered = enumerate(lines_of(file.entry, file.config), start=1)
    lines = [_parsed(number, text) for number, text in numbered if number > file.config.skip_lines]
    words = _trailing_words(lines)
    counts = Counter(line.shape for line in lines if line.values)
    most = max(counts.values(), default=0)
    shapes = [shape for shape in counts if counts[shape] > max(0.4 * most, 1)]
    if not shapes:
        cause = "no kind of line with numbers comes again in it"
        raise HarjaxError(file.entry.place, cause, "Print each sample on one line, all alike.")
    shapes = _without_status(shapes)
    samples = _samples(lines, shapes)
    titles = [title for shape in shapes for title in _titles(shape)]
    rows = [[value for line in own for value in line.values] for own in samples]
    if not rows:
        cause = "its kinds of line do not come in turn, so they cannot be put together as samples"
        raise HarjaxError(file.entry.place, cause, "Print each sample on one line.")
    frame = pl.DataFrame(rows, {str(at): pl.String for at in range(len(titles))}, orient="row")
    firsts = [own[0] for own in samples]
    place, numbers = file.entry.place, [line.number for line in firsts]
    has_arrivals = all(line.arrival for line in firsts)
    if not any(titles):
        bare = Table.of_frame(frame, place, has_header=False)
        titles = _header(file, lines, firsts[0]) or list(titles_of(bare, file.config)[0])
    titles = [title or f"column_{at + 1}" for at, title in enumerate(titles)]
    # The sketch's own clock is the better one, as a computer receives lines in bursts.
    uses_arrivals = has_arrivals and not candidates(titles, ROLE_WORDS["time"], any_word=True)
    extra = {_ARRIVAL: [line.arrival for line in firsts]} if uses_arrivals else {}
    extra |= {"label": [words.get(line.number) for line in firsts]} if words else {}
    frame = frame.with_columns(pl.Series(title, cells, pl.String) for title, cells in extra.items())
    table = replace(Table.of_frame(frame, place, lines=numbers), header=(*titles, *extra))
    if file.config.columns:
        named = file.config.model_copy(update={"columns": (*file.config.columns, *extra)})
        file = replace(file, config=named)
    track = file.track(table)
    if left := sum(bool(line.values) for line in lines) - sum(map(len, samples)):
        track = track.noting(f"{left} line(s) are not like the others, and were left out")
    return track


def _trailing_words(lines: list[_Line]) -> dict[int, str]:
    """A last word that changes is a label, which is taken out of the lines' shapes."""
    ends = Counter(line.shape[-1] for line in lines if len(line.values) > 2)
    usual = {
        end for end, count in ends.items() if count > 10 and re.fullmatch(r"[^\W\d][\w -]*", end)
    }
    if len(usual := {end for end in usual if not standard_unit(end)}) < 2:
        return {}
    words = {line.number: line.shape[-1] for line in lines if line.shape[-1] in usual}
    lines[:] = [e._replace(shape=(*e.shape[:-1], "")) if e.number in words else e for e in lines]
    return words


def _without_status(shapes: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """Beside lines of motion, a kind of line stays only if it has a signal, a time or a label."""

    def is_wanted(title: str) -> bool:
        return bool(title) and (is_known_signal(*name_and_unit(title)) or is_familiar(title))

    titles = {shape: _titles(shape) for shape in shapes}
    if not any(is_axis(*name_and_unit(title)) for own in titles.values() for title in own):
        return shapes
    return [
        shape for shape in shapes if any(map(is_wanted, titles[shape])) or not any(titles[shape])
    ]


def _samples(lines: Sequence[_Line], shapes: Sequence[tuple[str, ...]]) -> list[list[_Line]]:
    """A sample is one line of each shape, in their order."""
    samples: list[list[_Line]] = []
    for line in lines:
        if line.shape == shapes[0]:
            samples.append([line])
        elif samples and line.shape in shapes:
            samples[-1].append(line)
    return [own for own in samples if [line.shape for line in own] == list(shapes)]


def _header(file: File, lines: Sequence[_Line], first: _Line) -> list[str]:
    """The last line before the values that has a title for each."""
    texts = file.text.split("\n")[: first.number - file.config.skip_lines - 1]
    for text in reversed(texts):
        text = _STAMP.sub("", text, count=1).strip()
        cells = [
            cell.strip()
            for cell in re.split(r"[,;\t]" if re.search("[,;\t]", text) else " +", text)
        ]
        are_titles = any(map(sensor_of, cells)) and not any(map(is_value, cells))
        if are_titles and len(cells) == len(first.values):
            return cells
    return []


def _titles(shape: Sequence[str]) -> list[str]:
    """From `Accel X:`, `Y:`, `Z:`, `m/s^2`, the titles `Accel X (m/s^2)` and so on."""
    names, units = [_bare(shape[0])], []
    for text in shape[1:]:
        first, _, rest = text.strip("[]()> ").partition(" ")
        unit = None if ":" in first or rest[:1] in (":", "=") else standard_unit(first)
        units.append(unit or "")
        names.append(_bare(rest if unit else text))
    names.pop()
    for at in range(len(names) - 2):
        name, unit = name_and_unit(names[at])
        axes = [["", *words_of(each)][-1] for each in (name, *names[at + 1 : at + 3])]
        is_list = bool(name) and axes[1:] == ["", ""] and names[at + 3 : at + 4] != [""]
        if name and not is_list and axes[1:] == ["", ""]:
            names[at] = ""  # It stands before the whole row.
        if is_list or axes == ["x", "y", "z"]:
            sensor = name if is_list else name[:-1].strip("_: ")
            # What a sketch calls rotation is a gyroscope's if its unit is.
            unit = unit or units[at + 2]
            sensor = "gyro" if sensor_of("", unit) == "gyro" and not sensor_of(sensor) else sensor
            if is_list or len(names[at + 1]) == 1:
                names[at : at + 3] = (f"{sensor} {axis}".strip() for axis in "xyz")
            units[at : at + 3] = (own or unit for own in units[at : at + 3])
    return [f"{n} ({unit})" if n and unit else n for n, unit in zip(names, units, strict=True)]


def _bare(text: str) -> str:
    name = text.strip("[>:= ").removesuffix("(").strip(":= ")
    return name if re.search(r"[(\[]", name) else name.strip(")] ")


SERIAL_MONITOR = Format(
    "serial-monitor",
    "The text of a serial monitor",
    "Lines such as `10:00:00.020 -> ax:0.01, ay:0.98`, with or without the arrow and the names, "
    "and a sample on one line or several. Start-up messages and garbled lines are left out and "
    "counted.",
    recognises=_recognises,
    read=_read,
    suffixes=(".txt", ".dat", ".log"),
    rank=1,
)
