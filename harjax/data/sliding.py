"""Applying a model that shares work between overlapping windows, one chunk of signal at a time."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from harjax.data.memmap import Growing, is_on_disk
from harjax.data.windows import Window, windows_of

Reader = Callable[[np.ndarray], np.ndarray]
"""From a (time, channel) signal that ends with a whole window, to (window, ...) values."""

# Windows in a chunk. A live stream completes one or two at a time, and gets the small chunk.
_SMALL_CHUNK, _LARGE_CHUNK = 16, 1024


def slide(reader: Reader, signal: np.ndarray, window: Window, starts: np.ndarray) -> np.ndarray:
    """Evaluates `reader` on windows of a signal. It sees only two lengths, and so compiles twice.

    Args:
        reader: Gives a value for every window of a chunk, `window.step` apart.
        signal: (time, channel), which may be memory-mapped.
        window: The windows' length and step.
        starts: (window,) one or more increasing multiples of `window.step`.

    Returns:
        (window, ...) the reader's values at `starts`.
    """
    rows, span = starts // window.step, _steps_spanned(window)
    if rows[-1] - rows[0] > max(2 * span * len(rows), _LARGE_CHUNK):
        # The windows are sparse. Packed end to end, the signal between them costs nothing.
        signal = windows_of(signal, starts, span * window.step).reshape(-1, signal.shape[1])
        rows = np.arange(len(rows)) * span

    def read(chunk: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        samples, wanted_rows = chunk
        return reader(samples)[wanted_rows]

    chunks = list(_chunks(signal, window, rows))
    if len(chunks) == 1:
        return read(chunks[0])
    with ThreadPoolExecutor(threads()) as executor:  # One chunk keeps only one core busy.
        return np.concatenate(list(executor.map(read, chunks)))


def _steps_spanned(window: Window) -> int:
    return -(-window.length // window.step)


def _chunks(
    signal: np.ndarray, window: Window, rows: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each chunk's samples, and which of its windows are among `rows`."""
    size = _SMALL_CHUNK if rows[-1] - rows[0] < 4 * _SMALL_CHUNK else _LARGE_CHUNK
    length, done = (size - 1) * window.step + window.length, 0
    while done < len(rows):
        first, stop = int(rows[done]), int(np.searchsorted(rows, rows[done] + size))
        yield _zero_padded(signal, first * window.step, length), rows[done:stop] - first
        done = stop


def _zero_padded(signal: np.ndarray, start: int, length: int) -> np.ndarray:
    part = signal[start : start + length]
    return np.pad(part, ((0, length - len(part)), (0, 0))) if len(part) < length else part


def augmented(
    augment: Callable[[int, np.ndarray], np.ndarray],
    signal: np.ndarray,
    window: Window,
    starts: np.ndarray,
    batch_size: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Augments each piece of about two windows on its own, so that windows still share work.

    Pieces overlap by one window, so every window lies whole in exactly one of them.

    Args:
        augment: From a batch's index and (batch_size, time, channel) pieces, to as many pieces.
        signal, window, starts: As for `slide`.
        batch_size: Pieces in one call of `augment`.

    Returns:
        The (time, channel) pieces end to end, and where the windows at `starts` now start.
    """
    overlap = _steps_spanned(window) * window.step
    stride, length = 2 * overlap, 3 * overlap
    pieces = Growing(0 if is_on_disk(signal) else np.inf)
    piece_starts = np.arange(0, len(signal), stride)
    for index, first in enumerate(range(0, len(piece_starts), batch_size)):
        batch = piece_starts[first : first + batch_size]
        x = [_zero_padded(signal, start, length) for start in np.resize(batch, batch_size).tolist()]
        pieces.add(augment(index, np.stack(x))[: len(batch)].reshape(len(batch) * length, -1))
    return pieces.array, starts + starts.astype(np.int64) // stride * overlap


def threads() -> int:
    """The cores that this process may use, up to four: more would mostly wait for Python."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 4)


def pooled(blocks: np.ndarray, count: int, combine: Callable = np.add) -> np.ndarray:
    """A sliding reduction over `count` neighbours along the first axis.

    It works by doubling and not by a running sum, so rounding does not depend on position.

    Args:
        blocks: (block, ...).
        count: Blocks in a window.
        combine: An associative function of two arrays, such as `np.maximum`.

    Returns:
        (block - count + 1, ...).

    Example:
        >>> pooled(np.arange(5), 3).tolist()
        [3, 6, 9]
    """
    size, result, used = len(blocks) - count + 1, None, 0
    for width in (1 << bit for bit in range(count.bit_length())):
        if count & width:
            part = blocks[used : used + size]
            used += width
            result = part if result is None else combine(result, part)
        if 2 * width <= count:
            blocks = combine(blocks[:-width], blocks[width:])
    return np.asarray(result)
