"""`ActivityClassifier`: any of harjax's methods as a scikit-learn estimator."""

import os
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import numpy as np
import optax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from harjax.data.recording import recode
from harjax.data.splits import Fold, with_validation
from harjax.ensemble.fusion import fuse_members
from harjax.errors import HarjaxError, suggest
from harjax.experiment.estimator_config import config_of, fitted_to_lengths
from harjax.experiment.estimator_inputs import (
    Inputs,
    has_label_per_sample,
    inputs_of,
    is_missing,
    own_labels,
    padded_for,
    row_probabilities,
    segments_of,
    with_groups,
    with_labels,
)
from harjax.experiment.search import fit_with_search
from harjax.experiment.training import score_and_report
from harjax.experiment.unused import unused_in_training, warn_of_unused
from harjax.features import WindowFunction
from harjax.methods import changed, predictors_of
from harjax.methods.classifier import ClassifierConfig
from harjax.methods.method import Fitted
from harjax.models.custom import CustomBackbone
from harjax.paths import expanded
from harjax.predictors.predictor import Predictor
from harjax.runs.folder import Run, with_variants
from harjax.runs.lock import claim
from harjax.runs.manifest import FoldRecord, new_manifest
from harjax.training.loop import Workspace
from harjax.training.objective import Loss

# Of the `data` section, these apply to arrays and frames.
_READING_KEYS = (
    *("rate_hz", "unit", "channels", "extra_channels", "rename", "gain", "offset", "max_gap_s"),
    *("time_column", "time_unit", "label_column", "person_column", "run_column", "timezone"),
)


