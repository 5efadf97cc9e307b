"""Describing timings, and the machine that they are from."""

import os
import platform
import subprocess
import sys
import time
from pathlib import Path

import numpy as np


def measured(*words: object, checkout: Path | None = None) -> tuple[float, float]:
    """Seconds and peak MB of a whole harjax command, which starts with no compiled code."""
    command = [sys.executable, "-m", "harjax", *map(str, words)]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    start = time.perf_counter()
    child = subprocess.Popen(command, env=environment, cwd=checkout, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6


def ratio(top: np.ndarray, bottom: np.ndarray) -> str:
    """The median of the rounds' ratios, with its quartiles."""
    low, median, high = np.percentile(top / bottom, [25, 50, 75])
    return f"{median:.2f} ({low:.2f} to {high:.2f})"


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return f"{names[0]}, {len(names)} cores" if names else platform.processor()
