"""Motion-BIDS: a table with no header, whose channels and rate are in files beside it."""

import csv
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import PurePosixPath

from harjax.data.channels import meaning_of
from harjax.data.units import standard_unit
from harjax.errors import HarjaxError
from harjax.reading.archive import Entry
from harjax.reading.formats.format import File, Format
from harjax.reading.interval_labels import Labeller
from harjax.reading.tables.delimited import lines_of
from harjax.reading.tables.intervals import read_intervals
from harjax.reading.tables.table import Channel
from harjax.reading.track import Track

_SIGNAL = re.compile(r"(sub-([A-Za-z0-9]+)_.*)_motion\.tsv(\.gz)?")
_SENSORS = {"ACCEL": "acc", "GYRO": "gyro", "MAGN": "mag"}


def _name(file: File) -> re.Match[str] | None:
    return _SIGNAL.fullmatch(PurePosixPath(file.entry.name).name)


def _beside(file: File, name: str) -> File | None:
    entry = file.entry.beside(name)
    layout = {"columns": None, "skip_lines": 0, "delimiter": None, "decimal": None}
    return None if entry is None else File(entry, file.config.model_copy(update=layout))


def _recognises(file: File) -> bool:
    match = _name(file)
    return match is not None and _beside(file, f"{match[1]}_channels.tsv") is not None


def _read(file: File) -> Track:
    match = _name(file)
    listing = match and _beside(file, f"{match[1]}_channels.tsv")
    if not match or not listing:
        cause = "it is read as Motion-BIDS, and no *_channels.tsv lies beside it"
        raise HarjaxError(file.entry.place, cause, "Put it back, or give data.format=csv.")
    descriptions = list(
        csv.DictReader(lines_of(listing.entry, listing.config), delimiter="\t", restval="")
    )
    table = file.table()
    if len(descriptions) != (table.cells or table.sample.width):
        cause = f"it lists {len(descriptions)} channels, and {file.entry.name} has {table.cells}"
        raise HarjaxError(listing.entry.place, cause, "Give it a row for each column, in order.")
    channels = [_channel(column, row) for column, row in enumerate(descriptions)]
    kinds = [row.get("type", "").upper() for row in descriptions]
    signals = [each for each in channels if kinds[each.column] in _SENSORS]
    if not signals:
        signals = [each for each in channels if kinds[each.column] not in ("LATENCY", "MISC")]
    time = kinds.index("LATENCY") if "LATENCY" in kinds else -1
    table = replace(table, header=tuple(each.name for each in channels)).with_hints(
        channels=signals,
        plain=[index for index, kind in enumerate(kinds) if kind != "MISC"],
        time=time,
        ticks_per_s=1000 if time >= 0 and channels[time].unit == "ms" else 1,
        rate_hz=_rate_hz(_beside(file, f"{match[1]}_motion.json")),
    )
    track = file.track(table)
    if track.people == ("",):
        track = replace(track, people=(match[2],), sources=track.sources | {"person": "the path"})
    return _with_events(track, file, match[1])


def _channel(column: int, row: Mapping[str, str]) -> Channel:
    """Keeps the channel's name, unless it lacks the sensor or the axis."""
    name, axis = row.get("name", f"column_{column + 1}"), row.get("component", "")
    sensor = _SENSORS.get(row.get("type", "").upper())
    if sensor and not {sensor, axis} <= meaning_of(name):
        name = f"{row.get('tracked_point', '')}_{sensor}_{axis}".removeprefix("n/a").lstrip("_")
    unit = row.get("units", "").replace("n/a", "")
    return Channel(column, name, standard_unit(unit) or unit)


def _rate_hz(sidecar: File | None) -> float | None:
    if sidecar is None:
        return None
    try:
        metadata = json.loads("\n".join(lines_of(sidecar.entry, sidecar.config)))
        rates = [metadata.get(key) for key in ("SamplingFrequencyEffective", "SamplingFrequency")]
    except (ValueError, AttributeError) as error:
        cause = f"it is not a whole JSON object ({error})"
        raise HarjaxError(sidecar.entry.place, cause, "Fix it.") from None
    return next((float(each) for each in rates if isinstance(each, int | float) and each > 0), None)


def _with_events(track: Track, file: File, stem: str) -> Track:
    """Labels it by `trial_type`, unless it has labels from elsewhere."""
    stems = stem, re.sub(r"_tracksys-[A-Za-z0-9]+", "", stem)
    events = next(filter(None, (_beside(file, f"{each}_events.tsv") for each in stems)), None)
    is_labelled = file.config.intervals or file.config.label_column or track.labels is not None
    if events is None or is_labelled or (track.time is None and not track.rate_hz):
        return track
    tier = file.config.tier or ("trial_type" if "trialtype" in events.column_names else None)
    config = events.config.model_copy(update={"tier": tier, "intervals": events.entry.name})
    try:
        intervals = read_intervals(events.table(), config)
        rows = [row._replace(person="", files=()) for row in intervals.rows]
        labeller = Labeller([intervals._replace(rows=rows, kind="elapsed")], config)
        track = labeller(track)
    except HarjaxError as error:
        return track.with_notes(
            f"its events were not read as labels: {error.place} ({error.cause})"
        )
    return replace(track, other_notes=(*track.other_notes, *labeller.notes()))


def _extras(files: Mapping[str, Entry]) -> Iterable[str]:
    if not any(map(_SIGNAL.fullmatch, files)):
        return [name for name in files if re.fullmatch(r"sub-.*_(scans|sessions)\.tsv", name)]
    return [name for name in files if not _SIGNAL.fullmatch(name)]


BIDS = Format(
    "motion-bids",
    "Motion-BIDS",
    "Give the dataset's folder. `*_channels.tsv` names the columns and units, `*_motion.json` "
    "gives the rate, `sub-` the person, and `*_events.tsv` the labels. Positions and orientations "
    "are read only if asked for, or if there is nothing else.",
    recognises=_recognises,
    read=_read,
    extras=_extras,
)
