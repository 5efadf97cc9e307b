import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import make_classification
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import harjax
from harjax import HarjaxError
from harjax.data.splits import Fold
from harjax.ensemble.voting import (
    FeatureTable,
    VotingConfig,
    descend,
    fit_voter,
    groups_from_confusions,
    vote,
)
from harjax.fitting import single
from harjax.fitting.presets import load_config
from harjax.fitting.schema import build_schema
from harjax.methods import METHODS
from harjax.methods.config import SearchConfig
from harjax.methods.hierarchical import HIERARCHICAL, _find_configured_groups
from harjax.methods.shared.tabular import Extractor, table_predictor, training_tables
from harjax.trees.converted import from_sklearn, mean_probabilities
from tests.generated import person_frame

FAST = ["window.length_s=2", "window.step_s=1", "classifier.trees=5", "classifier.depth=8"]
FAST += ["classifier.svm_c=1", "boosters.copies=1", "split.test=d", "split.val=c"]
FAST += ["smoothing=false", "centre_features=[]"]


def build_table(classes):
    x, y = make_classification(300, 12, n_informative=6, n_classes=classes, random_state=0)
    return FeatureTable((x * np.arange(1, 13) + 5).astype("f"), y, np.arange(300) % 6, np.ones(300))


def test_a_forest_as_arrays_is_scikit_learn_s_forest():
    x, y, *_ = build_table(3)
    forest = RandomForestClassifier(7, max_depth=6, random_state=0).fit(x[:200], 2 * y[:200])
    found = mean_probabilities(from_sklearn(forest, 5), x[200:])
    assert_allclose(found[:, ::2], forest.predict_proba(x[200:]), atol=1e-6)
    assert not found[:, 1::2].any()


@pytest.mark.parametrize("classes", [2, 4])
def test_the_svm_and_its_search_are_scikit_learn_s(classes):
    table, grid = build_table(classes), [1e-4, 1e-2, 1]
    config = VotingConfig(voters="svm", svm_c=grid, svm_loss="squared_hinge", folds=3)
    voter, search = fit_voter(config, table, classes, seed=0)
    svm = make_pipeline(StandardScaler(), LinearSVC(random_state=0))
    rival = GridSearchCV(svm, {"linearsvc__C": grid}, scoring="matthews_corrcoef", cv=GroupKFold(3))
    rival.fit(table.x, table.y, groups=table.person)
    assert search.chosen["svm_c"] == rival.best_params_["linearsvc__C"]
    assert search.chosen["svm_mcc"] == pytest.approx(rival.best_score_, abs=0.02)
    assert (vote(voter, table.x).argmax(axis=1) == rival.predict(table.x)).all()


def test_the_vote_is_the_mean_of_its_voters():
    table = build_table(3)
    config = VotingConfig(svm_c=1, trees=5, depth=4, folds=2)
    voter, _ = fit_voter(config, table, 3, seed=0)
    each = [vote({kind: voter[kind]}, table.x) for kind in ("svm", "forest")]
    assert_allclose(vote(voter, table.x), np.mean(each, axis=0), atol=1e-6)
    assert_allclose(np.sum(each, axis=2), 1, atol=1e-5)


def test_the_best_group_wins_even_if_its_classes_are_close():
    found = descend(np.array([0, 1, 1]), np.array([[0.4, 0.6]]), {1: np.array([[0.4, 0.6]])})
    assert_allclose(found, np.array([[0.4, 0.4, 0.6]]) / 1.4)


def test_groups_come_from_confusions_the_scheme_or_the_config():
    confusion = np.array([[80, 0, 20, 0], [1, 99, 0, 0], [9, 0, 90, 1], [0, 2, 0, 98]])
    first, second, third, fourth = groups_from_confusions(confusion, 0.05)
    assert first == third
    assert len({first, second, fourth}) == 3
    five = ["sitting", "standing", "walking", "stairs", "jogging"]
    assert _find_configured_groups(load_config("cross-wrist"), five).tolist() == [0, 0, 2, 2, 1]
    assert _find_configured_groups(load_config("hierarchical"), five) is None
    own = load_config("hierarchical", ["hierarchy.groups={fast: [Jogging, stairs]}"])
    assert _find_configured_groups(own, five).tolist() == [1, 2, 3, 0, 0]
    with pytest.raises(HarjaxError, match="Did you mean stairs"):
        _find_configured_groups(load_config("hierarchical", ["hierarchy.groups.up=stair"]), five)


def test_two_levels_are_trained_saved_and_loaded(people_folder, tmp_path):
    settings = [*FAST, f"data.path={people_folder}", "hierarchy.groups.moving=walk,jog"]
    run = harjax.train("hierarchical", [*settings, "train.undersample=true"], out=tmp_path)
    assert list(run.metrics["test"]) == ["hierarchical", "flat", "flat-forest", "flat-svm"]
    assert all(each["macro_f1"][0] > 0.85 for each in run.metrics["test"].values())
    history = json.loads((tmp_path / "fold-0/history.json").read_text())
    assert list(history["grid_search"]["seed 0"]) == ["flat", "groups", "jog + walk"]
    assert harjax.evaluate(run)["test"] == run.metrics["test"]


