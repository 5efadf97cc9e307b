"""Recordings end to end on one grid of steps, for models that share work between their windows."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Self

import numpy as np

from harjax.data.memmap import Growing, growing_like, is_on_disk
from harjax.data.recording import UNLABELLED, Recording
from harjax.data.windows import Window, window_starts, windows_of

Reader = Callable[[np.ndarray], np.ndarray]
"""From a (time, channel) signal that ends with a whole window, to (window, ...) values."""

# A live stream completes a window or two at a time, and should not pay for a whole chunk.
_FEW, _MANY = 16, 1024


class Strip(NamedTuple):
    """Row n is the window that starts at sample n * `window.predict_step`.

    Attributes:
        signal: (time, channel).
        label: (row,) -1 where it has none, or spans two recordings.
        owner: (row,) the number of its recording; -1 where it spans two.
    """

    signal: np.ndarray
    label: np.ndarray
    owner: np.ndarray
    window: Window

    @classmethod
    def of(
        cls,
        recordings: Sequence[Recording],
        window: Window,
        classes: Sequence[str],
        prepare: Callable[[Recording], Recording] = lambda each: each,
    ) -> Self:
        """Once prepared, the recordings must have their padding. It is on disk if they are."""
        step = window.predict_step
        signal, labels, owners = (growing_like(recordings) for _ in range(3))
        for number, each in enumerate(map(prepare, recordings)):
            starts = window_starts(len(each), window.length, step)
            label, owner = np.full((2, -(-len(each) // step)), UNLABELLED, np.int32)
            owner[: len(starts)] = number
            if classes:
                label[: len(starts)] = each.labels_in(classes)[starts + window.anchor]
            signal.add(each.signal)
            signal.add(np.zeros((-len(each) % step, each.signal.shape[1]), np.float32))
            labels.add(label)
            owners.add(owner)
        return cls(signal.array, labels.array, owners.array, window)

    def read(self, reader: Reader, rows: np.ndarray) -> np.ndarray:
        """(row, ...) for one or more rising rows. The reader meets only two lengths of signal."""
        if len(rows) * 2 * self._reach < rows[-1] - rows[0] > _MANY:
            return self._only(rows).read(reader, np.arange(len(rows)) * self._reach)
        chunks = list(self._chunks(rows))
        with ThreadPoolExecutor(threads()) as pool:  # One chunk keeps only one core busy.
            each = pool.map if len(chunks) > 1 else map
            return np.concatenate([*each(lambda chunk: reader(chunk[0])[chunk[1]], chunks)])

    @property
    def _reach(self) -> int:
        """The steps that a window touches."""
        return -(-self.window.length // self.window.predict_step)

    def _only(self, rows: np.ndarray) -> Self:
        """The windows of a few rows end to end, so that the signal between them costs nothing."""
        step = self.window.predict_step
        windows = windows_of(self.signal, rows * step, self._reach * step)
        return self._replace(signal=windows.reshape(-1, self.signal.shape[1]))

    def _chunks(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        done, count = 0, _FEW if rows[-1] - rows[0] < 4 * _FEW else _MANY
        while done < len(rows):
            first, stop = rows[done], int(np.searchsorted(rows, rows[done] + count))
            yield self._from(first, count), rows[done:stop] - first
            done = stop

    def _from(self, row: int, count: int) -> np.ndarray:
        """The signal of `count` rows, with zeros beyond the end."""
        step = self.window.predict_step
        length = (count - 1) * step + self.window.length
        part = self.signal[row * step : row * step + length]
        return np.pad(part, ((0, length - len(part)), (0, 0))) if len(part) < length else part

    def varied(self, vary: Callable[[int, np.ndarray], np.ndarray], pieces_at_once: int) -> Self:
        """With every stretch of about two windows changed on its own.

        `vary` gets the number of the call and (piece, time, channel). Each row recurs once, whole,
        in one of the pieces.
        """
        reach, signal = self._reach, Growing(0 if is_on_disk(self.signal) else np.inf)
        firsts = np.arange(0, len(self.label), 2 * reach)
        length = 3 * reach * self.window.predict_step
        for number, start in enumerate(range(0, len(firsts), pieces_at_once)):
            some = firsts[start : start + pieces_at_once]
            x = [
                self._from(row, 3 * reach)[:length]
                for row in np.resize(some, pieces_at_once).tolist()
            ]
            signal.add(vary(number, np.stack(x))[: len(some)].reshape(len(some) * length, -1))

        def spaced(values: np.ndarray) -> np.ndarray:
            whole = np.pad(values, (0, -len(values) % (2 * reach)), constant_values=UNLABELLED)
            gaps = ((0, 0), (0, reach))
            return np.pad(whole.reshape(-1, 2 * reach), gaps, constant_values=UNLABELLED).ravel()

        label, owner = spaced(self.label), spaced(self.owner)
        return self._replace(signal=signal.array, label=label, owner=owner)


def threads() -> int:
    """The cores that this process may use, up to four: more would mostly wait for Python."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 4)


def pooled(blocks: np.ndarray, count: int, combine: Callable = np.add) -> np.ndarray:
    """Combines every `count` neighbours along the first axis, which gets `count - 1` shorter.

    By doubling and not by a running sum, so a window's value is the same wherever it lies.
    """
    size, result, used = len(blocks) - count + 1, None, 0
    for width in (1 << bit for bit in range(count.bit_length())):
        if count & width:
            part, used = blocks[used : used + size], used + width
            result = part if result is None else combine(result, part)
        if 2 * width <= count:
            blocks = combine(blocks[:-width], blocks[width:])
    return np.asarray(result)
