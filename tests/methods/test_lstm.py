import json
from collections import Counter
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import harjax
from harjax.boosters.transformations import TransformationsConfig
from harjax.data.concatenated import EVERY_SAMPLE, lay_out
from harjax.data.sensors import XYZ
from harjax.models import lstm
from harjax.models.lstm import LSTM, Memory, SamplewiseLSTM, track_changes
from harjax.training.hypav import BUCKETS, Sizes, plan_epoch
from harjax.training.layout import Layout
from harjax.training.members import select, stack
from harjax.training.objective import Objective, adam
from harjax.training.stateful_lstm import (
    FoldData,
    SampleRecipe,
    Source,
    read_samples,
    sample_probabilities,
    train_epoch,
)
from harjax.training.step import first_state
from tests.generated import BARE_LSTM, person_frame, recording
from tests.models.test_models import normal

MODULE = SamplewiseLSTM(3, units=8)
SMALL = [
    *BARE_LSTM,
    *("split.test=[d]", "split.val=[c]", "lstm.units=12", "lstm.layers=1", "lstm.dropout=0.1"),
    *("lstm.hypav.batch_size=[4,4]", "lstm.hypav.window_s=[0.8,0.96]", "lstm.delay_s=[0.2,0.4]"),
    *("lstm.sources={lstm: 1, delay: 2, inverse: 3}", "train.epochs=5", "train.learning_rate=0.03"),
]


@pytest.fixture(scope="module")
def predict():
    variables = MODULE.init(jax.random.key(0), jnp.zeros((1, 1, 2)))
    return lambda source, *signals, size=16: sample_probabilities(
        MODULE, variables, source, signals, size
    )


@pytest.fixture(scope="module")
def run(people_folder, tmp_path_factory):
    settings = [*SMALL, f"data.path={people_folder}", "seeds=[0,1]"]
    return harjax.train("lstm-ensemble", settings, out=tmp_path_factory.mktemp("lstm"))


def changed_outputs(predict, source, sample):
    """The times whose output changes when one input sample does."""
    signal = normal(20, 2)
    nudged = signal + 5 * (np.arange(20) == sample)[:, None].astype("f")
    return np.flatnonzero((predict(source, signal)[0] != predict(source, nudged)[0]).any(axis=1))


def test_the_papers_network_has_874002_parameters():
    shapes = jax.eval_shape(SamplewiseLSTM(18).init, jax.random.key(0), jnp.zeros((1, 1, 79)))
    assert sum(leaf.size for leaf in jax.tree.leaves(shapes)) == 874_002


def test_the_released_initialiser_is_glorot_s_over_both_kernels_with_a_forget_bias():
    module = SamplewiseLSTM(2, units=64, layers=1, forget_bias=1, init_weights="glorot")
    layer = jax.jit(module.init)(jax.random.key(0), jnp.zeros((1, 1, 9)))["params"]["LSTM_0"]
    limit = np.sqrt(6 / (9 + 64 + 4 * 64))
    for name in ("input_kernel", "state_kernel"):
        assert stats.kstest(layer[name].ravel(), "uniform", (-limit, 2 * limit)).pvalue > 0.01
    assert_array_equal(layer["bias"], np.repeat([0, 1, 0, 0], 64))


def test_changes_are_from_the_last_sample_and_a_running_mean_and_start_again_at_a_reset():
    x = 1 + 1e-3 * np.float32([0, 1.2, 1.2, 7, 8]).reshape(5, 1, 1)
    empty, reset = Memory(*np.zeros((2, 1, 1), "f")), np.arange(5)[None] == 3
    _, fast, slow = track_changes(x, empty, reset)[0][:, 0].T
    assert_allclose(fast, 30e-3 * np.array([0, 1.2, 0, 0, 1]), atol=1e-4)
    assert_allclose(slow, 15e-3 * np.array([0, 1.2, 1.1, 0, 1]), atol=1e-4)


def test_an_epoch_of_limited_length_starts_its_lanes_anywhere():
    plan = plan_epoch(0, [[0]], 100_000, Sizes(50, 50), Sizes(10, 10), False, max_samples=2000)
    assert plan.length.sum() * 50 == 2000
    assert plan.start.max() > 50_000


