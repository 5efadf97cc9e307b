import json
import shutil

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax.traverse_util import flatten_dict, unflatten_dict
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import harjax
from harjax import HarjaxError
from harjax.data.splits import Fold
from harjax.ensemble.filter_activation import (
    convolutions,
    entropy,
    external_activation,
    filter_figures,
    internal_activation,
    noise_activation,
    own_share,
)
from harjax.ensemble.pruning import prune, widths
from harjax.fitting.fit import fit
from harjax.fitting.presets import load_config
from harjax.models import CNN, Attention, BiLSTM, Conv, ConvLSTM, DeepConvLSTM, StridedCNN
from harjax.models.strided import StridedConfig
from harjax.runs.compare import rank
from harjax.runs.folder import Run
from tests.generated import BARE
from tests.models.test_models import KEY, logits_and_variables, normal

SMALL = [
    *BARE,
    "window.length_s=2.56",
    "window.overlap=0.5",
    "split.test=[d]",
    "split.val=[c]",
    "model.filters=[4,8]",
    "train.epochs=4",
    "train.batch_size=16",
]


@pytest.fixture
def train(people_folder, tmp_path):
    def run(*settings, name="run"):
        words = [*SMALL, f"data.path={people_folder}", *settings]
        return harjax.train("filter-activation", words, out=tmp_path / name)

    return run


def history(run):
    return json.loads((run.path / "fold-0/history.json").read_text())["epochs"]


def random_variables(module, *leading, length=40):
    shapes = flatten_dict(logits_and_variables(module, length, 2)[1])
    flat = {p: normal(*leading, *s.shape, seed=i) for i, (p, s) in enumerate(shapes.items())}
    return unflatten_dict({p: np.abs(v) if p[-1] == "var" else v for p, v in flat.items()})


def one_layer(kernel):
    return {"params": {"Conv_0": {"kernel": jnp.array(kernel, jnp.float32)[None, None]}}}


def test_the_uci_har_network_has_339654_parameters():
    _, variables = logits_and_variables(StridedCNN(6), 128, 9)
    assert sum(leaf.size for leaf in jax.tree.leaves(variables["params"])) == 339_654
    assert logits_and_variables(StridedCNN(6), StridedConfig().min_length, 9)[0].shape == (2, 6)


@pytest.mark.parametrize(
    ("taps", "stride", "length"), [(6, 3, 20), (5, 3, 11), (3, 2, 8), (2, 3, 9)]
)
def test_strided_convolution_equals_flax(taps, stride, length):
    x, theirs = normal(2, length, 3), nn.Conv(4, (taps,), (stride,), "VALID")
    variables = {"params": {"kernel": normal(taps, 3, 4, seed=1), "bias": normal(4, seed=2)}}
    assert_allclose(
        Conv(4, taps, stride=stride).apply(variables, x), theirs.apply(variables, x), atol=1e-5
    )


def test_entropy_equals_that_of_numpys_histogram():
    weights = normal(5, 7, 9)
    assert float(entropy(weights)) == pytest.approx(stats.entropy(np.histogram(weights, 10)[0]))
    assert entropy(jnp.ones(4)) == 0
    figures = filter_figures(one_layer([0, 0, 0, 1]), 0.5, 2)
    assert_allclose(
        [figures["invalid_ratio"], figures["entropy"]], [0.75, stats.entropy([3, 1])], rtol=1e-6
    )


def test_alpha_of_worked_cases():
    # arctan(100 * 0.01) is pi / 4.
    assert_allclose(own_share(jnp.array([1, 1.01, 1e6, -1e6]), 1), [0.5, 0.6, 0.7, 0.3], atol=1e-5)


def test_each_network_takes_from_the_one_before_with_its_layers_alpha():
    networks = random_variables(StridedCNN(3, (4, 6)), 3)
    before, after = flatten_dict(networks), flatten_dict(external_activation(networks, slope=5.0))
    assert ("batch_stats", "BatchNorm_0", "var") in after
    for path, leaf in before.items():
        layer = "Conv_1" if path[1] == "Dense_0" else f"Conv_{path[1][-1]}"
        h = [
            stats.entropy(np.histogram(each, 10)[0]) for each in networks["params"][layer]["kernel"]
        ]
        for k in range(3):
            alpha = 0.5 + 0.4 / np.pi * np.arctan(5 * (h[k] - h[k - 1]))
            assert_allclose(after[path][k], alpha * leaf[k] + (1 - alpha) * leaf[k - 1], atol=1e-5)


