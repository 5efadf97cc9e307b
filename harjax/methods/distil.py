"""A dense network that learns from another model's probabilities (Hinton et al. 2015).

target = weight * teacher + (1 - weight) * label,    or the teacher alone where there is no label
"""

from pydantic import Field

from harjax.data.splits import Fold
from harjax.methods import dense
from harjax.methods.method import Method
from harjax.reading.config import PathText
from harjax.settings import Many, Section, Unused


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


class DistilConfig(dense.DenseMethodConfig):
    teacher: TeacherConfig = TeacherConfig()

    def unused_settings(self, fold: Fold) -> Unused:
        unused = super().unused_settings(fold)
        if not self.teacher.weight:
            unused["teacher.unlabelled"] = "teacher.weight is 0"
        return unused


DISTIL = Method(DistilConfig, dense.fit, dense.predictors, tune=dense.tune)
