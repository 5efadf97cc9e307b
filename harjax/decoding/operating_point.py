"""Choosing an event decoder's operating point on out-of-fold predictions.

First the thresholds, shortest event and merging gap with the best event F1 are found. Raising a
floor under those thresholds, or lowering a ceiling, traces a curve of recall against false alarms.
The curve is saved, so a rate of false alarms or a recall can be requested later, with no data.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
import scipy
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from harjax.data.events import Events
from harjax.data.recording import Recording
from harjax.data.timeline import Timeline
from harjax.decoding.events import TOLERANCE_S, Candidates, EventDecoder, step_of
from harjax.errors import HarjaxError
from harjax.metrics.events import LabelledEvents
from harjax.settings import Section, merge

# Close together around one half. They reach far towards 1, as smoothed probabilities do.
_LOGITS = np.r_[np.sinh(0.15 * np.arange(-17, 18)), 7:25]
_THRESHOLDS = 1 / (1 + np.exp(-_LOGITS))
_BISECTIONS = 60
_ONE_HALF = 17
_HOLD_THRESHOLDS = (0.5, 0.9)
# Shortest events to try, as shares of a short true event; and gaps, as shares of a usual one.
_MIN_EVENT_SHARES, _GAP_SHARES = (0, 0.125, 0.25, 0.5, 0.75), (0, 0.125, 0.25, 0.5, 1)
_MAX_GAP_S = 600
# The shortest event delays every alarm, and the gap hides a second event. For either to be as long
# as a whole event, it must gain this much F1.
_LENGTH_COST = 0.02
# A score is averaged with those of the next thresholds, so that a plateau wins over a lucky peak.
_NEIGHBOUR_WEIGHTS = (0.25, 0.5, 0.25)
# A class gets a threshold of its own only if that saves this many errors.
_MIN_ERRORS_SAVED = 3
# An alarm that never stops would catch every event and hardly ever be a false one.
_MAX_BACKGROUND_SHARE = 0.25
# Events that are found well still cover a little background at their edges. A cost on that would
# pay for cutting them short.
_FREE_BACKGROUND_SHARE = 0.05
_COUNTS = ("true", "predicted", "detected", "insertions", "matched_by_iou", "background")
REQUEST_KEYS = ("false_alarms_per_hour", "recall", "threshold")


class EventsConfig(Section):
    false_alarms_per_hour: PositiveFloat | None = None
    """Catch as many events as this rate of false alarms allows. Unset: the best event F1.
    `predict`, `eval` and `stream` take every key of `events` too, with no retraining."""
    recall: float | None = Field(default=None, gt=0, le=1)
    """Catch this share of the events, with as few false alarms as that allows."""
    threshold: float | None = Field(default=None, gt=0, lt=1)
    """The probability from which any class counts, if you would rather set it yourself."""
    min_event_s: NonNegativeFloat | None = None
    """A shorter event is dropped. Every alarm waits this long. Unset: validation chooses."""
    merge_gap_s: NonNegativeFloat | None = Field(default=None, le=_MAX_GAP_S)
    """Two events of one class with no more than this between them are one. Unset: likewise."""

    @model_validator(mode="after")
    def _has_one_request(self) -> Self:
        given = [key for key in REQUEST_KEYS if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"{given[0]} and {given[1]} both set the threshold, so give only one")
        return self

    @property
    def needs_curve(self) -> bool:
        return bool(self.false_alarms_per_hour or self.recall)

    def over(self, trained: "EventsConfig") -> "EventsConfig":
        """These settings laid over a run's."""
        old, new = {"events": trained.model_dump()}, {"events": self.model_dump(exclude_unset=True)}
        return EventsConfig(**merge_requests(old, new)["events"])


