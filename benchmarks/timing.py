"""Timing rivals in turns, so that a noisy machine slows them all alike."""

import platform
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np


def race(rivals: dict[str, Callable[[], object]], rounds: int) -> dict[str, np.ndarray]:
    """Seconds for each rival in each round, after one call of each to warm up."""
    for call in rivals.values():
        call()
    seconds: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(rounds):
        for name, call in rivals.items():
            time.sleep(0.05)  # The last rival's threads spin for a while before they sleep.
            start = time.perf_counter()
            call()
            seconds[name].append(time.perf_counter() - start)
    return {name: np.array(values) for name, values in seconds.items()}


def ratio(top: np.ndarray, bottom: np.ndarray) -> str:
    """The median of the rounds' ratios, with its quartiles."""
    low, median, high = np.percentile(top / bottom, [25, 50, 75])
    return f"{median:.2f} ({low:.2f} to {high:.2f})"


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return f"{names[0]}, {len(names)} cores" if names else platform.processor()
