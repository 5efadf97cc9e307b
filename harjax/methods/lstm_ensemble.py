"""Sample-wise LSTMs (Shao et al. 2023): delay and inverse models, HYPAV, and their ensembles."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from harjax.boosters.transformations import TransformationsConfig
from harjax.data.concatenated import EVERY_SAMPLE, lay_out
from harjax.data.recording import Recording
from harjax.data.splits import Fold
from harjax.data.timeline import Timeline
from harjax.errors import HarjaxError
from harjax.methods.config import Config
from harjax.methods.method import NO_OBJECTS, Fitted, Method, Objects, Schema, Weights
from harjax.models.backbone import DerivedInputs
from harjax.models.lstm import SamplewiseLSTM
from harjax.predictors.predictor import Graph, Predictor
from harjax.predictors.streaming import Aligned, Feed
from harjax.settings import Many, Pair, Section, Switch, Unused
from harjax.training import loop
from harjax.training.hypav import Sizes
from harjax.training.members import Tree, select, size, stack, stacked
from harjax.training.stateful_lstm import (
    Source,
    Stepper,
    one_sample,
    sample_probabilities,
    stateful_lstm_learner,
)


class Quotas(Section):
    lstm: NonNegativeInt = 6
    """Snapshots of the plain LSTM in the ensemble. A source with none is not trained."""
    delay: NonNegativeInt = 7
    """Snapshots of the delay model."""
    inverse: NonNegativeInt = 7
    """Snapshots of the inverse model."""

    @model_validator(mode="after")
    def _has_a_source(self) -> Self:
        if not self.lstm + self.delay + self.inverse:
            raise ValueError("at least one source needs a quota")
        return self


class HypavConfig(Section):
    batch_size: Pair[PositiveInt] = (128, 255)
    """Range of the batch size, which is drawn for each epoch."""
    window_s: Pair[PositiveFloat] = (0.52, 1.02)
    """Range of the window length, which is drawn for each update. 16 to 31 samples at 30 Hz."""


class LSTMConfig(DerivedInputs):
    units: PositiveInt = 256
    """Units in each layer."""
    layers: PositiveInt = 2
    """Number of layers."""
    dropout: float = Field(default=0.5, ge=0, lt=1)
    """Share of each layer's outputs dropped in training."""
    recurrent_dropout: float = Field(default=0.0, ge=0, lt=1)
    """Share of the hidden state dropped between two steps in training."""
    forget_bias: float = 0.0
    """The forget gate's bias before training."""
    init_weights: Literal["strong", "glorot"] = "strong"
    """`glorot` as in the authors' code; or `strong`: input weights of variance 4 / inputs."""
    max_windows: PositiveInt | None = None
    """About the most windows in an epoch, over all lanes. Unset: enough to cover the data."""
    sources: Quotas = Quotas()
    delay_s: Many[NonNegativeFloat] = Field(default=(0.5,), min_length=1)
    """One delay model is trained for each; the best on the validation people joins the ensemble."""
    window_s: PositiveFloat = 1.0
    """Length of the windows through which gradients flow, without HYPAV."""
    hypav: Switch[HypavConfig] = None
    """Random batch sizes, window lengths and starts, instead of `train.batch_size`, `window_s`."""


