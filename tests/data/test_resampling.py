from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

from harjax.data.resampling import SincResampler

RATES = [(100, 50), (100, 20), (99.87, 30), (52, 50), (20, 50), (3200, 25), (4, 10), (50, 2)]


def waves(time_s, *frequencies_hz):
    return (1 + np.sin(2 * np.pi * time_s[:, None] * frequencies_hz)).astype(np.float32)


@pytest.mark.parametrize(("from_hz", "to_hz"), RATES[:6])
def test_a_slow_wave_is_kept_and_one_that_would_alias_is_not(from_hz, to_hz):
    slow_hz = 0.35 * min(from_hz, to_hz)
    signal = waves(np.arange(round(9 * from_hz)) / from_hz, slow_hz, 0.55 * to_hz)
    found = SincResampler(from_hz, to_hz, 2)(signal, True)
    expected = waves(np.arange(9 * to_hz) / to_hz, slow_hz, 0)
    columns = 1 + (from_hz > 1.2 * to_hz)
    assert_allclose(found[to_hz:-to_hz, :columns], expected[to_hz:-to_hz, :columns], atol=1e-3)


@pytest.mark.parametrize(("from_hz", "to_hz"), RATES)
def test_any_blocks_give_one_result_with_under_a_second_held_back(from_hz, to_hz):
    random = np.random.default_rng(0)
    signal = random.standard_normal((round(6 * from_hz), 2), np.float32)
    live, parts = SincResampler(from_hz, to_hz, 2), []
    for start, stop in pairwise([0, 0, *np.sort(random.integers(0, len(signal), 150))]):
        parts.append(live(signal[start:stop], False))
        assert (stop - 1) / from_hz - sum(map(len, parts)) / to_hz <= live.latency_s < 1
    parts += [live(signal[stop:], False), live(signal[:0], True)]
    assert_allclose(np.vstack(parts), SincResampler(from_hz, to_hz, 2)(signal, True), atol=1e-6)


@pytest.mark.parametrize("length", [0, 1, 2, 3, 77])
@pytest.mark.parametrize(("from_hz", "to_hz"), RATES)
def test_stillness_stays_still_to_both_ends(from_hz, to_hz, length):
    found = SincResampler(from_hz, to_hz, 1)(np.full((length, 1), 9.81, np.float32), True)
    assert len(found) == max(round(length / (from_hz / to_hz)), min(length, 1))
    assert_allclose(found, 9.81, atol=1e-4)
