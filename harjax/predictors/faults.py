"""Tests of one sensor of a new recording against the training data's profile."""

from typing import Literal, NamedTuple

import numpy as np

from harjax.data.preprocess import Preprocessor
from harjax.data.profile import (
    DIRECTIONS,
    Profile,
    Seconds,
    SensorProfile,
    textures,
)
from harjax.data.units import USUAL_ACCELERATION_UNITS, conversion, unit_of_gravity, zero_of_counts

Fault = Literal[
    "unit", "size", "no gravity", "gravity", "rate", "dead", "clipped", "sign", "unlike"
]
Diagnosis = tuple[Fault, str] | None
"""The fault, with its cause and remedy in words; None if there is none."""

_MIN_RATE_RATIO = 0.7
_REMOVE_GRAVITY_REMEDY = "or train with preprocess.gravity=remove, which takes either"
_DEGREES_PER_RADIAN = 180 / np.pi
# Fewer seconds than this reveal a wrong unit, but are too few for a distribution.
_MIN_SECONDS = 8


class SensorPair(NamedTuple):
    """One sensor of a new file, with its profile in the training data.

    Attributes:
        seconds: The new signal, in one-second segments.
        reference: The training data's profile.
        unit: The model's unit.
        declared: The unit that the file or `data.unit` declares; empty if none.
        gain: The `data.gain` that was applied.
    """

    name: str
    channels: list[str]
    seconds: Seconds
    reference: SensorProfile
    unit: str
    declared: str
    gain: float

    def remedy(self, ratio: float, unit: str | None) -> str:
        """How to bring it to the model's unit, if it is `ratio` times too large, or in `unit`."""
        gain = f"data.gain.{self.name}={self.gain / ratio:.4g}"
        if not unit or not self.unit:
            return f"Give {gain}, as data.unit cannot convert it"
        if self.declared:
            return (
                f"Correct data.unit or the file's column names, which say {self.declared}; "
                f"or give {gain}"
            )
        return f"Give data.unit.{self.name}={unit} for such files"


def too_slow(
    preprocessor: Preprocessor, profile: Profile, rate_hz: float, fresh_shares: np.ndarray
) -> Diagnosis:
    """Detects too low a sampling rate. `fresh_shares` is each second's non-repeated fraction."""
    needed_hz = min(
        preprocessor.rate_hz, profile.rate_hz, 2.5 * (preprocessor.config.lowpass_hz or np.inf)
    )
    fresh_share = float(np.median(fresh_shares)) if len(fresh_shares) >= _MIN_SECONDS else 1.0
    effective_hz = rate_hz
    if fresh_share < 0.7 * profile.fresh_share:
        effective_hz = rate_hz * fresh_share / profile.fresh_share
    if effective_hz >= _MIN_RATE_RATIO * needed_hz:
        return None
    repeats = ""
    if effective_hz < rate_hz:
        repeats = f", as its rows at {rate_hz:g} Hz repeat their values,"
    return "rate", (
        f"its rate of {effective_hz:.3g} Hz{repeats} is too low for a model trained at "
        f"{needed_hz:g} Hz, so quick movements are missing. Record at that rate, or train with "
        f"preprocess.rate_hz={effective_hz:.3g}"
    )


