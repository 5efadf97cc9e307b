import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics as oracle

from harjax import Timeline
from harjax.data.timeline import joined
from harjax.ensemble.diversity import cosine_similarity, q_statistic
from harjax.ensemble.fusion import fuse, soup
from harjax.metrics import scores
from harjax.metrics.scorer import ScoreConfig, pooled_macro_f1, score
from harjax.metrics.significance import PersonConfusions, over_people, stars, t_test
from tests.generated import recording


def saying(each, predicted, classes=None):
    """A timeline that predicts the given class at every sample."""
    classes = classes or each.classes
    return Timeline(np.eye(len(classes))[predicted], each.time_s, classes, each.span_s)


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=1, max_size=60))
def test_scores_equal_scikit_learn(pairs):
    truth, predicted = np.array(pairs).T
    confusion = scores.confusion_matrix(truth, predicted, 5)
    assert_array_equal(confusion, oracle.confusion_matrix(truth, predicted, labels=range(5)))
    expected = oracle.precision_recall_fscore_support(
        truth, predicted, labels=range(5), zero_division=0
    )
    assert_allclose(scores.per_class(confusion), expected)
    for ours, theirs in [
        (scores.accuracy, oracle.accuracy_score(truth, predicted)),
        (scores.macro_f1, oracle.f1_score(truth, predicted, average="macro")),
        (scores.weighted_f1, oracle.f1_score(truth, predicted, average="weighted")),
        (scores.mcc, oracle.matthews_corrcoef(truth, predicted)),
    ]:
        assert ours(confusion) == pytest.approx(theirs)


@pytest.mark.parametrize("classes", [2, 4])
def test_informedness_and_markedness_equal_adjusted_balanced_accuracy(classes):
    truth, noise, keep = np.random.default_rng(0).integers(classes, size=(3, 300))
    predicted = np.where(keep, truth, noise)

    def expected(a, b):
        each = [
            oracle.balanced_accuracy_score(a == c, b == c, adjusted=True) for c in range(classes)
        ]
        return pytest.approx(np.mean(each))

    confusion = scores.confusion_matrix(truth, predicted, classes)
    assert scores.informedness(confusion) == expected(truth, predicted)
    assert scores.markedness(confusion) == expected(predicted, truth)


@given(st.integers(0, 1000), st.sampled_from([0.5, 0.9, 0.95]))
def test_sensitivity_is_read_off_the_roc_curve(seed, specificity):
    random = np.random.default_rng(seed)
    positive = np.arange(70) < 20
    ranking = (random.normal(size=70) + positive).round(1)
    false_rate, true_rate, _ = oracle.roc_curve(positive, ranking, drop_intermediate=False)
    expected = true_rate[false_rate <= 1 - specificity + 1e-9].max()
    assert scores.sensitivity_at_specificity(positive, ranking, specificity) == expected


def test_macro_f1_of_the_worked_case():
    each = recording(labels=[0, 0, 0, 1])
    assert score([each], [saying(each, [0, 1, 1, 1])], ScoreConfig())["macro_f1"] == 0.5


def test_pooled_and_per_person_scores_are_told_apart():
    a, b = recording(labels=[0] * 90, person="A"), recording(labels=[0] * 10, person="B")
    result = score([a, b], [saying(a, [0] * 90), saying(b, [1] * 10)], ScoreConfig())
    assert (result["accuracy"], result["person_accuracy"]) == (0.9, 0.5)
    assert result["per_person"]["B"]["accuracy"] == 0
    assert result["sensitivity"] is None


