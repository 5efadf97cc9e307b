"""A dense network: one pass over a recording of any length, and a label every few samples."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from harjax.boosters.config import DenseBoostersConfig
from harjax.data.concatenated import EVERY_SAMPLE, ConcatenatedSignal, lay_out
from harjax.data.recording import UNLABELLED, Recording
from harjax.data.sliding import Reader, slide
from harjax.data.soft_labels import with_uniform_targets
from harjax.data.splits import Fold
from harjax.data.windows import Window
from harjax.ensemble.fusion import soup
from harjax.errors import HarjaxError
from harjax.methods.convboost import build_snapshot_predictors, collect_snapshots
from harjax.methods.method import NO_OBJECTS, Fitted, Method, Objects, Schema, Weights
from harjax.methods.shared.sliding import SlidingConfig, pad_signal, sliding_predictor
from harjax.methods.shared.windowed import check_labelled
from harjax.models.tcn import TCN
from harjax.predictors.predictor import Graph, Predictor
from harjax.settings import Many, Section, Switch, Unused
from harjax.training import loop
from harjax.training.activation import ActivationConfig, add_activation
from harjax.training.compiling import WIDE, bucketed, tuned_jit
from harjax.training.dense_network import DenseRecipe, dense_network_learner
from harjax.training.members import Tree, count, select, size, stack, unstack
from harjax.training.network import Network
from harjax.training.online_teacher import OnlineTeacher
from harjax.training.validation import Tally, Validation, score_tallies


class DenseConfig(Section):
    filters: Many[PositiveInt] = Field(default=(32, 48, 64), min_length=1, max_length=8)
    """Filters at each level. A level halves the rate, so three label every eighth sample."""
    dilations: Many[PositiveInt] = (1, 2, 4, 8)
    """Of the last level's residual blocks. Their sum sets the receptive field."""
    lstm_units: NonNegativeInt = 0
    """If not 0, an LSTM reads six steps of the last level for each output."""
    lstm_dilation: PositiveInt = 4
    """Steps between two of those."""
    causal: bool = False
    """Read only the past, and `lookahead_s` of the future."""
    lookahead_s: NonNegativeFloat = 0.0
    """How much later than the moment that it labels a causal network answers."""
    dropout: float = Field(default=0.1, ge=0, lt=1)
    """Share of values dropped before the last layer in training."""
    level_dropout: float = Field(default=0.3, ge=0, le=1)
    """Share of training rows that show only magnitudes and changes. 1 hides gravity for good."""
    label_smoothing: float = Field(default=0.1, ge=0, lt=1)
    """Share of each target that is spread over all classes."""
    row_s: PositiveFloat = 15.36
    """Length of a training row. `train.batch_size` counts rows."""
    epoch_steps: PositiveInt = 50
    """Steps in an epoch, whatever the amount of data."""
    kernel: Literal["auto", "lax", "matmul"] = "auto"
    """How convolutions are computed. `auto` is `lax` on accelerators, and `matmul` on a CPU."""

    @model_validator(mode="after")
    def _looks_ahead_only_if_causal(self) -> Self:
        if self.lookahead_s and not self.causal:
            raise ValueError("lookahead_s needs causal=true")
        return self


class DenseMethodConfig(SlidingConfig):
    dense: DenseConfig = DenseConfig()
    boosters: DenseBoostersConfig = DenseBoostersConfig()
    activation: Switch[ActivationConfig] = None
    """For `dense`: train several networks under filter activation, and keep the first."""

    @model_validator(mode="after")
    def _uses_every_network(self) -> Self:
        if self.activation and self.activation.count > 1 and self.activation.source != "external":
            raise ValueError(
                "only the first network is kept, so several need activation.source=external"
            )
        return self

    def unused_settings(self, fold: Fold) -> Unused:
        unused = super().unused_settings(fold)
        if not self.dense.lstm_units:
            unused["dense.lstm_dilation"] = "dense.lstm_units is 0"
        if self.activation:
            unused |= self.activation.unused_settings()
        return unused

    def build_module(self, schema: Schema) -> TCN:
        shape = self.dense.model_dump(include=set(TCN.__annotations__))
        return TCN(len(schema.classes), triples=schema.preprocessor.sensors.triples, **shape)

    def find_anchor(self, schema: Schema) -> int:
        """The sample that an output labels, counted from the start of its stride."""
        module, rate_hz = self.build_module(schema), schema.preprocessor.rate_hz
        if not module.causal:
            return module.stride // 2
        max_s = module.context[0] * module.stride / rate_hz
        if self.dense.lookahead_s > min(max_s, self.dense.row_s / 2):
            cause = f"it must be within the {max_s:.3g} s that the network sees, and half a row"
            raise HarjaxError("dense.lookahead_s", cause, "Lower it.")
        return module.stride - 1 - round(self.dense.lookahead_s * rate_hz)

    def build_window(self, schema: Schema) -> Window:
        """The receptive field of one output."""
        module = self.build_module(schema)
        (before, after), stride = module.context, module.stride
        lookahead = (after + 1) * stride - 1 - self.find_anchor(schema)
        return Window((before + 1 + after) * stride, stride, stride, "centre", lookahead)


