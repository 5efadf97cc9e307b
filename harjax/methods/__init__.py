"""The methods, each one module that puts the parts together, and their table."""

from typing import Any

from harjax.errors import HarjaxError, suggest
from harjax.methods.confadaboost import CONFADABOOST
from harjax.methods.convboost import CONVBOOST
from harjax.methods.filter_activation import FILTER_ACTIVATION
from harjax.methods.lstm_ensemble import LSTM_ENSEMBLE
from harjax.methods.method import Config, Method
from harjax.settings import validate

METHODS: dict[str, Method[Any]] = {
    "convboost": CONVBOOST,
    "lstm-ensemble": LSTM_ENSEMBLE,
    "filter-activation": FILTER_ACTIVATION,
    "confadaboost": CONFADABOOST,
}


def parse_config(settings: Any, place: object) -> Config:
    """Validates settings against the config of the method that they name."""
    name = str(settings.get("method", "convboost")) if isinstance(settings, dict) else "convboost"
    if name not in METHODS:
        raise HarjaxError(place, f"there is no method called {name}", suggest(name, METHODS))
    return validate(METHODS[name].config, settings, place)
