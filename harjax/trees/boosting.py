"""One boosting loop, and the five rules that Reiss, Hendeby and Stricker (2015) compare."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np

from harjax.trees.c45 import C45
from harjax.trees.growing import Sorted, presort
from harjax.trees.tree import LEAF, Trees, forest, predict, recounted

RuleName = Literal["conf", "m1", "quinlan", "samme", "mh"]
# Far beyond this, a round's factors on the weights overflow.
MAX_STEP = 10
_CASES_AT_ONCE = 1 << 18
# A pure leaf would have an infinite vote under Real AdaBoost.
_MAX_CONFIDENCE = 0.99
# With fewer features than this, a tree may be too weak for boosting to go on.
_MIN_FEATURES = 20


class RoundUpdate(NamedTuple):
    """One round's weighted error, its tree's alpha, and the (row,) factors on the row weights."""

    error: float
    alpha: float
    factor: np.ndarray


class Rule(NamedTuple):
    """A boosting rule.

    Attributes:
        update: `(weight, wrong, confidence, classes) -> RoundUpdate`. The first three are (row,):
            weights that sum to 1, whether the tree is wrong, and its confidence.
        vote: From (tree, row) confidences to the factor on each tree's alpha.
        one_against_rest: Whether a round has a binary tree for each class.
    """

    update: Callable[[np.ndarray, np.ndarray, np.ndarray, int], RoundUpdate]
    vote: Callable[[np.ndarray], np.ndarray]
    one_against_rest: bool = False

    @property
    def uses_confidence(self) -> bool:
        return self.vote is not np.ones_like


def _log_odds(error: float) -> float:
    """log((1 - e) / e), and 0 for a tree with no error, which the loop does not keep either."""
    return float(np.log((1 - error) / error)) if 1e-12 < error < 1 - 1e-12 else 0.0


def conf_adaboost_m1(
    weight: np.ndarray, wrong: np.ndarray, confidence: np.ndarray, _: int
) -> RoundUpdate:
    """ConfAdaBoost.M1 (Algorithm 3, lines 6, 10 and 12). Its arguments are `Rule.update`'s.

    With confidence p, the error e sums w p over the mistakes, and alpha = log((1 - e) / e) / 2.
    Each weight is multiplied by exp((1/2 - [correct]) p alpha).

    Example:
        >>> wrong = np.array([True, False, False, False])
        >>> conf_adaboost_m1(np.full(4, 0.25), wrong, np.full(4, 0.8), 2).error
        0.2
    """
    error = float(weight @ (confidence * wrong))
    alpha = _log_odds(error) / 2
    return RoundUpdate(error, alpha, np.exp((0.5 - ~wrong) * confidence * alpha))


def samme(weight: np.ndarray, wrong: np.ndarray, _: np.ndarray, classes: int) -> RoundUpdate:
    """SAMME: Algorithm 2 with log(C - 1) added to alpha, so that a tree need only beat chance."""
    error = float(weight @ wrong)
    alpha = _log_odds(error) + float(np.log(classes - 1)) if 1e-12 < error < 1 - 1e-12 else 0.0
    return RoundUpdate(error, alpha, np.exp(alpha * wrong))


def adaboost_m1(
    weight: np.ndarray, wrong: np.ndarray, confidence: np.ndarray, _: int
) -> RoundUpdate:
    """AdaBoost.M1 (Algorithm 2, lines 5, 9 and 12): alpha = log((1 - e) / e)."""
    return samme(weight, wrong, confidence, 2)


def _half_log_odds(confidence: np.ndarray) -> np.ndarray:
    limited = np.minimum(confidence, _MAX_CONFIDENCE)
    return np.log(limited / (1 - limited)) / 2


def real_adaboost(
    weight: np.ndarray, wrong: np.ndarray, confidence: np.ndarray, _: int
) -> RoundUpdate:
    """Real AdaBoost (Algorithm 1, lines 5 and 7): a tree votes half its confidence's log-odds."""
    factor = np.exp(np.where(wrong, 1, -1) * _half_log_odds(confidence))
    return RoundUpdate(float(weight @ wrong), 1.0, factor)


