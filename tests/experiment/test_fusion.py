import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import harjax
from harjax import HarjaxError
from tests.generated import BARE_TREES, write_people

TREES = [*BARE_TREES, "trees.rounds=2", "split.test=d", "split.val=c", "seeds=1"]


@pytest.fixture(scope="module")
def trees(people_folder, tmp_path_factory):
    settings = [*TREES, f"data.path={people_folder}", "smoothing=true", "window.length_s=3"]
    return harjax.train("confadaboost", settings, out=tmp_path_factory.mktemp("runs") / "run")


def test_any_method_can_be_smoothed(trees):
    assert list(trees.metrics["test"]) == ["smoothed", "boosted", "tree"]
    assert trees.metrics["test"]["smoothed"]["macro_f1"][0] > 0.9
    assert harjax.evaluate(trees)["test"] == trees.metrics["test"]


def test_saved_runs_are_fused_into_one_that_stands_alone(
    trained, trees, people_folder, tmp_path, cli
):
    assert "smoothed (default)" in cli("fuse", trained.path, trees.path, "--out", tmp_path).out
    metrics = harjax.evaluate(tmp_path)
    assert list(metrics["test"]) == ["smoothed", "fused", "run", "run-2"]
    assert metrics["test"]["run"]["macro_f1"] == trained.metrics["test"]["ensemble"]["macro_f1"][1:]
    assert metrics["test"]["run-2"]["macro_f1"] == trees.metrics["test"]["boosted"]["macro_f1"]
    (whole,) = harjax.read(people_folder / "d.csv")
    fused, network, forest = (harjax.load(tmp_path, name) for name in ("fused", "run", "run-2"))
    weights = json.loads((tmp_path / "fold-0/history.json").read_text())["weights"][0].values()
    found = fused.predict(whole)
    product = np.prod(
        [
            (p.predict(whole).at(found.time_s) + 0.01) ** w
            for p, w in zip((network, forest), weights, strict=True)
        ],
        axis=0,
    )
    assert_allclose(found.probabilities, product / product.sum(axis=1, keepdims=True), atol=2e-3)
    assert (
        len(fused.predict(whole.cut(0, 50))) == 3
    )  # Too short for the trees, not for the network.
    with pytest.raises(HarjaxError, match=r"1\.6 s"):
        fused.predict(whole.cut(0, 30))


def test_runs_that_may_have_seen_the_test_people_are_not_fused(trees, people_folder, tmp_path, cli):
    other = write_people(tmp_path / "other", "abcde")
    cases = {
        "another split": [f"data.path={people_folder}", "split.test=a"],
        "other data": [f"data.path={other}"],
        "the validation people": [f"data.path={people_folder}", "trees.with_validation=true"],
        "trained on everyone": [f"data.path={people_folder}", "split.final=true"],
        "no seed in common": [f"data.path={people_folder}", "seeds=5"],
    }
    for number, (message, settings) in enumerate(cases.items()):
        run = harjax.train("confadaboost", [*TREES, *settings], out=tmp_path / str(number))
        assert message in cli("fuse", trees.path, run.path, "--out", tmp_path / "out", status=2).err
    assert not (tmp_path / "out").exists()
