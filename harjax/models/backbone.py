"""What a window classifier's config section provides."""

from abc import abstractmethod
from dataclasses import fields
from typing import Any, ClassVar, Literal

import flax.linen as nn
from pydantic import Field

from harjax.data.sensors import XYZ, Sensors
from harjax.settings import Section, Unused, unused_in


class Backbone(Section):
    """Builds a module that maps (batch, time, channel) and `train` to (batch, class) logits."""

    module: ClassVar[Any]
    dropout: float = Field(default=0.5, ge=0, lt=1)
    """Share of values dropped in training."""
    kernel: Literal["auto", "lax", "matmul"] = "auto"
    """How convolutions are computed. `auto` is `lax` on accelerators, and tuned on a CPU."""

    def build(self, classes: int, sensors: Sensors = XYZ, rate_hz: float = 20) -> nn.Module:
        """The module, given every setting for which it has a field of the same name."""
        taken = {field.name for field in fields(self.module)} - {"name"}
        given = dict(self) | {"sensors": sensors, "triples": sensors.triples, "rate_hz": rate_hz}
        return self.module(classes, **{key: given[key] for key in taken & given.keys()})

    def unused_settings(self) -> Unused:
        """Those for which the module has no field, such as `kernel` where nothing is convolved."""
        taken = {field.name for field in fields(self.module)}
        names = [name for name in type(self).model_fields if name not in taken]
        return unused_in("model", names, f"{self.module.__name__} has no such choice")

    @property
    @abstractmethod
    def min_length(self) -> int:
        """The shortest window, in samples."""

    @abstractmethod
    def width(self, channels: int) -> int:
        """Values per input sample in the largest activation; it sizes microbatches."""


class DerivedInputs(Section):
    """The keys of a network that can derive further channels from its input."""

    derived_channels: bool = False
    """Add each sensor's magnitude, and the compressed changes of all channels, as `dense` does."""
    level_dropout: float = Field(default=0.3, ge=0, lt=1)
    """With those, the share of training rows in which the channels themselves are hidden."""

    def find_unused_inputs(self, section: str) -> Unused:
        if self.derived_channels:
            return {}
        return {f"{section}.level_dropout": f"{section}.derived_channels is false"}
