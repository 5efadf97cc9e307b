"""Binary files that the library actfast decodes."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import actfast
import numpy as np

from harjax.data.stream import Clock, Stream
from harjax.errors import HarjaxError, listed
from harjax.reading.archive import Entry
from harjax.reading.formats.motion import axes_of

_SENSORS = {"acceleration": ("acc", "g"), "gyroscope": ("gyro", "deg/s")}
_REMEDY = (
    "Check that it is one, and whole; or export its raw signal as CSV with the maker's software."
)


def decode(entry: Entry, kind: str) -> tuple[Stream, dict[str, Any], int]:
    """The stream on the device's own clock, all that the decoder says, and the size in bytes."""
    with _as_file(entry) as path:
        try:
            result: Any = actfast.read(path, lenient=True)
        except (KeyboardInterrupt, MemoryError):
            raise
        except BaseException as error:  # A panic in the Rust decoder is not an Exception.
            cause = f"it cannot be decoded as {kind} ({str(error).splitlines()[0]})"
            raise HarjaxError(entry.place, cause, _REMEDY) from None
        size_bytes = path.stat().st_size
    series = next((each for each in result["timeseries"].values() if "acceleration" in each), None)
    if series is None or not len(series["datetime"]):
        raise HarjaxError(entry.place, f"it decodes to no samples as {kind}", _REMEDY)
    sensors = [name for name in _SENSORS if len(series.get(name, ()))]
    stream = Stream(
        name=entry.name,
        values=np.hstack([series[name] for name in sensors], dtype=np.float32),
        channels=tuple(axis for name in sensors for axis in axes_of(_SENSORS[name][0])),
        units=tuple(_SENSORS[name][1] for name in sensors for _ in "xyz"),
        time=series["datetime"],
        clock=Clock(1e9, is_date=True),
    )
    if warnings := result["warnings"]:
        stream = stream.noting(
            f"{len(warnings)} damaged part(s) were left out: {listed(warnings, 2)}"
        )
    return stream, result, size_bytes


@contextmanager
def _as_file(entry: Entry) -> Iterator[Path]:
    """The decoder wants a path, so a member of an archive is copied out."""
    if Path(entry.place).is_file() and not entry.name.lower().endswith(".gz"):
        yield Path(entry.place)
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "device")
        with entry.open() as source, path.open("wb") as copy:
            shutil.copyfileobj(source, copy)
        yield path
