"""What an accelerometer did in every ten seconds, which is all that wear and calibration need."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from harjax.data.channels import sensor_of, triples_of
from harjax.data.recording import Recording
from harjax.data.units import UNITS, unit_from_gravity

SPAN_S = 10
_SPANS_AT_ONCE = 64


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
    def of(cls, recording: Recording, columns: Sequence[int], factor: float = 1.0) -> Self:
        """The last span takes what is left over."""
        size, count = max(SPAN_S * recording.rate_hz, 1), len(recording)
        edges = np.r_[np.rint(np.arange(max(count // size, 1)) * size), count].astype(int)
        found = []
        for first in range(0, len(edges) - 1, _SPANS_AT_ONCE):
            own = edges[first : first + _SPANS_AT_ONCE + 1]
            x = recording.signal[own[0] : own[-1]].T[list(columns)].astype(np.float64) * factor
            pairs = (np.add, x), (np.add, x * x), (np.minimum, x), (np.maximum, x)
            found.append([how.reduceat(what, own[:-1] - own[0], axis=1).T for how, what in pairs])
        sums, squares, low, high = np.concatenate(found, axis=1)
        samples, edges_s = np.diff(edges), recording.start_s + edges / recording.rate_hz
        mean = sums / samples[:, None]
        variance = np.maximum(squares / samples[:, None] - mean**2, 0)
        return cls(edges_s[:-1], edges_s[1:], samples, mean, variance, low, high)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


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
