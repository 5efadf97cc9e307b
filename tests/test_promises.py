"""What was released stays: names, arguments, flags, config keys, output files and saved runs."""

import inspect
import re
from importlib import import_module

import polars as pl
import pytest
import yaml
from numpy.testing import assert_allclose

import harjax
from harjax.cli.arguments import parsers
from harjax.datasets import BENCHMARKS
from harjax.experiment.presets import load_config
from harjax.methods import METHODS
from harjax.moved import MOVED
from harjax.runs.compare import compare
from harjax.runs.folder import Run, with_variants
from tests.pages import FIXTURES, ROOT

RELEASES = {
    file.stem: yaml.safe_load(file.read_text()) for file in sorted(FIXTURES.glob("released/*.yaml"))
}
TABLES = sorted({pair for each in RELEASES.values() for pair in each["tables"].items()})


@pytest.fixture(params=RELEASES)
def released(request):
    return RELEASES[request.param]


def test_every_name_is_importable_from_its_old_place_and_takes_its_old_arguments(released):
    for path, parameters in released["names"].items():
        dotted, _, attribute = path.partition(":")
        module, _, name = dotted.rpartition(".")
        found = getattr(import_module(module), name)
        found = getattr(found, attribute) if attribute else found
        if not (old := parameters.split()):
            continue
        now = [
            p
            for p in inspect.signature(found).parameters.values()
            if p.name not in ("self", "parent")
        ]
        marked = [p.name + "=" * (p.default is not p.empty) for p in now]
        assert all(each in marked or f"{each}=" in marked for each in old), path
        assert all(each in old or each.endswith("=") for each in marked), path
        by_place = [p.name for p in now if p.kind == p.POSITIONAL_OR_KEYWORD and p.name != "name"]
        old_places = [each for each in parameters.replace("=", "").split() if each in by_place]
        assert by_place[: len(old_places)] == old_places, path


def test_a_moved_module_has_the_same_objects_and_no_file_of_its_own():
    from harjax.data.stream import Stream

    from harjax.methods import predictor

    assert (Stream, predictor.Predictor) == (harjax.reading.track.Track, harjax.Predictor)
    assert not any(import_module(f"harjax.{old}").__spec__.origin for old in MOVED)


def test_export_is_still_a_function_once_its_package_is_imported(tmp_path):
    import_module("harjax.export.onnx")
    with pytest.raises(harjax.HarjaxError, match="no name for an ONNX file"):
        harjax.export(FIXTURES / "format-1/run", tmp_path / "model.txt")


def test_commands_flags_methods_presets_and_datasets_remain(released):
    for command, flags in released["commands"].items():
        actions = parsers()[1][command]._actions
        offered = {
            word for each in actions for word in (*each.option_strings, *(each.choices or ()))
        }
        assert set(flags.split()) <= offered, command
    assert set(released["methods"].split()) <= set(METHODS)
    assert set(released["datasets"].split()) <= set(BENCHMARKS)
    assert {load_config(name).method for name in released["presets"].split()} <= set(METHODS)


def test_config_keys_remain(released):
    # Another test holds this page to the code.
    keys = re.findall(r"^\| `([\w.]+)` \|", (ROOT / "docs/config.md").read_text(), re.MULTILINE)
    assert set(released["config_keys"].split()) - set(keys) == set()


@pytest.mark.parametrize(("command", "header"), TABLES)
def test_a_table_begins_with_its_old_columns(command, header, tmp_path, cli):
    paths = {"RUN": FIXTURES / "format-1/run", "IN": FIXTURES / "input.csv"}
    cli(*(paths.get(word, word) for word in command.split()), "--out", tmp_path / "out.csv")
    old = header.split(",")
    assert pl.read_csv(tmp_path / "out.csv").columns[: len(old)] == old


def test_a_run_has_the_old_files_and_scores(trained):
    old = Run(FIXTURES / "format-1/run")
    for file in [*old.path.glob("*"), *old.path.glob("fold-0/*")]:
        assert (trained.path / file.relative_to(old.path)).exists()
    for part in (lambda m: m, lambda m: m["protocol"], lambda m: m["test"]["ensemble"]):
        assert set(part(old.metrics)) <= set(part(trained.metrics))


@pytest.mark.parametrize("folder", sorted(FIXTURES.glob("format-*")), ids=lambda path: path.name)
def test_every_predictor_of_a_saved_run_predicts_as_it_did(folder):
    (recording,), run = harjax.read(FIXTURES / "input.csv"), Run(folder / "run")
    named = with_variants(run.of_seed(None, 0)[1])
    table = pl.read_csv(folder / "expected.csv")
    assert table["predictor"][0] == next(iter(named))
    for (name,), expected in table.group_by("predictor"):
        found = named[name].predict(recording).at(expected["time"])
        assert_allclose(found, expected.select("^p_.*$"), atol=1e-4, err_msg=name)
    assert compare([run])[0].scores[0] > 0
