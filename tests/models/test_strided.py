"""The filter activation paper's CNN, beside the plain two-dimensional network that it computes."""

import flax.linen as nn
import jax
import numpy as np
from numpy.testing import assert_allclose

from harjax.models.strided import StridedCNN


class AsAnImage(nn.Module):
    @nn.compact
    def __call__(self, x, train):
        x = x.swapaxes(1, 2)[..., None]
        for filters in (3, 4):
            # Flax takes the channels for a further batch axis, so their padding is added here.
            x = jax.numpy.pad(x, ((0, 0), (1, 1), (0, 0), (0, 0)))
            x = nn.Conv(filters, (6,), strides=3, padding=1)(x)
            x = nn.relu(nn.BatchNorm(not train, momentum=0.9)(x))
        return nn.Dense(2)(x.reshape(len(x), -1))


def test_computing_the_padding_once_changes_no_output_statistic_or_gradient():
    random = np.random.default_rng(0)
    x = random.normal(size=(5, 20, 2)).astype("f")
    shapes = jax.eval_shape(lambda: AsAnImage().init(jax.random.key(0), x, False))
    variables = jax.tree.map(lambda leaf: random.uniform(0.1, 1, leaf.shape).astype("f"), shapes)

    def results(module):
        def loss(params):
            own = variables | {"params": params}
            logits, statistics = module.apply(own, x, True, mutable="batch_stats")
            return (logits**2).mean() / 1000, statistics

        in_training = jax.value_and_grad(loss, has_aux=True)(variables["params"])
        return jax.tree.leaves((in_training, module.apply(variables, x, False)))

    found, expected = (
        jax.jit(results, static_argnums=0)(m) for m in (StridedCNN(2, (3, 4)), AsAnImage())
    )
    for own, plain in zip(found, expected, strict=True):
        assert_allclose(own, plain, rtol=1e-3, atol=1e-5)
