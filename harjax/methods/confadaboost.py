"""ConfAdaBoost.M1 (Reiss, Hendeby and Stricker 2015): window features, and boosted C4.5 trees."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from harjax.data.recording import Recording
from harjax.data.timeline import Timeline
from harjax.data.windows import Window, WindowConfig, lay_out, window_starts, window_timeline
from harjax.features.reiss import reiss_features
from harjax.methods.method import Config, Fitted, Method, Schema
from harjax.methods.predictor import Predictor
from harjax.methods.windowed import labelled_windows
from harjax.settings import Section
from harjax.training.loop import Workspace
from harjax.training.step import class_weights
from harjax.trees.boosting import Boosted, Booster, Round, Rows, RuleName
from harjax.trees.c45 import C45
from harjax.trees.selection import with_best_pruning
from harjax.trees.tree import Trees

_SHORTEST_WINDOW = 4


class TreesConfig(Section):
    rule: RuleName = "conf"
    """ConfAdaBoost.M1 (`conf`), AdaBoost.M1 (`m1`), `quinlan`, `samme`, or AdaBoost.MH (`mh`)."""
    rounds: PositiveInt = 100
    """The most trees. `train.epochs` does not apply."""
    confidence: Annotated[float, Field(gt=0, le=0.5)] | Literal["cv"] | None = 0.25
    """The pruning level: lower prunes more, `null` not at all; `cv` tries 5 folds of people."""
    cv_rounds: PositiveInt = 20
    """The most trees in each fit of that cross-validation."""
    min_leaf: PositiveFloat = 2
    """The least weight on each side of a cut."""
    midpoints: bool = True
    """Cut halfway between two values, rather than at the lower as C4.5 does."""
    resample: bool = True
    """Fit trees to a weighted bootstrap rather than to the weights."""
    experts: Literal["person", "run"] | None = None
    """Boost one model for each person or run, to be weighed by `harjax personalise`."""
    extended_features: bool = False
    """Add minima and gradients, which tell sitting down from standing up."""
    with_validation: bool = False
    """Train on the validation people too. The scores under `val` are then of training data."""


class ConfAdaBoostConfig(Config):
    window: WindowConfig = WindowConfig()
    trees: TreesConfig = TreesConfig()

    def window_for(self, schema: Schema) -> Window:
        return self.window.in_samples(schema.preprocessor.rate_hz, _SHORTEST_WINDOW, default_s=3.2)

    def features(self, recording: Recording, starts: np.ndarray, length: int) -> np.ndarray:
        """(window, feature)."""
        columns = reiss_features(recording, starts, length, self.trees.extended_features)
        return np.stack(list(columns.values()), axis=1, dtype=np.float64)


def _training_table(
    config: ConfAdaBoostConfig, schema: Schema, recordings: Sequence[Recording]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each labelled window's features, label, and person or run."""
    window, parts = config.window_for(schema), []
    labelled_windows(recordings, window, schema, "training")  # Refuses data that has none.
    for each in recordings:
        laid = lay_out([each], window, schema.classes)
        if len(starts := laid.labelled_start):
            group = f"{each.person}/{each.name}" if config.trees.experts == "run" else each.person
            x = config.features(each, starts, window.length)
            parts.append((x, laid.label[starts], np.full(len(starts), group)))
    x, y, groups = map(np.concatenate, zip(*parts, strict=True))
    return x, y, groups


def _rounds(
    config: ConfAdaBoostConfig,
    x: np.ndarray,
    y: np.ndarray,
    groups: np.ndarray,
    classes: int,
    seed: Sequence[int],
) -> Iterator[Round]:
    trees = config.trees
    learner = C45(
        None if trees.confidence == "cv" else trees.confidence,
        trees.min_leaf,
        midpoints=trees.midpoints,
    )
    booster = Booster(trees.rule, trees.rounds, learner, trees.resample)
    weight = class_weights(y, classes, config.train.balance)[y].astype(np.float64)
    rows, random = Rows(x, y, weight, classes), np.random.default_rng(seed)
    if trees.confidence == "cv":
        booster = with_best_pruning(booster, trees.cv_rounds, rows, random, groups)
    return islice(booster.iterate(rows, random), trees.rounds)


def fit(
    config: ConfAdaBoostConfig,
    schema: Schema,
    train: Sequence[Recording],
    val: Sequence[Recording],
    workspace: Workspace,
) -> Fitted:
    trees, classes = config.trees, len(schema.classes)
    x, y, groups = _training_table(
        config, schema, [*train, *val] if trees.with_validation else train
    )
    experts = {str(name): groups == name for name in np.unique(groups)} if trees.experts else {}
    subsets = experts or {"": np.ones(len(y), bool)}
    total = len(config.seeds) * len(subsets) * trees.rounds
    weights = []
    members: dict[str, list[Round]] = {}
    for seed in config.seeds:
        models = {}
        for number, (name, rows) in enumerate(subsets.items()):
            rounds: list[Round] = []
            for each in _rounds(config, x[rows], y[rows], groups[rows], classes, (seed, number)):
                rounds.append(each)
                workspace.on_epoch(len(members) * trees.rounds + len(rounds), total, {})
            members[f"seed {seed}" + f", expert {name}" * bool(experts)] = rounds
            model = Booster(trees.rule).assemble(rounds, classes)
            models[str(number)] = {"alpha": model.alpha, **model.trees._asdict()}
        weights.append(models)
    return Fitted(weights, list(members), _history(list(members.values())))


def _history(members: Sequence[Sequence[Round]]) -> list[dict[str, Any]]:
    return [
        {"round": index + 1}
        | {
            key: [
                getattr(rounds[index], key) if index < len(rounds) else None for rounds in members
            ]
            for key in ("error", "alpha")
        }
        for index in range(max(map(len, members)))
    ]


def predictors(
    config: ConfAdaBoostConfig, schema: Schema, weights: dict[str, Any]
) -> dict[str, Predictor]:
    window, classes = config.window_for(schema), schema.classes
    models = [
        Boosted(
            Trees(*map(each.get, Trees._fields)), each["alpha"], config.trees.rule, len(classes)
        )
        for each in (weights[name] for name in sorted(weights, key=int))
    ]

    def of(members: Sequence[Boosted]) -> Predictor:
        def model(recordings: Sequence[Recording]) -> Iterator[list[Timeline]]:
            tables = []
            for each in recordings:
                starts = window_starts(len(each), window.length, window.predict_step)
                tables.append(
                    config.features(each, starts, window.length) if len(starts) else starts
                )
            x = np.concatenate([each for each in tables if len(each)] or [np.empty((0, 1))])
            bounds = np.cumsum([len(each) for each in tables[:-1]], dtype=int)
            for member in members:
                parts = np.split(member.shares(member.votes(x)).astype(np.float32), bounds)
                pairs = zip(recordings, parts, strict=True)
                yield [window_timeline(each, window, part, classes) for each, part in pairs]

        facts = {"members": len(members), "trees": sum(len(each.alpha) for each in members)}
        duration_s = window.length / schema.preprocessor.rate_hz
        return Predictor(schema.preprocessor, classes, model, duration_s, dict(facts))

    if config.trees.experts:
        return {"experts": of(models)}
    return {"boosted": of(models), "tree": of([models[0].first_round()])}


CONFADABOOST = Method(ConfAdaBoostConfig, fit, predictors)
