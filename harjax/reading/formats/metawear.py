"""MbientLab's MetaWear and MetaMotion, as MetaBase exports them: a file for each sensor."""

import re

from harjax.data.stream import Stream
from harjax.reading.formats.format import File, Format


def _read(file: File) -> Stream:
    """Its first column is Unix time. The second is local, and the third each file's own."""
    return file.stream(file.table().knowing(time=0))


METAWEAR = Format(
    "metawear",
    "MetaWear (MetaBase)",
    "Give the folder or zip; the sensors are joined on `epoch (ms)`.",
    recognises=lambda file: re.match(r'"?epoch? \(ms\).*x-axis', file.text),
    read=_read,
)
