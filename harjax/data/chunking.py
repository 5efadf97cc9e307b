"""A long or live recording, preprocessed and cut into chunks that hold whole windows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from harjax.data.preprocess import Preprocessor
from harjax.data.recording import Recording
from harjax.data.stages import Padder, chained

PIECE_VALUES = 3_000_000
"""Samples times channels in a chunk: about 3 hours of three axes at 100 Hz."""


class Cutter:
    """Turns blocks of raw samples into physical recordings, which overlap so that each window of
    the whole is a window of exactly one. `like` gives the channels, rate and start."""

    def __init__(
        self,
        preprocessor: Preprocessor,
        like: Recording,
        length: int,
        step: int,
        padding: tuple[int, int] = (0, 0),
    ) -> None:
        self.stage = chained([preprocessor.stage(like), Padder(*padding)])
        self.length, self.step = length, step
        self.buffer = np.empty((0, len(preprocessor.outputs)), np.float32)
        self.template = replace(
            like,
            signal=np.zeros((1, len(preprocessor.outputs))),
            labels=None,
            channels=preprocessor.outputs,
            units=preprocessor.output_units,
            rate_hz=preprocessor.rate_for(like),
            start_s=like.start_s - padding[0] / preprocessor.rate_for(like),
        )
        self.first = self.received = 0

    def __call__(self, block: np.ndarray, last: bool) -> Recording | None:
        """The next chunk, once a window is complete."""
        new = self.stage(block, last)
        # With a step longer than the window, the next window may start beyond what has come.
        buffer = np.vstack([self.buffer, new[max(self.first - self.received, 0) :]])
        self.received += len(new)
        used = max((len(buffer) - self.length) // self.step + 1, 0) * self.step
        start_s = self.template.start_s + self.first / self.template.rate_hz
        self.buffer, self.first = buffer[used:], self.first + used
        if not used:
            return None
        return replace(
            self.template, signal=buffer[: used - self.step + self.length], start_s=start_s
        )


def window_pieces(
    preprocessor: Preprocessor,
    recording: Recording,
    length: int,
    step: int,
    padding: tuple[int, int] = (0, 0),
) -> Iterator[Recording]:
    """A whole recording through a `Cutter`, a little at a time."""
    cutter = Cutter(preprocessor, recording, length, step, padding)
    size = max(PIECE_VALUES // recording.signal.shape[1], 1)
    for start in range(0, len(recording), size):
        if chunk := cutter(recording.signal[start : start + size], start + size >= len(recording)):
            yield chunk
