"""Detecting distribution shift: whether a recording or stream is like the training data."""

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
from harjax.predictors.faults import Fault, SensorPair
from harjax.reading.notes import each_kind_once, say
from harjax.reading.track import Note


def profile_from_scaler(preprocessor: Preprocessor) -> Profile:
    """Approximates the training data's profile from the scaler, for a run that saved none."""
    kinds, sensors = kinds_of(preprocessor.channels, preprocessor.units), {}
    accelerometers = max(len(preprocessor.acceleration) / 3, 1)
    columns_by_sensor = sensors_of(preprocessor.channels) if preprocessor.mean else {}
    for name, columns in columns_by_sensor.items():
        mean, std = np.array([preprocessor.mean, preprocessor.std])[:, columns]
        size = float(np.linalg.norm([mean, std]))
        sensor = SensorProfile(has_gravity=False, gravity=0, at_rest=0.1 * size, top=2.5 * size)
        if kinds[name] == "acc" and columns[0] in preprocessor.acceleration:
            typical = preprocessor.typical_size / np.sqrt(accelerometers)
            in_g = typical * (conversion(preprocessor.units[columns[0]], "g") or 1)
            if 0.8 < in_g < 1.5 or np.linalg.norm(mean) > 0.5 * typical:
                sensor = SensorProfile(
                    has_gravity=True, gravity=typical, at_rest=typical, top=2.5 * typical
                )
            # Gravity had one dominant direction.
            if sensor.has_gravity and np.linalg.norm(mean) > 0.75 * typical:
                is_near = DIRECTIONS @ mean > 0
                sensor = sensor.model_copy(update={"directions": tuple(is_near / is_near.sum())})
        # The scaler gives a constant channel a standard deviation of 1.
        ranges = {"flat": tuple((std == 1).astype(float))}
        if kinds[name] in ("acc", "gyro"):
            ranges |= {"low": tuple(mean - 2.5 * std), "high": tuple(mean + 2.5 * std)}
        sensors[name] = sensor.model_copy(update=ranges)
    return Profile(rate_hz=preprocessor.rate_hz, fresh_share=0, sensors=sensors)


_MAX_SECONDS_CHECKED = 1500


class Finding(NamedTuple):
    """One way in which a file differs from the training data.

    Attributes:
        place: The file, and the person if it has several.
        sensor: The sensor's name; empty if all are concerned.
        fault: The kind of difference.
        text: The cause and the remedy.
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
    """Compares recordings with the training data, separately for each person in each file.

    Args:
        preprocessor: The model's, which holds the training data's profile.
        recordings: Raw recordings.
        gain: The `data.gain` they were read with, so that a remedy can give its replacement.

    Returns:
        At most one finding for each sensor of each person, and one about the sampling rate.
    """
    groups: dict[tuple[str, str], list[Recording]] = {}
    for each in recordings:
        groups.setdefault((each.name, each.person), []).append(each)
    profile = preprocessor.profile or profile_from_scaler(preprocessor)
    people = Counter(name for name, _ in groups)
    return [
        Finding(f"{name}, person {person}" if people[name] > 1 else name, *fault)
        for (name, person), group in groups.items()
        for fault in _faults(preprocessor, profile, group, gain)
    ]


def warn_of(found: Sequence[Finding]) -> None:
    """Logs the findings as warnings, each kind once."""
    with each_kind_once():
        say((each.note for each in found), logging.WARNING)


def _faults(
    preprocessor: Preprocessor,
    profile: Profile,
    recordings: list[Recording],
    gain: Mapping[str, float],
) -> Iterator[tuple[str, Fault, str]]:
    seconds, first = (
        preprocessor.seconds(recordings, _MAX_SECONDS_CHECKED, profile.rate_hz),
        recordings[0],
    )
    if not len(seconds):
        return
    order = match_channels(preprocessor.channels, first.channels, first.units, first.name)
    kinds = kinds_of(preprocessor.channels, preprocessor.units)
    sensors = [
        SensorPair(
            name,
            [preprocessor.channels[column] for column in columns],
            seconds.of(columns),
            profile.sensors[name],
            preprocessor.units[columns[0]],
            first.units[order[columns[0]]],
            gain.get(name, gain.get(kinds[name] or "", 1.0)),
        )
        for name, columns in sensors_of(preprocessor.channels).items()
        if name in profile.sensors
    ]
    seconds_by_sensor = {each.name: each.seconds for each in sensors}
    gravity_faults = {
        each.name: faults.wrong_gravity(each, preprocessor)
        for each in sensors
        if kinds[each.name] == "acc"
    }
    # A gyroscope's scale is checked against the accelerometer, unless that is faulty itself.
    trusted = {
        name: reference
        for name, reference in profile.sensors.items()
        if not gravity_faults.get(name)
    }
    is_moving = (
        moving(seconds_by_sensor, kinds, profile.sensors)
        if seconds_by_sensor
        else np.zeros(len(seconds), bool)
    )
    rate_fault = faults.too_slow(
        preprocessor, profile, usual_rate(recordings), seconds.fresh_share[is_moving]
    )
    if rate_fault:
        yield "", *rate_fault
    for each in sensors:
        kind = kinds[each.name]
        fault = faults.dead(each, is_moving, kind) or gravity_faults.get(each.name)
        if not fault and kind != "acc":
            fault = faults.wrong_size(
                each, turning(each.name, seconds_by_sensor, kinds, trusted), kind
            )
        if not fault and kind in ("acc", "gyro"):
            fault = faults.clipped(each, preprocessor.config.clip if kind == "acc" else None)
            if not fault and not rate_fault:
                fault = faults.unlike(each)
            if not fault and preprocessor.config.gravity != "remove":
                fault = faults.wrong_direction(each)
        if fault:
            yield each.name, *fault


# A wrong unit should be reported early, but a dead channel only shows after some movement.
_FIRST_CHECK_S, _CHECK_INTERVAL_S = 5, 30


class Monitor:
    """Checks the first 5 s of a stream, and then every 30 s. It buffers no more than that."""

    def __init__(
        self, like: Recording, check: Callable[[Sequence[Recording]], list[Finding]]
    ) -> None:
        self.like, self.check = like, check
        self.findings: list[Finding] = []
        self.blocks: list[np.ndarray] = []
        self.samples, self.due_s = 0, _FIRST_CHECK_S

    def __call__(self, block: np.ndarray, last: bool) -> None:
        if len(block):
            self.blocks.append(block)
        self.samples += len(block)
        if self.samples < (2 if last else self.due_s) * self.like.rate_hz:
            return
        found = self.check([replace(self.like, signal=np.concatenate(self.blocks))])
        self.blocks, self.samples, self.due_s = [], 0, _CHECK_INTERVAL_S
        reported = {(each.fault, each.sensor) for each in self.findings}
        new = [each for each in found if (each.fault, each.sensor) not in reported]
        self.findings.extend(new)
        warn_of(new)
