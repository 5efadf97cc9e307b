"""From the parameters of `ActivityClassifier` to the config that it trains."""

import logging
import os
from collections.abc import Iterable, Mapping
from typing import Any

import flax.linen as nn
import numpy as np
from sklearn.utils import check_random_state

from harjax.data.preprocess import Preprocessor
from harjax.data.recording import Recording
from harjax.data.splits import Fold
from harjax.errors import HarjaxError
from harjax.estimator.rows import pad_recording
from harjax.features import FEATURE_SETS, custom_features
from harjax.fitting.choices import choose_window
from harjax.fitting.presets import Given, is_given, load_with_given, presets
from harjax.fitting.search import check_space
from harjax.fitting.unused import find_unused_in_training, warn_of_unused
from harjax.methods import METHODS, merge_config
from harjax.methods.config import Config
from harjax.methods.method import Objects
from harjax.models import BUILT_IN
from harjax.models.custom import BACKBONES, NNX_REMEDY, CustomBackbone
from harjax.reading.config import DataConfig
from harjax.settings import flatten, parse_overrides
from harjax.training.config import TrainConfig
from harjax.training.fit import BOOSTERS_REMEDY

log = logging.getLogger(__name__)

# The parameters that are short for a config key.
_KEYS = {
    "rate_hz": "data.rate_hz",
    "unit": "data.unit",
    "window_s": "window.length_s",
    "epochs": "train.epochs",
    "batch_size": "train.batch_size",
    "learning_rate": "train.learning_rate",
    "boosters": "boosters",
}
# Of the `data` section, these apply to arrays and frames.
_READING_KEYS = (
    *("rate_hz", "fallback_rate_hz", "unit", "gain", "offset", "calibrate", "max_gap_s"),
    *("channels", "extra_channels", "rename", "columns", "people", "labels", "background"),
    *("time_column", "label_column", "person_column", "run_column", "sensor_column"),
    *("time_unit", "date_order", "timezone", "memory_gb"),
)
# These would keep people back for a test.
_TEST_KEYS = ("kind", "folds", "test", "train", "test_share")


def parse_parameters(parameters: Mapping[str, Any]) -> tuple[Config, Objects, Given]:
    """The config and objects that `get_params` stand for, and the keys that the user gave."""
    preset, backbone = _split_model(parameters["model"], parameters["method"])
    overrides = _collect_overrides(parameters, backbone)
    if not isinstance(parameters["settings"], Iterable | None):
        remedy = 'Give config keys, as in {"train.snapshots": 5}.'
        raise HarjaxError("settings", "it is not a dictionary", remedy)
    settings = flatten(parse_overrides(parameters["settings"] or {}))
    if twice := sorted(overrides.keys() & settings.keys()):
        raise HarjaxError("settings", f"{twice[0]} is also given as a parameter", "Remove one.")
    if "seeds" in settings and (parameters["random_state"], parameters["n_seeds"]) != (0, 1):
        log.warning("random_state and n_seeds do nothing, as settings has seeds")
    defaults = _collect_defaults(parameters)
    config, given = load_with_given(preset, defaults | overrides | settings)
    _check_settings(config, settings)
    given = {key: value for key, value in given.items() if key not in defaults or key in settings}
    if parameters["validation_fraction"]:
        del given["split.val_share"]
    check_space(config)
    if config.method == "distil":
        raise HarjaxError("model", "a student needs a teacher's run", "Use harjax.distil.")
    config.check_can_be_trained("model", "Give the estimator those objects, with a preset's name.")
    objects = _collect_objects(config, parameters)
    config = config.model_copy(update={"python_objects": _describe_objects(config, objects)})
    return _drop_dataset(config, given), objects, given


def _check_settings(config: Config, settings: Mapping[str, Any]) -> None:
    """Refuses the keys that choose files or test people, as `fit` trains on what it is given."""
    for key, value in settings.items():
        section, name, *_ = *key.split("."), ""
        if section == "data" and name and name not in _READING_KEYS and value is not None:
            remedy = "Read the data with harjax.read, and fit on that; or use harjax.train."
            raise HarjaxError("settings", f"{key} is for files or benchmarks, not for X", remedy)
        is_for_a_test = name in _TEST_KEYS or (name == "final" and not config.split.final)
        if section == "split" and is_for_a_test and value is not None:
            raise HarjaxError(
                "settings",
                f"{key} asks for a test, and an estimator trains on all that it is given",
                "Use split.exclude to leave people out, cross_val_score to test, or harjax.train.",
            )