@pytest.mark.parametrize("dropout", [0, 0.5])
def test_the_lstms_gradient_equals_automatic_differentiation_of_its_equations(dropout, monkeypatch):
    factors = (normal(6, 2, 4, seed=2) > 0) * np.float32(2) if dropout else np.ones((6, 2, 4), "f")
    monkeypatch.setattr(lstm, "Dropout", lambda rate: lambda x, train: x * factors)
    params = {
        "input_kernel": normal(3, 16),
        "state_kernel": normal(4, 16, seed=1),
        "bias": normal(16),
    }
    x, first, reset = (
        normal(2, 6, 3),
        Memory(*normal(2, 2, 4)),
        np.arange(12).reshape(2, 6) % 4 == 3,
    )

    def ours(params, x, first):
        return (
            LSTM(4, recurrent_dropout=dropout)
            .apply({"params": params}, x, first, reset, True)
            .hidden
        )

    def plain(params, x, first):
        (cell, hidden), outputs = first, []
        for t in range(6):
            cell, hidden = (jnp.where(reset[:, t, None], 0, each) for each in (cell, hidden))
            inputs = x[:, t] @ params["input_kernel"] + factors[t] * hidden @ params["state_kernel"]
            i, f, g, o = jnp.split(inputs + params["bias"], 4, axis=1)
            cell = jax.nn.sigmoid(f) * cell + jax.nn.sigmoid(i) * jnp.tanh(g)
            outputs.append(hidden := jax.nn.sigmoid(o) * jnp.tanh(cell))
        return jnp.stack(outputs, axis=1)

    results = [
        jax.jit(jax.value_and_grad(lambda *a, f=f: (f(*a) * normal(2, 6, 4)).sum(), (0, 1, 2)))(
            params, x, first
        )
        for f in (ours, plain)
    ]
    jax.tree.map(lambda a, b: assert_allclose(a, b, atol=1e-5), *results)


@pytest.mark.parametrize("delay", [0, 1, 4])
def test_the_delay_model_sees_exactly_its_delay_ahead(predict, delay):
    for sample in (5, 12, 19):
        assert changed_outputs(predict, Source(delay), sample).min() == sample - delay


def test_the_inverse_model_sees_nothing_before(predict):
    for sample in (0, 7, 19):
        assert changed_outputs(predict, Source(inverse=True), sample).max() == sample


@pytest.mark.parametrize("source", [Source(), Source(3), Source(30), Source(inverse=True)])
def test_every_sample_is_predicted_alike_for_any_chunk_size_and_neighbours(predict, source):
    signals = [normal(n, 2, seed=n) for n in (23, 1, 9, 8, 5)]
    alone = [predict(source, each)[0] for each in signals]
    assert [len(each) for each in alone] == [23, 1, 9, 8, 5]
    for size in (1, 7, 200):
        assert_allclose(
            np.vstack(predict(source, *signals, size=size)), np.vstack(alone), atol=1e-6
        )


def test_training_reads_the_same_alignment_as_prediction():
    recordings = [
        recording(labels=labels, signal=np.c_[labels, labels, labels], classes="abcdef")
        for labels in ([0, 1, 2], [3, 4, 5])
    ]
    data, positions = lay_out(recordings, EVERY_SAMPLE, "abcdef", padding=2), jnp.arange(10)
    x, label, reset = read_samples(data, Source(delay=2), positions)
    assert x[:, 0].tolist() == [0, 1, 2, 2, 2, 3, 4, 5, 5, 5]
    assert label.tolist() == [-1, -1, 0, 1, 2, -1, -1, 3, 4, 5]
    assert np.flatnonzero(reset).tolist() == [0, 5]
    x, label, reset = read_samples(data, Source(inverse=True), positions)
    assert label.tolist() == [-1, -1, 5, 4, 3, -1, -1, 2, 1, 0]
    assert x[reset, 0].tolist() == [5, 2]


def test_on_reversed_recordings_the_inverse_model_learns_as_the_forward_one():
    forwards = [recording(samples, seed=samples, classes="uvw") for samples in (40, 23, 37)]
    backwards = [replace(r, signal=r.signal[::-1], labels=r.labels[::-1]) for r in forwards[::-1]]
    plan = plan_epoch(0, [[0]], 100, Sizes(4, 4), Sizes(5, 5), True)
    recipe = SampleRecipe(
        MODULE, (5,), Objective(), Layout(), "float32", TransformationsConfig(), XYZ
    )

    def learnt(recordings, source):
        first = stack(
            [first_state(jax.random.key(0), lambda k: MODULE.init(k, normal(1, 1, 3)), adam())]
        )
        fold = FoldData(lay_out(recordings, EVERY_SAMPLE, "uvw"), np.ones(3, "f"), XYZ.statistics)
        state, _ = train_epoch(recipe, first, stack([source]), plan, np.float32(0.05), 0, fold)
        signals = [each.signal for each in recordings]
        return np.vstack(
            sample_probabilities(MODULE, select(state.variables, 0), source, signals, 16)
        )

    forward = learnt(forwards, Source())
    assert_allclose(learnt(backwards, Source(inverse=True))[::-1], forward, atol=1e-5)
    assert abs(learnt(forwards, Source(inverse=True)) - forward).max() > 0.05


