"""The wrist report's networks (chapter 6): a base CNN, then the combined CNN with it frozen."""

from collections.abc import Sequence
from typing import Annotated, Any

import jax
from pydantic import Field, PositiveInt

from harjax.data.recording import Recording
from harjax.methods.method import NO_OBJECTS, Fitted, Method, Objects, Schema, Weights
from harjax.methods.shared.windowed import (
    WindowedConfig,
    build_learner,
    network_predictor,
    tune_best,
)
from harjax.models import ModelConfig, named_or
from harjax.models.branches import Combined, MultiBranchConfig
from harjax.predictors.predictor import Predictor
from harjax.settings import Many, Section, Switch
from harjax.training import loop
from harjax.training.members import size, stack, stacked
from harjax.training.network import Network
from harjax.training.step import State


class CombinedConfig(Section):
    hidden: Many[PositiveInt] = Field(default=(256, 512), min_length=1)
    """Units in each dense layer on the features."""
    epochs: PositiveInt | None = None
    """The most epochs of this second stage. Unset: `train.epochs`."""


class MultiBranchMethodConfig(WindowedConfig):
    model: Annotated[ModelConfig, named_or("multibranch")] = MultiBranchConfig()
    combined: Switch[CombinedConfig] = CombinedConfig()

    @property
    def most_epochs(self) -> float:
        second = self.combined.epochs if self.combined else None
        return max(self.train.epochs, second or 0)

    def build_combined(self, schema: Schema, settings: CombinedConfig, objects: Objects) -> Network:
        base, inputs = self.build_network(schema, objects), schema.preprocessor
        module = Combined(
            len(schema.classes), base.module, settings.hidden, inputs.sensors, inputs.rate_hz
        )
        return base._replace(module=module)


def fit(
    config: MultiBranchMethodConfig,
    schema: Schema,
    train: Sequence[Recording],
    val: Sequence[Recording],
    workspace: loop.Workspace,
    objects: Objects = NO_OBJECTS,
) -> Fitted:
    keys = {f"seed {seed}": jax.random.key(seed) for seed in config.seeds}
    learner = build_learner(config, schema, train, val, keys, objects)
    base = loop.run(learner, config.train, workspace.within("base"))
    weights = [{"base": stacked(snapshots)} for snapshots in base.snapshots if snapshots]
    if config.combined is None or base.failure:
        return Fitted(weights, learner.names, base.history, base.failure)
    network = config.build_combined(schema, config.combined, objects)
    plain = build_learner(config, schema, train, val, keys, objects, network=network)
    frozen = {"network": stack([ranked[0].variables for ranked in base.snapshots])}

    def init() -> State:
        state = plain.init()
        return state._replace(variables=state.variables | {"frozen": frozen})

    epochs = config.combined.epochs or config.train.epochs
    schedule = config.train.model_copy(update={"epochs": epochs, "snapshots": 1})
    second = loop.run(plain._replace(init=init), schedule, workspace.within("combined"))
    for seed_weights, snapshots in zip(weights, second.snapshots, strict=True):
        if snapshots:
            seed_weights["combined"] = stacked(snapshots)
    return Fitted(weights, learner.names, base.then(second).history, second.failure)


def tune(
    config: MultiBranchMethodConfig,
    schema: Schema,
    weights: Weights,
    calibration: Sequence[Recording],
    steps: int,
    workspace: loop.Workspace,
    objects: Objects = NO_OBJECTS,
) -> Weights:
    return {
        "base": tune_best(config, schema, weights["base"], calibration, steps, workspace, objects)
    }


def predictors(
    config: MultiBranchMethodConfig,
    schema: Schema,
    weights: dict[str, Any],
    objects: Objects = NO_OBJECTS,
) -> dict[str, Predictor]:
    window, base = config.build_window(schema), weights["base"]["variables"]
    named = {"base": network_predictor(config.build_network(schema, objects), window, schema, base)}
    if config.combined and "combined" in weights:
        network = config.build_combined(schema, config.combined, objects)
        variables = weights["combined"]["variables"]
        parameters = size([variables["params"], variables["frozen"]["network"]["params"]])
        named["combined"] = network_predictor(
            network, window, schema, variables, parameters=parameters
        )
    return named


MULTIBRANCH = Method(MultiBranchMethodConfig, fit, predictors, tune=tune, takes_objects=True)
