"""What a channel's name means, so that `ax`, `AccX` and `Acceleration x` are one channel."""

import re
from collections.abc import Sequence
from functools import lru_cache

from harjax.data.names import identity
from harjax.data.units import UNITS
from harjax.errors import HarjaxError, listed

_SENSORS = {
    "acc": r"a|acc|accel|acceleration|accelerometer",
    "gyro": r"g|w|gyr|gyro|gyroscope",
    "mag": r"m|mag|magn|magnetic|magnetometer",
}
_AXES = {"x": 0, "y": 1, "z": 2, "forward": 0, "vertical": 1, "lateral": 2}
_FILLERS = {"axis", "field"}
_ANGULAR_VELOCITY = (
    r"\b(gyro )?(rotation(al)?|angular|ang|rot) (rate|velocity|vel|speed)\b|gyro rotation"
)
_PHRASES = (
    (_ANGULAR_VELOCITY, "gyro"),
    (r"\b(user|lin) acc\b", "linear acc"),
    (r"\b([xyz])acc(el)?\b", r"\1 acc"),
    (r"\b([xyz])gyro?\b", r"\1 gyro"),
    (r"^ac ([xyz])$", r"acc \1"),
    (r"^as ([xyz])\b", r"gyro \1"),  # Angular speed.
    (r"^gyro y ([xyz])$", r"gyro \1"),  # GyX, whose first two letters read as an axis.
)
# A channel is matched without these only if none matches with them.
_QUALIFIERS = {"total", "raw", "cal", "calibrated"}
_SIDES = {"left", "right", "l", "r", "dominant", "non", "nondominant"}


def words_of(name: str) -> list[str]:
    """The words of a name in lower case, with sensors in their standard spelling."""
    return list(_words_of(name))


@lru_cache(maxsize=4096)
def _words_of(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    words: list[str] = []
    for word in re.findall(r"[^\W_]+", spaced):
        joined = re.fullmatch(rf"({'|'.join(_SENSORS.values())})([xyz])", word)
        words += joined.groups() if joined else [word]
    standard = [
        next((sensor for sensor, pattern in _SENSORS.items() if re.fullmatch(pattern, word)), word)
        for word in words
    ]
    return [word for word in standard if word not in _FILLERS]


def sensor_of(name: str, unit: str = "") -> str | None:
    """`acc`, `gyro` or `mag`, by the unit or else the name. A bare `x` is acceleration."""
    if unit in UNITS:
        return UNITS[unit].sensor
    words = words_of(name)
    if words in (["x"], ["y"], ["z"]):
        return "acc"
    if re.search(_ANGULAR_VELOCITY, " ".join(words)):
        return "gyro"
    return next((word for word in reversed(words) if word in _SENSORS), None)


@lru_cache(maxsize=4096)
def meaning_of(name: str, unit: str = "") -> frozenset[str]:
    """The words of a channel, its sensor among them: `rotationRateX` gives `gyro` and `x`."""
    text = " ".join(words_of(name))
    for phrase, plain in _PHRASES:
        text = re.sub(phrase, plain, text)
    return frozenset(filter(None, [*text.split(), sensor_of(name, unit)]))


def is_motion(name: str, unit: str = "") -> bool:
    """Whether it is an axis of an accelerometer or a gyroscope."""
    meaning = meaning_of(name, unit)
    return bool(meaning & {"acc", "gyro"} and (meaning & set(_AXES) or unit in UNITS))


def position_of(name: str, channels: Sequence[str], units: Sequence[str]) -> int | None:
    """Where a channel is: by its name, or else as the only one with its meaning."""
    names = [identity(each) for each in channels]
    if identity(name) in names:
        return names.index(identity(name))
    for ignored in (set(), _QUALIFIERS):
        meanings = [meaning_of(*pair) - ignored for pair in zip(channels, units, strict=True)]
        meaning = meaning_of(name) - ignored
        if meanings.count(meaning) == 1:
            return meanings.index(meaning)
    # `acc_x` says nothing of where it was worn, so a file's only such sensor may be at a wrist.
    alike = [each for each in meanings if each >= meaning]
    if len(alike) == 1 and alike[0] - meaning - _SIDES == {"wrist"} and not meaning & _SIDES:
        return meanings.index(alike[0])
    return None


def are_nameless(channels: Sequence[str]) -> bool:
    """Whether these are the placeholder names of a file without a header."""
    return all(re.fullmatch(r"column_\d+", name) for name in channels)


def match_channels(
    wanted: Sequence[str], channels: Sequence[str], units: Sequence[str], place: str
) -> list[int]:
    """The position in `channels` of each wanted channel: by its name, or else its meaning.

    Only channels that have no names at all are matched by position.
    """
    by_position = are_nameless(channels) and len(wanted) == len(channels)
    by_position &= not set(wanted) & set(channels)
    if by_position or tuple(wanted) == tuple(channels):
        return list(range(len(wanted)))
    found = [position_of(name, channels, units) for name in wanted]
    if missing := [name for name, at in zip(wanted, found, strict=True) if at is None]:
        raise HarjaxError(place, *_missing_channel_message(missing, channels, units))
    return [position for position in found if position is not None]


def _missing_channel_message(
    missing: Sequence[str], channels: Sequence[str], units: Sequence[str]
) -> tuple[str, str]:
    """A cause, and a remedy that never renames one sensor as another."""
    cause = f"it lacks the channel {listed(missing)} (it has {listed(channels)})"
    meanings = [meaning_of(*pair) for pair in zip(channels, units, strict=True)]
    if any(meaning_of(name) | {"linear"} in meanings for name in missing):
        return (
            f"{cause}, as its acceleration has no gravity",
            "Record or export it with gravity. If it has gravity in spite of its name, give "
            "data.rename={THEIRS: WANTED}.",
        )
    return cause, (
        "If that sensor's column has another name, give data.rename={THEIRS: WANTED}. If the "
        "device has no such sensor, train without it, with the others in data.channels."
    )


def triples_of(channels: Sequence[str]) -> dict[str, list[int]]:
    """The three-axis sensors: for each one's name, the positions of its x, y and z.

    Example:
        >>> triples_of(["ax", "ay", "az", "heart_rate", "GyroZ", "GyroY", "GyroX"])
        {'acc': [0, 1, 2], 'gyro': [6, 5, 4]}
    """
    sensors: dict[str, dict[int, int]] = {}
    for position, channel in enumerate(channels):
        words = words_of(channel)
        axes = [word for word in words if word in _AXES]
        if len(axes) == 1:
            name = "_".join(word for word in words if word not in _AXES) or "acc"
            sensors.setdefault(name, {}).setdefault(_AXES[axes[0]], position)
    return {name: [axes[k] for k in range(3)] for name, axes in sensors.items() if len(axes) == 3}
