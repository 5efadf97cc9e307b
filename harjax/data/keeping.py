"""Keeping recordings on disk, once there are more of them than memory should hold."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from harjax.data.disk import Growing, file_bytes, is_on_disk
from harjax.data.recording import Recording

# What lies in a smaller file moves into a shared one, as a process may keep only so many open.
_SHARED_BYTES = 1 << 27


def kept(recordings: Iterable[Recording], most_bytes: float) -> list[Recording]:
    """As they are if their signals take at most that much; otherwise all on disk."""
    rest, held, size = iter(recordings), [], 0
    for each in rest:
        held.append(each)
        if (size := size + each.signal.nbytes) > most_bytes:
            return _on_disk(chain(_given_up(held), rest))
    return held


def each_of(
    recordings: Sequence[Recording], function: Callable[[Recording], Recording]
) -> list[Recording]:
    """What a function makes of each. The results are on disk if the recordings are."""
    changed = map(function, recordings)
    return _on_disk(changed) if are_on_disk(recordings) else list(changed)


def growing_like(recordings: Iterable[Recording]) -> Growing:
    """For something as long as their signal: on disk if they are."""
    return Growing(0 if are_on_disk(recordings) else np.inf)


def are_on_disk(recordings: Iterable[Recording]) -> bool:
    return any(is_on_disk(each.signal) for each in recordings)


def _given_up(recordings: list[Recording]) -> Iterator[Recording]:
    recordings.reverse()
    while recordings:
        yield recordings.pop()


def _on_disk(recordings: Iterable[Recording]) -> list[Recording]:
    files, placed = {"signal": Growing(0), "labels": Growing(0)}, []
    for each in recordings:
        stay, moved = dict[str, Any](), {}
        for name, file in files.items():
            if (array := getattr(each, name)) is None or file_bytes(array) > _SHARED_BYTES:
                stay[name] = array
            else:
                moved[name] = slice(len(file), len(file) + array.size), array.shape
                file.add(array.ravel() if name == "signal" else array.astype(np.int16))
        placed.append((replace(each, signal=each.signal[:1].copy(), labels=None), stay, moved))
    whole: dict[str, Any] = {name: file.array for name, file in files.items()}
    return [
        replace(each, **stay | {n: whole[n][at].reshape(shape) for n, (at, shape) in own.items()})
        for each, stay, own in placed
    ]
