"""What each part of fused runs adds: python benchmarks/auto_parts.py RUN...

The other parts are weighed again on the validation people. Scores are the test people's macro F1
before smoothing, for the first seed and fold.
"""

import sys

import harjax
from harjax.data.recording import classes_of
from harjax.data.splits import make_folds
from harjax.datasets import load_recordings
from harjax.ensemble.blending import blend
from harjax.methods.fused import as_part, fit_blend
from harjax.metrics.scorer import score
from harjax.runs.folder import Run


def main(paths: list[str]) -> None:
    for run in map(Run, paths):
        _, val, test = make_folds(load_recordings(run.config.data), run.config.split)[0]
        test = [each for each in test if classes_of([each])]
        parts = {name: as_part(harjax.load(run, name)) for name in run.schema(0).parts}
        said = {name: (part(val), part(test)) for name, part in parts.items()}
        cells = []
        for left_out in (None, *parts):
            of_val, of_test = zip(*(said[name] for name in parts if name != left_out), strict=True)
            f1 = score(test, blend(fit_blend(val, of_val), of_test), run.config.score)["macro_f1"]
            cells.append(f"{f'without {left_out}' if left_out else 'all'} {f1:.3f}")
        print(f"{run.path.name}: {', '.join(cells)}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
