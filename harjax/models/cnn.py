"""The CNN of the ConvBoost paper (section 4.2.1), and the trunk that ConvLSTM shares."""

from typing import Annotated, ClassVar, Literal

import flax.linen as nn
from jax import Array
from pydantic import Field, PositiveInt

from harjax.models.backbone import Backbone
from harjax.models.layers import Conv, Dropout, GroupNorm, dense, max_pool
from harjax.settings import Many


class Trunk(nn.Module):
    """Convolution, group normalisation and ReLU for each width, with pooling between them.

    With three widths, (batch, time, channel) becomes (batch, (time - 28) // 4, filters[-1]).
    """

    filters: tuple[int, ...]
    kernel: str = "auto"

    @nn.compact
    def __call__(self, x: Array) -> Array:
        for layer, filters in enumerate(self.filters, start=1):
            x = GroupNorm()(Conv(filters, kernel=self.kernel)(x))
            x = nn.relu(max_pool(x) if layer < len(self.filters) else x)
        return x


class CNN(nn.Module):
    """ConvBoost's CNN: (batch, time, channel) to (batch, classes) logits."""

    classes: int
    filters: tuple[int, ...] = (256, 256, 256)
    hidden: int = 128
    dropout: float = 0.5
    kernel: str = "auto"

    @nn.compact
    def __call__(self, x: Array, train: bool = False) -> Array:
        x = Trunk(self.filters, self.kernel)(x).reshape(x.shape[0], -1)
        x = nn.relu(dense(self.hidden)(Dropout(self.dropout)(x, train)))
        return dense(self.classes)(Dropout(self.dropout)(x, train))


class TrunkConfig(Backbone):
    filters: Many[Annotated[int, Field(gt=0, multiple_of=4)]] = Field(
        default=(256,) * 3, min_length=1
    )
    """Filters in each convolution."""
    hidden: PositiveInt = 128
    """Units in the dense or LSTM layers."""

    @property
    def min_length(self) -> int:
        length = 5
        for _ in self.filters[1:]:
            length = 2 * length + 4
        return length

    def width(self, channels: int) -> int:
        return max(channels, self.filters[0])


class CNNConfig(TrunkConfig):
    module: ClassVar = CNN
    name: Literal["cnn"] = "cnn"
    """The backbone: `cnn`, `convlstm`, `attention`, `deepconvlstm`, `bilstm`, `strided`,
    `multibranch`, `benchmark1` or `benchmark2`."""
