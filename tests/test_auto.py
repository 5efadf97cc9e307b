from dataclasses import replace

import numpy as np
import pytest

import harjax
from harjax.data.splits import Fold
from harjax.experiment.config import load_config
from harjax.experiment.folds import with_benchmark_defaults
from harjax.methods import auto, parse_config
from harjax.methods.fitting import schema_of
from harjax.methods.probing import Setup, choose_setup
from tests.generated import recording
from tests.pages import commands

CONFIG = load_config("auto")


def people(signal_of, count=4, seconds=120, rate_hz=20):
    """Each person has one recording of each of two classes, from `signal_of(class, time_s)`."""
    time_s, random = np.arange(seconds * rate_hz) / rate_hz, np.random.default_rng(0)
    return [
        recording(
            person=str(person),
            labels=np.full(len(time_s), label),
            signal=signal_of(label, time_s) + random.normal(0, 0.02, (len(time_s), 3)),
            rate_hz=rate_hz,
        )
        for person in range(count)
        for label in (0, 1)
    ]


def setup_for(data):
    return choose_setup(data, schema_of(CONFIG, Fold(data, [], [])), 200, None, None)[0]


def test_slow_activities_get_a_long_window_and_may_be_turned():
    def taps(label, time_s):  # One class has a tap every 5 s, and the other none.
        return np.outer(1 + label * (time_s % 5 < 0.2), [0, 0, 1])

    assert setup_for(people(taps)) == Setup(5.12, "keep", turned=True)


def test_postures_get_a_short_window_and_keep_their_orientation():
    face_up_or_down = people(lambda label, time_s: np.array([0, 0, 2 * label - 1]))
    assert setup_for(face_up_or_down) == Setup(1.28, "keep", turned=False)


def planned(data, *overrides, monkeypatch):
    asked = []
    monkeypatch.setattr(
        auto, "choose_setup", lambda *given: (asked.extend(given) or Setup(2.56), [])
    )
    config, fold = load_config("auto", overrides), Fold(data[:4], data[4:6], data[6:])
    parts, _ = auto.plan(config, schema_of(config, fold), fold)
    assert not set(asked[0]) & set(fold.test)
    return {name: parse_config(each, name) for name, each in parts.items()}, asked[-1]


def test_the_budget_sizes_the_parts_and_settings_reach_them(monkeypatch):
    data = people(lambda *_: 1, seconds=3000, rate_hz=50)
    ample, tight = (
        planned(data, f"auto.budget_s={s}", monkeypatch=monkeypatch)[0] for s in (900, 10)
    )
    assert list(ample) == ["convnet", "convlstm", "lstm", "features"]
    assert "lstm" not in tight
    assert tight["convnet"].model.filters < ample["convnet"].model.filters
    assert tight["convnet"].train.epochs < ample["convnet"].train.epochs
    assert (ample["convlstm"].window.length_s, ample["convlstm"].preprocess.rate_hz) == (5.12, 25)
    given, _ = planned(
        data,
        "train.epochs=2",
        "preprocess.causal=true",
        "window.label=last",
        monkeypatch=monkeypatch,
    )
    assert {(each.train.epochs, each.preprocess.causal) for each in given.values()} == {(2, True)}
    assert given["convnet"].window.label == "last"


def test_a_slow_sensor_gets_a_network_that_fits_its_few_samples(monkeypatch):
    data = people(lambda *_: 1, rate_hz=5)
    convnet = planned(data, monkeypatch=monkeypatch)[0]["convnet"]
    assert convnet.window_for(schema_of(convnet, Fold(data, [], []))).length == 13


def test_a_test_set_of_its_own_counts_as_another_device(monkeypatch):
    data = people(lambda *_: 1, seconds=10)
    for last, expected in (("a", None), ("b", True)):
        named = [replace(r, person=f"{last if r.person == '3' else 'a'}/{r.person}") for r in data]
        assert planned(named, "data.sets=a,b", monkeypatch=monkeypatch)[1] is expected


def test_a_benchmark_gives_it_a_split_and_no_other_hint():
    config = with_benchmark_defaults(load_config("auto", ["data.name=daphnet"]))
    assert (config.preprocess, config.window) == (CONFIG.preprocess, CONFIG.window)
    assert config.split.test == ("2",)


@pytest.mark.usefixtures("with_reports")
def test_the_guide_from_data_to_a_deployed_model(own_data, cli):
    for words in commands("guide.md"):
        cli(*words, *["auto.budget_s=20", "train.epochs=4"] * (words[0] == "train"))
    metrics = harjax.evaluate(own_data / "runs/mine")
    assert list(metrics["test"]) == ["smoothed", "fused", "convnet", "convlstm", "lstm", "features"]
    assert metrics["test"]["smoothed"]["macro_f1"][0] > 0.9
    assert "weights of the parts" in (own_data / "runs/mine/report.html").read_text()
    assert all((own_data / name).exists() for name in ("bouts.html", "days.csv", "model.onnx"))
