"""One recipe for any labelled recordings.

Small probes choose how to see the data. Every part is then trained with each group of people held
out in turn, and those predictions weigh the parts and choose the smoothing. Last, the parts are
trained on everyone, each for as long as its weight has earned. Clips are joined into sessions for
all three stages.
"""

import logging
from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, get_args

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator

from harjax.data.names import set_and_person
from harjax.data.recording import Recording, fingerprint, people_of
from harjax.data.sessions import Session
from harjax.data.splits import Fold, inner_groups
from harjax.data.timeline import Timeline, joined
from harjax.data.windows import WindowConfig
from harjax.ensemble.stacking import balanced_weights
from harjax.methods.auto.crossfit import Crossfit, DivergedError, Part
from harjax.methods.auto.families import FAMILIES, ChosenKey, Facts, FamilyName, Setup
from harjax.methods.auto.probing import choose_setup, lengths_for, mean_average_precision
from harjax.methods.auto.whole_clips import WholeClips
from harjax.methods.method import (
    Composer,
    Config,
    Fitted,
    FittedPart,
    HeldOut,
    HeldOutSessions,
    Schema,
)
from harjax.methods.shared.joining import for_selection, mark_joined_clips, selects_on_sessions
from harjax.methods.shared.parts import assembled, estimate_from, with_smoothing
from harjax.methods.shared.schemas import schema_of
from harjax.metrics.scores import confusion_matrix, macro_f1
from harjax.predictors.fused import heard_parts, labelled_evidence
from harjax.predictors.smoothed import SmoothingConfig
from harjax.settings import Many, Section, Switch, Unused, unused_in
from harjax.training.config import TrainConfig
from harjax.training.loop import Workspace

log = logging.getLogger(__name__)

R = TypeVar("R")

# Effort is counted in training steps of `convnet` in the last stage. Each second of the budget pays
# for this many, with the earlier stages and the other parts.
_STEPS_PER_S = 10
# What data can use: steps for each class and labelled hour, and the least and most.
_STEPS_PER_CLASS_HOUR, _STEPS = 45, (1500, 6000)
_PROBE_SHARE, _HELD_OUT_SHARE = 0.2, 0.45
# Clips are predicted both joined and separately. Fewer steps in cross-validation pay for that.
_SESSIONS_SHARE = 0.8
_FEWEST_STEPS, _MOST_PROBE_STEPS = 50, 500
# With this many people, half of them make a model much like the one that all of them make.
_MANY_PEOPLE = 16
# Another device may be slower, or filter more, so no part may lean on faster movement than this.
_ANY_DEVICE_HZ = 20
_WEIGHING_ROWS = 20_000


class AutoConfig(Section):
    budget_s: PositiveFloat = 900
    """About the most that one fold and seed should take on two cores. Most data needs less."""
    families: Many[FamilyName] = Field(
        default=("convnet", "convlstm", "features", "kernels"), min_length=1
    )
    """The parts to train. There is also `lstm`."""
    other_device: bool | None = None
    """Whether the model must work on sensors that are built or worn another way. Unset: if the
    test people are of a set of their own, or else for the networks, if it costs little."""
    explicit: Many[ChosenKey] | None = None
    """Keys of `train` that all parts take even at their default value. It is filled in from the
    keys that you give, and saved so that the run remembers them."""


class AutoTrainConfig(TrainConfig):
    # A fit is short, and its result is kept, so a checkpoint within it is seldom worth its time.
    checkpoint_s: NonNegativeFloat = 30.0


class AutoSmoothingConfig(SmoothingConfig):
    evidence_hz: Many[PositiveFloat] = Field(default=(0.125, 0.25, 0.5, 1, 2, 4, 8), min_length=1)
    """Independent predictions that a second is worth; fewer smooths more. Validation chooses."""
    persistence: Many[PositiveFloat] = Field(default=(1, 30), min_length=1)
    """How many times longer an activity lasts than in the training labels: those to try."""
    optional: bool = True
    """Also try not smoothing at all."""


