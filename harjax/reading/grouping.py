"""Which files are recordings, what their paths say, and which belong together."""

import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from harjax.errors import HarjaxError, listed, suggest
from harjax.paths import expanded
from harjax.reading.archive import ARCHIVES, Entry, entries_of
from harjax.reading.config import DataConfig
from harjax.reading.formats import FORMATS
from harjax.reading.join import SENSOR, sensor_in
from harjax.reading.label_files import label_paths
from harjax.reading.side_tables import without_side_tables
from harjax.reading.track import Note

_FEW = 10
_FIELDS = {"person": "person", "subject": "person", "label": "label", "sensor": "sensor"}


class Found(NamedTuple):
    """A file, and the `person`, `label` and `sensor` that its path gives."""

    entry: Entry
    fields: dict[str, str]


def group_files(
    entries: Sequence[Entry], config: DataConfig, root: str
) -> tuple[list[list[Found]], list[Note]]:
    """Groups of files that differ only in their sensor; and a note on the files passed over."""
    if labels := {path.resolve() for path in label_paths(config)}:
        entries = [entry for entry in entries if Path(entry.place).resolve() not in labels]
    if not (groups := _groups(entries, config)):
        wanted = f"file that matches {config.pattern}" if config.pattern else "known kind of file"
        held = f" (it holds {listed((entry.name for entry in entries), 4)})" if entries else ""
        raise HarjaxError(root, f"it has no {wanted}{held}", "Check data.path and data.pattern.")
    return groups, passed_over(entries, [each.entry for group in groups for each in group], root)


def _groups(entries: Sequence[Entry], config: DataConfig) -> list[list[Found]]:
    """A pattern that matches no file may match folders or archives, such as an app's exports."""
    if not config.pattern:
        return by_sensor(_recordings_among(entries, config), None)
    if files := _matching(entries, config.pattern):
        asks_for_all = "{sensor}" in config.pattern
        return by_sensor(files if asks_for_all else without_extras(files), config.pattern)
    is_archive = config.pattern.lower().endswith(ARCHIVES)
    within = config.pattern.rstrip("/\\") + ("/**" if is_archive else "/*")
    return by_sensor(_recordings_among(_matching(entries, within), config), within)


def _matching(entries: Sequence[Entry], pattern: str) -> list[Entry]:
    return [found.entry for group in by_sensor(entries, pattern) for found in group]


def named_together(
    paths: Sequence[str], config: DataConfig
) -> tuple[list[tuple[str, tuple[str, ...]]], list[Note]]:
    """Paths as a shell's `*` gives them, with the files of one recording's sensors put together.

    Each result is a folder and the names of such files; or any other path, with no names.
    """
    found: dict[str, tuple[str, tuple[str, ...]]] = {path: (path, ()) for path in paths}
    folders: dict[Path, dict[str, str]] = {}
    for path in found:
        if expanded(path).is_file() and not path.lower().endswith(ARCHIVES):
            folders.setdefault(Path(path).parent, {})[Path(path).name] = path
    notes = []
    for folder, named in folders.items():
        if len(named) < 2:
            continue
        with entries_of(folder, list(named)) as entries:
            kept = without_extras(entries)
            notes += passed_over(entries, kept, str(folder))
            for name in {entry.name for entry in entries} - {entry.name for entry in kept}:
                del found[named[name]]
            for first, *others in filter(lambda own: own[1:], by_sensor(kept, config.pattern)):
                names = tuple(found.entry.name for found in (first, *others))
                found[named[names[0]]] = str(folder), names
                for name in names[1:]:
                    del found[named[name]]
    return list(found.values()), notes


def passed_over(entries: Sequence[Entry], used: Sequence[Entry], root: str) -> list[Note]:
    places = {entry.place for entry in used}
    passed = [entry.name for entry in entries if entry.place not in places]
    if len(passed) > _FEW:  # Every export of an app has the same extras.
        alike: dict[str, list[str]] = {}
        for name in passed:
            alike.setdefault(PurePosixPath(name).name, []).append(name)
        passed = [f"{len(own)} x {name}" if own[1:] else own[0] for name, own in alike.items()]
    text = f"passed over as no recordings (see data.pattern): {listed(passed, 100)}"
    return [Note(root, text)] * bool(passed)


def by_sensor(entries: Sequence[Entry], pattern_text: str | None) -> list[list[Found]]:
    """Those that match the pattern, if there is one."""
    pattern = _compiled(pattern_text) if pattern_text else None
    groups: dict[str, list[Found]] = {}
    for entry in entries:
        path, fields, span = "/" + entry.place.replace("\\", "/"), {}, None
        if pattern:
            if not (match := pattern.search(path)):
                continue
            fields = match.groupdict()
            span = match.span("sensor") if "sensor" in fields else None
        if span:
            fields["sensor"] = sensor_in(fields["sensor"]) or fields["sensor"]
        elif found := list(SENSOR.finditer(path, path.rfind("/"))):
            fields["sensor"], span = str(found[-1].lastgroup), found[-1].span()
        key = f"{path[: span[0]]}\0{path[span[1] :]}" if span else path
        groups.setdefault(key, []).append(Found(entry, fields))
    return list(groups.values())


def without_extras(entries: Sequence[Entry]) -> list[Entry]:
    """Without the files that an app exports beside its motion sensors'."""
    folders: dict[PurePosixPath, dict[str, Entry]] = {}
    for entry in entries:
        path = PurePosixPath(entry.name)
        folders.setdefault(path.parent, {})[path.name] = entry
    extras = {
        files[name].name
        for files in folders.values()
        for each in FORMATS.values()
        for name in each.extras(files)
    }
    return [entry for entry in entries if entry.name not in extras]


def _recordings_among(entries: Sequence[Entry], config: DataConfig) -> list[Entry]:
    """Those of the surest kind of name, as others are often copies, notes or results."""
    if len(entries) == 1:
        return list(entries)
    entries = [
        e
        for e in without_extras(entries)
        if not re.search(r"(?i)(readme|licen[cs]e)[^/]*\.txt$", e.name)
    ]
    tiers = [
        [entry for entry in entries if entry.suffix in suffixes]
        for rank in sorted({each.rank for each in FORMATS.values()})
        if (
            suffixes := {s for each in FORMATS.values() if each.rank == rank for s in each.suffixes}
        )
    ]
    tiers = [tier for tier in tiers if tier]
    if sum(map(len, tiers)) < 2:
        return next(iter(tiers), [])
    return next(filter(None, (without_side_tables(tier, config) for tier in tiers)), tiers[0])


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
