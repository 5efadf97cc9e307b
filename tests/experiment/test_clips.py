"""Trained on recordings of one activity each, and used on continuous ones."""

import json
import shutil
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import yaml
from numpy.testing import assert_allclose
from sklearn.metrics import f1_score

import harjax
from harjax import HarjaxError
from harjax.data.recording import people_of
from harjax.data.sessions import Session, count_changes, joined_sessions
from harjax.data.soft_labels import SoftLabelled
from harjax.experiment import training
from harjax.fitting import decoders, out_of_fold, search, single
from harjax.fitting.auto.crossfit import Crossfit
from harjax.runs.folder import Run
from harjax.runs.report.page import write_report
from tests.generated import AUTO, SPLIT, STUDENT, accuracy, person_frame, recording, write_clips
from tests.pages import FIXTURES, commands

QUICK = [*AUTO, *SPLIT, "auto.families=features,kernels"]
FEATURES = [*QUICK, "auto.families=features", "unknown=false"]
FOREST = [*SPLIT, "forest.trees=10", "forest.lengths_s=1.28,5.12", "unknown=false"]
TREES = [*SPLIT, "trees.rounds=2", "window.length_s=3"]
# Trained by release 1035370 on `write_clips`, with the hardest smoothing.
OLDER = FIXTURES / "format-2-clips/run"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With clips/, and session.csv of a new person whose activity changes every 5 s."""
    folder = tmp_path_factory.mktemp("clips")
    write_clips(folder / "clips")
    activities = ("walk", "sit", "jog", "sit", "walk", "jog")
    person_frame("z", 99, seconds=5, activities=activities).write_csv(folder / "session.csv")
    return folder


@pytest.fixture(scope="module")
def clips(folder):
    return harjax.read(folder / "clips")


@pytest.fixture(scope="module")
def run(folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(training, "write_report", write_report)
        return harjax.train("auto", [*QUICK, f"data.path={folder}/clips"], out=folder / "run")


def spy(monkeypatch, module, name):
    """The arguments of each call of a function."""
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(given) or function(*given))
    return calls


def test_the_default_follows_a_real_session_where_the_older_one_did_not(run, folder):
    (session,) = harjax.read(folder / "session.csv")
    assert accuracy(harjax.load(run), session) > 0.95
    assert accuracy(harjax.load(OLDER), session) < 0.6


@pytest.mark.parametrize(("setting", "can_tell"), [("null", False), ("false", True)])
def test_a_model_cannot_tell_a_class_by_where_its_clips_end(setting, can_tell, tmp_path):
    data = [
        recording(labels=[k % 2] * (25, 100)[k % 2], person=person, seed=k, rate_hz=25)
        for person in "abcd"
        for k in range(20)
    ]
    run = harjax.train("forest", [*FOREST, f"train.join_clips={setting}"], data=data, out=tmp_path)
    assert (run.metrics["test"]["forest"]["macro_f1"][0] > 0.9) == can_tell
    assert run.metrics["continuous"]["forest"]["macro_f1"][0] < 0.7


def test_auto_trains_and_selects_on_sessions_of_other_people(clips, tmp_path, monkeypatch):
    fits, smoothers = (
        spy(monkeypatch, Crossfit, "_fit"),
        spy(monkeypatch, decoders, "fit_smoother"),
    )
    settings = [*FEATURES, "split.final=true"]
    run = harjax.train("auto", settings, data=clips, out=tmp_path)
    assert sorted(len(people_of(train)) for *_, train in fits) == [2, 3, 3, 4]
    used = [each for *_, train in fits for each in train] + smoothers[0][2]
    assert all(count_changes([each]) >= 2 for each in used)
    assert "joined into sessions" in run.metrics["estimate"]["source"]
    assert "continuous" not in run.metrics


def test_continuous_data_is_left_as_it_is(trained, people_folder, tmp_path, caplog):
    assert not {"continuous", "per_recording"} & set(trained.metrics)
    assert trained.scores("continuous") == trained.metrics["test"]
    with pytest.raises(HarjaxError, match="not clips"):
        trained.scores("per_recording")
    settings = [*FOREST, f"data.path={people_folder}", "train.join_clips=true"]
    assert not harjax.train("forest", settings, out=tmp_path).schema(0).joined_clips
    assert "train.join_clips does nothing" in caplog.text


def test_the_three_scores_are_those_of_the_three_uses(run, clips):
    metrics, predictor = run.metrics, harjax.load(run)
    test = [each for each in clips if each.person == "d"]
    for kind, recordings in {
        "test": test,
        "continuous": joined_sessions(test, predictor.preprocessor),
    }.items():
        said = [predictor.predict(each).at(each.time_s).argmax(axis=1) for each in recordings]
        truth = np.concatenate([each.labels for each in recordings])
        found = metrics[kind]["smoothed"]
        expected = f1_score(truth, np.concatenate(said), average="macro")
        assert (found["macro_f1"], found["count"]) == ([pytest.approx(expected)], [1200])
    assert {name: list(each) for name, each in metrics["continuous"].items()} == {
        name: list(each) for name, each in metrics["test"].items()
    }
    assert metrics["per_recording"]["smoothed"]["confusion"] == [(2 * np.eye(3)).tolist()]
    again = harjax.evaluate(run)
    assert all(again[kind] == metrics[kind] for kind in ("continuous", "per_recording"))


def test_the_terminal_and_the_report_lead_with_the_continuous_score(run, cli):
    figure = f"{run.metrics['continuous']['smoothed']['macro_f1'][0]:.3f}"
    assert figure != f"{run.metrics['test']['smoothed']['macro_f1'][0]:.3f}"
    printed, page = cli("eval", run.path).out, (run.path / "report.html").read_text()
    assert printed.split("macro F1")[1].split()[0] == figure
    assert f"Macro F1 is <b>{figure}</b>" in page
    assert all("joined end to end" in each and "for each clip" in each for each in (printed, page))
    assert "NO TEST PERSON CHANGES" not in printed


def test_sessions_with_no_change_of_activity_are_called_that(run, tmp_path, cli):
    for seed, activity in enumerate(("walk", "sit"), start=70):
        frame = person_frame(activity, seed, seconds=4, activities=(activity,))
        frame.write_csv(tmp_path / f"{activity}.csv")
    assert "NO TEST PERSON CHANGES" in cli("eval", run.path, f"data.path={tmp_path}").out


def test_compare_and_benchmark_use_either_score(run, folder, tmp_path, cli, monkeypatch):
    monkeypatch.setattr("jax.clear_caches", lambda: None)
    plan = {"methods": {"f": ["forest", *FOREST]}, "datasets": {"c": [f"data.path={folder}/clips"]}}
    (tmp_path / "plan.yaml").write_text(yaml.dump(plan))
    for kind in ("test", "continuous", "per_recording"):
        printed = cli("compare", run.path, "--scores", kind, "--predictor", "kernels").out
        assert f"{run.metrics[kind]['kernels']['macro_f1'][0]:.3f}" in printed
        cli("benchmark", tmp_path / "plan.yaml", f"scores={kind}", "--out", tmp_path / "out")
        (row,) = pl.read_csv(tmp_path / "out/results.csv").rows(named=True)
        expected = Run(tmp_path / "out" / row["run"]).metrics[kind]["forest"]["macro_f1"]
        assert ([row["macro_f1"]], row["scores"]) == (expected, kind)


def test_an_older_run_gets_its_continuous_score_by_the_remedy_given(clips, tmp_path, cli):
    older = shutil.copytree(OLDER, tmp_path / "run")
    refusal = cli("compare", older, "--scores", "continuous", status=2).err
    assert "Delete its metrics.json" in refusal
    before = Run(older).metrics["test"]["smoothed"]["macro_f1"]
    (older / "metrics.json").unlink()
    metrics = harjax.train(older / "config.yaml", data=clips, out=older).metrics
    assert metrics["test"]["smoothed"]["macro_f1"] == before == [1.0]
    assert metrics["continuous"]["smoothed"]["macro_f1"][0] < 0.9


def test_a_row_for_each_recording(run, folder, clips, tmp_path, cli):
    out = tmp_path / "out.csv"
    cli("predict", run.path, folder / "clips", "--per", "recording", "--out", out)
    table = pl.read_csv(out)
    assert table.columns[:5] == ["file", "label", "p_jog", "p_sit", "p_walk"]
    assert table["label"].to_list() == [name.split("-")[-2] for name in table["file"]]
    expected = harjax.load(run).predict_per_recording(clips)
    assert_allclose(table.select("^p_.*$").cast(float), expected, atol=1e-5)
    assert harjax.load(run).predict_per_recording(clips[0]).shape == (3,)


def test_auto_keeps_a_classifier_of_whole_clips_that_only_per_recording_uses(tmp_path):
    data = [
        recording(labels=[k % 2] * (100, 190)[k % 2], person=person, seed=k, rate_hz=25)
        for person in "abcd"
        for k in range(12)
    ]
    run = harjax.train("auto", FEATURES, data=data, out=tmp_path)
    assert run.metrics["per_recording"]["smoothed"]["macro_f1"] == [1.0]
    assert run.metrics["continuous"]["smoothed"]["macro_f1"][0] < 0.7
    assert harjax.load(run).predict_per_recording(data[-2:]).argmax(axis=1).tolist() == [0, 1]


def test_the_recordings_of_one_file_are_told_apart_and_a_short_one_keeps_its_row(
    trained, tmp_path, cli
):
    trials = [
        person_frame("z", seconds=seconds, activities=(name,)).with_columns(trial=trial)
        for trial, name, seconds in ((9, "walk", 4), (2, "sit", 1), (5, "jog", 3))
    ]
    pl.concat(trials).write_csv(tmp_path / "all.csv")
    trials[1].write_csv(tmp_path / "short.csv")
    rows = {}
    for name in ("all", "short"):
        file = tmp_path / f"{name}.csv"
        cli("predict", trained.path, file, "--per", "recording", "--out", tmp_path / "out.csv")
        table = pl.read_csv(tmp_path / "out.csv")
        assert set(table["file"]) == {str(file)}
        rows[name] = table.select("label", "duration_s", "first_row").rows()
    assert rows == {
        "all": [("walk", 4, 1), (None, 1, 101), ("jog", 3, 126)],
        "short": [(None, 1, 1)],
    }


@pytest.mark.parametrize("setting", ["smoothing.bout_s=9", "non_wear=true"])
def test_a_setting_for_timelines_is_refused_per_recording(run, folder, tmp_path, cli, setting):
    words = [run.path, folder / "session.csv", setting, "--per", "recording"]
    printed = cli("predict", *words, "--out", tmp_path / "out.csv", status=2)
    assert setting.partition("=")[0] in printed.err


@pytest.mark.parametrize("words", [[], ["predictor=features"]], ids=["smoothed", "plain"])
def test_a_bout_length_changes_any_saved_predictor(words, folder, tmp_path, cli):
    def bouts(bout_s):
        given = [OLDER, folder / "session.csv", *words, f"smoothing.bout_s={bout_s}"]
        cli("predict", *given, "--per", "bout", "--out", tmp_path / "out.csv")
        return pl.read_csv(tmp_path / "out.csv")["label"].to_list()

    assert bouts(5) == ["walk", "sit", "jog", "sit", "walk", "jog"]
    assert len(bouts(3600)) == 1


def test_a_bout_length_in_eval_and_in_training(trained, clips, tmp_path):
    scores = harjax.evaluate(trained, "smoothing.bout_s=1e5")["test"]
    assert scores["ensemble"] == trained.metrics["test"]["ensemble"]
    assert scores["smoothed"]["macro_f1"][0] < 0.7
    run = harjax.train("forest", [*FOREST, "smoothing.bout_s=7"], data=clips, out=tmp_path)
    assert_allclose(harjax.load(run).decoder.smoother.bouts_s, 7)
    with pytest.raises(HarjaxError, match="positive"):
        harjax.load(run, bout_s=0)


def test_a_paper_s_method_trains_on_clips_and_is_smoothed_and_searched_on_sessions(
    clips, tmp_path, monkeypatch
):
    joins, smoothers = (
        spy(monkeypatch, single, "each_of"),
        spy(monkeypatch, decoders, "fit_smoother"),
    )
    scores = spy(monkeypatch, search, "score")
    settings = [
        *TREES,
        "train.join_clips=null",
        "smoothing=true",
        "search.space={trees.rounds: [2]}",
    ]
    harjax.train("confadaboost", settings, data=clips, out=tmp_path)
    assert not any(count_changes(recordings) for recordings, _ in joins)
    for judged in (smoothers[0][2], scores[0][0]):
        assert people_of(judged) == ("c",) and count_changes(judged) >= 2


def test_runs_are_fused_on_out_of_fold_predictions_of_sessions(
    folder, clips, tmp_path, monkeypatch
):
    # Nobody else moves as c does, nor calls things as c does: only a model of c can be right.
    data = [
        replace(each, signal=-np.roll(each.signal, 1, axis=1), labels=(each.labels + 1) % 3)
        if each.person == "c"
        else each
        for each in clips
    ]
    run = harjax.train("auto", FEATURES, data=data, out=tmp_path / "a")
    fusions, stitches = (
        spy(monkeypatch, decoders, "fit_smoother"),
        spy(monkeypatch, out_of_fold, "stitched"),
    )
    once = harjax.fuse([run], data=data, out=tmp_path / "once")
    harjax.fuse([once], data=data, out=tmp_path / "twice")
    assert not stitches
    for *_, (session,), (timeline,) in fusions:
        assert isinstance(session, Session)
        assert (timeline.at(session.time_s).argmax(axis=1) == session.labels).mean() < 0.5
    assert once.metrics["val"]["a"]["confusion"] == run.metrics["val"]["fused"]["confusion"]


def test_fusing_an_older_run_chooses_its_smoothing_again(folder, clips, tmp_path):
    fused = harjax.fuse([OLDER], data=clips, out=tmp_path)
    assert accuracy(harjax.load(fused), harjax.read(folder / "session.csv")[0]) > 0.9
    assert json.loads((tmp_path / "fold-0/model.json").read_text())["joined_clips"]


@pytest.mark.slow
def test_a_teacher_labels_the_sessions_that_its_student_learns(run, tmp_path, monkeypatch):
    lessons = spy(monkeypatch, SoftLabelled, "of")
    student = harjax.distil(run, STUDENT, out=tmp_path)
    assert people_of(each for each, *_ in lessons) == ("a", "b")
    for session, timeline, _ in lessons:
        assert count_changes([session]) >= 2
        assert (timeline.at(session.time_s).argmax(axis=1) == session.labels).mean() > 0.9
    assert "teacher" in student.metrics["continuous"]


def test_the_manual_s_commands_run(run, folder, monkeypatch, cli):
    monkeypatch.chdir(folder)
    shutil.copytree(run.path, folder / "runs/mine")
    for words in commands("clips.md"):
        cli(*words, *(QUICK if words[0] == "train" else []))
    assert len(pl.read_csv(folder / "clips.csv")) == 24


def test_auto_keeps_out_of_fold_predictions_on_each_clip_s_own_clock(run, clips):
    matched = run.fold().read_predictions()[0].match(clips)
    assert set(matched) == {each for each in clips if each.person != "d"}
    for clip, timeline in matched.items():
        assert clip.start_s - 0.03 < timeline.time_s[0] < timeline.time_s[-1] < clip.duration_s
        likeliest = timeline.classes[timeline.probabilities.mean(axis=0).argmax()]
        assert likeliest == clip.classes[clip.labels[0]]
