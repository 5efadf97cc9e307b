"""Which channels the files of one dataset have, judged on all of their rows.

A column of ids, table indices or flags is numeric, but no signal: a model would learn the person or
the label from it. Its name may be anything, so it is told by its values.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harjax.data.channels import position_of
from harjax.data.memmap import by_rows, each_of
from harjax.data.names import identity
from harjax.data.recording import Recording
from harjax.errors import listed
from harjax.reading.config import DataConfig
from harjax.reading.tables.channel_columns import asked_for
from harjax.reading.tables.column_names import is_known_signal
from harjax.reading.track import Track

_ROWS_IN_A_BLOCK = 20
_MOST_CATEGORIES, _ROWS_IN_A_SLOW_STEP = 16, 100


class ChannelSurvey:
    """Is shown each track, and then takes the columns that are no signal out of the recordings.

    A force sensor may read 0 throughout one file, so a column goes only if it is a code in all.
    """

    def __init__(self, config: DataConfig) -> None:
        self.config = config
        self.is_code: dict[str, bool] = {}
        self.incomplete: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {}

    def add(self, track: Track) -> None:
        if self.config.channels or not track.format:
            return
        asked = set(map(identity, (*asked_for(self.config), *self.config.rename.values())))
        for column, (name, unit) in enumerate(zip(track.channels, track.units, strict=True)):
            is_open = identity(name) not in asked and not is_known_signal(name, unit)
            if self.is_code.get(name, True):
                self.is_code[name] = is_open and _holds_codes(track, column)
        if track.lacks_a_sensor:
            self.incomplete[track.name] = track.channels, track.units

    def without_codes(self, recordings: Sequence[Recording]) -> tuple[list[Recording], list[str]]:
        """The recordings, and a note if a column was left out."""
        codes = [name for name, is_code in self.is_code.items() if is_code]
        if not codes or any(set(each.channels) <= set(codes) for each in recordings):
            return list(recordings), []
        note = (
            "ids, indices and flags are not used as channels (see data.person_column, "
            f"data.extra_channels): {listed(codes, 100)}"
        )
        return _without(recordings, set(codes)), [note]

    def without_lost_sensors(
        self, recordings: Sequence[Recording]
    ) -> tuple[list[Recording], list[str]]:
        """A model needs the same channels of everyone, so a sensor that one lost goes for all."""
        channels = dict.fromkeys(name for each in recordings for name in each.channels)
        lost = [
            name
            for name in channels
            if any(position_of(name, *own) is None for own in self.incomplete.values())
        ]
        if not lost or any(set(each.channels) <= set(lost) for each in recordings):
            return list(recordings), []
        note = (
            f"{listed(lost)} are used for nobody, as they are empty or damaged beside "
            f"{listed(self.incomplete, 3)}. To keep them, leave that out with data.people or "
            "data.pattern"
        )
        return _without(recordings, set(lost)), [note]


def uneven_channel_notes(recordings: Sequence[Recording]) -> list[str]:
    """Names the channels that only some files have."""
    layouts = {(each.channels, each.units): each.name for each in reversed(recordings)}
    lacking = {
        name: file
        for channels, _ in layouts
        for name in channels
        for own, file in layouts.items()
        if position_of(name, *own) is None
    }
    if not lacking or len(layouts) == 1:
        return []
    files = listed(dict.fromkeys(lacking.values()), 3)
    return [
        f"the files do not all have the same channels, and {files} lacks some of these (see "
        f"data.channels): {listed(lacking)}"
    ]


def _holds_codes(track: Track, column: int) -> bool:
    values = np.asarray(track.values[:, column])
    known = np.isfinite(values)
    values = values[known]
    if len(values) < _ROWS_IN_A_BLOCK:
        return False
    changes = np.flatnonzero(values[1:] != values[:-1]) + 1
    is_boundary = np.zeros(len(changes), bool)
    for codes in (track.labels, track.person_of_row):
        if codes is not None:
            is_boundary |= codes[known][changes] != codes[known][changes - 1]
    rows_in_a_run = len(values) / (len(changes) + 1)
    if is_boundary.all() and rows_in_a_run >= 5:
        return True  # It is constant, or says again who or what this is.
    if (values % 1).any():
        return False
    runs = values[np.append(0, changes)]
    distinct = len(np.unique(runs))
    steps = np.diff(runs)
    is_flag = distinct <= 2
    is_id = distinct == len(runs) and rows_in_a_run >= _ROWS_IN_A_BLOCK
    # A slow sensor with few levels moves to the next level, and categories jump about.
    least_rows = _ROWS_IN_A_SLOW_STEP if (np.abs(steps) == 1).all() else _ROWS_IN_A_BLOCK
    is_category = distinct <= _MOST_CATEGORIES and rows_in_a_run >= least_rows
    is_counted = (steps == 1) | ((steps < -1) & (runs[1:] <= runs.min() + 1))
    is_shuffled_index = distinct == len(values) > 100 and np.ptp(runs) < 10 * distinct
    return bool(is_flag or is_id or is_category or is_shuffled_index or is_counted.mean() > 0.95)


def _without(recordings: Sequence[Recording], names: set[str]) -> list[Recording]:
    def narrowed(recording: Recording) -> Recording:
        kept = [at for at, name in enumerate(recording.channels) if name not in names]
        if len(kept) == len(recording.channels):
            return recording
        return replace(
            recording,
            signal=by_rows(lambda signal: signal[:, kept], recording.signal),
            channels=tuple(recording.channels[at] for at in kept),
            units=tuple(recording.units[at] for at in kept),
        )

    return each_of(recordings, narrowed)
