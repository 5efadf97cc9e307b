"""From the streams of many files to recordings that agree on classes, people and channels."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from harjax.data import limits
from harjax.data.channels import sensor_of
from harjax.data.config import DataConfig
from harjax.data.names import identity, natural, unify
from harjax.data.recording import Recording, Recordings, recode
from harjax.data.stream import Stream
from harjax.data.units import UNITS, standard_unit
from harjax.errors import HarjaxError, listed, suggest
from harjax.reading.segments import segment


def assemble(
    streams: Iterable[Stream], config: DataConfig, class_order: Sequence[str] = ()
) -> Recordings:
    """Cuts streams into recordings. Classes follow `class_order`, and then their names."""
    recordings, notes = [], []
    wanted = {identity(person) for person in config.people or ()}
    for stream in streams:
        if wanted and not wanted & set(map(identity, stream.people)):
            continue
        segments, repairs = segment(configured(stream, config), config.max_gap_s)
        recordings += [each.recording for each in segments]
        notes += repairs
    if wanted:
        recordings = [each for each in recordings if identity(each.person) in wanted]
        if absent := wanted - {identity(each.person) for each in recordings}:
            cause = f"{listed(natural(absent))} is not in the data"
            raise HarjaxError("data.people", cause, "`harjax inspect` lists who is.")
    return harmonised(recordings, config, class_order, notes)


def configured(stream: Stream, config: DataConfig) -> Stream:
    """Applies the settings for channel names, units, selection and rate."""
    renames = {identity(old): new for old, new in config.rename.items()}
    channels = tuple(renames.get(identity(name), name) for name in stream.channels)
    stream = replace(stream, channels=channels, rate_hz=stream.rate_hz or config.rate_hz)
    stream = _with_units(stream, config.unit)
    return stream.select(config.channels) if config.channels else stream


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
    by_name = {identity(name): _known(unit) for name, unit in declared.items()}
    units, overruled = [], []
    for channel, sensor_name, own in zip(stream.channels, sensors, stream.units, strict=True):
        given = by_name.get(identity(channel)) or by_name.get(sensor_name or "", "")
        units.append(own or given)
        if own and given and own != given:
            overruled.append(f"{channel} ({own})")
    if overruled:
        stream = stream.noting(f"the file's own units stand over data.unit: {listed(overruled, 3)}")
    return replace(stream, units=tuple(units))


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

    return Recordings(map(harmonise, recordings), [*notes, *class_notes, *person_notes])
