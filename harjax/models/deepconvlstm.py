"""DeepConvLSTM (Ordóñez and Roggen 2016), a baseline of the LSTM strategies paper."""

from typing import ClassVar, Literal

import flax.linen as nn
from jax import Array
from pydantic import PositiveInt

from harjax.models.attention import SharedTrunk, SharedTrunkConfig
from harjax.models.layers import Dropout, dense
from harjax.models.lstm import LSTM


class DeepConvLSTM(nn.Module):
    """(batch, time, channel) to (batch, classes) logits, read from the LSTM's last step."""

    classes: int
    filters: tuple[int, ...] = (64, 64, 64, 64)
    hidden: int = 128
    lstm_layers: int = 2
    dropout: float = 0.5
    kernel: str = "auto"

    @nn.compact
    def __call__(self, x: Array, train: bool = False) -> Array:
        x = SharedTrunk(self.filters, self.kernel)(x)
        for _ in range(self.lstm_layers):
            x = LSTM(self.hidden)(Dropout(self.dropout)(x, train)).hidden
        return dense(self.classes)(Dropout(self.dropout)(x[:, -1], train))


class DeepConvLSTMConfig(SharedTrunkConfig):
    module: ClassVar = DeepConvLSTM
    name: Literal["deepconvlstm"] = "deepconvlstm"
    lstm_layers: PositiveInt = 2
    """Number of LSTM layers."""
