"""Scoring several predictors on any amount of data, a batch of recordings at a time.

Of an ensemble's members only counts are kept, so memory does not grow with the test people.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from harjax.data.chunking import PIECE_VALUES
from harjax.data.recording import Recording, classes_of
from harjax.data.timeline import Timeline
from harjax.decoding.clips import pooled_timelines
from harjax.ensemble.diversity import q_statistic
from harjax.ensemble.fusion import aligned, with_member
from harjax.methods.method import HeldOut
from harjax.metrics.scorer import ScoreConfig, Scorer, Shares, step_truth
from harjax.metrics.scores import macro_f1
from harjax.predictors.fused import as_part
from harjax.predictors.predictor import Predictor, too_short

_BATCH_VALUES = 8 * PIECE_VALUES

Scores = dict[str, dict[str, Any]]
"""By predictor, and then by the score's name."""


def scores_of(
    predictors: Mapping[str, Predictor],
    recordings: Sequence[Recording],
    config: ScoreConfig,
    held_out: HeldOut | None = None,
) -> Scores:
    """`held_out` timelines stand in for those of a predictor that has learnt the recordings."""
    present = classes_of(recordings)
    judges = {name: _Judge(each, present, config) for name, each in predictors.items()}
    _judge_all(judges, recordings, held_out)
    return {name: judge.result() for name, judge in judges.items()}


def clip_scores_of(
    predictors: Mapping[str, Predictor], clips: Sequence[Recording], config: ScoreConfig
) -> tuple[Scores, Scores]:
    """`scores_of`; and from the same predictions, the scores of one label for each clip."""
    present = classes_of(clips)
    judges = {name: _ClipJudge(each, present, config) for name, each in predictors.items()}
    _judge_all(judges, clips, None)
    return (
        {name: judge.result() for name, judge in judges.items()},
        {name: judge.clip_result() for name, judge in judges.items()},
    )


def _judge_all(
    judges: Mapping[str, "_Judge"], recordings: Sequence[Recording], held_out: HeldOut | None
) -> None:
    labelled = [at for at, each in enumerate(recordings) if classes_of([each])]
    for some in _batches(recordings, labelled or range(len(recordings))):
        # Copies, so that what predictors remember of a recording goes with the batch.
        batch = [copy(recordings[at]) for at in some]
        for name, judge in judges.items():
            said = (held_out or {}).get(name)
            judge.add(batch, [said[at] for at in some] if said else None)
    for judge in judges.values():
        if not judge.has_spoken:
            raise too_short(recordings, judge.predictor.min_duration_s, judge.predictor.rate_hz)


def _batches(recordings: Sequence[Recording], chosen: Iterable[int]) -> Iterator[list[int]]:
    batch, values = list[int](), 0
    for at in chosen:
        if batch and values + recordings[at].signal.size > _BATCH_VALUES:
            yield batch
            batch, values = [], 0
        batch.append(at)
        values += recordings[at].signal.size
    yield batch


