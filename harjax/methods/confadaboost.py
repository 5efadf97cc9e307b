"""ConfAdaBoost.M1 (Reiss, Hendeby and Stricker 2015): window features, and boosted C4.5 trees."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from harjax.data.recording import Recording
from harjax.data.splits import Fold
from harjax.ensemble.voting import FeatureTable
from harjax.features import Features, reiss
from harjax.methods.method import Fitted, Method, Schema
from harjax.methods.shared.tabular import Extractor, TabularConfig, table_predictor, training_tables
from harjax.predictors.predictor import Predictor
from harjax.settings import Section, Unused
from harjax.storage import damaged
from harjax.training.config import SamplingConfig
from harjax.training.loop import Workspace
from harjax.trees.boosting import MAX_STEP, RULES, Boosted, Booster, Round, RuleName, TrainingSet
from harjax.trees.c45 import C45
from harjax.trees.selection import with_best_pruning
from harjax.trees.tree import Trees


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
    step: float = Field(default=1.0, gt=0, le=MAX_STEP)
    """A factor on the exponent by which a round changes the rows' weights. 1 is as printed."""
    feature_share: float = Field(default=1.0, gt=0, le=1)
    """Each tree is grown on this share of the features, or on 20 if that is more."""
    experts: Literal["person", "run"] | None = None
    """Boost one model for each person or run, to be weighed by `harjax personalise`."""
    extended_features: bool = False
    """Add minima and gradients, which tell sitting down from standing up."""
    with_validation: bool = False
    """Train on the validation people too. The scores under `val` are then of training data, and
    smoothing and searches are refused."""


class ConfAdaBoostConfig(TabularConfig):
    default_window_s: ClassVar = 3.2
    train: SamplingConfig = SamplingConfig()  # type: ignore[assignment]
    trees: TreesConfig = TreesConfig()

    @property
    def learns_from_validation(self) -> bool:
        return self.trees.with_validation

    def unused_settings(self, fold: Fold) -> Unused:
        unused = super().unused_settings(fold)
        if self.trees.confidence != "cv":
            unused["trees.cv_rounds"] = "trees.confidence is not cv"
        if self.trees.experts:  # An expert's own classes are still unequal after undersampling.
            unused.pop("train.balance", None)
        return unused

    def features_of(self, recording: Recording, starts: np.ndarray, length: int) -> Features:
        x, names = reiss(recording, starts, length, self.trees.extended_features)
        return Features(x.astype(np.float64), names)

    @property
    def has_reiss_features(self) -> bool:
        return True


def _boost(
    config: ConfAdaBoostConfig, table: FeatureTable, classes: int, seed: Sequence[int]
) -> Iterator[Round]:
    trees = config.trees
    learner = C45(
        None if trees.confidence == "cv" else trees.confidence,
        trees.min_leaf,
        midpoints=trees.midpoints,
    )
    booster = Booster(
        trees.rule, trees.rounds, learner, trees.resample, trees.step, trees.feature_share
    )
    weight = config.reweigh(table.weight, table.y, classes) if trees.experts else table.weight
    rows, random = TrainingSet(table.x, table.y, weight, classes), np.random.default_rng(seed)
    if trees.confidence == "cv":
        booster = with_best_pruning(booster, trees.cv_rounds, rows, random, table.person)
    return islice(booster.iterate(rows, random), trees.rounds)


def fit(
    config: ConfAdaBoostConfig,
    schema: Schema,
    train: Sequence[Recording],
    val: Sequence[Recording],
    workspace: Workspace,
) -> Fitted:
    trees, classes = config.trees, len(schema.classes)
    recordings = [*train, *val] if trees.with_validation else train
    weights = []
    members: dict[str, list[Round]] = {}
    tables = training_tables(config, schema, recordings, trees.experts or "person")
    for seed, table in zip(config.seeds, tables, strict=True):
        experts = np.unique(table.person).tolist() if trees.experts else []
        total, models = len(config.seeds) * max(len(experts), 1) * trees.rounds, {}
        for number, name in enumerate(experts or [""]):
            rows = table.where(table.person == name) if experts else table
            rounds: list[Round] = []
            for boosting_round in _boost(config, rows, classes, (seed, number)):
                rounds.append(boosting_round)
                workspace.on_epoch(len(members) * trees.rounds + len(rounds), total, {})
            members[f"seed {seed}, expert {name}" if experts else f"seed {seed}"] = rounds
            model = Booster(trees.rule).assemble(rounds, classes)
            models[str(number)] = {"alpha": model.alpha, **model.trees._asdict()}
        weights.append(models)
    return Fitted(weights, list(members), _build_history(list(members.values())))


def _build_history(members: Sequence[Sequence[Round]]) -> list[dict[str, Any]]:
    history = []
    for index in range(max(map(len, members))):
        row: dict[str, Any] = {"round": index + 1}
        for key in ("error", "alpha"):
            row[key] = [
                getattr(member[index], key) if index < len(member) else None for member in members
            ]
        history.append(row)
    return history


def _predict(model: Boosted, x: np.ndarray) -> np.ndarray:
    return model.shares(model.votes(x))


def predictors(
    config: ConfAdaBoostConfig, schema: Schema, weights: dict[str, Any]
) -> dict[str, Predictor]:
    classes = schema.classes
    models = [
        Boosted(
            Trees(*map(arrays.get, Trees._fields)), arrays["alpha"], config.trees.rule, len(classes)
        )
        for arrays in (weights[name] for name in sorted(weights, key=int))
    ]

    trained_classes = models[0].trees.counts.shape[1]
    if trained_classes != len(classes) and not RULES[config.trees.rule].one_against_rest:
        cause = f"it has {len(classes)} classes, and the trees learnt {trained_classes}"
        raise damaged(Path("model.json"), cause)

    extractor = Extractor(config, schema)

    def build_predictor(members: Sequence[Boosted]) -> Predictor:
        trees, voters = (
            sum(len(m.alpha) for m in members),
            [partial(_predict, m) for m in members],
        )
        return table_predictor(config, schema, voters, extractor, trees=trees)

    if config.trees.experts:
        return {"experts": build_predictor(models)}
    return {"boosted": build_predictor(models), "tree": build_predictor([models[0].first_round()])}


CONFADABOOST = Method(ConfAdaBoostConfig, fit, predictors)
