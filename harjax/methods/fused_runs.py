"""Saved runs as the parts of one model. `harjax.experiment.fusing` reads and weighs them."""

from typing import ClassVar

from pydantic import Field

from harjax.methods.method import Config, Fusion
from harjax.predictors.smoothed import SmoothingConfig
from harjax.reading.config import PathText
from harjax.settings import Many, Switch


class FusionConfig(Config):
    runs: Many[PathText] = Field(default=(), min_length=1, validate_default=True)
    """For `fusion`, which `harjax fuse` sets up: the saved runs."""
    smoothing: Switch[SmoothingConfig] = SmoothingConfig()
    joins_clips_by_default: ClassVar[bool] = True


FUSION = Fusion(FusionConfig)
