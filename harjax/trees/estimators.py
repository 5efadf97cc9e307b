"""C4.5 and the five boosting rules as scikit-learn classifiers."""

from collections.abc import Iterator
from numbers import Integral, Real
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags, check_random_state, check_scalar
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data

from harjax.trees.boosting import MAX_STEP, Booster, RuleName, TrainingSet
from harjax.trees.c45 import C45
from harjax.trees.growing import presort
from harjax.trees.selection import with_best_pruning
from harjax.trees.tree import probabilities

_VALIDATION_OPTIONS: dict[str, Any] = {"dtype": np.float64, "ensure_all_finite": "allow-nan"}


class _TreeClassifier(ClassifierMixin, BaseEstimator):
    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _training_set(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x, y = validate_data(self, X, y, **_VALIDATION_OPTIONS)
        check_classification_targets(y)
        weight = _check_sample_weight(sample_weight, x, dtype=np.float64, ensure_non_negative=True)
        used = weight > 0
        if not used.any():
            raise ValueError("Every sample weight is zero.")
        self.classes_, labels = np.unique(y, return_inverse=True)
        # Weights count as numbers of cases, so those that were normalised are scaled back up.
        return x[used], labels[used], weight[used] / min(weight[used].mean(), 1)

    def _learner(self, confidence: Any) -> C45:
        if confidence is not None:
            check_scalar(
                confidence, "confidence", Real, min_val=0, max_val=0.5, include_boundaries="right"
            )
        check_scalar(self.min_leaf, "min_leaf", Real, min_val=0, include_boundaries="neither")
        return C45(confidence, self.min_leaf, self.subtree_raising, self.midpoints)

    def _rows(self, X: ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        return validate_data(self, X, reset=False, **_VALIDATION_OPTIONS)

    def predict(self, X: ArrayLike) -> np.ndarray:
        """The (n_samples,) most probable classes of (n_samples, n_features) `X`."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]


class C45Classifier(_TreeClassifier):
    """A C4.5 decision tree on numeric features, by the rules of Weka's J48. NaN is missing.

    Args:
        confidence: The pruning confidence, at most 0.5; lower prunes more. None does not prune.
        min_leaf: The least weight on each side of a split.
        subtree_raising: Whether pruning may put a subtree in its parent's place.
        midpoints: Whether to split halfway between two values, and not at a training value.

    Attributes:
        tree_: The tree as flat arrays; `tree_.leaves` counts its leaves.

    Example:
        >>> tree = C45Classifier().fit([[0], [1], [8], [9]], ["sit", "sit", "walk", "walk"])
        >>> tree.predict([[0.5], [8.5]]).tolist()
        ['sit', 'walk']
    """

    def __init__(
        self,
        confidence: float | None = 0.25,
        min_leaf: float = 2,
        subtree_raising: bool = True,
        midpoints: bool = False,
    ) -> None:
        self.confidence = confidence
        self.min_leaf = min_leaf
        self.subtree_raising = subtree_raising
        self.midpoints = midpoints

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Grows and prunes the tree.

        Args:
            X: (n_samples, n_features); NaN is missing.
            y: (n_samples,) labels.
            sample_weight: (n_samples,) numbers of cases. A mean below 1 is scaled up to 1.

        Returns:
            The fitted estimator.
        """
        learner = self._learner(self.confidence)
        x, labels, weight = self._training_set(X, y, sample_weight)
        self.tree_ = learner(presort(x, labels, len(self.classes_)), weight)
        return self

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """The (n_samples, n_classes) weighted class frequencies in each sample's leaf."""
        x = self._rows(X)
        return probabilities(self.tree_, x)[0]


class _BoostedClassifier(_TreeClassifier):
    _rule: ClassVar[RuleName]

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        confidence: float | Literal["cv"] | None = 0.25,
        min_leaf: float = 2,
        subtree_raising: bool = True,
        midpoints: bool = False,
        resample: bool = False,
        step: float = 1.0,
        cv_rounds: int = 20,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.n_estimators = n_estimators
        self.confidence = confidence
        self.min_leaf = min_leaf
        self.subtree_raising = subtree_raising
        self.midpoints = midpoints
        self.resample = resample
        self.step = step
        self.cv_rounds = cv_rounds
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Boosts the trees. The arguments are those of `C45Classifier.fit`."""
        for name in ("n_estimators", "cv_rounds"):
            check_scalar(getattr(self, name), name, Integral, min_val=1)
        learner = self._learner(None if self.confidence == "cv" else self.confidence)
        check_scalar(
            self.step, "step", Real, min_val=0, max_val=MAX_STEP, include_boundaries="right"
        )
        booster = Booster(self._rule, self.n_estimators, learner, self.resample, self.step)
        x, labels, weight = self._training_set(X, y, sample_weight)
        random = np.random.default_rng(check_random_state(self.random_state).randint(2**31))
        rows = TrainingSet(x, labels, weight, len(self.classes_))
        if self.confidence == "cv":
            booster = with_best_pruning(booster, self.cv_rounds, rows, random)
        self.confidence_, self.model_ = booster.learner.confidence, booster.fit(rows, random)
        self.estimator_weights_ = self.model_.alpha
        return self

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """The (n_samples, n_classes) normalised votes. They are not calibrated."""
        x = self._rows(X)
        return self.model_.shares(self.model_.votes(x))

    def staged_predict_proba(self, X: ArrayLike) -> Iterator[np.ndarray]:
        """`predict_proba` after each round."""
        x = self._rows(X)
        return map(self.model_.shares, self.model_.staged_votes(x))

    def staged_predict(self, X: ArrayLike) -> Iterator[np.ndarray]:
        """`predict` after each round."""
        return (self.classes_[each.argmax(axis=1)] for each in self.staged_predict_proba(X))


class ConfAdaBoostClassifier(_BoostedClassifier):
    """ConfAdaBoost.M1 on C4.5 trees: a leaf's confidence scales the error, the update and the vote.

    Args:
        n_estimators: The most rounds. Boosting stops at a tree with no error, or with too much.
        confidence: As for `C45Classifier`, or "cv" to choose by 5-fold cross-validation.
        min_leaf, subtree_raising, midpoints: As for `C45Classifier`.
        resample: Whether trees are fitted to a weighted bootstrap rather than to weights.
        step: A factor on the exponent by which a round changes the weights. 1 is as printed.
        cv_rounds: The most rounds in each fit of the cross-validation.
        random_state: Seeds the bootstrap and the folds.

    Attributes:
        estimator_weights_: Each tree's alpha.
        confidence_: The pruning confidence that was used.

    Example:
        >>> X, y = [[0], [1], [8], [9]], ["sit", "sit", "walk", "walk"]
        >>> ConfAdaBoostClassifier(n_estimators=10).fit(X, y).score(X, y)
        1.0
    """

    _rule = "conf"


class AdaBoostM1Classifier(_BoostedClassifier):
    """AdaBoost.M1 on C4.5 trees. Its arguments are those of `ConfAdaBoostClassifier`."""

    _rule = "m1"


class QuinlanAdaBoostClassifier(_BoostedClassifier):
    """AdaBoost.M1 whose votes are scaled by the leaf's confidence (Quinlan 1996)."""

    _rule = "quinlan"


class SAMMEClassifier(_BoostedClassifier):
    """SAMME on C4.5 trees. Its arguments are those of `ConfAdaBoostClassifier`."""

    _rule = "samme"


class AdaBoostMHClassifier(_BoostedClassifier):
    """Real AdaBoost.MH on C4.5 trees, with one tree for each class in a round."""

    _rule = "mh"
