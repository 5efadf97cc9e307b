"""The wrist report's classifiers (chapter 5): soft voting, flat or in a two-level hierarchy."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy
from pydantic import Field, PositiveFloat, PositiveInt

from harjax.ensemble.stacking import best_temperature
from harjax.metrics.scores import confusion_matrix, mcc
from harjax.settings import Many, Section
from harjax.trees.converted import from_sklearn, mean_probabilities
from harjax.trees.tree import Trees

log = logging.getLogger(__name__)

Voter = dict[str, Any]
"""The arrays of a fitted `svm`, `forest`, or both."""

Kind = Literal["svm", "forest"]
_ABSENT_CLASS_MARGIN = -30.0


class FeatureTable(NamedTuple):
    """(row, feature) values, with each row's class number, person and weight."""

    x: np.ndarray
    y: np.ndarray
    person: np.ndarray
    weight: np.ndarray

    def where(self, rows: np.ndarray) -> "FeatureTable":
        return FeatureTable(*(each[rows] for each in self))


class VotingConfig(Section):
    voters: Many[Kind] = Field(default=("svm", "forest"), min_length=1)
    """`svm`, `forest`, or both in a soft vote."""
    svm_c: Many[PositiveFloat] = Field(default=(0.1, 1, 10, 100), min_length=1)
    """Values of C to try."""
    svm_loss: Many[Literal["hinge", "squared_hinge"]] = Field(
        default=("hinge", "squared_hinge"), min_length=1
    )
    """Losses to try."""
    svm_iterations: PositiveInt = 5000
    """The most iterations of the SVM's solver."""
    svm_tolerance: PositiveFloat = 1e-4
    """The SVM solver's stopping tolerance. A larger one is faster."""
    trees: Many[PositiveInt] = Field(default=(100, 300, 500), min_length=1)
    """Sizes of the forest to try."""
    depth: Many[PositiveInt] = Field(default=(16, 32, 64), min_length=1)
    """Limits on a tree's depth to try."""
    features_per_cut: Many[Literal["all", "sqrt"]] = Field(default=("all", "sqrt"), min_length=1)
    """How many features a cut chooses from: those to try."""
    folds: int = Field(default=5, ge=2)
    """Folds of training people in the grid search, which maximises MCC."""
    search_rows: PositiveInt | None = None
    """The search uses at most this many rows."""
    rows: PositiveInt | None = None
    """Subsample the training rows to about this many. Rare classes keep a larger share."""

    def grid(self, kind: Kind) -> list[dict[str, Any]]:
        keys = ("svm_c", "svm_loss") if kind == "svm" else ("trees", "depth", "features_per_cut")
        from sklearn.model_selection import ParameterGrid

        return list(ParameterGrid({key: list(getattr(self, key)) for key in keys}))


class Search(NamedTuple):
    """The best hyperparameters with their MCC, and the vote's out-of-fold confusion matrix."""

    chosen: dict[str, Any]
    confusion: np.ndarray


def fit_voter(
    config: VotingConfig, table: FeatureTable, classes: int, seed: int
) -> tuple[Voter, Search]:
    """Grid-searches each voter by grouped cross-validation, then refits it on all rows.

    Args:
        config: The voters and their grids.
        table: The training rows.
        classes: The number of classes.
        seed: Seeds the subsample and the estimators.

    Returns:
        The fitted arrays, for `vote`, and the result of the search.
    """
    rows = np.random.default_rng(seed).permutation(len(table.y))[: config.search_rows]
    sample = table.where(np.sort(rows))
    folds = _folds(sample, config.folds)
    voter: Voter = {}
    chosen: dict[str, Any] = {}
    summed_probabilities = np.zeros((len(sample.y), classes))
    for kind in dict.fromkeys(config.voters):
        trials = []
        for settings in config.grid(kind):
            scores = np.zeros_like(summed_probabilities)
            for train, test in folds:
                model = _fit(kind, config, settings, sample.where(train), classes, seed)
                scores[test] = _scores(kind, model, sample.x[test])
            cv_mcc = mcc(confusion_matrix(sample.y, scores.argmax(axis=1), classes))
            trials.append((cv_mcc, settings, scores))
        cv_mcc, settings, scores = max(trials, key=lambda trial: trial[0])
        voter[kind] = _fit(kind, config, settings, table, classes, seed)
        if kind == "svm":  # Margins are calibrated on the out-of-fold predictions.
            temperature = best_temperature(scores, sample.y)
            scores = scipy.special.softmax(scores / temperature, axis=1)
            voter[kind] = {key: value / temperature for key, value in voter[kind].items()}
        chosen |= settings | {f"{kind}_mcc": cv_mcc}
        summed_probabilities += scores
    return voter, Search(
        chosen, confusion_matrix(sample.y, summed_probabilities.argmax(axis=1), classes)
    )


