"""A setting that a user gives is used, or named in a warning. test_every_key.py tries them all."""

import json
from dataclasses import replace

import pytest
import yaml
from numpy.testing import assert_array_equal

import harjax
from harjax import HarjaxError
from harjax.data.splits import Fold
from harjax.datasets.sources import read_data
from harjax.experiment.benchmark_defaults import apply_benchmark_defaults
from harjax.fitting.auto.families import FAMILIES, DataSummary, Setup
from harjax.fitting.auto.planner import Planner
from harjax.fitting.presets import load_config, load_with_given, presets
from harjax.fitting.unused import find_unused_in_training, warn_of_unused
from harjax.methods import merge_config
from harjax.reading.config import DataConfig
from harjax.runs.folder import Run
from harjax.training.config import TrainConfig
from tests.generated import AUTO, SPLIT, recording

FOREST = [*SPLIT, "forest.trees=2", "forest.lengths_s=1.28"]
FOLD = Fold([recording(person="a"), recording(person="b")], [recording(person="c")], [])


def warnings_in(caplog):
    found = [each.getMessage() for each in caplog.records if each.levelname == "WARNING"]
    caplog.clear()
    return found


@pytest.fixture
def named(caplog):
    """The keys that training with these settings would warn of."""

    def keys(source, *overrides, in_memory=False):
        config, given = load_with_given(source, overrides)
        config = apply_benchmark_defaults(config)
        warn_of_unused(given, find_unused_in_training(config, given, FOLD, in_memory))
        return {key for text in warnings_in(caplog) for key in text.split(" do")[0].split(", ")}

    return keys


@pytest.mark.parametrize("name", presets())
def test_a_shipped_config_gives_no_warning(name, named):
    assert named(name) == named(presets()[name]) == named({"extends": name}) == set()


def test_a_key_is_given_in_any_way_and_at_its_default_too(named, tmp_path):
    (tmp_path / "base.yaml").write_text("extends: forest\ntrain: {epochs: 100}\n")
    (tmp_path / "top.yaml").write_text("extends: base.yaml\ntrain.l2: 0\n")
    assert named(tmp_path / "top.yaml", "train.decay=1") == {
        *("train.epochs", "train.l2", "train.decay")
    }
    settings = {"method": "forest", "train": {"epochs": 100}}
    assert named(settings) == {"train.epochs"}
    assert named(tmp_path / "base.yaml", "train.patience=null") == {"train.epochs"}


def test_of_a_saved_config_only_what_is_not_the_default_is_given(named):
    config = load_config("forest", ["split.folds=3"])
    assert named(config) == named(config.model_dump(mode="json")) == {"split.folds"}


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("convboost window.step_s=1", ""),  # The overlap is only the preset's.
        ("convboost window.step_s=1 window.overlap=0.5", "window.overlap"),
        ("convboost train.patience=2 split.final=true smoothing=false", "train.patience"),
        ("convboost model=bilstm model.kernel=lax", "model.kernel"),
        ("hierarchical boosters.combine=false boosters.swap_xy.share=0.5",
         "boosters.swap_xy.share"),
        ("convboost model.lstm_layers=2", "model.lstm_layers"),
        ("forest window.length_s=2 boosters.mixup.alpha=1", "window.length_s boosters.mixup.alpha"),
        ("forest search.space.dense.dropout=0,0.1", "search.space.dense.dropout"),
        ("convboost search.space.model=cnn,convlstm model.hidden=8", ""),
        ("auto window.overlap=0.5 window.length_s=2", "window.overlap"),
        ("forest search.trials=3", "search.trials"),
        ("forest search.space.train.epochs=1,2", "search.space.train.epochs"),
        ("forest search.space.forest.trees=1,2 forest.trees=3", "forest.trees"),
        ("dense search.space.dense.lstm_units=0,8 dense.lstm_dilation=2", ""),
        ("forest data.name=hapt data.delimiter=; data.gain.acc=2", "data.delimiter"),
        ("forest data.name=hapt split.test_share=0.5", "split.test_share"),
        ("forest data.name=opportunity split.within_person=false", "split.within_person"),
        ("forest data.name=pamap2 preprocess.max_rate_hz=10", "preprocess.max_rate_hz"),
        ("forest data.path=x data.cache=true", "data.cache"),
        ("cross-wrist data.people=1 data.pattern=x data.max_gap_s=1", "data.people data.pattern"),
        ("cross-wrist data.calibrate=true data.sets.selfback.calibrate=false",
         "data.sets.selfback.calibrate"),
        ("auto window.label=majority train.patience=2 train.epochs=2",
         "window.label train.patience"),
        ("auto auto.families=features train.epochs=2", "train.epochs"),
    ],
)  # fmt: skip
def test_a_key_that_another_puts_out_of_use(words, expected, named, monkeypatch):
    if "final" in words:
        monkeypatch.setitem(globals(), "FOLD", FOLD._replace(val=[]))
    assert named(*words.split()) == set(expected.split())


