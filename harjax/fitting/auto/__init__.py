"""A stacked ensemble that chooses its own hyperparameters, for any labelled recordings.

1. Small probe models choose the window length and preprocessing, by grouped cross-validation.
2. Out-of-fold predictions of the base models give their ensemble weights and the smoother.
3. The base models are refitted on all the data, for a number of steps that follows their weights.

Clips are joined into sessions for all three stages.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from harjax.data.recording import Recording, people_of
from harjax.data.splits import Fold, inner_groups
from harjax.ensemble.stacking import balanced_weights
from harjax.errors import HarjaxError
from harjax.fitting.auto.crossfit import Crossfit
from harjax.fitting.auto.families import Setup
from harjax.fitting.auto.planner import SESSIONS_SHARE, Planner
from harjax.fitting.auto.probing import choose_setup, list_lengths_s, mean_average_precision
from harjax.fitting.auto.whole_clips import WholeClips
from harjax.fitting.choices import is_tested_on_another_set
from harjax.fitting.clips import join_for_selection, mark_joined_clips
from harjax.fitting.out_of_fold import OutOfFold
from harjax.fitting.result import FitResult
from harjax.fitting.schema import build_schema
from harjax.fitting.stacking import FUSED, collect_evidence, describe_stacks, stack
from harjax.fitting.summary import DataSummary
from harjax.methods.auto import AutoMethodConfig, FamilyName
from harjax.methods.method import Objects, Schema
from harjax.methods.model import Model
from harjax.metrics.scores import confusion_matrix, macro_f1
from harjax.training.loop import Workspace

log = logging.getLogger(__name__)

# With this many people two inner folds suffice: half of them make much the same model as all.
_MANY_PEOPLE = 16
# Another device may be slower, or filter more, so no model may rely on a higher rate than this.
_ANY_DEVICE_HZ = 20


class _Ensemble(NamedTuple):
    """One seed's stack. `ablation` is its out-of-fold macro F1 with and without each part."""

    model: Model
    held_out: OutOfFold
    parts: dict[str, FitResult]
    ablation: dict[str, float]


class _DivergedError(Exception):
    def __init__(self, failures: dict[str, HarjaxError]) -> None:
        self.family, self.failure = next(iter(failures.items()))


def fit_auto(
    config: AutoMethodConfig, fold: Fold, objects: Objects, workspace: Workspace
) -> FitResult:
    """Runs the three stages for each seed, up to the decoders. The arguments are those of `fit`.

    Training and validation people are pooled. Of the test people, it reads only the channels, the
    units and the datasets' names.
    """
    recordings = fold.train + fold.val
    schema = build_schema(config, Fold(recordings, [], fold.test))
    schema = mark_joined_clips(config, schema, recordings)
    other_device = _is_other_device(config, fold)
    rate_hz = min(schema.preprocessor.rate_hz, _ANY_DEVICE_HZ if other_device else np.inf)
    data = DataSummary.of(recordings, config.data.background)._replace(rate_hz=rate_hz)
    planner = Planner(config, data, SESSIONS_SHARE if schema.joined_clips else 1.0)

    group_count = 2 if len(people_of(recordings)) >= _MANY_PEOPLE else 3
    groups = inner_groups(fold, group_count, config.split)
    crossfit = Crossfit(config, schema, recordings, groups, objects, workspace)
    setup, probes = _select_setup(planner, crossfit, schema, other_device)
    log.info(f"auto chose {setup}")

    # Scoring, a search and `harjax fuse` need the validation people out of fold.
    extra = [*fold.val, *join_for_selection(config, schema, fold.val)]
    # The models of whole clips have no orientation augmentation, so they suit no other device.
    clips = WholeClips(groups, schema) if schema.joined_clips and not other_device else None
    if clips:
        extra += clips.sample
    try:
        ensembles = _fit_ensembles(planner, crossfit, schema, setup, extra)
    except _DivergedError as error:
        return FitResult(schema, {}, {"members": [], "epochs": []}, failure=error.failure)

    models, out_of_fold = {}, {}
    for seed, (model, held_out, _, _) in zip(config.seeds, ensembles, strict=True):
        if clips and (classifier := clips.fit(held_out.select(FUSED, clips.sample), seed)):
            decoder = replace(model.decoder(FUSED), clips=classifier)
            model = replace(model, decoders={FUSED: decoder})
        models[seed], out_of_fold[seed] = model, held_out
    history = describe_stacks(list(models.values()), ensembles[0].parts)
    ablations = [ensemble.ablation for ensemble in ensembles]
    history |= {"setup": str(setup), "probes": probes, "cross_validation": ablations}
    return FitResult(schema, models, history, out_of_fold)


