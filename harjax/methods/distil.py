"""A dense network that learns from another model's probabilities (Hinton et al. 2015).

target = weight * teacher + (1 - weight) * label,    or the teacher alone where there is no label

A teacher's dense networks label each augmented batch, as `training.online_teacher` describes. Any
other teacher labels the training recordings, once.
"""

from collections.abc import Sequence
from typing import Self

from pydantic import Field, PrivateAttr

from harjax.data.recording import Recording
from harjax.data.splits import Fold
from harjax.methods import dense
from harjax.methods.convboost import fitted_snapshots
from harjax.methods.method import Fitted, Method, Schema
from harjax.reading.config import PathText
from harjax.settings import Many, Section, Unused, unused_in
from harjax.training import loop
from harjax.training.online_teacher import OnlineTeacher, TeacherNetwork


class TeacherConfig(Section):
    run: PathText | None = None
    """For `distil`, which `harjax distil` sets up: the teacher's run."""
    predictor: str | None = None
    """Its predictor. Unset: its default."""
    weight: float = Field(default=0.5, ge=0, le=1)
    """The teacher's share of a labelled sample's target. At 0 the teacher is not used."""
    unlabelled: Many[PathText] = ()
    """Further files or folders for it to label, read as `predict` would read them."""
    inherit: bool = True
    """Take its treatment of gravity, and the boosters of its own dense network if it has one."""
    online: bool = False
    """Online distillation: the teacher's dense networks label each augmented batch, if they have
    the student's channels and filters. Otherwise it labels the training recordings once."""
    mixup: float = Field(default=0.5, ge=0, le=1)
    """With `online`: the share of rows that get mixup. Their target is the teacher's alone."""
    _networks: tuple[TeacherNetwork, ...] = PrivateAttr(())

    @property
    def online_teacher(self) -> OnlineTeacher | None:
        """Once training has loaded its networks, if it has any."""
        return OnlineTeacher(self._networks, self.weight, self.mixup) if self._networks else None

    def with_networks(self, networks: Sequence[TeacherNetwork]) -> Self:
        copy = self.model_copy()
        copy._networks = tuple(networks)
        return copy


class DistilConfig(dense.DenseMethodConfig):
    teacher: TeacherConfig = TeacherConfig()

    def unused_settings(self, fold: Fold) -> Unused:
        unused = super().unused_settings(fold)
        if not self.teacher.weight:
            unused |= unused_in("teacher", ("unlabelled", "online", "mixup"), "teacher.weight is 0")
        elif not self.teacher.online:
            unused["teacher.mixup"] = "teacher.online is false"
        return unused


def fit(
    config: DistilConfig,
    schema: Schema,
    train: Sequence[Recording],
    val: Sequence[Recording],
    workspace: loop.Workspace,
) -> Fitted:
    learner = dense.learner_for(config, schema, train, val, config.teacher.online_teacher)
    return fitted_snapshots(learner, loop.run(learner, config.train, workspace))


DISTIL = Method(DistilConfig, fit, dense.predictors, tune=dense.tune)
