"""Which files are recordings, what their paths say, and which belong together."""

import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from harjax.data.config import DataConfig
from harjax.errors import HarjaxError, listed, suggest
from harjax.reading.archive import Entry
from harjax.reading.formats import devices

_SUFFIXES = (".csv", ".tsv", ".parquet", ".pq", *devices.SUFFIXES)
_PLAIN_SUFFIXES = (".txt", ".dat")
_FIELDS = {"person": "person", "subject": "person", "label": "label", "sensor": "sensor"}
_SENSOR = re.compile(
    r"(?i)(?<![a-z])(?:(?P<linear_acc>linear[ _]?acceler(?:ation|ometer))"
    r"|(?P<acc>acc|accel|acceleration|accelerometer)|(?P<gyro>gyr|gyro|gyroscope)"
    r"|(?P<mag>mag|magnetometer)|(?P<gravity>gravity))(?![a-z])(?:_[\d.]+Hz)?"
)


class Source(NamedTuple):
    """A file, and the `person`, `label` and `sensor` that its path gives."""

    entry: Entry
    fields: dict[str, str]


def suffix_of(entry: Entry) -> str:
    return PurePosixPath(entry.name.lower().removesuffix(".gz")).suffix


def group_sources(
    entries: Sequence[Entry], config: DataConfig, root: str
) -> tuple[list[list[Source]], list[str]]:
    """Groups of files that differ only in their sensor; and a note on the files passed over."""
    entries = [entry for entry in entries if not _same_file(entry.place, config.intervals)]
    pattern = _compiled(config.pattern) if config.pattern else None
    groups: dict[str, list[Source]] = {}
    for entry in entries if pattern else _recordings_among(entries):
        path, fields, span = "/" + entry.place.replace("\\", "/"), {}, None
        if pattern:
            if not (match := pattern.search(path)):
                continue
            fields = match.groupdict()
            span = match.span("sensor") if "sensor" in fields else None
        start = path.rfind("/")
        if not span and (found := list(_SENSOR.finditer(path, start))):
            fields["sensor"], span = str(found[-1].lastgroup), found[-1].span()
        elif span and (known := _SENSOR.fullmatch(fields["sensor"])):
            fields["sensor"] = str(known.lastgroup)
        key = f"{path[: span[0]]}\0{path[span[1] :]}" if span else path
        groups.setdefault(key, []).append(Source(entry, fields))
    if not groups:
        wanted = f"file that matches {config.pattern}" if pattern else "CSV, Parquet or device file"
        held = f" (it holds {listed((entry.name for entry in entries), 4)})" if entries else ""
        raise HarjaxError(root, f"it has no {wanted}{held}", "Check data.path and data.pattern.")
    used = {source.entry.place for group in groups.values() for source in group}
    passed = [entry.name for entry in entries if entry.place not in used]
    return list(groups.values()), [f"passed over beside it: {listed(passed, 4)}"] if passed else []


def _recordings_among(entries: Sequence[Entry]) -> list[Entry]:
    if len(entries) == 1:
        return list(entries)
    chosen = [entry for entry in entries if suffix_of(entry) in _SUFFIXES]
    if not chosen:
        plain = (entry for entry in entries if suffix_of(entry) in _PLAIN_SUFFIXES)
        chosen = [each for each in plain if not re.search(r"(?i)readme|licen[cs]e", each.name)]
    # Exports of Sensor Logger and phyphox come with files on the phone, its location and more.
    paths = {entry.name: PurePosixPath(entry.name) for entry in chosen}
    with_sensors = {path.parent for path in paths.values() if _SENSOR.fullmatch(path.stem)}
    exports = {path.parent for path in paths.values() if path.name == "Metadata.csv"} & with_sensors
    metas = {path.parent for path in paths.values() if path.match("meta/device.csv")}
    exports |= {meta.parent for meta in metas} & with_sensors

    def is_recording(path: PurePosixPath) -> bool:
        is_extra = path.parent in exports and not _SENSOR.fullmatch(path.stem)
        return path.parent not in metas and not is_extra

    return [entry for entry in chosen if is_recording(paths[entry.name])]


def _compiled(pattern: str) -> re.Pattern[str]:
    """A pattern matches the end of a path. `*` and fields stay within a name; `**` does not."""
    wildcards = {"**/": r"(?:.*/)?", "**": r".*", "*": r"[^/]*", "?": r"[^/]"}
    regex, seen = "", set()
    for part in re.split(r"(\{\w*\}|\*\*/?|[*?])", pattern.replace("\\", "/").removeprefix("./")):
        if not re.fullmatch(r"\{\w*\}", part):
            regex += wildcards.get(part) or re.escape(part)
        elif (field := _FIELDS.get(part[1:-1])) is None:
            raise HarjaxError(
                "data.pattern", f"{part} is not a field", suggest(part[1:-1], _FIELDS)
            )
        else:
            regex += f"(?P={field})" if field in seen else f"(?P<{field}>[^/]+?)"
            seen.add(field)
    return re.compile(rf"/{regex}$", re.IGNORECASE)


def _same_file(place: str, other: str | None) -> bool:
    return other is not None and Path(place).resolve() == Path(other).expanduser().resolve()
