import json
import logging
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import harjax
from harjax.boosters import Batch
from harjax.models.cnn import CNN
from harjax.training import layout, loop, sampler, step
from harjax.training.config import TrainConfig
from harjax.training.members import select
from harjax.training.network import Network
from harjax.training.objective import Objective, adam
from harjax.training.validation import Validation
from harjax.training.window_classifier import initial_states, train_step


def weights_of(run, seed=0):
    return run.model(seed).weights


def assert_trees_close(ours, theirs, **tolerance):
    jax.tree.map(lambda a, b: assert_allclose(a, b, **tolerance), ours, theirs)


def scripted(scores, losses=None):
    """A learner whose one parameter is the epoch's number, and whose scores are given."""

    def state_at(epoch):
        return step.State({"params": {"w": np.full(len(scores[0]), float(epoch))}}, {}, np.zeros(1))

    def epoch(state, index):
        return state_at(index + 1), {
            "loss": np.full(len(scores[0]), (losses or {}).get(index + 1, 1))
        }

    def validate(state):
        score = np.array(scores[int(state.variables["params"]["w"][0]) - 1])
        return Validation(score, score, score)

    return loop.Learner(["one", "two"][: len(scores[0])], lambda: state_at(0), epoch, validate)


def test_only_each_members_best_snapshots_are_kept_in_memory_and_on_disk(tmp_path, monkeypatch):
    learner = scripted([[0.1, 0.9], [0.5, 0.2], [0.3, 0.3], [0.5, 0.1], [0.2, 0.4], [0, 0]])
    on_disk, save = [], loop.resume.save

    def save_and_count(folder, progress):
        save(folder, progress)
        on_disk.append(len(list(folder.iterdir())))

    monkeypatch.setattr(loop.resume, "save", save_and_count)
    workspace = loop.Workspace(tmp_path)
    outcome = loop.run(learner, TrainConfig(epochs=6, snapshots=2, checkpoint_s=0), workspace)
    kept = [[each.variables["params"]["w"] for each in member] for member in outcome.snapshots]
    assert kept == [[4, 2], [1, 5]]
    assert max(on_disk) == 1 + 2 * 2


def test_each_member_stops_early_as_it_would_alone(tmp_path):
    learner = scripted([[0.5, 0.1], [0.4, 0.2], [0.4, 0.3], [0.9, 0.2], [0.9, 0.2], [1, 1]])
    config = TrainConfig(epochs=6, snapshots=1, patience=2)
    outcome = loop.run(learner, config, loop.Workspace(tmp_path))
    assert [member[0].epoch for member in outcome.snapshots] == [1, 3]
    assert [row["val_macro_f1"] for row in outcome.history[3:]] == [[None, 0.2], [None, 0.2]]


@pytest.mark.parametrize("snapshots", [1, 3, 9])
def test_a_flat_score_stops_early_however_few_snapshots_are_kept(tmp_path, snapshots):
    learner = scripted([[0.5, 0.1], *[[0.5, 0.2]] * 11])
    config = TrainConfig(epochs=12, snapshots=snapshots, patience=3)
    history = loop.run(learner, config, loop.Workspace(tmp_path)).history
    # The best scores came first in epochs 1 and 2, and each member then has three more.
    assert [row["val_macro_f1"] for row in history[3:]] == [[0.5, 0.2], [None, 0.2]]


def test_patience_counts_on_after_resuming(tmp_path):
    def die(done, *_):
        if done == 3:
            raise KeyboardInterrupt

    learner = scripted([[0.5]] * 12)
    config = TrainConfig(epochs=12, snapshots=1, patience=3, checkpoint_s=0)
    with pytest.raises(KeyboardInterrupt):
        loop.run(learner, config, loop.Workspace(tmp_path, die))
    assert len(loop.run(learner, config, loop.Workspace(tmp_path)).history) == 4


def test_a_checkpoint_of_format_4_resumes_with_its_patience(tmp_path):
    learner = scripted([[0.5]] * 12)
    history = [{"epoch": epoch, "loss": [1], "val_macro_f1": [0.5]} for epoch in (1, 2)]
    loop.resume.save(tmp_path, loop.resume.Progress(learner.init(), [[]], history))
    outcome = loop.run(learner, TrainConfig(epochs=12, patience=3), loop.Workspace(tmp_path))
    assert len(outcome.history) == 4


