"""The `train` section."""

import math
from typing import Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from harjax.settings import Section, Unused, unused_in
from harjax.training.layout import Layout, Mode
from harjax.training.objective import Objective, adam, checked_objective
from harjax.training.step import Precision

OPTIMIZER_KEYS = ("learning_rate", "decay", "decay_epochs", "weight_decay", "l2", "clip_norm")
# Fine-tuning uses this fraction of a network's original learning rate, but at least the minimum.
_FINETUNING_FACTOR, _MIN_FINETUNING_RATE = 0.3, 1e-3


class JoiningConfig(Section):
    """The section of a method that trains nothing itself."""

    join_clips: bool | None = None
    """Join recordings of one activity each into sessions, to train and to select on. Unset: the
    papers' methods train on them as published, and join them only to fit smoothing."""

    def check_devices(self) -> None:
        """Refuses devices that are not there."""


class SamplingConfig(JoiningConfig):
    """The section of trees and linear models: which examples are learnt from."""

    balance: float = Field(default=0.0, ge=0, le=1)
    """Each class is weighted by its frequency to the minus this: 0 is none, 1 is full balance."""
    undersample: bool = False
    """Use as many windows of each class as the rarest has. Networks draw anew in each epoch."""

    def for_finetuning(self, learning_rate: float | None) -> Self:
        return self.model_copy(update={"undersample": False, "balance": 1.0})


class TrainConfig(SamplingConfig):
    """The section of a network."""

    epochs: PositiveInt = 100
    """Passes over the training data, or over as much as `window.max_count` or the like allows."""
    batch_size: PositiveInt = 256
    """Windows in a step."""
    learning_rate: PositiveFloat = 1e-3
    """Adam's step size in the first epoch."""
    decay: float = Field(default=1.0, gt=0, le=1)
    """Factor on the learning rate, applied every `decay_epochs`."""
    decay_epochs: PositiveInt = 10
    """Epochs between two decays."""
    weight_decay: NonNegativeFloat = 0.0
    """Decoupled weight decay, as in AdamW."""
    l2: NonNegativeFloat = 0.0
    """Weight decay added to the gradient, as in PyTorch's Adam. It lets idle filters die."""
    clip_norm: PositiveFloat | None = None
    """Scale a gradient down if its norm is larger than this."""
    snapshots: PositiveInt = 20
    """M: how many of the best epochs are kept and fused."""
    patience: PositiveInt | None = None
    """Stop after this many epochs with no better validation score."""
    members: Mode = "auto"
    """Run members together (`vmap`) or in turn (`sequential`). `auto`: in turn on a CPU."""
    devices: PositiveInt | None = None
    """How many devices to use. Unset: all that JAX has."""
    memory_gb: PositiveFloat | None = None
    """Under `vmap`, members run in groups that fit this. Unset: 80 % of an accelerator's."""
    precision: Precision = "float32"
    """`bfloat16` for the products of training steps. Weights and predictions stay float32."""
    checkpoint_s: NonNegativeFloat = 5.0
    """Least time between two checkpoints. They are written in the background, after an epoch."""

    def build_objective(self, optimizer: object = None, loss: object = None) -> Objective:
        """With a user's Optax optimiser and loss function. None stands for the usual one."""
        usual = Objective(adam(self.weight_decay, self.l2, self.clip_norm))
        return checked_objective(optimizer, loss, usual)

    def check_devices(self) -> None:
        self.layout(1)

    def for_finetuning(self, learning_rate: float | None) -> Self:
        usual = max(_FINETUNING_FACTOR * self.learning_rate, _MIN_FINETUNING_RATE)
        schedule = {"learning_rate": learning_rate or usual, "snapshots": 1}
        return super().for_finetuning(learning_rate).model_copy(update=schedule)

    def unused_settings(
        self, most_epochs: float, has_validation: bool, has_optimizer: bool
    ) -> Unused:
        """The keys of this section that have no effect on a network.

        Args:
            most_epochs: Of its longest stage of training.
            has_validation: Whether its epochs are scored on validation people.
            has_optimizer: Whether a user's optimiser takes the place of Adam.
        """
        unused: Unused = {}
        if has_optimizer:
            unused |= unused_in("train", OPTIMIZER_KEYS, "the given optimizer has its own")
        elif self.decay == 1:
            unused["train.decay_epochs"] = "train.decay is 1"
        elif most_epochs <= self.decay_epochs:
            unused["train.decay"] = f"training ends within train.decay_epochs={self.decay_epochs}"
        if not has_validation:
            unused["train.patience"] = "no validation people are held out while a network trains"
        if Layout.local(self.members).together == 1:
            unused["train.memory_gb"] = "members run in turn (see train.members)"
        return unused

    def layout(self, members: int) -> Layout:
        return Layout.local(self.members).spread(members, self.devices)

    def lasting(self, steps: int, steps_in_an_epoch: float) -> Self:
        """With the epochs that take about this many steps, and no decay. A learner reads its
        learning rates from the config that it is built with, so call this first."""
        epochs = math.ceil(steps / math.ceil(steps_in_an_epoch))
        return self.model_copy(update={"epochs": epochs, "decay": 1.0})

    def learning_rate_at(self, epoch: int) -> float:
        return self.learning_rate * self.decay ** (epoch // self.decay_epochs)
