"""Saved runs as the parts of a new one."""

import re
from collections.abc import Sequence
from typing import Any

from harjax.data.splits import Fold
from harjax.ensemble.weighing import fuse_weighted
from harjax.errors import HarjaxError
from harjax.experiment.learning import default_predictor
from harjax.methods.fused_runs import FusionConfig
from harjax.methods.method import Fitted, FittedPart, HeldOut, Schema
from harjax.methods.shared.assembling import assembled, with_smoothing
from harjax.methods.shared.schemas import schema_of
from harjax.predictors.fused import as_part, fit_fusion
from harjax.runs.folder import Run
from harjax.runs.manifest import FoldRecord


def fusion_settings(runs: Sequence[Run]) -> dict[str, Any]:
    """The data and split of the first run, and the seeds that all have."""
    seeds = [seed for seed in runs[0].config.seeds if all(seed in r.config.seeds for r in runs)]
    if not seeds:
        raise HarjaxError(
            runs[-1].path, "the runs have no seed in common", "Train them with the same."
        )
    shared = runs[0].config.model_dump(mode="json", include={"data", "split", "score"})
    shared["data"] = runs[0].reading.model_dump(mode="json")
    paths = [str(run.path.absolute()) for run in runs]
    return shared | {"method": "fusion", "runs": paths, "seeds": seeds}


def check_runs(config: FusionConfig, data_fingerprint: str, folds: Sequence[FoldRecord]) -> None:
    """Refuses a run that may have seen the others' test or validation people."""
    for run in map(Run, config.runs):
        if run.manifest.personal or run.manifest.data_fingerprint != data_fingerprint:
            raise HarjaxError(
                run.path, "it was made from other data", "Fuse runs on the same data."
            )
        if run.is_final:
            cause = "it was trained on everyone, so nobody is left to weigh it"
            raise HarjaxError(run.path, cause, "Fuse runs without split.final, or train `auto`.")
        if run.manifest.folds != tuple(folds):
            raise HarjaxError(run.path, "it has another split", "Fuse runs with the same split.")
        if run.config.learns_from_validation:
            cause = "it was trained on the validation people, who must weigh it"
            raise HarjaxError(run.path, cause, "Train it with trees.with_validation=false.")
        if missing := set(config.seeds) - set(run.config.seeds):
            raise HarjaxError(run.path, f"it has no seed {min(missing)}", "Change `seeds`.")


def fit_from_runs(config: FusionConfig, index: int, fold: Fold) -> tuple[Schema, Fitted]:
    fitted_parts: dict[str, FittedPart] = {}
    said: list[HeldOut] = [{} for _ in config.seeds]
    learnt_val = []
    for number, run in enumerate(map(Run, config.runs), start=1):
        name = re.sub(r"[^\w-]+", "-", run.path.resolve().name)
        name += f"-{number}" * (name in (*fitted_parts, "fused", "smoothed"))
        (schema, saved), held_out = run.fold_contents(index), run.held_out(index, fold.val)
        by_seed = [saved[f"seed-{seed}"] for seed in config.seeds]
        for seed, own, timelines in zip(config.seeds, by_seed, said, strict=True):
            own.pop("smoother", None)  # Smoothing comes once, after the fusion.
            predict = as_part(default_predictor(run.config, schema, own))
            timelines[name] = held_out[seed].get("fused") or predict(fold.val)
        learnt_val += [name] * any(held_out.values())
        history = run.history(index)
        fitted_parts[name] = FittedPart(
            run.config, schema, Fitted(by_seed, history["members"], history["epochs"])
        )
    # A run that has learnt from the validation people knows their classes too.
    schema = schema_of(config, Fold(fold.train + fold.val, [], fold.test) if learnt_val else fold)
    if odd := [
        name for name, part in fitted_parts.items() if part.schema.classes != schema.classes
    ]:
        cause = "it lacks a class that another run learnt from the validation people"
        raise HarjaxError(odd[0], cause, "Train both with a split whose training people have it.")
    weights, held = [], []
    for number, own in enumerate(said):
        shares = fit_fusion(fold.val, own.values())
        parts = {name: part.fitted.weights[number] for name, part in fitted_parts.items()}
        fused = {"fused": fuse_weighted(shares, own.values())}
        found, fused = with_smoothing(config, fold.train, fold.val, {"blend": shares}, fused)
        weights.append(found | {"parts": parts})
        held.append(fused | {name: own[name] for name in learnt_val})
    return assembled(schema, fitted_parts, weights, held if learnt_val else ())
