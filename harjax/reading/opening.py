"""From a user's files to tracks: one for each file, or for each group of sensors' files."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from harjax.errors import HarjaxError
from harjax.reading.archive import Entry
from harjax.reading.assemble import with_rate
from harjax.reading.config import DataConfig
from harjax.reading.formats import FORMATS, format_of
from harjax.reading.formats.format import File
from harjax.reading.grouping import Found, by_sensor, group_files, passed_over
from harjax.reading.join import join_sensors
from harjax.reading.labels import read_labels
from harjax.reading.placing import Labeller
from harjax.reading.side_tables import without_side_tables
from harjax.reading.track import Track
from harjax.reading.zones import in_zone


def read_tracks(
    entries: Sequence[Entry], config: DataConfig, root: str, strict: bool = True
) -> Iterator[Track]:
    """Unless `strict`, columns that the config names may be absent, as in unlabelled files."""
    groups, notes = group_files(entries, config, root)
    labeller = Labeller(read_labels(config), config) if config.intervals else None
    for group in groups:
        tracks = _read_group(group, config, strict)
        while tracks:
            track = with_rate(_with_path_fields(tracks.pop(0), group[0].fields), config)
            if labeller:
                track = labeller(track)
                notes += labeller.notes() if group is groups[-1] and not tracks else []
            track, notes = replace(track, other_notes=(*track.other_notes, *notes)), []
            yield track


def _read_group(group: Sequence[Found], config: DataConfig, strict: bool) -> list[Track]:
    """One track, unless a lone file holds several recordings."""
    tracks: dict[str, Track] = {}
    for entry, fields in group:
        sensor = fields.get("sensor", "")
        if sensor in tracks:
            cause = f"it has the same sensor and name as {tracks[sensor].name}"
            raise HarjaxError(entry.place, cause, "Choose between them with data.pattern.")
        # With several files, the labels may be in only one of them.
        found = _read_file(File(entry, config, sensor, strict and len(group) == 1))
        if len(found) > 1 and len(group) > 1:
            cause = "it holds several recordings, so it cannot be joined with other sensors"
            raise HarjaxError(entry.place, cause, "Save each in a file of its own.")
        if len(found) > 1:
            return found
        tracks[sensor] = found[0]
    whole = join_sensors(tracks, config.max_gap_s)
    return [FORMATS[whole.format].finish(whole, config)]


def _read_file(file: File) -> list[Track]:
    form = format_of(file)
    if form.members is None:
        return [in_zone(replace(form.read(file), format=form.name), file.config.timezone)]
    members, config = form.members(file), file.config
    if config.format == form.name:
        config = config.model_copy(update={"format": None})
    if len(members) == 1:
        tracks = _read_file(replace(file, entry=members[0], config=config))
    else:
        chosen = without_side_tables(members, config) or members
        groups = by_sensor(chosen, None)
        tracks = [each for own in groups for each in _read_group(own, config, file.strict)]
        passed = passed_over(members, chosen, file.entry.name)
        tracks[0] = replace(tracks[0], other_notes=(*tracks[0].other_notes, *passed))
    if len(tracks) == 1:
        tracks = [replace(tracks[0], name=file.entry.name)]
    return [replace(each, format=form.name) if each.format == "csv" else each for each in tracks]


def _with_path_fields(track: Track, fields: dict[str, str]) -> Track:
    if "person" in fields:
        track = replace(track, people=(fields["person"],) * len(track.people))
    if "label" in fields:
        track = replace(track, labels=np.zeros(len(track), np.int16), classes=(fields["label"],))
    in_path = {role: "the path" for role in ("person", "label") if role in fields}
    return replace(track, sources=track.sources | in_path)