@pytest.mark.parametrize("order", [1, -1])
def test_a_section_s_short_form_and_its_keys_add_up(order, caplog):
    words = ["model=bilstm", "model.hidden=4", "boosters.mixup=true", "boosters.mixup.alpha=2"]
    words += ["data.sets=hapt,watch", "data.sets.hapt.max_gap_s=3"]
    config = load_config("convboost", words[::order])
    assert (config.model.name, config.model.hidden, config.boosters.mixup.alpha) == ("bilstm", 4, 2)
    assert {name: own.max_gap_s for name, own in config.data.sets.items()} == {
        "hapt": 3,
        "watch": 0.5,
    }
    assert warnings_in(caplog) == []
    load_config("convboost", ["data.unit=g", "data.unit.gyro=deg/s"])
    assert warnings_in(caplog)[0].startswith("data.unit=g does nothing")


def test_a_key_that_another_backbone_drops_is_named(named):
    settings = {"model": {"name": "convlstm", "lstm_layers": 1, "hidden": 4}}
    assert named(settings, "model=cnn") == {"model.lstm_layers"}


@pytest.fixture(scope="module")
def recordings(people_folder):
    return harjax.read(people_folder)


def test_a_run_on_recordings_in_memory_applies_what_it_can_and_names_the_rest(
    recordings, tmp_path, caplog
):
    more = [*recordings, replace(recordings[0], person="e", signal=2 * recordings[0].signal)]
    words = [*FOREST, "data.channels=acc_z,acc_x", "data.people=a,b,c,d", "train.epochs=100"]
    words += ["data.gain.acc=2", "data.path=nowhere"]
    run = harjax.train("forest", words, data=more, out=tmp_path / "run")
    reading, epochs = warnings_in(caplog)
    assert epochs == "train.epochs does nothing, as no network is trained"
    assert reading.startswith("data.gain.acc, data.path do nothing")
    assert harjax.load(run).channels == ("acc_z", "acc_x")
    assert run.manifest.folds[0].train == ("a", "b")
    # It knows its own recordings again, and is not held to its own people.
    assert harjax.evaluate(run, data=more)["test"] == run.metrics["test"]
    other = harjax.evaluate(run, ["data.skip_lines=0"], data=[more[0], more[-1]])
    assert other["protocol"]["folds"][0]["test"] == ["e"]
    causes = [text.split(",")[0] for text in warnings_in(caplog)]
    assert causes == ["data.skip_lines does nothing", "left out"]
    # What is taken over from a run is not given again.
    harjax.fuse([run], ["smoothing=false", "train.l2=0"], data=more, out=tmp_path / "fused")
    assert [text.split(",")[0] for text in warnings_in(caplog)] == ["train.l2 does nothing"]
    shown = {"rule": "finetune", "seconds_per_class": 5, "steps": 9, "data.people": "e"}
    harjax.personalise(run, more, shown, out=tmp_path / "personal")
    assert "steps does nothing, as the run has no network" in warnings_in(caplog)


