"""From a path, an array or a data frame to recordings."""

import logging
import os
from typing import Any

from harjax.data.recording import Recordings
from harjax.errors import HarjaxError, listed
from harjax.reading.archive import entries_of
from harjax.reading.assemble import assemble, with_rate
from harjax.reading.config import DataConfig
from harjax.reading.files import labelled, read_tracks
from harjax.reading.memory import track_of
from harjax.settings import validate

log = logging.getLogger(__name__)

_FOR_TRAINING = ("path", "sets", "scheme", "download", "cache")
_FOR_FILES = ("format", "pattern", "keep_sign", "encoding", "delimiter", "decimal", "skip_lines")


def read(
    source: Any, *, time: Any = None, label: Any = None, person: Any = None, **settings: Any
) -> Recordings:
    """Reads a list of recordings: one for each person and continuous stretch.

    Args:
        source: The path of a file, folder or archive; a polars or pandas frame; a dictionary of
            columns; or a (time, channel) array, whose columns `channels` names.
        time, label, person: For data in memory that lacks such a column: one value, or one for
            each row.
        **settings: Keys of the `data` section, such as `rate_hz=50` or `unit="g"`. For data
            in memory, `name` names the recordings. A key that does nothing gets a warning.
    """
    config = validate(DataConfig, settings, "harjax.read")
    given = {"time": time, "label": label, "subject": person}
    extra = {title: values for title, values in given.items() if values is not None}
    is_in_memory = not isinstance(source, str | os.PathLike)
    unused = (*_FOR_TRAINING, *_FOR_FILES) if is_in_memory else (*_FOR_TRAINING, "name")
    if given_in_vain := [key for key in unused if settings.get(key) is not None]:
        log.warning(f"harjax.read does not use {listed(given_in_vain)} on this source")
    config = config.model_copy(update={"name": "files"})
    if is_in_memory:
        track = track_of(source, config, extra, settings.get("name"))
        return assemble(labelled([with_rate(track, config)], config), config)
    if extra:
        remedy = "For files, use time_column, label_column, person_column or pattern."
        raise HarjaxError(source, "time, label and person are for data in memory", remedy)
    with entries_of(source) as entries:
        return assemble(read_tracks(entries, config, os.fspath(source)), config)