def wrong_gravity(sensor: SensorPair, preprocessor: Preprocessor) -> Diagnosis:
    """Detects an accelerometer's wrong unit or scale, or gravity that is missing or unexpected."""
    name, seconds, reference = sensor.name, sensor.seconds, sensor.reference
    low, gravity, high = np.quantile(seconds.gravity, [0.25, 0.5, 0.75])
    is_steady = seconds.steadiness > 0.45 and high < 1.7 * low
    removes_gravity = preprocessor.config.gravity == "remove"
    # In a device that rotates quickly, gravity averages out within a second but keeps its norm.
    norm_q1, norm, norm_q3 = np.quantile(np.linalg.norm(seconds.samples, axis=1), [0.25, 0.5, 0.75])
    is_rotating = norm_q3 < 1.25 * norm_q1 and gravity < 0.8 * norm and bool(unit_of_gravity(norm))
    if not reference.has_gravity:
        is_level = abs(seconds.at_rest / max(gravity, 1e-30) - 1) < 0.6 and seconds.steadiness > 0.4
        # For a few seconds, an unnamed gyroscope can turn as steadily as gravity pulls.
        is_telling = bool(sensor.unit) or len(seconds) >= _MIN_SECONDS
        is_gravity = is_level and is_telling and unit_of_gravity(seconds.at_rest)
        if not (is_gravity and seconds.at_rest > 3 * reference.at_rest):
            return wrong_size(sensor, None, "acc")
        cause = f"{name} has gravity in it, and the training data had none"
        if removes_gravity:
            return None
        return "gravity", f"{cause}. Give it without, {_REMOVE_GRAVITY_REMEDY}"
    if is_rotating:
        gravity, is_steady = norm, True
    ratio = gravity / reference.scale
    if 0.45 < ratio < 1.8 and (seconds.steadiness > 0.3 or is_rotating):
        return _wrong_unit_as_in_training(sensor, gravity) if is_steady else None
    reads_one_g = sensor.declared and unit_of_gravity(gravity) == sensor.unit
    if is_steady and reads_one_g and unit_of_gravity(reference.gravity) != sensor.unit:
        return None  # It is the training data whose unit is wrong.
    if is_steady and ratio > 1.8 and (offset := _offset_counts(sensor)):
        return offset
    mismatch = f"{name} is {ratio:.3g} times the size of the training data's"
    trained_in = sensor.unit or unit_of_gravity(reference.gravity)
    if is_steady and trained_in:
        for unit in USUAL_ACCELERATION_UNITS:
            factor = 1 / (conversion(unit, sensor.declared or trained_in) or 1)
            if 0.65 < ratio / factor < 1.5:
                cause = f"{mismatch}, so its unit may be wrong, and it fits {unit}"
                return "unit", f"{cause}. {sensor.remedy(factor, unit)}"
    if is_steady and ratio > 1:
        return "size", f"{mismatch}, which no unit explains. {sensor.remedy(ratio, None)}"
    if removes_gravity and ratio < 1 and not (is_steady and seconds.steadiness > 0.9):
        return wrong_size(sensor, None, "acc")
    cause = f"{name} seems to have no gravity in it, and the training data had"
    # At rest, a sensor's bias is as steady as gravity on a smaller scale would be.
    remedy = f"Give it with gravity, {_REMOVE_GRAVITY_REMEDY}"
    if is_steady and seconds.steadiness > 0.8:
        gain = sensor.gain / (ratio or 1)
        remedy += f". If it is only on another scale, give data.gain.{name}={gain:.4g}"
    return "no gravity", f"{cause}. {remedy}"


def _wrong_unit_as_in_training(sensor: SensorPair, gravity: float) -> Diagnosis:
    """A file that is like most of the training data is still wrong if its gravity is not 1 g."""
    fitting = unit_of_gravity(gravity)
    if not sensor.declared or sensor.declared != sensor.unit or fitting in (None, sensor.unit):
        return None
    return "unit", (
        f"{sensor.name} is declared in {sensor.declared}, so its unit may be wrong, as its gravity "
        f"fits {fitting}. Correct data.unit or the file's column names, in training too"
    )


def _offset_counts(sensor: SensorPair) -> Diagnosis:
    to_counts = (conversion(sensor.unit, sensor.declared) or 1) / sensor.gain
    means = sensor.seconds.means * to_counts
    if (zero := zero_of_counts(means, (sensor.seconds.samples * to_counts).min())) is None:
        return None
    one_g = float(np.median(np.linalg.norm(means - zero, axis=1)))
    gain = sensor.reference.scale * (conversion(sensor.unit, sensor.declared) or 1) / one_g
    return "size", (
        f"{sensor.name} is never negative, as counts with an offset are. If so, give about "
        f"data.offset.{sensor.name}={zero:.4g} and data.gain.{sensor.name}={gain:.4g}"
    )


def wrong_size(sensor: SensorPair, turns: float | None, kind: str | None) -> Diagnosis:
    """Detects a wrong scale in a sensor that has no gravity to reveal its unit."""
    name, reference = sensor.name, sensor.reference
    ratio = float(np.quantile(sensor.seconds.size, 0.9)) / (reference.top or np.inf)
    relative = turns / reference.turning if turns and reference.turning else 1.0
    if ratio < (4 if kind else 20) and 1 / 12 < relative < 12:
        return None
    if kind != "gyro":
        return "size", (
            f"{name} is {ratio:.3g} times the size of the training data's largest, so its unit may "
            f"be wrong. Check data.unit.{name}, or scale it with data.gain.{name}"
        )
    ratio = relative if not 1 / 12 < relative < 12 else 2 * ratio
    mismatch = f"the gyroscope ({name}) is about {ratio:.2g} times the size of the training data's"
    unit, factor = (
        ("deg/s", _DEGREES_PER_RADIAN) if ratio > 1 else ("rad/s", 1 / _DEGREES_PER_RADIAN)
    )
    if unit == (sensor.declared or sensor.unit) or not 1 / 700 < ratio < 700:
        return "size", f"{mismatch}. Check data.unit.{name}, or scale it with data.gain.{name}"
    other = "rad/s" if unit == "deg/s" else "deg/s"
    return "unit", f"{mismatch}, as {unit} is against {other}. {sensor.remedy(factor, unit)}"


