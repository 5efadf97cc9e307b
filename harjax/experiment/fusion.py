"""Stacking saved runs: they become the base models of a new run."""

import re
from collections.abc import Sequence
from typing import Any

from harjax.data.recording import Recording
from harjax.data.splits import Fold
from harjax.errors import HarjaxError
from harjax.fitting.fit import fit
from harjax.fitting.result import FitResult
from harjax.fitting.stacking import FUSED
from harjax.methods.fusion import FusionConfig
from harjax.methods.method import Objects
from harjax.methods.model import SMOOTHED
from harjax.runs.folder import Run
from harjax.runs.lock import find_channel_conflict
from harjax.runs.manifest import Manifest
from harjax.training.loop import Workspace


def inherit_from_runs(runs: Sequence[Run]) -> dict[str, Any]:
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
        if (
            run.manifest.personal
            or run.manifest.samples_fingerprint != manifest.samples_fingerprint
        ):
            raise HarjaxError(
                run.path, "it was made from other data", "Fuse runs on the same data."
            )
        if run.is_final:
            cause = "it was trained on everyone, so no validation people are left to fit its weight"
            raise HarjaxError(run.path, cause, "Fuse runs without split.final, or train `auto`.")
        if not run.config.split.validates:
            cause = "it has no validation people, who are needed to fit its weight"
            raise HarjaxError(run.path, cause, "Fuse runs without split.val=[], or train `auto`.")
        if run.manifest.folds != manifest.folds:
            remedy = "Fuse runs with the same split."
            is_split_alike = run.manifest.split_by_class == manifest.split_by_class
            if config.split.within_person and not is_split_alike:
                remedy += " These split time by different rules; train the older in a new folder."
            raise HarjaxError(run.path, "it has another split", remedy)
        if conflict := find_channel_conflict(run, folds):
            cause = f"it was made from other data ({conflict})"
            raise HarjaxError(run.path, cause, "Fuse runs on the same data.")
        if run.config.learns_from_validation:
            cause = "it was trained on the validation people, who are needed to fit its weight"
            raise HarjaxError(run.path, cause, "Train it with trees.with_validation=false.")
        if missing := set(config.seeds) - set(run.config.seeds):
            raise HarjaxError(run.path, f"it has no seed {min(missing)}", "Change `seeds`.")


def fit_fusion(
    config: FusionConfig, index: int, fold: Fold, objects: Objects, workspace: Workspace
) -> FitResult:
    """`fit`, with the runs' models of the fold at `index` as parts."""
    parts = read_parts(config, index, fold.val)
    return fit(config, fold, objects=objects, parts=parts, workspace=workspace)


def read_parts(config: FusionConfig, index: int, val: Sequence[Recording]) -> dict[str, FitResult]:
    """Each run's models for one fold, under the name of its folder."""
    parts: dict[str, FitResult] = {}
    for number, run in enumerate(map(Run, config.runs), start=1):
        name = re.sub(r"[^\w-]+", "-", run.path.resolve().name)
        if name in (*parts, FUSED, SMOOTHED):
            name = f"{name}-{number}"
        saved = run.fold(index)
        models, history = saved.read_models(), saved.read_history()
        held_out = {
            seed: timelines
            for seed in config.seeds
            if (timelines := saved.read_held_out(models[seed], val))
        }
        epochs = {key: history[key] for key in ("members", "epochs")}
        parts[name] = FitResult(run.schema(index), models, epochs, held_out)
    return parts
