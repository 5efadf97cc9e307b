"""Units of measurement: their spellings, and conversion between them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

STANDARD_GRAVITY = 9.80665


class Unit(NamedTuple):
    sensor: str
    size: float
    spellings: str


UNITS = {
    "g": Unit("acc", 1.0, r"g|g's|gs|gn"),
    "mg": Unit("acc", 1e-3, r"mg|milli-?g"),
    "m/s^2": Unit("acc", 1 / STANDARD_GRAVITY, r"m/?s(ec)?-?2|m/s/s|mps2"),
    "cm/s^2": Unit("acc", 0.01 / STANDARD_GRAVITY, r"cm/s(ec)?2"),
    "ft/s^2": Unit("acc", 0.3048 / STANDARD_GRAVITY, r"ft/s(ec)?2"),
    "rad/s": Unit("gyro", 1.0, r"rad(ians?)?/?s(ec)?(-1)?"),
    "mrad/s": Unit("gyro", 1e-3, r"mrad/s"),
    "deg/s": Unit("gyro", math.pi / 180, r"(deg(rees?)?|°)/?s(ec)?(-1)?|dps"),
    "mdeg/s": Unit("gyro", math.pi / 180e3, r"m(deg|°)/s|mdps"),
    "uT": Unit("mag", 1.0, r"[uμ]t|microtesla"),
    "T": Unit("mag", 1e6, r"t|tesla"),
    "nT": Unit("mag", 1e-3, r"nt|nanotesla"),
    "gauss": Unit("mag", 100.0, r"gauss"),
    "mgauss": Unit("mag", 0.1, r"m(illi)?gauss"),
}
USUAL_ACCELERATION_UNITS = ("g", "mg", "m/s^2")
"""Those that an undeclared acceleration is taken to be in one of."""


@lru_cache(maxsize=4096)
def standard_unit(text: str) -> str | None:
    """The usual spelling of a known unit: `m/s²` gives `m/s^2`. None for any other text."""
    plain = unicodedata.normalize("NFKC", text).casefold().replace("\N{MINUS SIGN}", "-")
    plain = re.sub(r"[\s^*_.·()]", "", plain)
    return next((name for name, unit in UNITS.items() if re.fullmatch(unit.spellings, plain)), None)


def conversion(source: str, target: str) -> float | None:
    """The factor from one unit to another: 1 if either is unknown, None if they do not match."""
    old, new = (UNITS.get(standard_unit(unit) or "") for unit in (source, target))
    if old is None or new is None:
        return 1.0
    return old.size / new.size if old.sensor == new.sensor else None


def unit_of_gravity(size: float) -> str | None:
    """The usual unit in which this is about 1 g, if any."""
    return next((u for u in USUAL_ACCELERATION_UNITS if abs(size * UNITS[u].size - 1) < 0.3), None)


def unit_from_gravity(
    signals: Iterable[tuple[np.ndarray, float]], columns: Sequence[int] = (0, 1, 2)
) -> str | None:
    """The unit in which most seconds of three columns average to 1 g. Each signal has its rate."""
    sizes = [np.empty(0)]
    for signal, rate_hz in signals:
        second = max(round(rate_hz), 1)
        seconds = signal[: len(signal) - len(signal) % second].reshape(-1, second, signal.shape[1])
        means = seconds[:: len(seconds) // 500 + 1].mean(axis=1)
        sizes.append(np.linalg.norm(means[:, list(columns)], axis=1))
    size = np.concatenate(sizes)
    for name in USUAL_ACCELERATION_UNITS:
        if 2 * (np.abs(size * UNITS[name].size - 1) < 0.2).sum() > len(size):
            return name
    return None
