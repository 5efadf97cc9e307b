"""Describing timings, and the machine that they are from."""

import platform
from pathlib import Path

import numpy as np


def ratio(top: np.ndarray, bottom: np.ndarray) -> str:
    """The median of the rounds' ratios, with its quartiles."""
    low, median, high = np.percentile(top / bottom, [25, 50, 75])
    return f"{median:.2f} ({low:.2f} to {high:.2f})"


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return f"{names[0]}, {len(names)} cores" if names else platform.processor()
