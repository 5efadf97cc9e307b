"""The parts shared by the methods that pad a recording and slide along it."""

from collections.abc import Iterator, Sequence
from typing import ClassVar, NamedTuple

import jax
import numpy as np

from harjax.boosters.transformations import TransformationsConfig, transform_batch
from harjax.data.concatenated import ConcatenatedSignal, lay_out
from harjax.data.recording import Recording
from harjax.data.sliding import Reader, augmented, slide
from harjax.data.timeline import Timeline
from harjax.data.windows import Window, padded, window_timeline
from harjax.decoding.novelty import UnknownConfig
from harjax.ensemble.voting import FeatureTable
from harjax.errors import HarjaxError
from harjax.methods.config import Config
from harjax.methods.method import Schema
from harjax.predictors.predictor import Predictor
from harjax.settings import Switch
from harjax.training.config import SamplingConfig
from harjax.training.sampler import sampling_balance, subsample

_PIECES_AT_ONCE = 32


class SlidingConfig(Config):
    boosters: TransformationsConfig = TransformationsConfig()
    unknown: Switch[UnknownConfig] = UnknownConfig()
    joins_clips_by_default: ClassVar[bool] = True

    @property
    def is_isotropic(self) -> bool:
        return True

    @property
    def ignores_orientation(self) -> bool:
        return True


def sliding_predictor(
    schema: Schema, window: Window, members: Sequence[Reader], **facts: float
) -> Predictor:
    """The mean of members that each map a scaled signal to (window, class) probabilities."""
    grid = window._replace(step=window.predict_step)

    def model(recordings: Sequence[Recording]) -> Iterator[list[Timeline]]:
        data = lay_out(recordings, grid, (), schema.preprocessor.scale, aligned=True)
        starts = data.start
        cuts = np.searchsorted(starts, data.bounds[1:-1])
        for member in members:
            probabilities = np.split(slide(member, data.signal, grid, starts), cuts)
            yield [
                window_timeline(recording, window, part, schema.classes)
                for recording, part in zip(recordings, probabilities, strict=True)
            ]

    facts = {"members": len(members), **facts}
    return Predictor(schema.preprocessor, schema.classes, model, window, facts)


def pad_signal(
    recordings: Sequence[Recording], schema: Schema, window: Window
) -> ConcatenatedSignal:
    """Recordings in physical units, scaled and padded so that every step has a window."""
    scale = schema.preprocessor.scale
    return lay_out(
        recordings, window, schema.classes, lambda each: padded(scale(each), window), aligned=True
    )


class Examples(NamedTuple):
    """Training windows of a (time, channel) signal. The other arrays are (window,)."""

    signal: np.ndarray
    window: Window
    start: np.ndarray
    label: np.ndarray
    person: np.ndarray
    weight: np.ndarray

    def table(self, reader: Reader) -> FeatureTable:
        """With the features that `reader` computes."""
        x = slide(reader, self.signal, self.window, self.start)
        return FeatureTable(x, self.label, self.person, self.weight)


def sample_examples(
    recordings: Sequence[Recording],
    schema: Schema,
    window: Window,
    boosters: TransformationsConfig,
    train: SamplingConfig,
    max_windows: int,
    seed: int,
) -> Examples:
    """Up to `max_windows` labelled and augmented windows of recordings in physical units.

    Where there are more, rare classes keep more of theirs, as far as `train.balance` asks.
    """
    data, sensors = pad_signal(recordings, schema, window), schema.preprocessor.sensors
    signal, start = data.signal, data.labelled_start
    if not len(start):
        cause = "no step of their recordings falls on a labelled sample"
        raise HarjaxError("the training people", cause, "Label longer stretches.")
    random = np.random.default_rng(seed)
    chosen, weight = subsample(data.label[start], max_windows, sampling_balance(train), random)
    start = start[chosen]
    label = data.label[start].astype(np.int32)
    person = np.array([recording.person for recording in recordings])[data.recording_of(start)]
    if boosters.transforms and sensors.triples:
        key = jax.random.key(seed)

        def augment(index: int, x: np.ndarray) -> np.ndarray:
            return np.asarray(transform_batch(boosters, sensors, key, index, x))

        signal, start = augmented(augment, signal, window, start, _PIECES_AT_ONCE)
    return Examples(signal, window, start, label, person, weight)
