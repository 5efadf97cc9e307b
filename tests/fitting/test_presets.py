import pytest
import yaml

from harjax import HarjaxError
from harjax.fitting import search
from harjax.fitting.presets import load_config, presets
from harjax.methods import merge_config
from harjax.training.loop import Workspace


@pytest.mark.parametrize("name", presets())
def test_every_preset_survives_being_saved(name):
    config = load_config(name)
    assert load_config(config.model_dump(mode="json")) == config


def test_a_config_extends_another_and_overrides_win(tmp_path):
    (tmp_path / "base.yaml").write_text("extends: demo\ntrain: {epochs: 3, batch_size: 7}\n")
    (tmp_path / "top.yaml").write_text(
        "extends: base.yaml\ntrain.epochs: 4\ndata: {path: x}\nsplit:\n"
    )
    overrides = ["train.learning_rate=1e-4", "boosters.mixup=False", "model=convlstm"]
    config = load_config(tmp_path / "top.yaml", overrides)
    assert (config.train.epochs, config.train.batch_size, config.train.learning_rate) == (
        4,
        7,
        1e-4,
    )
    assert (config.data.name, config.data.path) == ("watch", str(tmp_path.resolve() / "x"))
    assert (config.boosters.mixup, config.model.name) == (None, "convlstm")


@pytest.mark.parametrize("preset", ["demo", "filter-activation", "multibranch"])
@pytest.mark.parametrize("backbone", ["deepconvlstm", "attention"])
def test_choosing_a_backbone_drops_the_preset_s_settings_for_another(preset, backbone):
    model = load_config(preset, [f"model={backbone}"]).model
    assert (model.filters, model.hidden) == ((64, 64, 64, 64), 128)


def test_a_search_tries_each_backbone_with_its_own_settings():
    tried = {}

    def note_model(config, workspace):
        tried[config.model.name] = config.model.filters, config.model.hidden

    config = load_config("convboost", ["search.space.model.name=cnn,attention", "model.hidden=8"])
    config = load_config(config.model_dump(mode="json"))  # A run trains from what it saved.
    trials = search.run_trials(config, note_model, Workspace())
    with pytest.raises(HarjaxError, match="every trial diverged"):
        search.select_best(trials, "macro_f1")
    assert tried == {"cnn": ((32, 64, 64), 8), "attention": ((64, 64, 64, 64), 8)}


def test_a_given_key_holds_for_whichever_searched_backbone_has_it():
    config = load_config("convboost", ["search.space.model=cnn,convlstm", "model.lstm_layers=3"])
    models = [merge_config(config, trial).model for trial in config.search.draw_trials()]
    assert {model.name: dict(model).get("lstm_layers") for model in models} == {
        "cnn": None,
        "convlstm": 3,
    }


def test_a_preset_s_own_backbone_and_a_user_s_keys_keep_their_settings(tmp_path):
    assert load_config("convboost", ["model=cnn"]).model.filters == (32, 64, 64)
    (tmp_path / "mine.yaml").write_text("extends: convboost\nmodel.hidden: 8\n")
    model = load_config(tmp_path / "mine.yaml", ["model=attention"]).model
    assert (model.filters, model.hidden) == ((64, 64, 64, 64), 8)


def test_going_back_to_a_preset_s_backbone_keeps_the_preset_s_settings():
    config = load_config({"extends": "convboost", "model": "attention"}, ["model=cnn"])
    assert config.model.filters == (32, 64, 64)


def test_a_request_under_events_replaces_one_of_another_kind():
    earlier = {"events": {"recall": 0.9, "min_event_s": 2}}
    for config in (
        load_config(earlier, ["events.threshold=0.4"]),
        merge_config(load_config(earlier), ["events.threshold=0.4"]),
    ):
        assert config.events.model_dump(exclude_none=True) == {"threshold": 0.4, "min_event_s": 2}
    with pytest.raises(HarjaxError, match="give only one"):
        load_config("demo", ["events.recall=0.9", "events.threshold=0.4"])


