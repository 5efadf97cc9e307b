"""Training any saved model further, on a little of one person's data."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from harjax.data.recording import Recording
from harjax.methods import METHODS, changed, parts_of
from harjax.methods.method import Config, Schema
from harjax.training.loop import Workspace

# Of the learning rate that a network was first trained with.
_RATE_SHARE = 0.3


class Tuning(NamedTuple):
    """A learning rate of None is a share of each network's own."""

    seed: int
    epochs: int
    learning_rate: float | None


def can_be_tuned(config: Config, schema: Schema) -> bool:
    parts = parts_of(schema).values()
    return bool(METHODS[config.method].tune) or any(can_be_tuned(*each) for each in parts)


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
    if not (tune := METHODS[config.method].tune):
        return weights
    schedule = {
        "epochs": tuning.epochs,
        "learning_rate": tuning.learning_rate or _RATE_SHARE * config.train.learning_rate,
        "snapshots": 1,
        "undersample": False,
        "balance": 1.0,
    }
    train = config.train.model_copy(update=schedule)
    config = config.model_copy(update={"seeds": (tuning.seed,), "train": train})
    found = tune(config, schema, weights, [*map(schema.preprocessor.physical, shown)], workspace)
    return found | {key: weights[key] for key in weights.keys() & {"smoother"}}
