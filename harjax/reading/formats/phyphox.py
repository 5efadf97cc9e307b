"""phyphox: a folder, zip or workbook with a table for each sensor, and units in the header."""

import re
from collections.abc import Iterable, Mapping

from harjax.reading.archive import Entry
from harjax.reading.formats.format import Format
from harjax.reading.join import sensor_in

_HEADER = re.compile(r'"?Time \(s\)"?\W+([A-Z][a-z]+ )+x \(|"Time \(s\)"\W"X \(')


def _extras(files: Mapping[str, Entry]) -> Iterable[str]:
    """An export has a folder `meta`, and may have light, location and more beside motion."""
    if "device.csv" in files and files["device.csv"].name.endswith("meta/device.csv"):
        return files
    motion = [name for name in files if sensor_in(name.removesuffix(".csv"))]
    is_export = motion and files[motion[0]].beside("meta/device.csv")
    return set(files) - set(motion) if is_export else ()


PHYPHOX = Format(
    "phyphox",
    "phyphox",
    "Give the folder, zip or workbook; the motion sensors are joined.",
    recognises=lambda file: _HEADER.match(file.text),
    extras=_extras,
)
