"""A predictor made of whole predictors, each with its own preprocessing."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np

from harjax.data.preprocess import Preprocessor
from harjax.data.recording import Recording
from harjax.data.timeline import Timeline, joined
from harjax.decoding.clips import ClipClassifier
from harjax.ensemble.stacking import evidence, fuse_weighted, fusion_weights
from harjax.metrics.scorer import labelled_steps
from harjax.predictors.predictor import Predictor, TooShortError, too_short
from harjax.predictors.streaming import Aligned, Feed

Predict = Callable[[Sequence[Recording]], list[Timeline]]


@dataclass(frozen=True, eq=False, repr=False)
class Fused(Predictor):
    """Its members are `parts`, and its `model` takes recordings as they were read."""

    parts: Sequence[Predictor] = field(default=())

    @classmethod
    def of(cls, inputs: Preprocessor, parts: Mapping[Predictor, Predict], **fields: Any) -> Self:
        """Each of `parts` comes with the function that runs it."""

        def model(recordings: Sequence[Recording]) -> Iterator[list[Timeline]]:
            return (each(recordings) for each in parts.values())

        own, facts = list(parts), {"members": float(len(parts))}
        return cls(inputs, own[0].classes, model, facts=facts, parts=own, **fields)

    @property
    def min_duration_s(self) -> float:
        return min(each.min_duration_s for each in self.parts)

    @property
    def reach_s(self) -> float:
        return max(each.reach_s for each in self.parts)

    @property
    def needs_future(self) -> str:
        return next(filter(None, [self.future, *(each.needs_future for each in self.parts)]), "")

    def members(self, recordings: Sequence[Recording]) -> Iterator[list[Timeline]]:
        members = list(self.model(recordings))
        if recordings and not any(len(each) for member in members for each in member):
            raise too_short(recordings, self.min_duration_s, self.rate_hz)
        yield from members

    def feed(self, like: Recording) -> Feed:
        return Aligned([each.feed(like) for each in self.parts], self.fusion)


def as_part(predictor: Predictor, remember: bool = False) -> Predict:
    """Its timelines, empty if too short. With `remember`, each recording is predicted only once."""
    known: WeakKeyDictionary[Recording, Timeline] = WeakKeyDictionary()

    def predict(recordings: Sequence[Recording]) -> list[Timeline]:
        try:
            return predictor.timelines(recordings)
        except TooShortError:
            return [joined([], predictor.classes, each.span_s) for each in recordings]

    def remembering(recordings: Sequence[Recording]) -> list[Timeline]:
        if new := [each for each in recordings if each not in known]:
            known.update(zip(new, predict(new), strict=True))
        return [known[each] for each in recordings]

    return remembering if remember else predict


def labelled_evidence(
    recordings: Sequence[Recording], members: Iterable[list[Timeline]]
) -> tuple[np.ndarray, np.ndarray]:
    """(row, class, part) log-probabilities and (row,) truth, from each part's timelines."""
    by_recording = list(zip(*members, strict=True))
    finest = [max(own, key=len) for own in by_recording]
    return labelled_steps(recordings, finest, [evidence(own) for own in by_recording])


def fit_fusion(val: Sequence[Recording], members: Iterable[list[Timeline]]) -> np.ndarray:
    """(part,) weights, from each part's timelines of the validation recordings."""
    return fusion_weights(*labelled_evidence(val, members))


def heard_parts(weights: dict[str, Any], names: Iterable[str]) -> tuple[list[str], Callable]:
    """The parts that have a say under a fused model's weights, and the fusion of those."""
    heard = weights["blend"] > 0
    fusion = partial(fuse_weighted, weights["blend"][heard], offset=weights.get("offset", 0.0))
    return list(compress(names, heard)), fusion


def fused_predictors(
    inputs: Preprocessor,
    parts: dict[str, dict[str, Predictor]],
    weights: dict[str, Any],
    remember: bool,
) -> dict[str, Predictor]:
    """The fusion of each part's default predictor; then each alone, with its others as variants."""
    defaults = {name: next(iter(named.values())) for name, named in parts.items()}
    functions = {name: as_part(each, remember) for name, each in defaults.items()}

    def of(names: Sequence[str], **fields: Any) -> Fused:
        own = {defaults[name]: functions[name] for name in names}
        return Fused.of(inputs, own, **fields)

    heard, fusion = heard_parts(weights, parts)
    classifier = ClipClassifier.of(inputs, weights["clips"]) if "clips" in weights else None
    named: dict[str, Predictor] = {"fused": of(heard, fusion=fusion, clip_classifier=classifier)}
    return named | {name: replace(of([name]), variants=parts[name]) for name in parts}
