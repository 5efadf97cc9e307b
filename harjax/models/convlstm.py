"""The ConvLSTM of the ConvBoost paper (section 4.2.1)."""

from typing import Literal

import flax.linen as nn
from jax import Array
from pydantic import PositiveInt

from harjax.models.cnn import Trunk, TrunkConfig
from harjax.models.layers import Dropout, dense
from harjax.models.lstm import LSTM


class ConvLSTM(nn.Module):
    """(batch, time, channel) to (batch, classes) logits, read from the LSTM's last step."""

    classes: int
    filters: tuple[int, ...] = (256, 256, 256)
    hidden: int = 128
    lstm_layers: int = 2
    dropout: float = 0.5
    kernel: str = "auto"

    @nn.compact
    def __call__(self, x: Array, train: bool = False) -> Array:
        x = Dropout(self.dropout)(Trunk(self.filters, self.kernel)(x), train)
        for _ in range(self.lstm_layers):
            x = LSTM(self.hidden)(x).hidden
        return dense(self.classes)(x[:, -1])


class ConvLSTMConfig(TrunkConfig):
    name: Literal["convlstm"] = "convlstm"
    lstm_layers: PositiveInt = 2
    """Number of LSTM layers."""

    def build(self, classes: int) -> ConvLSTM:
        return ConvLSTM(
            classes, self.filters, self.hidden, self.lstm_layers, self.dropout, self.kernel
        )
