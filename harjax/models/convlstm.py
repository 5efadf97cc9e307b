"""The ConvLSTM of the ConvBoost paper (section 4.2.1)."""

from typing import ClassVar, Literal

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
    module: ClassVar = ConvLSTM
    name: Literal["convlstm"] = "convlstm"
    lstm_layers: PositiveInt = 2
    """Number of LSTM layers."""
