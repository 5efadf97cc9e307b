"""Draws the README's picture from a run on `watch`: python scripts/picture.py RUN"""

import sys
from pathlib import Path

import harjax
from harjax.datasets import load_recordings
from harjax.runs.folder import Run
from harjax.runs.report.figures import styled
from harjax.runs.report.traces import timeline_figure

if __name__ == "__main__":
    run = Run(sys.argv[1])
    person = run.manifest.folds[0].test[0]
    shown = [each for each in load_recordings(run.config.data) if each.person == person]
    with styled():
        figure = timeline_figure(shown, harjax.load(run).predict(shown))
        figure.savefig(Path(__file__).parents[1] / "docs/timeline.png", dpi=100)
