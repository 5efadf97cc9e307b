"""Flax modules that classify windows, and the table of their config sections."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from harjax.models.attention import Attention, AttentionConfig
from harjax.models.cnn import CNN, CNNConfig
from harjax.models.convlstm import ConvLSTM, ConvLSTMConfig
from harjax.models.layers import Conv

__all__ = ["CNN", "Attention", "Conv", "ConvLSTM"]


def _named(section: Any) -> Any:
    if isinstance(section, str):
        return {"name": section}
    return {"name": "cnn", **section} if isinstance(section, dict) else section


ModelConfig = Annotated[
    CNNConfig | ConvLSTMConfig | AttentionConfig,
    Field(discriminator="name"),
    BeforeValidator(_named),
]
