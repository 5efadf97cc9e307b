"""Apple Watch and iPhone apps that write Core Motion's values under its own names."""

import numpy as np

from harjax.data.units import unit_of_gravity
from harjax.reading.config import DataConfig
from harjax.reading.formats.format import File, Format
from harjax.reading.formats.motion import sensors_in, with_gravity
from harjax.reading.tables.table import Table
from harjax.reading.track import Track

_SENSORS = {
    "userAcceleration{}": ("linear_acc", ""),
    "acceleration{}": ("linear_acc", ""),
    "gravity{}": ("gravity", ""),
    "(rotationRate|gyro|gyroscope){}": ("gyro", "rad/s"),
}


def is_device_motion(file: File) -> bool:
    """Whether a table has Core Motion's user acceleration and gravity."""
    column_names = set(file.column_names)
    has_parts = (
        "useraccelerationx" in column_names or {"accelerationx", "rotationratex"} <= column_names
    )
    return has_parts and "gravityx" in column_names


def device_motion(table: Table) -> Table:
    """Sets a table's channels. The unit is g, unless the size of gravity shows another."""
    channels = sensors_in(table, _SENSORS)
    linear, gravity = (
        np.array([_mean(table, each.column) for each in channels if each.name.startswith(sensor)])
        for sensor in ("linear_acc", "gravity")
    )
    squares = [np.square(table.numbers(e.column)) for e in channels if e.name.startswith("gravity")]
    size = float(np.sqrt(sum(each.mean() for each in squares if len(each))))
    # An app may have added gravity itself, and kept the name.
    tolerance = 0.3 * np.linalg.norm(gravity)
    if len(linear) == len(gravity) and np.linalg.norm(linear - gravity) < tolerance:
        channels = [each._replace(name=each.name.removeprefix("linear_")) for each in channels]
    unit = unit_of_gravity(size) or "g"
    return table.with_hints(channels=[each._replace(unit=each.unit or unit) for each in channels])


def _mean(table: Table, column: int) -> float:
    values = table.numbers(column)
    return float(values.mean()) if len(values) else 0.0


def with_apple_sign(track: Track, config: DataConfig) -> Track:
    """Adds gravity, and notes that the acceleration has Apple's sign convention."""
    note = "its acceleration keeps Apple's sign, opposite to Android's (data.gain.acc=-1 flips it)"
    track = with_gravity(track, config)
    return track if config.gain else track.with_notes(note)


APPLE_WATCH = Format(
    "apple-watch",
    "Apple Watch and iPhone (Core Motion)",
    "`userAcceleration` or `acceleration`, plus `gravity`, is the acceleration; `rotationRate` is "
    "the gyroscope. Apple's sign is kept, with a note.",
    recognises=is_device_motion,
    read=lambda file: file.track(device_motion(file.table())),
    finish=with_apple_sign,
)
