"""Saved runs as the parts of a new one."""

import re
from collections.abc import Sequence
from typing import Any

from harjax.data.splits import Fold
from harjax.errors import HarjaxError
from harjax.methods.fitting import assembled, schema_of
from harjax.methods.fused import FusionConfig
from harjax.methods.method import Fitted, Piece, Schema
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
    paths = [str(run.path.absolute()) for run in runs]
    return shared | {"method": "fusion", "runs": paths, "seeds": seeds}


def check_runs(config: FusionConfig, data_fingerprint: str, folds: Sequence[FoldRecord]) -> None:
    """Refuses a run that may have seen the others' test or validation people."""
    for run in map(Run, config.runs):
        if run.manifest.personal or run.manifest.data_fingerprint != data_fingerprint:
            raise HarjaxError(
                run.path, "it was made from other data", "Fuse runs on the same data."
            )
        if run.manifest.folds != tuple(folds):
            raise HarjaxError(run.path, "it has another split", "Fuse runs with the same split.")
        if getattr(getattr(run.config, "trees", None), "with_validation", False):
            cause = "it was trained on the validation people, who must weigh it"
            raise HarjaxError(run.path, cause, "Train it with trees.with_validation=false.")
        if missing := set(config.seeds) - set(run.config.seeds):
            raise HarjaxError(run.path, f"it has no seed {min(missing)}", "Change `seeds`.")


def fit_from_runs(config: FusionConfig, index: int, fold: Fold) -> tuple[Schema, Fitted]:
    pieces: dict[str, Piece] = {}
    for number, run in enumerate(map(Run, config.runs), start=1):
        name = re.sub(r"[^\w-]+", "-", run.path.resolve().name)
        name += f"-{number}" * (name in (*pieces, "fused", "smoothed"))
        schema, weights = run.fold_contents(index)
        # Smoothing comes once, after the fusion.
        by_seed = [weights[f"seed-{seed}"] for seed in config.seeds]
        for each in by_seed:
            each.pop("smoother", None)
        history = run.history(index)
        pieces[name] = Piece(
            run.config, schema, Fitted(by_seed, history["members"], history["epochs"])
        )
    return assembled(config, schema_of(config, fold), pieces, fold)