def test_a_nan_loss_stops_the_loop_before_its_snapshot(tmp_path):
    learner = scripted([[0.1], [0.2], [0.9], [0.9]], losses={3: np.nan})
    outcome = loop.run(learner, TrainConfig(epochs=4), loop.Workspace(tmp_path))
    assert [each.epoch for each in outcome.snapshots[0]] == [2, 1]
    assert "one, epoch 3: the loss became NaN" in str(outcome.failure)


def test_a_run_that_diverges_says_so_and_can_still_predict(tiny, tmp_path, monkeypatch, cli):
    monkeypatch.setattr(TrainConfig, "learning_rate_at", lambda _, e: 0.01 if e < 2 else np.inf)
    printed = cli("train", "convboost", *tiny, "--out", tmp_path / "run", status=2)
    assert "seed 0, epoch 3: the loss became NaN" in printed.err
    assert harjax.load(tmp_path / "run").facts["members"] == 2
    assert "broke off" in cli("eval", tmp_path / "run").err


@pytest.mark.parametrize("cached_floats", [10**9, 1])
def test_a_step_equals_optax_on_the_unmasked_rows_whole_or_in_pieces(monkeypatch, cached_floats):
    monkeypatch.setattr(layout, "_CACHED_FLOATS", cached_floats)
    network = Network(CNN(3, (4,), 4, dropout=0), 8, 4)
    state = select(initial_states(network, adam(0.5), 2, jax.random.key(0)[None]), 0)
    random = np.random.default_rng(0)
    x, y = (
        random.normal(size=(37, 8, 2)).astype("f"),
        np.eye(3, dtype="f")[random.integers(3, size=37)],
    )
    batch = Batch(x, y, np.arange(37) < 30)
    after, loss = jax.jit(train_step, static_argnums=(0, 5))(
        network, state, state.key(0), batch, 0.1, Objective(adam(0.5))
    )

    def loss_of(params):
        return optax.softmax_cross_entropy(
            network.module.apply({"params": params}, x[:30]), y[:30]
        ).mean()

    params, adamw = state.variables["params"], optax.adamw(0.1, weight_decay=0.5)
    expected_loss, gradient = jax.jit(jax.value_and_grad(loss_of))(params)
    updates, (moments, *_) = adamw.update(gradient, adamw.init(params), params)
    assert float(loss) == pytest.approx(float(expected_loss), rel=1e-5)
    assert_trees_close(optax.tree.get(after.optimizer_state, "mu"), moments.mu, atol=1e-6)
    expected = optax.apply_updates(params, updates)
    assert_trees_close(after.variables["params"]["Dense_1"], expected["Dense_1"], atol=1e-4)


def test_class_weights_of_a_worked_case():
    labels = np.array([0, 0, 0, 1])
    assert_allclose(sampler.class_weights(labels, 2, 1), [2 / 3, 2])
    assert_allclose(sampler.class_weights(labels, 2, 0), [1, 1])


def test_the_network_learns(trained):
    assert min(trained.metrics["test"]["ensemble"]["macro_f1"]) > 0.9


@pytest.mark.parametrize("mode", ["sequential", "vmap"])
def test_a_seed_gives_the_same_alone_or_among_others(gently_trained, gentle, tmp_path, mode):
    # Under vmap with the lax kernel, this is the path that an accelerator takes.
    settings = [f"train.members={mode}", f"model.kernel={'lax' if mode == 'vmap' else 'auto'}"]
    seeds = "[1]" if mode == "sequential" else "[7,1]"
    run = harjax.train("convboost", [*gentle, *settings, f"seeds={seeds}"], out=tmp_path)
    assert_array_equal(weights_of(run, 1)["epoch"], weights_of(gently_trained, 1)["epoch"])
    # Adam blows up the rounding between two kernels in the few weights whose gradient is near 0.
    gaps = jax.tree.map(
        lambda a, b: np.abs(a - b).ravel(), weights_of(run, 1), weights_of(gently_trained, 1)
    )
    assert np.quantile(np.concatenate(jax.tree.leaves(gaps)), 0.95 if mode == "vmap" else 1) < 1e-3
    assert not np.allclose(
        *(jax.tree.leaves(weights_of(gently_trained, s)["variables"])[1] for s in (0, 1))
    )


