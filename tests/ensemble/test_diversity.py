import numpy as np
import pytest

from harjax.ensemble.diversity import cosine_similarity, q_statistic
from harjax.ensemble.fusion import soup


def test_q_statistic_of_a_worked_case():
    # N11 = 3, N00 = 2, N10 = 2, N01 = 1, so Q = (6 - 2) / (6 + 2); each is 1 with itself.
    correct = np.array([[1, 1, 1, 0, 0, 1, 1, 0], [1, 1, 1, 0, 0, 0, 0, 1]])
    assert q_statistic(correct @ correct.T, 8) == (1 + 1 + 0.5 + 0.5) / 4
    assert q_statistic(np.full((3, 3), 5), 5) == 1


def test_cosine_similarity_and_soup_of_a_worked_case():
    members = {"a": np.array([[3.0], [4.0]]), "b": np.array([[4.0], [3.0]])}
    assert cosine_similarity(members.values()) == pytest.approx((2 + 2 * 24 / 25) / 4)
    assert soup(members) == {"a": [[3.5]], "b": [[3.5]]}
