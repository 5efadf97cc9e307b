import re

import numpy as np
import pytest
import yaml

import harjax
from benchmarks import papers
from harjax.fitting.presets import load_config
from harjax.runs.folder import Run
from tests.datasets import archives
from tests.pages import ROOT

PAPERS = sorted(file.stem for file in (ROOT / "configs/papers").glob("*.yaml"))
PARTS = yaml.safe_load(papers.EXPERIMENTS.read_text())
SMALL = {
    "convboost": ["model.filters=[4,4,4]", "model.hidden=4", "window.length_s=1.6"],
    "lstm-ensemble": ["lstm.units=4", "lstm.layers=1"],
    "filter-activation": ["model.filters=[2,2,2]"],
    "confadaboost": ["trees.rounds=3"],
    "hierarchical": ["classifier.trees=5", "classifier.depth=4", "classifier.svm_c=1"],
    "multibranch": ["model.filters=[2,2,2,2,2]", "model.hidden=4", "combined.hidden=4"],
}


def test_the_manual_places_every_paper_s_config():
    page = (ROOT / "docs/claims.md").read_text()
    assert [name for name in PAPERS if f"`{name}`" not in page] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", PAPERS)
def test_a_paper_s_config_trains(name, people_folder, tmp_path):
    config = load_config(f"papers/{name}")
    settings = config.model_dump(mode="json", exclude={"data", "split"})
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(settings))
    words = [f"data.path={people_folder}", f"split.kind={config.split.kind}", "split.folds=4"]
    words += ["seeds=0", "train.epochs=1", *SMALL[config.method]]
    run = harjax.train(tmp_path / "config.yaml", words, out=tmp_path / "run")
    metrics = run.metrics
    scores, folds = metrics["test"][metrics["default"]], 1 if config.split.kind == "holdout" else 4
    assert (scores["count"], scores["unscored"]) == ([1500] * folds, [0] * folds)
    for part in PARTS.values():  # Whatever a table reads from this very config is there.
        for cell in papers.list_cells(part, tmp_path, [], tmp_path):
            if cell.folder.name == papers.name_run(config) and cell.score != "sensitivity":
                assert 0 <= abs(papers.read_score(run, cell)[0]) <= 1


def test_each_published_figure_is_the_one_that_the_paper_s_configs_quote():
    text = "".join(file.read_text() for file in (ROOT / "configs/papers").glob("*.yaml"))
    quoted = {float(number) for number in re.findall(r"\d*\.\d+", text)}
    rows = [row for part in PARTS.values() for row in part["rows"].values()]
    assert {figure for row in rows for figure in row[1:] if figure} - quoted == set()


def test_the_plan_has_every_experiment_and_names_the_absent_archives(tmp_path, capsys):
    (tmp_path / "opportunity.zip").touch()
    (tmp_path / "pamap2").mkdir()
    assert papers.run_all(tmp_path, [], tmp_path / "out", only_list=True)
    lines = capsys.readouterr().out.splitlines()
    assert [line.partition(":")[0] for line in lines[: len(PARTS)]] == list(PARTS)
    assert "convboost-table1: 18 run(s), 0 finished; absent: gotov.zip" in lines
    assert "confadaboost-activity: 5 run(s), 0 finished" in lines
    assert "lstm-table6: not run; absent: daphnet.zip" in lines
    assert not (tmp_path / "out").exists()
    with pytest.raises(harjax.HarjaxError, match="no part has this name"):
        papers.run_all(tmp_path, ["table9"], tmp_path / "out")


@pytest.mark.slow
def test_a_part_is_trained_once_and_printed_beside_the_published_figures(
    tmp_path, capsys, monkeypatch
):
    files, random = archives.uci_har(), np.random.default_rng(0)
    for name in files:
        if name.startswith("UCI") and "Inertial" in name:
            files[name] = archives.text(random.normal(size=(2, 128)))
    (tmp_path / "uci-har.zip").write_bytes(archives.zipped(files))
    part = PARTS["activation-table4"]
    rows = {name: part["rows"][name] for name in ("baseline", "external")}
    rows["refused"] = ["window.length_s=0.1", *[None] * 6]
    (tmp_path / "parts.yaml").write_text(
        yaml.safe_dump({"table": part | {"rows": rows}}, sort_keys=False)
    )
    monkeypatch.setattr(papers, "EXPERIMENTS", tmp_path / "parts.yaml")
    words = ["table", "seeds=0,1", "train.epochs=4", "model.filters=2,2", "split.test=2"]

    assert not papers.run_all(tmp_path, words, tmp_path / "out")
    report = (tmp_path / "out/table.md").read_text()
    runs = {Run(path.parent) for path in (tmp_path / "out").glob("*/metrics.json")}
    (external,) = [run for run in runs if run.config.activation.source == "external"]
    ours = 100 * np.array(external.scores()["last"]["window_accuracy"])
    assert f"| external | {ours.mean():.2f} ± {ours.std(ddof=1):.2f} (97.18) |" in report
    assert "| refused | failed |" in report and "window.length_s" in report
    assert "2 run(s) of 2 seed(s) took 0:0" in report and "**Not as published**" in report
    assert external.manifest.folds[0].val == ()
    printed = capsys.readouterr()
    assert "absent: opportunity.zip" in printed.out and "the part takes another" in printed.err

    def refuse(source, overrides, **_):
        assert "window.length_s=0.1" in overrides, "a finished run is trained again"
        raise harjax.HarjaxError("window.length_s", "it is too short", "Raise it.")

    monkeypatch.setattr(harjax, "train", refuse)
    papers.run_all(tmp_path, words, tmp_path / "out")
    again = (tmp_path / "out/table.md").read_text()
    assert [line for line in again.splitlines() if " failed: " not in line] == [
        line for line in report.splitlines() if " failed: " not in line
    ]


@pytest.mark.slow
def test_the_eight_tables_are_boosted_at_a_tiny_size(real_data, tmp_path):
    assert papers.run_all(real_data, [papers.TABULAR_PART, "seeds=0", "trees.rounds=2"], tmp_path)
    (iris,) = [
        row
        for row in (tmp_path / "confadaboost-table2.md").read_text().splitlines()
        if "Iris" in row
    ]
    errors = [float(cell.split(",")[0]) for cell in iris.split("|")[2:-1]]
    assert len(errors) == len(papers.boosting.RULES) and max(errors) < 15