class LSTMEnsembleConfig(Config):
    lstm: LSTMConfig = LSTMConfig()
    boosters: TransformationsConfig = TransformationsConfig()

    @model_validator(mode="after")
    def _keeps_every_sample(self) -> Self:
        if self.train.undersample:
            raise ValueError("train.undersample needs windows; weigh classes with train.balance")
        return self

    def unused_settings(self, fold: Fold) -> Unused:
        unused = super().unused_settings(fold) | self.lstm.find_unused_inputs("lstm")
        unused["train.snapshots"] = "lstm.sources says how many snapshots are kept"
        if self.lstm.hypav:
            unused["train.batch_size"] = "it is drawn from lstm.hypav.batch_size"
            unused["lstm.window_s"] = "it is drawn from lstm.hypav.window_s"
        if not self.lstm.sources.delay:
            unused["lstm.delay_s"] = "lstm.sources.delay is 0"
        return unused

    @property
    def is_isotropic(self) -> bool:
        return self.lstm.derived_channels or super().is_isotropic

    def build_module(self, schema: Schema) -> SamplewiseLSTM:
        inputs, shape = schema.preprocessor, set(SamplewiseLSTM.__annotations__)
        return SamplewiseLSTM(
            len(schema.classes),
            derived_from=len(inputs.outputs) if self.lstm.derived_channels else 0,
            triples=inputs.sensors.triples,
            **self.lstm.model_dump(include=shape),
        )

    def find_sizes(self, schema: Schema, samples: int) -> tuple[Sizes, Sizes]:
        """The ranges of a step's number of lanes, and of its window's samples."""
        hypav, rate_hz = self.lstm.hypav, schema.preprocessor.rate_hz
        lengths_s = hypav.window_s if hypav else (self.lstm.window_s,) * 2
        window = Sizes(*sorted(max(round(length_s * rate_hz), 1) for length_s in lengths_s))
        # With more lanes than windows, a small dataset would never see a whole one.
        max_lanes = max(samples // window.high, 1)
        sizes = hypav.batch_size if hypav else (self.train.batch_size,) * 2
        return Sizes(*sorted(min(size, max_lanes) for size in sizes)), window

    def list_sources(self, schema: Schema) -> dict[str, tuple[Source, int]]:
        """The source and quota of each model that is trained, by name."""
        quotas, rate_hz = self.lstm.sources, schema.preprocessor.rate_hz
        sources = {"lstm": (Source(), quotas.lstm)}
        for delay_s in self.lstm.delay_s:
            sources[f"delay-{1000 * delay_s:.0f}ms"] = (
                Source(round(delay_s * rate_hz)),
                quotas.delay,
            )
        sources["inverse"] = Source(inverse=True), quotas.inverse
        return {name: pair for name, pair in sources.items() if pair[1]}


def fit(
    config: LSTMEnsembleConfig,
    schema: Schema,
    train: Sequence[Recording],
    val: Sequence[Recording],
    workspace: loop.Workspace,
    objects: Objects = NO_OBJECTS,
) -> Fitted:
    sources, learner = (
        config.list_sources(schema),
        build_learner(config, schema, train, val, objects),
    )
    quotas = [quota for _ in config.seeds for _, quota in sources.values()]
    outcome = loop.run(learner, config.train, workspace, quotas)
    snapshots_of = iter(outcome.snapshots)
    seeds = config.seeds if outcome.history else ()
    weights = [{name: stacked(next(snapshots_of)) for name in sources} for _ in seeds]
    return Fitted(weights, learner.names, outcome.history, outcome.failure)


def build_learner(
    config: LSTMEnsembleConfig,
    schema: Schema,
    train: Sequence[Recording],
    val: Sequence[Recording],
    objects: Objects = NO_OBJECTS,
) -> loop.Learner:
    """A learner with one member for each seed and source."""
    sources, hypav = config.list_sources(schema), config.lstm.hypav
    delay = max(source.delay for source, _ in sources.values())
    concatenate = partial(
        lay_out,
        window=EVERY_SAMPLE,
        classes=schema.classes,
        prepare=schema.preprocessor.scale,
        padding=delay,
    )
    train_data, val_data = concatenate(train), concatenate(val) if val else None
    if val_data is not None and val_data.label.max() < 0:
        cause = "none of their labels is one that the training people have"
        raise HarjaxError("the validation people", cause, "Change the split.")
    lanes, window = config.find_sizes(schema, len(train_data.label))
    members = {
        f"seed {seed}, {name}": (seed, source)
        for seed in config.seeds
        for name, (source, _) in sources.items()
    }
    return stateful_lstm_learner(
        config.build_module(schema),
        config.train,
        config.train.build_objective(objects.optimizer, objects.loss),
        train_data,
        val_data,
        members,
        lanes,
        window,
        bool(hypav),
        config.boosters,
        schema.preprocessor.sensors,
        config.lstm.max_windows,
    )


def tune(
    config: LSTMEnsembleConfig,
    schema: Schema,
    weights: Weights,
    calibration: Sequence[Recording],
    steps: int,
    workspace: loop.Workspace,
    objects: Objects = NO_OBJECTS,
) -> Weights:
    """Fine-tunes each source's best snapshot. It keeps its score, by which a delay is chosen."""
    names = list(config.list_sources(schema))
    best = stack([select(weights[name]["variables"], 0) for name in names])
    samples = sum(map(len, calibration))
    lanes, window = config.find_sizes(schema, samples)
    schedule = config.train.lasting(steps, samples / (lanes.high * window.high))
    learner = build_learner(
        config.model_copy(update={"train": schedule}), schema, calibration, [], objects
    )
    results = zip(names, loop.run_from(best, learner, schedule, workspace), strict=True)
    return {
        name: tuned | {"val_macro_f1": weights[name]["val_macro_f1"][:1]} for name, tuned in results
    }


def predictors(
    config: LSTMEnsembleConfig,
    schema: Schema,
    weights: dict[str, Any],
    objects: Objects = NO_OBJECTS,
) -> dict[str, Predictor]:
    sources = {name: source for name, (source, _) in config.list_sources(schema).items()}

    def build_predictor(names: Sequence[str], top_k: int | None = 1) -> Predictor:
        members = [
            (sources[name], select(weights[name]["variables"], rank))
            for name in names
            for rank in range(len(weights[name]["epoch"][:top_k]))
        ]
        return _build_stateful_predictor(config.build_module(schema), schema, members)

    delays = [name for name in sources if name.startswith("delay")]
    best_delay = sorted(delays, key=lambda name: -weights[name]["val_macro_f1"][0])[:1]
    fused = [name for name in sources if name not in delays or name in best_delay]
    named = {"ensemble": build_predictor(fused, top_k=None)}
    named |= {"delay" if name in delays else name: build_predictor([name]) for name in fused}
    if {"lstm", "inverse"} <= set(sources):
        named["lstm+inverse"] = build_predictor(["lstm", "inverse"])  # Eq. 6
    return named | {name: build_predictor([name]) for name in delays if len(delays) > 1}


def _build_stateful_predictor(
    module: SamplewiseLSTM, schema: Schema, members: list[tuple[Source, Tree]]
) -> Predictor:
    def model(recordings: Sequence[Recording]) -> Iterator[list[Timeline]]:
        signals = [schema.preprocessor.scale(recording).signal for recording in recordings]
        times_s = [recording.time_s for recording in recordings]
        for source, variables in members:
            outputs = sample_probabilities(module, variables, source, signals)
            yield [
                Timeline(output, time_s, schema.classes, recording.span_s)
                for output, time_s, recording in zip(outputs, times_s, recordings, strict=True)
            ]

    def start_feeds(like: Recording) -> list[Feed]:
        return [_Feed(module, schema, like, *member) for member in members]

    (source, variables), *others = members
    shape = module.state_shape
    graph = Graph(partial(one_sample, module, variables), 1, source.delay, shape, source.inverse)
    backwards = any(source.inverse for source, _ in members)
    return _StatefulPredictor(
        schema.preprocessor,
        schema.classes,
        model,
        facts={"members": len(members), "parameters": size([each for _, each in members])},
        future="an inverse LSTM reads from the end of the recording" if backwards else "",
        start_feeds=start_feeds,
        graph=None if others else graph,
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _StatefulPredictor(Predictor):
    """It has no window, so on a live signal each member carries its state along."""

    start_feeds: Callable[[Recording], list[Feed]]

    def feed(self, like: Recording) -> Feed:
        return Aligned(self.start_feeds(like), self.fusion)


class _Feed:
    """One forward LSTM on a live signal."""

    def __init__(
        self,
        module: SamplewiseLSTM,
        schema: Schema,
        like: Recording,
        source: Source,
        variables: Tree,
    ) -> None:
        self.schema, self.like, self.delay = schema, like, source.delay
        self.stage, self.reader = schema.preprocessor.stage(like), Stepper(module, variables)
        self.step_s, self.read = 1 / schema.preprocessor.rate_for(like), 0
        self.latest = np.empty((0, len(schema.preprocessor.outputs)), np.float32)

    @property
    def latency_s(self) -> float:
        return self.delay * self.step_s + self.schema.preprocessor.latency_s(self.like)

    def __call__(self, block: np.ndarray, last: bool) -> Timeline:
        x = self.schema.preprocessor.sensors.scaled(self.stage(block, last))
        self.latest = x[-1:] if len(x) else self.latest
        if last:
            x = np.vstack([x, self.latest.repeat(self.delay, axis=0)])
        labelled = self.read + np.arange(len(x)) - self.delay
        self.read += len(x)
        time_s = self.like.start_s + labelled[labelled >= 0] * self.step_s
        return Timeline(
            self.reader(x)[labelled >= 0], time_s, self.schema.classes, self.like.span_s
        )


LSTM_ENSEMBLE = Method(LSTMEnsembleConfig, fit, predictors, tune=tune, takes_objects=True)
