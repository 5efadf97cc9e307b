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
    test people are of a set of their own, or if it costs little."""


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
    passed_on = {"preprocess", "window", "train"}
    given = config.model_dump(mode="json", include=passed_on, exclude_defaults=True)
    given.get("window", {}).pop("length_s", None)
    given |= {"seeds": config.seeds, "score": config.score.model_dump()}
    parts: dict[str, dict[str, Any]] = {}
    for name in config.auto.families:
        sized = _sized(name, setup, fold, budget_s)
        if sized["train"].get("epochs") == 0 and len(config.auto.families) > 1 and name == "lstm":
            log.info(
                f"the budget does not allow {_FEWEST_EPOCHS} epochs of the LSTM, which is left out"
            )
            continue
        if "epochs" in sized["train"]:
            sized["train"]["epochs"] = sized["train"]["epochs"] or _FEWEST_EPOCHS
        parts[name] = merge(merge(_FAMILIES[name].settings, sized), given)
    return Plan(parts, {"setup": str(setup), "probes": probes})


def _sized(name: str, setup: Setup, fold: Fold, budget_s: float) -> dict[str, Any]:
    """What depends on the data and the budget. `train.epochs` is 0 if too few are affordable."""
    family, known, seconds = (
        _FAMILIES[name],
        fold.train + fold.val,
        float(labelled_s(fold.train).sum()),
    )
    longest_s = min(longest_window_s(known), LENGTHS_S[-1])
    length_s = max(min(family.reach * setup.length_s, longest_s), setup.length_s)
    settings = setup.settings(known, length_s) | {"train": {"balance": 0.5}}
    if name == "features":
        rows = np.clip(15 * budget_s, 500, 15000) / (3 if setup.turned else 1)
        steps = {"step_s": max(length_s / 8, seconds / rows), "predict_step_s": length_s / 4}
        return merge(settings, {"window": steps})
    rate_hz = settings["preprocess"]["rate_hz"]
    if name == "lstm":
        del settings["window"]
        settings["preprocess"]["rate_hz"] = min(rate_hz, _LSTM_HZ)
        samples = sum(each.duration_s for each in fold.train) * min(rate_hz, _LSTM_HZ)
    else:
        settings["window"]["step_s"] = max(length_s / 8, seconds / max(9 * budget_s, 1000))
        samples = seconds / settings["window"]["step_s"] * length_s * rate_hz
    width, epochs = _width_and_epochs(
        family.share * budget_s * family.samples_per_s / samples, seconds / length_s
    )
    model = {"lstm": {"units": width}} if name == "lstm" else {"model": {"filters": [width] * 3}}
    hidden = (
        {"model": {"hidden": width if name == "convlstm" else 2 * width}} if name != "lstm" else {}
    )
    return merge(merge(settings, model), hidden | {"train": {"epochs": epochs}})


def _width_and_epochs(affordable: float, windows: float) -> tuple[int, int]:
    """From the epochs that the budget allows at a width of 64, and the data's separate windows."""
    width = 32 if affordable < 12 or windows < 200 else 64
    width = 128 if affordable > 3 * _MOST_EPOCHS and windows > 20_000 else width
    epochs = min(int(affordable / (width / 64) ** 1.5), _MOST_EPOCHS)
    return width, epochs * (epochs >= _FEWEST_EPOCHS)


AUTO = Method(AutoMethodConfig, None, None, plan)
