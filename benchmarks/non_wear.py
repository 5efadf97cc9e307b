"""Non-wear beside scikit-digital-health's: python benchmarks/non_wear.py PYTHON_THAT_HAS_IT

The days are generated, so this shows whether the two follow one rule, and not how good that is.
With the paper's step and the peer's range, harjax must find the peer's stretches. The peer marks
the first quarter of a still window, and harjax all of it, so its ends are put 45 minutes later.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from harjax import Recording
from harjax.data.stillness import accelerometers
from harjax.data.wear import NonWearConfig, is_within, not_worn

RATE_HZ, DAYS, RECORDINGS = 10, 3, 20
PEER = """
import json, sys, numpy, skdh
signal, rate_hz = numpy.load(sys.argv[1]), int(sys.argv[2])
detector = skdh.preprocessing.AccelThresholdWearDetection(apply_setup_criteria=False)
found = detector.predict(time=numpy.arange(len(signal)) / rate_hz, accel=signal, fs=rate_hz)
print(json.dumps((found["wear"] / rate_hz).tolist()))
"""


def generated(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """(time, 3) in g, and (minute,) whether it lay on a table. Noise lies about the limits."""
    random, parts, is_off = np.random.default_rng(seed), [], []
    while len(is_off) < DAYS * 1440:
        off = bool(len(parts) % 2)
        minutes = random.integers(20, 300) if off else random.integers(400, 900)
        size = random.uniform(0.002, 0.009, 3) if off else random.uniform(0.02, 0.3, 3)
        parts.append(random.normal(random.normal(size=3) / 2, size, (minutes * 60 * RATE_HZ, 3)))
        is_off += [off] * minutes
    return np.vstack([*parts, parts[0]]), np.r_[is_off, np.zeros(len(parts[0]) // 600, bool)]


def main(python: str) -> None:
    flags: dict[str, list[np.ndarray]] = {}
    for seed in range(RECORDINGS):
        signal, truth = generated(seed)
        whole = [Recording(signal, ("x", "y", "z"), RATE_HZ, ("g",) * 3)]
        middles_s, sensors = 30 + 60 * np.arange(len(truth)), list(accelerometers(whole))
        with tempfile.TemporaryDirectory() as folder:
            np.save(file := Path(folder, "signal.npy"), signal)
            printed = subprocess.check_output([python, "-c", PEER, file, str(RATE_HZ)])
        off_s = np.ravel(json.loads(printed))[1:-1].reshape(-1, 2)
        alike = NonWearConfig(step_s=900, range_g=0.067)
        found = {"peer": off_s, "later": off_s + np.array([0, 2700])}
        found["alike"], found["usual"] = (
            not_worn(whole, sensors, c)[0] for c in (alike, NonWearConfig())
        )
        for name, own in found.items():
            flags.setdefault(name, []).append(is_within(middles_s, own))
        flags.setdefault("truth", []).append(truth)
    each = {name: np.concatenate(own) for name, own in flags.items()}
    differ = (each["later"] != each["alike"]).sum()
    print(f"At equal settings, {differ} of {len(each['truth']):,} minutes differ.")
    for name, title in (("usual", "harjax"), ("peer", "scikit-digital-health")):
        found, false = each[name][each["truth"]].mean(), each[name][~each["truth"]].sum()
        print(f"By default, {title} finds {found:.1%} of the time off, and {false} worn minutes.")


if __name__ == "__main__":
    main(sys.argv[1])
