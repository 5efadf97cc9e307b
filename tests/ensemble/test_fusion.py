import numpy as np
from numpy.testing import assert_allclose

from harjax import Timeline
from harjax.ensemble.fusion import fuse


def test_fusion_averages_timelines_of_different_steps():
    fine = Timeline(np.eye(2)[[0, 0, 0, 0]], np.arange(4.0), ("u", "v"), (0, 3))
    coarse = Timeline(np.eye(2), np.array([0.0, 3.0]), ("u", "v"), (0, 3))
    assert_allclose(fuse([coarse, fine], [3, 1]).probabilities[:, 1], [0, 0, 0.75, 0.75])
