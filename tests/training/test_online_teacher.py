"""A teacher that labels the student's batches."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from harjax.boosters import Batch
from harjax.data.sensors import Sensors
from harjax.training.layout import Layout
from harjax.training.online_teacher import OnlineTeacher, TeacherNetwork

STUDENT = Sensors.of(("x",))._replace(mean=(1.0,), std=(2.0,))
TEACHER = Sensors.of(("x",))._replace(mean=(-1.0,), std=(4.0,))
LABELLED = np.array([9, 17, 21])


class Echo(nn.Module):
    """The log odds of its second class are its input, at the second sample of every four."""

    stride = 4

    def __call__(self, x):
        return jnp.concatenate([0 * x, x], axis=-1)[:, 1::4]


def distilled(weight, mixup, rate_hz=25):
    """Four rows that rise steadily from levels of their own. All are labelled as class 0."""
    x = np.arange(4)[:, None, None] + np.arange(32)[:, None] / 32
    y = np.broadcast_to([1.0, 0], (4, 3, 2))
    batches = jax.tree.map(lambda a: jnp.array(a)[None, None], Batch(x, y, np.ones((4, 3), bool)))
    teacher = OnlineTeacher([TeacherNetwork(Echo(), {}, rate_hz, 1, TEACHER)], weight, mixup)
    key_data = jax.random.key_data(jax.random.key(0))[None]
    found = teacher.for_student(Layout(), STUDENT, 25, LABELLED)(key_data, 0, batches)
    return x, np.asarray(found.x[0, 0]), np.asarray(found.y[0, 0, :, :, 1])


def teacher_s_answer(x):
    return jax.nn.sigmoid((2 * x[:, LABELLED, 0] + 1 + 1) / 4)


@pytest.mark.parametrize("rate_hz", [25, 50])
def test_it_reads_the_row_in_its_own_scale_and_rate_at_the_student_s_moments(rate_hz):
    x, seen, target = distilled(weight=0.25, mixup=0, rate_hz=rate_hz)
    assert_allclose(seen, x)
    assert_allclose(target, 0.25 * teacher_s_answer(x), atol=1e-6 if rate_hz == 25 else 1e-3)


def test_a_mixed_row_is_labelled_by_the_teacher_alone():
    x, seen, target = distilled(weight=0.25, mixup=1)
    own_share = (seen - np.roll(x, 1, axis=0)) / (x - np.roll(x, 1, axis=0))
    assert ((own_share > 0.5) & (own_share < 1)).all()
    assert_allclose(target, teacher_s_answer(seen), atol=1e-6)