def merge_requests(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`merge`, in which a new request under `events` replaces the old, of whatever kind."""
    events = changes.get("events")
    if isinstance(events, Mapping) and events.keys() & set(REQUEST_KEYS):
        settings = merge(settings, {"events": dict.fromkeys(REQUEST_KEYS)})
    return merge(settings, changes)


class OperatingCurve(NamedTuple):
    """What out-of-fold predictions gave at each of a series of thresholds, the strictest first.

    Attributes:
        thresholds: (point, class).
        detected, false_alarms: (point,) counts of events.
        best: The point with the best event F1.
        min_event_s, merge_gap_s, hold_threshold: Those of every point.
        events: How many true events there were.
        hours, background_hours: The labelled time, and the part of it that was background.
    """

    thresholds: np.ndarray
    detected: np.ndarray
    false_alarms: np.ndarray
    best: int
    min_event_s: float
    merge_gap_s: float
    events: int
    hours: float
    background_hours: float
    hold_threshold: float = 0.5

    def point_for(self, config: EventsConfig) -> tuple[int, str]:
        """The point that a config asks for, and a warning if the data cannot support the request.

        As in conformal prediction, one more error than was seen is allowed for.
        """
        if config.false_alarms_per_hour:
            return self._for_false_alarms(config.false_alarms_per_hour)
        if config.recall:
            return self._for_recall(config.recall)
        return int(self.best), ""

    def _highest(self, values: np.ndarray) -> int:
        """The point with the highest value; among equals, the nearest to that of the best F1."""
        points = np.flatnonzero(values == values.max())
        return int(points[np.argmin(np.abs(points - self.best))])

    def _for_false_alarms(self, rate: float) -> tuple[int, str]:
        # False alarms merge as the threshold falls, which must not pass for fewer of them.
        false_alarms = np.maximum.accumulate(self.false_alarms)
        allowed = max(rate * self.hours - 1, false_alarms[0])
        point = self._highest(np.where(false_alarms <= allowed, self.detected, -1))
        request, needed_hours = f"events.false_alarms_per_hour={rate:g}", 3 / rate
        if false_alarms[0] > rate * self.hours:
            return point, (
                f"{request} cannot be kept: even the strictest threshold gave "
                f"{false_alarms[0] / self.hours:.3g} an hour on held-out people"
            )
        if self.background_hours < needed_hours:  # The rule of three.
            return point, (
                f"{request} cannot be vouched for: there were {self.background_hours:.3g} h of "
                f"held-out background, and it takes at least {needed_hours:.3g} h. The threshold "
                f"that is used gave {false_alarms[point]} false alarm(s) there"
            )
        return point, ""

    def _for_recall(self, recall: float) -> tuple[int, str]:
        needed = min(recall * (self.events + 1), self.detected.max())
        false_alarms = np.maximum.accumulate(self.false_alarms)
        point = self._highest(np.where(self.detected >= needed, -false_alarms, -np.inf))
        request = f"events.recall={recall:g}"
        if self.detected.max() < recall * self.events:
            return point, (
                f"{request} cannot be kept: at most {self.detected.max()} of {self.events} "
                "held-out events were caught"
            )
        if recall == 1:
            return point, f"{request} cannot be vouched for, whatever the number of events"
        if self.events < (needed_events := round(3 / (1 - recall))):
            return point, (
                f"{request} cannot be vouched for: there were {self.events} held-out events, and "
                f"it takes at least {needed_events}"
            )
        return point, ""


def decoder_at(
    config: EventsConfig, plain: EventDecoder, curve: OperatingCurve | None
) -> EventDecoder:
    """The decoder that a config asks for.

    Args:
        config: The request, and any values that the user has set.
        plain: Gives the classes and the background.
        curve: The predictor's, if it has one. Without it, only values can be set.
    """
    decoder = plain
    if curve:
        thresholds = curve.thresholds[curve.point_for(config)[0]]
        shared = map(float, (curve.min_event_s, curve.merge_gap_s, curve.hold_threshold))
        decoder = EventDecoder(*plain[:2], thresholds, *shared)
    lengths = config.model_dump(include={"min_event_s", "merge_gap_s"}, exclude_none=True)
    for key, value in lengths.items():
        if config.needs_curve and value != getattr(decoder, key):
            cause = (
                f"the run's recall and false alarms were measured with {getattr(decoder, key):g}"
            )
            remedy = "Leave it out, give events.threshold with it, or give it to `harjax fuse`."
            raise HarjaxError(f"events.{key}", cause, remedy)
    if config.threshold:
        decoder = decoder._replace(thresholds=np.full(len(plain.classes), config.threshold))
    return decoder._replace(**lengths)


def sweep(decoder: EventDecoder, curve: OperatingCurve | None) -> Iterator[EventDecoder]:
    """The decoder at points along the curve, the strictest first.

    There are always as many, so that the counts of several folds can be added.
    """
    thresholds, best = np.tile(_THRESHOLDS[::-1, None], len(decoder.classes)), -_ONE_HALF - 1
    if curve:
        thresholds, best = curve.thresholds, int(curve.best)
    best, last = best % len(thresholds), len(thresholds) - 1
    for point in np.r_[np.linspace(0, best, 20), np.linspace(best, last, 13)[1:]]:
        yield decoder._replace(thresholds=thresholds[round(point)])


def fit_operating_curve(
    config: EventsConfig,
    recordings: Sequence[Recording],
    timelines: Sequence[Timeline],
    background: str,
) -> OperatingCurve | None:
    """Searches a grid of thresholds, shortest events and merging gaps.

    The objective is the mean of event F1 by any overlap and by IoU, less the share of the
    background over 5 % that events cover. F1 by overlap is perfect for an alarm that never stops.

    Args:
        config: A `min_event_s` or `merge_gap_s` that it sets is not searched.
        recordings: Labelled recordings that the predictor was not trained on.
        timelines: The predictor's, for each of them.
        background: The one of their classes that is no event.

    Returns:
        None if the recordings hold no event, or have no prediction.
    """
    classes = timelines[0].classes
    labelled = LabelledEvents(recordings, classes, background)
    if not len(labelled.true) or not any(map(len, timelines)):
        return None
    plain, step_s = EventDecoder(classes, classes.index(background)), step_of(timelines)
    candidates = Candidates.of(timelines, labelled.shifts_s, plain.background)
    short_s, usual_s = np.quantile(labelled.true.end_s - labelled.true.start_s, [0.1, 0.5])
    mins_s = _to_try(config.min_event_s, short_s * np.array(_MIN_EVENT_SHARES), step_s)
    gaps_s = _to_try(config.merge_gap_s, usual_s * np.array(_GAP_SHARES), step_s)

    def counted(events: Events) -> np.ndarray:
        share = labelled.background_seconds(events) / max(3600 * labelled.background_hours, 1)
        counts = labelled.counts(events) | {"background": share}
        return np.stack([counts[key] for key in _COUNTS], axis=1)

    # For each shortest event, gap and hold threshold: (threshold, class, count).
    rows: dict[tuple[float, float, float], list[np.ndarray]] = defaultdict(list)
    for hold, gap_s, threshold in product(_HOLD_THRESHOLDS, gaps_s, _THRESHOLDS):
        decoder = EventDecoder(*plain[:2], np.full(len(classes), threshold), 0, gap_s, hold)
        events = decoder.decode(candidates, step_s)
        for min_s in mins_s:
            is_long_enough = events.end_s - events.start_s >= min_s - TOLERANCE_S
            rows[min_s, gap_s, hold].append(counted(events.select(is_long_enough)))
    tables = {key: np.array(each) for key, each in rows.items()}
    centres = {key: _best_thresholds(table) for key, table in tables.items()}

    def score(key: tuple[float, float, float]) -> float:
        around = np.clip(centres[key] + np.array([[-1], [0], [1]]), 0, len(_THRESHOLDS) - 1)
        f1 = _objective(tables[key][around, np.arange(len(classes))].sum(axis=1))
        return f1 @ _NEIGHBOUR_WEIGHTS - _LENGTH_COST * (key[0] / short_s + key[1] / usual_s)

    chosen = max(tables, key=score)

    logits = _LOGITS[centres[chosen]]

    def thresholds_at(shift: float) -> np.ndarray:
        if shift >= 0:
            return scipy.special.expit(np.maximum(logits, logits.min() + shift))
        return scipy.special.expit(np.minimum(logits, logits.max() + shift))

    def totals_at(shift: float) -> np.ndarray:
        decoder = EventDecoder(*plain[:2], thresholds_at(shift), *chosen)
        return counted(decoder.decode(candidates, step_s)).sum(axis=0)

    lower, higher = _LOGITS - logits.max(), _LOGITS - logits.min()
    shifts, totals = _traced(totals_at, np.r_[lower[lower < 0], higher[higher >= 0]])
    columns = dict(zip(_COUNTS, totals.T, strict=True))
    is_usable = (shifts >= 0) | (columns["background"] <= _MAX_BACKGROUND_SHARE)
    return OperatingCurve(
        thresholds=np.array([thresholds_at(shift) for shift in shifts[is_usable]]),
        detected=columns["detected"][is_usable].astype(int),
        false_alarms=columns["insertions"][is_usable].astype(int),
        best=int((shifts > 0).sum()),
        min_event_s=chosen[0],
        merge_gap_s=chosen[1],
        hold_threshold=chosen[2],
        events=len(labelled.true),
        hours=labelled.hours,
        background_hours=labelled.background_hours,
    )


def _traced(
    totals_at: Callable[[float], np.ndarray], shifts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Falling shifts of the floor's or ceiling's logit, and the (shift, count) totals at each.

    The curve's largest jumps are bisected, as smoothed probabilities all peak close together.
    """
    totals = {float(shift): totals_at(shift) for shift in shifts}
    for _ in range(_BISECTIONS):
        known = np.array(sorted(totals))
        true, _, detected, false_alarms, _, _ = np.array([totals[each] for each in known]).T
        jumps = np.abs(np.diff(detected / true)) + 0.1 * np.abs(np.diff(np.log1p(false_alarms)))
        widest = np.argmax(jumps * (np.diff(known) > 1e-3))
        middle = float(known[widest : widest + 2].mean())
        totals[middle] = totals_at(middle)
    falling = sorted(totals, reverse=True)
    return np.array(falling), np.array([totals[shift] for shift in falling])


def _to_try(given_s: float | None, lengths_s: np.ndarray, step_s: float) -> list[float]:
    """The user's value, or else the lengths in whole steps."""
    if given_s is not None:
        return [given_s]
    steps = np.unique(np.floor(np.minimum(lengths_s, _MAX_GAP_S) / step_s))
    return (steps * step_s).round(4).tolist()


def _objective(counts: np.ndarray) -> np.ndarray:
    """As `fit_operating_curve` describes it, from (..., count) in the order of `_COUNTS`."""
    true, predicted, detected, false_alarms, matched, background = np.moveaxis(counts, -1, 0)
    f1 = detected / (true + detected + false_alarms) + matched / (true + predicted)
    return f1 - _excess(background)


def _excess(background_share: np.ndarray) -> np.ndarray:
    return np.maximum(background_share - _FREE_BACKGROUND_SHARE, 0)


def _best_thresholds(table: np.ndarray) -> np.ndarray:
    """(class,) indices of thresholds, from (threshold, class, count)."""

    def smoothed(values: np.ndarray) -> np.ndarray:
        return scipy.ndimage.convolve1d(values, _NEIGHBOUR_WEIGHTS, axis=-1, mode="nearest")

    # Among equals, the threshold nearest to one half wins.
    indices, f1 = np.arange(len(table)), smoothed(_objective(table.sum(axis=1)))
    shared = np.argmax(f1.round(3) - 1e-9 * np.abs(indices - _ONE_HALF))
    true, predicted, detected, false_alarms, matched, background = table.T
    by_overlap, by_iou = true - detected + false_alarms, true + predicted - 2 * matched
    # One error costs about 1 / (2 * events) of F1, which puts the background's share in errors.
    errors = smoothed((by_overlap + by_iou) / 2 + 2 * true[:, 0].sum() * _excess(background))
    own = np.argmin(errors + 0.1 * np.abs(indices - shared), axis=1)
    saved = errors[:, shared] - errors[np.arange(len(own)), own]
    return np.where(saved >= _MIN_ERRORS_SAVED, own, shared)
