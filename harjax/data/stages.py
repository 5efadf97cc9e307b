"""Signal processing that takes a recording in blocks of any size, with one result for all sizes.

A stage is called with each (time, channel) block and whether it is the last. It returns the
samples that have become final, which may be fewer than it was given until the last call.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy

Stage = Callable[[np.ndarray, bool], np.ndarray]


@cache
def butterworth(cutoff_hz: float, rate_hz: float, order: int) -> tuple[np.ndarray, float]:
    """A low-pass's second-order sections, and its largest pole radius. Cached, as it is slow."""
    sections = scipy.signal.butter(order, cutoff_hz, fs=rate_hz, output="sos")
    return sections, np.abs(scipy.signal.sos2zpk(sections)[1]).max()


class Lowpass:
    """A Butterworth low-pass, run forwards and backwards for zero phase."""

    def __init__(self, cutoff_hz: float, rate_hz: float, order: int) -> None:
        self.sections, radius = butterworth(cutoff_hz, rate_hz, order)
        self.padding = round(3 * rate_hz / cutoff_hz)
        # Beyond this many samples, the filter's response is far below float32's resolution.
        self.settling = max(int(np.log(1e-12) / np.log(max(radius, 0.5))), self.padding + 1)
        self.buffer: np.ndarray | None = None
        self.emitted = 0

    def __call__(self, block: np.ndarray, last: bool) -> np.ndarray:
        buffer = self.buffer = block if self.buffer is None else np.vstack([self.buffer, block])
        stop = len(buffer) - (0 if last else self.settling)
        if stop <= self.emitted:
            return block[:0]
        padding = min(len(buffer) - 1, self.padding)
        output = scipy.signal.sosfiltfilt(
            self.sections, buffer, axis=0, padtype="even", padlen=padding
        )
        start, self.emitted = self.emitted, min(stop, self.settling)
        self.buffer = buffer[stop - self.emitted :]
        return output[start:stop].astype(np.float32)


class CausalLowpass:
    """A Butterworth low-pass run forwards only, as if the first sample had always been there."""

    def __init__(self, cutoff_hz: float, rate_hz: float, order: int) -> None:
        self.sections = butterworth(cutoff_hz, rate_hz, order)[0]
        self.state: np.ndarray | None = None

    def __call__(self, block: np.ndarray, last: bool) -> np.ndarray:
        if not len(block):
            return block
        if self.state is None:
            self.state = scipy.signal.sosfilt_zi(self.sections)[..., None] * block[0]
        output, self.state = scipy.signal.sosfilt(self.sections, block, axis=0, zi=self.state)
        return output.astype(np.float32)


class GravityRemover:
    """Subtracts a low-pass from some channels, and appends it as more channels if `separate`."""

    def __init__(self, lowpass: Stage, positions: list[int], separate: bool) -> None:
        self.lowpass, self.positions, self.separate = lowpass, positions, separate
        self.pending: np.ndarray | None = None

    def __call__(self, block: np.ndarray, last: bool) -> np.ndarray:
        gravity = self.lowpass(block[:, self.positions], last)
        pending = block if self.pending is None else np.vstack([self.pending, block])
        signal, self.pending = pending[: len(gravity)].copy(), pending[len(gravity) :]
        signal[:, self.positions] -= gravity
        return np.hstack([signal, gravity]) if self.separate else signal


class Padder:
    """Repeats the first sample before the signal, and the last after it."""

    def __init__(self, before: int, after: int) -> None:
        self.before, self.after = before, after
        self.latest: np.ndarray | None = None

    def __call__(self, block: np.ndarray, last: bool) -> np.ndarray:
        parts = [block]
        if self.latest is None:
            parts.insert(0, block[:1].repeat(self.before, axis=0))
        self.latest = block[-1:].copy() if len(block) else self.latest
        if last and self.latest is not None:
            parts.append(self.latest.repeat(self.after, axis=0))
        return np.vstack(parts)


def chained(stages: list[Stage]) -> Stage:
    """One stage that runs these in order."""

    def chain(block: np.ndarray, last: bool) -> np.ndarray:
        for stage in stages:
            block = stage(block, last)
        return block

    return chain
