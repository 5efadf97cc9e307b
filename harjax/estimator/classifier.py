"""`ActivityClassifier`: any of harjax's methods as a scikit-learn estimator."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import cloudpickle
import numpy as np
import optax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from harjax.data.recording import classes_of, recode
from harjax.data.splits import Fold, make_folds, with_validation
from harjax.errors import HarjaxError, suggest
from harjax.estimator.config import (
    adapt_to_clips,
    adapt_to_lengths,
    parse_parameters,
    select_in_memory,
    warn_of_unused_keys,
)
from harjax.estimator.examples import read_examples
from harjax.estimator.inputs import Inputs, read_tables, to_tables
from harjax.estimator.interface import Interface
from harjax.estimator.labels import pick_most_probable, restore_classes
from harjax.estimator.rows import predict_items, predict_rows
from harjax.estimator.scoring import encode_truth, measure_accuracy
from harjax.features import WindowFunction
from harjax.fitting.fit import fit
from harjax.fitting.predictions import unstitch_predictions
from harjax.fitting.provenance import Provenance
from harjax.fitting.result import FitResult
from harjax.methods.classifier import check_can_be_saved
from harjax.methods.model import find_default
from harjax.models.custom import CustomBackbone
from harjax.paths import expanded
from harjax.predictors.predictor import Predictor
from harjax.reading.config import DataConfig
from harjax.reading.new_files import inherit_for_prediction
from harjax.training.objective import Loss

# Optax builds its transformations of closures, which `pickle` refuses; and so may a loss be.
_CLOSURES = ("optimizer", "loss")
# From a seed and a name, to the predictor that gives each person their fold of a loaded run.
_Route = Callable[[int, str], Predictor]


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
        loss: From a whole batch's (batch, class) logits and target probabilities to (batch,)
            losses, or their mean. Unset: the cross-entropy.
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
        classes_: (class,) the distinct labels that it was fitted on, sorted.
        n_features_in_: The number of channels.
        config_: The whole config that was trained, with whatever a search chose.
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
                single recording, a label for each row. None, NaN, "" or -1 marks an unlabelled
                sample, though -1 and 1 alone are two classes. Unset: the labels of the
                `Recording`s, or the frames' label column.
            groups: The person of each window, recording or row. Whatever the model chooses by
                cross-validation is then chosen on held-out people. A column that repeats it is no
                channel, and names the people of later frames too.
        """
        config, objects, given = parse_parameters(self.get_params(deep=False))
        examples = read_examples(X, y, groups, config.data)
        read, data, per_sample = examples.recordings, examples.data, examples.per_sample
        config = config.model_copy(update={"data": data})
        if not per_sample:
            config = adapt_to_clips(config, given)
        recordings = make_folds(read, config.split)[0].train
        config, recordings = adapt_to_lengths(
            config, given, recordings, per_sample, examples.is_windows
        )
        fold = Fold(recordings, [], [])
        if self.validation_fraction or config.split.val:
            fold = with_validation(fold, config.split)
        warn_of_unused_keys(config, given, fold)
        result = fit(config, fold, objects=objects)
        if result.failure:
            remedy = "Lower the learning rate, or check the data for extreme values."
            raise HarjaxError(result.failure.place, "the loss became NaN or infinite", remedy)

        interface = Interface(
            classes=restore_classes(classes_of(recordings), examples.classes).tolist(),
            per_sample=per_sample,
            columns=examples.columns,
            rate_hz=data.rate_hz or recordings[0].rate_hz,
        )
        # An `OutOfFold` holds the training recordings, which an estimator must not keep.
        self._predictions = {
            seed: unstitch_predictions(held_out)
            for seed, held_out in result.out_of_fold.items()
            if held_out.is_complete
        }
        self._provenance: Provenance | None = Provenance.of(recordings, [fold])
        self._set_fitted(result._replace(out_of_fold={}), data, interface, read.notes)
        return self

    def _set_fitted(
        self,
        result: FitResult,
        data: DataConfig,
        interface: Interface,
        notes: Sequence[str],
        route: _Route | None = None,
    ) -> None:
        self._result, self._interface, self._route = result, interface, route
        self._predictors: dict[int, dict[str, Predictor]] | None = None
        trained = result.models[min(result.models)].config
        self.config_ = trained.model_copy(update={"seeds": tuple(result.models), "data": data})
        self.classes_, self.notes_ = np.array(interface.classes), notes
        self.history_ = dict(result.history)
        self.n_features_in_ = len(result.schema.preprocessor.channels)
        self._choose_predictors()  # A wrong name is refused now.

    @classmethod
    def load(
        cls,
        run: str | os.PathLike[str],
        *,
        predictor: str | None = None,
        fold: int | str | None = None,
        rate_hz: float | None = None,
        per_sample: bool | None = None,
    ) -> Self:
        """Opens any saved run as a fitted estimator, which averages all of the run's seeds.

        One that `save` wrote answers as the estimator did, with the same `classes_`.

        Args:
            run: Its folder, or `wrist` for the ready model.
            predictor: Which of the method's predictors answers.
            fold: Of a run of several: a number, or `"held_out:PERSON"`. Unset: each person whom
                the run knows gets the fold that held them out, and anyone else the first.
            rate_hz: That of data with no time column. Unset: any that the run was given.
            per_sample: Whether to label each sample of several recordings or windows, or else each
                as a whole. Unset: as the saved estimator did; for any other run, each sample.
        """
        from harjax.runs.folder import Run
        from harjax.runs.loading import load_folds

        saved = Run(run)
        folds, data, interface = load_folds(saved, fold), saved.reading, saved.manifest.estimator
        first = saved.fold(folds.fold or 0)
        models, history = folds.models[first.number], first.read_history()
        result = FitResult(saved.schema(first.number), models, history)
        route = folds.build_predictor if len(saved.folds) > 1 else None
        if interface is None:
            data, channels = select_in_memory(data), result.schema.preprocessor.channels
            interface = Interface(
                classes=tuple(sorted(result.schema.classes)), per_sample=True, columns=channels
            )
        if rate_hz:
            data = data.model_copy(update={"rate_hz": rate_hz})
        per_sample = interface.per_sample if per_sample is None else per_sample
        changes = {"per_sample": per_sample, "rate_hz": rate_hz or interface.rate_hz}
        estimator = cls(
            saved.path.absolute() / "config.yaml",
            rate_hz,
            predictor=predictor or interface.predictor,
            random_state=saved.config.seeds[0],
            n_seeds=len(saved.config.seeds),
        )
        estimator._provenance, estimator._predictions = None, {}
        estimator._set_fitted(result, data, interface.model_copy(update=changes), (), route)
        return estimator

    def predict_proba(self, X: Any, groups: Any = None) -> np.ndarray | list[np.ndarray]:
        """Class probabilities, in the order of `classes_`, for whatever `y` labelled in `fit`.

        Args:
            X: As for `fit`.
            groups: As for `fit`. Each person's rows are a recording of their own. Unset: any that
                the data names.

        Returns:
            (n, class) if each window or recording had one label. If each sample had one:
            (n, time, class) for an array, or a list of (time, class) for a list. For a single
            recording, always (time, class). They are NaN where there is no signal.
        """
        inputs, data = self._read(X, groups)
        probabilities = self._predict_probabilities(inputs, data)
        if inputs.is_single or not self._interface.per_sample:
            return probabilities
        by_recording = np.split(probabilities, np.cumsum(inputs.lengths)[:-1])
        return np.stack(by_recording) if getattr(X, "ndim", 0) == 3 else by_recording

    def predict(self, X: Any, groups: Any = None) -> np.ndarray | list[np.ndarray]:
        """The most probable labels: `predict_proba` without its last axis.

        Where there is no signal there is no label, as `y` would mark that: "" among text, -1 among
        numbers, or None if -1 is a class or the classes are booleans.
        """
        probabilities = self.predict_proba(X, groups)
        if isinstance(probabilities, list):
            return [
                pick_most_probable(of_recording, self.classes_) for of_recording in probabilities
            ]
        return pick_most_probable(probabilities, self.classes_)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> float:
        """Accuracy, over windows or recordings; or over samples, if either side labels those.

        What has no label or no signal is left out, and `data.labels` applies as in `fit`.
        `sample_weight` has the shape of `y`, or one value for each recording.
        """
        inputs, data = self._read(X, groups)
        truth = encode_truth(inputs, y, [*map(str, self.classes_)], self.config_.data)
        probabilities = self._predict_probabilities(inputs, data)
        per_sample = self._interface.per_sample
        return measure_accuracy(inputs, y, truth, probabilities, sample_weight, per_sample)

    @property
    def predictors_(self) -> dict[int, dict[str, Predictor]]:
        """By seed and then by name. A `Predictor` also streams, and gives `Timeline`s."""
        check_is_fitted(self)
        if self._predictors is None:
            models = self._result.models
            self._predictors = {seed: model.all_predictors() for seed, model in models.items()}
            if route := self._route:
                self._predictors = {
                    seed: {name: route(seed, name) for name in named}
                    for seed, named in self._predictors.items()
                }
        return self._predictors

    def save(self, path: str | os.PathLike[str], force: bool = False) -> Any:
        """Writes an ordinary run, which `harjax.load` and every command can open.

        Like a run with `split.final`, it has no test score. Its seeds and predictors are kept
        apart, so `harjax.load` takes the first seed's default predictor unless told otherwise.

        Args:
            path: A new or empty folder. It gets the whole run, or nothing.
            force: Whether to replace another run that is there, or to write among other files.

        Returns:
            The run, as `harjax.train` returns one.
        """
        from harjax.experiment.estimator_runs import save_estimator

        check_is_fitted(self)
        if self._provenance is None:
            cause = "it was loaded from a run, and has not been fitted since"
            raise HarjaxError("the estimator", cause, "Copy that run's folder.")
        for model in self._result.models.values():
            check_can_be_saved(model.weights, model.objects)
            backbone, module = getattr(model.config, "model", None), model.objects.module
            if module is not None and isinstance(backbone, CustomBackbone):
                backbone.check_can_be_saved(module)
        interface = self._interface.model_copy(update={"predictor": self.predictor})
        saved = self.config_, self._result, self._predictions, self._provenance, interface
        return save_estimator(expanded(path), *saved, self.notes_, force)

    def _read(self, X: Any, groups: Any) -> tuple[Inputs, DataConfig]:
        """Data to predict, and its settings: those that `harjax predict` takes from a run."""
        predictor, trained = self._choose_predictors()[0], self.config_.data
        # These hold for every `X`, as cross-validation gives `predict` no settings of its own.
        overrides = DataConfig(
            time_column=trained.time_column,
            label_column=trained.label_column,
            fallback_rate_hz=self._interface.rate_hz or self.rate_hz,
        )
        data = inherit_for_prediction(trained, overrides, predictor.channels, {})
        tables = to_tables(X, [trained.columns or self._interface.columns, predictor.channels])
        return read_tables(tables, data, groups, strict=False), data

    def _predict_probabilities(self, inputs: Inputs, data: DataConfig) -> np.ndarray:
        """(row, class) or (item, class), with a column for each of `classes_`."""
        predict = predict_rows if self._interface.per_sample or inputs.is_single else predict_items
        probabilities = predict(inputs, data, self._choose_predictors())
        # The model lacks any class that only the validation people had.
        learnt, names = self._result.schema.classes, [str(label) for label in self.classes_]
        result = np.zeros((len(probabilities), len(names)))
        result[:, recode(np.arange(len(learnt)), learnt, names)] = probabilities
        return result / result.sum(axis=1, keepdims=True)

    def _choose_predictors(self) -> list[Predictor]:
        """One for each seed."""
        by_seed = list(self.predictors_.values())
        name = self.predictor or find_default(by_seed[0])
        if name not in by_seed[0]:
            cause = f"the model has no predictor called {name}"
            raise HarjaxError("predictor", cause, suggest(name, by_seed[0]))
        return [named[name] for named in by_seed]

    def __getstate__(self) -> dict[str, Any]:
        """Predictors hold closures, and are quickly built again from the weights."""
        state = dict(super().__getstate__())
        if "_predictors" in state:
            state["_predictors"] = None
        return state | {name: cloudpickle.dumps(state[name]) for name in _CLOSURES}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {name: cloudpickle.loads(state[name]) for name in _CLOSURES})

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # The rows of a two-dimensional X are consecutive samples, not independent examples.
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = True
        return tags
