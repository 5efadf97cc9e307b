"""The rules by which one sensor of a new recording differs from the training data's."""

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
Verdict = tuple[Fault, str] | None
"""The fault, with its cause and remedy in words; None if there is none."""

_LOWEST_RATE = 0.7
_TAKES_EITHER = "or train with preprocess.gravity=remove, which takes either"
_DEGREES = 180 / np.pi
# Fewer seconds than this show a unit, but say nothing of what is usual.
_ENOUGH = 8


class Compared(NamedTuple):
    """One sensor of a new file, beside what the model knows of it."""

    name: str
    channels: list[str]
    seconds: Seconds
    known: SensorProfile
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
                f"Correct data.unit or the file's titles, which say {self.declared}; or give {gain}"
            )
        return f"Give data.unit.{self.name}={unit} for such files"


def too_slow(
    inputs: Preprocessor, profile: Profile, rate_hz: float, fresh_shares: np.ndarray
) -> Verdict:
    needed_hz = min(inputs.rate_hz, profile.rate_hz, 2.5 * (inputs.config.lowpass_hz or np.inf))
    fresh = float(np.median(fresh_shares)) if len(fresh_shares) >= _ENOUGH else 1.0
    fresh_hz = (
        rate_hz * fresh / profile.fresh_share if fresh < 0.7 * profile.fresh_share else rate_hz
    )
    if fresh_hz >= _LOWEST_RATE * needed_hz:
        return None
    repeats = f", as its rows at {rate_hz:g} Hz repeat their values," * (fresh_hz < rate_hz)
    return "rate", (
        f"its rate of {fresh_hz:.3g} Hz{repeats} is too low for a model that learnt from "
        f"{needed_hz:g} Hz, so quick movements are missing. Record at that rate, or train with "
        f"preprocess.rate_hz={fresh_hz:.3g}"
    )


def wrong_gravity(sensor: Compared, inputs: Preprocessor) -> Verdict:
    name, seconds, known = sensor.name, sensor.seconds, sensor.known
    low, gravity, high = np.quantile(seconds.gravity, [0.25, 0.5, 0.75])
    is_steady = seconds.steadiness > 0.45 and high < 1.7 * low
    is_filtered = inputs.config.gravity == "remove"
    # In a device that turns quickly, gravity averages out within a second but keeps its size.
    least, size, most = np.quantile(np.linalg.norm(seconds.samples, axis=1), [0.25, 0.5, 0.75])
    is_turning = most < 1.25 * least and gravity < 0.8 * size and bool(unit_of_gravity(size))
    if not known.has_gravity:
        is_level = abs(seconds.at_rest / max(gravity, 1e-30) - 1) < 0.6 and seconds.steadiness > 0.4
        is_gravity = is_level and unit_of_gravity(seconds.at_rest)
        if not (is_gravity and seconds.at_rest > 3 * known.at_rest):
            return wrong_size(sensor, None, "acc")
        cause = f"{name} has gravity in it, and the training data had none"
        return None if is_filtered else ("gravity", f"{cause}. Give it without, {_TAKES_EITHER}")
    if is_turning:
        gravity, is_steady = size, True
    ratio = gravity / known.scale
    if 0.45 < ratio < 1.8 and (seconds.steadiness > 0.3 or is_turning):
        return _wrong_with_the_majority(sensor, gravity) if is_steady else None
    if (
        is_steady
        and sensor.declared
        and unit_of_gravity(gravity) == sensor.unit != unit_of_gravity(known.gravity)
    ):
        return None  # It reads 1 g, so the training data is what is off.
    if is_steady and ratio > 1.8 and (offset := _with_offset(sensor)):
        return offset
    times = f"{name} is {ratio:.3g} times the size of the training data's"
    trained_in = sensor.unit or unit_of_gravity(known.gravity)
    for unit in USUAL_ACCELERATION_UNITS if is_steady and trained_in else ():
        factor = 1 / (conversion(unit, sensor.declared or str(trained_in)) or 1)
        if 0.65 < ratio / factor < 1.5:
            return (
                "unit",
                f"{times}, so its unit may be wrong, and it fits {unit}. "
                f"{sensor.remedy(factor, unit)}",
            )
    if is_steady and ratio > 1:
        return "size", f"{times}, which no unit explains. {sensor.remedy(ratio, None)}"
    if is_filtered and ratio < 1 and not (is_steady and seconds.steadiness > 0.9):
        return wrong_size(sensor, None, "acc")
    cause = f"{name} seems to have no gravity in it, and the training data had"
    # At rest, a sensor's bias is as steady as gravity on a smaller scale would be.
    scale = (
        f". If it is only on another scale, give data.gain.{name}={sensor.gain / (ratio or 1):.4g}"
    )
    is_doubtful = is_steady and seconds.steadiness > 0.8
    return "no gravity", f"{cause}. Give it with gravity, {_TAKES_EITHER}{scale * is_doubtful}"


def _wrong_with_the_majority(sensor: Compared, gravity: float) -> Verdict:
    """A file that is like most of the training data is still wrong if its gravity is not 1 g."""
    fitting = unit_of_gravity(gravity)
    if not sensor.declared or sensor.declared != sensor.unit or fitting in (None, sensor.unit):
        return None
    return "unit", (
        f"{sensor.name} is declared in {sensor.declared}, so its unit may be wrong, as its gravity "
        f"fits {fitting}. Correct data.unit or the file's titles, in training too"
    )


