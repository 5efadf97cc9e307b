import pytest

from harjax.metrics.significance import stars, t_test


def test_t_test_of_a_worked_case():
    # t = -3 / sqrt(2/3) on 4 degrees of freedom.
    assert t_test([1, 2, 3], [4, 5, 6]) == pytest.approx(0.021312, abs=1e-6)
    assert t_test([1], [2, 3]) is None
    assert t_test([1, 1], [1, 1]) == 1
    assert [stars(p) for p in (0.06, 0.05, 0.01, 0.001)] == ["n.s.", "*", "**", "***"]
