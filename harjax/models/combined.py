"""The combined CNN of the wrist report (section 6.2.1): a frozen network, and features."""

from typing import cast

import flax.linen as nn
import jax.numpy as jnp
from jax import Array

from harjax.data.sensors import XYZ, Sensors
from harjax.features.wrist import wrist_features
from harjax.models.layers import dense


class Combined(nn.Module):
    """(batch, time, channel) to (batch, classes) logits.

    The base's variables are in the collection `frozen`, which no optimiser sees. The last layer
    reads the log-probabilities of both sides, and starts as their mean.
    """

    classes: int
    base: nn.Module
    hidden: tuple[int, ...] = (256, 512)
    sensors: Sensors = XYZ
    rate_hz: float = 20

    @nn.compact
    def __call__(self, x: Array, train: bool = False) -> Array:
        base = self.base.clone(parent=None)
        frozen = self.variable("frozen", "network", lambda: base.init(self.make_rng("params"), x))
        y = wrist_features(self.sensors.physical(x), self.rate_hz, self.sensors)
        y = nn.BatchNorm(not train, momentum=0.9)(y)
        for units in self.hidden:
            y = nn.relu(dense(units)(y))
        sides = cast(Array, base.apply(frozen.value, x)), dense(self.classes)(y)
        mean = nn.initializers.constant(jnp.tile(jnp.eye(self.classes) / 2, (2, 1)))
        return nn.Dense(self.classes, kernel_init=mean)(jnp.hstack([*map(nn.log_softmax, sides)]))