def dead(sensor: SensorPair, is_moving: np.ndarray, kind: str | None) -> Diagnosis:
    """Detects channels that are constant during the seconds that `is_moving` marks."""
    seconds = sensor.seconds
    # All zeros is not a sensor at rest, which would show gravity or noise.
    flat = np.full(len(sensor.channels), float(kind == "acc" and not seconds.samples.any()))
    if is_moving.sum() >= 3:
        flat = seconds.is_flat[is_moving].mean(axis=0)
    pairs = zip(sensor.channels, flat, sensor.reference.flat, strict=False)
    dead_channels = [name for name, share, usual in pairs if share > 0.4 and usual < 0.08]
    if not dead_channels:
        return None
    return "dead", (
        f"{', '.join(dead_channels)} stays the same where the training data's moved, so it "
        "seems dead. Check the sensor, or train without it, with the others in data.channels"
    )


def clipped(sensor: SensorPair, clip: float | None) -> Diagnosis:
    """Detects saturation: samples pile up at a limit inside the training data's range."""
    reference, limits = sensor.reference, {}
    for name, values, low, high in zip(
        sensor.channels, sensor.seconds.samples.T, reference.low, reference.high, strict=False
    ):
        margin = 0.02 * (high - low)
        for sign, training_limit in ((1, high), (-1, -low)):
            limit = (sign * values).max()
            if limit > min(training_limit, clip or np.inf) - margin or np.ptp(values) < 4 * margin:
                continue
            at_limit = sign * values >= limit - 1e-6 * margin
            # Still or coarsely rounded, a channel keeps to one value without being clipped.
            visits, top_values = (
                (at_limit[1:] & ~at_limit[:-1]).sum(),
                np.unique(sign * values)[-4:],
            )
            just_below = np.isin(sign * values, top_values[:-1]).sum()
            if visits >= 3 and at_limit.mean() > 0.004 and at_limit.sum() > 2 * just_below + 6:
                limits[name] = abs(limit)
    if not limits:
        return None
    limit_text = f"{max(limits.values()):.3g} {sensor.unit}".rstrip()
    text = (
        f"{', '.join(limits)} is clipped at {limit_text}, and the training data went further. "
        "Record with a wider range"
    )
    if reference.has_gravity:
        text += ", or train with that preprocess.clip"
    return "clipped", text


def unlike(sensor: SensorPair) -> Diagnosis:
    """Detects movement whose amplitude and frequency are out of the training distribution."""
    cells = textures(sensor.seconds, sensor.reference.scale)
    if len(cells) < _MIN_SECONDS or not sensor.reference.textures:
        return None
    if (share := 1 - np.isin(cells, sensor.reference.textures).mean()) < 0.6:
        return None
    return "unlike", (
        f"{share:.0%} of the movement of {sensor.name} is unlike any in training, in its size and "
        "pace. Check the sensor, its place on the body and the rate, or train on such recordings"
    )


def wrong_direction(sensor: SensorPair) -> Diagnosis:
    """Detects gravity in directions that training lacked, such as from flipped axes."""
    if len(sensor.reference.directions) != len(DIRECTIONS) or len(sensor.seconds) < _MIN_SECONDS:
        return None
    # Each direction counts with its neighbours, as no two people wear a device quite alike.
    usual = (DIRECTIONS @ DIRECTIONS.T > 0.7) @ np.array(sensor.reference.directions)
    directions = sensor.seconds.directions
    # One rare posture is no fault, but several whose opposites are all usual are.
    seen = np.flatnonzero(np.bincount(directions) > 0.03 * len(directions))
    log_odds_flipped = np.log((usual[::-1] + 0.002) / (usual + 0.002))
    is_varied = (DIRECTIONS[seen] @ DIRECTIONS[seen].T).min(initial=1) < 0.1
    is_opposite = (
        is_varied
        and log_odds_flipped[directions].mean() > 1.5
        and log_odds_flipped[seen].mean() > 1.5
    )
    if (usual[directions] < 0.002).mean() < 0.7 and not is_opposite:
        return None
    cause = f"gravity in {sensor.name} points where it seldom or never did in training"
    retrain = "train on recordings with that orientation"
    if (usual[::-1][directions] > 0.05).mean() < 0.7 and not is_opposite:
        return (
            "unlike",
            f"{cause}. Check how the device is worn and the order of its axes, or {retrain}",
        )
    return "sign", (
        f"{cause}, and its opposite did. If the device has the opposite sign, as iOS has to "
        f"Android, give data.gain.{sensor.name}={-sensor.gain:.4g}; if it is worn the other way, "
        f"{retrain}"
    )
