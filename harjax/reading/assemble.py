"""From the tracks of many files to recordings that agree on classes, people and channels."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from harjax.data.autocalibration import calibrated, fit_calibration, still_points
from harjax.data.channels import are_nameless, sensor_of, triples_of
from harjax.data.memmap import by_rows, each_of, kept
from harjax.data.names import identity, natural, unify
from harjax.data.recording import Recording, Recordings, recode
from harjax.data.stillness import accelerometers
from harjax.data.units import UNITS, standard_unit
from harjax.errors import HarjaxError, listed, suggest
from harjax.reading import limits
from harjax.reading.channel_sets import ChannelSurvey, uneven_channel_notes
from harjax.reading.config import DataConfig
from harjax.reading.notes import condensed
from harjax.reading.plausibility import copy_notes, gravity_notes, rate_notes, with_mixed_units_told
from harjax.reading.segments import Segment, segment
from harjax.reading.slow_columns import with_slow_columns_held
from harjax.reading.track import Clock, Note, Track
from harjax.reading.unused_keys import KeyUse

log = logging.getLogger(__name__)

T = TypeVar("T")


def assemble(
    tracks: Iterable[Track],
    config: DataConfig,
    class_order: Sequence[str] = (),
    is_for_a_model: bool = False,
) -> Recordings:
    """Cuts tracks into recordings. Classes follow `class_order`, and then their names.

    With `is_for_a_model`, a sensor whose file is empty or damaged for some is left out for all.
    """
    notes: list[Note] = []
    wanted = {identity(person) for person in config.people or ()}
    survey, key_use = ChannelSurvey(config), KeyUse(config)

    def read() -> Iterator[Recording]:
        for track in tracks:
            if wanted and not wanted & set(map(identity, track.people)):
                roots = config.path, config.intervals
                notes.extend(note for note in track.other_notes if note.place in roots)
                continue
            key_use.add(track)
            track, segments, own = segmented(track, config)
            survey.add(track)
            notes.extend(own)
            yield from (each.recording for each in segments)

    recordings = kept(read(), config.memory_bytes)
    if wanted:
        recordings = [each for each in recordings if identity(each.person) in wanted]
        if absent := wanted - {identity(each.person) for each in recordings}:
            cause = f"{listed(natural(absent))} is not in the data"
            raise HarjaxError("data.people", cause, "`harjax inspect` lists who is.")
    recordings, lost = (
        survey.without_lost_sensors(recordings) if is_for_a_model else (recordings, [])
    )
    recordings, found = reconciled(recordings, survey)
    for warning in key_use.notes():
        log.warning(warning)
    return harmonised(recordings, config, class_order, [*lost, *found, *condensed(notes)])


def reconciled(
    recordings: Sequence[Recording], survey: ChannelSurvey
) -> tuple[list[Recording], list[str]]:
    """What only all files together can tell: which columns are signals, and whose units differ."""
    recordings, notes = survey.without_codes(recordings)
    if survey.config.name != "files":
        return recordings, notes
    recordings, unit_notes = with_mixed_units_told(recordings)
    return recordings, [*unit_notes, *notes, *uneven_channel_notes(recordings)]


def segmented(track: Track, config: DataConfig) -> tuple[Track, list[Segment], list[Note]]:
    """The track under the config, its continuous stretches, and every note on it."""
    track = configured(track, config)
    if track.format:
        track = with_slow_columns_held(track, config.max_gap_s, may_drop=not config.channels)
    segments, repairs = segment(track, config.max_gap_s)
    recordings = [each.recording for each in segments]
    repairs += rate_notes(track, recordings, config.rate_hz)
    repairs += [*copy_notes(recordings), *gravity_notes(recordings, config)] if track.format else []
    if config.calibrate:
        segments, found = with_calibration(segments)
        repairs += found
    return track, segments, track.noting(*repairs).all_notes


def with_rate(track: Track, config: DataConfig) -> Track:
    """Gives it a rate if it has no clock. `data.time_column=none` overrules any file."""
    if config.rate_hz and (config.time_column or "").lower() == "none":
        return replace(track, time=None, clock=Clock(), rate_hz=config.rate_hz, temperature=None)
    if track.time is None and not track.rate_hz:
        return replace(track, rate_hz=config.rate_hz or config.fallback_rate_hz)
    return track


def configured(track: Track, config: DataConfig) -> Track:
    """Applies the settings for channel names, units, offset, gain, selection and rate."""
    renames = {identity(old): new for old, new in config.rename.items()}
    channels = tuple(renames.get(identity(name), name) for name in track.channels)
    track = replace(with_rate(track, config), channels=channels)
    if config.channels and are_nameless(channels):
        track = track.select(config.channels)  # Its units and gains go by these names.
    track = _scaled(_with_units(track, config.unit), config)
    return track.select(config.channels) if config.channels else track


def _scaled(track: Track, config: DataConfig) -> Track:
    """(count - offset) * gain."""
    for key, settings in (("offset", config.offset), ("gain", config.gain)):
        unused = [k for k in settings if not any(by_channel(track.channels, track.units, {k: 1}))]
        if unused:
            track = track.noting(f"data.{key} names what it does not have: {listed(unused)}")
    offsets = by_channel(track.channels, track.units, config.offset)
    gains = by_channel(track.channels, track.units, config.gain)
    if not any(offsets) and not any(gains):
        return track
    zeros = np.array([each or 0 for each in offsets], np.float32)
    factors = np.array([each or 1 for each in gains], np.float32)
    return replace(track, values=by_rows(lambda values: (values - zeros) * factors, track.values))


def declared_units(channels: tuple[str, ...], units: Sequence[str] | str | None) -> tuple[str, ...]:
    """A unit for each channel, from one for each or from one like `data.unit`."""
    if units is None or isinstance(units, str):
        blank = Track("", np.empty((0, len(channels))), channels, ("",) * len(channels))
        return _with_units(blank, units).units
    return tuple(unit and (standard_unit(unit) or unit) for unit in units)


def _with_units(track: Track, declared: str | dict[str, str] | None) -> Track:
    if not declared:
        return track
    sensors = [sensor_of(*pair) for pair in zip(track.channels, track.units, strict=True)]
    if isinstance(declared, str):
        sensor = UNITS[_known(declared)].sensor
        # With no channel recognisable as that sensor, the unit is for the unrecognised ones.
        declared = {sensor if sensor in sensors else "": declared}
    known = {name: _known(unit) for name, unit in declared.items()}
    units, overruled = [], []
    for channel, own, given in zip(
        track.channels, track.units, by_channel(track.channels, track.units, known), strict=True
    ):
        units.append(own or given or "")
        if own and given and own != given:
            overruled.append(f"{channel} ({own})")
    if overruled:
        track = track.noting(f"the file's own units stand over data.unit: {listed(overruled, 3)}")
    return replace(track, units=tuple(units))


def by_channel(
    channels: Sequence[str], units: Sequence[str], settings: Mapping[str, T]
) -> list[T | None]:
    """Each channel's setting: under its name, that of its three axes, or its kind of sensor."""
    by_name = {identity(name): value for name, value in settings.items()}
    triples = {at: name for name, own in triples_of(channels).items() for at in own}
    keys = [
        (identity(name), triples.get(at), sensor_of(name, unit) or "")
        for at, (name, unit) in enumerate(zip(channels, units, strict=True))
    ]
    return [next((by_name[key] for key in own if key in by_name), None) for own in keys]


