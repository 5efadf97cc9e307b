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

FamilyName = Literal["convnet", "convlstm", "lstm", "features"]


class AutoConfig(Section):
    budget_s: PositiveFloat = 900
    """About the most that one fold and seed should take on two cores. Most data needs less."""
    families: Many[FamilyName] = Field(
        default=("convnet", "convlstm", "lstm", "features"), min_length=1
    )
    """The parts to train."""
    other_device: bool | None = None
    """Whether the model must work on sensors that are built or worn another way. Unset: if the
    test people are of a set of their own, or if it costs nothing."""


class AutoMethodConfig(Config):
    auto: AutoConfig = AutoConfig()
    window: WindowConfig = WindowConfig()
    smoothing: Switch[SmoothingConfig] = SmoothingConfig()


class Family(NamedTuple):
    """The settings that it always has, and for a network what sizes it.

    Attributes:
        share: Of the budget.
        samples_per_s: How fast two cores train it at a width of 64.
        reach: Its window, as a multiple of the chosen one.
    """

    settings: dict[str, Any]
    share: float = 0
    samples_per_s: float = 0
    reach: float = 1

    def affordable(self, config: AutoConfig, samples: float, windows: float) -> tuple[int, int]:
        """A width and epochs, from the samples in an epoch and the data's separate windows."""
        at_64 = self.share * config.budget_s * self.samples_per_s / samples
        width = 32 if at_64 < 12 or windows < 200 else 64
        width = 128 if at_64 > 3 * _MOST_EPOCHS and windows > 20_000 else width
        return width, min(int(at_64 / (width / 64) ** 1.5), _MOST_EPOCHS)


_BOOSTED = {
    "method": "convboost",
    "boosters": {"r_frame": True, "mixup": True, "c_drop": True},
    "train": {"batch_size": 64, "snapshots": 6},
}
_DELAYED = {
    "method": "lstm-ensemble",
    "lstm": {
        "delay_s": 1.0,
        "sources": {"lstm": 0, "delay": 5, "inverse": 0},
        "hypav": {"batch_size": [32, 63], "window_s": [1.5, 3]},
    },
    "train": {"learning_rate": 0.005, "clip_norm": 0.5, "weight_decay": 0.3},
}
_VOTED = {
    "method": "hierarchical",
    "features": ["wrist", "reiss"],
    "hierarchy": {"levels": 1},
    "boosters": {"copies": 2},
    "classifier": {"svm_c": [0.003, 0.03], "svm_loss": "squared_hinge"}
    | {"trees": 100, "depth": 24, "features_per_cut": "sqrt", "folds": 3, "search_rows": 3000},
}
_FAMILIES = {
    "convnet": Family(_BOOSTED | {"model": {"name": "cnn"}}, 0.2, 5e5),
    "convlstm": Family(_BOOSTED | {"model": {"name": "convlstm", "lstm_layers": 1}}, 0.25, 5e5, 2),
    "lstm": Family(_DELAYED, 0.15, 6e4),
    "features": Family(_VOTED),
}
_FEWEST_EPOCHS, _MOST_EPOCHS, _LSTM_HZ = 3, 35, 25


def plan(config: AutoMethodConfig, schema: Schema, fold: Fold) -> Plan:
    """Reads the training and validation recordings; of the test people, only their sets' names."""
    known, budget_s = fold.train + fold.val, config.auto.budget_s
    other_device = config.auto.other_device
    if other_device is None and config.data.sets:
        tested, seen = ({r.person.split("/")[0] for r in side} for side in (fold.test, known))
        other_device = bool(tested - seen) or None
    rows = int(np.clip(5 * budget_s, 300, 4000))
    setup, probes = choose_setup(known, schema, rows, config.window.length_s, other_device)
    log.info(f"auto chose {setup}")
    parts: dict[str, dict[str, Any]] = {}
    for name in config.auto.families:
        size = _stateful if name == "lstm" else _tabular if name == "features" else _windowed
        if sized := size(_FAMILIES[name], setup, fold, config.auto):
            balanced = merge(_FAMILIES[name].settings, {"train": {"balance": 0.5}})
            parts[name] = merge(
                merge(balanced, sized), _given(config, has_window="window" in sized)
            )
        else:
            log.info(f"the budget is too short for the part {name}, which is left out")
    return Plan(parts, {"setup": str(setup), "probes": probes})


def _given(config: AutoMethodConfig, has_window: bool) -> dict[str, Any]:
    """What the user has set for all parts. A window's length has gone into the setup."""
    unfit: Any = (
        {"window": {"length_s"}} if has_window else {"window": True, "train": {"undersample"}}
    )
    sections = {"preprocess", "window", "train", "seeds", "score"}
    return config.model_dump(mode="json", include=sections, exclude=unfit, exclude_defaults=True)


def _tabular(family: Family, setup: Setup, fold: Fold, config: AutoConfig) -> dict[str, Any]:
    rows = np.clip(15 * config.budget_s, 500, 15000) / (3 if setup.turned else 1)
    step_s = max(setup.length_s / 8, float(labelled_s(fold.train).sum() / rows))
    window = {"step_s": step_s, "predict_step_s": setup.length_s / 4}
    return merge(setup.settings(fold.train + fold.val), {"window": window})


def _windowed(family: Family, setup: Setup, fold: Fold, config: AutoConfig) -> dict[str, Any]:
    known, seconds = fold.train + fold.val, float(labelled_s(fold.train).sum())
    longest_s = min(longest_window_s(known), LENGTHS_S[-1])
    length_s = max(min(family.reach * setup.length_s, longest_s), setup.length_s)
    settings = setup.settings(known, length_s)
    length = length_s * settings["preprocess"]["rate_hz"]
    step_s = max(length_s / 8, seconds / max(9 * config.budget_s, 1000))
    width, epochs = family.affordable(config, seconds / step_s * length, seconds / length_s)
    layers = 3 if length >= 48 else 2 if length >= 16 else 1
    model = {"filters": [width] * layers, "hidden": round(2 * width / family.reach)}
    train = {"epochs": max(epochs, _FEWEST_EPOCHS)}
    return merge(settings, {"window": {"step_s": step_s}, "model": model, "train": train})


def _stateful(family: Family, setup: Setup, fold: Fold, config: AutoConfig) -> dict[str, Any]:
    """Empty if it cannot be afforded: it reads every sample, so an epoch cannot be made shorter."""
    settings = setup.settings(fold.train + fold.val)
    del settings["window"]
    rate_hz = min(settings["preprocess"]["rate_hz"], _LSTM_HZ)
    samples = sum(each.duration_s for each in fold.train) * rate_hz
    width, epochs = family.affordable(
        config, samples, labelled_s(fold.train).sum() / setup.length_s
    )
    if epochs < _FEWEST_EPOCHS and len(config.families) > 1:
        return {}
    sized = {"lstm": {"units": width}, "train": {"epochs": max(epochs, _FEWEST_EPOCHS)}}
    return merge(settings, sized | {"preprocess": {"rate_hz": rate_hz}})


AUTO = Method(AutoMethodConfig, None, None, plan)
