"""Whether a recording is physically like those that a model was trained on."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from harjax.data.channels import match_channels
from harjax.data.preprocess import Preprocessor
from harjax.data.profile import (
    Profile,
    kinds_of,
    moving,
    sensors_of,
    turning,
)
from harjax.data.recording import Recording, usual_rate
from harjax.predictors import faults
from harjax.predictors.faults import Compared, Fault
from harjax.predictors.scaler import profile_from_scaler
from harjax.reading.notes import each_kind_once, say
from harjax.reading.track import Note

_SECONDS = 1500


class Finding(NamedTuple):
    """A way in which a file differs from the training data.

    `sensor` is empty if it concerns them all, and `text` has the cause and the remedy.
    """

    place: str
    sensor: str
    fault: Fault
    text: str

    @property
    def note(self) -> Note:
        return Note(self.place, self.text)


def findings(
    preprocessor: Preprocessor,
    recordings: Sequence[Recording],
    gain: Mapping[str, float] = MappingProxyType({}),
) -> list[Finding]:
    """Each person of each file is judged alone. `gain` is `data.gain`, which a remedy replaces."""
    groups: dict[tuple[str, str], list[Recording]] = {}
    for each in recordings:
        groups.setdefault((each.name, each.person), []).append(each)
    profile = preprocessor.profile or profile_from_scaler(preprocessor)
    people = Counter(name for name, _ in groups)
    return [
        Finding(f"{name}, person {person}" if people[name] > 1 else name, *found)
        for (name, person), own in groups.items()
        for found in _faults(preprocessor, profile, own, gain)
    ]


def warn_of(found: Sequence[Finding]) -> None:
    with each_kind_once():
        say((each.note for each in found), logging.WARNING)


def _faults(
    inputs: Preprocessor, profile: Profile, recordings: list[Recording], gain: Mapping[str, float]
) -> Iterator[tuple[str, Fault, str]]:
    seconds, first = inputs.seconds(recordings, _SECONDS, profile.rate_hz), recordings[0]
    if not len(seconds):
        return
    order = match_channels(inputs.channels, first.channels, first.units, first.name)
    kinds = kinds_of(inputs.channels, inputs.units)
    sensors = [
        Compared(
            name,
            [inputs.channels[column] for column in columns],
            seconds.of(columns),
            profile.sensors[name],
            inputs.units[columns[0]],
            first.units[order[columns[0]]],
            gain.get(name, gain.get(kinds[name] or "", 1.0)),
        )
        for name, columns in sensors_of(inputs.channels).items()
        if name in profile.sensors
    ]
    own = {each.name: each.seconds for each in sensors}
    sizes = {e.name: faults.wrong_gravity(e, inputs) for e in sensors if kinds[e.name] == "acc"}
    # A gyroscope is measured against acceleration, unless that is wrong itself.
    sound = {name: known for name, known in profile.sensors.items() if not sizes.get(name)}
    is_moving = moving(own, kinds, profile.sensors) if own else np.zeros(len(seconds), bool)
    is_slow = faults.too_slow(
        inputs, profile, usual_rate(recordings), seconds.fresh_share[is_moving]
    )
    yield from [("", *is_slow)] if is_slow else []
    for each in sensors:
        kind = kinds[each.name]
        found = faults.dead(each, is_moving, kind) or sizes.get(each.name)
        if not found and kind != "acc":
            found = faults.wrong_size(each, turning(each.name, own, kinds, sound), kind)
        if not found and kind in ("acc", "gyro"):
            found = faults.clipped(each, inputs.config.clip if kind == "acc" else None)
            found = found or (None if is_slow else faults.unlike(each))
            found = found or (
                None if inputs.config.gravity == "remove" else faults.wrong_direction(each)
            )
        yield from [(each.name, *found)] if found else []