@pytest.mark.parametrize(
    "module", [CNN(3, (4, 4)), ConvLSTM(3, (4, 4), 4), Attention(3, (4,), 4)], ids=type
)
def test_two_networks_end_up_equal_with_any_backbone(module):
    activated = jax.jit(external_activation)(random_variables(module, 2))
    for leaf in jax.tree.leaves(jax.device_get(activated)):
        assert_allclose(leaf[0], leaf[1], atol=1e-5)


def test_internal_activation_gives_the_weakest_the_strongest():
    def revived(kernel):
        return (
            internal_activation(one_layer(kernel), 1.0)["params"]["Conv_0"]["kernel"]
            .ravel()
            .tolist()
        )

    assert revived([0.25, 3, 0, -5, 2]) == [3, 3, -5, -5, 2]
    assert revived([0.25, 0.5, 7]) == [7, 7, 7]
    assert revived([0.25, 0.5]) == [0.25, 0.5]


def test_noise_activation_touches_only_invalid_filters():
    kernel = noise_activation(KEY, one_layer([2] + [0] * 2000), 1.0, 0.3)["params"]["Conv_0"][
        "kernel"
    ].ravel()
    assert kernel[0] == 2
    assert float(kernel[1:].std()) == pytest.approx(0.3, rel=0.05)


@pytest.mark.parametrize(
    "module",
    [StridedCNN(3, (4, 6)), StridedCNN(3, (4, 6), shared=False), DeepConvLSTM(3, (4, 6), 4)],
    ids=["shared", "mixed", "deepconvlstm"],
)
def test_pruning_silent_filters_shrinks_the_network_and_changes_nothing(module):
    flat = flatten_dict(random_variables(module))
    for path, leaf in flat.items():
        if path[-2].startswith(("Conv", "BatchNorm")) and path[-1] != "var":
            leaf[..., ::2] = 0
    whole, x = unflatten_dict(flat), normal(3, 40, 2)
    pruned = prune(whole, 0.5)
    assert widths(pruned) == (2, 3)
    expected = jax.jit(module.apply)(whole, x)
    assert_allclose(
        jax.jit(module.clone(filters=(2, 3)).apply)(pruned, x), expected, rtol=1e-4, atol=1e-4
    )


def test_pruning_keeps_the_groups_of_group_normalisation():
    whole = random_variables(CNN(3, (8, 8)))
    whole["params"]["Trunk_0"]["Conv_0"]["kernel"][:] = [1, 2, 4, 3, 5, 6, 8, 7]
    pruned = prune(whole, 0.5)
    assert_array_equal(flatten_dict(pruned)[convolutions(pruned)[0]][0, 0], [2, 4, 6, 8])
    assert jax.eval_shape(CNN(3, (4, 4)).apply, pruned, normal(3, 40, 2)).shape == (3, 3)


def test_each_network_has_its_own_schedule():
    config = load_config("papers/activation-table4", ["activation.networks=7", "seeds=[0,1]"])
    expected = [5e-3 * 0.95**2, 5e-4 * 0.95, 2e-3, 2e-4, 1e-3, 1e-4, 5e-3 * 0.95**2]
    assert_allclose(config.learning_rates_at(20), expected * 2)


@pytest.mark.slow
def test_the_ring_stays_inside_a_seed_and_one_network_is_deployed(train):
    settings = [
        "activation.networks=3",
        "activation.learning_rates=[0.03,0.02]",
        "boosters.mixup=true",
    ]
    both = train(*settings, "seeds=[0,1]", name="both")
    alone = train(*settings, "seeds=1", "train.members=vmap", name="alone")
    for key in ("loss", "entropy", "invalid_ratio"):
        assert_allclose(
            [row[key] for row in history(alone)], [row[key][3:] for row in history(both)], atol=0.03
        )
    scores = both.metrics["test"]
    assert (both.metrics["default"], scores["deployed"]["members"]) == ("deployed", [1, 1])
    assert scores["ensemble"]["parameters"][0] == 3 * scores["deployed"]["parameters"][0]
    assert min(scores["deployed"]["macro_f1"]) > 0.6
    statistics = both.model().weights["variables"]["batch_stats"]
    assert not np.allclose(statistics["BatchNorm_0"]["var"], 1)


