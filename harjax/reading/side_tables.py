"""Tables that lie beside recordings and are none: lists of people, sessions or labels."""

import re
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum

from harjax.data.channels import is_motion, words_of
from harjax.errors import HarjaxError
from harjax.reading.archive import Entry
from harjax.reading.config import DataConfig
from harjax.reading.formats import format_of
from harjax.reading.formats.format import File
from harjax.reading.join import SENSOR
from harjax.reading.segments import usual_step
from harjax.reading.tables.channel_columns import asked_for
from harjax.reading.tables.column_names import find_column, name_and_unit
from harjax.reading.tables.table import Chunk, Table
from harjax.reading.track import Track

_LONGEST_STEP_S, _SLOWEST_MOTION_S, _FEWEST_ROWS = 0.25, 0.9, 10
_STATISTICS = {
    "mean",
    "avg",
    "average",
    "std",
    "sd",
    "var",
    "median",
    "min",
    "max",
    "offset",
    "bias",
}


class _Verdict(IntEnum):
    """How surely a file is a recording."""

    SIDE_TABLE = 0
    UNCLEAR = 1  # Reading it will say what is wrong, if anything is.
    SUMMARY = 2  # It has motion columns, but they are means, or its rows are slow or few.
    FAST_BY_A_GUESS = 3  # It has no motion columns, and its clock names no unit.
    RECORDING = 4


def without_side_tables(entries: Sequence[Entry], config: DataConfig) -> list[Entry]:
    """A side table has a header, and neither a motion sensor's columns nor a fast clock.

    Tables without either may well be the recordings, so they go only if something better is there.
    If all are such tables, the result is empty.
    """
    verdicts: dict[str, _Verdict] = {}
    firsts, unforced = [], config.model_copy(update={"format": None})
    for entry in entries:
        file = File(entry, unforced)
        firsts.append(first := file.text.partition("\n")[0] or entry.place)
        if verdicts.get(first) != _Verdict.RECORDING:  # Files with one header share the best.
            verdicts[first] = max(_verdict(file), verdicts.get(first, _Verdict.SIDE_TABLE))
    best = max(verdicts.values(), default=_Verdict.SIDE_TABLE)
    if best == _Verdict.UNCLEAR:
        return list(entries)
    widths = {_width(first) for first, verdict in verdicts.items() if verdict == best}

    def is_kept(entry: Entry, first: str) -> bool:
        if verdicts[first] != _Verdict.UNCLEAR:
            return verdicts[first] == best != _Verdict.SIDE_TABLE
        # A table with no header is too narrow for three axes, and unlike the recordings.
        is_narrow = _width(first) < 3 and _width(first) not in widths
        return not is_narrow or bool(config.columns) or File(entry, unforced).if_table is None

    return [entry for entry, first in zip(entries, firsts, strict=True) if is_kept(entry, first)]


def _width(line: str) -> int:
    return len(re.split(r"\s*[,;\t|]\s*| +", line.strip()))


def _verdict(file: File) -> _Verdict:
    first = re.split(r"\s*[,;\t|]\s*", file.text.partition("\n")[0].replace('"', "").strip())
    is_a_sensor_s = bool(SENSOR.search(file.entry.name.rpartition("/")[2]))
    try:
        if format_of(file).name != "csv":
            return _Verdict.RECORDING
        table = file.table()
    except HarjaxError:
        if is_a_sensor_s or any(is_motion(*name_and_unit(title)) for title in first):
            return _Verdict.RECORDING
        widths = {len(re.findall(r"[,;\t]", line)) for line in file.text.splitlines()[:3]}
        is_table = file.text.count("\n") > 1 and len(widths) == 1 and 0 not in widths
        return _Verdict.SIDE_TABLE if is_table else _Verdict.UNCLEAR
    if table.header is None or file.config.columns:
        return _Verdict.RECORDING if is_a_sensor_s else _Verdict.UNCLEAR
    if any(find_column(table.header, name) is not None for name in asked_for(file.config)):
        return _Verdict.RECORDING
    axes = [title for title in table.header if is_motion(*name_and_unit(title))]
    if axes and all(_STATISTICS & set(words_of(title)) for title in axes):
        return _Verdict.SUMMARY
    if (track := _first_rows(file, table)) is None:
        return _Verdict.RECORDING if axes or is_a_sensor_s else _Verdict.SIDE_TABLE
    step_s = 1 / (track.rate_hz or 1) if track.time is None else usual_step(track.time_s) or 1
    if axes or is_a_sensor_s or any(map(is_motion, track.channels, track.units)):
        is_short = track.time is None and len(track) < _FEWEST_ROWS
        is_slow = track.time is not None and len(track) > 2 and step_s > _SLOWEST_MOTION_S
        return (
            _Verdict.SUMMARY if is_short or (is_slow and not is_a_sensor_s) else _Verdict.RECORDING
        )
    if step_s > _LONGEST_STEP_S:
        return _Verdict.SIDE_TABLE
    return _Verdict.FAST_BY_A_GUESS if track.clock.is_guess else _Verdict.RECORDING


def _first_rows(file: File, table: Table) -> Track | None:
    head = Chunk(table.sample, range(len(table.sample)))
    try:
        return file.track(replace(table, chunks=lambda _: iter([head])))
    except HarjaxError:
        return None
