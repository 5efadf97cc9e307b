"""The settings that all methods share."""

import math
import random
from typing import Any, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, NonNegativeInt, PositiveInt, field_validator

from harjax.data.preprocess import PreprocessConfig
from harjax.data.splits import Fold, SplitConfig
from harjax.data.windows import MIN_DIVIDED_RATE_HZ, Window, WindowConfig
from harjax.decoding.novelty import UnknownConfig
from harjax.decoding.operating_point import EventsConfig
from harjax.decoding.smoother_search import SmoothingConfig
from harjax.errors import HarjaxError, listed
from harjax.metrics.scorer import ScoreConfig
from harjax.reading.config import DataConfig
from harjax.settings import Many, Section, Switch, Unused, flatten, unused_in
from harjax.training.config import SamplingConfig, TrainConfig


class SearchConfig(Section):
    space: dict[str, tuple[Any, ...]] = {}  # noqa: RUF012
    """Values to try for any keys of the model or its training: `{train.batch_size: [32, 64]}`."""
    trials: PositiveInt = 10
    """How many different combinations are drawn, and scored on the validation people."""
    metric: Literal["macro_f1", "mcc", "accuracy", "weighted_f1"] = "macro_f1"
    """The score that decides."""
    predictor: str | None = None
    """Whose score it is, such as `combined`. Unset: the default predictor's."""
    seed: NonNegativeInt = 0
    """Seed of the draws. Trials train with the first of `seeds`."""

    @property
    def varies_backbone(self) -> bool:
        return bool({"model", "model.name"} & self.space.keys())

    def draw_trials(self) -> list[dict[str, Any]]:
        """Distinct combinations of the space; all, if there are no more than `trials`."""
        total = math.prod(map(len, self.space.values()))
        trials = []
        for number in random.Random(self.seed).sample(range(total), min(self.trials, total)):
            trial = {}
            for key, values in self.space.items():
                number, index = divmod(number, len(values))
                trial[key] = values[index]
            trials.append(trial)
        return trials

    @field_validator("space", mode="before")
    @classmethod
    def _has_dotted_keys(cls, space: Any) -> Any:
        if not isinstance(space, dict) or not space:
            return space
        lists = {k: v.split(",") if isinstance(v, str) else v for k, v in flatten(space).items()}
        for key, values in lists.items():
            if key.split(".")[0] in ("method", "seeds", "data", "split", "score", "search"):
                raise ValueError(f"{key} is not a setting of the model or its training")
            if values is not None and not (isinstance(values, list | tuple) and values):
                raise ValueError(f"{key} needs a list of values")
        return {key: values for key, values in lists.items() if values}


class Windowing(NamedTuple):
    """How a method that classifies windows of one length cuts them.

    Attributes:
        config: Its `window` section.
        min_length: The fewest samples that its model takes.
        default_s: The length, if the section leaves it unset.
    """

    config: WindowConfig
    min_length: int
    default_s: float = 2.56

    def in_samples(self, rate_hz: float) -> Window:
        return self.config.in_samples(rate_hz, self.min_length, self.default_s)

    def unused_settings(self) -> Unused:
        unused = {}
        if self.config.step_s:
            unused["window.overlap"] = f"window.step_s is {self.config.step_s:g}"
        if self.config.length_s:
            unused["window.max_length_s"] = f"window.length_s is {self.config.length_s:g}"
        if self.config.predict_step_s:
            unused["window.max_predict_step_s"] = "window.predict_step_s is set"
        if self.config.length_s or not self.config.max_length_s:
            unused["window.bout_share"] = "the window is not fitted (see window.max_length_s)"
        return unused


