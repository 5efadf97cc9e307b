"""What a channel's name means, so that `ax`, `AccX` and `Acceleration x` are one channel."""

import re
from collections.abc import Sequence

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


def words_of(name: str) -> list[str]:
    """The words of a name in lower case, with sensors in their standard spelling."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    words: list[str] = []
    for word in re.findall(r"[^\W_]+", spaced):
        joined = re.fullmatch(rf"({'|'.join(_SENSORS.values())})([xyz])", word)
        words += joined.groups() if joined else [word]
    standard = [
        next((sensor for sensor, spelt in _SENSORS.items() if re.fullmatch(spelt, word)), word)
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
    return next((word for word in reversed(words) if word in _SENSORS), None)


def _meaning(name: str, unit: str) -> tuple[str, ...]:
    return tuple(sorted({*words_of(name), sensor_of(name, unit) or ""}))


def match_channels(
    wanted: Sequence[str], channels: Sequence[str], units: Sequence[str], place: str
) -> list[int]:
    """The position in `channels` of each wanted channel: by its name, or else its meaning.

    Only channels that have no names at all are matched by position.
    """
    nameless = all(re.fullmatch(r"column_\d+", name) for name in channels)
    by_position = nameless and len(wanted) == len(channels) and not set(wanted) & set(channels)
    if by_position or tuple(wanted) == tuple(channels):
        return list(range(len(wanted)))
    names = [identity(name) for name in channels]
    meanings = [_meaning(name, unit) for name, unit in zip(channels, units, strict=True)]
    positions, missing = [], []
    for name in wanted:
        if identity(name) in names:
            positions.append(names.index(identity(name)))
        elif meanings.count(meaning := _meaning(name, "")) == 1:
            positions.append(meanings.index(meaning))
        else:
            missing.append(name)
    if missing:
        raise HarjaxError(
            place,
            f"it lacks the channel {listed(missing)} (it has {listed(channels)})",
            "If a column has another name, give data.rename={THEIRS: WANTED}; "
            "to train on fewer channels, list them in data.channels.",
        )
    return positions


def triples_of(channels: Sequence[str]) -> dict[str, list[int]]:
    """The three-axis sensors: for each one's name, the positions of its x, y and z."""
    sensors: dict[str, dict[int, int]] = {}
    for position, channel in enumerate(channels):
        words = words_of(channel)
        if len(axes := [word for word in words if word in _AXES]) == 1:
            name = "_".join(word for word in words if word not in _AXES) or "acc"
            sensors.setdefault(name, {}).setdefault(_AXES[axes[0]], position)
    return {name: [axes[k] for k in range(3)] for name, axes in sensors.items() if len(axes) == 3}