def _is_other_device(config: AutoMethodConfig, fold: Fold) -> bool | None:
    """None leaves it to cross-validation."""
    if config.auto.other_device is not None:
        return config.auto.other_device
    return is_tested_on_another_set(config, fold) or None


def _select_setup(
    planner: Planner, crossfit: Crossfit, schema: Schema, other_device: bool | None
) -> tuple[Setup, list[dict[str, Any]]]:
    """Stage 1. A probe that diverges scores 0."""
    window, preprocess = planner.config.window, planner.config.preprocess

    def probe(family: FamilyName, setups: Sequence[Setup]) -> list[float]:
        configs = {}
        for setup in setups:
            name = f"{setup.length_s:g}-{setup.gravity}-{setup.augment_orientation}"
            configs[name] = planner.plan_probe(family, setup)
        held_out, failures = crossfit.predict(f"probe-{family}", configs)
        recordings = list(held_out.recordings)
        return [
            0.0 if name in failures else mean_average_precision(recordings, held_out.select(name))
            for name in configs
        ]

    log.info("choosing the window length and preprocessing by cross-validation")
    lengths_s = [window.length_s] if window.length_s else list_lengths_s(planner.data)
    must_augment = bool(other_device and schema.preprocessor.sensors.triples)
    default = Setup(
        lengths_s[0],
        preprocess.gravity or "keep",
        augment_orientation=must_augment,
        other_device=must_augment,
        joined_clips=schema.joined_clips,
        causal=window.label == "last",
        predict_step_s=window.predict_step_s,
        rate_hz=preprocess.rate_hz,
    )
    to_probe = []
    if preprocess.gravity is None:
        to_probe.append("gravity")
    if other_device is None:
        to_probe.append("orientation")
    return choose_setup(probe, default, lengths_s, schema.preprocessor, to_probe)


def _fit_ensembles(
    planner: Planner, crossfit: Crossfit, schema: Schema, setup: Setup, extra: Sequence[Recording]
) -> list[_Ensemble]:
    """One for each seed. A base model that diverges is left out of all, unless it is the last."""
    families = list(dict.fromkeys(planner.config.auto.families))
    while True:
        try:
            return [
                _fit_ensemble(planner, crossfit, schema, setup, families, seed, extra)
                for seed in planner.config.seeds
            ]
        except _DivergedError as error:
            if len(families) == 1:
                raise
            log.warning(
                f"the base model {error.family} is left out, as it diverged: {error.failure.place}"
            )
            families = [name for name in families if name != error.family]


def _fit_ensemble(
    planner: Planner,
    crossfit: Crossfit,
    schema: Schema,
    setup: Setup,
    families: Sequence[FamilyName],
    seed: int,
    extra: Sequence[Recording],
) -> _Ensemble:
    """Stages 2 and 3, for one seed. `extra` recordings get out-of-fold predictions too."""
    log.info(f"seed {seed}: cross-validating the base models in {len(crossfit.groups)} inner folds")
    configs = {str(name): planner.plan_out_of_fold(name, setup, seed) for name in families}
    of_parts, failures = crossfit.predict(f"stack-{seed}", configs, extra)
    if failures:
        raise _DivergedError(failures)
    model, held_out = stack(planner.config.for_seed(seed), schema, {}, of_parts, balance=True)

    blend = model.weights["blend"]
    listing = ", ".join(f"{name} {w:.2f}" for name, w in zip(families, blend, strict=True))
    log.info(f"seed {seed}: the weights are {listing}; refitting the base models")
    configs = {
        name: planner.plan_final(name, setup, seed, weight)
        for name, weight in zip(families, blend / blend.mean(), strict=True)
    }
    parts = crossfit.refit(f"final-{seed}", configs)
    if failures := {name: part.failure for name, part in parts.items() if part.failure}:
        raise _DivergedError(failures)
    model = replace(model, parts={name: part.models[seed] for name, part in parts.items()})
    return _Ensemble(model, held_out, parts, _ablate(of_parts))


def _ablate(held_out: OutOfFold) -> dict[str, float]:
    """Macro F1 of the ensemble, of each base model, and of the ensemble restacked without each."""
    names = list(held_out.timelines)
    log_probabilities, truth = collect_evidence(held_out, balance=True)

    def f1(logits: np.ndarray) -> float:
        return macro_f1(confusion_matrix(truth, logits.argmax(axis=1), logits.shape[1]))

    def stacked_f1(members: np.ndarray) -> float:
        weights, offset = balanced_weights(members, truth)
        return f1(members @ weights + offset)

    scores = {"fused": stacked_f1(log_probabilities)}
    for index, name in enumerate(names):
        scores[name] = f1(log_probabilities[..., index])
    if len(names) > 1:
        for index, name in enumerate(names):
            scores[f"without {name}"] = stacked_f1(np.delete(log_probabilities, index, axis=2))
    return scores
