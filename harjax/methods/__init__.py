"""The methods, each one module that puts the parts together, and their table."""

from typing import Any

from harjax.decoding.smoothing import Smoother
from harjax.errors import HarjaxError, suggest
from harjax.methods.auto import AUTO
from harjax.methods.confadaboost import CONFADABOOST
from harjax.methods.convboost import CONVBOOST
from harjax.methods.dense import DENSE
from harjax.methods.distil import DISTIL
from harjax.methods.filter_activation import FILTER_ACTIVATION
from harjax.methods.forest import FOREST
from harjax.methods.fusion import FUSION
from harjax.methods.hierarchical import HIERARCHICAL
from harjax.methods.lstm_ensemble import LSTM_ENSEMBLE
from harjax.methods.method import Config, Fusion, Method, Schema
from harjax.methods.minirocket import MINIROCKET
from harjax.methods.multibranch import MULTIBRANCH
from harjax.models import ModelConfig
from harjax.predictors.fused import fused_predictors
from harjax.predictors.predictor import Predictor
from harjax.predictors.smoothed import smoothed
from harjax.settings import Overrides, merge, parse_overrides, sections_in, validate

METHODS: dict[str, Method[Any] | Fusion[Any]] = {
    "convboost": CONVBOOST,
    "lstm-ensemble": LSTM_ENSEMBLE,
    "filter-activation": FILTER_ACTIVATION,
    "confadaboost": CONFADABOOST,
    "hierarchical": HIERARCHICAL,
    "multibranch": MULTIBRANCH,
    "dense": DENSE,
    "distil": DISTIL,
    "forest": FOREST,
    "minirocket": MINIROCKET,
    "auto": AUTO,
    "fusion": FUSION,
}


def parse_config(settings: Any, place: object) -> Config:
    """Validates settings against the config of the method that they name."""
    name = str(settings.get("method", "convboost")) if isinstance(settings, dict) else "convboost"
    if name not in METHODS:
        raise HarjaxError(place, f"there is no method called {name}", suggest(name, METHODS))
    return validate(METHODS[name].config, settings, place)


def predictors_of(
    config: Config, schema: Schema, weights: dict[str, Any], remember: bool = False
) -> dict[str, Predictor]:
    """One seed's predictors, the default first. With `remember`, those that share a part run it
    only once on each recording."""
    config, method = changed(config, schema.chosen), METHODS[config.method]
    own = {key: value for key, value in weights.items() if key != "smoother"}
    if isinstance(method, Method):
        named = method.predictors(config, schema, own)
    else:
        parts = {n: predictors_of(*part, own["parts"][n]) for n, part in parts_of(schema).items()}
        named = fused_predictors(schema.preprocessor, parts, own, remember)
    if "smoother" not in weights:
        return named
    default = next(iter(named.values()))
    return {"smoothed": smoothed(default, Smoother(**weights["smoother"]))} | named


def parts_of(schema: Schema) -> dict[str, tuple[Config, Schema]]:
    """Those of a fused model; otherwise none."""
    return {
        name: (
            parse_config(part.get("config"), f"the part {name}"),
            validate(Schema, part.get("schema"), f"the part {name}"),
        )
        for name, part in schema.parts.items()
    }


def changed(config: Config, overrides: Overrides, place: object = "search.space") -> Config:
    """The config with some settings replaced."""
    changes = parse_overrides(overrides)
    if not changes:
        return config
    return parse_config(laid_over(config.model_dump(mode="json"), changes), place)


def laid_over(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Merges settings. Another backbone's name keeps only the model's keys that still apply."""
    base, changes = (
        each | {"model": {"name": each["model"]}} if isinstance(each.get("model"), str) else each
        for each in (base, changes)
    )
    old, new = (each.get("model") for each in (base, changes))
    if isinstance(old, dict) and isinstance(new, dict) and "name" in new:
        base = base | {"model": {key: old[key] for key in old if _applies(key, new["name"])}}
    return merge(base, changes)


def _applies(key: str, backbone: object) -> bool:
    """False for a setting that only other backbones have."""
    sections = list(sections_in(ModelConfig))
    owners = [each.model_fields["name"].default for each in sections if key in each.model_fields]
    return backbone in owners or not owners