def fit(
    config: DenseMethodConfig,
    schema: Schema,
    train: Sequence[Recording],
    val: Sequence[Recording],
    workspace: loop.Workspace,
    objects: Objects = NO_OBJECTS,
) -> Fitted:
    return train_learner(config, build_learner(config, schema, train, val, objects), workspace)


def train_learner(
    config: DenseMethodConfig, learner: loop.Learner, workspace: loop.Workspace
) -> Fitted:
    """Keeps the snapshots of each seed's first network, which is its only one unless activated."""
    outcome = loop.run(learner, config.train, workspace)
    networks = config.activation.count if config.activation else 1
    return collect_snapshots(learner, outcome._replace(snapshots=outcome.snapshots[::networks]))


def build_learner(
    config: DenseMethodConfig,
    schema: Schema,
    train: Sequence[Recording],
    val: Sequence[Recording],
    objects: Objects = NO_OBJECTS,
    teacher: OnlineTeacher | None = None,
) -> loop.Learner:
    """A learner with one member for each seed; or under filter activation, several."""
    module, inputs, dense = config.build_module(schema), schema.preprocessor, config.dense
    length = max(round(dense.row_s * inputs.rate_hz / module.stride), 2) * module.stride
    rows = DenseRecipe(
        dense.epoch_steps,
        config.train.batch_size,
        length,
        module.stride,
        config.find_anchor(schema),
        dense.label_smoothing,
        inputs.rate_hz,
        config.boosters,
        inputs.sensors,
    )
    if config.unknown:
        others = map(inputs.physical, objects.unknown_examples)
        train = [*train, *(with_uniform_targets(other, schema.classes) for other in others)]
    data = lay_out(train, EVERY_SAMPLE, schema.classes, inputs.scale, soft_labels=True)
    keys = {f"seed {seed}": jax.random.key(seed) for seed in config.seeds}
    if config.activation:
        keys = config.activation.make_keys(config.seeds)
    validate = None
    if val:
        window = config.build_window(schema)
        val_data = pad_signal(val, schema, window)
        check_labelled(val_data.label[val_data.start], "validation")
        validate = partial(_validate, module, window, val_data)
    network = Network(module, length, max(dense.filters))
    objective = config.train.build_objective(objects.optimizer, objects.loss)
    learner = dense_network_learner(
        network, rows, config.train, objective, data, len(schema.classes), keys, validate, teacher
    )
    return add_activation(learner, config.activation) if config.activation else learner


def _validate(
    module: TCN, window: Window, val: ConcatenatedSignal, members: list[Tree]
) -> Validation:
    starts, tallies = val.labelled_start, []
    labels = bucketed(val.label[starts], fill=UNLABELLED)
    for variables in members:
        probabilities = slide(_build_reader(module, variables), val.signal, window, starts)
        tallies.append(_tally(labels, bucketed(probabilities)))
    return score_tallies(stack(tallies))


@jax.jit
def _tally(labels: Array, probabilities: Array) -> Tally:
    return Tally.empty(probabilities.shape[1]).add(labels, jnp.log(probabilities))


def _predict_valid(module: TCN, variables: Tree, x: Array) -> Array:
    """(batch, window, class) probabilities of the outputs whose receptive field is within `x`."""
    logits: Any = module.apply(variables, x)
    before, after = module.context
    return jax.nn.softmax(logits[:, before : logits.shape[1] - after])


_compiled_outputs = tuned_jit(WIDE, static_argnums=0)(_predict_valid)


def _build_reader(module: TCN, variables: Tree) -> Reader:
    on_device = cache(partial(jax.device_put, variables))  # At first use, and only once.
    return lambda x: np.asarray(_compiled_outputs(module, on_device(), x[None]))[0]


def tune(
    config: DenseMethodConfig,
    schema: Schema,
    weights: Weights,
    calibration: Sequence[Recording],
    steps: int,
    workspace: loop.Workspace,
    objects: Objects = NO_OBJECTS,
) -> Weights:
    """Fine-tunes the soup of the snapshots."""
    schedule = config.train.lasting(steps, config.dense.epoch_steps)
    config = config.model_copy(update={"train": schedule, "activation": None})
    learner = build_learner(config, schema, calibration, [], objects)
    return loop.run_from(soup(weights["variables"]), learner, config.train, workspace)[0]


def predictors(
    config: DenseMethodConfig,
    schema: Schema,
    weights: dict[str, Any],
    objects: Objects = NO_OBJECTS,
) -> dict[str, Predictor]:
    module, window = config.build_module(schema), config.build_window(schema)

    def build_predictor(members: Tree, **facts: float) -> Predictor:
        readers = [_build_reader(module, variables) for variables in unstack(members)]
        parameters = size(members["params"])
        predictor = sliding_predictor(schema, window, readers, parameters=parameters, **facts)
        if count(members) > 1:
            return predictor

        def portable(x: Array) -> tuple[Array]:
            return (_predict_valid(module.clone(kernel="lax"), select(members, 0), x)[:, 0],)

        step, network = module.stride if module.causal else 0, (module, select(members, 0))
        graph = Graph(portable, window.length, window.padding[1], step=step, network=network)
        return replace(predictor, graph=graph)

    named = build_snapshot_predictors(build_predictor, weights["variables"])
    return {"soup": named["soup"]} | named


DENSE = Method(DenseMethodConfig, fit, predictors, tune=tune, takes_objects=True)
