"""SensorLog, for iPhone and Apple Watch: one wide table of every sensor."""

import re

from harjax.data.stream import Stream
from harjax.reading.formats.core_motion import with_apple_s_sign
from harjax.reading.formats.format import File, Format
from harjax.reading.formats.motion import sensors_in
from harjax.reading.tables.titles import find_column

_SENSORS = {
    "accelerometerAcceleration{}": ("acc", "g"),
    "motionUserAcceleration{}": ("linear_acc", "g"),
    "motionGravity{}": ("gravity", "g"),
    "gyroRotation{}": ("gyro", "rad/s"),
    "motionRotationRate{}": ("gyro", "rad/s"),
    "magnetometer{}": ("mag", "uT"),
}
# The phone's own guess at the activity is not a label.
_PLAIN = re.compile(r"activity(\(txt\)|Activity|Timestamp)|device|identifier|location|pedometer")


def _read(file: File) -> Stream:
    table = file.table()
    titles = table.header or ()
    plain = [column for column, title in enumerate(titles) if _PLAIN.match(title)]
    time = find_column(titles, "loggingTime")
    return file.stream(table.knowing(channels=sensors_in(table, _SENSORS), plain=plain, time=time))


SENSORLOG = Format(
    "sensorlog",
    "SensorLog (iPhone, Apple Watch)",
    "The raw sensors, or else the `motion` columns with gravity added. `label` is the label, and "
    "the phone's own `activity` is not. Apple's sign is kept, with a note.",
    recognises=lambda file: re.search(
        r"accelerometerAccelerationX|motionUserAccelerationX", file.text.partition("\n")[0]
    ),
    read=_read,
    finish=with_apple_s_sign,
)
