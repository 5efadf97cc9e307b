"""Stacking saved runs: they become the base models of a new run."""

import re
from collections.abc import Sequence
from typing import Any

from harjax.data.recording import Recording, fingerprint
from harjax.data.sessions import stitched
from harjax.data.splits import Fold
from harjax.data.timeline import Timeline
from harjax.ensemble.stacking import fuse_weighted
from harjax.errors import HarjaxError
from harjax.experiment.fold_fit import default_predictor
from harjax.methods import DECODING_KEYS
from harjax.methods.fusion import FusionConfig
from harjax.methods.method import Fitted, FittedPart, HeldOutSessions, OutOfFold, Schema
from harjax.methods.shared.joining import for_selection, mark_joined_clips, selects_on_sessions
from harjax.methods.shared.parts import assembled, with_smoothing
from harjax.methods.shared.schemas import schema_of
from harjax.predictors.fused import as_part, fit_fusion
from harjax.runs.folder import Run
from harjax.runs.manifest import Manifest


def fusion_settings(runs: Sequence[Run]) -> dict[str, Any]:
    """The data and split of the first run, and the seeds that all have."""
    seeds = [seed for seed in runs[0].config.seeds if all(seed in r.config.seeds for r in runs)]
    if not seeds:
        raise HarjaxError(
            runs[-1].path, "the runs have no seed in common", "Train them with the same."
        )
    shared = runs[0].config.model_dump(mode="json", include={"split", "score", "events"})
    shared["data"] = runs[0].reading.model_dump(mode="json")
    paths = [str(run.path.absolute()) for run in runs]
    return shared | {"method": "fusion", "runs": paths, "seeds": seeds}


def check_runs(config: FusionConfig, manifest: Manifest, folds: Sequence[Fold]) -> None:
    """Refuses a run that may have seen the others' test or validation people."""
    for run in map(Run, config.runs):
        if run.manifest.personal or run.manifest.samples != manifest.samples:
            raise HarjaxError(
                run.path, "it was made from other data", "Fuse runs on the same data."
            )
        if run.is_final:
            cause = "it was trained on everyone, so no validation people are left to fit its weight"
            raise HarjaxError(run.path, cause, "Fuse runs without split.final, or train `auto`.")
        if run.manifest.folds != manifest.folds:
            remedy = "Fuse runs with the same split."
            is_split_alike = run.manifest.split_by_class == manifest.split_by_class
            if config.split.within_person and not is_split_alike:
                remedy += " Those up to format 3 split time otherwise; train them in new folders."
            raise HarjaxError(run.path, "it has another split", remedy)
        if conflict := run.channel_conflict(folds):
            cause = f"it was made from other data ({conflict})"
            raise HarjaxError(run.path, cause, "Fuse runs on the same data.")
        if run.config.learns_from_validation:
            cause = "it was trained on the validation people, who are needed to fit its weight"
            raise HarjaxError(run.path, cause, "Train it with trees.with_validation=false.")
        if missing := set(config.seeds) - set(run.config.seeds):
            raise HarjaxError(run.path, f"it has no seed {min(missing)}", "Change `seeds`.")


def fit_from_runs(config: FusionConfig, index: int, fold: Fold) -> tuple[Schema, Fitted]:
    """Weights and smoothing are fitted on the validation people, whose clips are joined."""
    runs: dict[str, Run] = {}
    for number, run in enumerate(map(Run, config.runs), start=1):
        name = re.sub(r"[^\w-]+", "-", run.path.resolve().name)
        runs[f"{name}-{number}" if name in (*runs, "fused", "smoothed") else name] = run
    fitted_parts = {name: _part_of(run, index, config.seeds) for name, run in runs.items()}
    refitted = [name for name, run in runs.items() if run.history(index).get("held_out")]
    # A run that was refitted on the validation people has their classes too.
    schema = schema_of(config, Fold(fold.train + fold.val, [], fold.test) if refitted else fold)
    schema = mark_joined_clips(config, schema, fold.train)
    for name, part in fitted_parts.items():
        if part.schema.classes != schema.classes:
            cause = "it lacks a class that another run learnt from the validation people"
            raise HarjaxError(name, cause, "Train both with a split whose training people have it.")
    training_set, evaluation_set = (for_selection(config, schema, side) for side in fold[:2])
    has_sessions = selects_on_sessions(config, fold.val)
    # The new run needs timelines of the clips too, if it cannot predict them out of fold later.
    clips = fold.val if has_sessions and refitted else []
    out_of_fold = {
        name: _out_of_fold(runs[name], index, part, config.seeds, fold.val, evaluation_set, clips)
        for name, part in fitted_parts.items()
    }
    weights, of_evaluation_set, of_clips = [], [], []
    for number in range(len(config.seeds)):
        by_run = {name: by_seed[number] for name, by_seed in out_of_fold.items()}
        stacking_weights = fit_fusion(
            evaluation_set, (each[: len(evaluation_set)] for each in by_run.values())
        )
        parts = {name: part.fitted.weights[number] for name, part in fitted_parts.items()}
        fused = {"fused": fuse_weighted(stacking_weights, by_run.values())}
        seed_weights, fused = with_smoothing(
            config, training_set, evaluation_set, {"blend": stacking_weights}, fused
        )
        weights.append(seed_weights | {"parts": parts})
        held_out = fused | {name: by_run[name] for name in refitted}
        of_evaluation_set.append(
            {name: each[: len(evaluation_set)] for name, each in held_out.items()}
        )
        of_clips.append({name: each[len(evaluation_set) :] for name, each in held_out.items()})
    if not refitted:
        return assembled(schema, fitted_parts, weights, ())
    if has_sessions:
        sessions = HeldOutSessions(fingerprint(evaluation_set), of_evaluation_set)
        schema, fitted = assembled(schema, fitted_parts, weights, of_clips, sessions)
    else:
        schema, fitted = assembled(schema, fitted_parts, weights, of_evaluation_set)
    in_no_fold = [-1] * len(evaluation_set)
    for_decoding = OutOfFold([training_set], evaluation_set, in_no_fold, of_evaluation_set)
    return schema, fitted._replace(out_of_fold=for_decoding)


def _part_of(run: Run, index: int, seeds: Sequence[int]) -> FittedPart:
    (schema, saved), history = run.fold_contents(index), run.history(index)
    by_seed = [saved[f"seed-{seed}"] for seed in seeds]
    for weights in by_seed:
        for key in DECODING_KEYS:  # Decoding comes once, after the fusion.
            weights.pop(key, None)
    return FittedPart(run.config, schema, Fitted(by_seed, history["members"], history["epochs"]))


def _out_of_fold(
    run: Run,
    index: int,
    part: FittedPart,
    seeds: Sequence[int],
    val: Sequence[Recording],
    evaluation_set: Sequence[Recording],
    clips: Sequence[Recording],
) -> list[list[Timeline]]:
    """By seed, a run's timelines of `evaluation_set` and then `clips`, both made from `val`."""
    held_out, of_sessions = run.held_out(index, val), run.held_out_sessions(index, evaluation_set)
    by_seed = []
    for seed, weights in zip(seeds, part.fitted.weights, strict=True):
        if not held_out[seed]:
            predict = as_part(default_predictor(part.config, part.schema, weights))
            by_seed.append(predict([*evaluation_set, *clips]))
            continue
        of_val = held_out[seed]["fused"]
        first = of_sessions[seed]["fused"] if of_sessions else stitched(evaluation_set, val, of_val)
        by_seed.append(first + of_val if clips else first)
    return by_seed
