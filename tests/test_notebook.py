"""Reprs, frames and plots; and the examples of docs/library.md."""

import json
import re
import runpy
import sys

import numpy as np
import polars as pl
import pytest
import yaml
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

import harjax
from harjax.data.recording import Recordings
from tests.generated import person_frame, recording
from tests.pages import ROOT

TIMELINE = harjax.Timeline(
    np.array([[0.75, 0.25], [0.5, 0.5], [0.125, 0.875]], "f"), np.arange(3.0), ("$u^$", "v"), (0, 2)
)


def test_what_a_notebook_prints_is_short(trained):
    many = Recordings(recording(20, person=str(number)) for number in range(500))
    for each in (many, many[:400], many[0], TIMELINE, trained.metrics, trained.scores()):
        assert len(repr(each)) < 300
    assert "500 of 3.3 min in all, at 50 Hz" in repr(many)


def test_a_recording_s_frame_reads_back():
    before = recording(labels=[0] * 20 + [-1] * 5 + [1] * 20, start_s=3.0)
    (after,) = harjax.read(Recordings([before]).to_frame())
    assert_array_equal(after.signal, before.signal)
    assert_array_equal(after.labels, before.labels)
    for field in ("channels", "classes", "person", "rate_hz", "start_s"):
        assert getattr(after, field) == getattr(before, field)


def test_a_timeline_s_frame():
    assert TIMELINE.to_frame().columns == ["time", "label", "p_$u^$", "p_v"]
    assert TIMELINE.to_frame().row(2) == (2.0, "v", 0.125, 0.875)


def test_a_timeline_is_drawn_below_its_predicted_and_true_classes():
    truth = recording(labels=[1] * 25 + [0] * 76, classes=TIMELINE.classes)
    axes = TIMELINE.plot(truth, Figure().subplots())
    axes.figure.draw_without_rendering()
    predicted, true = ([p.vertices[0, 0] for p in c.get_paths()] for c in axes.collections[2:])
    assert predicted == pytest.approx([0, 1.5], abs=0.01)
    assert true == pytest.approx([0, 0.49], abs=0.01)


def test_scores_are_frames_and_still_dictionaries(trained):
    metrics, plain = trained.metrics, json.loads((trained.path / "metrics.json").read_text())
    assert metrics == plain == yaml.safe_load(yaml.safe_dump(metrics))
    soup = metrics.to_frame().filter(scores="test", predictor="soup")
    assert soup["seed"].to_list() == [0, 1]
    assert soup["macro_f1"].to_list() == plain["test"]["soup"]["macro_f1"]
    walk = trained.scores().to_frame("class").filter(pl.col("class") == "walk", predictor="best")
    assert walk["f1"].to_list() == [
        each["walk"]["f1"] for each in plain["test"]["best"]["per_class"]
    ]
    assert set(harjax.evaluate(trained)["test"].to_frame("person")["person"]) == {"d"}


def example(name, folder, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, str(folder)])
    runpy.run_path(str(ROOT / "docs/examples" / name))
    return [float(each) for each in re.findall(r"[:y] (\d\.\d+)", capsys.readouterr().out)]


@pytest.mark.parametrize(
    ("name", "count"),
    [("cross_validation.py", 1), pytest.param("own_module.py", 3, marks=pytest.mark.slow)],
)
def test_an_example_learns(name, count, people_folder, monkeypatch, capsys):
    scores = example(name, people_folder, monkeypatch, capsys)
    assert len(scores) == count
    assert min(scores) > 0.8


def test_the_comparison_of_sensors_finds_the_useless_one(tmp_path, monkeypatch, capsys):
    for seed, person in enumerate("abc"):
        noise = np.random.default_rng(seed + 9).normal(size=(3, 1500))
        gyroscope = dict(zip(("gyro_x", "gyro_y", "gyro_z"), noise, strict=True))
        person_frame(person, seed).with_columns(**gyroscope).write_csv(tmp_path / f"{person}.csv")
    acc, gyro, both = example("compare_sensors.py", tmp_path, monkeypatch, capsys)
    assert gyro < 0.6 < 0.9 < min(acc, both)
