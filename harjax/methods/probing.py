"""Asking the data what suits it, with a quick forest in folds of training and validation people."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.model_selection import GroupKFold

from harjax.data.preprocess import Preprocessor
from harjax.data.recording import Recording, usual_rate
from harjax.errors import HarjaxError
from harjax.methods.hierarchical import HierarchicalConfig
from harjax.methods.method import Schema
from harjax.methods.tabular import training_table
from harjax.metrics.scores import confusion_matrix, macro_f1

LENGTHS_S = (0.64, 1.28, 2.56, 5.12, 10.24)
_WINDOW_SAMPLES, _RATES_HZ = 128, (20, 50)
# The least gain in macro F1 that is worth a longer window, or a filter.
_GAIN = 0.01


class Setup(NamedTuple):
    """How the models see the data. `turned` is whether they learn every way of wearing a sensor."""

    length_s: float
    gravity: str = "keep"
    turned: bool = False

    def __str__(self) -> str:
        gravity = "kept" if self.gravity == "keep" else "removed"
        worn = "turned every way" if self.turned else "as they were worn"
        return f"windows of {self.length_s:.3g} s, gravity {gravity}, sensors {worn}"

    def settings(
        self, recordings: Sequence[Recording], length_s: float | None = None
    ) -> dict[str, Any]:
        """Config sections. The rate keeps a window near 128 samples, within 20 to 50 Hz."""
        length_s = length_s or self.length_s
        rate_hz = min(
            usual_rate(recordings), float(np.clip(_WINDOW_SAMPLES / length_s, *_RATES_HZ))
        )
        names = ("swap_xy", "revert_axes", "amplitude", "rotation")
        return {
            "preprocess": {"rate_hz": rate_hz, "gravity": self.gravity},
            "window": {"length_s": length_s},
            "boosters": dict.fromkeys(names, self.turned),
        }


def labelled_s(recordings: Sequence[Recording]) -> np.ndarray:
    """(recording,) seconds that have a label."""
    return np.array([(r.labels_in(r.classes) >= 0).sum() / r.rate_hz for r in recordings])


def longest_window_s(recordings: Sequence[Recording]) -> float:
    """The longest window that leaves out no more than 2 % of the labelled time."""
    durations_s = [each.duration_s for each in recordings]
    return float(
        np.quantile(durations_s, 0.02, weights=labelled_s(recordings), method="inverted_cdf")
    )


def choose_setup(
    recordings: Sequence[Recording],
    schema: Schema,
    rows: int,
    length_s: float | None,
    other_device: bool | None,
) -> tuple[Setup, list[dict[str, Any]]]:
    """The window, then gravity, then the transformations; and every probe's score."""
    scores: dict[Setup, float] = {}

    def score(setup: Setup) -> float:
        if setup not in scores:
            scores[setup] = _probe(setup, recordings, schema, rows)
        return scores[setup]

    longest_s, rate_hz = longest_window_s(recordings), usual_rate(recordings)
    lengths_s = [length_s] if length_s else [s for s in LENGTHS_S if 24 / rate_hz <= s <= longest_s]
    setups = [Setup(s) for s in lengths_s or [min(longest_s, 64 / rate_hz)]]
    best = max(map(score, setups))
    setup = next(each for each in setups if score(each) >= best - _GAIN)
    inputs = schema.preprocessor
    weightless = setup._replace(gravity="remove")
    if inputs.acceleration and rate_hz > 2 and score(weightless) > score(setup) + _GAIN:
        setup = weightless
    turned = setup._replace(turned=True)
    if inputs.sensors.triples and other_device is None:
        # Networks lose more by it than the forest does, so the forest may lose nothing.
        other_device = score(turned) >= score(setup)
    if inputs.sensors.triples and other_device:
        setup = turned
    return setup, [each._asdict() | {"macro_f1": value} for each, value in scores.items()]


def _probe(setup: Setup, recordings: Sequence[Recording], schema: Schema, rows: int) -> float:
    settings = setup.settings(recordings)
    # One step for all lengths, so that each is judged at about the same moments.
    settings["window"]["step_s"] = max(labelled_s(recordings).sum() / rows, 0.25)
    settings["boosters"]["copies"] = 2
    config = HierarchicalConfig.model_validate(
        settings | {"features": "reiss", "train": {"balance": 0.5}}
    )
    preprocessor = Preprocessor.fit(recordings, config.preprocess)
    physical = [preprocessor.physical(each) for each in recordings]
    try:
        table = training_table(
            config, Schema(classes=schema.classes, preprocessor=preprocessor), physical, 0
        )
    except HarjaxError:
        return 0.0
    as_worn = np.arange(len(table.y)) < len(table.y) // (3 if setup.turned else 1)
    # With one person, as in a within-person split, stretches of time stand in for people.
    groups = (
        table.person
        if len(set(table.person)) > 1
        else np.resize(np.arange(as_worn.sum()) * 4 // as_worn.sum(), len(as_worn))
    )
    if (folds := min(len(set(groups)), 4)) < 2:
        return 0.0
    predicted = np.empty_like(table.y)
    for train, test in GroupKFold(folds).split(table.x, groups=groups):
        # Networks see no way of wearing more often than another, so neither may the forest.
        train = train[~as_worn[train]] if setup.turned else train
        forest = ExtraTreesClassifier(60, min_samples_leaf=2, n_jobs=-1, random_state=0)
        forest.fit(table.x[train], table.y[train], table.weight[train])
        predicted[test] = forest.set_params(n_jobs=1).predict(table.x[test])
    return macro_f1(confusion_matrix(table.y[as_worn], predicted[as_worn], len(schema.classes)))