def vote(voter: Voter, x: np.ndarray) -> np.ndarray:
    """The (row, class) mean of the voters' probabilities, for (row, feature) `x`."""
    scores = {kind: _scores(kind, model, x) for kind, model in voter.items()}
    if "svm" in scores:
        scores["svm"] = scipy.special.softmax(scores["svm"], axis=1)
    return np.array(list(scores.values()), np.float32).mean(axis=0)


def _folds(table: FeatureTable, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
    if (people := len(np.unique(table.person))) > 1:
        from sklearn.model_selection import GroupKFold

        return list(GroupKFold(min(count, people)).split(table.x, groups=table.person))
    log.warning("one training person cannot fill folds, so the grid is scored on its training rows")
    rows = np.arange(len(table.y))
    return [(rows, rows)]


def _fit(
    kind: str,
    config: VotingConfig,
    settings: dict[str, Any],
    table: FeatureTable,
    classes: int,
    seed: int,
) -> dict[str, np.ndarray]:
    if kind == "forest":
        from sklearn.ensemble import RandomForestClassifier

        forest = RandomForestClassifier(
            settings["trees"],
            max_depth=settings["depth"],
            max_features="sqrt" if settings["features_per_cut"] == "sqrt" else None,
            n_jobs=-1,
            random_state=seed,
        )
        weight = None if np.ptp(table.weight) == 0 else table.weight
        with _ignoring_fit_warnings():
            return from_sklearn(forest.fit(table.x, table.y, weight), classes)._asdict()
    present = np.unique(table.y)
    slope, offset = np.zeros((table.x.shape[1], classes)), np.full(classes, _ABSENT_CLASS_MARGIN)
    offset[present] = 0
    if len(present) > 1:
        mean, std = table.x.mean(axis=0, dtype=float), table.x.std(axis=0, dtype=float)
        std[std <= 1e-6 * np.abs(mean) + 1e-20] = np.inf
        from sklearn.svm import LinearSVC

        svm = LinearSVC(
            C=settings["svm_c"],
            loss=settings["svm_loss"],
            tol=config.svm_tolerance,
            max_iter=config.svm_iterations,
            random_state=seed,
        )
        with _ignoring_fit_warnings():
            svm.fit((table.x - mean) / std, table.y, table.weight)
        signs = np.array([-1, 1]) if len(present) == 2 else 1
        slope[:, present] = signs * svm.coef_.T / std[:, None]
        offset[present] = signs * svm.intercept_ - mean @ slope[:, present]
    return {"slope": slope, "offset": offset}


def _scores(kind: str, model: dict[str, np.ndarray], x: np.ndarray) -> np.ndarray:
    if kind == "forest":
        return mean_probabilities(Trees(**model), x)
    return x @ model["slope"] + model["offset"]


@contextmanager
def _ignoring_fit_warnings() -> Iterator[None]:
    # A setting that does not converge simply scores badly in the search.
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        warnings.filterwarnings("ignore", "The number of unique classes")
        yield


def groups_from_confusions(confusion: np.ndarray, min_share: float) -> np.ndarray:
    """Clusters the classes that are confused with each other, by average linkage.

    Args:
        confusion: (true class, predicted class) counts.
        min_share: The least similarity within a group. That of two classes is the mean of the
            rates at which each is predicted as the other.

    Returns:
        (class,) group indices, from 0.

    Example:
        >>> groups_from_confusions(np.array([[8, 2, 0], [2, 8, 0], [0, 0, 9]]), 0.1).tolist()
        [0, 0, 1]
    """
    rates = confusion / np.maximum(confusion.sum(axis=1, keepdims=True), 1)
    distances = scipy.spatial.distance.squareform(1 - (rates + rates.T) / 2, checks=False)
    linkage = scipy.cluster.hierarchy.linkage(distances, "average")
    return scipy.cluster.hierarchy.fcluster(linkage, 1 - min_share, "distance") - 1


def descend(
    group_of: np.ndarray, by_group: np.ndarray, within: Mapping[int, np.ndarray]
) -> np.ndarray:
    """Class probabilities from a two-level hierarchy.

    A group's best class gets the group's score, so the argmax is the report's hard decision: the
    best class of the best group.

    Args:
        group_of: (class,) group indices.
        by_group: (row, group) probabilities.
        within: For each group of several classes, (row, class in the group) probabilities.

    Returns:
        (row, class) probabilities.
    """
    scores = by_group[:, group_of]
    for group, probabilities in within.items():
        scores[:, group_of == group] *= probabilities / probabilities.max(axis=1, keepdims=True)
    return scores / scores.sum(axis=1, keepdims=True)