def test_networks_that_share_their_order_have_one_key_for_each_seed(train, monkeypatch):
    def run(learner, *_):
        raise StopIteration(learner.init())

    monkeypatch.setattr("harjax.training.loop.run", run)
    with pytest.raises(StopIteration) as stopped:
        train("activation.networks=3", "seeds=[0,1]", "activation.shared_order=true")
    state = stopped.value.value
    assert np.unique(state.key_data, axis=0, return_counts=True)[1].tolist() == [3, 3]
    assert_array_equal(state.key_data[0], state.key_data[2])
    assert (
        len(np.unique(flatten_dict(state.variables)[convolutions(state.variables)[0]], axis=0)) == 6
    )


def test_sources_act_between_epochs_and_only_on_invalid_filters(people):
    def losses(source, threshold):
        settings = [*SMALL, f"activation.source={source}", f"activation.threshold={threshold}"]
        result = fit(load_config("filter-activation", settings), Fold(people[:2], people[2:3], []))
        return [row["loss"] for row in result.history["epochs"]]

    plain = losses("none", 1e-3)
    assert losses("noise", 1e-3) == plain
    for source in ("noise", "internal"):
        changed = losses(source, 4)
        assert changed[0] == plain[0]
        assert changed[1] != plain[1]


def test_a_pruned_run_is_smaller_and_trains_on(train):
    run = train(
        "activation.source=none", "activation.prune_share=0.5", "activation.prune_epochs=12"
    )
    assert widths(run.model().weights["variables"]) == (2, 4)
    assert [row["epoch"] for row in history(run)] == list(range(1, 17))
    assert run.metrics["test"]["deployed"]["macro_f1"][0] > 0.6


@pytest.mark.slow
def test_another_backbone_replaces_the_presets_and_needs_filters(train):
    run = train("model.name=cnn", "activation.networks=2", "train.epochs=1")
    assert list(run.metrics["test"]) == ["deployed", "ensemble"]
    with pytest.raises(HarjaxError, match="no filters to activate"):
        load_config("filter-activation", ["model.name=bilstm"])


def test_the_bidirectional_lstm_sees_both_ends_of_a_window():
    module, x = BiLSTM(3, 4, 1), normal(1, 6, 2)
    variables = random_variables(module, length=6)
    gradient = jax.jit(jax.grad(lambda x: module.apply(variables, x).sum()))(x)
    assert (gradient != 0).all()


def test_friedman_test_over_seeds_and_over_datasets(trained, tmp_path, cli):
    def run_scoring(name, scores, data="a"):
        folder, metrics = shutil.copytree(trained.path, tmp_path / name), trained.metrics
        metrics["test"]["ensemble"]["macro_f1"], metrics["protocol"]["test_fingerprints"] = (
            scores,
            [data],
        )
        (folder / "metrics.json").write_text(json.dumps(metrics))
        return Run(folder)

    runs = [
        run_scoring(name, [score, score + 0.05])
        for name, score in zip("xyz", (0.7, 0.9, 0.8), strict=True)
    ]
    # Two blocks that agree on three methods give a chi-square of 4 on 2 degrees of freedom.
    ranks = rank(runs)
    assert (ranks.mean.tolist(), ranks.blocks) == ([3, 1, 2], "2 seeds and folds")
    assert ranks.p_value == pytest.approx(np.exp(-2))
    assert rank(runs[:2]) is None
    runs += [run_scoring(name, [s, s], "b") for name, s in zip("uvw", (0.1, 0.2, 0.3), strict=True)]
    assert rank(runs).mean.tolist() == [3, 1.5, 1.5]
    assert "Friedman test over 2 datasets" in cli("compare", *(each.path for each in runs)).out
