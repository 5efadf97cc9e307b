"""The files that `data.intervals` names."""

from pathlib import Path, PurePosixPath

from harjax.errors import HarjaxError
from harjax.reading.archive import Entry, entries_of, files_on_disk
from harjax.reading.config import DataConfig
from harjax.reading.formats import CONTAINERS, label_format_of
from harjax.reading.formats.format import File
from harjax.reading.tables.intervals import Intervals

# These say how the recordings' files are laid out.
_OWN_LAYOUT = {"columns": None, "skip_lines": 0, "delimiter": None, "decimal": None, "format": None}


def label_paths(config: DataConfig) -> list[Path]:
    if not config.intervals:
        return []
    path = Path(config.intervals).expanduser()
    if path.is_dir():
        return sorted(Path(entry.place) for entry in files_on_disk(path))
    if "*" not in config.intervals or path.exists():
        return [path]
    path = path.absolute()
    return sorted(Path(path.anchor).glob(str(path.relative_to(path.anchor))))


def read_labels(config: DataConfig) -> list[Intervals]:
    """Of several files, each is for the recording of its own name, unless its rows say."""
    if not (paths := label_paths(config)):
        raise HarjaxError(config.intervals, "no file is there", "Check data.intervals.")
    config, found = config.model_copy(update=_OWN_LAYOUT), []
    for path in paths:
        with entries_of(path) as entries:
            found += [(entry, _read(entry, config)) for entry in entries]
    if len(found) == 1 and paths == [Path(str(config.intervals)).expanduser()]:
        return [found[0][1]]
    return [
        _for_its_namesake(intervals, PurePosixPath(entry.name).stem) for entry, intervals in found
    ]


def _read(entry: Entry, config: DataConfig) -> Intervals:
    file = File(entry, config)
    for each in CONTAINERS:
        if each.members and each.recognises(file):
            file = File(each.members(file)[0], config)
    return label_format_of(file).read(file)


def _for_its_namesake(intervals: Intervals, stem: str) -> Intervals:
    rows = [
        row if row.files or row.person else row._replace(files=(stem,)) for row in intervals.rows
    ]
    return intervals._replace(rows=rows)
