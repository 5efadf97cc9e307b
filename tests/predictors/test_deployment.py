import json

import jax
import numpy as np
import onnxruntime
import polars as pl
import pytest
from numpy.testing import assert_allclose

import harjax
from harjax import HarjaxError
from harjax.data.timeline import joined
from harjax.experiment.presets import load_config
from harjax.export import onnx
from harjax.methods.method import Schema
from harjax.methods.shared.windowed import network_predictor
from harjax.training.objective import adam
from harjax.training.window_classifier import initial_states
from tests.generated import person_frame

SPLIT = ["split.test=d", "split.val=c"]
FILTERED = ["preprocess.gravity=separate", "preprocess.lowpass_hz=8", "preprocess.causal=true"]


@pytest.fixture(scope="module")
def runs(trained, people_folder, tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("runs"), [*SPLIT, f"data.path={people_folder}"]
    lstm = [
        "lstm.units=8",
        "lstm.hypav=false",
        "train.epochs=2",
        "lstm.sources={lstm: 1, delay: 2, inverse: 0}",
    ]
    harjax.train("lstm-ensemble", [*data, *lstm], out=folder / "lstm")
    harjax.train("confadaboost", [*data, *FILTERED, "trees.rounds=2"], out=folder / "trees")
    harjax.fuse([trained, folder / "lstm", folder / "trees"], out=folder / "all")
    return folder


@pytest.fixture(scope="module")
def models(runs):
    names = ("run/ensemble", "lstm/ensemble", "trees/boosted", "fused")
    return {name: harjax.load(runs / "all", name) for name in names}


@pytest.mark.parametrize("name", ["run/ensemble", "lstm/ensemble", "trees/boosted", "fused"])
@pytest.mark.parametrize(("rate_hz", "sizes"), [(25, [1, 0, 7, 33]), (25, [999]), (60, [257, 3])])
def test_a_stream_gives_the_offline_result_within_its_latency(models, name, rate_hz, sizes):
    frame = person_frame("z", rate_hz=rate_hz, seconds=rate_hz // 3).with_columns(
        pl.col("time") + 100
    )
    (whole,) = harjax.read(
        frame.select("time", pl.col("acc_z", "acc_x", "acc_y") * 1000), unit="mg"
    )
    offline = models[name].predict(whole)
    stream = models[name].stream(whole.channels, rate_hz, "mg", start_s=100)
    ends = np.cumsum(np.resize(sizes, 200)).clip(max=len(whole))
    parts = []
    for start, stop in zip(np.r_[0, ends], ends, strict=False):
        parts.append(stream.push(whole.signal[start:stop]))
        waited_s = (stop - 1) / rate_hz - (offline.time_s - 100)
        started = (stop - 1) / rate_hz >= stream.latency_s + 3.2 * (name == "fused")
        assert sum(map(len, parts)) >= started * (waited_s > stream.latency_s + 1e-6).sum()
    live = joined([*parts, stream.close()], offline.classes, offline.span_s)
    assert_allclose(live.time_s, offline.time_s, atol=1e-6, rtol=0)
    assert_allclose(live.probabilities, offline.probabilities, atol=1e-5)


def test_the_latency_is_the_rest_of_the_window_or_the_delay(models):
    assert models["run/ensemble"].stream().latency_s == pytest.approx(19 / 25)
    assert models["lstm/ensemble"].stream().latency_s == pytest.approx(12 / 25)
    assert models["run/ensemble"].stream(rate_hz=100).latency_s == pytest.approx((19 + 16) / 25)
    stream = models["run/ensemble"].stream()
    assert [len(stream.push([0, 0, 1])) for _ in range(45)] == [0] * 39 + [1, 0, 0, 0, 0, 1]


def test_a_predictor_that_needs_the_future_says_so(runs, people_folder, tmp_path):
    data = [*SPLIT, f"data.path={people_folder}"]
    inverse = [
        "lstm.units=8",
        "lstm.layers=1",
        "lstm.hypav=false",
        "train.epochs=1",
        "lstm.sources.delay=0",
    ]
    harjax.train("lstm-ensemble", [*data, *inverse], out=tmp_path / "lstm")
    harjax.train(
        "confadaboost",
        [*data, "trees.rounds=1", "preprocess.gravity=remove"],
        out=tmp_path / "trees",
    )
    reasons = {
        runs / "all": "smoothing",
        tmp_path / "lstm": "inverse",
        tmp_path / "trees": "preprocess.causal",
    }
    for run, reason in reasons.items():
        with pytest.raises(HarjaxError, match=f"needs the future.*{reason}"):
            harjax.load(run).stream()
    assert not harjax.load(tmp_path / "lstm", "lstm").needs_future


def test_a_bad_push_is_refused_and_the_stream_goes_on(models):
    stream = models["run/ensemble"].stream()
    stream.push(np.ones((39, 3)))
    for samples, message in (
        ([1, 2], "not .time, 3"),
        ([1, 2, np.nan], "missing"),
        ("abc", "not numbers"),
    ):
        with pytest.raises(HarjaxError, match=f"after sample 39.*{message}"):
            stream.push(samples)
    assert len(stream.push(np.ones(3))) == 1
    assert not len(stream.close())
    with pytest.raises(HarjaxError, match="closed"):
        stream.push(np.ones(3))


def opened(path):
    session = onnxruntime.InferenceSession(path)
    return session, {
        k: json.loads(v) for k, v in session.get_modelmeta().custom_metadata_map.items()
    }


def assert_windows_agree(predictor, session, whole):
    offline, length = predictor.predict(whole), session.get_inputs()[0].shape[1]
    windows = np.lib.stride_tricks.sliding_window_view(whole.signal, length, axis=0)
    (found,) = session.run(
        None, {"signal": windows[:: predictor.window.predict_step].swapaxes(1, 2)}
    )
    assert_allclose(found, offline.probabilities, atol=1e-4)


def test_an_exported_network_takes_raw_windows_and_names_its_classes(runs, cli, tmp_path):
    printed = cli("export", runs / "all", "predictor=run/soup", "--out", tmp_path / "m.onnx")
    assert "kB" in printed.out
    assert " ms " in printed.out
    session, facts = opened(tmp_path / "m.onnx")
    assert (facts["classes"], facts["units"], facts["lag_samples"]) == (
        ["jog", "sit", "walk"],
        ["g"] * 3,
        19,
    )
    assert_windows_agree(
        harjax.load(runs / "all", "run/soup"), session, *harjax.read(person_frame("z"))
    )


@pytest.mark.parametrize("name", ["strided", "convlstm", "attention", "bilstm", "multibranch"])
def test_other_backbones_convert_with_their_clipping_and_rounding(name):
    small = {
        "bilstm": {"hidden": 4, "lstm_layers": 1},
        "multibranch": {"filters": [4, 4], "hidden": 8},
    }
    model = {"name": name} | small.get(name, {"filters": [4]})
    config = load_config(
        {"model": model, "window.length_s": 1, "preprocess": {"clip": 0.9, "resolution": 0.01}}
    )
    (whole,) = harjax.read(person_frame("z", seconds=3))
    schema = Schema(
        classes=whole.classes, preprocessor=onnx.Preprocessor.fit([whole], config.preprocess)
    )
    network = config.network_for(schema)
    variables = jax.device_get(
        initial_states(network, adam(), 3, jax.random.key(0)[None]).variables
    )
    predictor = network_predictor(network, config.window_for(schema), schema, variables)
    graph = onnx._from_physical(predictor, predictor.graph)
    content = onnx._converted(predictor, graph).SerializeToString()
    assert_windows_agree(predictor, onnxruntime.InferenceSession(content), whole)


def test_an_exported_lstm_carries_its_state(runs, tmp_path):
    assert harjax.export(runs / "lstm", tmp_path / "m.onnx", "delay").difference < 1e-4
    session, facts = opened(tmp_path / "m.onnx")
    (whole,) = harjax.read(person_frame("z", seconds=4))
    state, found = np.zeros((1, *session.get_inputs()[1].shape[1:]), "f"), []
    for sample in whole.signal:
        probabilities, state = session.run(None, {"signal": sample[None, None], "state": state})
        found.append(probabilities[0])
    offline, lag = harjax.load(runs / "lstm", "delay").predict(whole), facts["lag_samples"]
    assert_allclose(found[lag:], offline.probabilities[:-lag], atol=1e-4)


def test_what_cannot_be_exported_is_explained(runs, trained, cli, tmp_path, monkeypatch):
    out = ["--out", tmp_path / "m.onnx"]
    assert (
        "Choose from best, soup"
        in cli("export", trained.path, "predictor=ensemble", *out, status=2).err
    )
    assert "Trees" in cli("export", runs / "trees", *out, status=2).err
    assert ".onnx" in cli("export", trained.path, "--out", trained.path / "run.json", status=2).err
    monkeypatch.setattr(onnx, "TOLERANCE", -1)
    assert "are off by" in cli("export", runs / "lstm", *out, status=2).err
    assert not (tmp_path / "m.onnx").exists()
