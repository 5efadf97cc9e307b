"""The one scorer: timelines against the labels of their recordings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import Field

from harjax.data.names import identity, natural
from harjax.data.recording import Recording, extended_classes, recode
from harjax.data.timeline import Timeline
from harjax.data.windows import majority
from harjax.errors import HarjaxError, suggest
from harjax.metrics.scores import (
    SCORES,
    calibration_error,
    confusion_matrix,
    macro_f1,
    per_class,
    sensitivity_at_specificity,
)
from harjax.settings import Section

_SPOT_S = 5


class ScoreConfig(Section):
    positive: str | None = None
    """The class whose sensitivity is reported. Unset: with two classes the second, else none."""
    specificity: float = Field(default=0.9, gt=0, lt=1)
    """The specificity at which it is reported."""

    def positive_in(self, classes: Sequence[str]) -> str | None:
        if self.positive is None:
            return classes[1] if len(classes) == 2 else None
        for name in classes:
            if identity(name) == identity(self.positive):
                return name
        cause = f"there is no class {self.positive}"
        raise HarjaxError("score.positive", cause, suggest(self.positive, classes))


def step_truth(recording: Recording, timeline: Timeline, classes: Sequence[str]) -> np.ndarray:
    """(step,) the label that each step of a timeline is meant to predict; -1 for none."""
    labels = recording.labels_in(classes)
    samples = np.rint((timeline.time_s - recording.start_s) * recording.rate_hz).astype(int)
    samples = samples.clip(0, len(recording) - 1)
    if not timeline.majority_s:
        return labels[samples]
    length = max(round(timeline.majority_s * recording.rate_hz), 1)
    return majority(labels, np.maximum(samples - length // 2, 0), length)


def labelled_steps(
    recordings: Sequence[Recording], timelines: Sequence[Timeline], values: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Of (step, ...) values for each timeline, the rows whose class is known; and those classes."""
    truth = np.concatenate(
        [step_truth(r, t, t.classes) for r, t in zip(recordings, timelines, strict=True)]
    )
    return np.concatenate(values)[truth >= 0], truth[truth >= 0]


def pooled_macro_f1(
    recordings: Sequence[Recording], timelines: Sequence[Timeline], classes: Sequence[str]
) -> float:
    """`score`'s `macro_f1` alone."""
    return macro_f1(
        sum(_samples(recordings, timelines, classes, None).confusions.values(), np.zeros((1, 1)))
    )


def _samples(
    recordings: Sequence[Recording],
    timelines: Sequence[Timeline],
    classes: Sequence[str],
    positive: str | None,
) -> "_Tally":
    tally = _Tally(classes, positive)
    for each, timeline in zip(recordings, timelines, strict=True):
        tally.add(each.person, each.labels_in(classes), timeline, timeline.nearest(each.time_s))
    return tally


