"""phyphox: a folder, zip or workbook with a table for each sensor, whose titles say it all."""

import re
from collections.abc import Iterable, Mapping

from harjax.reading.archive import Entry
from harjax.reading.formats.format import Format

_HEADER = re.compile(r'"?Time \(s\)"?\W+([A-Z][a-z]+ )+x \(|"Time \(s\)"\W"X \(')
_MOTION = ("Accelerometer.csv", "Gyroscope.csv", "Magnetometer.csv", "Raw Data.csv")
_OTHERS = ("Location", "Light", "Pressure", "Barometer", "Proximity", "Orientation", "Temperature")


def _extras(files: Mapping[str, Entry]) -> Iterable[str]:
    if "device.csv" in files and files["device.csv"].name.endswith("meta/device.csv"):
        return files
    is_export = any(name in files for name in _MOTION)
    return [f"{name}.csv" for name in _OTHERS if is_export and f"{name}.csv" in files]


PHYPHOX = Format(
    "phyphox",
    "phyphox",
    "Give the folder, zip or workbook; the motion sensors are joined.",
    recognises=lambda file: _HEADER.match(file.text),
    extras=_extras,
)
