"""Physics Toolbox Sensor Suite, whose `gFx` has gravity in it and whose `ax` has not."""

from harjax.reading.formats.format import File, Format
from harjax.reading.formats.motion import sensors_in, with_gravity, without_filler
from harjax.reading.track import Track

_SENSORS = {
    "gF{}": ("acc", "g"),
    "a{}": ("linear_acc", "m/s^2"),
    "w{}": ("gyro", "rad/s"),
    "B{}": ("mag", "uT"),
}


def _recognises(file: File) -> bool:
    return "gfx" in file.column_names or (
        "ax" in file.column_names and bool({"at", "atotal"} & set(file.column_names))
    )


def _read(file: File) -> Track:
    table = file.table()
    return without_filler(file.track(table.with_hints(channels=sensors_in(table, _SENSORS))))


PHYSICS_TOOLBOX = Format(
    "physics-toolbox",
    "Physics Toolbox",
    "`gFx` is the acceleration in g, `wx` the gyroscope and `Bx` the magnetometer. `ax` has no "
    "gravity, and alone is called `linear_acc`.",
    recognises=_recognises,
    read=_read,
    finish=with_gravity,
)
