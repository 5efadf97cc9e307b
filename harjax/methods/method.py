"""What a method provides, and the settings that all methods share."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from pydantic import Field, field_validator

from harjax.data.config import DataConfig
from harjax.data.preprocess import PreprocessConfig, Preprocessor
from harjax.data.recording import Recording
from harjax.data.splits import SplitConfig
from harjax.errors import HarjaxError
from harjax.methods.predictor import Predictor
from harjax.metrics.scorer import ScoreConfig
from harjax.settings import Many, Section
from harjax.training.config import TrainConfig
from harjax.training.loop import Workspace


class Config(Section):
    """The sections of every run. A method's own config adds to them."""

    method: str = "convboost"
    """`convboost`, `lstm-ensemble`, `filter-activation` or `confadaboost`."""
    seeds: Many[int] = Field(default=(0,), min_length=1)
    """One model is trained for each."""
    data: DataConfig = DataConfig()
    split: SplitConfig = SplitConfig()
    preprocess: PreprocessConfig = PreprocessConfig()
    train: TrainConfig = TrainConfig()
    score: ScoreConfig = ScoreConfig()

    @field_validator("seeds")
    @classmethod
    def _are_distinct(cls, seeds: tuple[int, ...]) -> tuple[int, ...]:
        if len(set(seeds)) < len(seeds) or not all(0 <= seed < 2**31 for seed in seeds):
            raise ValueError("seeds must all differ, and lie between 0 and 2147483647")
        return seeds


class Schema(Section):
    """What a fold's models take in and give out. It is learnt from training people alone."""

    classes: tuple[str, ...] = Field(min_length=2)
    preprocessor: Preprocessor


class Fitted(NamedTuple):
    """The result of fitting one fold.

    Attributes:
        weights: For each seed, nested dictionaries of arrays. Empty if nothing could be kept.
        members: The name of each column in the history's lists.
        history: One row for each epoch or round.
        failure: Why training broke off early, if it did.
    """

    weights: list[dict[str, Any]]
    members: Sequence[str] = ()
    history: Sequence[dict[str, Any]] = ()
    failure: HarjaxError | None = None


C = TypeVar("C", bound=Config)


class Method(NamedTuple, Generic[C]):
    """A way to learn.

    Attributes:
        config: Its typed settings.
        fit: From the config, the schema, and preprocessed but unscaled training and validation
            recordings. It never sees the test people.
        predictors: From one seed's weights to named predictors; the first is the default.
    """

    config: type[C]
    fit: Callable[[C, Schema, Sequence[Recording], Sequence[Recording], Workspace], Fitted]
    predictors: Callable[[C, Schema, dict[str, Any]], dict[str, Predictor]]
