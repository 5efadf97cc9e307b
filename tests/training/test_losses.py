"""A user's loss, and the losses that a module sows."""

from pathlib import Path

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

from harjax import HarjaxError
from harjax.boosters.batch import Batch
from harjax.training import fit_members
from harjax.training.layout import Layout
from harjax.training.network import Network
from harjax.training.objective import Objective
from harjax.training.step import first_state
from harjax.training.window_classifier import train_step
from tests.training.test_layouts import child, finish

RANDOM = np.random.default_rng(0)
X, Y = RANDOM.normal(size=(40, 5, 3)).astype("f"), np.arange(40) % 4
TARGETS = np.eye(4, dtype="f")[Y]


class Linear(nn.Module):
    penalty: float = 0.0

    @nn.compact
    def __call__(self, x, train):
        logits = nn.Dense(4)(x.mean(axis=1))
        if self.penalty and train:
            self.sow("losses", "spread", self.penalty * logits.var(axis=0).sum())
        return logits


def contrastive(logits, targets):
    """Khosla et al. 2020, Eq. 2: (batch,) losses."""
    others = 1 - jnp.eye(len(logits))
    similarity = logits @ logits.T
    log_share = similarity - jnp.log((jnp.exp(similarity) * others).sum(axis=1, keepdims=True))
    positives = targets @ targets.T * others
    return -(positives * log_share).sum(axis=1) / jnp.maximum(positives.sum(axis=1), 1)


def mean_contrastive(logits, targets):
    return contrastive(logits, targets).mean()


def by_hand(dense, loss):
    """A dense layer after one step of SGD at 0.1 on `loss(logits)`."""

    def of_weights(weights):
        return loss(X.mean(axis=1) @ weights["kernel"] + weights["bias"])

    return jax.tree.map(lambda w, g: w - 0.1 * g, dense, jax.jit(jax.grad(of_weights))(dense))


def one_step(module, objective, mask=40 * [True]):
    """The dense layer before and after. The network is so wide that a CPU would take 16 rows."""
    state = first_state(jax.random.key(0), lambda key: module.init(key, X, False), optax.sgd(0.1))
    network, batch = Network(module, 5, 10**6, Layout()), Batch(X, TARGETS, np.array(mask))
    objective = objective._replace(optimizer=optax.sgd(0.1))
    after, _ = jax.jit(lambda: train_step(network, state, state.key(0), batch, 0, objective))()
    assert list(after.variables) == ["params"]
    return (each.variables["params"]["Dense_0"] for each in (state, after))


@pytest.mark.slow
def test_members_step_down_the_gradient_of_a_contrastive_loss():
    keys, given = jax.random.split(jax.random.key(0), 2), {"epochs": 2, "snapshots": 2}
    trained = fit_members(Linear(), X, Y, keys, optimizer=optax.sgd(0.1), loss=contrastive, **given)
    dense = trained.snapshots["params"]["Dense_0"]
    before = {name: leaf[1, 1] for name, leaf in dense.items()}
    expected = by_hand(before, lambda logits: mean_contrastive(logits, TARGETS))
    assert_allclose(dense["kernel"][1, 0], expected["kernel"], atol=1e-6)
    assert np.abs(expected["kernel"] - before["kernel"]).max() > 1e-3


def test_a_loss_gets_a_batch_whole_and_without_its_padding():
    mask = np.arange(40) % 7 > 0
    before, after = one_step(Linear(), Objective(loss=mean_contrastive, row_counts=(34,)), mask)
    expected = by_hand(before, lambda logits: mean_contrastive(logits[mask], TARGETS[mask]))
    assert_allclose(after["kernel"], expected["kernel"], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("boosters", "rows"), [({}, 40 / 3), ({"r_frame_star": True}, 80 / 3)])
def test_the_batches_of_an_epoch_hold_each_window_once(boosters, rows):
    def count_rows(logits, targets):
        return len(logits) + 0 * logits.mean()

    given = {"loss": count_rows, "batch_size": 16, "epochs": 1, "boosters": boosters}
    trained = fit_members(Linear(), X, Y, jax.random.key(0), **given)
    assert trained.history["loss"][0, 0] == pytest.approx(rows)


@pytest.mark.slow
def test_a_batch_that_is_split_over_devices_reaches_the_loss_whole():
    script = f"""
import sys; sys.path.insert(0, {str(Path(__file__).parents[2])!r})
from harjax.training.config import TrainConfig
from tests.training import test_losses
assert TrainConfig().layout(2).for_batch(40)[2:] == (2, 2)
test_losses.test_members_step_down_the_gradient_of_a_contrastive_loss()
"""
    finish(child("-c", script, devices=4))


def test_a_sown_loss_is_added():
    def loss(logits):
        return optax.softmax_cross_entropy(logits, TARGETS).mean() + 3 * logits.var(axis=0).sum()

    before, after = one_step(Linear(penalty=3), Objective())
    assert_allclose(after["kernel"], by_hand(before, loss)["kernel"], atol=1e-6)


@pytest.mark.parametrize("reduce", [jnp.asarray, jnp.mean])
def test_class_weights_and_unlabelled_steps_count_as_for_the_built_in_loss(reduce):
    logits, mask = RANDOM.normal(size=(4, 10, 4)).astype("f"), RANDOM.random((4, 10)) > 0.3
    targets = TARGETS.reshape(4, 10, 4) * np.float32([1, 2, 3, 4]) * mask[..., None]
    own = Objective(loss=lambda *pair: reduce(optax.softmax_cross_entropy(*pair)))
    ours, theirs = (
        jax.jit(jax.grad(objective.sum_losses))(logits, targets, mask)
        for objective in (Objective(), own)
    )
    assert_allclose(theirs, ours, atol=1e-5)


def test_a_loss_is_checked_on_the_data_s_own_classes():
    def trace(loss):
        return jax.eval_shape(Objective(loss=loss).sum_losses, TARGETS, TARGETS, Y >= 0)

    assert trace(lambda logits, targets: jnp.arange(4) * targets * logits).shape == ()
    with pytest.raises(HarjaxError, match="a loss for each row, or their mean"):
        trace(lambda logits, targets: logits.mean(axis=0))