def _known(unit: str) -> str:
    if standard := standard_unit(unit):
        return standard
    raise HarjaxError("data.unit", f"{unit} is not a known unit", suggest(unit, UNITS))


def harmonised(
    recordings: Sequence[Recording],
    config: DataConfig,
    class_order: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> Recordings:
    """Gives all recordings one list of classes and one spelling of each person."""
    mapping = {identity(old): new or "" for old, new in config.labels.items()}

    def mapped(names: Iterable[str]) -> list[str]:
        return [mapping.get(identity(name), name) for name in names]

    written = list(dict.fromkeys(name for each in recordings for name in each.classes))
    spelling, class_notes = unify(filter(None, mapped([*class_order, *written])), "class")
    person, person_notes = unify((each.person for each in recordings), "person")
    ordered = [spelling[name] for name in mapped(class_order) if name]
    classes = tuple(dict.fromkeys([*ordered, *natural(spelling.values())]))
    limits.check(config.path or "data", len(classes), "classes")
    unused = [name for name in config.labels if identity(name) not in map(identity, written)]
    if unused and written:
        class_notes.append(f"data.labels names {listed(unused)}, which the data does not have")

    def harmonise(recording: Recording) -> Recording:
        labels = recording.labels
        if labels is not None:
            labels = recode(labels, mapped(recording.classes), classes)
        return replace(recording, labels=labels, classes=classes, person=person[recording.person])

    return Recordings(each_of(recordings, harmonise), [*notes, *class_notes, *person_notes])


def with_calibration(segments: Sequence[Segment]) -> tuple[list[Segment], list[str]]:
    """The segments, and a note on each sensor."""
    result, notes = list(segments), []
    for person in dict.fromkeys(each.recording.person for each in segments):
        places = [at for at, each in enumerate(segments) if each.recording.person == person]
        own = [segments[at].recording for at in places]
        if not (sensors := list(accelerometers(own))):
            notes.append(
                "it has no three axes of acceleration in a known unit to calibrate (see data.unit)"
            )
        for sensor in sensors:
            calibration = fit_calibration(still_points(sensor))
            own = calibrated(own, sensor, calibration)
            notes.append(f"{sensor.name} {calibration}")
        for at, recording in zip(places, own, strict=True):
            result[at] = result[at]._replace(recording=recording)
    return result, notes
