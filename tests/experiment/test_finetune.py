from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import harjax
from harjax import Timeline
from harjax.ensemble.adaptation import (
    finetune_mixing_weights,
    finetune_prior,
    mix_with_finetuned,
)
from harjax.fitting.finetune import build_mirror_images, finetune, predict_labels
from harjax.fitting.presets import load_config
from harjax.methods.model import Model
from harjax.training.config import TrainConfig
from tests.generated import AUTO, SPLIT, person_frame
from tests.methods.test_lstm import SMALL as SMALL_LSTM

FINETUNE = {"rule": "finetune", "seconds_per_class": 15}


def odd_person(seed, activities=("walk", "sit", "jog")):
    """Walks as the others jog, and jogs as they walk."""
    frame = person_frame("z", seed, activities=activities)
    return harjax.read(frame.with_columns(pl.col("label").replace({"walk": "jog", "jog": "walk"})))


def recall(predictor, recording):
    truth = np.array(recording.classes)[recording.labels]
    named = np.array(predictor.classes)[predictor.predict(recording).at(recording.time_s).argmax(1)]
    return {name: (named[truth == name] == name).mean() for name in recording.classes}


def test_a_worked_correction():
    def timeline(*rows):
        return [Timeline(np.array(rows), np.arange(2.0), ("u", "v", "w"), (0, 1))]

    before = timeline([0.639, 0.159, 0.202], [0.3, 0.3, 0.4])
    copy = timeline([0.009, 0.639, 0.352], [0.999, 0, 0.001])
    is_calibrated, shares = np.array([True, True, False]), np.full(3, 0.5)
    (after,) = mix_with_finetuned(is_calibrated, shares, np.ones(3), [before, copy])
    # The roots of 0.64 x 0.01 and 0.16 x 0.64 are as 1 to 4, and the larger takes u's old value.
    expected = np.array([0.639 / 4, 0.639, 0.202])
    assert_allclose(after.probabilities[0], expected / expected.sum())
    assert after.labels.tolist() == ["v", "w"]
    # With 4 times the odds for u, they are as 1 to 2.
    (after,) = mix_with_finetuned(is_calibrated, shares, np.array([4, 1, 1]), [before, copy])
    assert_allclose(after.probabilities[0, 1] / after.probabilities[0, 0], 2)
    # Of the 3 times that u was named 2 were wrong, and one more is taken to be right.
    assert_allclose(
        finetune_mixing_weights(np.array([0, 0, 0, 1]), np.array([0, 1, 1, 1]), 3), [0.6, 0.3, 0.3]
    )


@pytest.mark.parametrize(
    ("labelled_s", "prior"),
    [([10, 80, 10], [1, 4, 1]), ([45, 45, 10], [1, 1, 1]), ([1e4, 1], [10, 1]), ([], [])],
)
def test_only_a_class_with_most_of_the_time_has_a_prior(labelled_s, prior):
    assert_allclose(finetune_prior(labelled_s), prior)


def test_a_mirror_turns_one_axis_of_a_force_and_two_of_a_spin_and_repeats_no_mistake(trained):
    (each,), predictor = odd_person(7), harjax.load(trained)
    names = (*each.channels, "gyro_x", "gyro_y", "gyro_z")
    each = replace(each, signal=np.tile(each.signal, 2), channels=names, units=())
    (named,) = predict_labels(predictor, [each])
    images, truth = (
        build_mirror_images([each], [named], predictor),
        each.labels_in(predictor.classes),
    )
    assert_allclose(images[1].signal, each.signal * [1, -1, 1, -1, 1, -1])
    assert (sum(image.labels >= 0 for image in images)[named == truth] == 1).all()
    assert not any((image.labels == named)[named != truth].any() for image in images)


def test_tuning_learns_a_person_and_keeps_the_class_that_they_did_not_show(trained, tmp_path):
    run = harjax.personalise(trained, odd_person(7, ("walk", "jog")), FINETUNE, out=tmp_path)
    assert list(run.metrics["test"]) == ["personalised", "ensemble"]
    # Two people train, with 20 s of each activity.
    assert (trained.schema(0).labelled_s, run.manifest.personal.prior) == ((40,) * 3, (1,) * 3)
    (later,) = odd_person(8)
    before, after = (recall(harjax.load(each), later) for each in (trained, run))
    assert max(before["walk"], before["jog"]) < 0.1 < 0.8 < min(after["walk"], after["jog"])
    assert after["sit"] == before["sit"] > 0.9
    live = harjax.load(run).stream()
    streamed = [live.push(later.signal), live.close()]
    expected = harjax.load(run).predict(later).probabilities
    assert_allclose(np.vstack([each.probabilities for each in streamed]), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("preset", "settings"),
    [
        ("auto", [*AUTO, *SPLIT, "auto.families=[convnet,features,kernels]"]),
        ("lstm-ensemble", SMALL_LSTM),
        (
            "filter-activation",
            [*SPLIT, "model.filters=[8,8,8]", "activation.networks=2", "train.epochs=10"],
        ),
        ("multibranch", [*SPLIT, "model.filters=[4,4,4]", "window.length_s=3.2"]),
    ],
)
@pytest.mark.slow
def test_every_kind_of_run_can_be_tuned(preset, settings, people_folder, tmp_path):
    words = [*settings, f"data.path={people_folder}"]
    words += ["window.step_s=0.5", "window.predict_step_s=0.5"] * (preset == "multibranch")
    trained = harjax.train(preset, words, out=tmp_path / "a")
    run = harjax.personalise(trained, odd_person(7), FINETUNE | {"steps": 600}, out=tmp_path / "b")
    assert run.metrics["default"] == "personalised"
    assert min(recall(harjax.load(run, "tuned"), odd_person(8)[0]).values()) > 0.7


@pytest.mark.parametrize("preset", ["convboost", "lstm-ensemble", "dense"])
def test_tuning_builds_its_learner_without_the_run_s_decay(preset, trained, monkeypatch):
    class BuiltError(Exception):
        pass

    def build(*given):
        (schedule,) = [each for each in given if isinstance(each, TrainConfig)]
        raise BuiltError([schedule.learning_rate_at(epoch) for epoch in (0, 1, 50)])

    monkeypatch.setattr("harjax.methods.shared.windowed.window_classifier_learner", build)
    monkeypatch.setattr("harjax.methods.lstm_ensemble.stateful_lstm_learner", build)
    monkeypatch.setattr("harjax.methods.dense.dense_network_learner", build)
    config = load_config(preset, ["train.decay=0.5", "train.decay_epochs=1"])
    unread = {"variables": {"w": np.zeros(1)}}
    weights = unread | dict.fromkeys(("lstm", "delay-1000ms", "inverse"), unread)
    with pytest.raises(BuiltError) as built:
        finetune(Model(config, trained.schema(0), weights), odd_person(7), 150, 0.02)
    assert built.value.args == ([0.02] * 3,)


def test_a_setting_of_another_rule_is_refused(trained, people_folder, tmp_path, cli):
    words = ["personalise", trained.path, people_folder / "d.csv", "--out", tmp_path]
    assert "steps does nothing under rule=wmv" in cli(*words, "steps=3", status=2).err
    assert "Did you mean best" in cli(*words, "rule=finetune", "predictor=bes", status=2).err