def test_a_copy_has_the_heart_rate_of_its_window_and_features_are_computed_once(monkeypatch):
    pulse = pl.Series("heart_rate", np.linspace(60, 160, 1500))
    data = [
        harjax.read(person_frame(p).with_columns(pulse + k * 40), extra_channels="heart_rate")[0]
        for k, p in enumerate("ab")
    ]
    settings = ["seeds=0,1", "boosters.copies=1", "preprocess.clip=null", "window.pad=false"]
    settings += ["window.step_s=5"]
    config = load_config("hierarchical", settings)
    schema, calls, original = build_schema(config, Fold(data, [], [])), [], type(config).features_of

    def counting(self, recording, *rest):
        calls.append(found := original(self, recording, *rest))
        return found

    monkeypatch.setattr(type(config), "features_of", counting)
    data = [*map(schema.preprocessor.physical, data)]
    first, second = training_tables(config, schema, data)
    assert len(calls) == 2 + 2  # Each recording, and each seed's copies.
    plain, copies = np.split(first.x[:, calls[0].names.index("heart_rate_normalised:mean")], 2)
    # The first window's mean lies 5 s into a ramp of 60 s, scaled from its 5th to 99th percentile.
    assert_allclose(plain[[0, 11]], (5 / 60 - 0.05) / 0.94, atol=2e-3)
    assert (copies == plain).all()
    assert (first.x[22:] != second.x[22:]).any()
    extractor = Extractor(config, schema)
    for _ in range(2):
        table_predictor(config, schema, [lambda x: x[:, :3]], extractor).timelines(data[:1])
    assert len(calls) == 5


def test_channels_that_are_no_sensor_still_train(tmp_path, caplog):
    names = {"acc_x": "left", "acc_y": "right", "acc_z": "belt"}
    data = [harjax.read(person_frame(p, ord(p)).rename(names))[0] for p in "abcd"]
    run = harjax.train("hierarchical", [*FAST, "boosters.rotation=true"], data=data, out=tmp_path)
    assert run.metrics["test"]["flat"]["macro_f1"][0] > 0.85
    assert "form no three-axis sensor" in caplog.text


def test_trials_differ_and_a_small_space_is_exhausted():
    space = {"train": {"epochs": "1,2,3"}, "window.overlap": [0, 0.5]}
    assert len({str(each) for each in SearchConfig(space=space, trials=4).draw_trials()}) == 4
    assert len({str(each) for each in SearchConfig(space=space).draw_trials()}) == 6


def test_a_search_chooses_on_validation_and_resumes(people_folder, tmp_path, monkeypatch, cli):
    space = "search.space.window.length_s=[2,40]"
    settings = [
        *FAST,
        f"data.path={people_folder}",
        space,
        "hierarchy.levels=1",
        "window.pad=false",
    ]
    fitted, build_schema = [], single.build_schema

    def mortal(config, fold):
        fitted.append(config.window.length_s)
        if len(fitted) == 2:
            raise KeyboardInterrupt
        return build_schema(config, fold)

    monkeypatch.setattr(single, "build_schema", mortal)
    words = [
        "train",
        "hierarchical",
        *settings,
        "window.length_s=7",
        "window.label=majority",
        "--out",
        tmp_path,
    ]
    cli(*words, status=130)
    cli(*words)
    assert fitted[1] == fitted[2] != fitted[0]
    assert fitted[3:] == [2]
    assert harjax.load(tmp_path).min_duration_s == 2
    trials = json.loads((tmp_path / "fold-0/history.json").read_text())["search"]
    assert (
        max(each["macro_f1"] for each in trials)
        == harjax.train(tmp_path / "config.yaml", out=tmp_path).metrics["val"]["flat"]["macro_f1"][
            0
        ]
    )


def test_a_search_scores_the_predictor_that_it_names(people_folder, tmp_path, monkeypatch):
    def predictors(*given):
        named = HIERARCHICAL.predictors(*given)
        return named | {"odd": replace(named["flat"], fusion=shift_classes)}

    def shift_classes(members):
        (timelines,) = members
        return [replace(t, probabilities=np.roll(t.probabilities, 1, axis=1)) for t in timelines]

    monkeypatch.setitem(METHODS, "hierarchical", replace(HIERARCHICAL, predictors=predictors))
    settings = [*FAST, f"data.path={people_folder}", "search.space.window.length_s=[2]"]
    settings += ["hierarchy.levels=1"]
    run = harjax.train("hierarchical", [*settings, "search.predictor=odd"], out=tmp_path)
    assert (
        run.fold().read_history()["search"][0]["macro_f1"]
        < 0.1
        < run.metrics["val"]["flat"]["macro_f1"][0]
    )
    with pytest.raises(HarjaxError, match="Did you mean flat"):
        harjax.train("hierarchical", [*settings, "search.predictor=flt"], out=tmp_path / "other")


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("search.space.train.epoch=[1,2]", "Did you mean train.epochs"),
        ("search.space.train.epochs=[1,0]", "train.epochs=0 is not allowed"),
        ("search.space.split.test=[a,b]", "not a setting of the model"),
        ("search.space.train.epochs=[]", "needs a list"),
    ],
)
def test_a_wrong_search_is_refused_before_training(override, message, tmp_path):
    with pytest.raises(HarjaxError, match=message):
        harjax.train("demo", [override], out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
