import json

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import harjax
from harjax import Timeline
from harjax.datasets import load_recordings
from harjax.ensemble.adaptation import expert_weights, weighted_fusion
from harjax.features.reiss import reiss_features
from harjax.fitting.presets import load_config
from harjax.metrics.significance import mcnemar_test
from harjax.reading.config import DataConfig
from harjax.runs.compare import compare
from tests.datasets import archives
from tests.generated import BARE_TREES, person_frame, recording

PLAIN = [*BARE_TREES, "split.test=[d]", "split.val=[c]"]


@pytest.fixture(scope="module")
def boosted(people_folder, tmp_path_factory):
    settings = [*PLAIN, f"data.path={people_folder}", "trees.rounds=5", "trees.confidence=cv"]
    return harjax.train("confadaboost", settings, out=tmp_path_factory.mktemp("boosted"))


def test_features_equal_scipys_for_each_window():
    each, starts = recording(700, rate_hz=20), np.arange(600)
    features = reiss_features(each, starts, 50, extended=True)
    for start in (0, 311, 599):
        window = each.signal[start : start + 50].astype(float)
        for name, x in {"y": window[:, 1], "acc_norm": np.linalg.norm(window, axis=1)}.items():
            hz, power = (part[1:26] for part in signal.periodogram(x, 20, return_onesided=False))
            expected = {
                "mean": x.mean(),
                "median": np.median(x),
                "std": x.std(),
                "peak": x.max(),
                "minimum": x.min(),
                "energy": np.mean(x**2),
                "integral": np.abs(x).sum() / 20,
                "power_ratio": power[abs(hz) <= 2.75].sum() / power[abs(hz) <= 5].sum(),
                "peak_hz": abs(hz[power.argmax()]),
                "entropy": stats.entropy(power),
                "gradient": stats.linregress(np.arange(50) / 20, x).slope,
            }
            found = [features[f"{name}:{key}"][start] for key in expected]
            assert_allclose(found, list(expected.values()), rtol=1e-4, atol=1e-5)
        expected_r = stats.pearsonr(window[:, 0], window[:, 2]).statistic
        assert features["x~z:correlation"][start] == pytest.approx(expected_r, abs=1e-5)


def test_constant_and_odd_channels_give_finite_features():
    each = recording(60, signal=np.full((60, 2), 0.1), channels=("pressure", "heart_rate"))
    features = reiss_features(each, np.arange(3), 32)
    assert len(features) == 9 + 4
    assert np.isfinite(list(features.values())).all()


def test_real_pamap2_gives_the_papers_137_features(real_data):
    data = load_config("papers/confadaboost-activity").data.model_dump()
    (each,) = load_recordings(DataConfig(**data | {"path": real_data / "pamap2.zip"}))
    assert len(reiss_features(each, np.arange(0, 4000, 100), 512)) == 137


@pytest.mark.parametrize(
    ("task", "classes"),
    [
        ("activity", {"walking", "rope jumping", "playing soccer"}),
        ("intensity", {"moderate", "vigorous"}),
    ],
)
def test_the_papers_tasks_run(tmp_path, task, classes):
    path = archives.unpack(archives.pamap2(), tmp_path / "data")
    settings = [f"data.path={path}", "seeds=0", "trees.rounds=2"]
    run = harjax.train(f"papers/confadaboost-{task}", settings, out=tmp_path / "run")
    assert len(run.metrics["test"]["boosted"]["window_accuracy"]) == 4
    assert set(harjax.load(run, fold=1).classes) == classes


def test_a_run_of_trees_is_saved_scored_and_used_like_any_other(boosted, trained, tmp_path, cli):
    assert boosted.metrics["test"]["boosted"]["macro_f1"][0] > 0.9
    assert harjax.evaluate(boosted)["test"] == boosted.metrics["test"]
    frame = person_frame("z", seed=7)
    frame.write_csv(tmp_path / "z.csv")
    frame.head(9).write_csv(tmp_path / "short.csv")
    cli("predict", boosted.path, tmp_path, "--per", "sample", "--out", tmp_path / "out.txt")
    labels = pl.read_csv(tmp_path / "out.txt", schema_overrides={"label": pl.String})["label"]
    assert labels.head(9).is_null().all()
    assert (labels.tail(-9) == frame["label"]).mean() > 0.9
    assert 0 < compare([trained, boosted])[-1].mcnemar_p <= 1


def test_mcnemar_of_a_worked_case():
    first = np.array([1] * 9 + [0] + [1] * 30 + [0] * 5, bool)
    second = np.array([0] * 9 + [1] + [1] * 30 + [0] * 5, bool)
    assert mcnemar_test(first, second) == pytest.approx(2 * 11 / 1024)
    assert mcnemar_test(first, first) == 1