class AutoMethodConfig(Config):
    train: AutoTrainConfig = AutoTrainConfig()
    auto: AutoConfig = AutoConfig()
    window: WindowConfig = WindowConfig()
    smoothing: Switch[AutoSmoothingConfig] = AutoSmoothingConfig()
    joins_clips_by_default: ClassVar[bool] = True

    @field_validator("train", mode="before")
    @classmethod
    def _takes_any_train_section(cls, train: Any) -> Any:
        return train.model_dump(exclude_unset=True) if isinstance(train, TrainConfig) else train

    @property
    def has_network(self) -> bool:
        return not set(self.auto.families) <= {"features", "kernels"}

    @property
    def most_epochs(self) -> float:
        """Unless the user sets them, they follow from the data, and may be any number."""
        return self.train_for_parts.get("epochs", np.inf) if self.has_network else 0

    @property
    def may_remove_gravity(self) -> bool:
        return self.preprocess.gravity != "keep"

    @property
    def train_for_parts(self) -> dict[str, Any]:
        """The values of `train` that replace every part's own."""
        names = {"checkpoint_s", *(self.auto.explicit or ())}
        return self.train.model_dump(exclude_defaults=True) | self.train.model_dump(include=names)

    def with_given(self, keys: Collection[str]) -> Self:
        """A value that differs from the default speaks for itself, so only others are recorded."""
        explicit = []
        for name in get_args(ChosenKey):
            key = f"train.{name}"
            is_given = key in keys or name in (self.auto.explicit or ())
            is_default = getattr(self.train, name) == TrainConfig.model_fields[name].default
            if (is_given and is_default) or key in self.search.space:
                explicit.append(name)
        auto = self.auto.model_copy(update={"explicit": tuple(explicit)})
        return self.model_copy(update={"auto": auto})

    def unused_settings(self, fold: Fold) -> Unused:
        unused = super().unused_settings(fold)
        unused |= self.train.unused_settings(self.most_epochs, has_validation=False)
        unused |= unused_in("window", ("step_s", "overlap"), "each part of auto sets its own step")
        if self.window.label == "majority":
            unused["window.label"] = "the parts of auto label a moment: `centre` or `last`"
        families = set(self.auto.families)
        if families - {"features", "kernels"} == {"lstm"}:
            reason = "the part `lstm` draws its batch sizes and keeps five snapshots"
            unused |= unused_in("train", ("batch_size", "snapshots"), reason)
        if "lstm" in families:
            unused.pop("train.balance", None)
            if self.train.undersample and families == {"lstm"}:
                unused["train.undersample"] = "the part `lstm` reads every sample"
        if "epochs" in self.train_for_parts and not families & {"features", "kernels"}:
            unused["auto.budget_s"] = "train.epochs says how long the networks train"
        return unused


class Planner(NamedTuple):
    """Sizes parts for one fold's data, with what the user has set for all of them.

    Attributes:
        selection_share: A factor on the training steps of the probes and out-of-fold models.
    """

    config: AutoMethodConfig
    facts: Facts
    selection_share: float = 1.0

    @property
    def steps(self) -> float:
        """The last stage's effort for a part of average weight."""
        class_hours = self.facts.classes * self.facts.labelled_s / 3600
        wanted = np.clip(_STEPS_PER_CLASS_HOUR * class_hours, *_STEPS)
        return float(min(wanted, _STEPS_PER_S * self.config.auto.budget_s))

    def part(self, family: FamilyName, setup: Setup, share: float, seed: int) -> Part:
        steps = max(round(share * self.steps), _FEWEST_STEPS)
        method, own = FAMILIES[family](setup, self.facts, steps)
        # A family sets only the rate and gravity, whose defaults mean that it should.
        preprocess = self.config.preprocess.model_dump(exclude_defaults=True)
        changes = {
            "seeds": (seed,),
            "score": self.config.score,
            "preprocess": own.preprocess.model_copy(update=preprocess),
            "train": own.train.model_copy(update=self.config.train_for_parts),
        }
        return Part(method, own.model_copy(update=changes))


