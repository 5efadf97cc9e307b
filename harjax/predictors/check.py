"""Whether a recording, whole or still arriving, is physically like the training data."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from harjax.data.channels import match_channels
from harjax.data.preprocess import Preprocessor
from harjax.data.profile import (
    DIRECTIONS,
    Profile,
    SensorProfile,
    kinds_of,
    moving,
    sensors_of,
    turning,
)
from harjax.data.recording import Recording, usual_rate
from harjax.data.units import conversion
from harjax.predictors import faults
from harjax.predictors.faults import Compared, Fault
from harjax.reading.notes import each_kind_once, say
from harjax.reading.track import Note


def profile_from_scaler(inputs: Preprocessor) -> Profile:
    """What its means, deviations and typical size allow."""
    kinds, sensors = kinds_of(inputs.channels, inputs.units), {}
    accelerometers = max(len(inputs.acceleration) / 3, 1)
    for name, columns in sensors_of(inputs.channels).items() if inputs.mean else ():
        mean, std = np.array([inputs.mean, inputs.std])[:, columns]
        size = float(np.linalg.norm([mean, std]))
        known = SensorProfile(has_gravity=False, gravity=0, at_rest=0.1 * size, top=2.5 * size)
        if kinds[name] == "acc" and columns[0] in inputs.acceleration:
            typical = inputs.typical_size / np.sqrt(accelerometers)
            in_g = typical * (conversion(inputs.units[columns[0]], "g") or 1)
            if 0.8 < in_g < 1.5 or np.linalg.norm(mean) > 0.5 * typical:
                known = SensorProfile(
                    has_gravity=True, gravity=typical, at_rest=typical, top=2.5 * typical
                )
            if known.has_gravity and np.linalg.norm(mean) > 0.75 * typical:  # It kept to one side.
                is_near = DIRECTIONS @ mean > 0
                known = known.model_copy(update={"directions": tuple(is_near / is_near.sum())})
        more = {"flat": tuple((std == 1).astype(float))}  # A constant channel was given this.
        if kinds[name] in ("acc", "gyro"):
            more |= {"low": tuple(mean - 2.5 * std), "high": tuple(mean + 2.5 * std)}
        sensors[name] = known.model_copy(update=more)
    return Profile(rate_hz=inputs.rate_hz, fresh_share=0, sensors=sensors)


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


# A wrong unit should be told soon, and a dead channel needs some movement to show.
_FIRST_S, _LATER_S = 5, 30


class Monitor:
    """Checks the first seconds of a signal, and then each half minute. It holds no more."""

    def __init__(
        self, like: Recording, check: Callable[[Sequence[Recording]], list[Finding]]
    ) -> None:
        self.like, self.check, self.findings = like, check, list[Finding]()
        self.blocks, self.held, self.due_s = list[np.ndarray](), 0, _FIRST_S

    def __call__(self, block: np.ndarray, last: bool) -> None:
        self.blocks += [block] * bool(len(block))
        self.held += len(block)
        if self.held < (2 if last else self.due_s) * self.like.rate_hz:
            return
        found = self.check([replace(self.like, signal=np.concatenate(self.blocks))])
        self.blocks, self.held, self.due_s = [], 0, _LATER_S
        said = {(each.fault, each.sensor) for each in self.findings}
        self.findings += (new := [each for each in found if (each.fault, each.sensor) not in said])
        warn_of(new)
