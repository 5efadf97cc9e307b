"""The model that measures how far a signal lies from each class's training windows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from harjax.boosters.transformations import TransformationsConfig
from harjax.data.memmap import each_of
from harjax.data.preprocess import Preprocessor
from harjax.data.recording import Recording
from harjax.data.sliding import Reader
from harjax.data.splits import excerpts
from harjax.decoding.novelty import Embedding, Prototypes
from harjax.ensemble.voting import FeatureTable
from harjax.features.scales import Scales, scale_features
from harjax.methods.method import Config, Schema
from harjax.methods.shared.sliding import examples_of, sliding_predictor
from harjax.predictors.predictor import Predictor
from harjax.training.config import TrainConfig

_MAX_RATE_HZ = 25
_LENGTHS_S, _MIN_SAMPLES, _STEPS_IN_WINDOW = (1.28, 5.12), 16, 8
_MAX_TRAINING_S = 4 * 3600


class DistanceModel(NamedTuple):
    """Its inputs and features.

    Attributes:
        schema: The run's classes, and the preprocessing of the signal.
        boosters: The classifier's changes of orientation. A way of wearing the sensor that it was
            trained to accept is not novel.
        length_s: The window of the features.
    """

    schema: Schema
    boosters: TransformationsConfig
    length_s: float

    @classmethod
    def like(cls, config: Config, schema: Schema, length_s: float) -> Self:
        """For a classifier that is no ensemble; or for an ensemble, like one of its parts."""
        inputs = schema.preprocessor.isotropic()
        if not inputs.config.lowpass_hz:  # Its cut-off may be too high for a lower rate.
            inputs = inputs.model_copy(update={"rate_hz": min(inputs.rate_hz, _MAX_RATE_HZ)})
        own = getattr(config, "boosters", TransformationsConfig())
        boosters = TransformationsConfig(swap_xy=own.swap_xy, revert_axes=own.revert_axes)
        if own.rotation and max(own.rotation.degrees) > 90:
            boosters = boosters.model_copy(update={"rotation": own.rotation})
        return cls(Schema(classes=schema.classes, preprocessor=inputs), boosters, length_s)

    @property
    def inputs(self) -> Preprocessor:
        return self.schema.preprocessor

    @property
    def scales(self) -> Scales:
        length_s = max(self.length_s, _MIN_SAMPLES / self.inputs.rate_hz)
        return Scales.at(self.inputs.rate_hz, (length_s,), length_s / _STEPS_IN_WINDOW)

    @property
    def features(self) -> Reader:
        scales, sensors = self.scales, self.inputs.sensors
        return lambda signal: scale_features(signal, scales, sensors)

    def table(self, recordings: Sequence[Recording], rows: int) -> FeatureTable:
        """The features of up to `rows` labelled windows of raw recordings."""
        physical = each_of(excerpts(recordings, _MAX_TRAINING_S), self.inputs.physical)
        window, train = self.scales.window, TrainConfig(balance=0.5)
        examples = examples_of(physical, self.schema, window, self.boosters, train, rows, seed=0)
        return examples.table(self.features)

    def unlabelled_features(self, recordings: Sequence[Recording], rows: int) -> np.ndarray:
        """(row, feature) of up to `rows` windows, whatever their labels."""
        first = self.schema.classes[:1]
        labelled = [
            replace(each, labels=np.zeros(len(each), np.int16), classes=first)
            for each in recordings
        ]
        return self.table(labelled, rows).x

    def predictor(self, prototypes: Prototypes) -> Predictor:
        """Its timelines hold distances where others hold probabilities."""
        features = self.features

        def distances(signal: np.ndarray) -> np.ndarray:
            return prototypes.distances(features(signal))

        columns = tuple(map(str, range(prototypes.columns)))
        schema = self.schema.model_copy(update={"classes": columns})
        return sliding_predictor(schema, self.scales.window, [distances])


def window_length_s(bout_s: float) -> float:
    """The window for activities that usually last `bout_s`. Most windows should lie within one."""
    return float(np.clip(bout_s / 2, *_LENGTHS_S))


def packed_prototypes(prototypes: Prototypes) -> dict[str, Any]:
    return prototypes._asdict() | {"embedding": prototypes.embedding._asdict()}


def unpacked_prototypes(arrays: dict[str, Any]) -> Prototypes:
    embedding, columns = Embedding(**arrays["embedding"]), int(arrays["columns"])
    return Prototypes(embedding, arrays["points"], arrays["codes"], columns)