def fit(config: AutoMethodConfig, fold: Fold, workspace: Workspace) -> tuple[Schema, Fitted]:
    """Of the test people, it reads only their channels, their units and their sets' names."""
    known = fold.train + fold.val
    schema, facts = schema_of(config, Fold(known, [], fold.test)), Facts.of(known)
    schema = mark_joined_clips(config, schema, known)
    other_device = _is_other_device(config, fold)
    rate_hz = min(schema.preprocessor.rate_hz, _ANY_DEVICE_HZ if other_device else np.inf)
    selection_share = _SESSIONS_SHARE if schema.joined_clips else 1.0
    planner = Planner(config, facts._replace(rate_hz=rate_hz), selection_share)
    groups = inner_groups(fold, 2 if len(people_of(known)) >= _MANY_PEOPLE else 3, config.split)
    session_inputs = schema.preprocessor if schema.joined_clips else None
    crossfit = Crossfit(known, groups, workspace, session_inputs)
    setup, probes = _probed(planner, crossfit, schema, other_device)
    log.info(f"auto chose {setup}")
    families = list(dict.fromkeys(config.auto.families))
    val_sessions = _validation_sessions(config, schema, fold, crossfit)
    # The models of whole clips have no orientation augmentation, so they suit no other device.
    clips = WholeClips(groups, schema) if schema.joined_clips and not other_device else None
    also = [*fold.val, *val_sessions, *(clips.sample if clips else ())]
    while True:
        try:
            seeds = [_fit_seed(planner, crossfit, setup, families, s, also) for s in config.seeds]
            break
        except DivergedError as failure:
            if len(families) == 1:
                return schema, Fitted([], failure=failure)
            log.warning(f"the part {failure.part} is left out, as it diverged: {failure.place}")
            families = [name for name in families if name != failure.part]
    fitted_parts, weights, said, contributions = zip(*seeds, strict=True)
    predicted = crossfit.recordings + crossfit.beyond(also)

    def timelines_of(some: Sequence[Recording]) -> list[HeldOut]:
        return [{name: _of(some, predicted, own) for name, own in each.items()} for each in said]

    if clips:
        for seed, own, held in zip(config.seeds, weights, timelines_of(clips.sample), strict=True):
            if classifier := clips.fit(held["fused"], seed):
                own["clips"] = classifier
    sessions = None
    if val_sessions:
        sessions = HeldOutSessions(fingerprint(val_sessions), timelines_of(val_sessions))
    source = f"cross-validation in {len(groups)} groups, by smaller models of the same kinds"
    defaults = [next(iter(each.values()))[: len(crossfit.recordings)] for each in said]
    return assembled(
        schema,
        fitted_parts[0],
        list(weights),
        timelines_of(fold.val) if fold.val else (),
        sessions,
        setup=str(setup),
        probes=probes,
        cross_validation=list(contributions),
        estimate=estimate_from(source, crossfit.recordings, defaults),
    )


def _validation_sessions(
    config: AutoMethodConfig, schema: Schema, fold: Fold, crossfit: Crossfit
) -> list[Recording]:
    """What a search or `harjax fuse` will select on, if it can all be predicted out of fold."""
    if not selects_on_sessions(config, fold.val):
        return []
    sessions = for_selection(config, schema, fold.val)
    simulated = [each for each in sessions if isinstance(each, Session)]
    return sessions if crossfit.beyond(simulated) == simulated else []


def _is_other_device(config: AutoMethodConfig, fold: Fold) -> bool | None:
    if config.auto.other_device is not None or not config.data.sets:
        return config.auto.other_device
    tested, seen = (
        {set_and_person(each.person)[0] for each in side}
        for side in (fold.test, fold.train + fold.val)
    )
    return bool(tested - seen) or None


