"""The models that label a cohort: one fold's for everyone, or each person's held-out fold's."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from harjax.cohort.predictions import Per
from harjax.data.recording import Recording, people_of, with_others
from harjax.data.timeline import Timeline, joined
from harjax.predictors.predictor import Predictor, TooShortError
from harjax.reading.track import Note
from harjax.runs.fold_choice import HELD_OUT, fitted_notes, held_out_fold, is_known
from harjax.runs.folder import Run


class ModelsChoice(NamedTuple):
    """What a worker needs to load the models.

    Attributes:
        folds: Each one that may be used, with a digest that tells a retrained one.
        is_per_person: Whether each person gets the fold that held them out.
    """

    run: str
    predictor: str | None
    seed: int | None
    bout_s: float | None
    folds: tuple[tuple[int, str], ...]
    is_per_person: bool


class FoldModels:
    """The chosen predictor of each fold that may be used.

    Attributes:
        classes: Those of all these folds. One lacks a class that only its test people have.
    """

    def __init__(self, choice: ModelsChoice) -> None:
        self.choice, self.run = choice, Run(choice.run)
        self.first_fold = choice.folds[0][0]
        # A few at a time: a large study has too many folds to keep them all in memory.
        self.of_fold = lru_cache(maxsize=4)(self._load)
        self.first = self.of_fold(self.first_fold)
        self.classes = self.first.classes
        for fold, _ in choice.folds[1:]:
            self.classes = with_others(self.classes, self.run.schema(fold).classes)

    def _load(self, fold: int) -> Predictor:
        return self.run.predictor(self.choice.predictor, self.choice.seed, fold, self.choice.bout_s)

    def assign(self, recordings: Sequence[Recording]) -> tuple[dict[str, int], list[Note]]:
        """Each person's fold, and a note on those whom the run does not know."""
        people, records, notes = people_of(recordings), self.run.manifest.folds, []
        folds = dict.fromkeys(people, self.first_fold)
        for person in people if self.choice.is_per_person else ():
            own = [each for each in recordings if each.person == person]
            folds[person] = held_out_fold(records, own) or 0
            if not is_known(records, own):
                text = f"fold 0 labels those who are new to the run: {person or own[0].name}"
                notes.append(Note(own[0].name, text))
        return folds, notes

    def warnings(
        self,
        recordings: Sequence[Recording],
        worn: Sequence[Recording],
        folds: dict[str, int],
        gain: dict[str, float],
    ) -> list[Note]:
        """Of `worn` signal unlike the training data, and of people whom their fold has learnt."""
        found = []
        for fold, own in _by_fold(worn, folds).items():
            found += [each.note for each in self.of_fold(fold).check(own, gain)]
        for fold, own in _by_fold(recordings, folds).items():
            found += fitted_notes(self.run.manifest.folds, fold, own, HELD_OUT)
        return found

    def notes(self, recordings: Sequence[Recording], folds: dict[str, int]) -> list[Note]:
        """The models' advice on recordings that they suit badly."""
        found = []
        for fold, own in _by_fold(recordings, folds).items():
            if advise := self.of_fold(fold).notes:
                found += advise(own)
        return found

    def timelines(
        self, recordings: Sequence[Recording], folds: dict[str, int], per: Per
    ) -> list[Timeline]:
        """One for each recording, over `classes`. It is an error if all are too short."""
        found: dict[Recording, Timeline] = {}
        too_short = []
        groups = _by_fold(recordings, folds)
        for fold, own in groups.items():
            predictor = self.of_fold(fold)
            predict = predictor.clip_timelines if per == "recording" else predictor.timelines
            try:
                timelines = predict(own)
            except TooShortError as error:
                too_short.append(error)
                timelines = [joined([], predictor.classes, each.span_s) for each in own]
            found.update(zip(own, timelines, strict=True))
        if len(too_short) == len(groups):
            raise too_short[0]
        return [_over_classes(found[each], self.classes) for each in recordings]


@lru_cache(maxsize=1)
def models_of(choice: ModelsChoice) -> FoldModels:
    """A worker loads a model once for all its files."""
    return FoldModels(choice)


def _by_fold(recordings: Sequence[Recording], folds: dict[str, int]) -> dict[int, list[Recording]]:
    groups: dict[int, list[Recording]] = {}
    for each in recordings:
        groups.setdefault(folds[each.person], []).append(each)
    return groups


def _over_classes(timeline: Timeline, classes: tuple[str, ...]) -> Timeline:
    """With a probability of 0 for each class that its model does not know."""
    if timeline.classes == classes:
        return timeline
    probabilities = np.zeros((len(timeline), len(classes)), np.float32)
    probabilities[:, [classes.index(name) for name in timeline.classes]] = timeline.probabilities
    probabilities[np.isnan(timeline.probabilities[:, 0])] = np.nan
    return replace(timeline, probabilities=probabilities, classes=classes)
