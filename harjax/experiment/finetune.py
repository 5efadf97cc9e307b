"""Fine-tuning any saved model on a little of one person's data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from harjax.data.recording import UNLABELLED, Recording
from harjax.data.sensors import Sensors
from harjax.methods import DECODING_KEYS, METHODS, changed, parts_of
from harjax.methods.method import Config, Method, Schema, Tune
from harjax.predictors.fused import as_part
from harjax.predictors.predictor import Predictor
from harjax.training.loop import Workspace

# Fine-tuning uses this fraction of a network's original learning rate, but at least the minimum.
_LEARNING_RATE_FACTOR, _MIN_LEARNING_RATE = 0.3, 1e-3
# The three mirror images alternate in blocks this long, so their labels total the real signal's.
_MIRROR_BLOCK_S = 4


class FinetuneSettings(NamedTuple):
    """Fine-tuning hyperparameters. A learning rate of None is 0.3 of each network's original."""

    seed: int
    steps: int
    learning_rate: float | None


def predicted_labels(predictor: Predictor, recordings: Sequence[Recording]) -> list[np.ndarray]:
    """For each recording, the (time,) predicted class indices; -1 if it is too short."""
    return [
        timeline.at(each.time_s).argmax(axis=1) if len(timeline) else np.full(len(each), UNLABELLED)
        for each, timeline in zip(recordings, as_part(predictor)(recordings), strict=True)
    ]


def mirror_images(
    calibration: Sequence[Recording], predicted: Sequence[np.ndarray], predictor: Predictor
) -> list[Recording]:
    """The recordings mirrored along each axis, with a third of each pseudo-labelled by `predictor`.

    Training on these too keeps a fine-tuned model robust to a sensor on the other wrist, or upside
    down. An error that is also in `predicted`, for the unmirrored signal, gets no pseudo-label.
    """
    images = []
    for axis in range(3):
        mirrored = [replace(each, signal=each.signal * _signs(each, axis)) for each in calibration]
        for index, labels in enumerate(predicted_labels(predictor, mirrored)):
            each, truth = mirrored[index], calibration[index].labels_in(predictor.classes)
            block = np.arange(len(each)) / each.rate_hz // _MIRROR_BLOCK_S + index
            is_no_repeated_error = (labels == truth) | (labels != predicted[index])
            is_labelled = (block % 3 == axis) & (truth >= 0) & is_no_repeated_error
            if is_labelled.any():
                labels = np.where(is_labelled, labels, UNLABELLED)
                images.append(replace(each, labels=labels, classes=predictor.classes))
    return images


def _signs(recording: Recording, axis: int) -> np.ndarray:
    sensors = Sensors.of(recording.channels, recording.units)
    signs = np.ones(len(recording.channels))
    for triple, is_axial in zip(sensors.triples, sensors.axial, strict=True):
        signs[list(triple)] = np.where((np.arange(3) == axis) != is_axial, -1, 1)
    return signs


def _tune_of(config: Config) -> Tune | None:
    return method.tune if isinstance(method := METHODS[config.method], Method) else None


def can_be_finetuned(config: Config, schema: Schema) -> bool:
    """Whether the model, or any of its base models, supports fine-tuning."""
    return bool(_tune_of(config)) or any(
        can_be_finetuned(*each) for each in parts_of(schema).values()
    )


def finetunes_a_network(config: Config, schema: Schema) -> bool:
    """Whether any network is fine-tuned. Trees and linear models are refitted, with no steps."""
    if parts := parts_of(schema):
        return any(finetunes_a_network(*each) for each in parts.values())
    return bool(_tune_of(config)) and config.has_network


def finetune(
    config: Config,
    schema: Schema,
    weights: dict[str, Any],
    calibration: Sequence[Recording],
    hyperparameters: FinetuneSettings,
    workspace: Workspace,
) -> dict[str, Any]:
    """Fine-tunes a model on the calibration data. A base model that cannot be is left as it is.

    Args:
        config, schema, weights: The model, for one seed.
        calibration: One person's labelled recordings.
        hyperparameters: The seed, steps and learning rate.
        workspace: A folder for checkpoints.

    Returns:
        The new weights, of the same model. The decoding is unchanged.
    """
    config = changed(config, schema.chosen)
    if parts := parts_of(schema):
        part_weights = dict(weights["parts"])
        for (name, part), ensemble_weight in zip(parts.items(), weights["blend"], strict=True):
            if ensemble_weight > 0:
                part_weights[name] = finetune(
                    *part, part_weights[name], calibration, hyperparameters, workspace.within(name)
                )
        return weights | {"parts": part_weights}
    if not (tune := _tune_of(config)):
        return weights
    rate = hyperparameters.learning_rate or max(
        _LEARNING_RATE_FACTOR * config.train.learning_rate, _MIN_LEARNING_RATE
    )
    schedule = {
        "learning_rate": rate,
        "snapshots": 1,
        "undersample": False,
        "balance": 1.0,
    }
    train = config.train.model_copy(update=schedule)
    config = config.model_copy(update={"seeds": (hyperparameters.seed,), "train": train})
    physical = [schema.preprocessor.physical(each) for each in calibration]
    finetuned = tune(config, schema, weights, physical, hyperparameters.steps, workspace)
    return finetuned | {key: weights[key] for key in DECODING_KEYS if key in weights}