RULES: dict[RuleName, Rule] = {
    "conf": Rule(conf_adaboost_m1, np.asarray),
    "m1": Rule(adaboost_m1, np.ones_like),
    "quinlan": Rule(adaboost_m1, np.asarray),
    "samme": Rule(samme, np.ones_like),
    "mh": Rule(real_adaboost, _half_log_odds, one_against_rest=True),
}


class TrainingSet(NamedTuple):
    """Training rows: (row, feature) values, (row,) classes, and weights as numbers of cases."""

    x: np.ndarray
    y: np.ndarray
    weight: np.ndarray
    classes: int

    def where(self, chosen: np.ndarray) -> "TrainingSet":
        return TrainingSet(self.x[chosen], self.y[chosen], self.weight[chosen], self.classes)


class Round(NamedTuple):
    """One round's tree or trees, with its vote weight and weighted training error."""

    tree: Trees
    alpha: float
    error: float


class Boosted(NamedTuple):
    """A fitted ensemble: the trees of all rounds, and the (round,) alphas."""

    trees: Trees
    alpha: np.ndarray
    rule: RuleName
    classes: int

    def votes(self, x: np.ndarray) -> np.ndarray:
        """The (row, class) summed votes for (row, feature) `x`: mu of Algorithm 3, line 21."""
        total = np.zeros((len(x), self.classes))
        size = max(_CASES_AT_ONCE // len(self.trees.root), 1)
        for start in range(0, len(x), size):
            total[start : start + size] = self._votes(x[start : start + size])
        return total

    def staged_votes(self, x: np.ndarray) -> Iterator[np.ndarray]:
        """`votes` after each round."""
        total = np.zeros((len(x), self.classes))
        roots = self.trees.root.reshape(len(self.alpha), -1)
        stops = [*roots[1:, 0], len(self.trees.left)]
        for root, stop, alpha in zip(roots, stops, self.alpha[:, None], strict=True):
            one_round = Trees(root - root[0], *(field[root[0] : stop] for field in self.trees[1:]))
            one_round = one_round._replace(left=one_round.left - root[0])
            total = total + self._replace(trees=one_round, alpha=alpha).votes(x)
            yield total

    def first_round(self) -> "Boosted":
        roots = self.trees.root[: len(self.trees.root) // len(self.alpha)]
        return self._replace(trees=self.trees._replace(root=roots), alpha=self.alpha[:1])

    def shares(self, votes: np.ndarray) -> np.ndarray:
        """Normalises (row, class) votes to sum to 1. They are not calibrated probabilities."""
        if RULES[self.rule].one_against_rest:
            votes = np.exp(2 * (votes - votes.max(axis=1, keepdims=True)))
        return votes / votes.sum(axis=1, keepdims=True)

    def _votes(self, x: np.ndarray) -> np.ndarray:
        rule, (predicted, confidence) = RULES[self.rule], predict(self.trees, x)
        if rule.one_against_rest:
            signed = (2 * predicted - 1) * rule.vote(confidence)
            return np.einsum("t,tcr->rc", self.alpha, signed.reshape(-1, self.classes, len(x)))
        cell = np.arange(len(x)) * self.classes + predicted
        vote = self.alpha[:, None] * rule.vote(confidence)
        return np.bincount(cell.ravel(), vote.ravel(), len(x) * self.classes).reshape(len(x), -1)


class Booster(NamedTuple):
    """Boosting's hyperparameters.

    Attributes:
        resample: Whether trees are fitted to a weighted bootstrap, and not to weights.
        step: A factor on the exponent by which a round changes the rows' weights. 1 is as printed.
            At 2, ConfAdaBoost.M1 with confidences of 1 changes them as AdaBoost.M1 does.
        feature_share: Each tree is grown on this share of the features, drawn anew for it.
    """

    rule: RuleName = "conf"
    rounds: int = 100
    learner: C45 = C45()
    resample: bool = False
    step: float = 1.0
    feature_share: float = 1.0

    def iterate(self, rows: TrainingSet, random: np.random.Generator) -> Iterator[Round]:
        """Yields rounds until the rule stops.

        A tree with no error, or too much, ends boosting and is dropped (line 8), unless it is the
        first, which gets a vote of 1. With `resample`, up to 10 bootstraps are tried first.
        """
        x, y, weight, classes = rows
        rule, targets = RULES[self.rule], y[None]
        if rule.one_against_rest:
            # The paper makes the class a feature. No first cut gains anything then, so C4.5 would
            # stop at the root: here the class is always the first cut.
            targets, classes = (y == np.arange(classes)[:, None]).astype(int), 2
        data, cases, is_first = presort(x, targets[0], classes), weight.sum(), True
        problems = [data._replace(y=target.astype(data.y.dtype)) for target in targets]
        weights = np.tile(weight / cases, (len(targets), 1))
        while True:
            for _ in range(10 if self.resample else 1):
                # C4.5 reads weights as numbers of cases: summing to 1, they would give one leaf.
                if self.resample:
                    counts = random.multinomial(round(cases), weights).astype(float)
                else:
                    counts = cases * weights
                grown = [self._grow(*pair, random) for pair in zip(problems, counts, strict=True)]
                if self.resample and rule.uses_confidence:
                    # Eq. 1 is over the training rows, and a bootstrap's own leaves are nearly pure.
                    triples = zip(grown, targets, cases * weights, strict=True)
                    grown = [
                        recounted(tree, data.x, y, row_weight) for tree, y, row_weight in triples
                    ]
                trees = forest(grown)
                predicted, confidence = predict(trees, data.x)
                wrong = (predicted != targets).ravel()
                update = rule.update(
                    weights.ravel() / len(targets), wrong, confidence.ravel(), classes
                )
                if update.alpha > 0:
                    break
            else:
                if is_first:
                    yield Round(trees, 1.0, update.error)
                return
            yield Round(trees, update.alpha, update.error)
            weights, is_first = weights * update.factor.reshape(weights.shape) ** self.step, False
            weights /= weights.sum(axis=1, keepdims=True)

    def _grow(self, data: Sorted, weight: np.ndarray, random: np.random.Generator) -> Trees:
        if self.feature_share == 1:
            return self.learner(data, weight)
        features = data.x.shape[1]
        count = max(round(self.feature_share * features), min(features, _MIN_FEATURES))
        columns = np.sort(random.choice(features, count, replace=False))
        tree = self.learner(data.select(columns), weight)
        return tree._replace(feature=np.where(tree.feature == LEAF, LEAF, columns[tree.feature]))

    def assemble(self, rounds: list[Round], classes: int) -> Boosted:
        """Joins rounds from `iterate` into one ensemble."""
        alpha = np.array([each.alpha for each in rounds])
        return Boosted(forest([each.tree for each in rounds]), alpha, self.rule, classes)

    def fit(self, rows: TrainingSet, random: np.random.Generator) -> Boosted:
        """Boosts for at most `rounds` rounds.

        Args:
            rows: The training set.
            random: Draws the bootstraps, with `resample`.

        Returns:
            The fitted ensemble.

        Example:
            >>> x, y = np.arange(8.0)[:, None], np.repeat([0, 1], 4)
            >>> model = Booster().fit(TrainingSet(x, y, np.ones(8), 2), np.random.default_rng(0))
            >>> model.votes(np.array([[1.0], [6.0]])).argmax(axis=1).tolist()
            [0, 1]
        """
        rounds = islice(self.iterate(rows, random), self.rounds)
        return self.assemble(list(rounds), rows.classes)
