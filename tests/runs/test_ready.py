"""The ready model inside the package."""

import shutil

import numpy as np
import polars as pl
import pytest
from scipy.signal import resample_poly
from scipy.spatial.transform import Rotation

import harjax
from harjax.data.channels import position_of
from harjax.data.recording import classes_of
from harjax.runs.folder import READY_MODELS, Run
from tests.generated import person_frame
from tests.pages import FIXTURES


@pytest.fixture(scope="module")
def wrist():
    return harjax.load("wrist")


def test_it_is_small_and_names_no_path():
    files = [each for each in READY_MODELS["wrist"].rglob("*") if each.is_file()]
    assert sum(each.stat().st_size for each in files) < 1e6
    assert Run("wrist").config.data.path is None
    assert not any(b"/tmp" in each.read_bytes() for each in files)


def test_a_folder_wins_over_the_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wrist").mkdir()
    with pytest.raises(harjax.HarjaxError, match="For the ready model") as refused:
        harjax.load("wrist")
    assert Run(refused.value.remedy.split("give ")[1].split(", or")[0]).is_final
    shutil.copytree(FIXTURES / "format-2/run", tmp_path / "wrist", dirs_exist_ok=True)
    assert harjax.load("wrist").classes == harjax.load(FIXTURES / "format-2/run").classes


@pytest.mark.parametrize(
    ("channels", "position"),
    [
        (["wrist_gyro_x", "wrist_acc_x"], 1),
        (["LeftWristAccX"], 0),
        (["hip_acc_x"], None),
        (["wrist_acc_x", "hip_acc_x"], None),
        (["wrist_linear_acc_x"], None),
    ],
)
def test_a_plain_axis_is_found_at_a_wrist_only_if_nothing_else_could_be_meant(channels, position):
    assert position_of("acc_x", channels, [""] * len(channels)) == position


def test_it_labels_a_device_at_rest_and_streams_alike(wrist, tmp_path, cli):
    signal = np.random.default_rng(0).normal([3, -6, 7.2], 0.05, (1500, 3))
    frame = pl.DataFrame(signal, [f"wrist_acc_{axis} (m/s^2)" for axis in "xyz"], orient="row")
    frame.with_columns(time=np.arange(1500) / 50).write_csv(tmp_path / "rest.csv")
    printed = cli(
        "predict", "wrist", tmp_path / "rest.csv", "unknown=true", "--out", tmp_path / "o"
    )
    assert "warning" not in printed.err
    assert pl.read_csv(tmp_path / "o")["label"].mode().item() == "still"
    (recording,) = harjax.read(tmp_path / "rest.csv")
    live = wrist.stream(recording.channels, 50, recording.units).push(recording.signal)
    offline = wrist.predict(recording).probabilities
    np.testing.assert_allclose(live.probabilities, offline[: len(live)], atol=1e-4)


def test_a_sleeping_device_is_still_and_not_unknown():
    asleep = harjax.Recording(np.tile([0.1, -0.7, 0.73], (1800, 1)), "xyz", 30, ("g",) * 3)
    assert set(harjax.load("wrist", unknown=True).timelines([asleep])[0].labels) == {"still"}


@pytest.mark.slow
def test_it_can_be_evaluated_personalised_and_exported(tmp_path, cli):
    person_frame("z", seconds=60).write_csv(file := tmp_path / "z.csv")
    labels = "data.labels={walk: walking, sit: still, jog: other}"
    assert "macro F1" in cli("eval", "wrist", f"data.path={file}", labels).out
    settings = [labels, "rule=finetune", "seconds_per_class=30"]
    cli("personalise", "wrist", file, *settings, "--out", tmp_path / "mine")
    assert Run(tmp_path / "mine").metrics["test"]["personalised"]["accuracy"][0] > 0.9
    pytest.importorskip("jax2onnx")
    assert harjax.export("wrist", tmp_path / "wrist.onnx").difference < 1e-4


@pytest.mark.slow
def test_real_gait_is_found_any_way_round_and_at_any_rate(wrist, real_data):
    """The model has seen these people, so this checks invariance and not accuracy."""
    from scripts.ready_wrist import source

    random = np.random.default_rng(0)
    gait = [each for each in source("selfback", real_data) if "still" not in classes_of([each])]
    for each in gait[::9]:
        (label,) = classes_of([each])
        mirror = np.diag([random.choice([-1, 1]), 1, 1]) @ Rotation.random(rng=random).as_matrix()
        rate_hz = random.choice([20, 25, 32, 100])
        signal = resample_poly(each.signal @ mirror, rate_hz, round(each.rate_hz), padtype="edge")
        moved = harjax.Recording(signal, each.channels, rate_hz, each.units)
        assert np.mean(wrist.predict(moved).labels == label) > 0.6, each.name