def _drop_dataset(config: Config, given: Given) -> Config:
    """Keeps only the user's own `data` keys and people. A preset's are those of its benchmark."""
    given_keys = {".".join(key.split(".")[:2]) for key in given}
    kept = {name: value for name, value in config.data if f"data.{name}" in given_keys}
    data = DataConfig(**{name: kept[name] for name in _READING_KEYS if name in kept})
    nobody = {"test": None, "train": None, "val": None, "exclude": ()}
    people = {name: getattr(config.split, name) for name in ("val", "exclude")}
    own = {name: value for name, value in people.items() if f"split.{name}" in given}
    split = config.split.model_copy(update=nobody | own)
    return config.model_copy(update={"data": data, "split": split})


def select_in_memory(data: DataConfig) -> DataConfig:
    """Of the settings for a run's files, those that hold for arrays and frames too."""
    names = set(_READING_KEYS) - {"columns", "people"}
    return DataConfig(**{name: getattr(data, name) for name in names})


def warn_of_unused_keys(config: Config, given: Given, fold: Fold) -> None:
    """As `train` does, but for the keys that the estimator applies itself."""
    used = {f"data.{name}" for name in _READING_KEYS}
    if fold.val:
        used |= {"split.val", "split.val_share", "split.seed", "split.gap_s"}
    unused = find_unused_in_training(config, given, fold, in_memory=True)
    unused["data.scheme"] = "the estimator takes labels as they are, but for data.labels"
    warn_of_unused(given, {key: reason for key, reason in unused.items() if key not in used})


def _split_model(model: Any, method: str | None) -> tuple[str, dict[str, Any] | None]:
    """The preset's name, and the `model` section if `model` is a backbone."""
    if _is_module(model):
        return method or "convboost", CustomBackbone.of(model).model_dump()
    is_backbone = isinstance(model, str) and model in (*BUILT_IN, *BACKBONES)
    if is_backbone and (method or model not in presets()):
        return method or "convboost", {"name": model}
    if method is not None:
        cause = "it says how a Flax module is trained, and `model` is none"
        raise HarjaxError("method", cause, "Remove it, or give its value as `model`.")
    if isinstance(model, str | os.PathLike):
        return os.fspath(model), None
    if _is_classifier(model):
        return "classifier", None
    is_class = isinstance(model, type)
    raise HarjaxError(
        "model",
        f"it is the class {model.__name__}"
        if is_class
        else f"it is of type {type(model).__name__}",
        "Give a preset's name, an instance of a scikit-learn classifier, or a flax.linen.Module. "
        f"{NNX_REMEDY}",
    )


def _collect_overrides(
    parameters: Mapping[str, Any], backbone: dict[str, Any] | None
) -> dict[str, Any]:
    """The parameters that a config can hold, by dotted key."""
    changes = {key: parameters[name] for name, key in _KEYS.items() if parameters[name] is not None}
    if not isinstance(changes.get("boosters", {}), Mapping):
        raise HarjaxError("boosters", "it is not a dictionary of settings", BOOSTERS_REMEDY)
    if (channels := parameters["channels"]) is not None:
        changes["data.channels"] = channels if isinstance(channels, str) else [*map(str, channels)]
    if parameters["validation_fraction"]:
        changes["split.val_share"] = parameters["validation_fraction"]
    features = parameters["features"]
    if features is not None and not _is_unregistered_function(features):
        changes["features"] = _find_registered_name(features) or features
    if backbone:
        changes["model"] = backbone
    return flatten(parse_overrides(changes))


