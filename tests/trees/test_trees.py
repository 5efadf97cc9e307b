import runpy
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.datasets import load_iris
from sklearn.utils.estimator_checks import check_estimator

import harjax.trees
from harjax.trees import C45Classifier, ConfAdaBoostClassifier, boosting, growing
from harjax.trees.boosting import Boosted, Booster, TrainingSet
from harjax.trees.c45 import C45
from harjax.trees.pruning import added_errors
from harjax.trees.selection import fold_of_rows
from harjax.trees.tree import Trees, forest, leaves_of, predict
from tests.pages import ROOT
from tests.test_package import python

BOOSTERS = [getattr(harjax.trees, name) for name in harjax.trees.__all__ if name != "C45Classifier"]


class Plain:
    """C4.5 once more, by recursion and loops, straight from its rules. Cases are (row, weight)."""

    def __init__(self, x, y, cases):
        self.x, self.y, self.counts = x, y, np.bincount(y[cases[0]], cases[1], 3)
        self.test, self.children = None, []

    def entropy(self, rows, weight):
        return stats.entropy(np.bincount(self.y[rows], weight), base=2) * weight.sum()

    def best_cut(self, feature, rows, weight):
        total, known = weight.sum(), ~np.isnan(self.x[rows, feature])
        rows, weight, values = rows[known], weight[known], self.x[rows[known], feature]
        least, found = min(max(0.1 * weight.sum() / 3, 2), 25), []
        for low, high in zip(np.unique(values), np.unique(values)[1:], strict=False):
            sides = [values <= low, values > low]
            if min(sizes := [weight[side].sum() for side in sides]) >= least - 1e-6:
                after = sum(self.entropy(rows[side], weight[side]) for side in sides)
                found.append(
                    ((self.entropy(rows, weight) - after) / total, (low + high) / 2, sizes)
                )
        if not found:
            return 0, 0, 0
        gain, middle, sizes = next(f for f in found if f[0] >= max(g[0] for g in found) - 1e-6)
        gain -= np.log2(len(found)) / total
        information = stats.entropy([*sizes, max(total - sum(sizes), 0)], base=2)
        column = self.x[:, feature]
        return gain, gain / information, column[column <= middle].max()

    def divide(self, cases):
        (rows, weight), values = cases, self.x[cases[0], self.test[0]]
        sides, missing = [values <= self.test[1], values > self.test[1]], np.isnan(values)
        known = weight[~missing].sum()
        shares = [weight[side].sum() / known if known else 0.5 for side in sides]
        return [
            (rows[side | missing], (weight * np.where(missing, share, 1))[side | missing])
            for side, share in zip(sides, shares, strict=True)
        ]

    def grow(self, cases):
        cuts = np.array([self.best_cut(feature, *cases) for feature in range(self.x.shape[1])])
        if (valid := cuts[:, 0] > 1e-6).any():
            ratio = cuts[:, 1] * (valid & (cuts[:, 0] >= cuts[valid, 0].mean() - 1e-3))
            feature = np.argmax(ratio >= ratio.max() - 1e-6)
            self.test = feature, cuts[feature, 2]
            self.children = [Plain(self.x, self.y, part).grow(part) for part in self.divide(cases)]
        return self

    def errors(self):
        return sum(c.errors() for c in self.children) if self.children else self.own_errors()

    def own_errors(self):
        return self.counts.sum() - self.counts.max()

    def collapse(self):
        if self.errors() >= self.own_errors() - 1e-3:
            self.children = []
        for child in self.children:
            child.collapse()

    def expected(self, cases, as_leaf=False):
        if self.children and not as_leaf:
            return sum(
                c.expected(p) for c, p in zip(self.children, self.divide(cases), strict=True)
            )
        counts = np.bincount(self.y[cases[0]], cases[1], 3)
        errors = counts.sum() - counts.max()
        return errors + added_errors(counts.sum(), errors, 0.25)

    def prune(self, cases):
        self.counts = np.bincount(self.y[cases[0]], cases[1], 3)
        if not self.children:
            return
        for child, part in zip(self.children, self.divide(cases), strict=True):
            child.prune(part)
        left, right = self.children
        heavy = right if right.counts.sum() >= left.counts.sum() - 1e-6 else left
        leaf, now, raised = self.expected(cases, True), self.expected(cases), heavy.expected(cases)
        if leaf <= min(now, raised) + 0.1:
            self.children = []
        elif raised <= now + 0.1:
            self.test, self.children = heavy.test, heavy.children
            self.prune(cases)

    def flat(self):
        nodes = [self]
        for node in nodes:
            nodes += node.children
        return [[*(node.test if node.children else (-1, 0)), *node.counts] for node in nodes]


