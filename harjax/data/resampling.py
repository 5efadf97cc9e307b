"""Stages that change the rate. Each says in `held_back_s` the most signal that it waits for."""

from functools import cache, lru_cache

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from harjax.data.stages import CausalLowpass, Padder

_PERIODS, _LONGEST_S = 16, 0.8
_OUTPUTS_AT_ONCE = 512


class SincResampler:
    """A windowed sinc that reaches 16 samples of the lower rate each way, and at most 0.8 s.

    From 20 Hz up it is flat to 0.37 of the lower rate, and stops what is over 0.53 of it. Beyond
    its ends, the signal is taken to repeat the first and the last sample.
    """

    def __init__(self, from_hz: float, to_hz: float, channels: int) -> None:
        self.ratio, self.weights = from_hz / to_hz, _sinc_weights(from_hz, to_hz)
        self.reach = self.weights.shape[1] // 2
        self.held_back_s = self.reach / from_hz
        self.padder = Padder(self.reach - 1, self.reach + 1)
        self.held = np.zeros((channels, 0), np.float32)
        self.taken = self.given = self.dropped = 0

    def __call__(self, block: np.ndarray, last: bool) -> np.ndarray:
        self.taken += len(block)
        held = self.held = np.hstack([self.held, self.padder(block, last).T], dtype=np.float32)
        stop = max(round(self.taken / self.ratio), min(self.taken, 1))
        if not last:
            stop = min(stop, int(np.ceil((self.taken - self.reach) / self.ratio - 1e-6)))
        if stop <= self.given:
            return block[:0]
        windows = sliding_window_view(np.ascontiguousarray(held), 2 * self.reach, axis=1)
        output = np.empty((stop - self.given, len(held)), np.float32)
        for start in range(0, len(output), _OUTPUTS_AT_ONCE):
            part = output[start : start + _OUTPUTS_AT_ONCE]
            if self.ratio % 1 == 0:  # All outputs have one phase, so nothing need be gathered.
                stride = int(self.ratio)
                first = (stop - len(output) + start) * stride - self.dropped
                taps = windows[:, first : first + len(part) * stride : stride]
                part[:] = np.einsum("ctk,k->ct", taps, self.weights[0]).T
                continue
            share, whole = np.modf((self.given + start + np.arange(len(part))) * self.ratio)
            weights = self.weights[np.rint(share * (len(self.weights) - 1)).astype(int)]
            np.einsum("ctk,tk->tc", windows[:, whole.astype(int) - self.dropped], weights, out=part)
        needed = min(int(stop * self.ratio), self.dropped + held.shape[1])
        self.held, self.given, self.dropped = held[:, needed - self.dropped :].copy(), stop, needed
        return output


@lru_cache(maxsize=16)
def _sinc_weights(from_hz: float, to_hz: float) -> np.ndarray:
    """(phase, tap), for outputs that lie from 0 to 1 input sample after the middle tap."""
    lower_hz = min(from_hz, to_hz)
    period, periods = from_hz / lower_hz, min(_PERIODS, _LONGEST_S * lower_hz)
    reach = max(int(periods * period), int(np.ceil(period)))
    phases = np.linspace(0, 1, int(2048 / period) + 2)
    away = np.arange(1 - reach, reach + 1) - phases[:, None]
    kaiser = np.i0(periods / 2 * np.sqrt(1 - (away / reach) ** 2))
    weights = kaiser * np.sinc(away / period * (1 - 0.1 * periods / _PERIODS))
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


class SoxrResampler:
    """Changes the rate with soxr's anti-aliasing filter, at its HQ setting."""

    def __init__(self, from_hz: float, to_hz: float, channels: int) -> None:
        self.ratio, self.rates_hz = from_hz / to_hz, (from_hz, to_hz)
        self.stream = soxr.ResampleStream(from_hz, to_hz, channels)
        self.first = self.latest = np.zeros((0, channels), np.float32)
        self.taken = self.given = 0

    @property
    def held_back_s(self) -> float:
        return _held_by_soxr_s(*self.rates_hz)

    def __call__(self, block: np.ndarray, last: bool) -> np.ndarray:
        # soxr takes the signal to be zero beyond its ends, which would ring against gravity. So the
        # first sample becomes the zero, and the last is held for as long as the filter reaches.
        if len(block):
            self.first = self.first if self.taken else block[:1].copy()
            self.latest, self.taken = block[-1:].copy(), self.taken + len(block)
        if not self.taken:
            return block
        if last:
            block = np.vstack([block, self.latest.repeat(round(128 * max(self.ratio, 1)), axis=0)])
        output = self.stream.resample_chunk(np.ascontiguousarray(block - self.first), last)
        if last:
            output = output[: max(round(self.taken / self.ratio), 1) - self.given]
        self.given += len(output)
        return output + self.first


@cache
def _held_by_soxr_s(from_hz: float, to_hz: float) -> float:
    """Its output comes in bursts; this tries it."""
    stream, sample = soxr.ResampleStream(from_hz, to_hz, 1), np.zeros(1, np.float32)
    given = np.cumsum(
        [len(stream.resample_chunk(sample)) for _ in range(round(8192 * max(from_hz / to_hz, 2)))]
    )
    return float((np.arange(1, len(given) + 1) / from_hz - given / to_hz).max()) + 2 / min(
        from_hz, to_hz
    )


class CausalResampler:
    """Changes the rate with one sample of delay: a forward low-pass, then linear interpolation."""

    def __init__(self, from_hz: float, to_hz: float, channels: int) -> None:
        self.ratio, self.held_back_s = from_hz / to_hz, 1 / from_hz
        self.lowpass = CausalLowpass(0.4 * to_hz, from_hz, 8) if to_hz < from_hz else None
        self.latest = np.zeros((0, channels), np.float32)
        self.taken = self.given = 0

    def __call__(self, block: np.ndarray, last: bool) -> np.ndarray:
        if not len(block):
            return block
        x = np.vstack([self.latest, self.lowpass(block, last) if self.lowpass else block])
        self.latest, self.taken = x[-1:], self.taken + len(block)
        start, self.given = self.given, int((self.taken - 1) / self.ratio) + 1
        wanted, known = (
            np.arange(start, self.given) * self.ratio,
            np.arange(self.taken - len(x), self.taken),
        )
        return np.stack([np.interp(wanted, known, each) for each in x.T], axis=1).astype(np.float32)