def test_hypav_sizes_are_uniform_and_pay_for_their_bucket_only():
    lanes, window = Sizes(8, 19), Sizes(16, 31)
    plans = [plan_epoch(epoch, [[0], [1]], 3000, lanes, window, True) for epoch in range(400)]
    counts = np.array([plan.in_use.sum(axis=1) for plan in plans])
    lengths = np.concatenate([plan.length[0, :4] for plan in plans])
    assert stats.chisquare(np.bincount(counts[:, 0])[8:]).pvalue > 0.01
    assert stats.chisquare(np.bincount(lengths)[16:]).pvalue > 0.01
    assert (set(counts.flat), set(lengths)) == (set(range(8, 20)), set(range(16, 32)))
    assert len({plan.start.shape for plan in plans}) == BUCKETS
    for plan, count in zip(plans, counts, strict=True):
        assert_array_equal(plan.length.sum(axis=1), np.ceil(3000 / count))
        shapes = np.array([bucket[-1] for bucket in window.buckets])[plan.bucket]
        assert (plan.length <= shapes).all()
        assert (shapes[:4] - plan.length[:, :4] <= 5).all()


def test_without_hypav_the_lanes_cover_every_sample():
    plan = plan_epoch(0, [[0]], 100, Sizes(4, 4), Sizes(10, 10), False)
    assert (plan.start.tolist(), plan.length.tolist()) == ([[0, 25, 50, 75]], [[10, 10, 5]])


def test_the_ensemble_fills_each_quota_and_takes_the_delay_that_validates_best(run):
    scores, weights = run.metrics["test"], run.model().weights
    names = ["ensemble", "lstm", "delay", "inverse", "lstm+inverse", "delay-200ms", "delay-400ms"]
    assert list(scores) == names
    assert [scores[name]["members"][0] for name in names] == [6, 1, 1, 1, 2, 1, 1]
    best = max(names[-2:], key=lambda name: weights[name]["val_macro_f1"][0])
    assert scores["delay"]["confusion"][0] == scores[best]["confusion"][0]
    assert all(each["count"] == [1500, 1500] for each in scores.values())
    assert min(scores["ensemble"]["macro_f1"]) > 0.9
    assert all(max(each["macro_f1"]) > 0.9 for each in scores.values())


def test_lstm_and_inverse_is_the_mean_of_the_two(run):
    (each,) = harjax.read(person_frame("z", rate_hz=50, seconds=2))
    parts = [harjax.load(run, name).predict(each) for name in ("lstm", "inverse", "lstm+inverse")]
    assert_allclose(
        (parts[0].probabilities + parts[1].probabilities) / 2, parts[2].probabilities, atol=1e-6
    )
    assert np.isfinite(parts[2].at(each.time_s)).all()


@pytest.mark.slow
def test_a_seed_alone_under_vmap_and_resumed_is_the_same_and_traces_once(
    run, people_folder, tmp_path, monkeypatch
):
    traces, original = Counter(), SamplewiseLSTM.apply

    def counting(self, variables, x, *inputs, **options):
        traces[x.shape] += bool(options)
        return original(self, variables, x, *inputs, **options)

    def interrupt(fold, folds, done, *_):
        if done == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(SamplewiseLSTM, "apply", counting)
    settings = [
        *SMALL,
        f"data.path={people_folder}",
        "seeds=1",
        "train.members=vmap",
        "train.checkpoint_s=0",
    ]
    with pytest.raises(KeyboardInterrupt):
        harjax.train("lstm-ensemble", settings, out=tmp_path, on_epoch=interrupt)
    harjax.train("lstm-ensemble", settings, out=tmp_path)
    assert +traces == {(4, 24, 3): 1}  # So narrow a range has one bucket.
    alone, together = (
        json.loads((p / "fold-0/history.json").read_text())["epochs"] for p in (tmp_path, run.path)
    )
    assert_allclose(
        [row["loss"] for row in alone], [row["loss"][4:] for row in together], atol=2e-3
    )
