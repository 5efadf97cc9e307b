"""Where a device was not worn (van Hees et al. 2013).

A window is not worn if enough axes have both a standard deviation and a range below their limits.
As in GGIR, both are taken of the signal thinned to 5 Hz; brief knocks are left out of that. Then
short spells of wear between long ones of non-wear are taken for a device being moved about.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from harjax.data.recording import Recording
from harjax.data.run_length import runs_of
from harjax.data.stillness import SPAN_S, Accelerometer, Spans
from harjax.settings import Section, Switch

_PASSES = 3
# A thermometer says nothing if it is stuck, or if it was never seen on a moving wrist.
_LEAST_RANGE_C, _LEAST_MOVING_S = 0.5, 600


class WarmthConfig(Section):
    warm_c: float = 26
    """A still window is worn if it is this warm (Zhou et al. 2015), and has not cooled."""
    cooling_c: NonNegativeFloat = 2
    """It has cooled if it is this far below the device's usual temperature when it moves."""
    window_s: PositiveFloat = 900
    """A still window that has cooled and is not warm need only be this long."""


class NonWearConfig(Section):
    window_s: PositiveFloat = 3600
    """How long the device must lie still."""
    step_s: PositiveFloat = 60
    """Distance between windows, and so how finely the edges are found. The paper has 900."""
    std_g: PositiveFloat = 0.013
    """An axis is still if its standard deviation is below this, and its range below the next."""
    range_g: PositiveFloat = 0.15
    """The paper has 0.05, which the noise of some devices exceeds within an hour."""
    axes: int = Field(default=2, ge=1, le=3)
    """How many axes must be still."""
    brief: tuple[tuple[PositiveFloat, PositiveFloat], ...] = ((21_600, 0.3), (10_800, 0.8))
    """Wear between two stretches of non-wear is none, if it lasts less than one of these pairs'
    seconds, and less than that share of the two. `[]` turns this off."""
    temperature: Switch[WarmthConfig] = WarmthConfig()
    """Use the device's thermometer, where the file has one."""


class Warmth(NamedTuple):
    """(reading,) each, with times in the recordings' own seconds."""

    time_s: np.ndarray
    celsius: np.ndarray


def not_worn(
    recordings: Sequence[Recording],
    sensors: Sequence[Accelerometer],
    config: NonWearConfig,
    warmth: Warmth | None = None,
) -> list[np.ndarray]:
    """For each recording, (stretch, 2) starts and stops in seconds, where any sensor was off."""
    found = []
    for chain in _chains(recordings, config.window_s / 4):
        each_sensor = [_thinned_spans(recordings[chain], sensor) for sensor in sensors]
        is_off = np.any([_is_off(spans, config, warmth) for spans in each_sensor], axis=0)
        for own in sensors[0].spans[chain]:
            first, stop = runs_of(is_off[: len(own.start_s)]).T
            found.append(np.stack([own.start_s[first], own.stop_s[stop - 1]], axis=1))
            is_off = is_off[len(own.start_s) :]
    return found


def worn_parts(recording: Recording, off_s: np.ndarray) -> list[Recording]:
    edges = np.rint((off_s.ravel() - recording.start_s) * recording.rate_hz).astype(int)
    bounds = np.r_[0, edges, len(recording)].reshape(-1, 2).tolist()
    return (
        [recording.cut(*each) for each in bounds if each[1] > each[0]]
        if edges.size
        else [recording]
    )


def is_within(time_s: np.ndarray, stretches_s: np.ndarray) -> np.ndarray:
    return np.searchsorted(stretches_s.ravel(), time_s + 1e-5) % 2 == 1


def _thinned_spans(recordings: Sequence[Recording], sensor: Accelerometer) -> Spans:
    parts = [Spans.of(each, sensor.columns, sensor.factor, thin=True) for each in recordings]
    return Spans.joined(parts)


