"""Scoring several predictors on any amount of data, a batch of recordings at a time.

Of an ensemble's members only counts are kept, so memory does not grow with the test people.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from harjax.data.chunking import PIECE_VALUES
from harjax.data.events import resumes
from harjax.data.recording import Recording, classes_of, people_of
from harjax.data.sessions import separate_event_clips
from harjax.data.timeline import Timeline
from harjax.decoding.clips import pool_timelines
from harjax.decoding.events import Candidates, measure_step_s
from harjax.decoding.operating_point import sweep
from harjax.ensemble.diversity import q_statistic
from harjax.ensemble.fusion import aligned, with_member
from harjax.fitting.out_of_fold import OutOfFold
from harjax.metrics.events import EventScorer, LabelledEvents
from harjax.metrics.scorer import ScoreConfig, Scorer, Shares, step_truth
from harjax.metrics.scores import macro_f1
from harjax.predictors.predictor import Predictor, too_short

_BATCH_VALUES = 8 * PIECE_VALUES

_AnyEvaluator = TypeVar("_AnyEvaluator", bound="_Evaluator")
Scores = dict[str, dict[str, Any]]
"""By predictor, and then by the score's name."""


def score_predictors(
    predictors: Mapping[str, Predictor],
    recordings: Sequence[Recording],
    config: ScoreConfig,
    held_out: OutOfFold | None = None,
) -> Scores:
    """Scores each predictor on labelled recordings.

    Args:
        predictors: By name.
        recordings: The evaluation set.
        config: The positive class and specificity.
        held_out: Timelines to score in place of a predictor that has been fitted on the recordings.

    Returns:
        By predictor, the scores that metrics.json holds for one seed and fold.
    """
    evaluators = _evaluate(_Evaluator, predictors, recordings, config, held_out)
    return {name: evaluator.result() for name, evaluator in evaluators.items()}


def score_clips(
    predictors: Mapping[str, Predictor], clips: Sequence[Recording], config: ScoreConfig
) -> tuple[Scores, Scores]:
    """`score_predictors`; and from the same predictions, the scores of one label for each clip."""
    evaluators = _evaluate(_ClipEvaluator, predictors, clips, config, None)
    return (
        {name: evaluator.result() for name, evaluator in evaluators.items()},
        {name: evaluator.clip_result() for name, evaluator in evaluators.items()},
    )


def _evaluate(
    kind: type[_AnyEvaluator],
    predictors: Mapping[str, Predictor],
    recordings: Sequence[Recording],
    config: ScoreConfig,
    held_out: OutOfFold | None,
) -> dict[str, _AnyEvaluator]:
    present = classes_of(recordings)
    evaluators: dict[str, _AnyEvaluator] = {}
    # Unsmoothed ones first, so that a model runs only once for itself and its smoothed twin.
    for name in sorted(predictors, key=lambda name: bool(predictors[name].decoder.smoother)):
        twins = [each for each in evaluators.values() if _smooths(predictors[name], each.predictor)]
        evaluators[name] = kind(predictors[name], present, config, twins[0] if twins else None)
    labelled = [index for index, recording in enumerate(recordings) if classes_of([recording])]
    for indices in _split_batches(recordings, labelled or range(len(recordings))):
        # Copies, so that the predictors' caches of a recording are freed with the batch.
        batch = [copy(recordings[index]) for index in indices]
        for name, evaluator in evaluators.items():
            timelines = None
            if held_out and name in held_out.timelines:
                timelines = held_out.select(name, [recordings[index] for index in indices])
            evaluator.add(batch, timelines)
    for evaluator in evaluators.values():
        if not evaluator.has_predictions:
            raise too_short(
                recordings, evaluator.predictor.min_duration_s, evaluator.predictor.rate_hz
            )
    return {name: evaluators[name] for name in predictors}


def _smooths(predictor: Predictor, other: Predictor) -> bool:
    """Whether the first is the second with a smoother."""
    if predictor.decoder.reject or other.decoder.reject:
        return False
    is_same = (predictor.model, predictor.fusion) == (other.model, other.fusion)
    return is_same and bool(predictor.decoder.smoother) and not other.decoder.smoother