def _collect_defaults(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Where an estimator differs from the preset, unless its `settings` say otherwise."""
    first_seed = parameters["random_state"]
    if not isinstance(first_seed, int | np.integer):
        first_seed = check_random_state(first_seed).randint(2**30)
    seeds = [int(first_seed) + k for k in range(parameters["n_seeds"])]
    defaults: dict[str, Any] = {"seeds": seeds, "split.final": True}
    if _is_module(parameters["model"]):  # It gets the signal at the rate that it was written for.
        defaults["preprocess.max_rate_hz"] = None
    return defaults


def _collect_objects(config: Config, parameters: Mapping[str, Any]) -> Objects:
    """What no key can hold: the optimiser, loss, module, classifier and features."""
    model, features = parameters["model"], parameters["features"]
    objects = Objects(optimizer=parameters["optimizer"], loss=parameters["loss"])
    TrainConfig().build_objective(objects.optimizer, objects.loss)  # Refuses anything else.
    for name in ("optimizer", "loss"):
        if parameters[name] is None:
            continue
        if not config.has_network:
            log.warning(f"{name} does nothing, as no network is trained")
        elif not METHODS[config.method].takes_objects:
            remedy = f"Register it with takes_objects=True, and train with objects.{name}."
            raise HarjaxError(name, f"the method {config.method} would not get it", remedy)
    if isinstance(model, nn.Module):
        objects = objects._replace(module=model)
    if _is_classifier(model):
        objects = objects._replace(classifier=model)
    if not _is_unregistered_function(features):
        return objects
    if config.method != "classifier":
        cause = "a function goes with a scikit-learn classifier as `model`"
        raise HarjaxError("features", cause, "Or name it with harjax.register_feature_set.")
    return objects._replace(features=custom_features("features", features))


def _describe_objects(config: Config, objects: Objects) -> dict[str, str]:
    """What a run records of the objects that train its model."""
    described = {}
    if objects.classifier is not None:
        described["classifier"] = " ".join(repr(objects.classifier).split())
    if config.has_network and objects.optimizer is not None:
        described["optimizer"] = "an Optax transformation, whose settings cannot be recorded"
    if config.has_network and objects.loss is not None:
        function = getattr(objects.loss, "func", objects.loss)
        described["loss"] = getattr(function, "__name__", type(function).__name__)
    return described


def _is_classifier(model: object) -> bool:
    return not isinstance(model, type) and hasattr(model, "fit") and hasattr(model, "predict")


def _is_module(model: object) -> bool:
    return isinstance(model, nn.Module) or (
        isinstance(model, type) and issubclass(model, nn.Module)
    )


def _find_registered_name(function: object) -> str | None:
    for name, each in FEATURE_SETS.items():
        if function is getattr(each, "function", each):
            return name
    return None


def _is_unregistered_function(features: object) -> bool:
    return callable(features) and _find_registered_name(features) is None


def adapt_to_clips(config: Config, given: Given) -> Config:
    """For a model that gives separate clips one label each, unless the user says otherwise.

    It must see their edges in training, so they are not joined. And within a clip there is no
    change of activity to smooth, or to pay a second fit for.
    """
    if "train.join_clips" in given and config.joins_clips:
        return config
    changes: dict[str, Any] = {"train.join_clips": False} if config.joins_clips else {}
    if config.smoothing and not is_given("smoothing", given) and not config.cross_validates:
        changes["smoothing"] = None
    return merge_config(config, changes)


def adapt_to_lengths(
    config: Config, given: Given, recordings: list[Recording], per_sample: bool, is_windows: bool
) -> tuple[Config, list[Recording]]:
    """Fits the window to the data, and pads recordings that are shorter, so none is skipped.

    Args:
        config, given: From `parse_parameters`.
        recordings: The training data.
        per_sample: Whether each sample has a label, as against each recording.
        is_windows: Whether they are ready-cut windows, each of which is then one example.
    """
    if not (windowing := config.windowing):
        return config, recordings
    if not per_sample:  # Clips are padded here, where it is needed, and so keep their rate.
        off = {"window.pad": False, "window.max_samples": None}
        config = merge_config(config, {key: off[key] for key in off.keys() - given.keys()})
    if "window.length_s" in config.search.space:
        return config, recordings
    preprocessor = Preprocessor.unscaled(recordings, config.preprocess)
    rate_hz = preprocessor.rate_hz

    def window_samples(config: Any) -> int:
        return config.windowing.in_samples(rate_hz).length

    if "window.length_s" not in given:
        lengths = [
            len(recording) * (preprocessor.rate_for(recording) / recording.rate_hz)
            for recording in recordings
        ]
        length = int(np.median(lengths))
        if not is_windows:
            config = merge_config(config, choose_window(config, recordings, rate_hz))
            length = min(length, window_samples(config))
        length_s = max(length, windowing.min_length) / rate_hz
        config = merge_config(config, {"window.length_s": length_s})
    length = window_samples(config)
    return config, [pad_recording(recording, length, preprocessor) for recording in recordings]
