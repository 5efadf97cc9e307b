"""What the six presets of the papers have by default, and the papers' own configs do not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import harjax
from harjax.fitting.presets import load_config, presets
from tests.generated import SPLIT, UNTURNED, person_frame, write_clips

NETWORK = ["model.filters=8,8", "train.epochs=4", "train.batch_size=16", "window.max_count=400"]
SMALL = {
    "convboost": [*NETWORK, "model.hidden=32", "train.learning_rate=0.005"],
    "lstm-ensemble": [
        *("lstm.units=8", "lstm.layers=1", "lstm.sources.inverse=0", "train.epochs=5"),
        *("lstm.hypav.batch_size=[4,4]", "train.learning_rate=0.03"),
    ],
    "filter-activation": [*NETWORK, "activation.networks=2"],
    "confadaboost": ["trees.rounds=10", "window.max_count=300"],
    "hierarchical": ["classifier.trees=10", "window.max_count=300"],
    "multibranch": [*NETWORK, "model.hidden=32", "combined=false"],
}


@pytest.mark.parametrize(
    "preset", [p if p == "confadaboost" else pytest.param(p, marks=pytest.mark.slow) for p in SMALL]
)
def test_trained_on_clips_it_labels_a_session_from_edge_to_edge_and_live(preset, tmp_path):
    settings = [*SPLIT, *SMALL[preset], f"data.path={write_clips(tmp_path / 'clips')}"]
    run = harjax.train(preset, settings, out=tmp_path / "run")
    assert run.metrics["default"] == "smoothed"
    assert run.schema().joined_clips
    predictor, (session,) = harjax.load(run), harjax.read(person_frame("z", 9, seconds=8))

    timeline = predictor.predict(session)
    assert timeline.time_s[0] == 0 and timeline.time_s[-1] > session.duration_s - 0.4
    truth = np.array(["walk", "sit", "jog"])[(timeline.time_s // 8).astype(int)]
    assert np.mean(timeline.labels == truth) > 0.85
    assert len(predictor.predict(session.cut(0, 5)))

    stream = predictor.stream(session.channels, session.rate_hz, "g")
    parts = [*map(stream.push, np.array_split(session.signal, 3)), stream.close()]
    assert_allclose(np.vstack([p.probabilities for p in parts]), timeline.probabilities, atol=2e-3)


@pytest.mark.parametrize("name", [name for name in presets() if name.startswith("papers/")])
def test_a_paper_s_config_has_none_of_it(name):
    config = load_config(name)
    assert not config.smoothing and not config.joins_clips and config.boosters.mirror_share == 1
    if config.windowing:
        window = config.windowing.config
        assert not (window.pad or window.max_length_s or window.max_samples or window.max_count)


def test_an_estimator_of_separate_windows_is_fitted_once_and_at_their_own_rate():
    x = np.random.default_rng(0).normal(size=(12, 200, 3))
    settings = [*UNTURNED, "model.filters=4", "model.derived_channels=false", "train.snapshots=1"]
    fitted = harjax.ActivityClassifier("convboost", rate_hz=50, epochs=1, settings=settings)
    predictor = fitted.fit(x, np.arange(12) % 2).predictors_[0]["ensemble"]
    assert (predictor.rate_hz, predictor.window.length) == (50, 200)
    assert fitted.config_.smoothing is None


def test_what_the_user_asks_for_outranks_what_a_preset_adds():
    assert load_config("convboost", ["boosters.revert_axes=true"]).boosters.mirror_share == 1
    assert load_config("convboost", ["boosters.swap_xy=false"]).boosters.mirror_share == "auto"
    assert load_config("confadaboost", ["trees.with_validation=true"]).smoothing is None
    assert load_config("convboost", ["boosters.swap_xy.share=0.1"]).boosters.mirror_share == "auto"
