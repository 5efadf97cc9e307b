"""Random search (Bergstra and Bengio 2012) over the settings of any method."""

import logging
import math
import random
from typing import Any

from harjax.data.recording import Recording, fingerprint
from harjax.data.sessions import stitched
from harjax.data.splits import Fold, with_validation
from harjax.errors import HarjaxError, suggest
from harjax.experiment.fold_fit import Teach, fit_fold
from harjax.methods import changed, predictors_of
from harjax.methods.method import Config, Fitted, Schema, SearchConfig
from harjax.methods.shared.joining import for_selection
from harjax.methods.shared.parts import estimate
from harjax.metrics.scorer import score
from harjax.storage import read_json, remove, write_json
from harjax.training import hosts
from harjax.training.loop import Workspace

log = logging.getLogger(__name__)


def draw_trials(search: SearchConfig) -> list[dict[str, Any]]:
    """Different combinations of the values; all of them, if there are no more than `trials`."""
    total = math.prod(map(len, search.space.values()))
    trials = []
    for number in random.Random(search.seed).sample(range(total), min(search.trials, total)):
        trial = {}
        for key, values in search.space.items():
            number, index = divmod(number, len(values))
            trial[key] = values[index]
        trials.append(trial)
    return trials


def check_space(config: Config) -> None:
    """Refuses a wrong key or value before anything is trained."""
    for trial in draw_trials(config.search):
        own = changed(config, trial)
        if own.learns_from_validation and (own.smoothing or own.search.space):
            chooser = "the search" if own.search.space else "smoothing"
            raise HarjaxError(
                "trees.with_validation",
                f"it trains on the validation people, so {chooser} would choose on training data",
                "Set it to false. To train on everyone after choosing, set split.final=true.",
            )


def fit_with_search(
    config: Config, fold: Fold, workspace: Workspace, teach: Teach = list
) -> tuple[Schema, Fitted]:
    """Fits a fold, with the settings that do best on its validation people if there is a search."""
    if not config.search.space:
        return fit_fold(config, fold, workspace, teach)
    results, trials, metric = [], draw_trials(config.search), config.search.metric
    trying = with_validation(fold, config.split)
    for number, trial in enumerate(trials, start=1):
        own, file = workspace.within(f"trial-{number}"), workspace.folder / f"trial-{number}.json"
        if file.exists():
            results.append(read_json(file))
        else:
            settings = changed(config, trial | {"seeds": config.seeds[:1]})
            value = _score(config, settings, trying, own, teach)
            results.append({"settings": trial, metric: value})
        if hosts.is_first():
            write_json(file, results[-1])
            remove(own.folder)
        found = "diverged" if results[-1][metric] is None else f"{metric} {results[-1][metric]:.3f}"
        shown = " ".join(f"{key}={value}" for key, value in trial.items())
        log.info(f"trial {number}/{len(trials)}: {shown}: {found}")
    if not (finished := [each for each in results if each[metric] is not None]):
        raise HarjaxError("search.space", "every trial diverged", "Try lower learning rates.")
    best = max(finished, key=lambda each: each[metric])
    chosen = best["settings"]
    schema, fitted = fit_fold(changed(config, chosen), fold, workspace.within("chosen"), teach)
    schema = schema.model_copy(update={"chosen": chosen})
    learnt = {**fitted.learnt, "search": results}
    if not fold.val:
        source = "the search's best trial, which had not been trained on the people that scored it"
        judged = _scored_on(config, schema, trying.val)
        learnt.setdefault("estimate", estimate(source, judged, {metric: [best[metric]]}))
    return schema, fitted._replace(learnt=learnt)


def _scored_on(config: Config, schema: Schema, val: list[Recording]) -> list[Recording]:
    """A paper's method that does not smooth is searched on its clips as they are, as published."""
    return for_selection(config, schema, val) if config.joins_clips or config.smoothing else val


def _score(
    base: Config, config: Config, fold: Fold, workspace: Workspace, teach: Teach
) -> float | None:
    """A trial's score. The `base` config decides on what, so that all trials are scored alike."""
    schema, fitted = fit_fold(config, fold, workspace, teach)
    if fitted.failure:
        return None
    named = predictors_of(config, schema, fitted.weights[0])
    if (name := config.search.predictor or next(iter(named))) not in named:
        cause = f"a trial has no predictor called {name}"
        raise HarjaxError("search.predictor", cause, suggest(name, named))
    judged = _scored_on(base, schema, fold.val)
    if fitted.sessions and fitted.sessions.fingerprint == fingerprint(judged):
        timelines = fitted.sessions.by_seed[0][name]
    elif fitted.held_out:
        timelines = stitched(judged, fold.val, fitted.held_out[0][name])
    else:
        timelines = named[name].timelines(judged)
    return score(judged, timelines, config.score)[config.search.metric]
