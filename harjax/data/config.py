"""The `data` section: where recordings are, and what their files do not say themselves."""

from pathlib import PurePath
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, NonNegativeFloat, PositiveFloat

from harjax.settings import Many, Section


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, PurePath) else value


PathText = Annotated[str, BeforeValidator(_as_text)]


class DataConfig(Section):
    name: str = "files"
    """A benchmark (see `harjax datasets`), or `files` for your own."""
    path: PathText | None = None
    """A file, folder or archive."""
    rate_hz: PositiveFloat | None = None
    """Rate of files that have no time column."""
    unit: str | dict[str, str] | None = None
    """Unit of acceleration in files that do not say, or units by channel or sensor, as in
    `{acc: g, gyro: deg/s}`."""
    channels: Many[str] | None = None
    """Channels to use. Unset: every numeric column that has no other role."""
    rename: dict[str, str] = {}  # noqa: RUF012
    """New names for channels, as in `{left_x: acc_x}`."""
    labels: dict[str, str | None] = {}  # noqa: RUF012
    """New names for classes. Two classes given one name merge; `null` makes one unlabelled."""
    max_gap_s: NonNegativeFloat = 0.5
    """Holes up to this long are interpolated. A longer one starts a new recording."""
