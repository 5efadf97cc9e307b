"""The settings that the data decides: the window, the rate and mirroring."""

import jax
import numpy as np
import pytest

import harjax
from harjax.boosters.transformations import TransformationsConfig
from harjax.data.sensors import XYZ
from harjax.data.splits import Fold
from harjax.fitting.choices import choose_rate, choose_settings, choose_window
from harjax.fitting.presets import load_config
from harjax.methods.shared.tabular import _draw_windows
from tests.generated import SPLIT, person_frame, recording


def bouts_of(seconds):
    return harjax.read(person_frame("a", seconds=seconds))


@pytest.mark.parametrize(
    ("preset", "overrides", "bout_s", "expected_s"),
    [
        ("hierarchical", [], 3, (6,)),
        ("hierarchical", ["window.bout_share=0.5"], 1, (1.2,)),  # No fewer than 24 samples.
        ("multibranch", [], 1, (1.7,)),  # The network's least is 34 samples.
        ("convboost", [], 2, (3,)),
        ("hierarchical", ["window.step_s=5", "window.predict_step_s=5"], 2, (4, 2, 1)),
        ("hierarchical", [], 30, (10,)),
        ("hierarchical", ["window.length_s=10"], 3, ()),
        ("papers/wrist-table7-3", [], 3, ()),
    ],
)
def test_the_window_follows_the_bouts_unless_it_is_given(preset, overrides, bout_s, expected_s):
    chosen = choose_window(load_config(preset, overrides), bouts_of(bout_s), rate_hz=20)
    assert tuple(chosen.values()) == pytest.approx(expected_s, abs=0.03)


@pytest.mark.parametrize(
    ("overrides", "expected_hz"),
    [
        ([], 25),  # 5.12 s are 256 samples at 50 Hz, and 160 are allowed.
        (["window.length_s=30"], 50 / 3),  # No less than 16 Hz.
        (["window.length_s=1"], None),
        (["window.length_s=1", "window.max_samples=8"], None),  # The network's least is 32 samples.
        (["preprocess.max_rate_hz=50"], None),
        (["preprocess.rate_hz=50"], None),
        (["preprocess.lowpass_hz=20"], None),
    ],
)
def test_a_long_window_divides_the_rate(overrides, expected_hz):
    chosen = choose_rate(load_config("convboost", overrides), rate_hz=50)
    assert chosen.get("preprocess.rate_hz") == expected_hz


@pytest.mark.parametrize(("tested", "share"), [("lab/b", 0.2), ("home/b", 1)])
def test_every_frame_is_mirrored_only_for_a_test_on_another_device(tested, share):
    config = load_config("hierarchical", ["data.sets=selfback,wisdm2019"])
    fold = Fold([recording(person="lab/a")], [], [recording(person=tested)])
    assert choose_settings(config, fold)["boosters.mirror_share"] == share
    fixed = load_config("hierarchical", ["boosters.mirror_share=0.5"])
    assert "boosters.mirror_share" not in choose_settings(fixed, fold)


@pytest.mark.parametrize(
    ("overrides", "share"),
    [([], 1), (["split.final=true"], 1), (["split.kind=loso"], 0.2), (["split.test=1600"], 0.2)],
)
def test_a_trial_or_final_model_mirrors_as_the_scored_one(overrides, share):
    untested = Fold([recording(person="selfback/26"), recording(person="wisdm2019/1600")], [], [])
    chosen = choose_settings(load_config("cross-wrist", overrides), untested)
    assert chosen["boosters.mirror_share"] == share


def test_mirrors_act_on_their_share_of_the_frames():
    boosters = TransformationsConfig(swap_xy=True, revert_axes=True, mirror_share=0.2)
    x = np.tile(np.float32([1, 2, 3]), (4000, 1, 1))
    is_changed = (boosters.transform(jax.random.key(0), x, XYZ) != x).any(axis=(1, 2))
    assert is_changed.mean() == pytest.approx(0.2 * 15 / 16, abs=0.02)  # One in 16 is no change.


def test_on_one_device_hierarchical_tells_postures_that_are_mirror_images(tmp_path):
    labels = np.repeat([0, 1, 0, 1], 200)
    gravity = np.where(labels[:, None], [0, 0, 1], [0, 0, -1])
    signals = gravity + np.random.default_rng(0).normal(0, 0.02, (4, 800, 3))
    people = [
        recording(labels=labels, person=person, rate_hz=20, signal=signal, units=("g",) * 3)
        for person, signal in zip("abcd", signals, strict=True)
    ]
    settings = [*SPLIT, "classifier.trees=10", "window.length_s=2"]
    run = harjax.train("hierarchical", settings, out=tmp_path, data=people)
    assert run.scores()["smoothed"]["macro_f1"][0] > 0.95


@pytest.mark.parametrize(("label", "first"), [("centre", 37), ("last", 75)])
def test_centre_features_are_of_the_samples_around_the_label(label, first):
    settings = ["centre_features=0.25", "window.length_s=2", f"window.label={label}"]
    ramp = recording(signal=np.arange(300.0).repeat(3).reshape(-1, 3), samples=300)
    x, names = load_config("confadaboost", settings).build_features(50)(ramp, np.array([100]), 100)
    found = dict(zip(names, x[0], strict=True))
    assert (found["x:minimum"], found["x:peak"]) == (100, 199)
    assert found["x:minimum@25"] == pytest.approx(100 + first, abs=1)
    assert found["x:peak@25"] == found["x:minimum@25"] + 24


@pytest.mark.parametrize("max_count", [None, 100])
def test_thinned_windows_are_balanced_once(max_count):
    config = load_config("hierarchical", {"window.max_count": max_count})
    labels = np.repeat([0, 1], [8100, 100])
    kept, weight = _draw_windows(config, labels, classes=2, seed=0)
    common, rare = np.bincount(labels[kept], config.reweigh(weight, labels[kept], 2))
    assert common / rare == pytest.approx(9)  # The root of 81, at a balance of 0.5.
