"""From a timeline to events: a threshold for each class, gaps closed, and short events dropped.

An event is decided as soon as it has lasted long enough, and nothing later takes that back. So the
alarms of a live stream are exactly the events of the whole recording.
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
        thresholds: (class,) the probability from which a step counts. None: where the class is the
            most probable.
        min_event_s: A shorter event is dropped.
        merge_gap_s: Two events of one class with no more than this between them become one.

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
        return {"thresholds": thresholds, **lengths}

    def decode(self, candidates: Candidates, step_s: float) -> Events:
        """The events among steps that are `step_s` apart."""
        steps = self.above_threshold(candidates)
        firsts, _, is_alarm = self.grouped(steps.codes, steps.time_s, steps.time_s, step_s)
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

    def above_threshold(self, candidates: Candidates) -> Candidates:
        if self.thresholds is None:
            return candidates.select(candidates.is_most_probable)
        return candidates.select(candidates.confidence >= self.thresholds[candidates.codes])

    def grouped(
        self, codes: np.ndarray, time_s: np.ndarray, onset_s: np.ndarray, step_s: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Groups steps into events.

        Args:
            codes, time_s: (step,) sorted by class and then by time.
            onset_s: (step,) its own time, unless it continues an event of an earlier call.
            step_s: Seconds between two predictions.

        Returns:
            The (event,) index of each first step; the (step,) time of its event's first step; and
            (step,) whether it is the one at which its event has lasted long enough.
        """
        is_first = np.ones(len(codes), bool)
        gaps_s = np.diff(time_s) - step_s
        max_gap_s = max(self.merge_gap_s, step_s / 2) + TOLERANCE_S
        is_first[1:] = (np.diff(codes) != 0) | (gaps_s > max_gap_s)
        firsts = np.flatnonzero(is_first)
        onset_s = np.repeat(onset_s[firsts], np.diff(firsts, append=len(codes)))
        is_long_enough = time_s - onset_s + step_s >= self.min_event_s - TOLERANCE_S
        return firsts, onset_s, is_long_enough & (is_first | ~np.roll(is_long_enough, 1))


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
        # By class: the time of its latest step above the threshold, and of that event's first.
        self._latest: dict[int, tuple[float, float]] = {}

    def __call__(self, timeline: Timeline) -> Events:
        """The events that these new predictions decide, as they stand at their `alarm_s`.

        Their `confidence` is that of the deciding step, and they may go on after their `end_s`.
        """
        decoder = self.decoder
        new = decoder.above_threshold(Candidates.of([timeline], [0.0], decoder.background))
        earlier = np.array(list(self._latest.values())).reshape(-1, 2)
        codes = np.r_[np.array(list(self._latest), int), new.codes]
        order = np.argsort(codes, kind="stable")
        codes, time_s = codes[order], np.r_[earlier[:, 0], new.time_s][order]
        confidence = np.r_[np.zeros(len(earlier)), new.confidence][order]
        onset_s = np.r_[earlier[:, 1], new.time_s][order]
        _, onset_s, is_alarm = decoder.grouped(codes, time_s, onset_s, self.step_s)
        for last in np.flatnonzero(np.diff(codes, append=-1)):
            self._latest[int(codes[last])] = time_s[last], onset_s[last]
        start_s = np.maximum(onset_s - self.step_s / 2, timeline.span_s[0])
        end_s = time_s + self.step_s / 2
        steps = Events(start_s, end_s, codes, confidence, time_s, decoder.classes)
        alarms = np.flatnonzero(is_alarm & (order >= len(earlier)))
        return steps.select(alarms[np.argsort(time_s[alarms])])
