"""Tables that lie beside recordings and are none: lists of people, sessions or labels."""

import re
from collections.abc import Sequence
from dataclasses import replace

from harjax.data.channels import is_motion
from harjax.errors import HarjaxError
from harjax.reading.archive import Entry
from harjax.reading.config import DataConfig
from harjax.reading.formats import format_of
from harjax.reading.formats.format import File
from harjax.reading.join import SENSOR
from harjax.reading.segments import usual_step
from harjax.reading.tables.choice import asked_for
from harjax.reading.tables.table import Chunk
from harjax.reading.tables.titles import find_column, name_and_unit

_LONGEST_STEP_S = 0.25


def without_side_tables(entries: Sequence[Entry], config: DataConfig) -> list[Entry]:
    """A side table has a header, and neither a motion sensor's columns nor a fast clock.

    Tables without either may well be the recordings, so they go only if something better is there.
    If all are such tables, the result is empty.
    """
    verdicts: dict[str, bool | None] = {}
    firsts, unforced = [], config.model_copy(update={"format": None})
    for entry in entries:
        file = File(entry, unforced)
        firsts.append(first := file.text.partition("\n")[0] or entry.place)
        if not verdicts.get(first):  # Files with one header share the best verdict.
            verdicts[first] = _is_recording(file)
    if True not in verdicts.values() and None in verdicts.values():
        return list(entries)
    return [e for e, first in zip(entries, firsts, strict=True) if verdicts[first] is not False]


def _is_recording(file: File) -> bool | None:
    """None if that cannot be told, so that reading it will say what is wrong."""
    titles = re.split(r"\s*[,;\t|]\s*", file.text.partition("\n")[0].replace('"', "").strip())
    if any(is_motion(*name_and_unit(title)) for title in titles):
        return True
    try:
        if format_of(file).name != "csv" or SENSOR.search(file.entry.name.rpartition("/")[2]):
            return True
        table = file.table()
    except HarjaxError:
        widths = {len(re.findall(r"[,;\t]", line)) for line in file.text.splitlines()[:3]}
        return False if file.text.count("\n") > 1 and len(widths) == 1 and 0 not in widths else None
    if table.header is None or file.config.columns:
        return None
    if any(find_column(table.header, name) is not None for name in asked_for(file.config)):
        return True
    head = Chunk(table.sample, range(len(table.sample)))
    try:
        track = file.track(replace(table, chunks=lambda _: iter([head])))
    except HarjaxError:
        return any(is_motion(*name_and_unit(title)) for title in table.header)
    is_fast = track.time is not None and (usual_step(track.time_s) or 1) <= _LONGEST_STEP_S
    return is_fast or bool(track.rate_hz) or any(map(is_motion, track.channels, track.units))
