"""The attention model of the ConvBoost paper, after Murahari and Plötz (2018)."""

from typing import ClassVar, Literal

import flax.linen as nn
import jax.numpy as jnp
from jax import Array
from pydantic import Field, PositiveInt

from harjax.models.backbone import Backbone
from harjax.models.layers import Conv, Dropout, dense
from harjax.models.lstm import LSTM
from harjax.settings import Many


class SharedTrunk(nn.Module):
    """Convolutions with ReLU that treat every channel alike and keep them apart.

    (batch, time, channel) becomes (batch, time - 4 * len(filters), channel * filters[-1]).
    """

    filters: tuple[int, ...]
    kernel: str = "auto"

    @nn.compact
    def __call__(self, x: Array) -> Array:
        batch, time, channels = x.shape
        x = x.swapaxes(1, 2).reshape(batch * channels, time, 1)
        for filters in self.filters:
            x = nn.relu(Conv(filters, kernel=self.kernel)(x))
        steps = x.shape[1]
        return x.reshape(batch, channels, steps, -1).swapaxes(1, 2).reshape(batch, steps, -1)


class Attention(nn.Module):
    """ConvBoost's attention model: (batch, time, channel) to (batch, classes) logits.

    With LSTM outputs h_1..h_T, the classifier sees h_T + sum over t < T of a_t h_t, where
    a = softmax(v . tanh(A h_t + b + h_T) + c).
    """

    classes: int
    filters: tuple[int, ...] = (64, 64, 64, 64)
    hidden: int = 128
    lstm_layers: int = 1
    dropout: float = 0.5
    kernel: str = "auto"

    @nn.compact
    def __call__(self, x: Array, train: bool = False) -> Array:
        x = Dropout(self.dropout)(SharedTrunk(self.filters, self.kernel)(x), train)
        for _ in range(self.lstm_layers):
            x = LSTM(self.hidden)(x).hidden
        earlier, last = x[:, :-1], x[:, -1]
        match = jnp.tanh(dense(self.hidden)(earlier) + last[:, None])
        weights = nn.softmax(dense(1)(Dropout(self.dropout)(match, train)), axis=1)
        return dense(self.classes)(last + (weights * earlier).sum(axis=1))


class SharedTrunkConfig(Backbone):
    filters: Many[PositiveInt] = Field(default=(64,) * 4, min_length=1)
    """Filters in each convolution."""
    hidden: PositiveInt = 128
    """Units in the dense or LSTM layers."""

    @property
    def min_length(self) -> int:
        return 4 * len(self.filters) + 2

    def width(self, channels: int) -> int:
        return channels * max(self.filters)


class AttentionConfig(SharedTrunkConfig):
    module: ClassVar = Attention
    name: Literal["attention"] = "attention"
    lstm_layers: PositiveInt = 1
    """Number of LSTM layers."""
