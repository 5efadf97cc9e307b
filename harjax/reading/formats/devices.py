"""The raw files of research devices: Axivity .cwa, ActiGraph .gt3x and GENEActiv .bin."""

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

SUFFIXES = (".cwa", ".gt3x", ".bin")
_SENSORS = {"acceleration": ("acc", "g"), "gyroscope": ("gyro", "deg/s")}
_CWA_BLOCK_BYTES = 512


def read_device(entry: Entry) -> Stream:
    """Times are the device's own clock, which is usually local time."""
    with _as_file(entry) as path:
        try:
            result: Any = actfast.read(path, lenient=True)
        except (KeyboardInterrupt, MemoryError):
            raise
        except BaseException as error:  # A panic in the Rust decoder is not an Exception.
            cause = f"it cannot be decoded ({str(error).splitlines()[0]})"
            raise HarjaxError(entry.place, cause, "Download it from the device again.") from None
        size_bytes = path.stat().st_size
    series = next((each for each in result["timeseries"].values() if "acceleration" in each), None)
    if series is None or not len(series["datetime"]):
        raise HarjaxError(
            entry.place,
            "it decodes to no samples"
            + " (the record type of ActiGraph Link devices is not supported)"
            * ("GT3X" in result["format"]),
            "Export raw acceleration as CSV with the maker's software, and read that.",
        )
    sensors = [name for name in _SENSORS if len(series.get(name, ()))]
    time, notes = series["datetime"], []
    if warnings := result["warnings"]:
        notes.append(f"{len(warnings)} damaged part(s) were left out: {listed(warnings, 2)}")
    if "CWA" in result["format"]:
        time = _spread_over_blocks(time, result["timeseries"]["low_frequency"]["datetime"])
        if rest := size_bytes % _CWA_BLOCK_BYTES:
            notes.append(f"the file is cut short, and its last {rest} bytes were left out")
    pages = result["metadata"].get("Memory Status", {}).get("Number of Pages", "")
    if pages.isdigit() and len(time) < 300 * int(pages):
        notes.append(f"its header promises {300 * int(pages)} samples, and {len(time)} are there")
    return Stream(
        name=entry.name,
        values=np.hstack([series[name] for name in sensors], dtype=np.float32),
        channels=tuple(f"{_SENSORS[name][0]}_{axis}" for name in sensors for axis in "xyz"),
        units=tuple(_SENSORS[name][1] for name in sensors for _ in "xyz"),
        time=time,
        clock=Clock(1e9, is_date=True),
        notes=tuple(notes),
    )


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


def _spread_over_blocks(time: np.ndarray, block_starts: np.ndarray) -> np.ndarray:
    """Spaces each block's samples evenly up to the next block, as OmGui does.

    The decoder steps at the nominal rate within a block, but the sensor runs a few percent off it.
    """
    starts = np.sort(block_starts)
    firsts = np.flatnonzero(starts[np.searchsorted(starts[:-1], time)] == time)
    if len(firsts) < 2:
        return time
    counts = np.diff(firsts, append=len(time))
    steps = np.diff(time[firsts]) / counts[:-1]
    usual = np.median(steps)
    steps = np.append(np.where(np.abs(steps - usual) < 0.1 * usual, steps, usual), usual)
    within = np.arange(firsts[0], len(time)) - np.repeat(firsts, counts)
    spread = np.repeat(time[firsts], counts) + (within * np.repeat(steps, counts)).astype(np.int64)
    return np.r_[time[: firsts[0]], spread]
