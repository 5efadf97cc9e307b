"""The accuracy tables of docs/results.md: python benchmarks/accuracy.py TABLE... --data FOLDER

FOLDER holds hapt.zip, daphnet.zip and so on. Runs are kept under --out, so a second call resumes.
"""

import argparse
import os
import time
from pathlib import Path

from suite import settings_for

import harjax
from harjax.cli.scores import spread

SCORES = (
    "macro_f1",
    "mcc",
    "window_macro_f1",
    "sensitivity",
    "calibration_error",
    "q_statistic",
    "parameters",
)
NO_BOOSTERS = ["boosters.r_frame=false", "boosters.mixup=false", "boosters.c_drop=false"]
BAGGING = [*NO_BOOSTERS, "boosters.bootstrap=true"]
PRUNING = ["activation.source=none", "activation.prune_share=0.5", "activation.prune_epochs=10"]
DYING = ["train.l2=0.003", "activation.threshold=0.1"]
AS_WORN = [f"boosters.{name}=false" for name in ("swap_xy", "revert_axes", "amplitude", "rotation")]
WRIST_MODELS = [
    ("hierarchical", "hierarchical", []),
    ("multibranch", "multibranch", []),
    (
        "benchmark 1",
        "multibranch",
        ["model=benchmark1", "model.hidden=512", "combined=false", "train.epochs=10"],
    ),
    ("benchmark 2", "multibranch", ["model=benchmark2", "model.hidden=583", "combined=false"]),
]

# table -> (title, preset, data, overrides); a row that recurs is trained once
TABLES = {
    "convboost": [
        ("demo", "demo", "watch", []),
        ("convboost", "convboost", "daphnet", []),
        ("convboost", "convboost", "hapt", []),
    ],
    "trees": [("confadaboost", "confadaboost", "hapt", [])],
    "lstm": [("lstm-ensemble", "lstm-ensemble", "daphnet", [])],
    "activation": [
        ("external, 6", "filter-activation", "hapt", []),
        ("baseline", "filter-activation", "hapt", ["activation.source=none"]),
        ("noise", "filter-activation", "hapt", ["activation.source=noise"]),
        ("internal", "filter-activation", "hapt", ["activation.source=internal"]),
        ("external, 2", "filter-activation", "hapt", ["activation.networks=2"]),
        ("pruning", "filter-activation", "hapt", PRUNING),
        (
            "no activation, 6",
            "filter-activation",
            "hapt",
            ["activation.source=none", "activation.networks=6"],
        ),
    ],
    "dying": [
        (
            f"{source}, dying filters",
            "filter-activation",
            "hapt",
            [*DYING, f"activation.source={source}"],
        )
        for source in ("none", "noise", "internal")
    ],
    "wrist": [(name, name, "to-wisdm", []) for name in ("hierarchical", "multibranch")],
    "wrist-models": [
        (title + ", no transformations" * bool(without), preset, data, [*overrides, *without])
        for data in ("to-wisdm", "to-selfback")
        for title, preset, overrides in WRIST_MODELS
        for without in ([], AS_WORN)
    ],
    "bfloat16": [("bfloat16", "convboost", "hapt", ["train.precision=bfloat16"])],
    "gravity": [("with gravity", "convboost", "daphnet", ["preprocess.gravity=keep"])],
    "ablation": [
        ("no booster", "convboost", "daphnet", NO_BOOSTERS),
        ("epoch-wise bagging", "convboost", "daphnet", BAGGING),
        ("R-Frame", "convboost", "daphnet", [*BAGGING, "boosters.r_frame=true"]),
        ("mix-up", "convboost", "daphnet", [*BAGGING, "boosters.mixup=true"]),
        ("C-Drop", "convboost", "daphnet", [*BAGGING, "boosters.c_drop=true"]),
        ("convboost", "convboost", "daphnet", []),
    ],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", choices=TABLES)
    parser.add_argument("--data", default=os.environ.get("HARJAX_DATA", "."))
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"))
    parser.add_argument("--seeds", default="0,1,2")
    arguments = parser.parse_args()
    print("| run | data | predictor | " + " | ".join(SCORES) + " | seconds |")
    print("|---" * (len(SCORES) + 4) + "|")
    for title, preset, data, overrides in (row for t in arguments.tables for row in TABLES[t]):
        settings = [*settings_for(data, arguments.data), *overrides]
        out = arguments.out / f"{data}-{title}".replace(",", "").replace(" ", "-")
        start = time.perf_counter()
        run = harjax.train(preset, [f"seeds={arguments.seeds}", *settings], out=out)
        seconds = round(time.perf_counter() - start)
        for name, scores in run.metrics["test"].items():
            cells = [spread(scores.get(k, [])) for k in SCORES]
            row = [title, data, name, *cells, seconds]
            print("| " + " | ".join(map(str, row)) + " |", flush=True)


if __name__ == "__main__":
    main()
