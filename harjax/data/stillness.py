"""What an accelerometer did in every ten seconds, which is all that wear and calibration need."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from harjax.data.channels import sensor_of, triples_of
from harjax.data.recording import Recording
from harjax.data.units import UNITS, unit_from_gravity

SPAN_S = 10
_SPANS_AT_ONCE = 64
# GGIR looks for non-wear in every n-th sample, which leaves at most this rate.
_THINNED_HZ = 5
# A sample is a knock if it lies this far beyond those a little before and after it. A sensor's
# noise does not, and so keeps its standard deviation, which smoothing would lower.
_KNOCK_G = 0.05


class Spans(NamedTuple):
    """Consecutive spans. The first three fields are (span,), and the rest (span, axis)."""

    start_s: np.ndarray
    stop_s: np.ndarray
    samples: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(
        cls, recording: Recording, columns: Sequence[int], factor: float = 1.0, thin: bool = False
    ) -> Self:
        """The last span takes what is left over.

        Args:
            recording: The signal.
            columns: Its axes.
            factor: What one of their units is in g.
            thin: Whether to look at only five samples a second, none of them a brief knock.
        """
        size, count = max(SPAN_S * recording.rate_hz, 1), len(recording)
        edges = np.r_[np.rint(np.arange(max(count // size, 1)) * size), count].astype(int)
        step = math.ceil(recording.rate_hz / _THINNED_HZ) if thin else 1
        # Samples are counted from the recording's first, so that chunks have no say in the choice.
        thinned_edges = -(-edges // step)
        found = []
        for first in range(0, len(edges) - 1, _SPANS_AT_ONCE):
            own = thinned_edges[first : first + _SPANS_AT_ONCE + 1]
            if step == 1:
                x = _in_g(recording.signal[own[0] : own[-1]], columns, factor)
            else:
                rows = np.arange(own[0], own[-1]) * step
                x = _without_knocks(recording.signal, rows, step // 2, columns, factor)
            pairs = (np.add, x), (np.add, x * x), (np.minimum, x), (np.maximum, x)
            found.append([how.reduceat(what, own[:-1] - own[0], axis=1).T for how, what in pairs])
        sums, squares, low, high = np.concatenate(found, axis=1)
        samples, edges_s = np.diff(thinned_edges), recording.start_s + edges / recording.rate_hz
        mean = sums / samples[:, None]
        variance = np.maximum(squares / samples[:, None] - mean**2, 0)
        return cls(edges_s[:-1], edges_s[1:], samples, mean, variance, low, high)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def _in_g(samples: np.ndarray, columns: Sequence[int], factor: float) -> np.ndarray:
    """(axis, sample) of (sample, channel)."""
    return samples.T[list(columns)].astype(np.float64) * factor


def _without_knocks(
    signal: np.ndarray, rows: np.ndarray, distance: int, columns: Sequence[int], factor: float
) -> np.ndarray:
    """(axis, row) in g. A knock gives way to the median of three samples, `distance` apart.

    Thinning alone would pass over a knock or not, by the chance of its timing.
    """
    last = len(signal) - 1
    middle = np.clip(rows, distance, last - distance)  # At either end, both others lie inwards.
    before, centre, after = (
        _in_g(signal[np.clip(middle + shift, 0, last)], columns, factor)
        for shift in (-distance, 0, distance)
    )
    median = np.clip(centre, np.minimum(before, after), np.maximum(before, after))
    x = _in_g(signal[rows], columns, factor)
    return np.where(np.abs(x - median) > _KNOCK_G, median, x)


class Accelerometer(NamedTuple):
    """Three columns of some recordings, what one of their units is in g, and their spans in g."""

    name: str
    columns: list[int]
    factor: float
    spans: list[Spans]


def accelerometers(
    recordings: Sequence[Recording], usual_units: Mapping[str, str] | None = None
) -> Iterator[Accelerometer]:
    """Those whose unit is declared, shown by gravity, or else among the `usual_units` by channel.

    The recordings share their channels.
    """
    longest = max(recordings, key=len)
    for name, columns in triples_of(longest.channels).items():
        unit, columns = longest.units[columns[0]], list(columns)
        if sensor_of(longest.channels[columns[0]], unit) not in ("acc", None):
            continue
        if not unit:
            unit = unit_from_gravity([(longest.signal, longest.rate_hz)], columns) or ""
        unit = unit or (usual_units or {}).get(longest.channels[columns[0]], "")
        if unit in UNITS and UNITS[unit].sensor == "acc":
            spans = [Spans.of(each, columns, UNITS[unit].size) for each in recordings]
            yield Accelerometer(name or "acc", columns, UNITS[unit].size, spans)
