"""The one scorer: timelines against the labels of their recordings."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field

from harjax.data.names import class_named, identity, natural
from harjax.data.recording import Recording, classes_of, label_counts, recode, with_others
from harjax.data.run_length import RunLengths
from harjax.data.timeline import Timeline
from harjax.data.windows import labels_at
from harjax.metrics.scores import (
    SCORES,
    calibration_gaps,
    macro_f1,
    per_class,
    sensitivity_at_specificity,
    threshold_at_specificity,
)
from harjax.settings import Section

_SPOT_S = 5


class ScoreConfig(Section):
    positive: str | None = None
    """The class whose sensitivity is reported. Unset: of two classes, the one that is not
    `data.background`, or else the rarer in training; of more, none."""
    specificity: float = Field(default=0.9, gt=0, lt=1)
    """The specificity at which it is reported."""

    def positive_in(self, classes: Sequence[str]) -> str | None:
        if self.positive is None:
            return classes[1] if len(classes) == 2 else None
        return class_named(self.positive, classes, "score.positive")

    def for_classes(
        self, classes: Sequence[str], sizes: Sequence[float], background: str | None = None
    ) -> Self:
        """With `positive` filled in, if there are two classes.

        Args:
            classes: The model's.
            sizes: How much there is of each.
            background: The class that is no event, if any.
        """
        if self.positive is not None or len(classes) != 2:
            return self
        is_background = [identity(name) == identity(background or "") for name in classes]
        is_first = is_background[1] if any(is_background) else sizes[0] < sizes[1]
        return self.model_copy(update={"positive": classes[0 if is_first else 1]})


def step_truth(recording: Recording, timeline: Timeline, classes: Sequence[str]) -> np.ndarray:
    """(step,) the label that each step of a timeline is meant to predict; -1 for none."""
    return labels_at(recording, recording.labels_in(classes), timeline.time_s, timeline.majority_s)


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
    tally = _Tally(classes, None)
    for each, timeline in zip(recordings, timelines, strict=True):
        tally.add(each.person, Shares.of_samples(each, timeline, classes), timeline)
    return macro_f1(sum(tally.confusions.values(), np.zeros((1, 1))))


def score(
    recordings: Sequence[Recording], timelines: Sequence[Timeline], config: ScoreConfig
) -> dict[str, Any]:
    """Every score of one predictor.

    Plain names are pooled over labelled samples, `window_` ones over the timeline's own steps;
    `person_` marks the mean of each person's own score. A class that the model does not know is
    scored as missed, and so is every sample of a recording with no prediction. Those are counted
    in `unscored`, and stand in no column of `confusion`.

    Args:
        recordings: With the true labels.
        timelines: One for each recording.
        config: Names the positive class. Unset: of two, the rarer in these recordings.
    """
    classes = timelines[0].classes
    config = config.for_classes(classes, label_counts(recordings, classes).sum(axis=0))
    scorer = Scorer(classes, classes_of(recordings), config)
    for recording, timeline in zip(recordings, timelines, strict=True):
        scorer.add(recording, timeline)
    return scorer.result()


class Shares(NamedTuple):
    """(row,) each: `size` labelled examples of the class `truth` fall to a timeline's `step`."""

    step: np.ndarray
    truth: np.ndarray
    size: np.ndarray
    classes: int

    @classmethod
    def of_samples(cls, recording: Recording, timeline: Timeline, classes: Sequence[str]) -> Self:
        bouts = RunLengths.of(recording.labels_in(classes))
        firsts = timeline.first_samples(recording.start_s, recording.rate_hz)
        cuts = np.union1d(bouts.first, firsts[(firsts > 0) & (firsts < len(recording))])
        truth, count = bouts.at(cuts), np.diff(cuts, append=len(recording))
        step = np.searchsorted(firsts, cuts, side="right")
        return cls(step[truth >= 0], truth[truth >= 0], count[truth >= 0], len(classes))

    @classmethod
    def of_steps(cls, truth: np.ndarray, classes: int) -> Self:
        step = np.flatnonzero(truth >= 0)
        return cls(step, truth[step], np.ones(len(step), int), classes)

    def confusion(self, predicted: np.ndarray) -> np.ndarray:
        """(class, class + 1) from the (step,) predictions. The last column is for none, or -1."""
        size = self.classes + 1
        columns = predicted[self.step] % size if len(predicted) else self.classes
        cells = np.bincount(self.truth.astype(int) * size + columns, self.size, size**2)
        return cells.astype(np.int64).reshape(size, size)[:-1]


