"""The parts shared by the methods that classify a table of window features."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, ClassVar, Literal

import jax
import numpy as np
from pydantic import Field, PositiveInt

from harjax.boosters.transformations import (
    NO_TRANSFORMATION,
    TransformationsConfig,
    transform_batch,
)
from harjax.data.recording import Recording
from harjax.data.splits import Fold
from harjax.data.timeline import Timeline
from harjax.data.windows import Window, WindowConfig, window_starts, window_timeline
from harjax.ensemble.voting import FeatureTable
from harjax.features import FEATURE_SETS, Features, FeatureSet, concatenated, reiss
from harjax.features.reiss import is_pulse, needs_whole_recording
from harjax.methods.config import Config, Windowing
from harjax.methods.method import Schema
from harjax.methods.shared.windowed import lay_out_windows, pad_recordings
from harjax.predictors.predictor import Predictor
from harjax.settings import Many, Unused
from harjax.training.sampler import class_weights, subsample, undersampled

FeatureFunction = Callable[[Recording, np.ndarray, int], Features]
"""From a recording, its windows' starts and their length, to their features."""

SHORTEST_WINDOW = 4
_WINDOWS_AT_ONCE = 128
# Scoring hands each predictor the same batch, in up to this many pieces.
_TABLES_KEPT = 16


class CopiesConfig(TransformationsConfig):
    copies: PositiveInt = 4
    """For methods on features: transformed copies of each window, beside the window itself."""


class TabularConfig(Config):
    default_window_s: ClassVar[float]
    window: WindowConfig = WindowConfig()
    boosters: CopiesConfig = CopiesConfig()
    centre_features: Many[Annotated[float, Field(gt=0, lt=1)]] = ()
    """For methods on features: shares of the window, around its labelled sample, whose `reiss`
    features are added. With those, a long window still tells where an activity changes."""

    @property
    def has_network(self) -> bool:
        return False

    @property
    def windowing(self) -> Windowing:
        return Windowing(self.window, SHORTEST_WINDOW, self.default_window_s)

    def unused_settings(self, fold: Fold) -> Unused:
        unused = super().unused_settings(fold)
        if not self.boosters.transforms:
            unused["boosters.copies"] = NO_TRANSFORMATION
        return unused

    def build_window_at(self, rate_hz: float) -> Window:
        return self.windowing.in_samples(rate_hz)

    def features_of(self, recording: Recording, starts: np.ndarray, length: int) -> Features:
        """Of one or more windows of a physical recording."""
        raise NotImplementedError

    def build_features(
        self, rate_hz: float, given: FeatureFunction | None = None
    ) -> FeatureFunction:
        """`features_of`, or a function in its place, and then any `centre_features`."""
        extract = given or self.features_of
        if not self.centre_features:
            return extract
        window = self.build_window_at(rate_hz)
        parts = [partial(_extract_centre, share, window.anchor) for share in self.centre_features]
        return partial(concatenated, [extract, *parts])

    def reweigh(self, weight: np.ndarray, labels: np.ndarray, classes: int) -> np.ndarray:
        """(row,) weights for some rows of a table, or for other labels, with a mean of 1."""
        if self.window.max_count:  # Thinning has balanced the classes in part, and left the rest.
            return weight / weight.mean()
        return class_weights(labels, classes, self.train.balance)[labels].astype(np.float64)

    def is_local(self, channels: Sequence[str]) -> bool:
        """Whether a window's features depend on that window alone."""
        return not (self.has_reiss_features and any(map(is_pulse, channels)))

    @property
    def has_reiss_features(self) -> bool:
        """Those normalise heart rate by its range in the whole recording."""
        return bool(self.centre_features)


class FeatureSetsConfig(TabularConfig):
    """Of a method whose features are chosen by name."""

    features: Many[FeatureSet] = Field(default=("wrist",), min_length=1)
    """Feature sets of `hierarchical` and `classifier`: `wrist`, `reiss`, or registered ones."""

    def features_of(self, recording: Recording, starts: np.ndarray, length: int) -> Features:
        sets = [FEATURE_SETS[name] for name in self.features]
        return concatenated(sets, recording, starts, length)

    @property
    def has_reiss_features(self) -> bool:
        return "reiss" in self.features or super().has_reiss_features

    def list_user_code(self) -> dict[str, object]:
        sets = {f"the feature set {name}": FEATURE_SETS[name] for name in self.features}
        return {name: getattr(each, "function", each) for name, each in sets.items()}


def _extract_centre(
    share: float, anchor: int, recording: Recording, starts: np.ndarray, length: int
) -> Features:
    """Reiss's features of a part of each window, in which `anchor` keeps its relative place."""
    samples = max(round(share * length), SHORTEST_WINDOW)
    offset = round((length - samples) * anchor / (length - 1))
    x, names = reiss(recording, starts + offset, samples)
    return Features(x, [f"{name}@{samples}" for name in names])