def _split_batches(recordings: Sequence[Recording], chosen: Iterable[int]) -> Iterator[list[int]]:
    batch, values = list[int](), 0
    for index in chosen:
        is_full = values + recordings[index].signal.size > _BATCH_VALUES
        # An event may span a gap, so both of its sides are scored together.
        if batch and is_full and not resumes(recordings[batch[-1]], recordings[index]):
            yield batch
            batch, values = [], 0
        batch.append(index)
        values += recordings[index].signal.size
    yield batch


class _Evaluator:
    """Accumulates one predictor's scores, its members' diversity and its ensemble curve.

    Attributes:
        unsmoothed: The evaluator of this predictor without its smoother, if that is scored too. It
            must be given each batch first.
        latest: The timelines of the last batch.
    """

    def __init__(
        self,
        predictor: Predictor,
        present: Sequence[str],
        config: ScoreConfig,
        unsmoothed: "_Evaluator | None",
    ) -> None:
        self.predictor, self.scorer = predictor, Scorer(predictor.classes, present, config)
        self.event_scorer: EventScorer | None = None
        self.both_right: Any = 0
        # (member, 2, class, class): of each member alone, and of the mean of those up to it.
        self.confusions: Any = 0
        self.steps, self.has_predictions = 0, False
        self.unsmoothed = unsmoothed
        self.latest: list[Timeline] = []

    def add(self, recordings: list[Recording], timelines: list[Timeline] | None) -> None:
        """Scores a batch: by these timelines, or else by the predictor's own."""
        recorder = _VoteRecorder(self.predictor)
        self.has_predictions |= bool(timelines)
        if self.unsmoothed and not timelines:
            timelines = self.predictor.decoder.smooth(self.unsmoothed.latest)
        timelines = timelines or replace(self.predictor, fusion=recorder).timelines_or_empty(
            recordings
        )
        self.has_predictions |= any(map(len, timelines))
        first, votes = 0, np.concatenate(recorder.votes, axis=2) if recorder.votes else None
        for recording, timeline in zip(recordings, timelines, strict=True):
            shares = self.scorer.add(recording, timeline)
            steps, first = slice(first, first + len(timeline)), first + len(timeline)
            if votes is None:  # It may have members, none of which made a prediction.
                self.confusions += shares.confusion(np.empty(0, int))
            elif len(votes) > 1:
                self._add_members(recording, timeline, shares, votes[..., steps])
        self._add_events(recordings, timelines)
        self.latest = timelines

    def _add_events(self, recordings: list[Recording], timelines: list[Timeline]) -> None:
        predictor, classes = self.predictor, self.scorer.classes
        if self.event_scorer is None:
            self.event_scorer = EventScorer(classes, predictor.latency_s(recordings[0]))
        decoder, background = predictor.decoder.events, predictor.decoder.background
        others = list(sweep(decoder, predictor.decoder.curve)) if background else []
        for person in people_of(recordings):
            indices = [
                index for index, recording in enumerate(recordings) if recording.person == person
            ]
            own, selected = [recordings[i] for i in indices], [timelines[i] for i in indices]
            step_s = measure_step_s(selected)
            own, selected = separate_event_clips(own, selected, background)
            labelled = LabelledEvents(own, classes, background)
            candidates = Candidates.of(selected, labelled.shifts_s, decoder.background)
            swept = (other.decode(candidates, step_s) for other in others)
            self.event_scorer.add(person, labelled, decoder.decode(candidates, step_s), swept)

    def _add_members(
        self, recording: Recording, timeline: Timeline, shares: Shares, votes: np.ndarray
    ) -> None:
        truth = step_truth(recording, timeline, self.scorer.classes)
        right = (votes[:, 0, truth >= 0] == truth[truth >= 0]).astype(np.float64)
        self.both_right = self.both_right + right @ right.T
        self.steps += right.shape[1]
        confusions = [[shares.confusion(predicted) for predicted in pair] for pair in votes]
        self.confusions = self.confusions + np.array(confusions)

    def result(self) -> dict[str, Any]:
        scores: dict[str, Any] = self.scorer.result()
        scores |= {"q_statistic": None, "member_macro_f1": None, "ensemble_curve": None}
        members = self.unsmoothed or self
        if np.ndim(members.both_right):
            scores["q_statistic"] = q_statistic(members.both_right, members.steps)
            alone, cumulative = members.confusions.swapaxes(0, 1)
            scores["member_macro_f1"] = float(np.mean([macro_f1(confusion) for confusion in alone]))
            if not self.predictor.decoder.smoother:
                scores["ensemble_curve"] = [macro_f1(confusion) for confusion in cumulative]
        if self.event_scorer:
            scores |= self.event_scorer.result()
            scores["events"]["operating_point"] = self.predictor.decoder.events.described()
        return scores | self.predictor.facts


