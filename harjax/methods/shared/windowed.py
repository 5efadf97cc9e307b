"""The parts shared by the methods whose networks classify windows."""

import logging
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Annotated

import jax
import numpy as np
from jax import Array

from harjax.boosters.config import BoostersConfig
from harjax.data.concatenated import ConcatenatedSignal, lay_out
from harjax.data.memmap import each_of
from harjax.data.recording import Recording, label_counts
from harjax.data.splits import Fold
from harjax.data.timeline import Timeline
from harjax.data.windows import Window, WindowConfig, padded, window_timeline
from harjax.errors import HarjaxError
from harjax.methods.config import Config, Windowing
from harjax.methods.method import NO_OBJECTS, Objects, Schema, Weights
from harjax.models import ModelConfig, named_or
from harjax.models.backbone import DerivedInputs
from harjax.models.cnn import CNNConfig
from harjax.models.custom import CustomBackbone, adapted, find_backbone
from harjax.predictors.predictor import Graph, Predictor, too_short
from harjax.settings import Unused
from harjax.training.layout import Layout
from harjax.training.loop import Learner, Workspace, run_from
from harjax.training.members import Tree, count, select, size
from harjax.training.network import Network, window_probabilities
from harjax.training.window_classifier import window_classifier_learner

log = logging.getLogger(__name__)


class WindowedConfig(Config):
    window: WindowConfig = WindowConfig()
    model: Annotated[ModelConfig, named_or("cnn")] = CNNConfig()
    boosters: BoostersConfig = BoostersConfig()

    @property
    def windowing(self) -> Windowing:
        return Windowing(self.window, self.model.min_length)

    def unused_settings(self, fold: Fold) -> Unused:
        unused = super().unused_settings(fold) | self.model.unused_settings()
        if isinstance(self.model, DerivedInputs):
            unused |= self.model.find_unused_inputs("model")
        return unused

    @property
    def is_isotropic(self) -> bool:
        has_magnitudes = isinstance(self.model, DerivedInputs) and self.model.derived_channels
        return has_magnitudes or super().is_isotropic

    def build_window(self, schema: Schema) -> Window:
        return self.windowing.in_samples(schema.preprocessor.rate_hz)

    def build_network(self, schema: Schema, objects: Objects = NO_OBJECTS) -> Network:
        inputs, given = schema.preprocessor, objects.module
        # A search may have put another backbone in the place of the user's.
        if given is not None and CustomBackbone.of(given).name == self.model.name:
            module = CustomBackbone(**self.model.model_dump()).configure(given)
        else:
            module = self.model.build(len(schema.classes), inputs.sensors, inputs.rate_hz)
        length, channels = self.build_window(schema).length, len(inputs.outputs)
        if isinstance(self.model, CustomBackbone):
            module, _ = adapted(module, (length, channels), len(schema.classes))
        return Network(module, length, self.model.width(channels), Layout.local(self.train.members))

    def list_user_code(self) -> dict[str, object]:
        if not isinstance(self.model, CustomBackbone):
            return {}
        return {f"the backbone {self.model.name}": find_backbone(self.model.name)}


def build_learner(
    config: WindowedConfig,
    schema: Schema,
    train: Sequence[Recording],
    val: Sequence[Recording],
    keys: dict[str, Array],
    objects: Objects = NO_OBJECTS,
    learning_rates: Callable[[int], Sequence[float]] | None = None,
    network: Network | None = None,
) -> Learner:
    """A learner of the config's network, or the one given, with one member for each named key."""
    window, scale = config.build_window(schema), schema.preprocessor.scale
    train, val = pad_recordings(train, window), pad_recordings(val, window)
    return window_classifier_learner(
        network or config.build_network(schema, objects),
        config.boosters,
        schema.preprocessor.sensors,
        config.train,
        config.train.build_objective(objects.optimizer, objects.loss),
        lay_out_windows(train, window, schema, "training", scale),
        lay_out_windows(val, window, schema, "validation", scale) if val else None,
        len(schema.classes),
        keys,
        learning_rates,
        config.window.max_count,
    )


def tune_best(
    config: WindowedConfig,
    schema: Schema,
    weights: Weights,
    calibration: Sequence[Recording],
    steps: int,
    workspace: Workspace,
    objects: Objects = NO_OBJECTS,
) -> Weights:
    """The best snapshot, fine-tuned on one person's calibration data."""
    frames = label_counts(calibration, schema.classes).sum() / config.build_window(schema).step
    schedule = config.train.lasting(steps, max(frames / config.train.batch_size, 1))
    config = config.model_copy(update={"train": schedule})
    keys = {"the fine-tuned model": jax.random.key(config.seeds[0])}
    learner = build_learner(config, schema, calibration, [], keys, objects)
    return run_from(select(weights["variables"], slice(1)), learner, schedule, workspace)[0]


def pad_recordings(recordings: Sequence[Recording], window: Window) -> Sequence[Recording]:
    """The recordings, padded if `window.pad` asks for that."""
    return (
        each_of(recordings, partial(padded, window=window)) if any(window.padding) else recordings
    )


def lay_out_windows(
    recordings: Sequence[Recording],
    window: Window,
    schema: Schema,
    side: str,
    prepare: Callable[[Recording], Recording] = lambda each: each,
) -> ConcatenatedSignal:
    """Lays out one side of a split, and refuses it if it has no labelled window."""
    rate_hz = schema.preprocessor.rate_hz
    short = sum(len(recording) < window.length for recording in recordings)
    if short == len(recordings):
        raise too_short(recordings, window.length / rate_hz, rate_hz)
    if short:
        log.info(f"{short} {side} recording(s) shorter than one window were skipped")
    windows = lay_out(recordings, window, schema.classes, prepare)
    check_labelled(windows.label[windows.start], side)
    return windows


def check_labelled(labels: np.ndarray, side: str) -> None:
    if not (labels >= 0).any():
        raise HarjaxError(
            f"the {side} people",
            "none of their windows has a label that the training people have",
            "Change the split, or shorten window.length_s or window.step_s.",
        )


def network_predictor(
    network: Network, window: Window, schema: Schema, members: Tree, **facts: float
) -> Predictor:
    """Fuses (member, ...) variables of one network."""
    step = window._replace(step=window.predict_step, label="last")

    on_device = cache(partial(jax.device_put, members))

    def model(recordings: Sequence[Recording]) -> Iterator[list[Timeline]]:
        concatenated = lay_out(recordings, step, (), schema.preprocessor.scale)
        output = window_probabilities(
            network, on_device(), concatenated.signal, concatenated.start, len(schema.classes)
        )
        bounds = np.searchsorted(
            concatenated.start, np.cumsum([len(recording) for recording in recordings[:-1]])
        )
        for member in output:
            parts = zip(recordings, np.split(member, bounds), strict=True)
            yield [window_timeline(each, window, part, schema.classes) for each, part in parts]

    facts = {"members": count(members), "parameters": size(members["params"]), **facts}
    graph = None
    if count(members) == 1 and "frozen" not in members:
        function = partial(_predict_portably, network, select(members, 0))
        graph = Graph(function, window.length, window.length - 1 - window.anchor)
    return Predictor(schema.preprocessor, schema.classes, model, window, facts, graph=graph)


def _predict_portably(network: Network, variables: Tree, x: Array) -> tuple[Array]:
    """With the plain convolution, which any converter knows."""
    module = network.module
    if getattr(module, "kernel", None) in ("auto", "matmul"):
        module = module.clone(kernel="lax")
    return (jax.nn.softmax(network._replace(module=module).logits(variables, x)),)