class Config(Section):
    """The usual sections of a run. A method's own config adds to them, and may narrow `train`."""

    method: str = "convboost"
    """`convboost`, `lstm-ensemble`, `filter-activation`, `confadaboost`, `hierarchical`,
    `multibranch`, `dense`, `distil`, `forest`, `minirocket`, `classifier`, `auto` or `fusion`."""
    seeds: Many[int] = Field(default=(0,), min_length=1)
    """One model is trained for each."""
    data: DataConfig = DataConfig()
    split: SplitConfig = SplitConfig()
    preprocess: PreprocessConfig = PreprocessConfig()
    train: TrainConfig = TrainConfig()
    score: ScoreConfig = ScoreConfig()
    search: SearchConfig = SearchConfig()
    smoothing: Switch[SmoothingConfig] = None
    """Add the default predictor `smoothed`: the method's own, through a hidden Markov model."""
    events: EventsConfig = EventsConfig()
    unknown: Switch[UnknownConfig] = None
    """Calibrate the detection of unknown activity, so that `predict` can take `unknown=true`."""
    python_objects: dict[str, str] = {}  # noqa: RUF012
    """Written by `ActivityClassifier`: the classifier, optimiser or loss that it was given. A run
    cannot hold those, so a config that names any cannot be trained again."""
    joins_clips_by_default: ClassVar[bool] = False
    # Whether it selects its own hyperparameters, on training and validation people alike.
    cross_validates: ClassVar[bool] = False

    @property
    def has_network(self) -> bool:
        """Whether it trains by gradient descent, which most keys of `train` are about."""
        return hasattr(self.train, "epochs")

    @property
    def most_epochs(self) -> float:
        """Of the longest stage in which a network is trained."""
        return self.train.epochs

    @property
    def windowing(self) -> Windowing | None:
        """None unless it classifies windows of one length, which the data may decide."""
        return None

    @property
    def may_remove_gravity(self) -> bool:
        return self.preprocess.removes_gravity

    def unused_settings(self, fold: Fold) -> Unused:
        """The keys of the model and its training that have no effect when it is fitted to `fold`.

        A method's config adds its own. `harjax.train` warns of those that the user has given.
        """
        unused = self.windowing.unused_settings() if self.windowing else {}
        if self.has_network:
            # With nobody to validate on, a first model is trained with some people held out.
            has_validation = bool(fold.val or self.needs_held_out or self.search.space)
            has_optimizer = "optimizer" in self.python_objects
            unused |= self.train.unused_settings(self.most_epochs, has_validation, has_optimizer)
        else:
            keys = TrainConfig.model_fields.keys() - SamplingConfig.model_fields.keys()
            unused |= unused_in("train", keys, "no network is trained")
        if getattr(self.train, "undersample", False):
            unused["train.balance"] = "train.undersample makes the classes equal"
        if self.learns_from_validation or not (fold.val or self.needs_held_out):
            unused["unknown"] = "nobody is held out to calibrate it on"
        elif fold.val:
            unused["unknown.hold_out"] = "it is calibrated on the validation people"
        if self.windowing and self.preprocess.rate_for(fold.train) < 2 * MIN_DIVIDED_RATE_HZ:
            unused["window.max_samples"] = f"half the rate would be under {MIN_DIVIDED_RATE_HZ} Hz"
        if self.preprocess.rate_hz:
            unused["preprocess.max_rate_hz"] = f"preprocess.rate_hz is {self.preprocess.rate_hz:g}"
            if self.windowing:
                unused["window.max_samples"] = unused["preprocess.max_rate_hz"]
        if not self.may_remove_gravity:
            unused["preprocess.gravity_hz"] = "gravity is kept (see preprocess.gravity)"
            if not self.preprocess.lowpass_hz:
                unused["preprocess.filter_order"] = "nothing is filtered"
        if self.preprocess.causal:
            unused["preprocess.resampler"] = "preprocess.causal has a resampler of its own"
        if self.smoothing and self.smoothing.bout_s:
            names = ("evidence_hz", "persistence", "optional")
            unused |= unused_in("smoothing", names, "smoothing.bout_s sets it")
        if boosters := getattr(self, "boosters", None):
            unused |= boosters.unused_settings()
        return unused

    @property
    def needs_held_out(self) -> bool:
        """Whether some decoding is fitted on held-out people, even if the split has none."""
        for_unknown = self.unknown and (self.unknown.examples or self.unknown.hold_out)
        return bool(self.smoothing or self.data.background or for_unknown)

    def check_can_be_trained(self, place: object, remedy: str) -> None:
        """Refuses the config of a saved estimator, if its keys would train some other model."""
        if self.python_objects:
            cause = (
                f"its model was fitted with its own {listed(self.python_objects)}, which a "
                "run cannot hold, so it cannot be trained again"
            )
            raise HarjaxError(place, cause, remedy)

    @property
    def source_runs(self) -> tuple[str, ...]:
        """The saved runs that it is made from: a student's teacher, or those that are fused."""
        return ()

    def for_seed(self, seed: int) -> Self:
        return self.model_copy(update={"seeds": (seed,)})

    def list_user_code(self) -> dict[str, object]:
        """The backbones and feature sets that it names, which may be a user's own."""
        return {}

    @property
    def is_isotropic(self) -> bool:
        """Whether each three-axis sensor is scaled as a whole, and not axis by axis."""
        boosters = getattr(self, "boosters", None)
        return bool(boosters and boosters.mirrors)

    @property
    def ignores_orientation(self) -> bool:
        """Whether a sensor that is worn another way than in training needs no warning."""
        boosters = getattr(self, "boosters", None)
        return bool(boosters and boosters.hides_orientation)

    @property
    def joins_clips(self) -> bool:
        """Whether it trains on simulated sessions where the recordings are clips."""
        given = self.train.join_clips
        return self.joins_clips_by_default if given is None else given

    @property
    def learns_from_validation(self) -> bool:
        """Whether it trains on the validation people, and keeps no out-of-fold predictions."""
        return False

    @field_validator("seeds")
    @classmethod
    def _are_distinct(cls, seeds: tuple[int, ...]) -> tuple[int, ...]:
        if len(set(seeds)) < len(seeds) or not all(0 <= seed < 2**31 for seed in seeds):
            raise ValueError("seeds must all differ, and lie between 0 and 2147483647")
        return seeds
