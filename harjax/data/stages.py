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
    """Its sections, and its slowest pole's radius. Designing takes longer than a short signal."""
    sections = scipy.signal.butter(order, cutoff_hz, fs=rate_hz, output="sos")
    return sections, np.abs(scipy.signal.sos2zpk(sections)[1]).max()


class Lowpass:
    """A Butterworth low-pass, run both ways so that nothing shifts."""

    def __init__(self, cutoff_hz: float, rate_hz: float, order: int) -> None:
        self.sections, radius = butterworth(cutoff_hz, rate_hz, order)
        self.padding = round(3 * rate_hz / cutoff_hz)
        # Beyond this many samples, the filter's response is far below float32's resolution.
        self.reach = max(int(np.log(1e-12) / np.log(max(radius, 0.5))), self.padding + 1)
        self.held: np.ndarray | None = None
        self.done = 0

    def __call__(self, block: np.ndarray, last: bool) -> np.ndarray:
        held = self.held = block if self.held is None else np.vstack([self.held, block])
        stop = len(held) - (0 if last else self.reach)
        if stop <= self.done:
            return block[:0]
        padding = min(len(held) - 1, self.padding)
        output = scipy.signal.sosfiltfilt(
            self.sections, held, axis=0, padtype="even", padlen=padding
        )
        start, self.done = self.done, min(stop, self.reach)
        self.held = held[stop - self.done :]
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
        self.waiting: np.ndarray | None = None

    def __call__(self, block: np.ndarray, last: bool) -> np.ndarray:
        gravity = self.lowpass(block[:, self.positions], last)
        waiting = block if self.waiting is None else np.vstack([self.waiting, block])
        signal, self.waiting = waiting[: len(gravity)].copy(), waiting[len(gravity) :]
        signal[:, self.positions] -= gravity
        return np.hstack([signal, gravity]) if self.separate else signal


class Padder:
    """Repeats the first sample before the signal, and the last after it."""

    def __init__(self, before: int, after: int) -> None:
        self.before, self.after = before, after
        self.latest: np.ndarray | None = None

    def __call__(self, block: np.ndarray, last: bool) -> np.ndarray:
        parts = [block[:1].repeat(self.before * (self.latest is None), axis=0), block]
        self.latest = block[-1:].copy() if len(block) else self.latest
        if last and self.latest is not None:
            parts.append(self.latest.repeat(self.after, axis=0))
        return np.vstack(parts)


def chained(stages: list[Stage]) -> Stage:
    def chain(block: np.ndarray, last: bool) -> np.ndarray:
        for stage in stages:
            block = stage(block, last)
        return block

    return chain
