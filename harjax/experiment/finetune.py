"""Fine-tuning any saved model on a little of one person's data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from harjax.data.recording import UNLABELLED, Recording
from harjax.data.sensors import Sensors
from harjax.methods import METHODS, changed, parts_of
from harjax.methods.method import Config, Method, Schema, Tune
from harjax.predictors.fused import as_part
from harjax.predictors.predictor import Predictor
from harjax.training.loop import Workspace

# Of the learning rate that a network was first trained with.
_RATE_SHARE, _LEAST_RATE = 0.3, 1e-3
# The mirror images take turns of this length, so that together they weigh as the real signal does.
_TURN_S = 4


class Tuning(NamedTuple):
    """A learning rate of None is a share of each network's own."""

    seed: int
    steps: int
    learning_rate: float | None


def named_samples(predictor: Predictor, recordings: Sequence[Recording]) -> list[np.ndarray]:
    """For each recording, the (time,) class that the predictor names; -1 if it is too short."""
    return [
        said.at(each.time_s).argmax(axis=1) if len(said) else np.full(len(each), UNLABELLED)
        for each, said in zip(recordings, as_part(predictor)(recordings), strict=True)
    ]


def mirror_images(
    shown: Sequence[Recording], named: Sequence[np.ndarray], predictor: Predictor
) -> list[Recording]:
    """The recordings mirrored along each axis, a third of each labelled as the predictor sees it.

    Trained on these too, a copy still knows a sensor on the other wrist, or upside down. A mistake
    that the predictor has `named` in the recording itself is not taught again.
    """
    images = []
    for axis in range(3):
        mirrored = [replace(each, signal=each.signal * _signs(each, axis)) for each in shown]
        for at, labels in enumerate(named_samples(predictor, mirrored)):
            each, truth = mirrored[at], shown[at].labels_in(predictor.classes)
            turn = np.arange(len(each)) / each.rate_hz // _TURN_S + at
            is_no_repeat = (labels == truth) | (labels != named[at])
            is_kept = (turn % 3 == axis) & (truth >= 0) & is_no_repeat
            if is_kept.any():
                labels = np.where(is_kept, labels, UNLABELLED)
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


def can_be_tuned(config: Config, schema: Schema) -> bool:
    return bool(_tune_of(config)) or any(can_be_tuned(*each) for each in parts_of(schema).values())


def tunes_a_network(config: Config, schema: Schema) -> bool:
    """Trees and linear models are fitted anew, so they take no steps and no learning rate."""
    if parts := parts_of(schema):
        return any(tunes_a_network(*each) for each in parts.values())
    return bool(_tune_of(config)) and config.has_network


def tuned(
    config: Config,
    schema: Schema,
    weights: dict[str, Any],
    shown: Sequence[Recording],
    tuning: Tuning,
    workspace: Workspace,
) -> dict[str, Any]:
    """Weights of the same model that suit `shown`. A part that cannot be tuned stays as it is."""
    config = changed(config, schema.chosen)
    if parts := parts_of(schema):
        own = dict(weights["parts"])
        for (name, part), say in zip(parts.items(), weights["blend"], strict=True):
            if say > 0:
                own[name] = tuned(*part, own[name], shown, tuning, workspace.within(name))
        return weights | {"parts": own}
    if not (tune := _tune_of(config)):
        return weights
    rate = tuning.learning_rate or max(_RATE_SHARE * config.train.learning_rate, _LEAST_RATE)
    schedule = {
        "learning_rate": rate,
        "snapshots": 1,
        "undersample": False,
        "balance": 1.0,
    }
    train = config.train.model_copy(update=schedule)
    config = config.model_copy(update={"seeds": (tuning.seed,), "train": train})
    physical = [*map(schema.preprocessor.physical, shown)]
    found = tune(config, schema, weights, physical, tuning.steps, workspace)
    return found | {key: weights[key] for key in weights.keys() & {"smoother"}}
