import re
import runpy

import pytest

import harjax
from harjax.data.limits import LIMITS
from harjax.datasets import BENCHMARKS
from harjax.experiment.config import load_config
from harjax.experiment.search import check_space
from harjax.reading import formats, sources
from tests.generated import TINY
from tests.pages import ROOT, blocks, commands

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("name", ["config", "formats"])
def test_a_generated_page_is_current(name):
    page = runpy.run_path(str(ROOT / "docs" / f"{name}_page.py"))["page"]()
    assert (ROOT / "docs" / f"{name}.md").read_text() == page, f"run python docs/{name}_page.py"


def test_the_manual_s_new_format_reads_a_file(tmp_path, monkeypatch):
    exec(blocks(ROOT / "docs/extending.md", "python")[0], defined := {})
    monkeypatch.setattr(formats, "FORMATS", {"logger": defined["LOGGER"]} | formats.FORMATS)
    monkeypatch.setitem(sources.FORMATS, "logger", defined["LOGGER"])
    (tmp_path / "a.csv").write_text("Beat,Force X,Force Y,Force Z\n0,1,2,990\n16,3,4,995\n")
    (recording,) = harjax.read(tmp_path / "a.csv")
    assert (recording.rate_hz, recording.channels[0], recording.units[0]) == (64, "acc_x", "mg")


def test_every_dataset_and_limit_is_documented():
    assert all(f"`{name}`" in (ROOT / "docs/datasets.md").read_text() for name in BENCHMARKS)
    assert all(f"| {name}" in (ROOT / "docs/data.md").read_text() for name in LIMITS)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_python_examples_run(page, own_data):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
    for code in blocks(page, "python"):
        exec(code, {})


def test_the_commands_of_the_guides_run(own_data, cli):
    for words in commands("data.md") + commands("cohorts.md") + commands("free-living.md"):
        cli(*words, *(TINY if words[0] == "train" else []))
    assert "walk" in (own_data / "bouts.csv").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_configs_in_the_docs_are_valid(page, tmp_path):
    for text in blocks(page, "yaml"):
        (tmp_path / "c.yaml").write_text(text)
        check_space(load_config(tmp_path / "c.yaml"))