def _with_offset(sensor: Compared) -> Verdict:
    to_counts = (conversion(sensor.unit, sensor.declared) or 1) / sensor.gain
    means = sensor.seconds.means * to_counts
    if (zero := zero_of_counts(means, (sensor.seconds.samples * to_counts).min())) is None:
        return None
    one_g = float(np.median(np.linalg.norm(means - zero, axis=1)))
    gain = sensor.known.scale * (conversion(sensor.unit, sensor.declared) or 1) / one_g
    return "size", (
        f"{sensor.name} is never negative, as counts with an offset are. If so, give about "
        f"data.offset.{sensor.name}={zero:.4g} and data.gain.{sensor.name}={gain:.4g}"
    )


def wrong_size(sensor: Compared, turns: float | None, kind: str | None) -> Verdict:
    """For a sensor with no gravity to tell its unit by."""
    name, known = sensor.name, sensor.known
    ratio = float(np.quantile(sensor.seconds.size, 0.9)) / (known.top or np.inf)
    relative = turns / known.turning if turns and known.turning else 1.0
    if ratio < (4 if kind else 20) and 1 / 12 < relative < 12:
        return None
    if kind != "gyro":
        return "size", (
            f"{name} is {ratio:.3g} times the size of the training data's largest, so its unit may "
            f"be wrong. Check data.unit.{name}, or scale it with data.gain.{name}"
        )
    ratio = relative if not 1 / 12 < relative < 12 else 2 * ratio
    times = f"the gyroscope ({name}) is about {ratio:.2g} times the size of the training data's"
    unit, factor = ("deg/s", _DEGREES) if ratio > 1 else ("rad/s", 1 / _DEGREES)
    if unit == (sensor.declared or sensor.unit) or not 1 / 700 < ratio < 700:
        return "size", f"{times}. Check data.unit.{name}, or scale it with data.gain.{name}"
    other = "rad/s" if unit == "deg/s" else "deg/s"
    return "unit", f"{times}, as {unit} is against {other}. {sensor.remedy(factor, unit)}"


def dead(sensor: Compared, is_moving: np.ndarray, kind: str | None) -> Verdict:
    seconds = sensor.seconds
    # Nothing but zeros is no stillness: at rest there would be gravity, or noise.
    flat = np.full(len(sensor.channels), float(kind == "acc" and not seconds.samples.any()))
    if is_moving.sum() >= 3:
        flat = seconds.is_flat[is_moving].mean(axis=0)
    pairs = zip(sensor.channels, flat, sensor.known.flat, strict=False)
    if not (still := [name for name, share, usual in pairs if share > 0.4 and usual < 0.08]):
        return None
    return "dead", (
        f"{', '.join(still)} stays the same where the training data's moved, so it seems dead. "
        "Check the sensor, or train without it, with the others in data.channels"
    )


def clipped(sensor: Compared, clip: float | None) -> Verdict:
    """Samples pile up at a limit, short of where the training data went."""
    known, limits = sensor.known, {}
    for name, values, low, high in zip(
        sensor.channels, sensor.seconds.samples.T, known.low, known.high, strict=False
    ):
        margin = 0.02 * (high - low)
        for sign, reach in ((1, high), (-1, -low)):
            limit = (sign * values).max()
            if limit > min(reach, clip or np.inf) - margin or np.ptp(values) < 4 * margin:
                continue
            at_limit = sign * values >= limit - 1e-6 * margin
            # Still or coarsely rounded, a channel keeps to one value without being clipped.
            visits, near = (at_limit[1:] & ~at_limit[:-1]).sum(), np.unique(sign * values)[-4:]
            beside = np.isin(sign * values, near[:-1]).sum()
            if visits >= 3 and at_limit.mean() > 0.004 and at_limit.sum() > 2 * beside + 6:
                limits[name] = abs(limit)
    if not limits:
        return None
    return "clipped", (
        f"{', '.join(limits)} is clipped at {max(limits.values()):.3g} {sensor.unit}".rstrip()
        + ", and the training data went further. Record with a wider range"
        + ", or train with that preprocess.clip" * sensor.known.has_gravity
    )


def unlike(sensor: Compared) -> Verdict:
    cells = textures(sensor.seconds, sensor.known.scale)
    if len(cells) < _ENOUGH or not sensor.known.textures:
        return None
    if (share := 1 - np.isin(cells, sensor.known.textures).mean()) < 0.6:
        return None
    return "unlike", (
        f"{share:.0%} of the movement of {sensor.name} is unlike any in training, in its size and "
        "pace. Check the sensor, its place on the body and the rate, or train on such recordings"
    )


def wrong_direction(sensor: Compared) -> Verdict:
    if len(sensor.known.directions) != len(DIRECTIONS) or len(sensor.seconds) < _ENOUGH:
        return None
    # Each direction counts with its neighbours, as no two people wear a device quite alike.
    usual = (DIRECTIONS @ DIRECTIONS.T > 0.7) @ np.array(sensor.known.directions)
    own = sensor.seconds.directions
    # One rare posture is no fault, but several whose opposites are all usual are.
    seen = np.flatnonzero(np.bincount(own) > 0.03 * len(own))
    odds = np.log((usual[::-1] + 0.002) / (usual + 0.002))
    is_varied = (DIRECTIONS[seen] @ DIRECTIONS[seen].T).min(initial=1) < 0.1
    is_opposite = is_varied and odds[own].mean() > 1.5 and odds[seen].mean() > 1.5
    if (usual[own] < 0.002).mean() < 0.7 and not is_opposite:
        return None
    cause = f"gravity in {sensor.name} points where it seldom or never did in training"
    turned = "train on recordings that were worn so"
    if (usual[::-1][own] > 0.05).mean() < 0.7 and not is_opposite:
        return (
            "unlike",
            f"{cause}. Check how the device is worn and the order of its axes, or {turned}",
        )
    return "sign", (
        f"{cause}, and its opposite did. If the device has the opposite sign, as iOS has to "
        f"Android, give data.gain.{sensor.name}={-sensor.gain:.4g}; if it is worn the other way, "
        f"{turned}"
    )