def test_settings_in_memory_do_what_reading_does_and_twice_is_as_once(recordings, people_folder):
    settings = {"rename": {"acc_x": "side"}, "channels": "side,acc_z", "people": "b,d"}
    settings |= {"unit": {"side": "mg"}, "labels": {"jog": "walk"}}
    expected, config = harjax.read(people_folder, **settings), DataConfig(**settings)
    assert [(each.person, each.units[0]) for each in expected] == [("b", "mg"), ("d", "mg")]
    for given in (recordings, expected):
        for found, wanted in zip(read_data(config, given), expected, strict=True):
            assert_array_equal(found.signal, wanted.signal)
            assert_array_equal(found.labels, wanted.labels)
            assert (found.channels, found.units) == (wanted.channels, wanted.units)


def test_settings_in_memory_that_match_nothing_are_not_passed_over(recordings, caplog):
    with pytest.raises(HarjaxError, match=r"q is not in the data\. Choose from a, b, c, d"):
        read_data(DataConfig(people="a,q"), recordings)
    with pytest.raises(HarjaxError, match="gyro_x"):
        read_data(DataConfig(channels="gyro_x"), recordings)
    for rename in ({"emg": "muscle"}, {"acc_x": "acc_y", "acc_y": "acc_x"}):
        assert read_data(DataConfig(rename=rename), recordings)[0].channels[0] == "acc_x"
        assert warnings_in(caplog)[0].startswith("data.rename")


def test_extracting_names_the_settings_of_training(people_folder, tmp_path, cli):
    words = ["features", "hierarchical", people_folder / "a.csv", "window.length_s=8"]
    printed = cli(*words, "classifier.trees=5", "--out", tmp_path / "out.csv").err
    assert "warning: classifier.trees does nothing" in printed
    assert "window.length_s" not in printed


def train_of(config, family):
    facts = DataSummary(rate_hz=50, classes=12, total_s=40_000, labelled_s=30_000, bout_s=20)
    return Planner(config, facts).plan_final(family, Setup(5.12), 0, 1).train


@pytest.mark.parametrize("key", sorted(set(TrainConfig.model_fields) - {"clip_norm", "patience"}))
def test_every_part_of_auto_takes_a_generic_default_that_is_given(key):
    value = TrainConfig.model_fields[key].default
    config = load_config("auto", {f"train.{key}": value})
    saved = load_config(json.loads(config.model_dump_json()))
    assert saved == config == load_config(config)
    assert {dict(train_of(saved, family)).get(key, value) for family in FAMILIES} == {value}


def test_auto_chooses_what_is_not_given_and_takes_each_value_of_a_search():
    saved = load_config("auto").model_dump(mode="json")
    assert train_of(load_config(saved), "convnet").batch_size == 16
    searched = load_config("auto", ["search.space.train.batch_size=8,256"])
    assert train_of(merge_config(searched, {"train.batch_size": 256}), "convnet").batch_size == 256


def test_auto_remembers_a_given_default_when_it_resumes(people_folder, tmp_path, caplog):
    def die(*_):
        raise KeyboardInterrupt

    def begin(source, words, out):
        with pytest.raises(KeyboardInterrupt):
            harjax.train(source, words, out=out, on_start=die)
        return train_of(Run(out).config, "convnet").batch_size

    plain, new = [*AUTO[:-1], *SPLIT, f"data.path={people_folder}"], tmp_path / "run"
    words = [*plain, "train.batch_size=256"]
    assert begin("auto", words, new) == begin("auto", words, new) == 256
    assert begin(new / "config.yaml", [], new) == 256
    assert yaml.safe_load((new / "config.yaml").read_text())["train"]["batch_size"] == 256
    with pytest.raises(HarjaxError, match="a different config"):
        begin("auto", plain, new)
    assert warnings_in(caplog) == []
