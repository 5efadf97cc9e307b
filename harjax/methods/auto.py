"""One recipe for any labelled recordings: several families of models, sized to a time budget.

This module only plans the parts. They are fitted, weighed and smoothed like any others.
"""

import logging
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, PositiveFloat

from harjax.data.splits import Fold
from harjax.data.windows import WindowConfig
from harjax.methods.method import Config, Method, Plan, Schema, SmoothingConfig
from harjax.methods.probing import LENGTHS_S, Setup, choose_setup, labelled_s, longest_window_s
from harjax.settings import Many, Section, Switch, merge

log = logging.getLogger(__name__)

Family = Literal["convnet", "convlstm", "lstm", "features"]


class AutoConfig(Section):
    budget_s: PositiveFloat = 900
    """About how long one fold and seed may take on two cores. Small data needs less."""
    families: Many[Family] = Field(
        default=("convnet", "convlstm", "lstm", "features"), min_length=1
    )
    """The parts to train."""
    other_device: bool | None = None
    """Whether the model must work on sensors that are built or worn another way. Unset: if the
    test people are of a set of their own, or if it costs little."""


class AutoMethodConfig(Config):
    auto: AutoConfig = AutoConfig()
    window: WindowConfig = WindowConfig()
    smoothing: Switch[SmoothingConfig] = SmoothingConfig()


class Net(NamedTuple):
    """A family of networks.

    Attributes:
        share: Of the budget.
        reach: Its window, as a multiple of the chosen one.
        per_s: Windows that two cores train on in a second, at 64 filters.
    """

    settings: dict[str, Any]
    share: float
    reach: float
    per_s: float


_BOOSTED = {"method": "convboost", "boosters": {"r_frame": True, "mixup": True, "c_drop": True}}
_NETS = {
    "convnet": Net(_BOOSTED | {"model": {"name": "cnn"}}, 0.2, 1, 4000),
    "convlstm": Net(
        _BOOSTED | {"model": {"name": "convlstm", "lstm_layers": 1, "hidden": 64}}, 0.2, 2, 3000
    ),
}
_MOST_EPOCHS, _EPOCH_WINDOWS = 40, 8000


def plan(config: AutoMethodConfig, schema: Schema, fold: Fold) -> Plan:
    """Reads the training and validation recordings; of the test people, only their sets' names."""
    known, budget_s = fold.train + fold.val, config.auto.budget_s
    other_device = config.auto.other_device
    if other_device is None and config.data.sets:
        sets = ({each.person.split("/")[0] for each in side} for side in (fold.test, known))
        other_device = bool(next(sets) - next(sets)) or None
    rows = int(np.clip(5 * budget_s, 300, 4000))
    setup, probes = choose_setup(known, schema, rows, config.window.length_s, other_device)
    log.info(f"auto chose {setup}")
    own = config.model_dump(
        mode="json", include={"preprocess", "window", "train"}, exclude_defaults=True
    )
    own = merge(own, {"seeds": config.seeds, "score": config.score.model_dump()})
    own.get("window", {}).pop("length_s", None)
    parts = {name: merge(_part(name, setup, fold, budget_s), own) for name in config.auto.families}
    return Plan(parts, {"setup": str(setup), "probes": probes})


def _part(family: str, setup: Setup, fold: Fold, budget_s: float) -> dict[str, Any]:
    known, seconds = fold.train + fold.val, float(labelled_s(fold.train).sum())
    if family == "features":
        rows = np.clip(15 * budget_s, 500, 15000) / (3 if setup.turned else 1)
        step_s = max(setup.length_s / 8, seconds / rows)
        settings = {
            "method": "hierarchical",
            "window": {"step_s": step_s, "predict_step_s": setup.length_s / 4},
            "boosters": {"copies": 2},
            "features": ["wrist", "reiss"],
            "hierarchy": {"levels": 1},
            "classifier": {
                "svm_c": [0.003, 0.03],
                "svm_loss": "squared_hinge",
                "trees": 100,
                "depth": 24,
                "features_per_cut": "sqrt",
                "folds": 3,
                "search_rows": 3000,
            },
            "train": {"balance": 0.5},
        }
        return merge(setup.settings(known), settings)
    if family == "lstm":
        settings = setup.settings(known)
        del settings["window"]
        settings["preprocess"]["rate_hz"] = min(settings["preprocess"]["rate_hz"], 25)
        return merge(
            settings,
            {
                "method": "lstm-ensemble",
                "lstm": {
                    "units": 64,
                    "delay_s": 1.0,
                    "sources": {"lstm": 0, "delay": 5, "inverse": 0},
                    "hypav": {"batch_size": [32, 63], "window_s": [1.5, 3]},
                },
                "train": {
                    "epochs": 30,
                    "learning_rate": 0.005,
                    "clip_norm": 0.5,
                    "weight_decay": 0.3,
                    "balance": 0.5,
                },
            },
        )
    net = _NETS[family]
    length_s = max(
        min(net.reach * setup.length_s, longest_window_s(known), LENGTHS_S[-1]), setup.length_s
    )
    settings = merge(setup.settings(known, length_s), net.settings)
    step_s = max(length_s / 8, seconds / _EPOCH_WINDOWS)
    epochs = int(np.clip(net.share * budget_s * net.per_s * step_s / seconds, 3, _MOST_EPOCHS))
    train = {"epochs": epochs, "batch_size": 64, "balance": 0.5, "snapshots": 6}
    return merge(
        settings, {"window": {"step_s": step_s}, "model": {"filters": [64] * 3}, "train": train}
    )


AUTO = Method(AutoMethodConfig, None, None, plan)
