"""The parts shared by the methods that classify a table of window features."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import ClassVar, Literal

import jax
import numpy as np
from pydantic import PositiveInt

from harjax.boosters.transformations import TransformationsConfig, transform_batch
from harjax.data.recording import Recording
from harjax.data.timeline import Timeline
from harjax.data.windows import Window, WindowConfig, window_starts, window_timeline
from harjax.ensemble.voting import Table
from harjax.features import Features
from harjax.methods.method import Config, Schema
from harjax.methods.predictor import Predictor
from harjax.methods.windowed import labelled_windows
from harjax.training.step import class_weights

_SHORTEST_WINDOW = 4
_WINDOWS_AT_ONCE = 128


class CopiesConfig(TransformationsConfig):
    copies: PositiveInt = 4
    """For methods on features: transformed copies of each window, beside the window itself."""


class TabularConfig(Config):
    default_window_s: ClassVar[float]
    window: WindowConfig = WindowConfig()
    boosters: CopiesConfig = CopiesConfig()

    def window_at(self, rate_hz: float) -> Window:
        return self.window.in_samples(rate_hz, _SHORTEST_WINDOW, self.default_window_s)

    def features_of(self, recording: Recording, starts: np.ndarray, length: int) -> Features:
        """Of one or more windows of a physical recording."""
        raise NotImplementedError

    def is_local(self, channels: Sequence[str]) -> bool:
        """Whether a window's features depend on that window alone."""
        return True


def training_table(
    config: TabularConfig,
    schema: Schema,
    recordings: Sequence[Recording],
    seed: int,
    by: Literal["person", "run"] = "person",
) -> Table:
    """The labelled windows, then their transformed copies. `by` fills the column `person`."""
    window, sensors = (
        config.window_at(schema.preprocessor.rate_hz),
        schema.preprocessor.sensors.unscaled,
    )
    laid = labelled_windows(recordings, window, schema, "training")
    starts = laid.labelled_start
    if config.train.undersample:
        starts = starts[_undersampled(laid.label[starts], np.random.default_rng(seed))]
    offsets = np.cumsum([0, *map(len, recordings)])
    owner = np.searchsorted(offsets, starts, "right") - 1
    tables = [
        config.features_of(
            recordings[index], starts[owner == index] - offsets[index], window.length
        ).x
        for index in np.unique(owner)
    ]
    copies = config.boosters.copies if config.boosters.transforms and sensors.triples else 0
    repeated, key = np.tile(starts, copies), jax.random.key(seed)
    for first in range(0, len(repeated), _WINDOWS_AT_ONCE):
        some = repeated[first : first + _WINDOWS_AT_ONCE]
        x = laid.signal[np.resize(some, _WINDOWS_AT_ONCE)[:, None] + np.arange(window.length)]
        x = np.asarray(transform_batch(config.boosters, sensors, key, first, x))
        joined = replace(
            recordings[0],
            signal=x.reshape(-1, x.shape[-1]),
            labels=None,
            rate_hz=schema.preprocessor.rate_hz,
        )
        tables.append(
            config.features_of(joined, np.arange(len(some)) * window.length, window.length).x
        )
    names = np.array([each.person + f"/{each.name}" * (by == "run") for each in recordings])
    y, person = (np.tile(each, 1 + copies) for each in (laid.label[starts], names[owner]))
    weight = class_weights(y, len(schema.classes), config.train.balance)[y].astype(np.float64)
    return Table(np.concatenate(tables), y, person, weight)


def _undersampled(labels: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Rising row numbers: of each class, as many as the rarest has."""
    rows = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    fewest = min(map(len, rows))
    return np.sort(np.concatenate([random.choice(each, fewest, replace=False) for each in rows]))


def table_predictor(
    config: TabularConfig,
    schema: Schema,
    members: Sequence[Callable[[np.ndarray], np.ndarray]],
    **facts: float,
) -> Predictor:
    """Fuses members that map (row, feature) to (row, class) probabilities."""
    window, classes = config.window_at(schema.preprocessor.rate_hz), schema.classes

    def model(recordings: Sequence[Recording]) -> Iterator[list[Timeline]]:
        starts = [window_starts(len(r), window.length, window.predict_step) for r in recordings]
        pairs = zip(recordings, starts, strict=True)
        tables = [config.features_of(each, own, window.length).x for each, own in pairs if len(own)]
        x = np.concatenate(tables) if tables else None
        for member in members:
            output = np.empty((0, len(classes))) if x is None else member(x)
            parts = np.split(output.astype(np.float32), np.cumsum([*map(len, starts)])[:-1])
            yield [
                window_timeline(each, window, part, classes)
                for each, part in zip(recordings, parts, strict=True)
            ]

    facts = {"members": len(members), **facts}
    return Predictor(
        schema.preprocessor,
        classes,
        model,
        window,
        facts,
        config.is_local(schema.preprocessor.outputs),
    )
