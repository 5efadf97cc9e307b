"""Which split filter activation's Table 4 fits: python benchmarks/uci_har.py --data FOLDER

It trains the paper's baseline, with plain logits, on UCI-HAR's windows dealt at random, 7:1:2.
Every test person is then a training person too, and most test windows overlap a training window.
The score shows what that protocol gives, and is no estimate for a new person.
"""

import argparse
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

import harjax
from harjax.datasets.sources import read_data
from harjax.reading.config import DataConfig

BASELINE = ["activation.source=none", "model.normalised_logits=false", "train.batch_size=64"]


def deal_at_random(archive: Path) -> list[harjax.Recording]:
    """The windows, with `train`, `val` or `test` in place of their person."""
    windows = read_data(DataConfig(name="uci-har", path=str(archive)))
    position = np.random.default_rng(0).permutation(len(windows)) / len(windows)
    sides = np.array(["train", "val", "test"])[np.searchsorted([0.7, 0.8], position, "right")]
    return [replace(w, person=str(side)) for w, side in zip(windows, sides, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("HARJAX_DATA", "."))
    parser.add_argument("--out", type=Path, default=Path("runs/uci-har-leaking"))
    arguments = parser.parse_args()
    overrides = [*BASELINE, "split.test=test", "split.val=val", "seeds=0"]
    data = deal_at_random(arguments.data / "uci-har.zip")
    run = harjax.train("papers/activation-table4", overrides, out=arguments.out, data=data)
    print(f"Accuracy of the last epoch: {100 * run.scores()['last']['window_accuracy'][0]:.2f} %")


if __name__ == "__main__":
    main()
