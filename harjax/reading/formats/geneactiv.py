"""GENEActiv: the device's .bin, and the CSV that its software makes of it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import IO

from harjax.data.memmap import Growing
from harjax.errors import HarjaxError
from harjax.reading import limits
from harjax.reading.formats import decoded
from harjax.reading.formats.decoded import Decoder
from harjax.reading.formats.format import File, Format
from harjax.reading.formats.motion import axes_of, untitled_and_dated
from harjax.reading.tables.banner import stated_rate
from harjax.reading.tables.table import Channel
from harjax.reading.track import Track

_PAGE, _SAMPLES_IN_PAGE = b"Recorded Data", 300
_TITLES = ("time", *axes_of("acc"), "light", "button", "temperature")
_DEVICE = re.compile(r'(?im)^"?Device Type\W+GENEActiv')
_ROW = re.compile(r'"?\d[^\n]*:[^\n]*([,;\t][^\n,;\t]+){3}')


def _with_offset(track: Track, header: str) -> Track:
    zone = re.search(r"Time Zone\W+GMT ?([-+])(\d\d?)(?::(\d\d))?", header)
    offset_s = zone and int(f"{zone[1]}1") * (int(zone[2]) * 3600 + int(zone[3] or 0) * 60)
    return replace(track, utc_offset_s=offset_s)


def _read_bin(file: File) -> Track:
    decoder, time = Decoder(file, "a GENEActiv .bin"), Growing(file.config.memory_bytes)
    with file.entry.open() as handle:
        for times in decoder.times_of(_chunks(handle, file.entry.place)):
            time.add(times.samples)
    track = decoder.track(time.array)
    pages = decoder.metadata.get("Memory Status", {}).get("Number of Pages", "")
    if pages.isdigit() and len(track) < (promised := _SAMPLES_IN_PAGE * int(pages)):
        track = track.noting(f"its header promises {promised} samples, and {len(track)} are there")
    return _with_offset(track, file.text)


def _chunks(handle: IO[bytes], place: str) -> Iterator[bytes]:
    header, mark, held = handle.read(decoded.CHUNK_BYTES).partition(_PAGE)
    held = mark + held
    while more := handle.read(decoded.CHUNK_BYTES):
        if cut := max(held.rfind(_PAGE), 0):
            yield header + held[:cut]
        held = held[cut:] + more
        limits.check(place, len(held), "bytes of a device's samples")
    yield header + held


def _is_export(file: File) -> bool:
    """Where the lines above are cut off, light, a button and a temperature still tell it."""
    if _DEVICE.search(file.text[:2000]):
        return True
    if len(columns := untitled_and_dated(file)) != 6:
        return False
    light, button, temperature = columns[3:]
    is_warm = temperature.min() > 0 and temperature.max() < 60 and temperature.mean() > 5
    return bool(light.min() >= 0 and {*button} <= {0, 1} and is_warm)


def _read_csv(file: File) -> Track:
    first_row = next((n for n, line in enumerate(file.text.split("\n")) if _ROW.match(line)), 0)
    table = file.table(skip_lines=file.config.skip_lines + first_row)
    width = sum(kind != "empty" for kind in table.kinds)
    if width >= 12:
        raise HarjaxError(
            file.entry.place,
            "it holds a summary of each epoch, not raw acceleration",
            "Use the .bin file, or convert it without epoch compression.",
        )
    titles = (*_TITLES, *(f"column_{column + 1}" for column in range(len(_TITLES), width)))
    channels = [Channel(column, _TITLES[column], "g") for column in (1, 2, 3) if column < width]
    table = replace(table, header=titles[:width], cells=None)
    table = table.knowing(channels=channels, time=0, rate_hz=stated_rate(file.text))
    return _with_offset(file.track(table), file.text)


BIN = Format(
    "geneactiv-bin",
    "GENEActiv `.bin`",
    "Calibrated with the gains in its header.",
    recognises=lambda file: re.match(r"\s*Device Identity\s+Device [^\n,]+:", file.text),
    read=_read_bin,
    suffixes=(".bin",),
)
CSV = Format(
    "geneactiv",
    "GENEActiv CSV",
    "Acceleration in g. `light`, `button` and `temperature` are read only if asked for. Epochs are "
    "refused.",
    recognises=_is_export,
    read=_read_csv,
)
