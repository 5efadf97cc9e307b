"""What every method must keep to: no use of test people, and scores that say what they are."""

import json
from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import harjax
from harjax import HarjaxError
from harjax.methods import METHODS
from harjax.training.checkpoint import load_arrays
from tests.generated import BARE_TREES, SEARCHED, SMALL, SPLIT, STUDENT, person_frame, write_people


def trained_on(method, data, out, *settings):
    if method == "distil":
        teacher = trained_on("forest", data, out / "forest", *settings)
        return harjax.distil(teacher, STUDENT, data=data, out=out / "run")
    if method != "fusion":
        return harjax.train(method, [*SMALL[method], *SPLIT, *settings], data=data, out=out / "run")
    runs = [trained_on(name, data, out / name) for name in ("forest", "minirocket")]
    return harjax.fuse(runs, data=data, out=out / "run")


def fitted(run):
    schema, weights = run.fold().read_description(), load_arrays(run.fold().path / "weights")
    return jax.tree.leaves(weights), (
        schema.model_dump_json(),
        run.fold().read_history(),
        run.metrics["val"],
    )


@pytest.mark.parametrize("method", METHODS)
def test_other_test_people_change_nothing_that_is_fitted_or_chosen(method, people, tmp_path):
    *known, tested = people
    other = replace(
        tested,
        signal=-1.15 * np.roll(tested.signal[::-1], 1, axis=1),
        labels=np.arange(len(tested)) // 100 % 2 * 3,
        classes=(*tested.classes, "new"),
    ).cut(0, 1100)
    first = trained_on(method, people, tmp_path / "first")
    second = trained_on(method, [*known, other], tmp_path / "second")
    (weights, rest), (other_weights, other_rest) = fitted(first), fitted(second)
    assert first.metrics["test"] != second.metrics["test"]
    assert rest == other_rest
    for ours, theirs in zip(weights, other_weights, strict=True):
        assert_array_equal(ours, theirs)


@pytest.mark.parametrize("method", sorted(SMALL))
@pytest.mark.slow
def test_a_final_model_learns_from_everyone_and_says_what_its_score_is(method, people, tmp_path):
    # Two people, as in the test above, so that its compiled code serves. Only d ever stands.
    (stands,) = harjax.read(person_frame("d", activities=("walk", "stand", "jog")))
    run = trained_on(method, [people[2], stands], tmp_path, "split.final=true")
    assert run.metrics["protocol"]["folds"] == [{"train": ["c", "d"], "val": [], "test": []}]
    assert run.metrics["test"] == {}
    assert set(harjax.load(run).predict(stands).classes) == {"jog", "sit", "stand", "walk"}
    chooses = method in ("confadaboost", "forest", "auto")
    assert (run.metrics["estimate"] is not None) == chooses


@pytest.mark.usefixtures("with_reports")
@pytest.mark.parametrize(
    ("smoothing", "words"), [("false", "no estimate"), ("true", "comes from a first model")]
)
def test_a_final_run_explains_itself_and_scores_only_new_people(smoothing, words, own_data, cli):
    settings = ["data.path=recordings", "split.final=true", f"smoothing={smoothing}"]
    assert words in cli("train", "forest", "forest.trees=3", *settings, "--out", "run").out
    assert words in (own_data / "run/report.html").read_text()
    assert "nobody is left" in cli("eval", "run", status=2).err
    assert "no test score" in cli("compare", "run", status=2).err
    person_frame("z", seed=9).write_csv(write_people(own_data / "more", "a") / "z.csv")
    assert "test people z " in cli("eval", "run", "data.path=more").out


@pytest.mark.usefixtures("with_reports")
@pytest.mark.parametrize("method", ["forest", "auto"])
@pytest.mark.slow
def test_one_persons_file_trains_and_its_score_says_whose_it_is(method, tmp_path, cli):
    person_frame("z", seconds=60).drop("subject").write_csv(tmp_path / "me.csv")
    settings = [*SMALL[method], f"data.path={tmp_path / 'me.csv'}"]
    printed = cli("train", method, *settings, "--out", tmp_path / "run").out
    for text in (printed, (tmp_path / "run/report.html").read_text()):
        assert "holds for that person only" in text
    metrics = harjax.evaluate(tmp_path / "run")
    scores = metrics["test"][metrics["default"]]
    assert metrics["protocol"]["within_person"]
    assert (scores["count"], scores["macro_f1"][0] > 0.9) == ([900], True)


@pytest.mark.usefixtures("with_reports")
def test_recordings_too_short_to_label_count_against_every_score(own_data, cli):
    for person, number in np.ndindex(2, 30):  # As much again, in scraps of two seconds.
        scrap = person_frame("cd"[person], 9 + number + 99 * person, 2, activities=["walk"])
        scrap.write_csv(own_data / f"recordings/scrap-{person}-{number}.csv")
    settings = [
        *SPLIT,
        *BARE_TREES,
        "trees.feature_share=1",
        "data.path=recordings",
        "search.space={trees.rounds: [1]}",
    ]
    printed = [
        cli("train", "confadaboost", *settings, "search.metric=accuracy", "--out", "run").out
    ]
    printed += [cli("eval", "run").out, cli("compare", "run").out]
    report = (own_data / "run/report.html").read_text()
    assert all("1,500 labelled samples in recordings" in text for text in [*printed, report])
    metrics = json.loads((own_data / "run/metrics.json").read_text())
    scores = metrics["test"]["boosted"]
    assert 0.45 < scores["accuracy"][0] <= 0.5
    assert all(f"{scores['macro_f1'][0]:.3f}" in text for text in [*printed, report])
    (trial,) = json.loads((own_data / "run/fold-0/history.json").read_text())["search"]
    assert 0.45 < trial["accuracy"] <= 0.5
    scores["per_person_unscored"] = [{}]  # As format 1 is migrated.
    (own_data / "run/metrics.json").write_text(json.dumps(metrics))
    assert "TOO HIGH" in cli("compare", "run").out


@pytest.mark.parametrize(
    "settings",
    [
        ["trees.with_validation=true", SEARCHED[0]],
        ["trees.with_validation=true", SEARCHED[1]],
        ["search.space={trees.with_validation: [false, true]}"],
    ],
)
def test_nothing_is_chosen_on_people_that_were_trained_on(settings, people, tmp_path):
    with pytest.raises(HarjaxError, match=r"would choose on training data.*split\.final"):
        harjax.train("confadaboost", settings, data=people, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_eval_names_the_classes_that_the_model_lacks(trained, tmp_path, cli):
    frame = person_frame("z", seed=9, seconds=4)
    frame.with_columns(frame["label"].replace("jog", "running")).write_csv(tmp_path / "z.csv")
    words = ["eval", trained.path, f"data.path={tmp_path / 'z.csv'}"]
    assert "no class called running" in cli(*words).err
    assert "no class called" not in cli(*words, "data.labels={running: jog}").err
