"""Students of `auto`, exported: python benchmarks/distil.py [DATASET...] --data FOLDER

Each file is run step by step under onnxruntime alone, on one thread, over the test people. Runs
are kept under --out, so a second call resumes.
"""

import argparse
import json
import os
import time
from pathlib import Path

import numpy as np
import onnxruntime
from suite import settings_for

import harjax
from harjax.data.preprocess import PreprocessConfig
from harjax.data.recording import Recording
from harjax.data.splits import make_folds
from harjax.data.timeline import Timeline
from harjax.experiment.folds import read_data
from harjax.metrics.scorer import score
from harjax.runs.folder import Run

HEADER = "data | teacher | student | untaught | kB | s to a label | times real time | difference"


class Exported:
    """A run's file, with its metadata and the time that it has spent."""

    def __init__(self, run: Run) -> None:
        self.size_bytes = harjax.export(run, run.path / "small.onnx").size_bytes
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self.session = onnxruntime.InferenceSession(run.path / "small.onnx", options)
        texts = self.session.get_modelmeta().custom_metadata_map
        self.facts = {key: json.loads(text) for key, text in texts.items()}
        self.step, self.lag = self.facts["step_samples"], self.facts["lag_samples"]
        self.spent_s = self.given_s = 0.0

    def timeline(self, raw: Recording, span_s: tuple[float, float]) -> Timeline:
        """The last sample is repeated until the file has spoken for the end."""
        steps = (len(raw) - 1) // self.step + 1 + self.lag // self.step
        signal = np.pad(raw.signal, ((0, steps * self.step - len(raw)), (0, 0)), mode="edge")
        state, found = np.zeros((1, self.facts["state_size"]), np.float32), []
        start = time.perf_counter()
        for samples in signal.reshape(steps, 1, self.step, -1):
            probabilities, state = self.session.run(None, {"signal": samples, "state": state})
            found.append(probabilities[0])
        self.spent_s += time.perf_counter() - start
        self.given_s += len(signal) / raw.rate_hz
        samples = np.arange(1, steps + 1) * self.step - 1 - self.lag
        kept = (samples >= 0) & (samples < len(raw))
        time_s = raw.start_s + samples[kept] / raw.rate_hz
        return Timeline(np.array(found)[kept], time_s, tuple(self.facts["classes"]), span_s)


def measured(run: Run) -> tuple[float, Exported, float]:
    """Macro F1, and the largest difference from harjax away from a recording's end."""
    model, predictor = Exported(run), harjax.load(run)
    test = make_folds(read_data(run.reading), run.config.split)[0].test
    # Only the channels, the units and the rate are left to the file's caller.
    plain = {"config": PreprocessConfig(causal=True)}
    conform = predictor.preprocessor.model_copy(update=plain).physical
    timelines = [model.timeline(conform(each), each.span_s) for each in test]
    waited = model.lag // model.step + 1
    difference = max(
        np.abs(own.probabilities - offline.probabilities)[:-waited].max(initial=0)
        for own, offline in zip(timelines, predictor.timelines(test), strict=True)
    )
    return score(test, timelines, run.config.score)["macro_f1"], model, difference


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    usual = ["hapt", "watch", "daphnet", "tug", "motionsense"]
    parser.add_argument("datasets", nargs="*", default=usual)
    parser.add_argument("--data", default=os.environ.get("HARJAX_DATA", "."))
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"))
    arguments = parser.parse_args()
    print(f"| {HEADER} |\n" + "|---" * 8 + "|")
    for name in arguments.datasets:
        stem, settings = arguments.out / name, [*settings_for(name, arguments.data), "seeds=0"]
        is_trained = Path(f"{stem}-auto/metrics.json").exists()
        path = f"{stem}-auto"
        teacher = Run(path) if is_trained else harjax.train("auto", settings, out=path)
        student = harjax.distil(teacher, out=f"{stem}-student")
        untaught = harjax.distil(teacher, ["teacher.weight=0"], out=f"{stem}-untaught")
        f1, model, difference = measured(student)
        scores = teacher.metrics["test"]["fused"]["macro_f1"][0], f1, measured(untaught)[0]
        wait_s = (model.lag + model.step) / model.facts["rate_hz"]
        row = [name, *(f"{each:.3f}" for each in scores), f"{model.size_bytes / 1e3:.0f}"]
        row += [f"{wait_s:.2f}", f"{model.given_s / model.spent_s:,.0f}", f"{difference:.0e}"]
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
