"""Flax modules, and the table of those that classify windows."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from harjax.models.attention import Attention, AttentionConfig
from harjax.models.bilstm import BiLSTM, BiLSTMConfig
from harjax.models.branches import Combined, MultiBranch, MultiBranchConfig
from harjax.models.cnn import CNN, CNNConfig
from harjax.models.convlstm import ConvLSTM, ConvLSTMConfig
from harjax.models.deepconvlstm import DeepConvLSTM, DeepConvLSTMConfig
from harjax.models.layers import Conv
from harjax.models.lstm import SamplewiseLSTM
from harjax.models.strided import StridedCNN, StridedConfig
from harjax.models.tcn import DenseNet
from harjax.models.wrist_benchmarks import (
    Benchmark1,
    Benchmark1Config,
    Benchmark2,
    Benchmark2Config,
)

__all__ = [
    "CNN",
    "Attention",
    "Benchmark1",
    "Benchmark2",
    "BiLSTM",
    "Combined",
    "Conv",
    "ConvLSTM",
    "DeepConvLSTM",
    "DenseNet",
    "MultiBranch",
    "SamplewiseLSTM",
    "StridedCNN",
]


def named_or(default: str) -> BeforeValidator:
    """Lets a `model` section be only a name, or leave its name out."""

    def complete(section: Any) -> Any:
        if isinstance(section, str):
            return {"name": section}
        return {"name": default, **section} if isinstance(section, dict) else section

    return BeforeValidator(complete)


ModelConfig = Annotated[
    CNNConfig
    | ConvLSTMConfig
    | AttentionConfig
    | DeepConvLSTMConfig
    | BiLSTMConfig
    | StridedConfig
    | MultiBranchConfig
    | Benchmark1Config
    | Benchmark2Config,
    Field(discriminator="name"),
]
