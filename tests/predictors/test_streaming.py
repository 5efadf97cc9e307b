from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import harjax
from harjax import HarjaxError
from harjax.data.timeline import joined
from harjax.methods.personal import Personal, PersonalisedModel
from harjax.runs.folder import Run
from tests.deployment.runs import SPLIT, runs_of_each_kind
from tests.generated import AUTO, SMALL, person_frame


@pytest.fixture(scope="module")
def runs(trained, people_folder, tmp_path_factory):
    return runs_of_each_kind(trained.path, people_folder, tmp_path_factory.getbasetemp())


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


def test_a_smoothed_stream_of_one_prediction_gives_the_offline_result(trained):
    plain = harjax.load(trained.path)
    smoother = plain.decoder.with_bout_length(4).smoother._replace(lookahead_s=2)
    model = replace(plain, decoder=replace(plain.decoder, smoother=smoother))
    (whole,) = harjax.read(person_frame("z"))
    first = next(n for n in range(2, 200) if len(model.timelines_or_empty([whole.cut(0, n)])[0]))
    offline = model.predict(whole.cut(0, first))
    stream = model.stream(whole.channels, whole.rate_hz)
    parts = [stream.push(whole.signal[:first]), stream.close()]
    live = joined(parts, offline.classes, offline.span_s)
    assert len(offline) == 1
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


def assert_streams_as_it_predicts(predictor, recording):
    offline, stream = predictor.predict(recording), predictor.stream()
    parts = [*map(stream.push, np.array_split(recording.signal, 7)), stream.close()]
    live = joined(parts, offline.classes, offline.span_s)
    assert_allclose(live.time_s, offline.time_s, atol=1e-6)
    assert_allclose(live.probabilities, offline.probabilities, atol=1e-4)
    return live


def test_a_personalised_lstm_ensemble_streams_with_its_members_weighted(runs, people):
    base = Run(runs / "lstm").model()
    personal = Personal(rule="wmv", predictor="ensemble", weights=[[9] * 3, [1] * 3, [3] * 3])
    model = PersonalisedModel.adapt(base, personal)
    live = assert_streams_as_it_predicts(model.predictor(), people[3])
    assert abs(live.probabilities - base.predictor().predict(people[3]).probabilities).max() > 0.01


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("auto", [*AUTO, "auto.families=features", "smoothing.lookahead_s=1"]),
        ("lstm-ensemble", SMALL["lstm-ensemble"]),
    ],
    ids=["auto", "lstm-ensemble"],
)
def test_a_run_of_several_folds_streams_by_the_fold_that_held_a_person_out(
    method, settings, people, tmp_path
):
    split = ["split.kind=loso", "split.val=c", "unknown=false"]
    run = harjax.train(method, [*settings, *split], data=people[:3], out=tmp_path)
    of_new = assert_streams_as_it_predicts(harjax.load(run), people[3])
    of_b = assert_streams_as_it_predicts(harjax.load(run, fold="held_out:b"), people[3])
    for fold, live in enumerate([of_new, of_b]):
        expected = run.model(fold=fold).predictor().predict(people[3])
        assert_allclose(live.probabilities, expected.probabilities, atol=1e-4)
    assert abs(of_new.probabilities - of_b.probabilities).max() > 1e-3
