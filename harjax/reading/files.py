"""From a user's files to tracks: one for each file, or for each group of sensors' files."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from harjax.errors import HarjaxError, UnusableError, listed
from harjax.reading.archive import Entry
from harjax.reading.assemble import with_rate
from harjax.reading.config import DataConfig
from harjax.reading.formats import FORMATS, format_of
from harjax.reading.formats.format import File
from harjax.reading.grouping import Found, by_sensor, group_files, passed_over, without_extras
from harjax.reading.interval_labels import Labeller
from harjax.reading.join import join_sensors
from harjax.reading.label_files import read_labels
from harjax.reading.side_tables import without_side_tables
from harjax.reading.track import Note, Track
from harjax.reading.zones import in_zone


def read_tracks(
    entries: Sequence[Entry], config: DataConfig, root: str, strict: bool = True
) -> Iterator[Track]:
    """Unless `strict`, columns that the config names may be absent, as in unlabelled files."""
    groups, notes = group_files(entries, config, root)
    failures: list[UnusableError] = []

    def tracks() -> Iterator[Track]:
        is_any_read = False
        for group in groups:
            found = _read_group(group, config, strict, failures)
            while found:
                is_any_read = True
                yield with_rate(_with_path_fields(found.pop(0), group[0].fields), config)
        if not is_any_read:
            raise failures[0]

    yield from _ending_with(
        labelled(tracks(), config), lambda: [*_left_out(failures, root), *notes]
    )


def labelled(tracks: Iterable[Track], config: DataConfig) -> Iterator[Track]:
    """With the labels of `data.intervals`, if it is set."""
    if not config.intervals:
        return iter(tracks)
    labeller = Labeller(read_labels(config), config)
    return _ending_with(map(labeller, tracks), labeller.notes)


def _ending_with(tracks: Iterable[Track], notes: Callable[[], list[Note]]) -> Iterator[Track]:
    """The last track carries the notes that can be made only once all are read."""
    held: list[Track] = []
    for track in tracks:
        held.append(track)
        del track  # So that a large one is freed as soon as its user is done with it.
        if len(held) > 1:
            yield held.pop(0)
    if held:
        yield replace(held[0], other_notes=(*notes(), *held.pop().other_notes))


def _left_out(failures: Sequence[UnusableError], root: str) -> list[Note]:
    if not failures:
        return []
    causes = listed((f"{each.place} ({each.cause})" for each in failures), 20)
    text = f"{len(failures)} file(s) cannot be used, and were left out: {causes}"
    return [Note(root, text, is_a_loss=True)]


def _read_group(
    group: Sequence[Found], config: DataConfig, strict: bool, failures: list[UnusableError]
) -> list[Track]:
    """One track, unless a lone file holds several. What is unusable goes to `failures`."""
    tracks: dict[str, Track] = {}
    for entry, fields in group:
        sensor = fields.get("sensor", "")
        if sensor in tracks:
            cause = f"it has the same sensor and name as {tracks[sensor].name}"
            raise HarjaxError(entry.place, cause, "Choose between them with data.pattern.")
        try:
            # With several files, the labels may be in only one of them.
            found = _read_file(File(entry, config, sensor, strict and len(group) == 1), failures)
            for track in found:
                refuse_if_empty(track, entry.place)
        except UnusableError as error:
            failures.append(error)
            continue
        if len(found) > 1 and len(group) > 1:
            cause = "it holds several recordings, so it cannot be joined with other sensors"
            raise HarjaxError(entry.place, cause, "Save each in a file of its own.")
        if len(found) > 1:
            return found
        tracks[sensor] = found[0]
    if not tracks:
        return []
    try:
        whole = join_sensors(tracks, config.max_gap_s)
    except UnusableError as error:
        failures.append(error)
        return []
    if len(tracks) < len(group):
        whole = replace(whole, lacks_a_sensor=True)
    return [FORMATS[whole.format].finish(whole, config)]


def refuse_if_empty(track: Track, place: str) -> None:
    if np.isnan(track.values[:100]).all() and np.isnan(track.values).all():
        cause = f"it holds no samples, but only missing values in {listed(track.channels)}"
        raise UnusableError(place, cause, "Check the export, or remove it.")


def _read_file(file: File, failures: list[UnusableError]) -> list[Track]:
    form, zone = format_of(file), file.config.timezone
    if form.members is None:
        found = form.read(file)
        tracks = [found] if isinstance(found, Track) else found
        return [in_zone(replace(each, format=form.name), zone) for each in tracks]
    members, config = form.members(file), file.config
    if config.format == form.name:
        config = config.model_copy(update={"format": None})
    if len(members) == 1:
        tracks = _read_file(replace(file, entry=members[0], config=config), failures)
    else:
        chosen = without_side_tables(without_extras(members), config) or members
        tracks = [
            track
            for group in by_sensor(chosen, None)
            for track in _read_group(group, config, file.strict, failures)
        ]
        if not tracks:
            raise failures.pop()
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
