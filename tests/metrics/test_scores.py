import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics as oracle

from harjax import Timeline
from harjax.data.timeline import joined
from harjax.metrics import scores
from harjax.metrics.scorer import ScoreConfig, pooled_macro_f1, score
from harjax.metrics.significance import PersonConfusions, over_people
from tests.generated import recording


def timeline_of(each, predicted, classes=None):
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
    assert score([each], [timeline_of(each, [0, 1, 1, 1])], ScoreConfig())["macro_f1"] == 0.5


def test_pooled_and_per_person_scores_are_told_apart():
    a, b = recording(labels=[0] * 90, person="A"), recording(labels=[0] * 10, person="B")
    result = score([a, b], [timeline_of(a, [0] * 90), timeline_of(b, [1] * 10)], ScoreConfig())
    assert (result["accuracy"], result["person_accuracy"]) == (0.9, 0.5)
    assert result["per_person"]["B"]["accuracy"] == 0
    assert result["sensitivity"] is None


def test_unlabelled_samples_are_masked_and_unknown_classes_are_missed():
    each = recording(labels=[-1, 0, 1, 2], classes=("new", "V", "u"))
    result = score([each], [timeline_of(each, [0, 0, 1, 0], ("u", "v"))], ScoreConfig())
    assert result["classes"] == ["u", "v", "new"]
    assert result["confusion"] == [[1, 0, 0], [0, 1, 0], [1, 0, 0]]


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(st.integers(0, 1000))
def test_samples_with_no_prediction_are_missed(seed):
    random = np.random.default_rng(seed)
    long, short = (recording(n, seed=seed + n, classes="uvw") for n in (40, 25))
    guesses = random.integers(3, size=40)
    silent = joined([], long.classes, short.span_s)
    result = score([long, short], [timeline_of(long, guesses), silent], ScoreConfig())
    truth, predicted = np.r_[long.labels, short.labels], np.r_[guesses, [9] * 25]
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
    assert (
        pooled_macro_f1([long, short], [timeline_of(long, guesses), silent], "uvw")
        == result["macro_f1"]
    )


def test_a_person_with_no_prediction_is_scored_and_detects_nothing():
    a, b = recording(labels=[0] * 30 + [1] * 3), recording(labels=[1], person="b")
    timelines = [timeline_of(a, a.labels), joined([], b.classes, b.span_s)]
    result = score([a, b], timelines, ScoreConfig())
    assert (result["sensitivity"], result["person_accuracy"]) == (0.75, 0.5)


def test_a_sample_takes_the_nearest_step_and_a_step_its_own_label():
    each = recording(labels=[0, 0, 0, 0, 1, 1], rate_hz=1)
    timeline = Timeline(np.eye(2), np.array([1.0, 4.0]), each.classes, each.span_s)
    result = score([each], [timeline], ScoreConfig())
    assert (result["accuracy"], result["window_accuracy"], result["window_count"]) == (5 / 6, 1, 2)
    assert_array_equal(timeline.at([-1, 0, 2.5, 2.6, 5, 6])[:, 1], [np.nan, 0, 0, 1, 1, np.nan])