class _ClipEvaluator(_Evaluator):
    """Also scores each single-class recording as one example."""

    def __init__(
        self,
        predictor: Predictor,
        present: Sequence[str],
        config: ScoreConfig,
        unsmoothed: _Evaluator | None,
    ) -> None:
        super().__init__(predictor, present, config, unsmoothed)
        self.clip_scorer = Scorer(predictor.classes, present, config)

    def add(self, recordings: list[Recording], timelines: list[Timeline] | None) -> None:
        super().add(recordings, timelines)
        unsmoothed = self.latest
        if self.unsmoothed:
            unsmoothed = self.unsmoothed.latest
        elif self.predictor.decoder.smoother:
            unsmoothed = self.predictor.without_smoothing().timelines_or_empty(recordings)
        pooled = pool_timelines(recordings, unsmoothed, self.predictor.decoder.clips)
        for clip, timeline in zip(recordings, pooled, strict=True):
            if len(classes_of([clip])) == 1:
                first = int(np.argmax(clip.labels_in(clip.classes) >= 0))
                sample = clip.cut(first, first + 1)
                self.clip_scorer.add(sample, timeline)

    def clip_result(self) -> dict[str, Any]:
        scores = self.clip_scorer.result()
        return {name: value for name, value in scores.items() if not name.startswith("window_")}


class _VoteRecorder:
    """Wraps a predictor's fusion, and records its members' predicted classes as they stream by.

    Attributes:
        votes: For each call, (member, 2, step): the member's class, and that of the mean of the
            members up to it; -1 for none.
    """

    def __init__(self, predictor: Predictor) -> None:
        self.fusion, self.votes = predictor.fusion, list[np.ndarray]()

    def __call__(self, members: Iterable[list[Timeline]]) -> list[Timeline]:
        labels: list[list[Timeline]] = []

        def recorded() -> Iterator[list[Timeline]]:
            mean: list[Timeline] = []
            for count, timelines in enumerate(members):
                mean = with_member(mean, count, timelines)
                for source in (timelines, mean):
                    first = labels[0] if labels else source
                    labels.append([_take_argmax(*pair) for pair in zip(source, first, strict=True)])
                yield timelines

        fused = self.fusion(recorded())
        votes = [
            np.concatenate([_align_labels(*pair) for pair in zip(timelines, fused, strict=True)])
            for timelines in labels
        ]
        self.votes.append(np.reshape(votes, (len(labels) // 2, 2, len(votes[0]))))
        return fused


def _take_argmax(timeline: Timeline, other: Timeline) -> Timeline:
    """Class indices in place of probabilities. Equal times are shared, to save memory."""
    time_s = other.time_s if np.array_equal(other.time_s, timeline.time_s) else timeline.time_s
    labels = timeline.probabilities.argmax(axis=1).astype(np.int16)
    return replace(timeline, probabilities=labels, time_s=time_s)


def _align_labels(labels: Timeline, fused: Timeline) -> np.ndarray:
    return aligned(labels, fused) if len(labels) else np.full(len(fused), -1, np.int16)
