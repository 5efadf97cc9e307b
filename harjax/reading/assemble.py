"""From the streams of many files to recordings that agree on classes, people and channels."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from harjax.data import limits
from harjax.data.channels import are_nameless, sensor_of, triples_of
from harjax.data.config import DataConfig
from harjax.data.disk import by_rows
from harjax.data.keeping import each_of, kept
from harjax.data.names import identity, natural, unify
from harjax.data.recording import Recording, Recordings, recode
from harjax.data.stream import Clock, Note, Stream
from harjax.data.units import UNITS, standard_unit
from harjax.errors import HarjaxError, listed, suggest
from harjax.reading.calibrating import with_calibration
from harjax.reading.notes import condensed
from harjax.reading.plausibility import gravity_notes, rate_notes
from harjax.reading.segments import Segment, segment
from harjax.reading.slow import with_slow_columns_held

T = TypeVar("T")


def assemble(
    streams: Iterable[Stream], config: DataConfig, class_order: Sequence[str] = ()
) -> Recordings:
    """Cuts streams into recordings. Classes follow `class_order`, and then their names."""
    notes: list[Note] = []
    wanted = {identity(person) for person in config.people or ()}

    def read() -> Iterator[Recording]:
        for stream in streams:
            if wanted and not wanted & set(map(identity, stream.people)):
                roots = config.path, config.intervals
                notes.extend(note for note in stream.other_notes if note.place in roots)
                continue
            _, segments, own = segmented(stream, config)
            notes.extend(own)
            yield from (each.recording for each in segments)

    recordings = kept(read(), config.memory_bytes)
    if wanted:
        recordings = [each for each in recordings if identity(each.person) in wanted]
        if absent := wanted - {identity(each.person) for each in recordings}:
            cause = f"{listed(natural(absent))} is not in the data"
            raise HarjaxError("data.people", cause, "`harjax inspect` lists who is.")
    return harmonised(recordings, config, class_order, condensed(notes))


def segmented(stream: Stream, config: DataConfig) -> tuple[Stream, list[Segment], list[Note]]:
    """The stream under the config, its continuous stretches, and every note on it."""
    stream = configured(stream, config)
    if stream.format:
        stream = with_slow_columns_held(stream, config.max_gap_s, may_drop=not config.channels)
    segments, repairs = segment(stream, config.max_gap_s)
    recordings = [each.recording for each in segments]
    repairs += rate_notes(stream, recordings, config.rate_hz)
    repairs += gravity_notes(recordings) if stream.format else []
    if config.calibrate:
        segments, found = with_calibration(segments)
        repairs += found
    return stream, segments, stream.noting(*repairs).all_notes


def with_rate(stream: Stream, config: DataConfig) -> Stream:
    """Gives it a rate if it has no clock. `data.time_column=none` overrules any file."""
    if config.rate_hz and (config.time_column or "").lower() == "none":
        return replace(stream, time=None, clock=Clock(), rate_hz=config.rate_hz, temperature=None)
    if stream.time is None and not stream.rate_hz:
        return replace(stream, rate_hz=config.rate_hz or config.fallback_rate_hz)
    return stream


def configured(stream: Stream, config: DataConfig) -> Stream:
    """Applies the settings for channel names, units, gain, selection and rate."""
    renames = {identity(old): new for old, new in config.rename.items()}
    channels = tuple(renames.get(identity(name), name) for name in stream.channels)
    stream = replace(with_rate(stream, config), channels=channels)
    if config.channels and are_nameless(channels):
        stream = stream.select(config.channels)  # Its units and gains go by these names.
    stream = _with_gain(_with_units(stream, config.unit), config.gain)
    return stream.select(config.channels) if config.channels else stream


def _with_gain(stream: Stream, gain: Mapping[str, float]) -> Stream:
    gains = by_channel(stream.channels, stream.units, gain)
    if unused := [k for k in gain if not any(by_channel(stream.channels, stream.units, {k: 1}))]:
        stream = stream.noting(f"data.gain names what it does not have: {listed(unused)}")
    if not any(gains):
        return stream
    factors = np.array([each or 1 for each in gains], np.float32)
    return replace(stream, values=by_rows(lambda values: values * factors, stream.values))


def declared_units(channels: tuple[str, ...], units: Sequence[str] | str | None) -> tuple[str, ...]:
    """A unit for each channel, from one for each or from one like `data.unit`."""
    if units is None or isinstance(units, str):
        blank = Stream("", np.empty((0, len(channels))), channels, ("",) * len(channels))
        return _with_units(blank, units).units
    return tuple(unit and (standard_unit(unit) or unit) for unit in units)


def _with_units(stream: Stream, declared: str | dict[str, str] | None) -> Stream:
    if not declared:
        return stream
    sensors = [sensor_of(*pair) for pair in zip(stream.channels, stream.units, strict=True)]
    if isinstance(declared, str):
        sensor = UNITS[_known(declared)].sensor
        # With no channel recognisable as that sensor, the unit is for the unrecognised ones.
        declared = {sensor if sensor in sensors else "": declared}
    known = {name: _known(unit) for name, unit in declared.items()}
    units, overruled = [], []
    for channel, own, given in zip(
        stream.channels, stream.units, by_channel(stream.channels, stream.units, known), strict=True
    ):
        units.append(own or given or "")
        if own and given and own != given:
            overruled.append(f"{channel} ({own})")
    if overruled:
        stream = stream.noting(f"the file's own units stand over data.unit: {listed(overruled, 3)}")
    return replace(stream, units=tuple(units))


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
