"""MbientLab's MetaWear and MetaMotion, as MetaBase exports them: a file for each sensor."""

from harjax.reading.formats.format import File, Format
from harjax.reading.track import Track


def _read(file: File) -> Track:
    """Of its three clocks, only the Unix time is the same in every file and every zone."""
    time = next((at for at, title in enumerate(file.titles) if title in ("epoc", "epoch")), None)
    return file.track(file.table().knowing(time=time))


METAWEAR = Format(
    "metawear",
    "MetaWear (MetaBase)",
    "Give the folder or zip; the sensors are joined on `epoch (ms)`.",
    recognises=lambda file: {"epoc", "epoch"} & {*file.titles} and "xaxis" in file.titles,
    read=_read,
)
