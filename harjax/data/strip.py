"""Recordings end to end on one grid of steps, for models that share work between their windows."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Self

import numpy as np

from harjax.data.recording import UNLABELLED, Recording
from harjax.data.windows import Window, window_starts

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
    def of(cls, recordings: Sequence[Recording], window: Window, classes: Sequence[str]) -> Self:
        """The recordings must have their padding already."""
        step = window.predict_step
        firsts = np.cumsum([0, *(-(-len(each) // step) for each in recordings)])
        signal = np.zeros((firsts[-1] * step, recordings[0].signal.shape[1]), np.float32)
        label, owner = np.full((2, firsts[-1]), UNLABELLED, np.int32)
        for number, (each, first) in enumerate(zip(recordings, firsts, strict=False)):
            starts = window_starts(len(each), window.length, step)
            signal[first * step : first * step + len(each)] = each.signal
            owner[first : first + len(starts)] = number
            if classes:
                label[first : first + len(starts)] = each.labels_in(classes)[starts + window.anchor]
        return cls(signal, label, owner, window)

    def read(self, reader: Reader, rows: np.ndarray) -> np.ndarray:
        """(row, ...) for one or more rising rows. The reader meets only two lengths of signal."""
        chunks = list(self._chunks(rows))
        with ThreadPoolExecutor(threads()) as pool:  # One chunk keeps only one core busy.
            each = pool.map if len(chunks) > 1 else map
            return np.concatenate([*each(lambda chunk: reader(chunk[0])[chunk[1]], chunks)])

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
        reach = -(-self.window.length // self.window.predict_step)
        firsts = np.arange(0, len(self.label), 2 * reach)
        length, signals = 3 * reach * self.window.predict_step, []
        for number, start in enumerate(range(0, len(firsts), pieces_at_once)):
            some = firsts[start : start + pieces_at_once]
            x = [
                self._from(row, 3 * reach)[:length]
                for row in np.resize(some, pieces_at_once).tolist()
            ]
            signals.append(vary(number, np.stack(x))[: len(some)].reshape(len(some) * length, -1))

        def spaced(values: np.ndarray) -> np.ndarray:
            whole = np.pad(values, (0, -len(values) % (2 * reach)), constant_values=UNLABELLED)
            gaps = ((0, 0), (0, reach))
            return np.pad(whole.reshape(-1, 2 * reach), gaps, constant_values=UNLABELLED).ravel()

        label, owner = spaced(self.label), spaced(self.owner)
        return self._replace(signal=np.concatenate(signals), label=label, owner=owner)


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
