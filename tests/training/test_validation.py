import jax
import numpy as np
import pytest
from scipy.special import softmax
from sklearn.metrics import f1_score, roc_auc_score

from harjax.training.members import stack
from harjax.training.validation import Tally, score_tallies


def score(labels, *members):
    add = jax.jit(Tally.empty(members[0].shape[1]).add)
    return score_tallies(stack([add(labels, logits.astype("f")) for logits in members]))


@pytest.mark.parametrize("classes", [2, 5])
def test_the_scores_are_scikit_learn_s_and_skip_unlabelled_rows(classes):
    random = np.random.default_rng(classes)
    labels = random.integers(-1, classes, 2000)
    logits = random.normal(size=(2000, classes)) + 2 * np.eye(classes)[labels]
    found, known = score(labels, logits), labels >= 0
    truth, probabilities = np.eye(classes)[labels[known]], softmax(logits[known], axis=1)
    assert found.auc[0] == pytest.approx(roc_auc_score(truth, probabilities), abs=1e-3)
    f1 = f1_score(labels[known], logits[known].argmax(axis=1), average="macro")
    assert found.macro_f1[0] == found.score[0] == pytest.approx(f1)


def test_epochs_that_never_find_a_rare_class_are_ranked_by_auc_and_below_one_that_does():
    random = np.random.default_rng(0)
    labels = (np.arange(1000) < 40).astype(int)
    blind = random.normal(-6, 0.5, 1000)
    timid = blind + 3 * labels
    timid[-3:] = 1  # Its few false alarms put its F1 below that of the blind one.
    rough = np.where(random.random(1000) < 0.5, 8 * labels, 0) + blind
    found = score(labels, *(np.c_[0 * margin, margin] for margin in (blind, timid, rough)))
    assert found.macro_f1[1] < found.macro_f1[0]
    assert found.auc[2] < found.auc[1]
    assert found.score.argsort().tolist() == [0, 1, 2]


def test_certain_logits_and_a_single_class_give_finite_scores():
    found = score(np.zeros(4, int), np.array([[200.0, -np.inf]] * 4))
    assert (found.macro_f1[0], found.auc[0], found.score[0]) == (1, 0.5, 1)