@pytest.mark.slow
def test_each_step_function_is_traced_once(tiny, tmp_path, monkeypatch):
    traces, original = Counter(), CNN.apply

    def counting(self, variables, x, train=False, **options):
        traces[train] += 1
        return original(self, variables, x, train, **options)

    monkeypatch.setattr(CNN, "apply", counting)
    # Loading traces a network too, for its shapes, but compiles nothing.
    monkeypatch.setattr("harjax.runs.fold_folder.check_shapes", lambda _: None)
    settings = [*tiny, "model.hidden=12", "seeds=[0,1]", "boosters.r_frame_star=true"]
    run = harjax.train("convboost", settings, out=tmp_path)
    # Training; then validation, one network (best and soup), and the ensemble.
    assert traces == {True: 1, False: 3}
    predictor = harjax.load(run)
    for samples in (40, 41, 3000):
        predictor.predict(harjax.read(np.tile([0, 0.6, 0.8], (samples, 1)), rate_hz=25))
    assert traces.total() == 5  # One more, for the small batch that a window or two get.


def test_ensemble_best_and_soup_are_what_they_say(trained, people_folder):
    (recording,) = harjax.read(people_folder / "d.csv")
    weights, ensemble = weights_of(trained), harjax.load(trained)
    history = json.loads((trained.path / "fold-0" / "history.json").read_text())["epochs"]
    assert (
        list(weights["val_macro_f1"])
        == sorted((row["val_macro_f1"][0] for row in history), reverse=True)[:3]
    )
    scaler = ensemble.preprocessor
    signal = (recording.signal - scaler.mean) / scaler.std
    windows = jnp.stack([signal[start : start + 40] for start in range(0, len(signal) - 39, 5)])
    apply = jax.jit(lambda v: jax.nn.softmax(CNN(3, (8, 8, 8), 16, kernel="lax").apply(v, windows)))
    members = [apply(select(weights["variables"], index)) for index in range(3)]
    mean_weights = jax.tree.map(lambda leaf: leaf.mean(axis=0), weights["variables"])
    expected = {"ensemble": np.mean(members, 0), "best": members[0], "soup": apply(mean_weights)}
    for name, probabilities in expected.items():
        timeline = harjax.load(trained, name).predict(recording)
        assert_allclose(timeline.probabilities, probabilities, atol=1e-5)
    assert_allclose(timeline.time_s[:2], [20 / 25, 25 / 25])


def test_test_people_change_nothing_that_is_fitted(trained, tiny, people_folder, tmp_path, caplog):
    recordings = harjax.read(people_folder)
    noise = np.random.default_rng(0).normal(size=(900, 3)) * 2
    other = harjax.read(
        noise, channels=recordings[0].channels, rate_hz=25, label="swim", person="d"
    )
    with caplog.at_level(logging.WARNING):
        run = harjax.train(
            "convboost", [*tiny, "seeds=[0,1]"], data=recordings[:3] + other, out=tmp_path
        )
    assert_trees_close(weights_of(run), weights_of(trained), rtol=0)
    assert harjax.load(run).preprocessor == harjax.load(trained).preprocessor
    assert "no training person has the class swim" in caplog.text
    assert run.metrics["test"]["best"]["accuracy"] == [0, 0]


@pytest.mark.parametrize("backbone", ["convlstm", "attention"])
@pytest.mark.slow
def test_the_other_backbones_learn(tiny, tmp_path, backbone):
    settings = [
        *tiny,
        f"model.name={backbone}",
        "boosters.scaling=true",
        "window.label=majority",
        "train.epochs=20",
    ]
    run = harjax.train("convboost", settings, out=tmp_path)
    assert run.metrics["test"]["best"]["macro_f1"][0] > 0.8


def test_a_window_too_short_for_the_network_names_the_minimum(tiny, tmp_path, cli):
    printed = cli("train", "convboost", *tiny, "window.length_s=1", "--out", tmp_path, status=2)
    assert "needs at least 32" in printed.err
    assert "1.28 or more" in printed.err
    # The failed attempt must not claim the folder against the corrected config.
    cli("train", "convboost", *tiny, "--out", tmp_path)
