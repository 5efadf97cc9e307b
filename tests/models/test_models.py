import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from harjax.models import CNN, Attention, Conv, ConvLSTM
from harjax.models.attention import AttentionConfig, SharedTrunk
from harjax.models.cnn import CNNConfig
from harjax.models.convlstm import ConvLSTMConfig
from harjax.models.kernels import convolve, lax_conv, matmul_conv, winograd_conv
from harjax.models.layers import Dropout, GroupNorm, max_pool
from harjax.models.lstm import LSTM

KEY = jax.random.key(0)


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def logits_and_variables(module, length, channels):
    x = jax.ShapeDtypeStruct((2, length, channels), jnp.float32)
    return jax.eval_shape(module.init_with_output, KEY, x)


@pytest.mark.parametrize(
    ("module", "length", "channels", "expected"),
    [
        (CNN(18), 32, 79, 794_002),
        (CNN(12), 168, 52, 1_872_780),
        (CNN(16), 32, 9, 704_144),
        (ConvLSTM(18), 32, 79, 1_089_810),
        (Attention(18), 32, 79, 2_735_699),
    ],
)
def test_parameter_counts_are_those_of_the_released_networks(module, length, channels, expected):
    _, variables = logits_and_variables(module, length, channels)
    assert sum(leaf.size for leaf in jax.tree.leaves(variables)) == expected


@pytest.mark.parametrize(
    ("config", "shortest"), [(CNNConfig(), 32), (ConvLSTMConfig(), 32), (AttentionConfig(), 18)]
)
def test_the_shortest_window_gives_logits(config, shortest):
    assert config.min_length == shortest
    assert logits_and_variables(config.build(7), shortest, 3)[0].shape == (2, 7)


@pytest.mark.parametrize("kernel", [matmul_conv, winograd_conv, convolve])
@pytest.mark.parametrize("length", [5, 8, 14, 15, 17])
def test_kernels_equal_lax_in_value_and_gradient(kernel, length):
    x, weights, cotangent = (
        normal(3, length, 32),
        normal(5, 32, 6, seed=1),
        normal(3, length - 4, 6),
    )

    def value_and_gradients(function):
        value, pull_back = jax.vjp(function, x, weights)
        return value, *pull_back(cotangent)

    results = (jax.jit(value_and_gradients, static_argnums=0)(f) for f in (kernel, lax_conv))
    for ours, theirs in zip(*results, strict=True):
        assert_allclose(ours, theirs, atol=1e-5 * np.abs(theirs).max())


@pytest.mark.parametrize("taps", [1, 3, 6])
def test_conv_takes_the_parameters_of_flax_conv(taps):
    x, theirs = normal(2, 11, 40), nn.Conv(4, (taps,), padding="VALID")
    variables = theirs.init(KEY, x)
    assert_allclose(Conv(4, taps).apply(variables, x), theirs.apply(variables, x), atol=1e-5)


@pytest.mark.parametrize(("platform", "uses_lax"), [("cpu", False), ("cuda", True), ("tpu", True)])
def test_the_kernel_follows_the_platform(platform, uses_lax):
    gradient = jax.jit(jax.grad(lambda x, w: convolve(x, w).sum(), (0, 1)))
    text = jax.export.export(gradient, platforms=[platform])(normal(2, 16, 32), normal(5, 32, 4))
    assert ("stablehlo.convolution" in text.mlir_module()) == uses_lax


def test_group_norm_and_pooling_equal_flax():
    x = normal(3, 9, 8) + 2
    variables = {"params": {"scale": normal(8, seed=1), "bias": normal(8, seed=2)}}
    theirs = nn.GroupNorm(4, epsilon=1e-5).apply(variables, x)
    assert_allclose(GroupNorm().apply(variables, x), theirs, atol=1e-5)
    assert_allclose(max_pool(x), nn.max_pool(x, (2,), (2,)))


def test_lstm_equals_flax_cell():
    x, params = (
        normal(2, 6, 3),
        {"input_kernel": normal(3, 16), "state_kernel": normal(4, 16, seed=1)},
    )
    params["bias"] = normal(16, seed=2)
    cell = {}
    for index, gate in enumerate("ifgo"):
        part = slice(4 * index, 4 * index + 4)
        cell[f"i{gate}"] = {"kernel": params["input_kernel"][:, part]}
        cell[f"h{gate}"] = {"kernel": params["state_kernel"][:, part], "bias": params["bias"][part]}
    theirs = nn.RNN(nn.LSTMCell(4)).apply({"params": {"cell": cell}}, x)
    assert_allclose(LSTM(4).apply({"params": params}, x).hidden, theirs, atol=1e-5)


def test_the_attention_trunk_equals_a_two_dimensional_convolution():
    x, trunk = normal(2, 9, 3), SharedTrunk((4,))
    variables = trunk.init(KEY, x)
    kernel = variables["params"]["Conv_0"]["kernel"][:, None]
    theirs = nn.Conv(4, (5, 1), padding="VALID", use_bias=False)
    expected = nn.relu(theirs.apply({"params": {"kernel": kernel}}, x[..., None]))
    assert_allclose(trunk.apply(variables, x), expected.reshape(2, 5, 12), atol=1e-5)


def test_dropout_keeps_the_mean_and_acts_only_in_training():
    x = jnp.ones((101, 199))
    dropped = Dropout(0.25).apply({}, x, True, rngs={"dropout": KEY})
    assert_allclose(np.unique(dropped), [0, 4 / 3])
    assert (dropped == 0).mean() == pytest.approx(0.25, abs=0.01)
    assert_allclose(Dropout(0.25).apply({}, x, False), x)