@pytest.mark.parametrize("search", ["scan", "histogram"])
@pytest.mark.parametrize("seed", range(8))
def test_a_tree_equals_the_plain_recursive_one(seed, search, monkeypatch):
    monkeypatch.setattr(growing, "_FEW_VALUES", 0 if search == "scan" else 99)
    random = np.random.default_rng(seed)
    x = random.integers(12, size=(150, 3)).astype(float)
    y = ((x @ [1, 0.6, -0.4] + random.normal(0, 2, 150)) // 3 % 3).astype(int)
    weight = random.uniform(0.5, 3, 150) if seed % 4 else np.ones(150)
    x[random.random(x.shape) < 0.1 * (seed % 2)] = np.nan
    cases = np.arange(150), weight
    plain = Plain(x, y, cases).grow(cases)
    plain.collapse()
    for confidence in (None, 0.25):
        tree = C45Classifier(confidence).fit(x, y, weight).tree_
        found = np.c_[tree.feature, np.where(tree.feature < 0, 0, tree.threshold), tree.counts]
        assert_allclose(found, plain.flat(), atol=1e-6)
        plain.prune(cases)


def test_pruning_estimates_are_wekas():
    found = added_errors(np.array([6, 16, 100, 10, 2]), np.array([0, 1, 10, 0.5, 1.75]), 0.25)
    assert_allclose(found, [1.237797, 1.475715, 2.749611, 1.353528, 0.25], atol=1e-6)


def test_a_missing_value_mixes_both_leaves():
    tree = C45Classifier().fit(np.c_[[1] * 6 + [5] * 2], ["a"] * 6 + ["b"] * 2)
    # The threshold is the training value 1, not the midpoint 3.
    assert_allclose(tree.predict_proba([[1], [2], [np.nan]]), [[1, 0], [0, 1], [0.75, 0.25]])
    tree.set_params(midpoints=True).fit(np.c_[[1] * 6 + [5] * 2], ["a"] * 6 + ["b"] * 2)
    assert tree.predict([[3], [3.1]]).tolist() == ["a", "b"]


def test_weights_that_sum_to_one_still_give_a_tree():
    x, y = load_iris(return_X_y=True)
    assert C45Classifier().fit(x, y, np.full(150, 1 / 150)).tree_.leaves == 5


@pytest.mark.parametrize(
    ("name", "error", "leaves"),
    [
        *(("Letter", 12.48, 1062), ("Pendigits", 7.95, 149), ("Satimage", 14.65, 221)),
        *(("Segmentation", 9.00, 13), ("Thyroid", 0.61, 12)),
    ],
)
def test_one_tree_agrees_with_j48(real_data, name, error, leaves):
    load = runpy.run_path(str(ROOT / "benchmarks" / "uci.py"))["load"]
    parts = load(name, real_data / "uci-tabular.zip").parts()
    tree = C45Classifier().fit(*parts[:2])
    assert 100 * (1 - tree.score(*parts[2:])) == pytest.approx(error, abs=0.2)
    assert tree.tree_.leaves == leaves


def test_algorithm_3_line_by_line():
    # One cut is possible. Its left leaf holds classes 0, 0, 0, 1, and its right 1, 1, 1, 1.
    x, y, given = np.c_[[0.0] * 4 + [1.0] * 4], np.array([0, 0, 0, 1, 1, 1, 1, 1]), []

    def learner(data, weight):
        given.append(weight)
        return growing.grow(data, weight)

    booster = Booster("conf", learner=learner)
    first, second = islice(
        booster.iterate(TrainingSet(x, y, np.ones(8), 2), np.random.default_rng(0)), 2
    )
    assert_allclose(given[0], np.ones(8))  # Line 2, times the number of rows.
    assert_allclose(first.tree.counts[1:], [[3, 1], [0, 4]])  # Lines 4 and 5: p is 3/4 and 1.
    assert first.error == pytest.approx(3 / 32)  # Line 6: 3/4 * 1/8.
    assert first.alpha == pytest.approx(1.134342)  # Line 10: log(29 / 3) / 2.
    # Line 12: exp(-3/8 alpha) = 0.653522, exp(3/8 alpha) = 1.530171, exp(-alpha / 2) = 0.567128.
    # Line 14: they sum to 5.759247.
    assert_allclose(given[1] / 8, [0.113473] * 3 + [0.265689] + [0.098473] * 4, atol=2e-6)
    # The second tree's left leaf has p = 0.561647, so e = 0.149224 and alpha = 0.870352.
    assert (second.error, second.alpha) == pytest.approx((0.149224, 0.870352), abs=1e-5)
    votes = booster.assemble([first, second], 2).votes(np.c_[[0.0, 1.0]])  # Lines 18 to 21.
    assert_allclose(votes, [[0.75 * 1.134342 + 0.561647 * 0.870352, 0], [0, 2.004694]], atol=1e-5)


def test_the_other_rules_on_a_worked_case():
    seen = np.full(4, 0.25), np.array([True, False, False, False]), np.full(4, 0.9), 5
    for rule, alpha, factor in [
        ("m1", np.log(3), [3, 1, 1, 1]),
        ("samme", np.log(12), [12, 1, 1, 1]),
        ("mh", 1, [3, 1 / 3, 1 / 3, 1 / 3]),
    ]:
        update = boosting.RULES[rule].update(*seen)
        assert_allclose([update.error, update.alpha, *update.factor], [0.25, alpha, *factor])


def test_confidence_decides_the_vote_except_under_m1():
    def leaf(*counts):
        return Trees(
            np.zeros(1, int), np.full(1, -1), np.zeros(1), np.zeros(1, int), np.array([counts])
        )

    trees, x = forest([leaf(6.0, 4.0), leaf(0.0, 5.0)]), np.zeros((1, 1))
    votes = [Boosted(trees, np.array([1.2, 1]), rule, 2).votes(x)[0] for rule in ("m1", "quinlan")]
    assert_allclose(votes, [[1.2, 1], [0.72, 1]])


@pytest.mark.parametrize("resample", [False, True])
@pytest.mark.parametrize("estimator", BOOSTERS)
def test_every_rule_learns_in_stages_and_survives_a_perfect_or_useless_first_tree(
    estimator, resample
):
    x, y = load_iris(return_X_y=True)
    x = x.round()  # So that no tree is perfect.
    model = estimator(8, resample=resample, random_state=0).fit(x[::2], y[::2])
    stages = list(model.staged_predict_proba(x))
    assert model.score(x[1::2], y[1::2]) >= 0.8
    assert len(stages) == len(model.estimator_weights_) > 1
    assert_allclose(stages[-1], model.predict_proba(x))
    shorter = estimator(1, resample=resample, random_state=0).fit(x[::2], y[::2])
    assert_allclose(stages[0], shorter.predict_proba(x))
    perfect = np.c_[[0] * 20 + [1] * 20]
    assert model.fit(perfect, perfect[:, 0]).score(perfect, perfect[:, 0]) == 1
    useless = model.fit(np.zeros((12, 1)), np.arange(12) % 4).predict_proba([[0], [np.nan]])
    assert_allclose(useless.sum(axis=1), 1)


def test_cross_validation_prunes_noise_hard():
    random = np.random.default_rng(0)
    x = random.integers(6, size=(600, 5))
    y = (x[:, 0] > 2) ^ (random.random(600) < 0.25)
    assert ConfAdaBoostClassifier(1, confidence="cv", random_state=0).fit(x, y).confidence_ == 0.05


@given(st.integers(0, 99), st.integers(2, 9))
def test_folds_are_stratified_or_keep_groups_whole(seed, people):
    random, y = np.random.default_rng(seed), np.repeat([0, 1, 2], 15)
    assert_array_equal(np.bincount(fold_of_rows(y, random) * 3 + y), np.full(15, 3))
    groups = np.arange(45) % people
    assert len(set(zip(groups, fold_of_rows(y, random, groups), strict=True))) == people


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("estimator", [C45Classifier(), *(each(5) for each in BOOSTERS)], ids=repr)
@pytest.mark.slow
def test_scikit_learns_estimator_checks(estimator):
    results = check_estimator(estimator, on_fail=None)
    assert len(results) > 50
    assert not [
        (each["check_name"], each["exception"]) for each in results if each["status"] == "failed"
    ]


def test_trees_import_without_jax():
    assert python("-c", "import sys, harjax.trees; print('jax' in sys.modules)") == "False\n"


def test_after_resampling_a_leaf_s_confidence_is_over_all_training_rows():
    random = np.random.default_rng(0)
    x = random.normal(size=(300, 2)).astype(np.float32)
    y, weight = (x[:, 0] + random.normal(size=300) > 0).astype(int), random.uniform(0.5, 1.5, 300)
    booster = boosting.Booster("conf", 1, C45(None), resample=True)
    tree = booster.fit(boosting.TrainingSet(x, y, weight, 2), random).trees
    leaf, (named, confidence) = leaves_of(tree, x)[0], predict(tree, x)
    expected = np.bincount(leaf, weight * (y == named[0]))[leaf] / np.bincount(leaf, weight)[leaf]
    assert_allclose(confidence[0], expected, rtol=1e-5)


def test_at_step_2_certain_trees_reweigh_rows_as_adaboost_m1_does(monkeypatch):
    x, y = load_iris(return_X_y=True)
    monkeypatch.setattr(boosting, "predict", lambda *given: (predict(*given)[0], np.ones((1, 150))))

    def alphas(rule, step):
        booster = Booster(rule, 5, C45(min_leaf=20), step=step)
        return booster.fit(TrainingSet(x, y, np.ones(150), 3), np.random.default_rng(0)).alpha

    assert len(alphas("m1", 1)) == 5
    assert_allclose(2 * alphas("conf", 2), alphas("m1", 1))
    assert not np.allclose(2 * alphas("conf", 1)[1], alphas("m1", 1)[1])


@pytest.mark.parametrize("rule", boosting.RULES)
def test_the_largest_step_keeps_the_weights_finite(rule):
    x, y = load_iris(return_X_y=True)
    booster = Booster(rule, 30, C45(), resample=True, step=boosting.MAX_STEP)
    with np.errstate(over="raise", invalid="raise"):
        fitted = booster.fit(TrainingSet(x, y, np.ones(150), 3), np.random.default_rng(0))
    assert np.isfinite(fitted.alpha).all()


def test_a_tree_on_a_share_of_the_features_tests_their_own_columns():
    random = np.random.default_rng(0)
    y = np.arange(300) % 2
    x = random.normal(size=(300, 100)) + y[:, None] * (np.arange(100) >= 50)
    model = Booster(rounds=20, resample=True, feature_share=0.2)
    model = model.fit(TrainingSet(x[:200], y[:200], np.ones(200), 2), random)
    assert model.trees.feature[model.trees.root].min() >= 50
    assert (model.votes(x[200:]).argmax(axis=1) == y[200:]).mean() > 0.9
