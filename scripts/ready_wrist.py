"""Trains the ready model again: python -m scripts.ready_wrist --data DATA

DATA has selfback.zip and wisdm2019.zip, and in suite/ the tables dsads, mex and tug. Only their
wrist accelerometers are used. The run replaces the one inside the package.
"""

import argparse
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import harjax
from harjax.data.recording import Recording, people_of, recode
from harjax.data.units import conversion
from harjax.datasets import load_recordings
from harjax.reading.config import DataConfig
from harjax.runs.folder import READY_MODELS, Run
from scripts.simulated_arm import RATE_HZ, arm_movement, resting_device

CLASSES = ("other", "running", "still", "walking")
# Each source's activities by class. Those that are missing are left out, as they mix classes
# (kicking a ball, and standing in a moving lift), or move the body under a resting wrist (MEx).
LABELS = {
    "selfback": {
        "still": "lying sitting standing",
        "walking": "walk_slow walk_mod walk_fast upstairs downstairs",
        "running": "jogging",
    },
    "wisdm2019": {
        "still": "sitting standing",
        "walking": "walking stairs",
        "running": "jogging",
        "other": "typing writing teeth soup chips pasta drinking sandwich catch dribbling clapping "
        "folding",
    },
    "dsads": {
        "still": "sitting standing lying_back lying_right elevator_still",
        "walking": "walking_parking_lot treadmill_flat treadmill_incline upstairs downstairs",
        "running": "running",
        "other": "basketball cross_trainer cycling_horizontal cycling_vertical jumping rowing "
        "stepper",
    },
    "mex": {"other": "extension_in_lying prone_punches superman"},
    "tug": {"still": "seated", "walking": "walking turning", "other": "standing_up sitting_down"},
}
_SIMULATED_S = 12
_AXES = ("acc_x", "acc_y", "acc_z")


def _wrists(name: str, data: Path) -> Iterator[Recording]:
    """A source's recordings, with three channels of acceleration."""
    if name in ("selfback", "wisdm2019"):
        yield from load_recordings(DataConfig(name=name, path=str(data / f"{name}.zip")))
        return
    sensors = ("left_arm", "right_arm") if name == "dsads" else ("wrist",)
    for half, sensor in enumerate(sensors):
        channels = tuple(f"{sensor}_{axis}" for axis in _AXES)
        config = DataConfig(path=str(data / f"suite/{name}.parquet"), channels=channels)
        for each in load_recordings(config):
            # Each arm gives its share of the time, so that no moment is used twice.
            yield each.cut(*(len(each) * (half + np.arange(2)) // len(sensors)))


def source(name: str, data: Path) -> list[Recording]:
    """One source in g, with the model's classes, and with people such as `mex/7`."""
    class_of = {old: new for new, olds in LABELS[name].items() for old in olds.split()}
    recordings = []
    for each in _wrists(name, data):
        labels = recode(each.labels, [class_of.get(old, "") for old in each.classes], CLASSES)
        if (labels >= 0).any():
            signal = each.signal * conversion(each.units[0], "g")
            in_g = replace(each, signal=signal, channels=_AXES, units=("g",) * 3)
            named = replace(in_g, person=f"{name}/{each.person}", name=f"{name}/{each.name}")
            recordings.append(replace(named, labels=labels, classes=CLASSES))
    return recordings


def simulated() -> list[Recording]:
    """Clips in which an arm moves and the body takes no steps, and some in which nothing moves."""
    random, recordings = np.random.default_rng(0), []
    for name, simulate, count in (("other", arm_movement, 1500), ("still", resting_device, 300)):
        for _ in range(count):
            signal = simulate(random, _SIMULATED_S)
            labels = np.full(len(signal), CLASSES.index(name), np.int16)
            named = Recording(signal, _AXES, RATE_HZ, ("g",) * 3, person="simulated")
            recordings.append(replace(named, labels=labels, classes=CLASSES, name="simulated"))
    return recordings


def train(recordings: list[Recording], out: Path, *overrides: str) -> Run:
    """Trains on everyone. Smoothing and novelty are chosen on every fifth real person."""
    held_out = ",".join(people_of(recordings)[::5])
    settings = ["split.final=true", f"split.val={held_out}", *overrides]
    return harjax.train("ready-wrist", settings, out=out, data=recordings + simulated())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    data = parser.parse_args().data.resolve()
    with tempfile.TemporaryDirectory() as folder:
        run = train([each for name in LABELS for each in source(name, data)], Path(folder, "wrist"))
        shutil.rmtree(READY_MODELS["wrist"], ignore_errors=True)
        left_out = shutil.ignore_patterns(".lock", "report.html")
        shutil.copytree(run.path, READY_MODELS["wrist"], ignore=left_out)
    print(f"Saved it in {READY_MODELS['wrist']}")


if __name__ == "__main__":
    main()
