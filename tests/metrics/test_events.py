import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from harjax.data.events import Events
from harjax.data.run_length import runs_of
from harjax.data.timeline import Timeline
from harjax.metrics.events import (
    WARD_COUNTS,
    EventScorer,
    LabelledEvents,
    event_counts,
    event_scores,
    match_events,
    pooled_event_scores,
    rate_interval,
)
from harjax.metrics.scorer import ScoreConfig, score
from tests.generated import recording

MASKS = st.lists(st.booleans(), min_size=60, max_size=60).filter(any).map(np.array)


def counts_of(true, predicted):
    true, predicted = (Events.of(each, [0] * len(each), ["fall"]) for each in (true, predicted))
    counts = event_counts(true, predicted, match_events(true, predicted))
    return {key: int(value[0]) for key, value in counts.items()}


@given(MASKS, MASKS)
def test_scores_by_overlap_equal_timescoring_s(true, predicted):
    scoring = pytest.importorskip("timescoring.scoring")
    from timescoring.annotations import Annotation

    plain = scoring.EventScoring.Parameters(0, 0, 0, 1e6, 0)
    theirs = scoring.EventScoring(Annotation(true, 1), Annotation(predicted, 1), plain)
    counts = counts_of(runs_of(true), runs_of(predicted))
    assert (counts["detected"], counts["insertions"]) == (theirs.tp, theirs.fp)
    ours = list(event_scores(counts).values())[:3]
    assert_allclose(ours, [theirs.precision, theirs.sensitivity, theirs.f1])


@given(MASKS, MASKS)
def test_the_kinds_of_error_equal_ward_metrics(true, predicted):
    ward = pytest.importorskip("wardmetrics.core_methods")
    true, predicted = runs_of(true), runs_of(predicted) + 0.25  # It takes touching for overlapping.
    theirs = ward.eval_events(true.tolist(), predicted.tolist(), 0, 61)[2]
    expected = [theirs["D"], theirs["F"] + theirs["FM"], theirs["M"] + theirs["FM"], theirs["I'"]]
    assert [counts_of(true, predicted)[key] for key in WARD_COUNTS] == expected


def test_a_match_by_iou_needs_the_class_and_over_half_of_the_union():
    true = Events.of([(0, 4), (10, 14), (20, 24), (30, 34)], [0, 0, 0, 1], "ab")
    predicted = Events.of([(1, 5), (12, 14), (24, 25), (30, 34)], [0, 0, 0, 0], "ab")
    counts = event_counts(true, predicted, match_events(true, predicted))
    assert counts["matched_by_iou"].tolist() == [1, 0]
    assert counts["detected"].tolist() == [2, 0]
    assert counts["insertions"].tolist() == [2, 0]


@pytest.mark.parametrize("count", [0, 1, 7])
def test_the_interval_is_the_exact_poisson_one(count):
    low, high = rate_interval([count], [2.0])
    assert scipy.stats.poisson.cdf(count, 2 * high) == pytest.approx(0.025)
    assert scipy.stats.poisson.sf(count - 1, 2 * low) == pytest.approx(0.025 if count else 1)


def test_the_interval_widens_when_one_person_has_all_the_false_alarms():
    even, uneven = rate_interval([5, 5, 5, 5], [1] * 4), rate_interval([20, 0, 0, 0], [1] * 4)
    assert even == rate_interval([20], [4])
    assert uneven[0] < even[0] / 2 and uneven[1] > 2 * even[1]


def test_a_worked_case_with_unlabelled_time_two_recordings_and_latency():
    labels = [0] * 10 + [1] * 4 + [-1] * 10 + [0] * 12
    recordings = [recording(labels=labels, rate_hz=1, start_s=start_s) for start_s in (0, 1.7e9)]
    labelled = LabelledEvents(recordings, ("u", "v"), "u")
    # One runs on through unlabelled time, one lies within it, and one is false.
    spans_s = np.array([(10.5, 18), (19, 22), (30, 32)]) + labelled.shifts_s[0]
    scorer = EventScorer(("u", "v"), latency_s=2.0)
    scorer.add("a", labelled, Events.of(spans_s, [1, 1, 1], ("u", "v")))
    scores = scorer.result()
    assert (scores["event_recall"], scores["event_precision"]) == (0.5, 0.5)
    assert scores["event_iou_f1"] == 0.5
    assert scores["false_alarms_per_hour"] == pytest.approx(3600 / 52)
    assert scores["event_delay_s"] == 3
    assert labelled.background_hours == pytest.approx(44 / 3600)
    twice = pooled_event_scores([scores["events"]] * 2, seeds=2)
    assert twice == {key: scores[key] for key in twice}


@pytest.mark.parametrize(
    ("sizes", "background", "expected"),
    [((1, 9), None, "fall"), ((9, 1), None, "other"), ((9, 1), "Other", "fall")],
)
def test_of_two_classes_the_positive_one_is_the_event_or_the_rarer(sizes, background, expected):
    assert ScoreConfig().for_classes(("fall", "other"), sizes, background).positive == expected
    named = ScoreConfig(positive="other")
    assert named.for_classes(("fall", "other"), sizes, background) is named


def test_sensitivity_is_to_the_rarer_class_and_its_threshold_is_given():
    fall = np.array([0.9, 0.35, 0.4, 0.3, 0.2, 0.1])
    timeline = Timeline(np.c_[fall, 1 - fall], np.arange(6.0), ("fall", "other"), (0, 5))
    truth = recording(labels=[0, 0, 1, 1, 1, 1], classes=("fall", "other"), rate_hz=1)
    scores = score([truth], [timeline], ScoreConfig(specificity=0.9))
    assert (scores["sensitivity"], scores["sensitivity_threshold"]) == (0.5, 0.4)