def _chains(recordings: Sequence[Recording], longest_gap_s: float) -> Iterator[slice]:
    """A short gap, as a damaged block leaves, does not end a window."""
    breaks = [
        at
        for at, (a, b) in enumerate(pairwise(recordings), start=1)
        if a.person != b.person
        or not (b.start_s > a.start_s and -SPAN_S / 2 < b.start_s - a.span_s[1] < longest_gap_s)
    ]
    return (slice(*pair) for pair in pairwise([0, *breaks, len(recordings)]))


def _is_off(spans: Spans, config: NonWearConfig, warmth: Warmth | None) -> np.ndarray:
    windows = _still_windows(spans, config, config.window_s)
    if config.temperature and (known := _temperatures(spans, config, warmth)):
        (celsius, usual_c), own = known, config.temperature
        running, cooled_c = np.r_[0, np.cumsum(celsius)], usual_c - own.cooling_c

        def mean_c(windows: np.ndarray) -> np.ndarray:
            return (np.diff(running[windows]) / np.diff(windows))[:, 0]

        short = _still_windows(spans, config, own.window_s)
        windows = np.vstack(
            [
                windows[mean_c(windows) < max(own.warm_c, cooled_c)],
                short[mean_c(short) < min(own.warm_c, cooled_c)],
            ]
        )
    is_off = _covered(windows, len(spans.start_s))
    for _ in range(_PASSES):
        first, stop = runs_of(is_off).T
        off_s = spans.stop_s[stop - 1] - spans.start_s[first]
        worn_s = spans.start_s[first[1:]] - spans.stop_s[stop[:-1] - 1]
        for most_s, share in config.brief:
            is_brief = (worn_s < most_s) & (worn_s < share * (off_s[:-1] + off_s[1:]))
            is_off |= _covered(np.c_[stop[:-1], first[1:]][is_brief], len(is_off))
    return is_off


def _still_windows(spans: Spans, config: NonWearConfig, window_s: float) -> np.ndarray:
    """(window, 2) the first span of each, and the one after its last."""
    # Spans end on samples, so a window may be a little short.
    stops = np.searchsorted(spans.stop_s, spans.start_s + window_s - 1) + 1
    fitting = np.flatnonzero(stops <= len(stops))
    firsts = np.union1d(fitting[:: max(round(config.step_s / SPAN_S), 1)], fitting[-1:])
    windows = np.c_[firsts, stops[firsts]]
    if not len(windows):
        return windows

    def over(how: np.ufunc, values: np.ndarray) -> np.ndarray:
        return how.reduceat(np.vstack([values, values[-1:]]), windows.ravel())[::2]

    weight = spans.samples[:, None]
    mean = over(np.add, weight * spans.mean) / over(np.add, weight)
    square = over(np.add, weight * (spans.variance + spans.mean**2)) / over(np.add, weight)
    extent = over(np.maximum, spans.high) - over(np.minimum, spans.low)
    is_still = (square - mean**2 < config.std_g**2) & (extent < config.range_g)
    return windows[is_still.sum(axis=1) >= config.axes]


def _temperatures(
    spans: Spans, config: NonWearConfig, warmth: Warmth | None
) -> tuple[np.ndarray, float] | None:
    """(span,) degrees, and their median while the device moves; None if they cannot tell."""
    moves = (spans.variance < config.std_g**2).sum(axis=1) < config.axes
    if warmth is None or moves.sum() * SPAN_S < _LEAST_MOVING_S:
        return None
    sound = np.flatnonzero(
        (warmth.celsius > -30) & (warmth.celsius < 70) & np.isfinite(warmth.time_s)
    )
    if not len(sound := sound[np.argsort(warmth.time_s[sound])]):
        return None
    middles_s = (spans.start_s + spans.stop_s) / 2
    celsius = np.interp(middles_s, warmth.time_s[sound], warmth.celsius[sound])
    return (celsius, float(np.median(celsius[moves]))) if np.ptp(celsius) > _LEAST_RANGE_C else None


def _covered(windows: np.ndarray, count: int) -> np.ndarray:
    starts, stops = (np.bincount(each, minlength=count + 1) for each in windows.T)
    return np.cumsum(starts - stops)[:-1] > 0
