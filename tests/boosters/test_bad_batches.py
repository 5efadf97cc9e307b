"""What boosters make of a batch of another shape than the usual, and of following their advice."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from harjax import HarjaxError, boosters
from harjax.boosters import Batch, Frames, Sensors, mixup, r_frame_star, rotation
from harjax.boosters.config import BoostersConfig

KEY = jax.random.key(0)
LABELS = np.array([0, 2, 0, 2])
SIX = ["acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z"]


def batch_of(channels=3, y=None):
    x = np.random.default_rng(0).normal(size=(4, 5, channels)).astype("f")
    return Batch(x, np.eye(3, dtype="f")[LABELS] if y is None else y, np.ones(4, bool))


@pytest.mark.parametrize(
    "y", [LABELS, LABELS.astype("f"), LABELS[:, None], np.tile(LABELS[:, None], 5)]
)
def test_class_numbers_are_never_blended(y):
    wrong = batch_of(y=y)
    for boost in (
        lambda: mixup(KEY, wrong),
        lambda: r_frame_star(KEY, wrong, batch_of()),
        lambda: BoostersConfig(mixup=True)(KEY, wrong),
    ):
        with pytest.raises(HarjaxError, match="one_hot"):
            boost()


@pytest.mark.parametrize("dtype", [float, int])
def test_one_hot_rows_are_blended_without_a_class_between(dtype):
    y = np.asarray(mixup(KEY, batch_of(y=jax.nn.one_hot(LABELS, 3, dtype=dtype))).y)
    assert_allclose(y.sum(axis=1), 1, atol=1e-6)
    assert_array_equal(y.argmax(axis=1), LABELS)
    assert not y[:, 1].any()


def test_a_mixed_output_counts_only_if_it_does_in_both_frames():
    # Row i has class i at its four outputs, and output i has no label. The last row is padding.
    mask = ~np.eye(4, dtype=bool)
    mask[3] = False
    batch = Batch(batch_of().x, np.tile(np.eye(4, dtype="f")[:, None], (1, 4, 1)), mask)
    mixed = jax.vmap(lambda key: mixup(key, batch))(jax.random.split(KEY, 20))
    sources = np.asarray(mixed.y)[:, :3, 0] > 0
    assert set(sources.sum(axis=-1).ravel()) == {1, 2}
    assert not sources[..., 3].any()
    assert_array_equal(mixed.mask[:, :3], ~sources)


def test_rotation_turns_each_three_channels_by_one_matrix():
    batch = batch_of(9)
    turned = np.asarray(rotation(KEY, batch, share=1, degrees=(40, 30)).x)
    for before, after in zip(batch.x.reshape(4, -1, 3), turned.reshape(4, -1, 3), strict=True):
        matrix = np.linalg.lstsq(before, after)[0]
        assert_allclose(before @ matrix, after, atol=1e-5)
        assert_allclose(matrix @ matrix.T, np.eye(3), atol=1e-5)
        assert 30 < np.degrees(np.arccos((np.trace(matrix) - 1) / 2)) < 39.99


def test_a_mirror_asks_which_channels_are_a_gyroscope():
    batch = batch_of(6)
    for mirror in (boosters.swap_xy, boosters.revert_axes, BoostersConfig(swap_xy=True)):
        with pytest.raises(HarjaxError, match=r"gyroscope.*Sensors\.of"):
            mirror(KEY, batch)
    swapped = boosters.swap_xy(KEY, batch, sensors=Sensors.of(SIX), share=1).x
    assert_allclose(swapped, batch.x[..., [1, 0, 2, 4, 3, 5]] * [1, 1, 1, -1, -1, -1])


@pytest.mark.parametrize("name", ["rotation", "amplitude", "swap_xy", "revert_axes"])
def test_channels_that_the_sensors_do_not_describe_are_refused(name):
    booster = getattr(boosters, name)
    for channels, settings in [(1, {}), (4, {}), (3, {"sensors": Sensors.of(SIX)})]:
        with pytest.raises(HarjaxError, match=f"batch.x has {channels}"):
            booster(KEY, batch_of(channels), **settings)
    with pytest.raises(HarjaxError, match="no three of its channels"):
        booster(KEY, batch_of(2), sensors=Sensors.of(["emg", "pressure"]))


@pytest.mark.parametrize("name", ["c_drop", "scaling", "rotation", "swap_xy"])
def test_a_window_without_a_batch_axis_is_refused(name):
    batch = batch_of()
    with pytest.raises(HarjaxError, match=r"not \(batch, time, channel\)"):
        getattr(boosters, name)(KEY, batch._replace(x=batch.x[0]))


def test_other_shapes_that_disagree_are_refused():
    with pytest.raises(HarjaxError, match="a row for every frame"):
        mixup(KEY, batch_of()._replace(mask=np.ones(3, bool)))
    with pytest.raises(HarjaxError, match="same window"):
        r_frame_star(KEY, batch_of(), batch_of(6))
    frames = Frames(LABELS, LABELS, LABELS, np.ones(4, bool))
    with pytest.raises(HarjaxError, match="argmax"):
        boosters.undersample(KEY, frames, batch_of().y, 3)
