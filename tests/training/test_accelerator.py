"""The path that an accelerator takes, forced on a CPU: what it transfers, and what it compiles."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from harjax.boosters.config import DenseBoostersConfig
from harjax.data.concatenated import EVERY_SAMPLE, lay_out
from harjax.data.sensors import XYZ
from harjax.data.soft_labels import SoftLabelled
from harjax.data.splits import Fold
from harjax.data.timeline import Timeline
from harjax.fitting.presets import load_config
from harjax.fitting.schema import build_schema
from harjax.methods import dense, lstm_ensemble
from harjax.methods.shared import windowed
from harjax.training import dense_network, layout, loop
from harjax.training.compiling import bucketed
from harjax.training.layout import Layout
from harjax.training.sampler import SampleIndex
from harjax.training.step import State
from harjax.training.validation import Tally
from tests.generated import recording

ACCELERATOR = Layout(on_cpu=False, together=0)
SETTINGS = {
    "convboost": "model.filters=[4] model.hidden=4 boosters.mixup=false boosters.c_drop=false "
    "boosters.r_frame=false",
    "lstm-ensemble": "lstm.units=8 lstm.layers=1 lstm.hypav=false lstm.sources.delay=0",
    "dense": "dense.filters=[4] dense.dilations=[] dense.row_s=1 dense.epoch_steps=2 "
    "boosters.rotation=false boosters.scaling=false boosters.splice=false boosters.stretch=false",
}
SHARED = "seeds=0,1 train.epochs=3 train.batch_size=4 train.snapshots=2 boosters.swap_xy=true"


@pytest.fixture
def accelerator(monkeypatch):
    monkeypatch.setattr(Layout, "local", lambda mode="auto": ACCELERATOR)


@pytest.fixture
def compilations():
    names = []

    def listen(event, duration, **details):
        if event == "/jax/core/compile/backend_compile_duration":
            names.append(details["fun_name"])

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)


def count_transfers(monkeypatch):
    """The number of values sent to the host, and of floats sent to the device.

    A CPU's transfer guard lets everything reach the host, so the functions that fetch are watched.
    """
    counts = {"to host": 0, "to device": 0}

    def watch(module, name, direction, is_counted):
        original = getattr(module, name)

        def counting(tree, *arguments, **options):
            counts[direction] += sum(x.size for x in jax.tree.leaves(tree) if is_counted(x))
            return original(tree, *arguments, **options)

        monkeypatch.setattr(module, name, counting)

    for module, name in ((np, "array"), (np, "asarray"), (jax, "device_get")):
        watch(module, name, "to host", lambda x: isinstance(x, jax.Array))
    watch(jax, "device_put", "to device", lambda x: isinstance(x, np.ndarray) and x.dtype == "f")
    return counts


def learner_of(preset, samples):
    """On a fold whose size, and whose mean and deviation, depend on `samples`."""
    config = load_config(preset, [*SETTINGS[preset].split(), *SHARED.split()])
    train = [recording(samples + n, seed=samples + n, rate_hz=25) for n in range(samples // 300)]
    val = [recording(samples // 2, seed=1, rate_hz=25)]
    schema = build_schema(config, Fold(train, val, []), is_part=True)
    if preset == "convboost":
        keys = {str(seed): jax.random.key(seed) for seed in config.seeds}
        return windowed.build_learner(config, schema, train, val, keys), config.train
    if preset == "dense":  # Its validation signal passes through in chunks, as in prediction.
        return dense.build_learner(config, schema, train, []), config.train
    return lstm_ensemble.build_learner(config, schema, train, val), config.train


@pytest.mark.parametrize(
    "preset", ["convboost", "dense", pytest.param("lstm-ensemble", marks=pytest.mark.slow)]
)
def test_a_second_fold_compiles_nothing_and_its_epochs_move_no_weights_and_no_signal(
    preset, accelerator, compilations, monkeypatch
):
    loop.run(*learner_of(preset, 400), loop.Workspace())
    assert "jit(train_epoch)" in compilations
    compilations.clear()
    learner, config = learner_of(preset, 950)
    state, counts, so_far = learner.init(), count_transfers(monkeypatch), []
    workspace = loop.Workspace(None, lambda *_: so_far.append(dict(counts)))
    with jax.transfer_guard_host_to_device("disallow"):
        outcome = loop.run(learner._replace(init=lambda: state), config, workspace)
    assert compilations == []
    weights = sum(leaf.size for leaf in jax.tree.leaves(state.variables))
    members, epochs = len(learner.names), len(outcome.history)
    # For each member: its loss, a flag, the counts that it is scored by, and an LSTM's lanes.
    counted = sum(counts.size for counts in Tally.empty(2))
    rest = so_far[-1]["to host"] - so_far[0]["to host"] - epochs * members * counted
    assert rest <= epochs * members * 6 < weights
    assert so_far[-1]["to device"] - so_far[0]["to device"] <= epochs * 2  # Learning rates.
    assert counts["to host"] - so_far[-1]["to host"] >= 2 * weights  # The snapshots, at the end.
    assert all(type(leaf) is np.ndarray for leaf in jax.tree.leaves(outcome.snapshots[0][0][2]))


@pytest.mark.parametrize("device_bytes", [np.inf, 1])
def test_snapshots_outlive_donation_and_nan_weights_are_found(
    device_bytes, accelerator, monkeypatch
):
    monkeypatch.setattr(loop, "device_bytes", lambda: device_bytes)
    grow = jax.jit(lambda w: w * np.float32([2, 1e15]), donate_argnums=0)

    def epoch(state, index):
        return state._replace(variables=grow(state.variables)), {"loss": np.zeros(2)}

    learner = loop.Learner("ab", lambda: State(jax.numpy.ones(2), (), np.zeros(2)), epoch, None)
    config = load_config("convboost", ["train.epochs=4"]).train
    outcome = loop.run(learner, config, loop.Workspace())
    assert [each.variables for each in outcome.snapshots[0]] == [4, 2]
    assert outcome.failure.place == "b, epoch 3"


@pytest.mark.parametrize("distilled", [False, True])
def test_the_device_draws_the_rows_that_the_host_draws_if_the_signal_does_not_fit(
    distilled, monkeypatch
):
    clips = [recording(labels=[-1] * 9 + [0] * 20 + [1] * n, seed=n) for n in (5, 30)]
    if distilled:
        teacher = Timeline(np.array([[0.3, 0.7]]), np.zeros(1), ("u", "v"), clips[0].span_s)
        clips[0] = SoftLabelled.of(clips[0], teacher, 0.5)
    data = lay_out(clips, EVERY_SAMPLE, "uv", soft_labels=True)
    recipe = dense_network.DenseRecipe(1, 8, 40, 4, 2, 0.2, 2, DenseBoostersConfig(), XYZ)
    key_data, index = jax.random.key_data(jax.random.key(0))[None], SampleIndex.of(data, 2, 0)
    counts, batches, fetched = count_transfers(monkeypatch), [], []
    for device_bytes in (np.inf, 100):
        monkeypatch.setattr(layout, "device_bytes", lambda size=device_bytes: size)
        batches.append(dense_network.row_sampler(recipe, ACCELERATOR, data, index)(key_data, 0))
        fetched.append(counts["to host"])
    assert fetched[0] == 0 < fetched[1]
    jax.tree.map(assert_array_equal, *batches)


@pytest.mark.parametrize(
    ("members", "batch_size", "hosts", "expected"),
    [
        (1, 16, 1, (1, 1)),
        (1, 48, 1, (1, 2)),
        (1, 256, 1, (1, 8)),
        (2, 16, 1, (2, 1)),
        (1, 16, 2, (8, 1)),
        (1, 64, 2, (2, 4)),
    ],
)
def test_a_small_batch_is_not_split_over_8_devices(
    members, batch_size, hosts, expected, monkeypatch
):
    monkeypatch.setattr(jax, "device_count", lambda: 8)
    monkeypatch.setattr(jax, "process_count", lambda: hosts)
    found = Layout().spread(members).for_batch(batch_size)
    assert (found.member_devices, found.batch_devices) == expected


def test_buckets_keep_the_values_and_bound_the_padding(monkeypatch):
    assert bucketed(np.arange(3))[:5].tolist() == [0, 1, 2, 2, 2]
    assert bucketed(np.arange(3), fill=-1)[:5].tolist() == [0, 1, 2, -1, -1]
    monkeypatch.setattr("harjax.training.compiling._MAX_PADDING_BYTES", 20_000)
    assert len(bucketed(np.zeros(70_000, np.int8))) == 5 * 16_384
