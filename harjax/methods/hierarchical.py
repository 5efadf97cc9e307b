"""The wrist report's classifiers (chapter 5): features, and a soft vote on one level or on two."""

import logging
from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from harjax.data.names import identity, renamed
from harjax.data.recording import Recording, classes_of
from harjax.data.splits import Fold
from harjax.datasets.scheme import Scheme
from harjax.ensemble.voting import (
    FeatureTable,
    VotingConfig,
    descend,
    fit_voter,
    groups_from_confusions,
    vote,
)
from harjax.errors import HarjaxError, listed, suggest
from harjax.methods.method import Fitted, Method, Schema
from harjax.methods.shared.tabular import (
    Extractor,
    FeatureSetsConfig,
    table_predictor,
    training_tables,
)
from harjax.predictors.predictor import Predictor
from harjax.settings import Many, Section, Unused, unused_in
from harjax.training.config import SamplingConfig
from harjax.training.loop import Workspace
from harjax.training.sampler import subsample

log = logging.getLogger(__name__)


class HierarchyConfig(Section):
    levels: int = Field(default=2, ge=1, le=2)
    """1 fits only the flat classifier."""
    groups: dict[str, Many[str]] | None = None
    """Classes by group; the rest stand alone. Unset: the scheme's, or else by `min_confusion`."""
    min_confusion: float = Field(default=0.05, gt=0, lt=1)
    """Classes are grouped if this share of their windows is confused, on the training people."""


class HierarchicalConfig(FeatureSetsConfig):
    default_window_s: ClassVar = 10.0
    train: SamplingConfig = SamplingConfig()  # type: ignore[assignment]
    classifier: VotingConfig = VotingConfig()
    hierarchy: HierarchyConfig = HierarchyConfig()

    def unused_settings(self, fold: Fold) -> Unused:
        unused = super().unused_settings(fold)
        if "svm" not in self.classifier.voters:
            names = ["svm_c", "svm_loss", "svm_iterations", "svm_tolerance"]
            unused |= unused_in("classifier", names, "classifier.voters has no svm")
        if "forest" not in self.classifier.voters:
            names = ["trees", "depth", "features_per_cut"]
            unused |= unused_in("classifier", names, "classifier.voters has no forest")
        if self.hierarchy.levels == 1:
            reason = "hierarchy.levels is 1"
            return unused | unused_in("hierarchy", ("groups", "min_confusion"), reason)
        unused.pop("train.balance", None)  # Groups are still unequal after undersampling.
        if _find_configured_groups(self, classes_of(fold.train)) is not None:
            unused["hierarchy.min_confusion"] = (
                "hierarchy.groups, or else the label scheme, gives the groups"
            )
        return unused


def _find_configured_groups(
    config: HierarchicalConfig, classes: Sequence[str]
) -> np.ndarray | None:
    """(class,) group numbers from the config, or from a scheme that has all the classes."""
    known = {identity(name): name for name in classes}
    group_of: dict[str, str] = {}
    if config.hierarchy.groups is None:
        for group, labels in Scheme(config.data.scheme or "wrist").groups.items():
            for label in renamed(labels, config.data.labels)[0].values():
                group_of.setdefault(identity(label), group)
        if not known.keys() <= group_of.keys():
            return None
    for group, names in (config.hierarchy.groups or {}).items():
        for name in names:
            if identity(name) not in known:
                cause = f"no training person has the class {name}"
                raise HarjaxError("hierarchy.groups", cause, suggest(name, classes))
            if group_of.setdefault(identity(name), group) != group:
                raise HarjaxError("hierarchy.groups", f"{name} is in two groups", "Choose one.")
    groups = [f"group {group_of[key]}" if key in group_of else key for key in known]
    return np.unique(groups, return_inverse=True)[1]


def _fit_seed(
    config: HierarchicalConfig, classes: Sequence[str], table: FeatureTable, seed: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The weights, and the settings that each classifier's search chose."""
    if config.classifier.rows and len(table.y) > config.classifier.rows:
        random = np.random.default_rng(seed)
        kept, weight = subsample(table.y, config.classifier.rows, config.train.balance, random)
        table = table.where(kept)._replace(weight=weight)
    flat, search = fit_voter(config.classifier, table, len(classes), seed)
    weights, chosen = {"flat": flat}, {"flat": search.chosen}
    if config.hierarchy.levels == 1:
        return weights, chosen
    group_of = _find_configured_groups(config, classes)
    if group_of is None:
        group_of = groups_from_confusions(search.confusion, config.hierarchy.min_confusion)
    groups = [np.flatnonzero(group_of == group) for group in range(group_of.max() + 1)]
    group_names = [" + ".join(classes[index] for index in group.tolist()) for group in groups]
    log.info(f"groups of seed {seed}: {listed(group_names, 40)}")
    levels: dict[str, Any] = {"group_of": group_of}
    if not 1 < len(groups) < len(classes):  # One group, or none: the flat classifier is all.
        return weights | {"levels": levels}, chosen

    def fit_level(
        name: str, description: str, rows: FeatureTable, y: np.ndarray, count: int
    ) -> None:
        weight = config.reweigh(rows.weight, y, count)
        levels[name], level_search = fit_voter(
            config.classifier, rows._replace(y=y, weight=weight), count, seed
        )
        chosen[description] = level_search.chosen

    fit_level("top", "groups", table, group_of[table.y], len(groups))
    for number, group in enumerate(groups):
        rows = table.where(np.isin(table.y, group))
        if len(group) > 1 and len(rows.y):
            fit_level(
                str(number), group_names[number], rows, np.searchsorted(group, rows.y), len(group)
            )
    return weights | {"levels": levels}, chosen


def fit(
    config: HierarchicalConfig,
    schema: Schema,
    train: Sequence[Recording],
    val: Sequence[Recording],
    workspace: Workspace,
) -> Fitted:
    _find_configured_groups(config, schema.classes)  # Refuses a wrong group before training.
    weights: list[dict[str, Any]] = []
    chosen = {}
    tables = training_tables(config, schema, train)
    for seed, table in zip(workspace.counted(config.seeds), tables, strict=True):
        seed_weights, chosen[f"seed {seed}"] = _fit_seed(config, schema.classes, table, seed)
        weights.append(seed_weights)
    return Fitted(weights, learnt={"grid_search": chosen})


def _vote_on_two_levels(levels: dict[str, Any], x: np.ndarray) -> np.ndarray:
    within = {int(name): vote(voter, x) for name, voter in levels.items() if name.isdigit()}
    return descend(levels["group_of"], vote(levels["top"], x), within)


def predictors(
    config: HierarchicalConfig, schema: Schema, weights: dict[str, Any]
) -> dict[str, Predictor]:
    flat, levels = weights["flat"], weights.get("levels")
    models = {"flat": partial(vote, flat)}
    if levels:
        two = partial(_vote_on_two_levels, levels) if "top" in levels else models["flat"]
        models = {"hierarchical": two} | models
    if len(flat) > 1:
        models |= {f"flat-{kind}": partial(vote, {kind: flat[kind]}) for kind in sorted(flat)}
    extractor = Extractor(config, schema)
    return {name: table_predictor(config, schema, [m], extractor) for name, m in models.items()}


HIERARCHICAL = Method(HierarchicalConfig, fit, predictors)
