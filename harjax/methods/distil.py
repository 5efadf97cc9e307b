"""A dense network that learns from another model's probabilities (Hinton et al. 2015).

target = weight * teacher + (1 - weight) * label,    or the teacher alone where there is no label

A teacher's dense networks label each augmented batch, as `training.online_teacher` describes. Any
other teacher labels the training recordings, once.
"""

from collections.abc import Sequence

from pydantic import Field

from harjax.data.preprocess import Preprocessor
from harjax.data.recording import Recording
from harjax.data.soft_labels import SoftLabelled
from harjax.data.splits import Fold
from harjax.methods import dense
from harjax.methods.method import NO_OBJECTS, Fitted, Method, Objects, Schema, Teacher
from harjax.predictors.fused import Fused
from harjax.predictors.predictor import Predictor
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


class DistilConfig(dense.DenseMethodConfig):
    teacher: TeacherConfig = TeacherConfig()

    @property
    def source_runs(self) -> tuple[str, ...]:
        return (self.teacher.run,) if self.teacher.run else ()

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
    objects: Objects = NO_OBJECTS,
) -> Fitted:
    networks = find_teacher_networks(config, objects.teacher, schema.preprocessor, schema.classes)
    teacher = OnlineTeacher(networks, config.teacher.weight, config.teacher.mixup)
    learner = dense.build_learner(
        config, schema, train, val, objects, teacher if networks else None
    )
    return dense.train_learner(config, learner, workspace)


def add_soft_labels(
    config: DistilConfig, schema: Schema, objects: Objects, train: Sequence[Recording]
) -> list[Recording]:
    """Raw training recordings with the teacher's probabilities, wherever those are needed."""
    teacher = objects.teacher
    if not (teacher and config.teacher.weight):
        return list(train)
    # An online teacher adds its share to each batch, so here it only fills in missing labels.
    is_online = find_teacher_networks(config, teacher, schema.preprocessor, schema.classes)
    weight = 0.0 if is_online else config.teacher.weight
    needed = [recording for recording in train if weight or not _is_fully_labelled(recording)]
    labelled = {
        recording: SoftLabelled.of(recording, timeline, weight)
        for recording, timeline in zip(needed, teacher.predict(needed), strict=True)
    }
    return [labelled.get(recording, recording) for recording in train]


def _is_fully_labelled(recording: Recording) -> bool:
    return recording.labels is not None and bool((recording.labels >= 0).all())


def find_teacher_networks(
    config: DistilConfig, teacher: Teacher | None, inputs: Preprocessor, classes: tuple[str, ...]
) -> tuple[TeacherNetwork, ...]:
    """For online distillation, the teacher's networks that can read the student's batches."""
    # Trials would otherwise differ in how they are taught, as well as in what is searched.
    varies_inputs = any(key.startswith("preprocess.") for key in config.search.space)
    if not (teacher and config.teacher.online and config.teacher.weight) or varies_inputs:
        return ()
    networks = []
    for part in _list_base_models(teacher.predictor):
        has_same_inputs = _describe_signal(part.preprocessor) == _describe_signal(inputs)
        if part.graph and part.graph.network and has_same_inputs and part.classes == classes:
            module, variables = part.graph.network
            anchor = (module.context[1] + 1) * module.stride - 1 - part.graph.lag
            sensors = part.preprocessor.sensors
            networks.append(TeacherNetwork(module, variables, part.rate_hz, anchor, sensors))
    return tuple(networks)


def _list_base_models(predictor: Predictor) -> list[Predictor]:
    if not isinstance(predictor, Fused):
        return [predictor]
    return [base for part in predictor.parts for base in _list_base_models(part)]


def _describe_signal(inputs: Preprocessor) -> tuple:
    """Equal for preprocessors whose outputs differ only in their rate, scaling and lag."""
    config = inputs.config
    gravity = (config.gravity, config.gravity_hz) if config.removes_gravity else None
    filters = config.clip, config.resolution, config.lowpass_hz, gravity
    return inputs.outputs, inputs.output_units, filters


DISTIL = Method(
    DistilConfig,
    fit,
    dense.predictors,
    tune=dense.tune,
    relabel=add_soft_labels,
    takes_objects=True,
)
