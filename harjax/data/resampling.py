"""Streaming resamplers. `latency_s` is the most signal that one buffers before it answers."""

from functools import cache, lru_cache

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from harjax.data.stages import CausalLowpass, Padder

_PERIODS, _LONGEST_S = 16, 0.8
_OUTPUTS_AT_ONCE = 512
# The causal resampler's low-pass: its cut-off as a share of the new rate, and its order.
ANTIALIAS_SHARE, ANTIALIAS_ORDER = 0.4, 8


class SincResampler:
    """A windowed sinc that reaches 16 samples of the lower rate each way, and at most 0.8 s.

    From 20 Hz up it is flat to 0.37 of the lower rate, and stops what is over 0.53 of it. Beyond
    its ends, the signal is taken to repeat the first and the last sample.
    """

    def __init__(self, from_hz: float, to_hz: float, channels: int) -> None:
        self.ratio, self.weights = from_hz / to_hz, sinc_weights(from_hz, to_hz)
        self.half_width = self.weights.shape[1] // 2
        self.latency_s = self.half_width / from_hz
        self.padder = Padder(self.half_width - 1, self.half_width + 1)
        self.buffer = np.zeros((channels, 0), np.float32)
        self.samples_in = self.samples_out = self.dropped = 0

    def __call__(self, block: np.ndarray, last: bool) -> np.ndarray:
        self.samples_in += len(block)
        buffer = self.buffer = np.hstack(
            [self.buffer, self.padder(block, last).T], dtype=np.float32
        )
        stop = max(round(self.samples_in / self.ratio), min(self.samples_in, 1))
        if not last:
            stop = min(stop, int(np.ceil((self.samples_in - self.half_width) / self.ratio - 1e-6)))
        if stop <= self.samples_out:
            return block[:0]
        windows = sliding_window_view(np.ascontiguousarray(buffer), 2 * self.half_width, axis=1)
        output = np.empty((stop - self.samples_out, len(buffer)), np.float32)
        for start in range(0, len(output), _OUTPUTS_AT_ONCE):
            part = output[start : start + _OUTPUTS_AT_ONCE]
            if self.ratio % 1 == 0:  # All outputs have one phase, so nothing need be gathered.
                stride = int(self.ratio)
                first = (self.samples_out + start) * stride - self.dropped
                taps = windows[:, first : first + len(part) * stride : stride]
                part[:] = np.einsum("ctk,k->ct", taps, self.weights[0]).T
                continue
            phase, whole = np.modf((self.samples_out + start + np.arange(len(part))) * self.ratio)
            weights = self.weights[np.rint(phase * (len(self.weights) - 1)).astype(int)]
            np.einsum("ctk,tk->tc", windows[:, whole.astype(int) - self.dropped], weights, out=part)
        needed = min(int(stop * self.ratio), self.dropped + buffer.shape[1])
        self.buffer, self.samples_out, self.dropped = (
            buffer[:, needed - self.dropped :].copy(),
            stop,
            needed,
        )
        return output


@lru_cache(maxsize=16)
def sinc_weights(from_hz: float, to_hz: float) -> np.ndarray:
    """(phase, tap), for outputs that lie from 0 to 1 input sample after the middle tap."""
    lower_hz = min(from_hz, to_hz)
    period, periods = from_hz / lower_hz, min(_PERIODS, _LONGEST_S * lower_hz)
    half_width = max(int(periods * period), int(np.ceil(period)))
    phases = np.linspace(0, 1, int(2048 / period) + 2)
    distance = np.arange(1 - half_width, half_width + 1) - phases[:, None]
    kaiser = np.i0(periods / 2 * np.sqrt(1 - (distance / half_width) ** 2))
    weights = kaiser * np.sinc(distance / period * (1 - 0.1 * periods / _PERIODS))
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


class SoxrResampler:
    """Changes the rate with soxr's anti-aliasing filter, at its HQ setting."""

    def __init__(self, from_hz: float, to_hz: float, channels: int) -> None:
        self.ratio, self.rates_hz = from_hz / to_hz, (from_hz, to_hz)
        self.stream = soxr.ResampleStream(from_hz, to_hz, channels)
        self.first = self.latest = np.zeros((0, channels), np.float32)
        self.samples_in = self.samples_out = 0

    @property
    def latency_s(self) -> float:
        return _soxr_latency_s(*self.rates_hz)

    def __call__(self, block: np.ndarray, last: bool) -> np.ndarray:
        # soxr takes the signal to be zero beyond its ends, which would ring against gravity. So the
        # first sample becomes the zero, and the last is held for as long as the filter reaches.
        if len(block):
            self.first = self.first if self.samples_in else block[:1].copy()
            self.latest, self.samples_in = block[-1:].copy(), self.samples_in + len(block)
        if not self.samples_in:
            return block
        if last:
            block = np.vstack([block, self.latest.repeat(round(128 * max(self.ratio, 1)), axis=0)])
        output = self.stream.resample_chunk(np.ascontiguousarray(block - self.first), last)
        if last:
            output = output[: max(round(self.samples_in / self.ratio), 1) - self.samples_out]
        self.samples_out += len(output)
        return output + self.first


@cache
def _soxr_latency_s(from_hz: float, to_hz: float) -> float:
    """Measured, as its output comes in bursts."""
    stream, sample = soxr.ResampleStream(from_hz, to_hz, 1), np.zeros(1, np.float32)
    samples_out = np.cumsum(
        [len(stream.resample_chunk(sample)) for _ in range(round(8192 * max(from_hz / to_hz, 2)))]
    )
    lag_s = np.arange(1, len(samples_out) + 1) / from_hz - samples_out / to_hz
    return float(lag_s.max()) + 2 / min(from_hz, to_hz)


class CausalResampler:
    """Changes the rate with one sample of delay: a forward low-pass, then linear interpolation."""

    def __init__(self, from_hz: float, to_hz: float, channels: int) -> None:
        self.ratio, self.latency_s = from_hz / to_hz, 1 / from_hz
        self.lowpass = None
        if to_hz < from_hz:
            self.lowpass = CausalLowpass(ANTIALIAS_SHARE * to_hz, from_hz, ANTIALIAS_ORDER)
        self.latest = np.zeros((0, channels), np.float32)
        self.samples_in = self.samples_out = 0

    def __call__(self, block: np.ndarray, last: bool) -> np.ndarray:
        if not len(block):
            return block
        x = np.vstack([self.latest, self.lowpass(block, last) if self.lowpass else block])
        self.latest, self.samples_in = x[-1:], self.samples_in + len(block)
        start, self.samples_out = self.samples_out, int((self.samples_in - 1) / self.ratio) + 1
        wanted = np.arange(start, self.samples_out) * self.ratio
        known = np.arange(self.samples_in - len(x), self.samples_in)
        return np.stack([np.interp(wanted, known, each) for each in x.T], axis=1).astype(np.float32)