def test_a_method_s_config_has_only_its_own_keys():
    forest = load_config("forest", ["train.epochs=5", "dense.filters=4"]).model_dump()
    assert set(forest["train"]) == {"join_clips", "balance", "undersample"}
    assert "dense" not in forest
    fusion = load_config({"method": "fusion", "runs": "a", "search.trials": 3}).model_dump()
    assert (set(fusion["train"]), "search" in fusion) == ({"join_clips"}, False)
    assert set(dict(load_config("auto").window)) == {"length_s", "predict_step_s", "label"}


def test_a_file_may_extend_the_preset_whose_name_it_has(tmp_path):
    (tmp_path / "demo.yaml").write_text("extends: demo.yaml\nseeds: 5\n")
    assert load_config(tmp_path / "demo.yaml").seeds == (5,)


def test_a_pair_may_be_written_without_brackets():
    config = load_config("convboost", ["boosters.rotation.degrees=0,35"])
    assert config.boosters.rotation.degrees == (0, 35)


def test_names_stay_as_they_are_written():
    overrides = ["split.test=[010,no,1.50]", "split.val=7,8", "data.labels={no: yes, 1: null}"]
    config = load_config("demo", [*overrides, "data.pattern={person}/{label}_*.csv"])
    assert (config.split.test, config.split.val) == (("010", "no", "1.50"), ("7", "8"))
    assert config.data.labels == {"no": "yes", "1": None}
    assert config.data.pattern == "{person}/{label}_*.csv"
    assert load_config("demo", ["data.pattern={person}"]).data.pattern == "{person}"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = "# café\r\nextends: demo\r\ntrain:\r\n\tepochs: 3\r\n  snapshots: 5\r\n"
    (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
    assert load_config(tmp_path / "c.yaml") == load_config("demo", {"train.epochs": 3})


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("train.epocs=3", "unknown key train.epocs. Did you mean train.epochs?"),
        ("trian.epochs=3", "unknown key trian.epochs. Did you mean train.epochs?"),
        ("epochs=3", "Did you mean train.epochs?"),
        ("boosters.mixup.alfa=1", "Did you mean boosters.mixup.alpha?"),
        ("model.filter=8", "Did you mean model.filters?"),
        ("forest.tres=2", "unknown key forest.tres"),
        ("model.name=vgg", "cnn, convlstm, attention"),
        ("model.filters=[6]", "multiple of 4"),
        ("train.epochs=0", "train.epochs=0 is not allowed"),
        ("train.learning_rate=nan", "finite"),
        ("boosters.mixup=maybe", "boosters.mixup"),
        ("train=3", "a section"),
        ("seeds=[1,1]", "must all differ"),
        ("seeds=[0", "not valid YAML"),
        ("method=convbost", "Did you mean convboost?"),
        ("data.timezone=Mars", "Europe/London"),
        ("train.epochs", "KEY=VALUE"),
    ],
)
def test_a_wrong_setting_is_explained(override, message):
    with pytest.raises(HarjaxError) as error:
        load_config("demo", [override])
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seeds: 1\nseeds: 2\n", "line 2.*appears twice"),
        ("train:\n  epochs: 1\n batch_size: 2\n", "line 3"),
        ("extends: c.yaml\n", "extends itself"),
        ("extends: convbost\n", "Did you mean convboost"),
        ("", "no KEY: VALUE"),
        ("seeds: !!python/object/apply:os.getpid []\n", "not valid YAML"),
    ],
)
def test_a_wrong_file_is_explained(tmp_path, text, message):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(HarjaxError, match=message):
        load_config(tmp_path / "c.yaml")


def test_a_saved_config_keeps_a_section_switched_off(tmp_path):
    config = load_config("multibranch", ["combined=false"])
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config.model_dump(mode="json")))
    assert load_config(tmp_path / "config.yaml") == config
