"""Two commands on one output. The second runs while the first is halfway through a file."""

import subprocess
import sys

import pytest

from harjax.cli import main
from harjax.cohort import process
from harjax.storage import atomic, clear_scratch_of


@pytest.fixture
def overlap(monkeypatch):
    def run(first, second, at_write):
        statuses, writes, append = [], [], process.append_csv

        def interrupted(*arguments):
            append(*arguments)
            writes.append(None)
            if len(writes) == at_write:
                statuses.append(main([*map(str, second)]))

        with monkeypatch.context() as patch:
            patch.setattr(process, "append_csv", interrupted)
            return [main([*map(str, first)]), *statuses]

    return run


@pytest.mark.parametrize(("name", "at_write"), [("a.csv", 1), ("", 3)])
def test_one_table_is_wholly_of_the_last_to_finish(
    trained, people_folder, tmp_path, cli, overlap, name, at_write
):
    words, out = ["predict", trained.path, people_folder / name, "--out"], tmp_path / "out.csv"
    cli(*words, tmp_path / "alone.csv")
    assert overlap([*words, out], [*words, out, "seed=1"], at_write) == [0, 0]
    assert out.read_bytes() == (tmp_path / "alone.csv").read_bytes()
    assert not list(tmp_path.rglob("*.harjax-partial"))


def test_a_folder_is_shared_and_a_replaced_table_is_reported(
    people_folder, tmp_path, overlap, capsys
):
    words = ["preprocess", "forest", people_folder, "--out"]
    same, other = f"{tmp_path}/same/", f"{tmp_path}/other/"
    assert overlap([*words, same], [*words, same], at_write=2) == [0, 0]
    assert len(list(tmp_path.glob("same/*.csv"))) == 4
    assert overlap([*words, other], [*words, other, "preprocess.rate_hz=10"], at_write=2) == [2, 0]
    assert "a.csv: another command" in capsys.readouterr().err


def test_a_dead_process_s_scratch_is_cleared_and_a_live_one_s_is_not(tmp_path):
    out = tmp_path / "out.csv"
    script = """
import os, pathlib, sys
from harjax.storage import atomic
with atomic(pathlib.Path(sys.argv[1])) as scratch:
    scratch.write_text("half")
    os._exit(0)
"""
    subprocess.run([sys.executable, "-c", script, out], check=True)
    assert list(tmp_path.iterdir())
    with atomic(out) as scratch:
        scratch.write_text("whole")
        clear_scratch_of(out)
    assert [(each, each.read_text()) for each in tmp_path.iterdir()] == [(out, "whole")]