class _Judge:
    """One predictor's scores, with how alike its members are and what each adds."""

    def __init__(self, predictor: Predictor, present: Sequence[str], config: ScoreConfig) -> None:
        self.predictor, self.scorer = predictor, Scorer(predictor.classes, present, config)
        self.both_right: Any = 0
        self.confusions: Any = 0
        self.steps, self.has_spoken = 0, False

    def add(self, recordings: list[Recording], timelines: list[Timeline] | None) -> list[Timeline]:
        """Returns the timelines that were scored."""
        tally = _Tally(self.predictor)
        self.has_spoken |= bool(timelines)
        timelines = timelines or as_part(replace(self.predictor, fusion=tally))(recordings)
        self.has_spoken |= any(map(len, timelines))
        first, votes = 0, np.concatenate(tally.votes, axis=2) if tally.votes else None
        for recording, timeline in zip(recordings, timelines, strict=True):
            shares = self.scorer.add(recording, timeline)
            own, first = slice(first, first + len(timeline)), first + len(timeline)
            if votes is None:  # It may have members, and none of them said anything.
                self.confusions += shares.confusion(np.empty(0, int))
            elif len(votes) > 1:
                self._add_members(recording, timeline, shares, votes[..., own])
        return timelines

    def _add_members(
        self, recording: Recording, timeline: Timeline, shares: Shares, votes: np.ndarray
    ) -> None:
        truth = step_truth(recording, timeline, self.scorer.classes)
        right = (votes[:, 0, truth >= 0] == truth[truth >= 0]).astype(np.float64)
        self.both_right, self.steps = self.both_right + right @ right.T, self.steps + right.shape[1]
        self.confusions = self.confusions + np.array([*map(shares.confusion, votes[:, 1])])

    def result(self) -> dict[str, Any]:
        scores = self.scorer.result() | {"q_statistic": None, "ensemble_curve": None}
        if np.ndim(self.both_right):
            scores["q_statistic"] = q_statistic(self.both_right, self.steps)
            if not self.predictor.smoothing:
                scores["ensemble_curve"] = [macro_f1(each) for each in self.confusions]
        return scores | self.predictor.facts


class _ClipJudge(_Judge):
    """It also scores each recording of one class as a single example."""

    def __init__(self, predictor: Predictor, present: Sequence[str], config: ScoreConfig) -> None:
        super().__init__(predictor, present, config)
        self.clip_scorer = Scorer(predictor.classes, present, config)

    def add(self, recordings: list[Recording], timelines: list[Timeline] | None) -> list[Timeline]:
        unsmoothed = timelines = super().add(recordings, timelines)
        if self.predictor.smoothing:
            unsmoothed = as_part(replace(self.predictor, smoothing=None))(recordings)
        pooled = pooled_timelines(recordings, unsmoothed, self.predictor.clip_classifier)
        for clip, timeline in zip(recordings, pooled, strict=True):
            if len(classes_of([clip])) == 1:
                first = int(np.argmax(clip.labels_in(clip.classes) >= 0))
                sample = clip.cut(first, first + 1)
                self.clip_scorer.add(sample, timeline)
        return timelines

    def clip_result(self) -> dict[str, Any]:
        scores = self.clip_scorer.result()
        return {name: value for name, value in scores.items() if not name.startswith("window_")}


class _Tally:
    """A predictor's fusion, which notes the classes that its members name as they pass.

    Attributes:
        votes: For each call, (member, 2, step): the member's class, and that of the mean of the
            members up to it; -1 for none.
    """

    def __init__(self, predictor: Predictor) -> None:
        self.fusion, self.votes = predictor.fusion, list[np.ndarray]()

    def __call__(self, members: Iterable[list[Timeline]]) -> list[Timeline]:
        named: list[list[Timeline]] = []

        def passing() -> Iterator[list[Timeline]]:
            mean: list[Timeline] = []
            for count, timelines in enumerate(members):
                mean = with_member(mean, count, timelines)
                for own in (timelines, mean):
                    named.append([*map(_named, own, named[0] if named else own)])
                yield timelines

        fused = self.fusion(passing())
        votes = [np.concatenate([*map(_at_steps_of, own, fused)]) for own in named]
        self.votes.append(np.reshape(votes, (len(named) // 2, 2, len(votes[0]))))
        return fused


def _named(timeline: Timeline, other: Timeline) -> Timeline:
    """With the likeliest class in place of the probabilities, and the other's times if alike."""
    time_s = other.time_s if np.array_equal(other.time_s, timeline.time_s) else timeline.time_s
    named = timeline.probabilities.argmax(axis=1).astype(np.int16)
    return replace(timeline, probabilities=named, time_s=time_s)


def _at_steps_of(named: Timeline, fused: Timeline) -> np.ndarray:
    return aligned(named, fused) if len(named) else np.full(len(fused), -1, np.int16)