def score(
    recordings: Sequence[Recording], timelines: Sequence[Timeline], config: ScoreConfig
) -> dict[str, Any]:
    """Every score of one predictor.

    Plain names are pooled over labelled samples, `window_` ones over the timeline's own steps;
    `person_` marks the mean of each person's own score. A class that the model does not know is
    scored as missed, and so is every sample of a recording with no prediction. Those are counted
    in `unscored`, and stand in no column of `confusion`.
    """
    known = timelines[0].classes
    classes = extended_classes(known, recordings)
    positive = config.positive_in(known)
    samples, windows = _samples(recordings, timelines, classes, positive), _Tally(classes, positive)
    longest = max(timelines, key=len).time_s
    for recording, timeline in zip(recordings, timelines, strict=True):
        truth = step_truth(recording, timeline, classes)
        if not len(timeline):  # It misses as many steps as its length would have had.
            step_s = longest[1] - longest[0] if len(longest) > 1 else recording.duration_s
            step = min(max(round(step_s * recording.rate_hz), 1), len(recording))
            truth = recording.labels_in(classes)[step // 2 :: step]
        windows.add(recording.person, truth, timeline, np.arange(len(truth)))
    unscored = {name: each[:, -1] for name, each in samples.confusions.items() if each[:, -1].any()}
    by_window = windows.summary(config.specificity)
    return {
        **samples.summary(config.specificity),
        **{f"window_{name}": value for name, value in by_window.items()},
        "classes": list(classes),
        "per_person_confusion": {
            n: each[:, :-1].tolist() for n, each in samples.confusions.items()
        },
        "calibration_error": calibration_error(
            *labelled_steps(recordings, timelines, [t.probabilities for t in timelines])
        ),
        "unscored": int(sum(each.sum() for each in unscored.values())),
        "spot_checks": _spot_checks(recordings, timelines, classes),
        "per_person_unscored": {name: each.tolist() for name, each in unscored.items()},
    }


def _spot_checks(
    recordings: Sequence[Recording], timelines: Sequence[Timeline], classes: Sequence[str]
) -> str:
    """A 1 or 0 for right or wrong at one labelled sample every 5 s, the same for any predictor.

    Neighbouring samples are far from independent, so McNemar's test counts only these.
    """
    marks = []
    for recording, timeline in zip(recordings, timelines, strict=True):
        truth, step = recording.labels_in(classes), max(round(_SPOT_S * recording.rate_hz), 1)
        samples = np.arange(min(step, len(recording)) // 2, len(recording), step)
        samples = samples[truth[samples] >= 0]
        probabilities = timeline.at(recording.start_s + samples / recording.rate_hz)
        marks += ((probabilities.argmax(axis=1) == truth[samples]) & bool(len(timeline))).tolist()
    return "".join("01"[mark] for mark in marks)


class _Tally:
    """Confusion matrices, with a last column for no prediction, and detector scores, by person."""

    def __init__(self, classes: Sequence[str], positive: str | None) -> None:
        self.classes, self.positive = classes, positive
        self.confusions: dict[str, np.ndarray] = {}
        self.rankings: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}

    def add(self, person: str, truth: np.ndarray, timeline: Timeline, steps: np.ndarray) -> None:
        truth, steps = truth[truth >= 0], steps[truth >= 0]
        if not len(truth):
            return
        count = len(self.classes)
        predicted = recode(timeline.probabilities.argmax(axis=1), timeline.classes, self.classes)
        predicted = predicted[steps] if len(timeline) else np.full(len(truth), count)
        confusion = confusion_matrix(truth, predicted, count + 1)[:count]
        self.confusions[person] = self.confusions.get(person, 0) + confusion
        if self.positive is not None:
            is_positive = truth == self.classes.index(self.positive)
            ranking = timeline.probabilities[:, timeline.classes.index(self.positive)]
            # With no prediction, a sample is on the wrong side of every threshold.
            ranking = ranking[steps] if len(timeline) else np.where(is_positive, -np.inf, np.inf)
            self.rankings.setdefault(person, []).append((is_positive, ranking))

    def summary(self, specificity: float) -> dict[str, Any]:
        people = natural(self.confusions)
        pooled, confusion = self._scores(people, specificity)
        per_person = {person: self._scores([person], specificity)[0] for person in people}
        means = {}
        for name in pooled:
            values = [each[name] for each in per_person.values() if each[name] is not None]
            means[f"person_{name}"] = float(np.mean(values)) if values else None
        columns = per_class(confusion)._asdict()
        return {
            **pooled,
            **means,
            "count": int(confusion.sum()),
            "confusion": confusion[:, :-1].tolist(),
            "per_class": {
                name: {key: column[index].item() for key, column in columns.items()}
                for index, name in enumerate(self.classes)
            },
            "per_person": per_person,
        }

    def _scores(self, people: Sequence[str], specificity: float) -> tuple[dict, np.ndarray]:
        empty = np.zeros((len(self.classes), len(self.classes) + 1), np.int64)
        confusion = sum((self.confusions[person] for person in people), empty)
        scores: dict[str, float | None] = {
            name: function(confusion) if people else None for name, function in SCORES.items()
        }
        if self.positive is not None:
            pairs = [pair for person in people for pair in self.rankings[person]]
            joined = [np.concatenate(part) for part in zip(*pairs, strict=True)]
            scores["sensitivity"] = (
                sensitivity_at_specificity(joined[0], joined[1], specificity) if pairs else None
            )
        return scores, confusion
