"""From a timeline to events: a threshold for each class, gaps closed, and short events dropped.

An event is decided as soon as it has reached its threshold and lasted long enough, and nothing
later takes that back. So the alarms of a live stream are exactly the events of the whole recording.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from harjax.data.events import Events
from harjax.data.timeline import Timeline

# Times are compared to this tolerance, as a live step and an offline one differ by rounding.
TOLERANCE_S = 1e-3


class Candidates(NamedTuple):
    """The steps that may belong to an event, sorted by class and then by time. Each is (step,).

    Attributes:
        codes: The most probable class other than the background.
        confidence: Its probability.
        time_s: The step's time.
        is_most_probable: Whether it is also more probable than the background.
    """

    codes: np.ndarray
    confidence: np.ndarray
    time_s: np.ndarray
    is_most_probable: np.ndarray

    @classmethod
    def of(cls, timelines: Sequence[Timeline], shifts_s: Iterable[float], background: int) -> Self:
        """Of timelines that `shifts_s` lays end to end, but for unknown and missing steps."""
        probabilities = np.vstack([each.probabilities for each in timelines]).astype(np.float64)
        pairs = zip(timelines, shifts_s, strict=True)
        time_s = np.concatenate([each.time_s + shift_s for each, shift_s in pairs])
        is_known = ~np.concatenate([each.is_unknown for each in timelines])
        is_known &= ~np.isnan(probabilities[:, 0])
        probabilities, time_s = probabilities[is_known], time_s[is_known]
        # In float32 all confident steps are 1. The other classes' share still ranks them.
        probabilities /= probabilities.sum(axis=1, keepdims=True)
        most_probable = probabilities.argmax(axis=1)
        if background >= 0:
            probabilities[:, background] = -1
        codes = probabilities.argmax(axis=1)
        steps = cls(codes, probabilities.max(axis=1), time_s, codes == most_probable)
        return steps.select(np.argsort(codes, kind="stable"))

    def select(self, which: np.ndarray) -> Self:
        return type(self)(*(each[which] for each in self))


class EventDecoder(NamedTuple):
    """An operating point.

    Attributes:
        classes: The timeline's.
        background: The index of the class that is no event, or -1 if every class is one.
        thresholds: (class,) the probability that an event must reach. None: an event is wherever
            its class is the most probable.
        min_event_s: A shorter event is dropped.
        merge_gap_s: Two events of one class with no more than this between them become one.
        hold_threshold: For hysteresis: an event lasts while its probability is at least this, or
            its own threshold if that is lower. So a strict threshold does not cut it into pieces.

    Example:
        >>> fall = np.array([0, 0.9, 0.2, 0.7, 0, 0, 0, 0.8])
        >>> timeline = Timeline(np.c_[1 - fall, fall], np.arange(8.0), ("other", "fall"), (0, 7))
        >>> events = EventDecoder(timeline.classes, 0, min_event_s=2, merge_gap_s=1)(timeline)
        >>> events.start_s.tolist(), events.end_s.tolist(), events.alarm_s.tolist()
        ([0.5], [3.5], [3.0])
    """

    classes: tuple[str, ...]
    background: int = -1
    thresholds: np.ndarray | None = None
    min_event_s: float = 0.0
    merge_gap_s: float = 0.0
    hold_threshold: float = 0.5

    def __call__(self, timeline: Timeline) -> Events:
        """The events of one recording."""
        candidates = Candidates.of([timeline], [0.0], self.background)
        events = self.decode(candidates, step_of([timeline]))
        np.clip(events.start_s, *timeline.span_s, out=events.start_s)
        np.clip(events.end_s, *timeline.span_s, out=events.end_s)
        return events

    def described(self) -> dict[str, Any]:
        """As metrics.json holds it. `thresholds` is empty if the most probable class counts."""
        thresholds = {}
        if self.thresholds is not None:
            thresholds = dict(zip(self.classes, self.thresholds.tolist(), strict=True))
            if self.background >= 0:
                del thresholds[self.classes[self.background]]
        lengths = {"min_event_s": self.min_event_s, "merge_gap_s": self.merge_gap_s}
        return {"thresholds": thresholds, "hold_threshold": self.hold_threshold, **lengths}

    def decode(self, candidates: Candidates, step_s: float) -> Events:
        """The events among steps that are `step_s` apart."""
        steps = self.held(candidates)
        firsts, _, _, is_alarm = self.grouped(steps, steps.time_s, step_s)
        stops = np.r_[firsts[1:], len(steps.codes)][: len(firsts)]
        sums = np.r_[0, steps.confidence.cumsum()]
        alarms = np.flatnonzero(is_alarm)
        kept = np.searchsorted(firsts, alarms, side="right") - 1
        firsts, stops = firsts[kept], stops[kept]
        events = Events(
            start_s=steps.time_s[firsts] - step_s / 2,
            end_s=steps.time_s[stops - 1] + step_s / 2,
            codes=steps.codes[firsts],
            confidence=(sums[stops] - sums[firsts]) / (stops - firsts),
            alarm_s=steps.time_s[alarms],
            classes=self.classes,
        )
        return events.select(np.argsort(events.start_s, kind="stable"))

    def held(self, candidates: Candidates) -> Candidates:
        """The steps that are probable enough to be part of an event."""
        if self.thresholds is None:
            return candidates.select(candidates.is_most_probable)
        lowest = np.minimum(self.thresholds, self.hold_threshold)
        return candidates.select(candidates.confidence >= lowest[candidates.codes])

    def grouped(self, steps: Candidates, onset_s: np.ndarray, step_s: float) -> "_Groups":
        """Groups the `held` steps into events.

        Args:
            steps: Sorted by class and then by time.
            onset_s: (step,) its own time, unless it continues an event of an earlier call.
            step_s: Seconds between two predictions.
        """
        is_first = np.ones(len(onset_s), bool)
        max_gap_s = max(self.merge_gap_s, step_s / 2) + TOLERANCE_S
        is_first[1:] = (np.diff(steps.codes) != 0) | (np.diff(steps.time_s) - step_s > max_gap_s)
        firsts = np.flatnonzero(is_first)
        first_of_step = np.repeat(firsts, np.diff(firsts, append=len(is_first)))
        has_peaked = np.ones(len(is_first), bool)
        if self.thresholds is not None:
            peaks = np.r_[0, np.cumsum(steps.confidence >= self.thresholds[steps.codes])]
            has_peaked = peaks[1:] > peaks[first_of_step]
        onset_s = onset_s[first_of_step]
        is_long_enough = steps.time_s - onset_s + step_s >= self.min_event_s - TOLERANCE_S
        is_confirmed = has_peaked & is_long_enough
        is_alarm = is_confirmed & (is_first | ~np.roll(is_confirmed, 1))
        return _Groups(firsts, onset_s, has_peaked, is_alarm)


class _Groups(NamedTuple):
    """Steps, grouped into events.

    Attributes:
        firsts: (event,) the index of its first step.
        onset_s: (step,) the time of its event's first step.
        has_peaked: (step,) whether its event has reached the threshold by then.
        is_alarm: (step,) whether it is the first at which its event counts.
    """

    firsts: np.ndarray
    onset_s: np.ndarray
    has_peaked: np.ndarray
    is_alarm: np.ndarray


def step_of(timelines: Sequence[Timeline]) -> float:
    """Seconds between two steps of the longest timeline; its whole span if it has only one."""
    longest = max(timelines, key=len)
    if len(longest) < 2:
        return longest.span_s[1] - longest.span_s[0]
    return float(longest.time_s[-1] - longest.time_s[0]) / (len(longest) - 1)


class AlarmTracker:
    """Decodes a live timeline. It keeps one step for each class, however long the stream is.

    Args:
        decoder: The operating point.
        step_s: Seconds between two predictions.
    """

    def __init__(self, decoder: EventDecoder, step_s: float) -> None:
        self.decoder, self.step_s = decoder, step_s
        # The latest step of each class, and the onset of its event.
        self._latest = Candidates(np.empty(0, int), np.empty(0), np.empty(0), np.empty(0, bool))
        self._onset_s = np.empty(0)

    def __call__(self, timeline: Timeline) -> Events:
        """The events that these new predictions decide, as they stand at their `alarm_s`.

        Their `confidence` is that of the deciding step, and they may go on after their `end_s`.
        """
        decoder, carried = self.decoder, len(self._onset_s)
        new = decoder.held(Candidates.of([timeline], [0.0], decoder.background))
        steps = Candidates(*map(np.concatenate, zip(self._latest, new, strict=True)))
        order = np.argsort(steps.codes, kind="stable")
        steps = steps.select(order)
        groups = decoder.grouped(steps, np.r_[self._onset_s, new.time_s][order], self.step_s)

        lasts = np.flatnonzero(np.diff(steps.codes, append=-1))
        # A confidence of 1 or 0 remembers whether the event has reached its threshold.
        self._latest = steps._replace(confidence=groups.has_peaked.astype(float)).select(lasts)
        self._onset_s = groups.onset_s[lasts]

        start_s = np.maximum(groups.onset_s - self.step_s / 2, timeline.span_s[0])
        end_s = steps.time_s + self.step_s / 2
        events = Events(
            start_s, end_s, steps.codes, steps.confidence, steps.time_s, decoder.classes
        )
        alarms = np.flatnonzero(groups.is_alarm & (order >= carried))
        return events.select(alarms[np.argsort(steps.time_s[alarms])])
