"""The Bi-LSTM baseline of the LSTM strategies paper: both directions, within one window."""

from typing import ClassVar, Literal

import flax.linen as nn
import jax.numpy as jnp
from jax import Array
from pydantic import PositiveInt

from harjax.models.backbone import Backbone
from harjax.models.layers import Dropout, dense
from harjax.models.lstm import LSTM


class BiLSTM(nn.Module):
    """(batch, time, channel) to (batch, classes) logits, from where each direction ends."""

    classes: int
    hidden: int = 256
    lstm_layers: int = 2
    dropout: float = 0.5

    @nn.compact
    def __call__(self, x: Array, train: bool = False) -> Array:
        for _ in range(self.lstm_layers):
            forward = LSTM(self.hidden)(x).hidden
            backward = LSTM(self.hidden)(x[:, ::-1]).hidden[:, ::-1]
            x = Dropout(self.dropout)(jnp.concatenate([forward, backward], axis=-1), train)
        ends = jnp.concatenate([x[:, -1, : self.hidden], x[:, 0, self.hidden :]], axis=-1)
        return dense(self.classes)(ends)


class BiLSTMConfig(Backbone):
    module: ClassVar = BiLSTM
    name: Literal["bilstm"] = "bilstm"
    hidden: PositiveInt = 256
    """Units in the dense or LSTM layers."""
    lstm_layers: PositiveInt = 2
    """Number of LSTM layers."""

    @property
    def min_length(self) -> int:
        return 1

    def width(self, channels: int) -> int:
        return self.hidden
