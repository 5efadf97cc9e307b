"""An ensemble of base models, each a predictor with its own preprocessing."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np

from harjax.data.chunking import PIECE_VALUES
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
    """Its members are the base models in `parts`. Its `model` takes raw recordings."""

    parts: Sequence[Predictor] = field(default=())

    @classmethod
    def of(
        cls,
        inputs: Preprocessor,
        parts: Mapping[Predictor, Predict],
        resample_once: bool = False,
        **fields: Any,
    ) -> Self:
        """Builds the ensemble.

        Args:
            inputs: Gives the channels, units and rate that recordings are checked against.
            parts: Each base model, with the function that runs it (see `as_part`).
            resample_once: Whether base models of one rate share a long recording's resampling.
            **fields: Other fields of `Predictor`, such as `fusion`.
        """

        def model(recordings: Sequence[Recording]) -> Iterator[list[Timeline]]:
            if resample_once and sum(each.signal.size for each in recordings) > PIECE_VALUES:
                return _with_shared_resampling(parts, recordings)
            return (predict(recordings) for predict in parts.values())

        base_models, facts = list(parts), {"members": float(len(parts))}
        return cls(inputs, base_models[0].classes, model, facts=facts, parts=base_models, **fields)

    @property
    def min_duration_s(self) -> float:
        return min(each.min_duration_s for each in self.parts)

    @property
    def reach_s(self) -> float:
        return max(each.reach_s for each in self.parts)

    @property
    def needs_future(self) -> str:
        reasons = [self.future, *(each.needs_future for each in self.parts)]
        return next((reason for reason in reasons if reason), "")

    def members(self, recordings: Sequence[Recording]) -> Iterator[list[Timeline]]:
        members = list(self.model(recordings))
        if recordings and not any(len(each) for member in members for each in member):
            raise too_short(recordings, self.min_duration_s, self.rate_hz)
        yield from members

    def feed(self, like: Recording) -> Feed:
        return Aligned([each.feed(like) for each in self.parts], self.fusion)


def _with_shared_resampling(
    parts: Mapping[Predictor, Predict], recordings: Sequence[Recording]
) -> Iterator[list[Timeline]]:
    """Each base model's timelines. Resampling can cost as much as the model itself."""
    users = Counter(part.preprocessor.resampling for part in parts if not isinstance(part, Fused))
    resampled: dict[tuple, list[Recording]] = {}
    for part, predict in parts.items():
        key = part.preprocessor.resampling
        if isinstance(part, Fused) or users[key] < 2:
            yield predict(recordings)
            continue
        if key not in resampled:
            resampled[key] = [part.preprocessor.resampled(each) for each in recordings]
        pairs = zip(predict(resampled[key]), recordings, strict=True)
        yield [replace(timeline, span_s=recording.span_s) for timeline, recording in pairs]


def as_part(predictor: Predictor, remember: bool = False) -> Predict:
    """`predictor.timelines`, but with empty timelines where that raises `TooShortError`.

    With `remember`, timelines are cached for as long as their recordings live.
    """
    cache: WeakKeyDictionary[Recording, Timeline] = WeakKeyDictionary()

    def predict(recordings: Sequence[Recording]) -> list[Timeline]:
        try:
            return predictor.timelines(recordings)
        except TooShortError:
            return [joined([], predictor.classes, each.span_s) for each in recordings]

    def predict_cached(recordings: Sequence[Recording]) -> list[Timeline]:
        missing = [each for each in recordings if each not in cache]
        if missing:
            cache.update(zip(missing, predict(missing), strict=True))
        return [cache[each] for each in recordings]

    return predict_cached if remember else predict


def labelled_evidence(
    recordings: Sequence[Recording], members: Iterable[list[Timeline]]
) -> tuple[np.ndarray, np.ndarray]:
    """The training set for stacking: one row for each labelled step of the finest timelines.

    Args:
        recordings: Labelled recordings.
        members: For each base model, its timeline of each recording.

    Returns:
        (row, class, model) log-probabilities, and (row,) class indices.
    """
    by_recording = list(zip(*members, strict=True))
    finest = [max(timelines, key=len) for timelines in by_recording]
    return labelled_steps(recordings, finest, [evidence(timelines) for timelines in by_recording])


def fit_fusion(val: Sequence[Recording], members: Iterable[list[Timeline]]) -> np.ndarray:
    """(model,) ensemble weights, from each base model's timelines of the validation recordings."""
    return fusion_weights(*labelled_evidence(val, members))


def active_models(weights: dict[str, Any], names: Iterable[str]) -> tuple[list[str], Callable]:
    """The base models whose weight is above 0, and the function that fuses their timelines.

    Args:
        weights: One seed's: the (model,) `blend`, and optionally a (class,) `offset` to the logits.
        names: Of all base models, in the order of `blend`.

    Example:
        >>> active_models({"blend": np.array([0.7, 0.0, 0.4])}, ["tcn", "forest", "ridge"])[0]
        ['tcn', 'ridge']
    """
    is_active = weights["blend"] > 0
    fusion = partial(fuse_weighted, weights["blend"][is_active], offset=weights.get("offset", 0.0))
    return list(compress(names, is_active)), fusion


def fused_predictors(
    inputs: Preprocessor,
    parts: dict[str, dict[str, Predictor]],
    weights: dict[str, Any],
    remember: bool,
) -> dict[str, Predictor]:
    """The predictors of an ensemble.

    Args:
        inputs: The ensemble's preprocessor.
        parts: Each base model's named predictors, the default first.
        weights: As for `active_models`, and under `clips` any saved `ClipClassifier`.
        remember: Whether the predictors share each base model's timelines, as in `as_part`.

    Returns:
        `fused`, of the base models' defaults; then each base model alone, with all of its
        predictors as `variants`.
    """
    defaults = {name: next(iter(named.values())) for name, named in parts.items()}
    functions = {name: as_part(each, remember) for name, each in defaults.items()}

    def ensemble_of(names: Sequence[str], **fields: Any) -> Fused:
        members = {defaults[name]: functions[name] for name in names}
        # The cache goes by the recording, and would not know a resampled copy.
        return Fused.of(inputs, members, resample_once=not remember, **fields)

    active, fusion = active_models(weights, parts)
    classifier = ClipClassifier.of(inputs, weights["clips"]) if "clips" in weights else None
    predictors: dict[str, Predictor] = {
        "fused": ensemble_of(active, fusion=fusion, clip_classifier=classifier)
    }
    for name, variants in parts.items():
        predictors[name] = ensemble_of([name], variants=variants)
    return predictors
