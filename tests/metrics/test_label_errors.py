"""Worked cases, with a model that is right about every step."""

import numpy as np
import pytest

from harjax.data.timeline import Timeline
from harjax.metrics.label_errors import find_suspects
from tests.generated import recording

CLASSES = ("rest", "curl", "squat")
# Seconds of each class, at one sample a second.
TRUTH = np.repeat([0, 1, 0, 2, 0, 1, 2, 0], [30, 12, 40, 15, 20, 10, 14, 60])


def suspects(*labellings, truth=TRUTH):
    recordings = [recording(labels=each, classes=CLASSES, rate_hz=1) for each in labellings]
    time_s = np.arange(0.25, len(truth), 0.5)
    probabilities = 0.01 + 0.97 * np.eye(3)[truth[time_s.astype(int)]]
    timeline = Timeline(probabilities, time_s, CLASSES, (0, len(truth) - 1))
    return find_suspects(recordings, [timeline] * len(recordings))


def relabelled(start, stop, code):
    labels = TRUTH.copy()
    labels[start:stop] = code
    return labels


def test_right_labels_and_missing_ones_are_not_listed():
    assert suspects(TRUTH, relabelled(25, 60, -1)) == []


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ((30, 42, 2), (30, 42, "squat", "curl", "label")),
        ((82, 97, 0), (82, 97, "rest", "squat", "label")),  # A set that was not marked.
        ((42, 46, 1), (42, 46, "curl", "rest", "boundary")),
        ((160, 170, 1), (160, 170, "curl", "rest", "label")),
    ],
)
def test_one_mistake_gives_one_row(change, expected):
    (found,) = suspects(TRUTH, relabelled(*change))
    assert (*found[1:5], found.reason) == expected


def test_the_score_is_worked_from_the_log_odds_and_the_length():
    longer, shorter = suspects(TRUTH, relabelled(160, 162, 1), relabelled(160, 178, 1))
    evidence = np.log(0.981 / 0.011) * np.array([18 / 20, 2 / 4])
    assert [longer.score, shorter.score] == pytest.approx(evidence / (evidence + 3))


@pytest.mark.parametrize("late_s", [2, -3])
def test_a_shifted_recording_is_one_row_and_its_wrong_bout_is_still_found(late_s):
    labels = relabelled(160, 180, 2)[(np.arange(len(TRUTH)) - late_s).clip(0, len(TRUTH) - 1)]
    by_reason = {each.reason: each for each in suspects(TRUTH, TRUTH, labels)}
    assert by_reason["boundary"][1:3] == (0, len(TRUTH))
    assert by_reason["boundary"].shift_s == -late_s
    assert by_reason["label"][1:5] == (160 + late_s, 180 + late_s, "squat", "rest")


def test_a_class_that_the_model_always_misses_is_not_blamed_on_its_labels():
    assert suspects(TRUTH, TRUTH, truth=np.where(TRUTH == 2, 1, TRUTH)) == []