def _probed(
    planner: Planner, crossfit: Crossfit, schema: Schema, other_device: bool | None
) -> tuple[Setup, list[dict[str, Any]]]:
    """Probes take seed 0, so that a seed gives the same model alone as among others."""
    window, gravity = planner.config.window, planner.config.preprocess.gravity
    share = planner.selection_share * min(_PROBE_SHARE, _MOST_PROBE_STEPS / planner.steps)

    def probe(family: FamilyName, setups: Sequence[Setup]) -> list[float]:
        parts = {
            f"{s.length_s:g}-{s.gravity}-{s.turned}": planner.part(family, s, share, 0)
            for s in setups
        }
        return [
            0.0 if isinstance(t, DivergedError) else mean_average_precision(crossfit.recordings, t)
            for t in crossfit.held_out(f"probe-{family}", parts).values()
        ]

    log.info("probing how long to look, and what to ignore")
    lengths_s = [window.length_s] if window.length_s else lengths_for(planner.facts)
    turned = bool(other_device and schema.preprocessor.sensors.triples)
    first = Setup(
        lengths_s[0],
        gravity or "keep",
        turned,
        other_device=turned,
        joined_clips=schema.joined_clips,
        causal=window.label == "last",
        predict_step_s=window.predict_step_s,
        rate_hz=planner.config.preprocess.rate_hz,
    )
    open_choices = ["gravity"] * (gravity is None) + ["turned"] * (other_device is None)
    return choose_setup(probe, first, lengths_s, schema.preprocessor, open_choices)


def _fit_seed(
    planner: Planner,
    crossfit: Crossfit,
    setup: Setup,
    families: Sequence[FamilyName],
    seed: int,
    also: Sequence[Recording],
) -> tuple[dict[str, FittedPart], dict[str, Any], HeldOut, dict[str, float]]:
    """The fitted parts, the weights, the held-out timelines, and what each part adds to those."""
    config = planner.config
    log.info(
        f"seed {seed}: weighing the parts, with {len(crossfit.groups)} groups held out in turn"
    )
    share = planner.selection_share * _HELD_OUT_SHARE
    parts = {str(name): planner.part(name, setup, share, seed) for name in families}
    said = _whole(crossfit.held_out(f"seed-{seed}", parts, also))
    judged = crossfit.recordings
    logs, truth = labelled_evidence(judged, (each[: len(judged)] for each in said.values()))
    every = -(-len(truth) // _WEIGHING_ROWS)
    logs, truth = logs[::every], truth[::every]
    shares, offset = balanced_weights(logs, truth)
    weights: dict[str, Any] = {"blend": shares, "offset": offset}
    heard, fusion = heard_parts(weights, said)
    said = {"fused": fusion([said[name] for name in heard])} | said
    weights, said = with_smoothing(config, crossfit.everyone, judged, weights, said)

    found = ", ".join(f"{name} {share:.2f}" for name, share in zip(families, shares, strict=True))
    log.info(f"seed {seed}: the weights are {found}; training on everyone but the test people")
    efforts = np.clip(shares / shares.mean(), _PROBE_SHARE, 1.5)
    parts = {n: planner.part(n, setup, e, seed) for n, e in zip(families, efforts, strict=True)}
    fitted_parts = _whole(crossfit.on_everyone(f"seed-{seed}", parts))
    weights["parts"] = {name: part.fitted.weights[0] for name, part in fitted_parts.items()}
    return fitted_parts, weights, said, _contributions(families, logs, truth)


def _whole(results: Mapping[str, R | DivergedError]) -> dict[str, R]:
    """The results, if no part has diverged."""
    whole = {}
    for name, each in results.items():
        if isinstance(each, DivergedError):
            each.part = name
            raise each
        whole[name] = each
    return whole


def _of(
    some: Sequence[Recording], predicted: Sequence[Recording], said: list[Timeline]
) -> list[Timeline]:
    """Some of the held-out timelines. A recording with no label was in no group, and has none."""
    known = dict(zip(predicted, said, strict=True))
    return [known.get(each, joined([], said[0].classes, each.span_s)) for each in some]


def _contributions(names: Sequence[str], logs: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """Macro F1 of all parts fused, of each alone, and of the others weighed again without it."""

    def f1(logits: np.ndarray) -> float:
        return macro_f1(confusion_matrix(truth, logits.argmax(axis=1), logs.shape[1]))

    def fused(own: np.ndarray) -> float:
        weights, offset = balanced_weights(own, truth)
        return f1(own @ weights + offset)

    found = {"fused": fused(logs)} | {name: f1(logs[..., k]) for k, name in enumerate(names)}
    others = enumerate(names if len(names) > 1 else ())
    return found | {f"without {name}": fused(np.delete(logs, k, axis=2)) for k, name in others}


AUTO = Composer(AutoMethodConfig, fit)
