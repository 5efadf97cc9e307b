"""From a user's files to streams: one for each file, or for each group of sensors' files."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from harjax.data.config import DataConfig
from harjax.data.stream import Stream
from harjax.errors import HarjaxError
from harjax.reading.archive import Entry, entries_of
from harjax.reading.formats import devices
from harjax.reading.intervals import labelled_by, read_intervals
from harjax.reading.join import join, named_for
from harjax.reading.paths import Source, group_sources, suffix_of
from harjax.reading.tables.delimited import open_delimited
from harjax.reading.tables.rows import table_to_stream
from harjax.reading.tables.table import Table

_SENSOR_LOGGER_UNITS = {"acc": "m/s^2", "gravity": "m/s^2", "gyro": "rad/s", "mag": "uT"}


def read_streams(
    entries: Sequence[Entry], config: DataConfig, root: str, strict: bool = True
) -> Iterator[Stream]:
    """Unless `strict`, columns that the config names may be absent, as in unlabelled files."""
    groups, notes = group_sources(entries, config, root)
    intervals = None
    if config.intervals:
        with entries_of(config.intervals) as found:
            if len(found) != 1:
                raise HarjaxError(config.intervals, "it is not one file", "Check data.intervals.")
            layout = {"columns": None, "skip_lines": 0, "delimiter": None, "decimal": None}
            intervals = read_intervals(
                open_table(found[0], config.model_copy(update=layout)), config
            )
    for group in groups:
        stream = _with_path_fields(_read_group(group, config, strict), group[0].fields)
        stream = replace(stream, rate_hz=config.rate_hz).noting(*notes)
        notes = []
        yield labelled_by(stream, intervals) if intervals else stream


def open_table(entry: Entry, config: DataConfig) -> Table:
    with entry.open() as stream:
        is_parquet = stream.read(4) == b"PAR1"
    if not is_parquet:
        return open_delimited(entry, config)
    try:
        return Table.of_frame(pl.read_parquet(entry.read()), entry.place)
    except pl.exceptions.PolarsError as error:
        cause = f"it is damaged or cut short ({str(error).splitlines()[0]})"
        raise HarjaxError(entry.place, cause, "Write or copy it again.") from None


def _read_group(group: Sequence[Source], config: DataConfig, strict: bool) -> Stream:
    streams: dict[str, Stream] = {}
    from_sensor_logger = False
    # With several files, the wanted channels and the labels may each be in only one of them.
    each = config if len(group) == 1 else config.model_copy(update={"channels": None})
    for entry, fields in group:
        sensor = fields.get("sensor", "")
        if sensor in streams:
            cause = f"it has the same sensor and name as {streams[sensor].name}"
            raise HarjaxError(entry.place, cause, "Choose between them with data.pattern.")
        if suffix_of(entry) in devices.SUFFIXES:
            streams[sensor] = devices.read_device(entry)
            continue
        table = open_table(entry, config)
        stream = table_to_stream(table, entry.name, each, strict and len(group) == 1)
        if sensor in _SENSOR_LOGGER_UNITS and "seconds_elapsed" in (table.header or ()):
            from_sensor_logger = True
            stream = replace(stream, units=(_SENSOR_LOGGER_UNITS[sensor],) * len(stream.channels))
            stream = stream.select(sorted(stream.channels))
            sensor = "linear_acc" if sensor == "acc" else sensor
        elif "Created By ActiGraph" in table.banner:
            stream = replace(
                stream, units=tuple("g" * ("ccel" in name) for name in stream.channels)
            )
        streams[sensor] = stream
    named = [named_for(stream, sensor) if sensor else stream for sensor, stream in streams.items()]
    names = [name for stream in named for name in stream.channels]
    if len(set(names)) < len(names):
        named = [named_for(stream, sensor, always=True) for sensor, stream in streams.items()]
    whole = join(named, config.max_gap_s) if len(named) > 1 else named[0]
    return _with_gravity(whole) if from_sensor_logger else whole


def _with_gravity(stream: Stream) -> Stream:
    """Sensor Logger's accelerometer leaves gravity out, and every other device has it in."""
    parts = [[f"{sensor}_{axis}" for axis in "xyz"] for sensor in ("linear_acc", "gravity")]
    if not set(parts[0]) <= set(stream.channels):
        return stream
    if not set(parts[1]) <= set(stream.channels):
        return stream.noting("its acceleration has no gravity; give the folder with Gravity.csv")
    total = stream.select(parts[0]).values + stream.select(parts[1]).values
    rest = stream.select([name for name in stream.channels if name not in parts[0] + parts[1]])
    return replace(
        stream,
        values=np.hstack([total, rest.values]),
        channels=("acc_x", "acc_y", "acc_z", *rest.channels),
        units=("m/s^2",) * 3 + rest.units,
    ).noting("gravity was added to the acceleration")


def _with_path_fields(stream: Stream, fields: dict[str, str]) -> Stream:
    if "person" in fields:
        stream = replace(stream, people=(fields["person"],) * len(stream.people))
    if "label" in fields:
        stream = replace(stream, labels=np.zeros(len(stream), np.int16), classes=(fields["label"],))
    in_path = {role: "the path" for role in ("person", "label") if role in fields}
    return replace(stream, sources=stream.sources | in_path)
