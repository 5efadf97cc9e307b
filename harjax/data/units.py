"""Units of measurement: their spellings, and conversion between them."""

import math
import re
import unicodedata
from typing import NamedTuple

STANDARD_GRAVITY = 9.80665


class Unit(NamedTuple):
    sensor: str
    size: float
    spellings: str


UNITS = {
    "g": Unit("acc", 1.0, r"g|g's|gs|gn"),
    "mg": Unit("acc", 1e-3, r"mg|milli-?g"),
    "m/s^2": Unit("acc", 1 / STANDARD_GRAVITY, r"m/?s(ec)?-?2|m/s/s|mps2"),
    "rad/s": Unit("gyro", 1.0, r"rad/?s(ec)?(-1)?"),
    "mrad/s": Unit("gyro", 1e-3, r"mrad/s"),
    "deg/s": Unit("gyro", math.pi / 180, r"(deg(rees?)?|°)/?s(ec)?(-1)?|dps"),
    "uT": Unit("mag", 1.0, r"[uμ]t|microtesla"),
    "T": Unit("mag", 1e6, r"t|tesla"),
    "gauss": Unit("mag", 100.0, r"gauss"),
}


def standard_unit(text: str) -> str | None:
    """The usual spelling of a known unit: `m/s²` gives `m/s^2`. None for any other text."""
    plain = unicodedata.normalize("NFKC", text).casefold().replace("\N{MINUS SIGN}", "-")
    plain = re.sub(r"[\s^*_.·]", "", plain)
    return next((name for name, unit in UNITS.items() if re.fullmatch(unit.spellings, plain)), None)


def conversion(source: str, target: str) -> float | None:
    """The factor from one unit to another: 1 if either is unknown, None if they do not match."""
    old, new = (UNITS.get(standard_unit(unit) or "") for unit in (source, target))
    if old is None or new is None:
        return 1.0
    return old.size / new.size if old.sensor == new.sensor else None
