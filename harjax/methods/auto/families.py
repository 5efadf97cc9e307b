"""The parts of `auto`: each family's typed settings, for a way of seeing the data and an effort."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, Self

import numpy as np

from harjax.boosters.config import DenseBoostersConfig
from harjax.boosters.scaling import ScalingConfig
from harjax.boosters.splice import SpliceConfig
from harjax.boosters.stretch import StretchConfig
from harjax.boosters.transformations import (
    AmplitudeConfig,
    RevertConfig,
    RotationConfig,
    SwapConfig,
    TransformationsConfig,
)
from harjax.data.preprocess import PreprocessConfig
from harjax.data.recording import Recording, classes_of, label_counts, usual_rate
from harjax.methods.auto.crossfit import Part
from harjax.methods.dense import DENSE, DenseConfig, DenseMethodConfig
from harjax.methods.forest import FOREST, ForestConfig, ForestMethodConfig
from harjax.methods.lstm_ensemble import (
    LSTM_ENSEMBLE,
    HypavConfig,
    LSTMConfig,
    LSTMEnsembleConfig,
    Quotas,
)
from harjax.methods.minirocket import MINIROCKET, MiniRocketConfig, MiniRocketMethodConfig
from harjax.training.config import TrainConfig

FamilyName = Literal["convnet", "convlstm", "features", "kernels", "lstm"]

USUAL_LENGTH_S = 5.12
_LONGEST_STEP_S, _STEPS_IN_A_ROW = 0.32, 48
_FEWEST_ROWS = 2000
_TRAIN = TrainConfig(balance=0.5)

ChosenKey = Literal[
    "balance", "batch_size", "clip_norm", "epochs", "learning_rate", "snapshots", "weight_decay"
]
"""The keys of `train` for which some family has a value of its own."""


class Facts(NamedTuple):
    """Of the recordings to learn from. `bout_s` is the median class's median spell."""

    rate_hz: float
    classes: int
    total_s: float
    labelled_s: float
    bout_s: float

    @classmethod
    def of(cls, recordings: Sequence[Recording]) -> Self:
        classes = classes_of(recordings)
        bouts_s: list[list[float]] = [[] for _ in range(len(classes) + 1)]
        for each in recordings:
            labels = each.labels_in(classes)
            starts = np.flatnonzero(np.diff(labels, prepend=-2))
            for label, length in zip(
                labels[starts], np.diff(starts, append=len(each)), strict=True
            ):
                bouts_s[label].append(length / each.rate_hz)
        counts = label_counts(recordings, classes).sum(axis=1)
        return cls(
            usual_rate(recordings),
            len(classes),
            sum(each.duration_s for each in recordings),
            float(np.sum(counts / [each.rate_hz for each in recordings])),
            float(np.median([np.median(each) for each in bouts_s[:-1]])),
        )


class Setup(NamedTuple):
    """How the parts see the data.

    Attributes:
        length_s: The middle one of the forest's windows. It sets all other lengths and rates.
        turned: Whether the networks learn every way of wearing a sensor. It keeps them from
            knowing people by their sensors' angles; the other parts only lose by it.
        causal: Whether they label the end of what they read.
        other_device: Whether the other parts must learn those ways too.
        predict_step_s, rate_hz: If the user has set them.
        joined_clips: Whether they learn from clips that are arranged into sessions.
    """

    length_s: float
    gravity: Literal["keep", "remove", "separate"] = "keep"
    turned: bool = False
    causal: bool = False
    predict_step_s: float | None = None
    other_device: bool = False
    rate_hz: float | None = None
    joined_clips: bool = False

    def __str__(self) -> str:
        gravity = {"keep": "kept", "remove": "removed", "separate": "separate"}[self.gravity]
        worn = "turned every way" if self.turned else "as they were worn"
        worn += " for the networks" * (self.turned and not self.other_device)
        return f"windows of about {self.length_s:.3g} s, gravity {gravity}, sensors {worn}"

    @property
    def step_s(self) -> float:
        return self.predict_step_s or min(self.length_s / 16, _LONGEST_STEP_S)

    def preprocess(self, facts: Facts, samples_in_a_step: int) -> PreprocessConfig:
        """At the data's own rate, unless that is well above the one wanted."""
        wanted_hz = samples_in_a_step / min(self.length_s / 16, _LONGEST_STEP_S)
        rate_hz = facts.rate_hz if facts.rate_hz <= 1.35 * wanted_hz else wanted_hz
        return PreprocessConfig(rate_hz=self.rate_hz or rate_hz, gravity=self.gravity)

    def rows(self, facts: Facts, wanted: int) -> int:
        """Windows to learn from. Several arrangements of clips repeat most of their windows, so
        there are no more than one would give, at a step that suits the length of its bouts."""
        if not self.joined_clips:
            return wanted
        step_s = max(min(facts.bout_s / 16, _LONGEST_STEP_S), self.step_s)
        return min(wanted, max(round(facts.labelled_s / step_s), _FEWEST_ROWS))

    def transformations(self, is_network: bool) -> TransformationsConfig:
        if not (self.turned and (is_network or self.other_device)):
            return TransformationsConfig()
        return TransformationsConfig(
            swap_xy=SwapConfig(),
            revert_axes=RevertConfig(),
            amplitude=AmplitudeConfig(),
            rotation=RotationConfig(degrees=(0, 20)),
        )


