"""The settings with which a saved run is applied to new files."""

from typing import Any

from pydantic import PositiveFloat

from harjax.data.units import UNITS, standard_unit
from harjax.reading.config import DataConfig
from harjax.runs.fold_choice import FoldChoice
from harjax.settings import Section, merge

# These say where the training labels were, or how those very files were laid out.
_NOT_INHERITED = {"path", "pattern", "intervals", "labels", "channels", "skip_lines", "sets"}
_NOT_INHERITED |= {"encoding", "delimiter", "decimal", "label_column", "people", "scheme"}
_NOT_INHERITED |= {"format", "intervals_format", "intervals_offset_s", "memory_gb"}


class ModelChoice(Section):
    predictor: str | None = None
    seed: int | None = None
    fold: FoldChoice = None
    """For a saved run of several folds: a number, or `held_out:PERSON` for the fold that tested
    that person. `predict` also takes `held_out`, for each person's own. Unset: the first."""


class PredictConfig(ModelChoice):
    data: DataConfig = DataConfig()


class BoutConfig(Section):
    bout_s: PositiveFloat | None = None


class TimelineConfig(PredictConfig):
    """What `predict` and `stream` take."""

    smoothing: BoutConfig = BoutConfig()


def reading_settings(trained: DataConfig, overrides: DataConfig) -> DataConfig:
    """The `data` settings for new files: those of training, with the user's overrides."""
    inherited = for_new_files(trained.model_dump(exclude=_NOT_INHERITED))
    changes = overrides.model_dump(exclude_unset=True)
    if isinstance(unit := inherited["unit"], str) and isinstance(changes.get("unit"), dict):
        inherited["unit"] = {UNITS[standard_unit(unit) or "g"].sensor: unit}
    # These three are merged by sensor, unless they are set to nothing. Any other key is replaced.
    replacements = {
        key: value
        for key, value in changes.items()
        if key not in ("unit", "gain", "offset") or not value
    }
    return DataConfig(**merge(inherited, changes) | replacements)


def for_new_files(settings: dict[str, Any]) -> dict[str, Any]:
    """A run's `data` settings, with its rate as a fallback for files without timestamps."""
    if not settings["rate_hz"] or (settings["time_column"] or "").lower() == "none":
        return settings
    return settings | {"rate_hz": None, "fallback_rate_hz": settings["rate_hz"]}
