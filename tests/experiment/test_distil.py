"""From a teacher to a small network, and that as one file that needs nothing else."""

import csv
import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import onnxruntime
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.signal import butter, sosfilt, sosfilt_zi

import harjax
from harjax import HarjaxError
from harjax.data.soft_labels import Taught, targets_of
from harjax.data.timeline import Timeline, joined
from harjax.experiment import distillation
from harjax.experiment.presets import load_config
from harjax.export import stepwise
from harjax.runs.report.page import write_report
from tests.generated import STUDENT, person_frame, recording, write_people
from tests.pages import ROOT

EXAMPLES = ROOT / "docs" / "examples"
FRAME = person_frame("z", seed=9, seconds=6)
FILTERED = ["preprocess.gravity=separate", "preprocess.lowpass_hz=8", "preprocess.clip=1.2"]
SMOOTHED = ["smoothing.optional=false", "smoothing.evidence_hz=0.5"]
WHOLE = [*STUDENT, *FILTERED, *SMOOTHED, "train.epochs=4"]


@pytest.fixture(scope="module")
def student(trained, tmp_path_factory):
    out = tmp_path_factory.mktemp("runs") / "student"
    run = harjax.distil(trained, WHOLE, out=out)
    harjax.export(run, out / "small.onnx")
    return run


@pytest.fixture(scope="module")
def offline(student):
    return harjax.load(student).predict(harjax.read(FRAME)[0])


def test_a_target_mixes_the_label_and_the_teacher():
    said = Timeline(
        np.float32([[0.2, 0.6, 0.2], [0.1, 0.1, 0.8]]), np.r_[0, 0.04], ("v", "u", "w"), (0, 1)
    )
    taught = Taught.of(recording(labels=[1, -1, -1]), said, weight=0.4)
    assert_allclose(
        targets_of(taught, ("u", "v")), [[0.3, 0.7], [0.75, 0.25], [0.5, 0.5]], atol=1e-6
    )
    assert_allclose(targets_of(taught.cut(2, 3), ("u", "v")), [[0.5, 0.5]], atol=1e-6)


def test_a_student_is_an_ordinary_run_scored_beside_its_teacher(student, trained):
    scores = student.metrics["test"]
    assert student.manifest.folds == trained.manifest.folds
    assert scores["teacher"]["macro_f1"] == trained.metrics["test"]["ensemble"]["macro_f1"][:1]
    assert (student.metrics["default"], scores["smoothed"]["macro_f1"][0] > 0.85) == (
        "smoothed",
        True,
    )
    write_report(student, student.metrics, harjax.read(FRAME))
    assert "teacher" in (student.path / "report.html").read_text()


def test_an_interrupted_student_resumes_to_the_same_result(student, trained, tmp_path):
    def die(fold, folds, done, total, row):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        harjax.distil(trained, WHOLE, out=tmp_path, on_epoch=die)
    resumed = harjax.distil(trained, WHOLE, out=tmp_path)
    assert (resumed.history(0), resumed.metrics) == (student.history(0), student.metrics)


def test_it_learns_what_the_teacher_says_and_not_only_the_labels(trained, tmp_path, monkeypatch):
    def contrary(predictor, remember):
        turned = predictor.classes[1:] + predictor.classes[:1]
        return lambda own: [replace(each, classes=turned) for each in predictor.timelines(own)]

    monkeypatch.setattr(distillation, "as_part", contrary)
    settings = [*STUDENT, *FILTERED, "train.epochs=4", "teacher.weight=1", "smoothing=false"]
    assert (
        harjax.distil(trained, settings, out=tmp_path).metrics["test"]["soup"]["accuracy"][0] < 0.2
    )


def test_added_recordings_are_taught_unless_they_test_or_validate(student, people_folder, tmp_path):
    write_people(tmp_path, "xcdy")  # y has the signal of d, who tests.
    person_frame("x", seed=7).write_csv(tmp_path / "x.csv")
    added = student.config.teacher.model_copy(update={"unlabelled": (str(tmp_path),)})
    *train, val, test = harjax.read(people_folder)
    config = student.config.model_copy(update={"teacher": added})
    fold, teach = distillation.taught(config, 0, distillation.Fold(train, [val], [test]))
    found = teach(fold.train)
    assert [(each.person, each.labels is None) for each in found[1:]] == [("b", False), ("x", True)]
    assert len(found[-1].soft_labels)


def test_a_student_is_scored_without_a_teacher_that_has_gone(student, tmp_path):
    file = shutil.copytree(student.path, tmp_path / "moved") / "run.json"
    manifest = json.loads(file.read_text())
    manifest["config"]["teacher"]["run"] = str(tmp_path / "gone")
    file.write_text(json.dumps(manifest))
    assert {*harjax.evaluate(file.parent)["test"]} == {*student.metrics["test"]} - {"teacher"}


