"""The wrist report's eight-branch CNN, and the combined CNN that is built on it (section 6.2.1)."""

from typing import ClassVar, Literal, cast

import flax.linen as nn
import jax.numpy as jnp
from jax import Array
from pydantic import Field, PositiveFloat, PositiveInt

from harjax.data.sensors import XYZ, Sensors
from harjax.errors import HarjaxError
from harjax.features.wrist import bands, wrist_features
from harjax.models.backbone import Backbone
from harjax.models.inputs import compress
from harjax.models.layers import Conv, Dropout, batch_norm, dense, max_pool
from harjax.settings import Many, Pair


class Branch(nn.Module):
    """Convolutions with ReLU, and pooling after every second one."""

    filters: tuple[int, ...]
    taps: int
    kernel: str
    batch_norm: bool = False
    stride: int = 1

    @nn.compact
    def __call__(self, x: Array, train: bool = False) -> Array:
        for layer, filters in enumerate(self.filters, start=1):
            x = Conv(filters, self.taps, self.kernel, self.stride if layer == 1 else 1)(x)
            x = x if layer % 2 else max_pool(x)
            x = nn.relu(batch_norm(x, train) if self.batch_norm else x)
        return x


class MultiBranch(nn.Module):
    """(batch, time, channel) to (batch, classes) logits.

    The branches read the channels and the magnitudes, each as it is and in three Butterworth bands.
    """

    classes: int
    filters: tuple[int, ...] = (16, 16, 32, 32, 64)
    taps: int = 5
    hidden: int = 512
    average: bool = False
    axis_bands_hz: tuple[float, float] = (3, 7)
    magnitude_bands_hz: tuple[float, float] = (2, 5)
    dropout: float = 0.5
    kernel: str = "auto"
    sensors: Sensors = XYZ
    rate_hz: float = 20
    batch_norm: bool = False
    band_gain: float | None = None
    stride: int = 1

    @nn.compact
    def __call__(self, x: Array, train: bool = False) -> Array:
        magnitudes, outputs = self.sensors.relative_magnitudes(x), []
        for series, cutoffs_hz in ((x, self.axis_bands_hz), (magnitudes, self.magnitude_bands_hz)):
            filtered = bands(series.swapaxes(1, 2), cutoffs_hz, self.rate_hz).transpose(2, 0, 3, 1)
            if self.band_gain:
                filtered = compress(self.band_gain * (filtered - filtered.mean(2, keepdims=True)))
            for band in (series, *filtered):
                branch = Branch(self.filters, self.taps, self.kernel, self.batch_norm, self.stride)
                y = branch(band, train)
                outputs.append(y.mean(axis=1) if self.average else y.reshape(y.shape[0], -1))
        x = nn.relu(dense(self.hidden)(jnp.concatenate(outputs, axis=1)))
        return dense(self.classes)(Dropout(self.dropout)(x, train))


class MultiBranchConfig(Backbone):
    module: ClassVar = MultiBranch
    name: Literal["multibranch"] = "multibranch"
    filters: Many[PositiveInt] = Field(default=(16, 16, 32, 32, 64), min_length=1)
    """Filters in each convolution."""
    hidden: PositiveInt = 512
    """Units in the dense or LSTM layers."""
    taps: PositiveInt = 5
    """For `multibranch`: the length of each filter."""
    stride: PositiveInt = 1
    """For `multibranch`: that of each branch's first convolution, which divides the work."""
    average: bool = False
    """Average the last convolution over time instead of flattening it, for far fewer weights."""
    axis_bands_hz: Pair[PositiveFloat] = (3, 7)
    """For `multibranch`: where the channels' low, middle and high bands meet."""
    magnitude_bands_hz: Pair[PositiveFloat] = (2, 5)
    """The same for the magnitudes."""
    band_gain: PositiveFloat | None = None
    """For `multibranch`: centre each band and amplify it by this, with large values compressed, so
    that faint movements show. Unset: the bands are as filtered."""
    batch_norm: bool = False

    def build(self, classes: int, sensors: Sensors = XYZ, rate_hz: float = 20) -> nn.Module:
        for key in ("axis_bands_hz", "magnitude_bands_hz"):
            low_hz, high_hz = getattr(self, key)
            if not low_hz < high_hz < rate_hz / 2:
                cause = f"the cut-offs must rise, and be below half the rate of {rate_hz:g} Hz"
                raise HarjaxError(f"model.{key}", cause, "Change them, or preprocess.rate_hz.")
        return super().build(classes, sensors, rate_hz)

    @property
    def min_length(self) -> int:
        length = 1
        for layer in range(len(self.filters), 0, -1):
            outputs = length * (1 if layer % 2 else 2)
            length = (outputs - 1) * (self.stride if layer == 1 else 1) + self.taps
        return length

    def width(self, channels: int) -> int:
        return max(channels, 4 * self.filters[0])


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
        log_probabilities = jnp.hstack([nn.log_softmax(logits) for logits in sides])
        return nn.Dense(self.classes, kernel_init=mean)(log_probabilities)
