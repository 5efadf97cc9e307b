"""From a user's files to streams: one for each file, or for each group of sensors' files."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from harjax.data.config import DataConfig
from harjax.data.stream import Stream
from harjax.errors import HarjaxError
from harjax.reading.archive import Entry
from harjax.reading.assemble import with_rate
from harjax.reading.formats import FORMATS, format_of
from harjax.reading.formats.format import File
from harjax.reading.join import join_sensors
from harjax.reading.labels import read_labels
from harjax.reading.paths import Source, by_sensor, group_sources, passed_over
from harjax.reading.placing import Labeller
from harjax.reading.side_tables import without_side_tables
from harjax.reading.zones import in_zone


def read_streams(
    entries: Sequence[Entry], config: DataConfig, root: str, strict: bool = True
) -> Iterator[Stream]:
    """Unless `strict`, columns that the config names may be absent, as in unlabelled files."""
    groups, notes = group_sources(entries, config, root)
    labeller = Labeller(read_labels(config), config) if config.intervals else None
    for group in groups:
        streams = _read_group(group, config, strict)
        while streams:
            stream = with_rate(_with_path_fields(streams.pop(0), group[0].fields), config)
            if labeller:
                stream = labeller(stream)
                notes += labeller.notes() if group is groups[-1] and not streams else []
            stream, notes = replace(stream, other_notes=(*stream.other_notes, *notes)), []
            yield stream


def _read_group(group: Sequence[Source], config: DataConfig, strict: bool) -> list[Stream]:
    """One stream, unless a lone file holds several recordings."""
    streams: dict[str, Stream] = {}
    for entry, fields in group:
        sensor = fields.get("sensor", "")
        if sensor in streams:
            cause = f"it has the same sensor and name as {streams[sensor].name}"
            raise HarjaxError(entry.place, cause, "Choose between them with data.pattern.")
        # With several files, the labels may be in only one of them.
        found = _read_file(File(entry, config, sensor, strict and len(group) == 1))
        if len(found) > 1 and len(group) > 1:
            cause = "it holds several recordings, so it cannot be joined with other sensors"
            raise HarjaxError(entry.place, cause, "Save each in a file of its own.")
        if len(found) > 1:
            return found
        streams[sensor] = found[0]
    whole = join_sensors(streams, config.max_gap_s)
    return [FORMATS[whole.format].finish(whole, config)]


def _read_file(file: File) -> list[Stream]:
    form = format_of(file)
    if form.members is None:
        return [in_zone(replace(form.read(file), format=form.name), file.config.timezone)]
    members, config = form.members(file), file.config
    if config.format == form.name:
        config = config.model_copy(update={"format": None})
    if len(members) == 1:
        streams = _read_file(replace(file, entry=members[0], config=config))
    else:
        chosen = without_side_tables(members, config) or members
        streams = [
            s for own in by_sensor(chosen, None) for s in _read_group(own, config, file.strict)
        ]
        passed = passed_over(members, chosen, file.entry.name)
        streams[0] = replace(streams[0], other_notes=(*streams[0].other_notes, *passed))
    if len(streams) == 1:
        streams = [replace(streams[0], name=file.entry.name)]
    return [replace(each, format=form.name) if each.format == "csv" else each for each in streams]


def _with_path_fields(stream: Stream, fields: dict[str, str]) -> Stream:
    if "person" in fields:
        stream = replace(stream, people=(fields["person"],) * len(stream.people))
    if "label" in fields:
        stream = replace(stream, labels=np.zeros(len(stream), np.int16), classes=(fields["label"],))
    in_path = {role: "the path" for role in ("person", "label") if role in fields}
    return replace(stream, sources=stream.sources | in_path)