def test_expert_weights_of_a_worked_case():
    truth = np.array([0, 0, 1, 1])
    named = np.array([[0, 0, 1, 1], [0, 0, 1, 0], [2, 2, 1, 0]])
    # Smoothed accuracies are 5/6, 4/6 and 2/6, which is what guessing among 3 classes gives.
    assert_allclose(expert_weights("wmv", named, truth, 3)[:, 0], np.log([10, 4, 1]), atol=1e-12)
    assert_allclose(expert_weights("wma", named, truth, 3, 0.5)[:, 0], [1, 0.5, 0.125])
    for times in (1, 100):  # None, a quarter and three quarters are wrong, however many there are.
        for rule, halvings in {"wma": [0, 1.25, 3.75], "rwma": [0, 2.5, 7.5]}.items():
            found = expert_weights(rule, np.tile(named, times), np.tile(truth, times), 3)
            assert_allclose(found[:, 0], 0.5 ** np.array(halvings))
    # The others of the last expert name 0, 0, 1 and 0; it is right on none of 3, and 1 of 1.
    assert_allclose(expert_weights("de", named, truth, 3)[2], [2 / 3 / 5, 5 / 3 / 3, 1 / 3])


def test_weighted_fusion_of_a_worked_case():
    def always(label):
        return [Timeline(np.eye(2)[[label] * 2000], np.arange(2000.0), ("u", "v"), (0, 1999))]

    members, weights = [always(0), always(1)], np.array([[3.0, 3], [1, 1]])
    assert_allclose(weighted_fusion("wmv", weights, members)[0].probabilities[0], [0.75, 0.25])
    drawn = weighted_fusion("rwma", weights, members)[0].probabilities
    assert (set(drawn.flat), drawn[:, 0].mean()) == ({0, 1}, pytest.approx(0.75, abs=0.03))
    by_context = np.array([[9.0, 1], [4, 9]])
    assert_allclose(weighted_fusion("de", by_context, members)[0].probabilities[0], [0.2, 0.8])


@pytest.fixture(scope="module")
def experts(tmp_path_factory):
    """A run with an expert for each of three people, and a file of z, who moves as one does."""
    folder = tmp_path_factory.mktemp("experts")
    swapped = pl.col("label").replace({"walk": "jog", "jog": "walk"})
    frames = [person_frame(person, seed) for seed, person in enumerate("abcdez")]
    frames[0], frames[-1] = frames[0].with_columns(swapped), frames[-1].with_columns(swapped)
    settings = [*PLAIN, "trees.experts=person", "trees.rounds=10", "window.overlap=0.9"]
    data = harjax.read(pl.concat(frames[:5]))
    frames[-1].write_csv(folder / "z.csv")
    return harjax.train("confadaboost", settings, data=data, out=folder / "run"), folder / "z.csv"


@pytest.mark.parametrize("rule", ["wmv", "wma", "rwma", "de"])
def test_personalising_finds_the_expert_who_moves_alike(experts, tmp_path, cli, monkeypatch, rule):
    if rule != "wmv":  # The report is slow to draw, and has nothing that depends on the rule.
        monkeypatch.setattr("harjax.experiment.personalisation.write_report", lambda *_: None)
    run, file = experts
    words = [file, f"rule={rule}", "seconds_per_class=10", "--out", tmp_path / "b"]
    assert "not used to personalise" in cli("personalise", run.path, *words).out
    metrics = json.loads((tmp_path / "b" / "metrics.json").read_text())
    after, before = (metrics["test"][name] for name in ("personalised", "experts"))
    assert (metrics["default"], before["members"]) == ("personalised", [3])
    assert before["accuracy"][0] < 0.4 < 0.85 < after["accuracy"][0]
    # Of each 20 s, 10 were used, and a window of 80 samples is kept clear on each side.
    assert after["count"] == [3 * 250 - 5 * 80]
    assert harjax.evaluate(tmp_path / "b")["test"] == metrics["test"]
    other = cli("personalise", run.path, *words, "seconds_per_class=5", status=2)
    assert "holds a run already" in other.err


def test_networks_can_be_personalised_and_single_models_cannot(
    trained, boosted, people_folder, tmp_path, cli
):
    words = [people_folder / "d.csv", "--out", tmp_path / "b"]
    assert "several members" in cli("personalise", boosted.path, *words, status=2).err
    assert "rule=wmv" in cli("personalise", boosted.path, *words, "rule=finetune", status=2).err
    for file, message in [("a.csv", "trained or validated on"), ("", "more than one person")]:
        assert (
            message
            in cli("personalise", trained.path, people_folder / file, *words[1:], status=2).err
        )
    assert "none is left to score" in cli("personalise", trained.path, *words, "seed=1").out
    (each,) = harjax.read(people_folder / "d.csv")
    labels = harjax.load(tmp_path / "b").predict(each).labels
    assert (labels == harjax.load(trained, seed=1).predict(each).labels).mean() > 0.9
