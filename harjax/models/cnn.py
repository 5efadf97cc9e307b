"""The CNN of the ConvBoost paper (section 4.2.1), and the trunk that ConvLSTM shares."""

from typing import Annotated, ClassVar, Literal

import flax.linen as nn
from jax import Array
from pydantic import Field, PositiveInt

from harjax.data.sensors import Triples
from harjax.models.backbone import Backbone, DerivedInputs
from harjax.models.inputs import DerivedChannels
from harjax.models.layers import Conv, Dropout, GroupNorm, batch_norm, dense, max_pool
from harjax.settings import Many


class Trunk(nn.Module):
    """Convolution, group normalisation and ReLU for each width, with pooling between them.

    With three widths, (batch, time, channel) becomes (batch, (time - 28) // 4, filters[-1]).
    """

    filters: tuple[int, ...]
    kernel: str = "auto"
    batch_norm: bool = False

    @nn.compact
    def __call__(self, x: Array, train: bool = False) -> Array:
        for layer, filters in enumerate(self.filters, start=1):
            x = Conv(filters, kernel=self.kernel)(x)
            x = x if self.batch_norm else GroupNorm()(x)
            x = max_pool(x) if layer < len(self.filters) else x
            x = nn.relu(batch_norm(x, train) if self.batch_norm else x)
        return x


class CNN(nn.Module):
    """ConvBoost's CNN: (batch, time, channel) to (batch, classes) logits."""

    classes: int
    filters: tuple[int, ...] = (256, 256, 256)
    hidden: int = 128
    dropout: float = 0.5
    kernel: str = "auto"
    batch_norm: bool = False
    derived_channels: bool = False
    level_dropout: float = 0.3
    triples: Triples = ()

    @nn.compact
    def __call__(self, x: Array, train: bool = False) -> Array:
        if self.derived_channels:
            x = DerivedChannels(self.triples, self.level_dropout)(x, train)
        x = Trunk(self.filters, self.kernel, self.batch_norm)(x, train).reshape(x.shape[0], -1)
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


class CNNConfig(DerivedInputs, TrunkConfig):
    module: ClassVar = CNN
    name: Literal["cnn"] = "cnn"
    """The backbone: `cnn`, `convlstm`, `attention`, `deepconvlstm`, `bilstm`, `strided`,
    `multibranch`, `benchmark1` or `benchmark2`."""
    batch_norm: bool = False
    """Use batch normalisation. For `cnn` it replaces group normalisation, which evens out each
    window on its own, and so hides how vigorous a movement is."""
