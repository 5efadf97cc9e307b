"""Empatica E4: a file for each sensor, whose first row is its start and second its rate."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import PurePosixPath

from harjax.data.stream import Clock, Stream
from harjax.errors import HarjaxError
from harjax.reading.archive import Entry
from harjax.reading.formats.format import File, Format
from harjax.reading.formats.motion import axes_of
from harjax.reading.tables.table import Channel

_COUNTS_PER_G = 64
_OTHERS = ("BVP.csv", "EDA.csv", "HR.csv", "IBI.csv", "TEMP.csv", "tags.csv")
_START = r"\d{10}(?:\.\d+)?|\d{4}-[01]\d-[0-3]\d [0-2]\d:[0-5]\d:[0-5]\d(?:\.\d+)?"
_HEAD = re.compile(
    rf'"?(?P<start>{_START})"?(?:[,;\t ]+"?(?P=start)"?){{0,2}}\s*\n'
    r'"?(?P<rate>[1-9]\d{0,2}(?:\.\d+)?)"?(?P<axes>(?:[,;\t ]+"?(?P=rate)"?){2})?\s*\n'
)


def _read(file: File) -> Stream:
    head, start_s = _HEAD.match(file.text), None
    with suppress(ValueError):
        if head and "-" in head["start"]:
            start_s = datetime.fromisoformat(head["start"]).replace(tzinfo=UTC).timestamp()
        elif head:
            start_s = float(head["start"])
    if head is None or start_s is None:
        cause = "its first two rows are not a start and a rate, as an E4's are"
        raise HarjaxError(file.entry.place, cause, "Check data.format.")
    is_motion = bool(head["axes"])
    titles = axes_of("acc") if is_motion else [PurePosixPath(file.entry.name).stem.lower()]
    table = replace(file.table(skip_lines=file.config.skip_lines + 2), header=tuple(titles))
    channels = [Channel(column, name, "") for column, name in enumerate(titles)]
    rate_hz = float(head["rate"])
    stream = file.stream(table.knowing(channels=channels, rate_hz=rate_hz, start_s=start_s))
    if is_motion:
        units = ("g",) * len(stream.channels)
        stream = replace(stream, values=stream.values / _COUNTS_PER_G, units=units)
    return replace(stream, clock=Clock(is_date=True, zone="UTC"))


def _extras(files: Mapping[str, Entry]) -> Iterable[str]:
    return [name for name in _OTHERS if name in files] if "ACC.csv" in files else ()


E4 = Format(
    "empatica-e4",
    "Empatica E4",
    "Give `ACC.csv`, or its folder or zip. Its 64ths of g become g, and its times are UTC.",
    recognises=lambda file: _HEAD.match(file.text),
    read=_read,
    extras=_extras,
)