class ActivityClassifier(ClassifierMixin, BaseEstimator):
    """Recognises activities in windows, recordings or data frames. It writes no file.

    Args:
        model: A preset's name, such as `auto`, `dense` or `convboost`; a backbone's name; a Flax
            module with `__call__(x, train)`, or its class; or a scikit-learn classifier, which is
            fitted to `features`.
        rate_hz: Samples per second. Data with a time column does not need it.
        channels: A name for each column of an array, such as `acc_x` or `gyro_z`; or the columns
            to use of a frame. Unset: each three columns of an array are taken for one sensor.
        unit: Of the acceleration: `g`, `mg` or `m/s^2`. Unset: told by the size of gravity.
        window_s: The length of a window. Unset: the whole of each of `X`'s windows, or for
            recordings the preset's own.
        features: For a scikit-learn classifier: `wrist` (the default), `reiss`, a registered name,
            a list of names, or a function `(windows, rate_hz)` that returns (window, feature).
        method: The preset that trains a Flax module: `convboost` (the default) or
            `filter-activation`.
        optimizer: Any Optax transformation. Unset: Adam, with the preset's schedule.
        loss: From (batch, class) logits and target probabilities to (batch,) losses. Unset: the
            cross-entropy.
        boosters: Keys of the `boosters` section, such as `{"mixup": False, "rotation": True}`.
        epochs: Passes over the training data. Unset: the preset's.
        batch_size: Windows in a step. Unset: the preset's.
        learning_rate: Adam's. Unset: the preset's.
        validation_fraction: The share of `groups` to hold out, on which snapshots are ranked.
            Unset: all the data is trained on, and the last epochs are the snapshots.
        predictor: Which of the method's predictors answers, such as `soup` or `best`.
        random_state: The first seed.
        n_seeds: How many seeds are trained, as members of one computation. Their probabilities
            are averaged.
        settings: Any other config keys, such as `{"train.snapshots": 5}`.

    Attributes:
        classes_: (class,) the distinct labels, sorted.
        n_features_in_: The number of channels.
        config_: The whole config that was trained.
        notes_: What was assumed, repaired or left out while reading `X`.
        history_: What a run's history.json would hold, such as each epoch's loss.

    Example:
        >>> import numpy as np
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> y = np.array(["sit", "walk"] * 10)
        >>> X = np.random.default_rng(0).normal(0, 0.01, (20, 50, 3)) + [0, 0, 1]
        >>> X[y == "walk", :, 0] += np.sin(np.arange(50) / 2)
        >>> model = ActivityClassifier(DecisionTreeClassifier(), rate_hz=25).fit(X[:16], y[:16])
        >>> model.predict(X[16:]).tolist()
        ['sit', 'walk', 'sit', 'walk']
    """

    def __init__(
        self,
        model: Any = "auto",
        rate_hz: float | None = None,
        *,
        channels: Sequence[str] | None = None,
        unit: str | None = None,
        window_s: float | None = None,
        features: str | Sequence[str] | WindowFunction | None = None,
        method: str | None = None,
        optimizer: optax.GradientTransformation | None = None,
        loss: Loss | None = None,
        boosters: Mapping[str, Any] | None = None,
        epochs: int | None = None,
        batch_size: int | None = None,
        learning_rate: float | None = None,
        validation_fraction: float | None = None,
        predictor: str | None = None,
        random_state: int | None = 0,
        n_seeds: int = 1,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        self.model = model
        self.rate_hz = rate_hz
        self.channels = channels
        self.unit = unit
        self.window_s = window_s
        self.features = features
        self.method = method
        self.optimizer = optimizer
        self.loss = loss
        self.boosters = boosters
        self.epochs = epochs
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.validation_fraction = validation_fraction
        self.predictor = predictor
        self.random_state = random_state
        self.n_seeds = n_seeds
        self.settings = settings

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Trains the model.

        Args:
            X: (n, time, channel) windows; a list of (time, channel) arrays, data frames or
                `Recording`s of any lengths; or a single one of those.
            y: A label for each window or recording; or for each, a (time,) array of labels. For a
                single recording, a label for each row. None or NaN marks an unlabelled sample.
                Unset: the labels of the `Recording`s, or the frames' label column.
            groups: The person of each window, recording or row. Whatever the model chooses by
                cross-validation is then chosen on held-out people.
        """
        config, given = config_of(self.get_params(deep=False))
        inputs = inputs_of(X, config.data, self.channels)
        per_sample = has_label_per_sample(inputs, y)
        inputs, classes = with_labels(inputs, y)
        segments, notes = segments_of(with_groups(inputs, groups), config.data)
        recordings = [each.recording for of_item in segments for each in of_item]
        is_windows = not per_sample and len({len(each) for each in inputs.tracks}) == 1
        if not per_sample and config.joins_clips and "train.join_clips" not in given:
            # It will label separate clips, whose edges it must therefore see in training.
            config = changed(config, {"train.join_clips": False})
        config, recordings = fitted_to_lengths(config, given, recordings, is_windows)
        fold = Fold(recordings, [], [])
        if self.validation_fraction:
            fold = with_validation(fold, config.split)
        unused = unused_in_training(config, given, fold, in_memory=True)
        warn_of_unused(
            given, {k: v for k, v in unused.items() if k.removeprefix("data.") not in _READING_KEYS}
        )
        # A search and `auto` keep intermediate results there.
        with TemporaryDirectory(prefix="harjax-") as folder:
            schema, fitted = fit_with_search(config, fold, Workspace(Path(folder), resumable=False))
        if fitted.failure:
            remedy = "Lower the learning rate, or check the data for extreme values."
            raise HarjaxError(fitted.failure.place, "the loss became NaN or infinite", remedy)
        self.config_, self.classes_, self.history_ = config, classes, fitted.record
        self.n_features_in_ = len(schema.preprocessor.channels)
        self._schema, self._weights, self._per_sample = schema, fitted.weights, per_sample
        self._columns, self.notes_ = inputs.tracks[0].channels, notes
        self._rate_hz = config.data.rate_hz or recordings[0].rate_hz
        self._manifest = new_manifest(config, recordings, (FoldRecord.of(fold),))
        self._predictors: dict[int, dict[str, Predictor]] | None = None
        self._chosen_predictors()  # A wrong name is refused now.
        return self

    def predict_proba(self, X: Any) -> np.ndarray | list[np.ndarray]:
        """Class probabilities, in the order of `classes_`, for whatever `y` labelled in `fit`.

        Returns:
            (n, class) if each window or recording had one label. If each sample had one:
            (n, time, class) for an array, or a list of (time, class) for a list. For a single
            recording, always (time, class).
        """
        check_is_fitted(self)
        inputs, predictors = self._read(X), self._chosen_predictors()
        segments, _ = segments_of(inputs, self.config_.data)
        shortest = max(round(each.min_duration_s * each.rate_hz) for each in predictors)
        recordings = [
            padded_for(segment.recording, shortest, self._schema.preprocessor)
            for of_item in segments
            for segment in of_item
        ]
        bounds = np.cumsum([0, *map(len, segments)])
        slices = [slice(start, stop) for start, stop in pairwise(bounds)]
        if not (self._per_sample or inputs.is_single):
            rows = np.mean([each.predict_per_recording(recordings) for each in predictors], axis=0)
            lengths = np.array([len(each) for each in recordings])
            means = [np.average(rows[part], axis=0, weights=lengths[part]) for part in slices]
            return self._in_class_order(np.array(means))
        by_seed = [each.predict(recordings) for each in predictors]
        timelines = fuse_members(by_seed)
        results = [
            self._in_class_order(row_probabilities(len(track), of_item, timelines[part]))
            for track, of_item, part in zip(inputs.tracks, segments, slices, strict=True)
        ]
        if inputs.is_single:
            return results[0]
        return np.stack(results) if getattr(X, "ndim", 0) == 3 else results

    def predict(self, X: Any) -> np.ndarray | list[np.ndarray]:
        """The most probable labels: `predict_proba` without its last axis."""
        probabilities = self.predict_proba(X)
        if isinstance(probabilities, list):
            return [self.classes_[each.argmax(axis=-1)] for each in probabilities]
        return self.classes_[probabilities.argmax(axis=-1)]

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Accuracy, over windows or recordings; or over labelled samples, if each has a label.

        `sample_weight` has the shape of `y`, or one value for each recording.
        """
        predicted = self.predict(X)
        if y is None:
            inputs = self._read(X)
            y = own_labels(inputs)[0] if inputs.is_single else own_labels(inputs)
        truth, labels, weights = _aligned(y, predicted, sample_weight)
        is_known = ~is_missing(truth)
        truth = np.array(truth[is_known].tolist())
        return float(accuracy_score(truth, labels[is_known], sample_weight=weights[is_known]))

    @property
    def predictors_(self) -> dict[int, dict[str, Predictor]]:
        """By seed and then by name. A `Predictor` also streams, and gives `Timeline`s."""
        check_is_fitted(self)
        if self._predictors is None:
            self._predictors = {
                seed: with_variants(predictors_of(self.config_, self._schema, weights))
                for seed, weights in zip(self.config_.seeds, self._weights, strict=True)
            }
        return self._predictors

    def save(self, path: str | os.PathLike[str]) -> Run:
        """Writes an ordinary run, which `harjax.load` and every command can open.

        Like a run with `split.final`, it has no test score. Its seeds and predictors are kept
        apart, so `harjax.load` takes the first seed's default predictor unless told otherwise.
        """
        check_is_fitted(self)
        config, folder = self.config_, expanded(path)
        if isinstance(model := getattr(config, "model", None), CustomBackbone):
            model.check_can_be_saved()
        if isinstance(config, ClassifierConfig):
            for weights in self._weights:
                config.check_can_be_saved(weights)
        if (folder / "run.json").exists():
            remedy = "Choose another path, or delete the folder yourself."
            raise HarjaxError(folder, "it holds a run already", remedy)
        with claim(folder, config, self._manifest, []) as run:
            record = {k: v for k, v in self.history_.items() if not k.startswith("held_out")}
            run.save_fold(0, self._schema, Fitted(self._weights, learnt=record))
            score_and_report(run, config, [Fold([], [], [])], self.notes_)
        return run

    def _read(self, X: Any) -> Inputs:
        """Data to predict. Unless it says otherwise, it has the training channels and rate."""
        changes = {"extra_channels": self._columns, "fallback_rate_hz": self._rate_hz}
        data = self.config_.data.model_copy(update=changes)
        return inputs_of(X, data, self.channels or self._columns)

    def _chosen_predictors(self) -> list[Predictor]:
        """One for each seed."""
        by_seed = list(self.predictors_.values())
        name = self.predictor or next(iter(by_seed[0]))
        if name not in by_seed[0]:
            cause = f"the model has no predictor called {name}"
            raise HarjaxError("predictor", cause, suggest(name, by_seed[0]))
        return [named[name] for named in by_seed]

    def _in_class_order(self, probabilities: np.ndarray) -> np.ndarray:
        """With a column for each of `classes_`. The model lacks any that only validation had."""
        learnt, names = self._schema.classes, [str(each) for each in self.classes_]
        result = np.zeros((len(probabilities), len(names)))
        result[:, recode(np.arange(len(learnt)), learnt, names)] = probabilities
        return result / result.sum(axis=1, keepdims=True)

    def __getstate__(self) -> dict[str, Any]:
        """Predictors hold closures, and are quickly built again from the weights."""
        state = dict(super().__getstate__())
        if "_predictors" in state:
            state["_predictors"] = None
        return state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # The rows of a two-dimensional X are consecutive samples, not independent examples.
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = True
        return tags


def _aligned(y: Any, predicted: Any, weight: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(example,) true labels, predictions and weights, from one each or an array each."""
    if len(y) != len(predicted):
        raise HarjaxError(
            "y", f"it has {len(y)} entries, and X has {len(predicted)}", "Match them."
        )
    weight = np.ones(len(y)) if weight is None else weight
    if np.ndim(next(iter(y))) == 0 and np.ndim(predicted[0]) == 0:
        return np.asarray(y), np.asarray(predicted), np.asarray(weight)
    triples = [
        np.broadcast_arrays(np.ravel(a), b, c) for a, b, c in zip(y, predicted, weight, strict=True)
    ]
    truth, labels, weights = (np.concatenate(each) for each in zip(*triples, strict=True))
    return truth, labels, weights