def convnet(setup: Setup, facts: Facts, steps: int, **shape: object) -> Part:
    """A slow sensor gets fewer levels, so that labels come no further apart than they must."""
    preprocess = setup.preprocess(facts, 8)
    rate_hz = preprocess.rate_hz or facts.rate_hz
    levels = int(np.clip(round(np.log2(setup.step_s * rate_hz)), 1, 3))
    row_s = _STEPS_IN_A_ROW * 2**levels / rate_hz
    dense = DenseConfig(filters=DenseConfig().filters[-levels:], row_s=row_s, causal=setup.causal)
    boosters = dict(setup.transformations(is_network=True)) | {
        "splice": SpliceConfig(piece_s=(row_s / 8, row_s)),
        "stretch": StretchConfig(),
        "rotation": RotationConfig(degrees=(0, 20), share=1),
        "scaling": ScalingConfig(std=0.05),
    }
    schedule = {"epochs": max(round(steps / dense.epoch_steps), 1), "snapshots": 3}
    adam = {"batch_size": 16, "learning_rate": 0.012, "weight_decay": 0.05}
    config = DenseMethodConfig(
        method="dense",
        preprocess=preprocess,
        dense=dense.model_copy(update=shape),
        boosters=DenseBoostersConfig.model_validate(boosters),
        train=_TRAIN.model_copy(update=schedule | adam),
    )
    return Part(DENSE, config)


def convlstm(setup: Setup, facts: Facts, steps: int) -> Part:
    return convnet(
        setup, facts, round(0.6 * steps), lstm_units=32, dilations=(1, 2), level_dropout=0
    )


def features(setup: Setup, facts: Facts, steps: int) -> Part:
    # Windows that span a join make deeper trees, so fewer of them cost the same.
    most_trees = 100 if setup.joined_clips else 150
    forest = ForestConfig(
        lengths_s=(setup.length_s / 4, setup.length_s, 2 * setup.length_s),
        step_s=setup.step_s,
        causal=setup.causal,
        trees=int(np.clip(steps // 16, 20, most_trees)),
        rows=setup.rows(facts, int(np.clip(10 * steps, _FEWEST_ROWS, 30000))),
    )
    config = ForestMethodConfig(
        method="forest",
        preprocess=setup.preprocess(facts, 16),
        forest=forest,
        boosters=setup.transformations(is_network=False),
        train=_TRAIN,
    )
    return Part(FOREST, config)


def kernels(setup: Setup, facts: Facts, steps: int) -> Part:
    minirocket = MiniRocketConfig(
        length_s=max(min(setup.length_s, USUAL_LENGTH_S), setup.length_s / 2),
        step_s=setup.step_s,
        causal=setup.causal,
        dilations=8,
        biases=int(np.clip(steps // 300, 1, 6)),
        rows=setup.rows(facts, int(np.clip(8 * steps, _FEWEST_ROWS, 20000))),
    )
    config = MiniRocketMethodConfig(
        method="minirocket",
        preprocess=setup.preprocess(facts, 8),
        minirocket=minirocket,
        boosters=setup.transformations(is_network=False),
        train=_TRAIN,
    )
    return Part(MINIROCKET, config)


def lstm(setup: Setup, facts: Facts, steps: int) -> Part:
    """It reads every sample in each epoch, so on much data it takes longer than its share."""
    preprocess = setup.preprocess(facts, 8)
    samples = facts.total_s * (preprocess.rate_hz or facts.rate_hz)
    schedule = {"epochs": int(np.clip(2000 * steps / samples, 3, 35)), "learning_rate": 0.005}
    config = LSTMEnsembleConfig(
        method="lstm-ensemble",
        preprocess=preprocess,
        lstm=LSTMConfig(
            units=64,
            delay_s=(1.0,),
            sources=Quotas(lstm=0, delay=5, inverse=0),
            hypav=HypavConfig(batch_size=(32, 63), window_s=(1.5, 3)),
        ),
        boosters=setup.transformations(is_network=True),
        train=_TRAIN.model_copy(update=schedule | {"clip_norm": 0.5}),
    )
    return Part(LSTM_ENSEMBLE, config)


FAMILIES: dict[FamilyName, Callable[[Setup, Facts, int], Part]] = {
    "convnet": convnet,
    "convlstm": convlstm,
    "lstm": lstm,
    "features": features,
    "kernels": kernels,
}
"""Each is sized by `steps`, the training steps of a `convnet` that is given the same effort."""
