"""The parts shared by the methods that pad a recording and slide along it."""

from collections.abc import Iterator, Sequence
from typing import ClassVar, NamedTuple

import jax
import numpy as np

from harjax.boosters.transformations import TransformationsConfig, transform_batch
from harjax.data.recording import Recording
from harjax.data.strip import Reader, Strip
from harjax.data.timeline import Timeline
from harjax.data.windows import Window, padded, window_timeline
from harjax.ensemble.voting import FeatureTable
from harjax.errors import HarjaxError
from harjax.methods.method import Config, Schema
from harjax.predictors.predictor import Predictor
from harjax.training.config import TrainConfig

_PIECES_AT_ONCE = 32


class SlidingConfig(Config):
    boosters: TransformationsConfig = TransformationsConfig()
    joins_clips_by_default: ClassVar[bool] = True

    @property
    def is_isotropic(self) -> bool:
        return True


def sliding_predictor(
    schema: Schema, window: Window, members: Sequence[Reader], **facts: float
) -> Predictor:
    """Fuses members that read (window, class) probabilities off a scaled signal."""

    def model(recordings: Sequence[Recording]) -> Iterator[list[Timeline]]:
        strip = Strip.of(recordings, window, (), schema.preprocessor.scale)
        rows = np.flatnonzero(strip.owner >= 0)
        bounds = np.searchsorted(strip.owner[rows], np.arange(1, len(recordings)))
        for member in members:
            parts = zip(recordings, np.split(strip.read(member, rows), bounds), strict=True)
            yield [window_timeline(each, window, part, schema.classes) for each, part in parts]

    facts = {"members": len(members), **facts}
    return Predictor(schema.preprocessor, schema.classes, model, window, facts)


def strip_of(recordings: Sequence[Recording], schema: Schema, window: Window) -> Strip:
    """Of physical recordings: scaled, padded and labelled."""
    scale = schema.preprocessor.scale
    return Strip.of(recordings, window, schema.classes, lambda each: padded(scale(each), window))


class Examples(NamedTuple):
    """Rising rows of a strip to learn from, with each one's person and weight."""

    strip: Strip
    rows: np.ndarray
    person: np.ndarray
    weight: np.ndarray

    def table(self, reader: Reader) -> FeatureTable:
        x = self.strip.read(reader, self.rows)
        return FeatureTable(x, self.strip.label[self.rows], self.person, self.weight)


def examples_of(
    recordings: Sequence[Recording],
    schema: Schema,
    window: Window,
    boosters: TransformationsConfig,
    train: TrainConfig,
    most: int,
    seed: int,
) -> Examples:
    """Up to `most` labelled windows of physical recordings, through the transformations.

    Where there are more, rare classes keep more of theirs, as far as `train.balance` asks.
    """
    inputs, key = schema.preprocessor, jax.random.key(seed)
    strip = strip_of(recordings, schema, window)
    if boosters.transforms and inputs.sensors.triples:
        strip = strip.varied(
            lambda n, x: np.asarray(transform_batch(boosters, inputs.sensors, key, n, x)),
            _PIECES_AT_ONCE,
        )
    counts = np.bincount(strip.label + 1, minlength=len(schema.classes) + 1)[1:]
    if not counts.any():
        cause = "no step of their recordings falls on a labelled sample"
        raise HarjaxError("the training people", cause, "Label longer stretches.")
    wanted = np.where(counts, counts ** (0.0 if train.undersample else 1.0 - train.balance), 0)
    kept = np.minimum(counts, np.ceil(most * wanted / wanted.sum())).astype(int)
    random, chosen = np.random.default_rng(seed), []
    for label in np.flatnonzero(kept):
        # Evenly spaced, as neighbouring windows say much the same.
        places = (np.arange(kept[label]) + random.random()) * (counts[label] / kept[label])
        chosen.append(np.flatnonzero(strip.label == label)[places.astype(int)])
    rows = np.sort(np.concatenate(chosen))
    weight = (wanted / np.maximum(kept, 1))[strip.label[rows]]
    person = np.array([each.person for each in recordings])[strip.owner[rows]]
    return Examples(strip, rows, person, weight / weight.mean())