def _draw_windows(
    config: TabularConfig, labels: np.ndarray, classes: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Increasing indices into (window,) `labels` of those to learn from, and their weights."""
    random, balance = np.random.default_rng(seed), config.train.balance
    drawn = undersampled(labels, random) if config.train.undersample else np.arange(len(labels))
    if config.window.max_count and len(drawn) > config.window.max_count:
        kept, weight = subsample(labels[drawn], config.window.max_count, balance, random)
        return drawn[kept], weight
    return drawn, class_weights(labels[drawn], classes, balance)[labels[drawn]].astype(np.float64)


def training_tables(
    config: TabularConfig,
    schema: Schema,
    recordings: Sequence[Recording],
    by: Literal["person", "run"] = "person",
    features: FeatureFunction | None = None,
) -> Iterator[FeatureTable]:
    """For each seed, its labelled windows and then their transformed copies.

    `by` fills the column `person`. A window's features are computed once for all seeds, by
    `features` if that is to take the place of the config's.
    """
    extract = config.build_features(schema.preprocessor.rate_hz, features)
    window = config.build_window_at(schema.preprocessor.rate_hz)
    recordings = pad_recordings(recordings, window)
    windows = lay_out_windows(recordings, window, schema, "training")
    labelled, drawn, weights = windows.labelled_start, [], []
    for seed in config.seeds:
        kept, weight = _draw_windows(config, windows.label[labelled], len(schema.classes), seed)
        drawn.append(labelled[kept])
        weights.append(weight)
    all_starts, offsets = np.unique(np.concatenate(drawn)), np.cumsum([0, *map(len, recordings)])
    owner = np.searchsorted(offsets, all_starts, "right") - 1
    tables = [
        extract(recordings[index], all_starts[owner == index] - offsets[index], window.length)
        for index in np.unique(owner)
    ]
    plain = Features(np.concatenate([table.x for table in tables]), tables[0].names)
    del tables
    names = np.array(
        [
            f"{recording.person}/{recording.name}" if by == "run" else recording.person
            for recording in recordings
        ]
    )
    for seed, starts, weight in zip(config.seeds, drawn, weights, strict=True):
        rows = np.searchsorted(all_starts, starts)
        own = plain._replace(x=plain.x[rows]) if len(rows) < len(all_starts) else plain
        copies = list(
            _augment_copies(
                config, schema, extract, recordings[0], windows.signal, starts, own, seed
            )
        )
        x = np.concatenate([own.x, *copies]) if copies else own.x
        columns = windows.label[starts], names[owner[rows]], weight
        yield FeatureTable(x, *(np.resize(column, len(x)) for column in columns))


def _augment_copies(
    config: TabularConfig,
    schema: Schema,
    extract: FeatureFunction,
    like: Recording,
    signal: np.ndarray,
    starts: np.ndarray,
    plain: Features,
    seed: int,
) -> Iterator[np.ndarray]:
    """(row, feature) tables of the windows index `starts`, transformed, several times over."""
    inputs, key = schema.preprocessor, jax.random.key(seed)
    length, sensors = config.build_window_at(inputs.rate_hz).length, inputs.sensors.unscaled
    count = config.boosters.copies if config.boosters.transforms and sensors.triples else 0
    # A batch of windows is no recording. No transformation touches what needs one, so it is kept.
    kept = np.flatnonzero([needs_whole_recording(name) for name in plain.names])
    repeated = np.tile(np.arange(len(starts)), count)
    for first in range(0, len(repeated), _WINDOWS_AT_ONCE):
        rows = repeated[first : first + _WINDOWS_AT_ONCE]
        x = signal[np.resize(starts[rows], _WINDOWS_AT_ONCE)[:, None] + np.arange(length)]
        x = np.asarray(transform_batch(config.boosters, sensors, key, first, x))
        joined = replace(like, signal=np.concatenate(x), labels=None, rate_hz=inputs.rate_hz)
        table = extract(joined, np.arange(len(rows)) * length, length).x
        table[:, kept] = plain.x[np.ix_(rows, kept)]
        yield table


class Extractor:
    """The features of recordings' windows. Predictors that share one compute them only once."""

    def __init__(
        self, config: TabularConfig, schema: Schema, features: FeatureFunction | None = None
    ) -> None:
        self.extract = config.build_features(schema.preprocessor.rate_hz, features)
        self.length = config.build_window_at(schema.preprocessor.rate_hz).length
        self.recent: dict[tuple, np.ndarray] = {}

    def __call__(self, recordings: Sequence[Recording], starts: Sequence[np.ndarray]) -> np.ndarray:
        key = tuple((recording.digest, recording.rate_hz) for recording in recordings)
        if (x := self.recent.get(key)) is None:
            pairs, length = zip(recordings, starts, strict=True), self.length
            x = np.concatenate([self.extract(r, s, length).x for r, s in pairs if len(s)])
            self.recent = dict([*self.recent.items(), (key, x)][-_TABLES_KEPT:])
        return x


def table_predictor(
    config: TabularConfig,
    schema: Schema,
    members: Sequence[Callable[[np.ndarray], np.ndarray]],
    extractor: Extractor | None = None,
    **facts: float,
) -> Predictor:
    """Fuses members that map (row, feature) to (row, class) probabilities."""
    window, classes = config.build_window_at(schema.preprocessor.rate_hz), schema.classes
    extract = extractor or Extractor(config, schema)

    def model(recordings: Sequence[Recording]) -> Iterator[list[Timeline]]:
        starts = [window_starts(len(r), window.length, window.predict_step) for r in recordings]
        x = extract(recordings, starts) if any(map(len, starts)) else None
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