class Scorer:
    """`score`, for recordings that come one at a time. No timeline is kept.

    It needs the model's classes, and all that are `present` in the recordings.
    """

    def __init__(self, known: Sequence[str], present: Sequence[str], config: ScoreConfig) -> None:
        self.classes, self.specificity = with_others(known, present), config.specificity
        positive = config.positive_in(known)
        self.samples, self.windows = _Tally(self.classes, positive), _Tally(self.classes, positive)
        self.gaps: Any = 0
        self.calibrated = 0
        self.marks: list[str] = []
        self.unpredicted: list[tuple[Recording, Timeline]] = []
        self.longest = (1, 0.0)  # The steps of the longest timeline, and the seconds between them.

    def add(self, recording: Recording, timeline: Timeline) -> Shares:
        """Scores one recording, and returns how its labelled samples map to the steps."""
        shares = Shares.of_samples(recording, timeline, self.classes)
        self.samples.add(recording.person, shares, timeline)
        self.marks.append(_spot_checks(recording, timeline, self.classes))
        if not len(timeline):
            self.unpredicted.append((recording, timeline))
            return shares
        if len(timeline) > self.longest[0]:
            self.longest = len(timeline), timeline.time_s[1] - timeline.time_s[0]
        truth = step_truth(recording, timeline, self.classes)
        self.windows.add(recording.person, Shares.of_steps(truth, len(self.classes)), timeline)
        probabilities, truth = labelled_steps([recording], [timeline], [timeline.probabilities])
        self.gaps = self.gaps + calibration_gaps(probabilities, truth)
        self.calibrated += len(truth)
        return shares

    def result(self) -> dict[str, Any]:
        while self.unpredicted:  # Each misses as many steps as its length would have had.
            recording, timeline = self.unpredicted.pop()
            step_s = self.longest[1] or recording.duration_s
            step = min(max(round(step_s * recording.rate_hz), 1), len(recording))
            truth = recording.labels_in(self.classes)[step // 2 :: step]
            self.windows.add(recording.person, Shares.of_steps(truth, len(self.classes)), timeline)
        confusions, by_window = self.samples.confusions, self.windows.summary(self.specificity)
        unscored = {name: each[:, -1] for name, each in confusions.items() if each[:, -1].any()}
        error = float(np.abs(self.gaps).sum() / self.calibrated) if self.calibrated else None
        return {
            **self.samples.summary(self.specificity),
            **self.samples.threshold(self.specificity),
            **{f"window_{name}": value for name, value in by_window.items()},
            "classes": list(self.classes),
            "per_person_confusion": {n: each[:, :-1].tolist() for n, each in confusions.items()},
            "calibration_error": error,
            "unscored": int(sum(each.sum() for each in unscored.values())),
            "spot_checks": "".join(self.marks),
            "per_person_unscored": {name: each.tolist() for name, each in unscored.items()},
        }


def _spot_checks(recording: Recording, timeline: Timeline, classes: Sequence[str]) -> str:
    """A 1 or 0 for right or wrong at one labelled sample every 5 s, the same for any predictor.

    Neighbouring samples are far from independent, so McNemar's test counts only these.
    """
    truth, step = recording.labels_in(classes), max(round(_SPOT_S * recording.rate_hz), 1)
    samples = np.arange(min(step, len(recording)) // 2, len(recording), step)
    samples = samples[truth[samples] >= 0]
    probabilities = timeline.at(recording.start_s + samples / recording.rate_hz)
    marks = (probabilities.argmax(axis=1) == truth[samples]) & bool(len(timeline))
    return "".join("01"[mark] for mark in marks.tolist())


class _Tally:
    """Confusion matrices, with a last column for no prediction, and detector scores, by person."""

    def __init__(self, classes: Sequence[str], positive: str | None) -> None:
        self.classes, self.positive = classes, positive
        self.confusions: dict[str, np.ndarray] = {}
        self.rankings: dict[str, list[tuple[np.ndarray, ...]]] = {}

    def add(self, person: str, shares: Shares, timeline: Timeline) -> None:
        if not len(shares.truth):
            return
        predicted = recode(timeline.probabilities.argmax(axis=1), timeline.classes, self.classes)
        self.confusions[person] = self.confusions.get(person, 0) + shares.confusion(predicted)
        if self.positive is not None:
            is_positive = shares.truth == self.classes.index(self.positive)
            ranking = timeline.probabilities[:, timeline.classes.index(self.positive)]
            # With no prediction, a sample is on the wrong side of every threshold.
            ranking = (
                ranking[shares.step] if len(timeline) else np.where(is_positive, -np.inf, np.inf)
            )
            self.rankings.setdefault(person, []).append((is_positive, ranking, shares.size))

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

    def threshold(self, specificity: float) -> dict[str, float | None]:
        """The probability of the positive class above which the pooled sensitivity is reached."""
        if self.positive is None:
            return {}
        rows = [row for each in self.rankings.values() for row in each]
        if all(is_positive.all() for is_positive, _, _ in rows):
            return {"sensitivity_threshold": None}
        is_positive, ranking, count = (np.concatenate(part) for part in zip(*rows, strict=True))
        threshold = threshold_at_specificity(is_positive, ranking, specificity, count)
        return {"sensitivity_threshold": None if threshold is None else min(threshold, 1.0)}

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
                sensitivity_at_specificity(joined[0], joined[1], specificity, joined[2])
                if pairs
                else None
            )
        return scores, confusion
