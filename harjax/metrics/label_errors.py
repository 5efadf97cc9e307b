"""Finding probably wrong labels, from out-of-fold predictions.

The evidence against a label is the log odds of another class over it. As in confident learning
(Northcutt et al. 2021), a class that the model is always unsure of is held to a lower standard.
A recording whose labels are all early or late is found first, by cross-correlation, so that it
gives one finding and not one for each of its bouts.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from harjax.data.recording import Recording
from harjax.data.run_length import RunLengths
from harjax.data.timeline import Timeline

# Added to probabilities, as a forest gives exact zeros.
_FLOOR = 1e-3
# A stretch of this length counts half: a model's brief mistakes are far commoner than long ones.
_HALF_WEIGHT_S = 2.0
# The evidence, in nats, that gives a score of one half; and the least that is listed.
_HALF_SCORE, _MIN_EVIDENCE = 3.0, 0.2
# A stretch that covers this share of its bout stands for all of it.
_WHOLE_BOUT = 0.7
# A model places a change of activity no more exactly than this.
_EDGE_S = 1.0
# The least shift that is reported, and the range of the largest that is tried.
_MIN_SHIFT_S, _SHIFT_RANGE_S = 0.75, (3.0, 30.0)
# A shift must gain over this many bouts, by this many standard errors.
_MIN_BOUTS, _MIN_T = 3, 3.0
# A shift touches every bout, and so is listed before most single ones.
_SHIFT_WEIGHT = 2.0
# A few bouts may gain much the same by chance.
_LEAST_SPREAD = 0.3


class Flagged(NamedTuple):
    """A stretch that a person should look at.

    Attributes:
        recording: The recording that it is in.
        start_s, end_s: On that recording's clock.
        label, suggested: Its class, and the model's. Both are "" if a whole recording is shifted.
        score: From 0 to 1, higher for stronger evidence. It ranks, and is no probability.
        reason: `label` for a wrong class; `boundary` for a change that is early or late.
            A stretch that has no label yet is `uncertain` or `novel`.
        shift_s: For a whole recording, what to add to the times of its labels; otherwise None.
    """

    recording: Recording
    start_s: float
    end_s: float
    label: str
    suggested: str
    score: float
    reason: Literal["label", "boundary", "uncertain", "novel"]
    shift_s: float | None = None


class _Steps(NamedTuple):
    """A recording's labelled bouts beside its predictions.

    Attributes:
        edges_s: (bout + 1,) the bouts' starts, and the end of the last.
        codes: (bout,) their classes; -1 for none.
        time_s: (step,) the times of the predictions.
        logs: (step, class) log-probabilities.
    """

    edges_s: np.ndarray
    codes: np.ndarray
    time_s: np.ndarray
    logs: np.ndarray

    @classmethod
    def of(cls, recording: Recording, timeline: Timeline) -> "_Steps":
        bouts = RunLengths.of(recording.labels_in(timeline.classes))
        edges_s = recording.start_s + np.r_[bouts.first, len(recording)] / recording.rate_hz
        logs = np.log(timeline.probabilities.astype(np.float64) + _FLOOR)
        return cls(edges_s, bouts.label, timeline.time_s, logs)

    @property
    def step_s(self) -> float:
        if len(self.time_s) < 2:
            return float(self.edges_s[-1] - self.edges_s[0])
        return float(np.median(np.diff(self.time_s)))

    def bouts(self) -> Iterator[tuple[int, int, int]]:
        """For each labelled bout with a prediction: its index, its first step and its stop."""
        for bout, (first, stop) in enumerate(pairwise(np.searchsorted(self.time_s, self.edges_s))):
            if self.codes[bout] >= 0 and stop > first:
                yield bout, first, stop

    def odds_against(self, bout: int, first: int, stop: int) -> np.ndarray:
        """(step, class) the log odds of each class over the bout's own, which gets -inf."""
        logs, code = self.logs[first:stop], self.codes[bout]
        return np.where(np.arange(logs.shape[1]) == code, -np.inf, logs - logs[:, code, None])


def find_suspects(recordings: Sequence[Recording], timelines: Sequence[Timeline]) -> list[Flagged]:
    """Ranks the stretches whose labels the predictions speak against.

    Args:
        recordings: With their labels.
        timelines: For each, the unsmoothed predictions of a model that was not trained on it. They
            share their classes.

    Returns:
        The stretches, the most suspect first.

    Example:
        >>> labels, classes = np.repeat([0, 1, 0], 10), ("sit", "walk")
        >>> recording = Recording(np.zeros((30, 1)), "x", 1, labels=labels, classes=classes)
        >>> timeline = Timeline(np.tile([0.99, 0.01], (30, 1)), np.arange(30.0), classes, (0, 29))
        >>> find_suspects([recording], [timeline])[0][1:5]
        (10.0, 20.0, 'walk', 'sit')
    """
    suspects, aligned = [], []
    for recording, timeline in zip(recordings, timelines, strict=True):
        steps = _Steps.of(recording, timeline)
        shift_s, t = _best_shift(steps)
        if shift_s:
            start_s, end_s = steps.edges_s[[0, -1]].tolist()
            score = _score(_SHIFT_WEIGHT * t)
            suspects.append(Flagged(recording, start_s, end_s, "", "", score, "boundary", shift_s))
            steps = steps._replace(time_s=steps.time_s - shift_s)
        aligned.append(steps)
    if aligned:
        classes, allowance = timelines[0].classes, _usual_odds(aligned)
        for recording, steps in zip(recordings, aligned, strict=True):
            suspects += _in_bouts(recording, steps, classes, allowance)
    return sorted(suspects, key=lambda each: -each.score)


