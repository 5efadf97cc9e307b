"""What the lines above a table say of its rate."""

import re

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_IS = r"""["'\s:=,;]+"""
_RATE = re.compile(
    r"(?:(?:sampl\w*|update|output|data|measurement|logging|recording)[ _]?(?:rate|freq\w*)"
    rf"|(?:^|[#/%;,\t])\s*(?:rate|frequency|fs|odr))(?:[ _]?[(\[]?hz[)\]]?)?{_IS}{_NUMBER}"
    r"""(?:["\s,;]*(khz|hz|sps|samples|$)|(?=\s*[,;}]\s*(?:["'a-z]|$)))""",
    re.IGNORECASE | re.MULTILINE,
)
_INTERVAL = re.compile(rf"(?i)sampl\w*[ _]?(?:interval|period){_IS}{_NUMBER}[\s,;]*(ms|s|sec)\b")
_IN_PASSING = re.compile(rf"(?i)(?<![\d.,]){_NUMBER} ?(k?hz)\b")
_OF_A_FILTER = re.compile(r"(?i)filter|pass|cut|band|notch|lpf|hpf|mains")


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
