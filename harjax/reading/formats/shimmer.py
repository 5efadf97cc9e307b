"""Shimmer, as Consensys and the older Shimmer Capture export it."""

import re
from dataclasses import replace

from harjax.errors import HarjaxError
from harjax.reading.formats.format import File, Format
from harjax.reading.formats.motion import sensors_in
from harjax.reading.tables.ticks import TICKS_PER_S
from harjax.reading.track import Track

_CALIBRATED = re.compile(r"(?i)[_ ](UN)?CAL$")
_MARKS = {"CAL": "_CAL", "RAW": "_UNCAL", "UNCAL": "_UNCAL", "": ""}
# Wide range comes before low noise, which ends at 2 g and so clips brisk movement.
_SENSORS = {
    ".*(AccelWR|WideRangeAccelerometer){}CAL": ("acc", "m/s^2"),
    ".*(AccelLN|LowNoiseAccelerometer){}CAL": ("acc", "m/s^2"),
    ".*(Accel|Accelerometer){}CAL": ("acc", "m/s^2"),
    ".*(Gyro|Gyroscope){}CAL": ("gyro", "deg/s"),
    ".*(Mag|Magnetometer){}CAL": ("mag", ""),
}
_SIGNS = re.compile(
    r"(?i)(accel[_ ](ln|wr)|_accel|_gyro)[_ ]x[_ ](un)?cal\b"
    r"|(?-i:\b(CAL|RAW)(\W{1,3}(CAL|RAW)){3})"
)


def _names_and_units(banner: str) -> tuple[list[str], list[str]]:
    """Consensys writes names and units. Shimmer Capture has a row of CAL and RAW between them."""
    lines = [line for line in banner.split("\n") if line.strip() and "sep=" not in line]
    rows = [[cell.strip(' "') for cell in re.split(r"[\t,;]", line)] for line in lines]
    if len(rows) >= 3 and set(rows[-2]) <= set(_MARKS):
        rows[-3:-1] = [[name + _MARKS[m] for name, m in zip(rows[-3], rows[-2], strict=False)]]
    names = next((row for row in rows if any(map(_CALIBRATED.search, row))), [])
    units = rows[-1] if rows and rows[-1] is not names else []
    padding = [""] * (len(names) - len(units))
    return names, units[: len(names)] + padding


def _read(file: File) -> Track:
    table = file.table()
    names, units = _names_and_units(table.banner)
    column_names = (
        f"{n} ({unit})" if n and unit else n for n, unit in zip(names, units, strict=True)
    )
    table = replace(table, header=tuple(column_names))
    channels = sensors_in(table, _SENSORS)
    if not channels:
        raise HarjaxError(
            file.entry.place,
            "it is a Shimmer export without one device's calibrated motion sensors",
            "Export each device's calibrated data, or give data.format=csv to read it as it is.",
        )
    plain = [column for column, name in enumerate(names) if _CALIBRATED.search(name)]
    table = table.with_hints(channels=channels, plain=plain)
    clocks = [c for c, name in enumerate(names) if re.search(r"(?i)time[ _]?stamp.*[_ ]CAL", name)]
    if clocks:
        time = min(clocks, key=lambda column: "unix" not in names[column].lower())
        is_in_ms = re.fullmatch(r"(?i)m ?s(ecs?)?|millisec\w*", units[time])
        table = table.with_hints(time=time, ticks_per_s=TICKS_PER_S["ms"] if is_in_ms else None)
    return file.track(table)


SHIMMER = Format(
    "shimmer",
    "Shimmer (Consensys, Shimmer Capture)",
    "The calibrated columns, in the units of their own row. Of two accelerometers, the wide-range "
    "one is read.",
    recognises=lambda file: _SIGNS.search(file.text[:4000]),
    read=_read,
)