def test_the_teacher_s_paths_are_kept_absolute(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    teacher = load_config("distil", ["teacher.run=a", "teacher.unlabelled=b,c"]).teacher
    assert [teacher.run, *teacher.unlabelled] == [str(tmp_path / name) for name in "abc"]


def test_a_split_that_would_test_on_the_teacher_s_people_is_refused(trained, tmp_path):
    with pytest.raises(HarjaxError, match="another split"):
        harjax.distil(trained, ["split.test=a"], out=tmp_path)


@pytest.mark.parametrize("size", [1, 37])
def test_live_is_offline(student, offline, size):
    live, signal = harjax.load(student).stream(), harjax.read(FRAME)[0].signal
    parts = [live.push(signal[at : at + size]) for at in range(0, len(signal), size)]
    found = joined([*parts, live.close()], offline.classes, offline.span_s)
    assert_allclose(found.probabilities, offline.probabilities, atol=1e-4)


def test_the_file_alone_gives_the_offline_result_for_each_of_a_batch(student, offline):
    session = onnxruntime.InferenceSession(student.path / "small.onnx")
    facts = {k: json.loads(v) for k, v in session.get_modelmeta().custom_metadata_map.items()}
    (_, step, width), (_, size) = (each.shape for each in session.get_inputs())
    assert (facts["channels"], facts["needs_filtered_input"]) == (
        ["acc_x", "acc_y", "acc_z"],
        False,
    )
    signal = FRAME.select(facts["channels"]).to_numpy().astype(np.float32)
    batch, state, found = np.stack([signal[::-1], signal]), np.zeros((2, size), np.float32), {}
    for stop in range(step, len(signal) + 1, step):
        inputs = {"signal": batch[:, stop - step : stop], "state": state}
        probabilities, state = session.run(["probabilities", "next_state"], inputs)
        found[stop - 1 - facts["lag_samples"]] = probabilities[1]
    samples = [sample for sample in found if sample >= 0]
    assert_allclose(offline.time_s[: len(samples)], np.divide(samples, 25), atol=1e-6)
    assert_allclose(
        [found[each] for each in samples], offline.probabilities[: len(samples)], atol=1e-4
    )
    assert (width, len(samples) > 100) == (3, True)


@pytest.mark.parametrize(("cutoff_hz", "order"), [(0.1, 3), (0.3, 6), (20, 1), (12.5, 4)])
def test_the_graph_s_filter_is_scipy_s_to_float32_s_last_digits(cutoff_hz, order):
    signal = (9 + np.random.default_rng(0).standard_normal((1, 1600, 1))).astype(np.float32)
    sections = butter(order, cutoff_hz, fs=50, output="sos")
    expected = sosfilt(sections, signal.ravel(), zi=sosfilt_zi(sections) * signal[0, 0])[0]
    inputs = SimpleNamespace(rate_hz=50, config=SimpleNamespace(filter_order=order))
    stage = stepwise._lowpass(inputs, cutoff_hz, 8, 1)
    state, found, step = np.zeros((1, stage.size), np.float32), [], jax.jit(stage.step)
    for count, samples in enumerate(np.split(signal, 200, axis=1)):
        output, state = step(samples, state, np.float32([[count]]))
        found.append(output)
    assert_allclose(np.ravel(found), expected, atol=3e-6, rtol=0)


def assert_like_offline(rows, offline):
    time_s, labels, probabilities = zip(*rows, strict=True)
    assert len(offline) - 10 < len(rows)
    assert list(labels) == offline.labels[: len(rows)].tolist()
    expected = offline.time_s, offline.probabilities.max(axis=1)
    assert_allclose(
        np.array([time_s, probabilities], float), np.array(expected)[:, : len(rows)], atol=1e-4
    )


def output_of(*words, given):
    done = subprocess.run([*map(str, words)], input=given, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_python_example(student, offline):
    printed = output_of(
        sys.executable, EXAMPLES / "live.py", student.path / "small.onnx", given=FRAME.write_csv()
    )
    assert_like_offline(list(csv.reader(printed.splitlines())), offline)


NODE = """
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
const [home, example, model] = process.argv.slice(1);
const ort = createRequire(home + "/")("onnxruntime-web");
ort.env.wasm.numThreads = 1;
const { push } = await (await import(example)).labeller(ort, readFileSync(model));
const found = [];
for (const sample of JSON.parse(readFileSync(0, "utf8"))) found.push(await push(sample));
console.log(JSON.stringify(found.filter(Boolean).map(Object.values)));
"""


def test_the_web_example(student, offline):
    if not shutil.which("node") or not Path(sys.prefix, "node_modules/onnxruntime-web").exists():
        pytest.skip("it needs Node, and onnxruntime-web from `make test`")
    paths = sys.prefix, (EXAMPLES / "live.mjs").as_uri(), student.path / "small.onnx"
    samples = json.dumps(FRAME.select(pl.selectors.starts_with("acc")).rows())
    printed = output_of("node", "--input-type=module", "-e", NODE, *paths, given=samples)
    assert_like_offline(json.loads(printed), offline)
