"""SensorLog, for iPhone and Apple Watch: one wide table of every sensor."""

import re

from harjax.reading.formats.core_motion import with_apple_s_sign
from harjax.reading.formats.format import File, Format
from harjax.reading.formats.motion import sensors_in
from harjax.reading.tables.column_names import name_and_unit
from harjax.reading.track import Track

_SENSORS = {
    "accelerometerAcceleration{}": ("acc", "g"),
    "motionUserAcceleration{}": ("linear_acc", "g"),
    "motionGravity{}": ("gravity", "g"),
    "gyroRotation{}": ("gyro", "rad/s"),
    "motionRotationRate{}": ("gyro", "rad/s"),
    "magnetometer{}": ("mag", "uT"),
}
# The phone's own guess at the activity is not a label.
_PLAIN = re.compile(r"activity(activity|timestamp)|device|identifier|location|pedometer")


def _read(file: File) -> Track:
    table, titles = file.table(), file.titles
    plain = [column for column, title in enumerate(titles) if _PLAIN.match(title)]
    if "activity" in titles and name_and_unit((table.header or ())[titles.index("activity")])[1]:
        plain.append(titles.index("activity"))  # The app's own has `(txt)` after it.
    time = titles.index("loggingtime") if "loggingtime" in titles else None
    return file.track(table.knowing(channels=sensors_in(table, _SENSORS), plain=plain, time=time))


SENSORLOG = Format(
    "sensorlog",
    "SensorLog (iPhone, Apple Watch)",
    "The raw sensors, or else the `motion` columns with gravity added. `label` is the label, and "
    "the phone's own `activity` is not. Apple's sign is kept, with a note.",
    recognises=lambda file: (
        {"accelerometeraccelerationx", "motionuseraccelerationx"} & {*file.titles}
    ),
    read=_read,
    finish=with_apple_s_sign,
)
