"""Sensor Logger, for iOS and Android: a folder or zip with a file for each sensor.

Its `Accelerometer.csv` has no gravity. On iOS, acceleration and gravity have the opposite sign to
Android's unless the app's standardisation was on, which `Metadata.csv` records.
"""

import csv
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from harjax.data.channels import sensor_of
from harjax.reading.archive import Entry
from harjax.reading.formats.core_motion import device_motion, is_device_motion
from harjax.reading.formats.format import File, Format
from harjax.reading.formats.motion import sensors_in, with_gravity
from harjax.reading.track import Track

_SENSORS = {
    "acc": ("linear_acc", "m/s^2"),
    "total_acc": ("acc", "m/s^2"),
    "gravity": ("gravity", "m/s^2"),
    "gyro": ("gyro", "rad/s"),
    "mag": ("mag", "uT"),
}
_WATCH_STANDARDISED_SINCE = (1, 63)
_FILES = ("Accelerometer", "Gravity", "TotalAcceleration", "Gyroscope", "Magnetometer")
# One device is read: the phone if it recorded motion, and else the watch or the headphones.
_DEVICES = (
    [f"{name}.csv" for name in _FILES],
    [f"{name}Uncalibrated.csv" for name in _FILES],
    ["WristMotion.csv"],
    [f"Watch{name}.csv" for name in _FILES],
    ["Headphone.csv"],
)


def _recognises(file: File) -> bool:
    if "secondselapsed" not in file.column_names:
        return False
    if is_device_motion(file):
        return file.entry.beside("Metadata.csv") is not None
    return file.sensor in _SENSORS and "x" in file.column_names


def _metadata(file: File) -> dict[str, str]:
    if (entry := file.entry.beside("Metadata.csv")) is None:
        return {}
    text = File(entry, file.config.model_copy(update={"skip_lines": 0})).text.lower()
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    return next(csv.DictReader(text.splitlines()[:2], delimiter=delimiter, restval=""), {})


def _is_standardised(file: File, metadata: Mapping[str, str]) -> bool:
    """The setting reached the watch's files only in version 1.63, and only once it had synced."""
    if metadata.get("standardisation", "").strip() != "true":
        return False
    if not file.entry.name.rpartition("/")[2].startswith(("Wrist", "Watch")):
        return True
    version = re.match(r"\s*(\d+)\.(\d+)", metadata.get("appversion", ""))
    if version and (int(version[1]), int(version[2])) < _WATCH_STANDARDISED_SINCE:
        return False
    # Standardising also turns g into m/s^2, which the size of gravity shows.
    return not is_device_motion(file) or all(
        each.unit != "g" for each in device_motion(file.table()).hints.channels
    )


def _read(file: File) -> Track:
    metadata, table = _metadata(file), file.table()
    has_ios_sign = metadata.get("platform", "").strip() == "ios"
    has_ios_sign |= metadata.get("device name", "").strip().startswith(("iphone", "ipad"))
    has_ios_sign &= not _is_standardised(file, metadata)
    if is_device_motion(file):
        table = device_motion(table)
        # The headphones' gravity is in m/s^2 even where their acceleration is in g.
        if has_ios_sign and file.entry.name.endswith("Headphone.csv"):
            hinted = table.hints.channels
            table = table.with_hints(
                channels=[c._replace(unit="g") if "linear" in c.name else c for c in hinted]
            )
    else:
        sensor, unit = _SENSORS.get(file.sensor, ("acc", ""))
        if sensor == "linear_acc" and "uncalibrated" in file.entry.name.lower().rpartition("/")[2]:
            sensor = "acc"
            if has_ios_sign:
                unit = "g"
            elif not metadata:
                unit = ""
        channels = sensors_in(table, {"{}": ("acc", unit)})
        table = table.with_hints(channels=[c._replace(name=sensor + c.name[-2:]) for c in channels])
    track = file.track(table)
    signs = [
        -1 if sensor_of(*pair) == "acc" else 1
        for pair in zip(track.channels, track.units, strict=True)
    ]
    if -1 not in signs or file.sensor == "total_acc" or (metadata and not has_ios_sign):
        return track
    if not metadata:
        return track.with_notes(
            "it has no Metadata.csv, so an iPhone's opposite sign is not flipped"
        )
    if file.config.keep_sign:
        return track.with_notes(
            "it is from iOS, and keeps a sign opposite to Android's (data.keep_sign)"
        )
    track = replace(track, values=track.values * np.array(signs, np.float32))
    return track.with_notes("it is from iOS, and its acceleration was flipped to Android's sign")


def _extras(files: Mapping[str, Entry]) -> Iterable[str]:
    if "Metadata.csv" not in files:
        return ()
    filled = {name for name, entry in files.items() if entry.size_bytes > 32}  # More than a header.
    device = next(filter(None, (filled & set(names) for names in _DEVICES)), set())
    has_gravity = any("Gravity" in name for name in device)
    if has_gravity and any("Accelerometer" in name for name in device):
        device = {name for name in device if "Total" not in name}
    return set(files) - device if device else ()


SENSOR_LOGGER = Format(
    "sensor-logger",
    "Sensor Logger (iOS, Android)",
    "Give the folder or zip. The acceleration is `Accelerometer.csv` plus `Gravity.csv`, or else "
    "`TotalAcceleration.csv`; with neither, it is called `linear_acc`. What `Metadata.csv` shows "
    "to be from iOS is flipped to Android's sign, as is a watch's file from before version 1.63 "
    "or in g, whatever the setting. The watch is read if the phone has no motion "
    "files, or with `data.pattern=WristMotion.csv`.",
    recognises=_recognises,
    read=_read,
    extras=_extras,
    finish=with_gravity,
)
