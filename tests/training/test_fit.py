import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

from harjax import HarjaxError
from harjax.training import fit_members

X = np.random.default_rng(0).normal(size=(12, 5, 3)).astype("f")
Y = np.arange(12) % 2
KEYS = jax.random.split(jax.random.key(0), 2)


class Linear(nn.Module):
    @nn.compact
    def __call__(self, x, train):
        return nn.Dense(2)(x.mean(axis=1))


def squared_error(logits, targets):
    return jnp.mean((logits - targets) ** 2)


def test_an_epoch_of_one_batch_is_a_step_of_the_optimiser_on_the_loss():
    trained = fit_members(
        Linear(), X, Y, KEYS, optimizer=optax.sgd(0.5), loss=squared_error, epochs=2, snapshots=2
    )
    dense, x = trained.snapshots["params"]["Dense_0"], X.mean(axis=1)
    for member in range(2):
        (new_kernel, kernel), (new_bias, bias) = dense["kernel"][member], dense["bias"][member]
        error = x @ kernel + bias - np.eye(2)[Y]
        assert trained.history["loss"][1, member] == pytest.approx(np.mean(error**2), rel=1e-5)
        assert_allclose(new_kernel, kernel - 0.5 * x.T @ error / len(x), atol=1e-6)
        assert_allclose(new_bias, bias - 0.5 * error.mean(axis=0), atol=1e-6)
    assert not np.allclose(*dense["kernel"])


def test_members_under_vmap_equal_members_in_turn():
    given = {"boosters": {"mixup": True}, "validation": (X, Y), "epochs": 3, "batch_size": 4}
    together = fit_members(Linear(), X, Y, KEYS, **given)
    alone = fit_members(Linear(), X, Y, KEYS[1], members="sequential", **given)
    assert_allclose(together.predict_proba(X)[1:], alone.predict_proba(X), atol=1e-5)
    assert together.history["val_macro_f1"].shape == (3, 2)


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        (X[0], Y, "not .n, time, channel."),
        (X * np.nan, Y, "NaN"),
        (X, Y + 1, "class numbers from 0 to 1"),
        (X, Y.astype(str), "class numbers"),
    ],
)
def test_bad_arrays_are_refused(x, y, message):
    with pytest.raises(HarjaxError, match=message):
        fit_members(Linear(), x, y, KEYS)