def _score(evidence: float) -> float:
    return float(evidence / (evidence + _HALF_SCORE))


def _best_shift(steps: _Steps) -> tuple[float, float]:
    """What to add to the labels' times, and the t-statistic of its gain; 0 if there is no case."""
    labelled, step_s = np.flatnonzero(steps.codes >= 0), steps.step_s
    if len(labelled) < _MIN_BOUTS or len(steps.time_s) < 2:
        return 0.0, 0.0
    # A shift by a whole bout could match a routine that repeats.
    most_s = np.clip(np.median(np.diff(steps.edges_s)), *_SHIFT_RANGE_S)
    shifts_s = np.arange(-round(10 * most_s), round(10 * most_s) + 1) / 10
    edges_s = steps.edges_s[:, None] + shifts_s
    edges_s[[0, -1]] = steps.edges_s[[0, -1], None]

    # How well each class fits up to each moment, beside the best class.
    fit = steps.logs - steps.logs.max(axis=1, keepdims=True)
    cumulative = np.pad(fit.cumsum(axis=0) * step_s, ((1, 0), (0, 0)))
    borders_s = np.r_[steps.time_s - step_s / 2, steps.time_s[-1] + step_s / 2]
    by_bout = np.zeros((len(steps.codes), len(shifts_s)))
    for code in np.unique(steps.codes[labelled]):
        bouts = np.flatnonzero(steps.codes == code)
        at_start, at_end = np.interp(edges_s[[bouts, bouts + 1]], borders_s, cumulative[:, code])
        by_bout[bouts] = at_end - at_start
    gains = by_bout[labelled] - by_bout[labelled, len(shifts_s) // 2, None]

    # Square roots, so that one long mistake of the model cannot make the case alone.
    gains = np.sign(gains) * np.sqrt(np.abs(gains))
    best = int(gains.mean(axis=0).argmax())
    spread = np.hypot(gains[:, best].std(ddof=1), _LEAST_SPREAD)
    t = gains[:, best].mean() / spread * np.sqrt(len(gains))
    if abs(shifts_s[best]) < max(_MIN_SHIFT_S, step_s) or t < _MIN_T:
        return 0.0, 0.0
    return float(shifts_s[best]), float(t)


def _usual_odds(recordings: Sequence[_Steps]) -> np.ndarray:
    """(class,) the log odds against a usual bout of each, if the model gets those wrong; else 0."""
    by_class: list[list[float]] = [[] for _ in range(recordings[0].logs.shape[1])]
    for steps in recordings:
        for bout, first, stop in steps.bouts():
            odds = steps.odds_against(bout, first, stop).mean(axis=0).max()
            by_class[steps.codes[bout]].append(odds)
    # With one or two bouts, the usual one may be the wrong one.
    return np.array([max(np.median(each), 0) if len(each) > 2 else 0 for each in by_class])


def _in_bouts(
    recording: Recording, steps: _Steps, classes: Sequence[str], allowance: np.ndarray
) -> Iterator[Flagged]:
    step_s = steps.step_s
    for bout, first, stop in steps.bouts():
        code, time_s = steps.codes[bout], steps.time_s[first:stop]
        odds = steps.odds_against(bout, first, stop) - allowance[code]
        bout_start_s, bout_end_s = steps.edges_s[bout : bout + 2].tolist()
        for low, high, other in _stretches(odds):
            start_s = float(time_s[low] - step_s / 2)
            end_s = float(time_s[high - 1] + step_s / 2)
            at_start, at_end = start_s < bout_start_s + _EDGE_S, end_s > bout_end_s - _EDGE_S
            is_whole = high - low >= _WHOLE_BOUT * len(odds)
            neighbours = []
            if at_start and bout > 0:
                neighbours.append(steps.codes[bout - 1])
            if at_end and bout + 1 < len(steps.codes):
                neighbours.append(steps.codes[bout + 1])
            is_boundary = not is_whole and other in neighbours
            length_s = (high - low) * step_s
            evidence = odds[low:high, other].mean() * length_s / (length_s + _HALF_WEIGHT_S)
            if evidence >= _MIN_EVIDENCE:
                yield Flagged(
                    recording,
                    bout_start_s if at_start or is_whole else start_s,
                    bout_end_s if at_end or is_whole else end_s,
                    classes[code],
                    classes[other],
                    _score(evidence),
                    "boundary" if is_boundary else "label",
                )
            if is_whole:
                break


def _stretches(odds: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """The first step, stop and class of disjoint stretches with a positive sum, the largest first.

    Each is the maximum subarray of (step, class) log odds, in what the earlier ones have left.
    """
    finite = np.maximum(odds, -1e3)
    waiting = [(0, len(odds))]
    while waiting:
        first, stop = waiting.pop()
        sums = np.pad(finite[first:stop].cumsum(axis=0), ((1, 0), (0, 0)))
        rises = sums - np.minimum.accumulate(sums, axis=0)
        high, other = map(int, np.unravel_index(rises.argmax(), rises.shape))
        if rises[high, other] > _MIN_EVIDENCE:
            low = int(sums[:high, other].argmin())
            yield first + low, first + high, other
            waiting += [(first, first + low), (first + high, stop)]