def test_unlabelled_samples_are_masked_and_unknown_classes_are_missed():
    each = recording(labels=[-1, 0, 1, 2], classes=("new", "V", "u"))
    result = score([each], [saying(each, [0, 0, 1, 0], ("u", "v"))], ScoreConfig())
    assert result["classes"] == ["u", "v", "new"]
    assert result["confusion"] == [[1, 0, 0], [0, 1, 0], [1, 0, 0]]


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(st.integers(0, 1000))
def test_samples_with_no_prediction_are_missed(seed):
    random = np.random.default_rng(seed)
    long, short = (recording(n, seed=seed + n, classes="uvw") for n in (40, 25))
    said = random.integers(3, size=40)
    silent = joined([], long.classes, short.span_s)
    result = score([long, short], [saying(long, said), silent], ScoreConfig())
    truth, predicted = np.r_[long.labels, short.labels], np.r_[said, [9] * 25]
    assert (result["count"], result["unscored"], np.sum(result["confusion"])) == (65, 25, 40)
    expected = {
        "accuracy": oracle.accuracy_score(truth, predicted),
        "macro_f1": oracle.f1_score(truth, predicted, labels=range(3), average="macro"),
        "weighted_f1": oracle.f1_score(truth, predicted, labels=range(3), average="weighted"),
        "mcc": oracle.matthews_corrcoef(truth, predicted),
    }
    pooled = PersonConfusions.of({key: [value] for key, value in result.items()}, 1)
    for name, value in expected.items():
        found = [result[prefix + name] for prefix in ("", "window_", "person_")]
        assert [*found, over_people(pooled, name)[0]] == pytest.approx([value] * 4)
    assert pooled_macro_f1([long, short], [saying(long, said), silent], "uvw") == result["macro_f1"]


def test_a_person_with_no_prediction_is_scored_and_detects_nothing():
    a, b = recording(labels=[0] * 30 + [1] * 3), recording(labels=[1], person="b")
    timelines = [saying(a, a.labels), joined([], b.classes, b.span_s)]
    result = score([a, b], timelines, ScoreConfig())
    assert (result["sensitivity"], result["person_accuracy"]) == (0.75, 0.5)


def test_a_sample_takes_the_nearest_step_and_a_step_its_own_label():
    each = recording(labels=[0, 0, 0, 0, 1, 1], rate_hz=1)
    timeline = Timeline(np.eye(2), np.array([1.0, 4.0]), each.classes, each.span_s)
    result = score([each], [timeline], ScoreConfig())
    assert (result["accuracy"], result["window_accuracy"], result["window_count"]) == (5 / 6, 1, 2)
    assert_array_equal(timeline.at([-1, 0, 2.5, 2.6, 5, 6])[:, 1], [np.nan, 0, 0, 1, 1, np.nan])


def test_t_test_of_a_worked_case():
    # t = -3 / sqrt(2/3) on 4 degrees of freedom.
    assert t_test([1, 2, 3], [4, 5, 6]) == pytest.approx(0.021312, abs=1e-6)
    assert t_test([1], [2, 3]) is None
    assert t_test([1, 1], [1, 1]) == 1
    assert [stars(p) for p in (0.06, 0.05, 0.01, 0.001)] == ["n.s.", "*", "**", "***"]


def test_q_statistic_of_a_worked_case():
    # N11 = 3, N00 = 2, N10 = 2, N01 = 1, so Q = (6 - 2) / (6 + 2); each is 1 with itself.
    correct = np.array([[1, 1, 1, 0, 0, 1, 1, 0], [1, 1, 1, 0, 0, 0, 0, 1]])
    assert q_statistic(correct @ correct.T, 8) == (1 + 1 + 0.5 + 0.5) / 4
    assert q_statistic(np.full((3, 3), 5), 5) == 1


def test_cosine_similarity_and_soup_of_a_worked_case():
    members = {"a": np.array([[3.0], [4.0]]), "b": np.array([[4.0], [3.0]])}
    assert cosine_similarity(members.values()) == pytest.approx((2 + 2 * 24 / 25) / 4)
    assert soup(members) == {"a": [[3.5]], "b": [[3.5]]}


def test_fusion_averages_timelines_of_different_steps():
    fine = Timeline(np.eye(2)[[0, 0, 0, 0]], np.arange(4.0), ("u", "v"), (0, 3))
    coarse = Timeline(np.eye(2), np.array([0.0, 3.0]), ("u", "v"), (0, 3))
    assert_allclose(fuse([coarse, fine], [3, 1]).probabilities[:, 1], [0, 0, 0.75, 0.75])
