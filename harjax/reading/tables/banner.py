"""What the lines above a table say of its rate and its start."""

import re

import numpy as np
import polars as pl

from harjax.reading.tables.dates import MICROSECONDS, is_time_of_day, parse_dates, zone_name
from harjax.reading.track import Clock

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_IS = r"""["'\s:=,;]+"""
_RATE = re.compile(
    r"(?:(?:sampl\w*|update|output|data|measurement|logging|recording)[ _]?(?:rate|freq\w*)"
    rf"|(?:^|[#/%;,\t\"])\s*(?:rate|freq(?:uency)?|fs|sf|sr|srate|odr))"
    rf"(?:[ _]?[(\[]?hz[)\]]?)?{_IS}{_NUMBER}"
    r"""(?:["\s,;]*(khz|hz|sps|samples|$)|(?=\s*[,;}]\s*(?:["'a-z]|$)))""",
    re.IGNORECASE | re.MULTILINE,
)
_INTERVAL = re.compile(rf"(?i)sampl\w*[ _]?(?:interval|period){_IS}{_NUMBER}[\s,;]*(ms|s|sec)\b")
_IN_PASSING = re.compile(rf"(?i)(?<![\d.,]){_NUMBER} ?(k?hz)\b")
_OF_A_FILTER = re.compile(r"(?i)filter|pass|cut|band|notch|lpf|hpf|mains")
_START = re.compile(
    r"(?im)^[^\w\n]{0,9}(?:(?:recording|measurement|session)[ _]?)?"
    r"start(?:ed)?[ _]?(date|time|datetime|at)?"
    r"""["' \t:=,;]+(\w[^\n"';\t]{0,60}?)["',; \t]*+$"""
)


def stated_start(banner: str, date_order: str | None) -> tuple[float, Clock] | None:
    """From `Start: 2024-03-14 10:00:00`, or a start date and a start time, if it is unambiguous."""
    found = {kind.lower(): text for kind, text in _START.findall(banner[:20_000])}
    if not found:
        return None
    is_in_parts = "date" in found and "time" in found
    text = f"{found['date']} {found['time']}" if is_in_parts else next(iter(found.values()))
    if not re.search(r"\d[:T_ ]\d\d", text):  # A day alone is not when the first row was sampled.
        return None
    readings = parse_dates(pl.Series([text]), [date_order] if date_order else ["dmy", "mdy"])
    possible = {wall[0]: offset[0] for wall, offset in readings.values() if np.isfinite(wall[0])}
    if len(possible) != 1 or is_time_of_day(np.array([*possible])):
        return None
    ((wall, offset),) = possible.items()
    if np.isnan(offset):
        return float(wall) / MICROSECONDS, Clock(is_date=True)
    return float(wall - offset) / MICROSECONDS, Clock(is_date=True, zone=zone_name(offset))


def stated_rate(banner: str) -> float | None:
    """From `Sample rate: 50`, `Sample interval: 20 ms` or `at 50 Hz`; None if there are several."""
    banner = banner[:20_000]
    plain = "\n".join(line for line in banner.split("\n") if not _OF_A_FILTER.search(line))
    for pattern, text in ((_RATE, banner), (_INTERVAL, banner), (_IN_PASSING, plain)):
        if rates := {_in_hz(number, unit.lower()) for number, unit in pattern.findall(text)}:
            return (rates.pop() or None) if len(rates) == 1 else None
    return None


def _in_hz(number: str, unit: str) -> float:
    value = float(number.replace(",", "."))
    if value and unit in ("ms", "s", "sec"):
        return (1000 if unit == "ms" else 1) / value
    return value * (1000 if unit == "khz" else 1)
