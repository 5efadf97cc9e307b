"""What was read from a path, as plain data."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any

import numpy as np

from harjax.data.config import DataConfig
from harjax.data.recording import Recording, people_of, usual_rate
from harjax.data.stream import Stream
from harjax.reading.assemble import configured, harmonised
from harjax.reading.segments import segment
from harjax.reading.tables.times import UNIX_YEARS_S


def summarise(
    streams: Iterable[Stream], config: DataConfig, class_order: Sequence[str]
) -> dict[str, Any]:
    """Totals over all streams, then each recording. `rows` were read; `samples` came of them."""
    read: list[Recording] = []
    sources: dict[str, str] = {}
    rows, notes = 0, []
    for stream in streams:
        segments, repairs = segment(configured(stream, config), config.max_gap_s)
        read += [each.recording for each in segments]
        rows, sources = rows + len(stream), stream.sources | sources
        notes += repairs
    recordings = harmonised(read, config, class_order, notes)
    units = {n: u for each in recordings for n, u in zip(each.channels, each.units, strict=True)}
    notes = recordings.notes
    if len({frozenset(each.channels) for each in recordings}) > 1:
        notes.append("the files do not all have the same channels")
    counts: Counter[str] = Counter()
    for each in recordings:
        tally = np.bincount(each.labels_in(each.classes) + 1, minlength=len(each.classes) + 1)
        counts.update(dict(zip(each.classes, tally[1:].tolist(), strict=True)))
    samples = sum(map(len, recordings))
    return {
        "rows": rows,
        "samples": samples,
        "rate_hz": usual_rate(recordings),
        "duration_s": round(sum(each.duration_s for each in recordings), 3),
        "channels": list(units),
        "units": [unit or None for unit in units.values()],
        "people": [person for person in people_of(recordings) if person],
        "labels": {name: count for name, count in counts.items() if count},
        "unlabelled": samples - counts.total(),
        "gaps": [
            _gap(before, after)
            for before, after in pairwise(recordings)
            if (before.name, before.person) == (after.name, after.person)
        ],
        "sources": sources,
        "recordings": [_describe(each) for each in recordings],
        "notes": notes,
    }


def _moment(time_s: float) -> str | float:
    if not UNIX_YEARS_S[0] < time_s < UNIX_YEARS_S[1]:
        return round(time_s, 3)
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=round(time_s, 3))
    return moment.replace(tzinfo=None).isoformat(" ", "milliseconds")


def _gap(before: Recording, after: Recording) -> dict[str, Any]:
    start_s = before.start_s + before.duration_s
    length_s = round(after.start_s - start_s, 3)
    return {
        "file": before.name,
        "person": before.person,
        "start": _moment(start_s),
        "length_s": length_s,
    }


def _describe(recording: Recording) -> dict[str, Any]:
    return {
        "file": recording.name,
        "person": recording.person,
        "start": _moment(recording.start_s),
        "samples": len(recording),
        "rate_hz": round(recording.rate_hz, 3),
        "mean": [float(f"{v:.5g}") for v in recording.signal.mean(axis=0, dtype=np.float64)],
    }
