import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import harjax
from harjax.fitting.presets import load_config
from harjax.models import StridedCNN
from harjax.training import loop
from harjax.training.activation import ActivationConfig, add_activation
from harjax.training.config import TrainConfig
from harjax.training.step import State
from tests.generated import DENSE, SPLIT, STUDENT


def test_a_network_is_kept_as_training_left_it_and_grafted_before_the_next_epoch():
    def init():
        kernels = jnp.array([0.0, 10.0]).reshape(2, 1, 1, 1)
        return State({"params": {"Conv_0": {"kernel": kernels}}}, {}, jnp.zeros((2, 2), "uint32"))

    def add_own_number(state, _):
        steps = jnp.array([1.0, 3.0]).reshape(2, 1, 1, 1)
        variables = jax.tree.map(lambda kernel: kernel + steps, state.variables)
        return state._replace(variables=variables), {"loss": np.ones(2)}

    learner = loop.Learner(["one", "two"], init, add_own_number, None)
    learner = add_activation(learner, ActivationConfig(networks=2))
    outcome = loop.run(learner, TrainConfig(epochs=2), loop.Workspace())
    kept = [[jax.tree.leaves(s.variables)[0].item() for s in own] for own in outcome.snapshots]
    # After one epoch they are 1 and 13. Their entropies are equal, so both go on from the mean.
    assert kept == [[8, 1], [10, 13]]


def test_normalised_logits_are_the_plain_ones_centred_and_of_length_one():
    x = np.random.default_rng(0).normal(size=(5, 12, 3)).astype("f")
    plain = StridedCNN(4, (4,), shared=False)
    logits, variables = jax.jit(plain.init_with_output)(jax.random.key(0), x)
    centred = logits - logits.mean(axis=1, keepdims=True)
    found = jax.jit(plain.clone(normalised_logits=True).apply)(variables, x)
    assert_allclose(found, centred / np.linalg.norm(centred, axis=1, keepdims=True), atol=1e-6)


def test_the_dense_network_learns_with_mixup_in_a_ring_and_keeps_one_network(people, tmp_path):
    settings = [*SPLIT, *DENSE, "boosters.mixup=true", "activation.networks=2", "unknown=false"]
    run = harjax.train("dense", [*settings, "train.members=vmap"], data=people, out=tmp_path)
    history = run.fold().read_history()
    assert history["members"] == ["seed 0, network 1", "seed 0, network 2"]
    first, second = history["epochs"][-1]["entropy"]
    assert first != second
    best = max(row["val_score"][0] for row in history["epochs"])
    assert run.model().weights["val_macro_f1"][0] == best
    assert run.scores()["soup"]["macro_f1"][0] > 0.9
    assert harjax.load(run).facts["members"] == 1


@pytest.mark.slow
def test_a_student_is_activated_too(people, tmp_path):
    teacher = harjax.train("forest", [*SPLIT, "forest.trees=2"], data=people, out=tmp_path / "a")
    settings = [*STUDENT, "activation.networks=2"]
    run = harjax.distil(teacher.path, settings, data=people, out=tmp_path / "b")
    assert len(run.fold().read_history()["members"]) == 2


def test_dense_networks_that_would_be_thrown_away_are_refused():
    with pytest.raises(harjax.HarjaxError, match=r"several need activation\.source=external"):
        load_config("dense", ["activation.source=none", "activation.networks=3"])
