"""Filter activation (Huang et al. 2022): networks that revive filters, and its baselines."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any, Self

import jax
from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from harjax.data.recording import Recording
from harjax.data.splits import Fold
from harjax.ensemble.pruning import prune, widths
from harjax.methods.method import NO_OBJECTS, Fitted, Method, Objects, Schema, Weights
from harjax.methods.shared.windowed import (
    WindowedConfig,
    build_learner,
    network_predictor,
    tune_best,
)
from harjax.models import ModelConfig, named_or
from harjax.models.custom import CustomBackbone
from harjax.models.strided import StridedConfig
from harjax.predictors.predictor import Predictor
from harjax.settings import Many, Unused, unused_in
from harjax.training import loop
from harjax.training.activation import ActivationConfig, add_activation
from harjax.training.members import Tree, select, stack, stacked


class RingConfig(ActivationConfig):
    """With the paper's schedule for each network, and its baselines."""

    learning_rates: Many[PositiveFloat] = Field(
        default=(5e-3, 5e-4, 2e-3, 2e-4, 1e-3, 1e-4), min_length=1
    )
    """One for each of several networks, used again if they run out. One network follows `train`."""
    decay_epochs: Many[PositiveInt] = Field(default=(10, 20, 25, 30, 40, 50), min_length=1)
    """For each of several networks, the epochs between two decays by `train.decay`."""
    prune_share: float = Field(default=0.0, ge=0, lt=1)
    """After training, remove this share of each layer's filters, and train again."""
    prune_epochs: PositiveInt | None = None
    """Epochs of training after pruning. Unset: as many as before it."""
    keep_last: bool = False
    """Keep the first network's last epoch as well as its best, as the predictor `last`."""


class FilterActivationConfig(WindowedConfig):
    model: Annotated[ModelConfig, named_or("strided")] = StridedConfig()
    activation: RingConfig = RingConfig()

    @model_validator(mode="after")
    def _has_filters(self) -> Self:
        if isinstance(self.model, CustomBackbone):
            if self.activation.prune_share:
                raise ValueError("activation.prune_share needs a built-in backbone, to shrink it")
        elif not hasattr(self.model, "filters"):
            raise ValueError(f"model.name={self.model.name} has no filters to activate")
        return self

    @property
    def most_epochs(self) -> float:
        second = self.activation.prune_epochs if self.activation.prune_share else None
        return max(self.train.epochs, second or 0)

    def unused_settings(self, fold: Fold) -> Unused:
        activation = self.activation
        unused = super().unused_settings(fold) | activation.unused_settings()
        unused["train.snapshots"] = "each network keeps only its best epoch"
        if activation.count == 1:
            names = ("learning_rates", "decay_epochs")
            unused |= unused_in("activation", names, "there is one network (activation.networks)")
        else:
            unused["train.learning_rate"] = "several networks follow activation.learning_rates"
            unused["train.decay_epochs"] = "several networks follow activation.decay_epochs"
            if self.train.decay == 1:
                unused["activation.decay_epochs"] = "train.decay is 1"
            elif self.most_epochs <= min(activation.decay_epochs[: activation.count]):
                unused["train.decay"] = "training ends within activation.decay_epochs"
            else:
                unused.pop("train.decay", None)
        if not activation.prune_share:
            unused["activation.prune_epochs"] = "activation.prune_share is 0"
        return unused

    def learning_rates_at(self, epoch: int) -> list[float]:
        activation, rates = self.activation, self.activation.learning_rates
        if activation.count == 1:
            return [self.train.learning_rate_at(epoch)] * len(self.seeds)
        decays = [epoch // every for every in activation.decay_epochs]
        return len(self.seeds) * [
            rates[k % len(rates)] * self.train.decay ** decays[k % len(decays)]
            for k in range(activation.count)
        ]

    def resize_like(self, variables: Tree) -> Self:
        """This config, with the widths that a network has after pruning."""
        if isinstance(self.model, CustomBackbone):
            return self
        model = self.model.model_copy(update={"filters": widths(variables)})
        return self.model_copy(update={"model": model})


def fit(
    config: FilterActivationConfig,
    schema: Schema,
    train: Sequence[Recording],
    val: Sequence[Recording],
    workspace: loop.Workspace,
    objects: Objects = NO_OBJECTS,
) -> Fitted:
    activation = config.activation
    keys = activation.make_keys(config.seeds)

    def run(config: FilterActivationConfig, stage: str, start: Tree = None) -> loop.Outcome:
        learner = build_learner(config, schema, train, val, keys, objects, config.learning_rates_at)
        learner = add_activation(learner, activation)
        if start is not None:
            learner = learner.starting_from(start)
        return loop.run(learner, config.train, workspace.within(stage), [1] * len(keys))

    outcome = run(config, "whole")
    if activation.prune_share and not outcome.failure:
        pruned = stack(
            [prune(kept[0].variables, activation.prune_share) for kept in outcome.snapshots]
        )
        again = config.train.model_copy(
            update={"epochs": activation.prune_epochs or config.train.epochs}
        )
        tuned = run(
            config.resize_like(pruned).model_copy(update={"train": again}), "pruned", pruned
        )
        outcome = outcome.then(tuned)
    best = [kept[0] for kept in outcome.snapshots if kept]
    weights = [
        stacked(best[k : k + activation.count]) for k in range(0, len(best), activation.count)
    ]
    if activation.keep_last and outcome.last is not None:
        for seed, kept in enumerate(weights):
            first = seed * activation.count
            kept["last"] = jax.device_get(select(outcome.last, slice(first, first + 1)))
    return Fitted(weights, list(keys), outcome.history, outcome.failure)


def tune(
    config: FilterActivationConfig,
    schema: Schema,
    weights: Weights,
    calibration: Sequence[Recording],
    steps: int,
    workspace: loop.Workspace,
    objects: Objects = NO_OBJECTS,
) -> Weights:
    return tune_best(
        config.resize_like(weights["variables"]),
        schema,
        weights,
        calibration,
        steps,
        workspace,
        objects,
    )


def predictors(
    config: FilterActivationConfig,
    schema: Schema,
    weights: dict[str, Any],
    objects: Objects = NO_OBJECTS,
) -> dict[str, Predictor]:
    networks = weights["variables"]
    config = config.resize_like(networks)
    of = partial(
        network_predictor,
        config.build_network(schema, objects),
        config.build_window(schema),
        schema,
    )
    deployed = {"deployed": of(select(networks, slice(1)))}
    if "last" in weights:
        deployed["last"] = of(weights["last"])
    if config.activation.count == 1:
        return deployed
    ensemble = {"ensemble": of(networks)}
    return ensemble | deployed if config.activation.source == "none" else deployed | ensemble


FILTER_ACTIVATION = Method(FilterActivationConfig, fit, predictors, tune=tune, takes_objects=True)
