"""Signal that lies on disk gives what it gives in memory, and no fault leaves half a result."""

import runpy
import signal
import subprocess
import sys
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

import jax
import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import harjax
from harjax.data import memmap
from harjax.data.recording import classes_of
from harjax.data.run_length import RunLengths
from harjax.data.splits import excerpts
from harjax.data.timeline import Timeline
from harjax.datasets import load_tracks
from harjax.experiment import scoring
from harjax.fitting.auto import crossfit
from harjax.predictors import chunks, predictor
from harjax.reading.config import DataConfig
from harjax.reading.formats import decoded, parquet
from harjax.runs.model_files import pack_model
from harjax.training import network
from harjax.training.checkpoint import save_arrays
from tests.generated import AUTO, SPLIT, person_frame, recording, write_people
from tests.pages import ROOT

assemble = import_module("harjax.reading.assemble")
ON_DISK = "data.memory_gb=0"


@given(st.lists(st.integers(0, 9), min_size=1, max_size=6), st.integers(0, 200), st.integers(0, 6))
def test_a_growing_array_is_its_pieces_wherever_it_lies(sizes, most_bytes, first_float):
    whole, pieces = memmap.Growing(most_bytes), []
    for number, size in enumerate(sizes):
        pieces.append(np.arange(2 * size).reshape(-1, 2) + (0.5 if number >= first_float else 1))
        whole.add(pieces[-1])
    expected = np.concatenate(pieces)
    assert_array_equal(whole.array, expected)
    assert_array_equal(whole.copy().array.ravel(), expected.ravel())
    assert memmap.is_on_disk(whole.array[1:, ::2]) == (expected.nbytes > most_bytes)


@given(st.lists(st.integers(-1, 2), min_size=1, max_size=30))
def test_spells_give_every_label_back(labels):
    assert RunLengths.of(np.array(labels)).at(np.arange(len(labels))).tolist() == labels


@given(st.sampled_from([0, 1.7e9]), st.sampled_from([25, 97.3]), st.integers(1, 9))
def test_a_step_s_first_sample_is_the_first_that_is_nearest_to_it(start_s, rate_hz, step):
    time_s = recording(200, start_s=start_s, rate_hz=rate_hz).time_s
    timeline = Timeline(np.ones((200, 1))[3::step], time_s[3::step], ("u",), (0, 0))
    expected = np.flatnonzero(np.diff(timeline.nearest(time_s))) + 1
    assert_array_equal(timeline.first_samples(start_s, rate_hz), expected)


def assert_alike(found, expected):
    assert [memmap.is_on_disk(each.signal) for each in found] == [True] * len(expected)
    for ours, theirs in zip(found, expected, strict=True):
        assert_array_equal(ours.signal, theirs.signal)
        assert_array_equal(ours.labels, theirs.labels)
        assert (ours.span_s, ours.person) == (theirs.span_s, theirs.person)


@pytest.mark.parametrize(
    "name",
    ["ax3_testfile.cwa", "ax6_testfile.cwa", "GENEActiv_testfile.bin", "link.gt3x", "neo.gt3x"],
)
def test_a_device_s_file_in_chunks_is_the_whole(real_data, monkeypatch, name):
    settings = {"timezone": "Asia/Tokyo", "gain": {"acc": -1}, "channels": ("acc_z", "acc_x")}
    whole = harjax.read(real_data / "devices" / name, **settings)
    monkeypatch.setattr(decoded, "CHUNK_BYTES", 5120)
    monkeypatch.setattr(memmap, "BLOCK_ROWS", 4000)
    assert_alike(harjax.read(real_data / "devices" / name, memory_gb=0, **settings), whole)


def test_parquet_in_chunks_is_the_whole(tmp_path, monkeypatch):
    pl.concat([person_frame("y"), person_frame("z", 1)]).write_parquet(tmp_path / "[a]*.parquet")
    whole = harjax.read(tmp_path)
    monkeypatch.setattr(parquet, "_CHUNK_CELLS", 4000)
    assert_alike(harjax.read(tmp_path, memory_gb=0), whole)


def assert_same_run(found, expected):
    assert found.metrics["test"] == expected.metrics["test"]
    jax.tree.map(assert_array_equal, pack_model(found.model()), pack_model(expected.model()))


@contextmanager
def full_disk(most_bytes):
    """No file may grow past this size, so every library's writes fail as they would."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@contextmanager
def growing_when_read(file, monkeypatch):
    content, original = file.read_bytes(), assemble.configured

    def configured(track, config):
        if track.name == file.name:
            file.write_bytes(content + content.splitlines(keepends=True)[-1])
        return original(track, config)

    with monkeypatch.context() as patch:
        patch.setattr(assemble, "configured", configured)
        yield
    file.write_bytes(content)


@pytest.mark.slow
def test_training_from_disk_survives_faults_and_gives_the_run_from_memory(
    trained, tiny, tmp_path, cli, monkeypatch
):
    folder, run = write_people(tmp_path / "in"), tmp_path / "run"
    words = ["train", "convboost", *tiny, f"data.path={folder}", "seeds=0,1", ON_DISK, "--out", run]
    monkeypatch.setattr(network, "BYTES_AT_ONCE", 80_000)
    with growing_when_read(folder / "b.csv", monkeypatch):
        assert "b.csv: it changed while" in cli(*words, status=2).err
    with full_disk(50_000):
        assert "set HARJAX_CACHE" in cli(*words, status=2).err
    original = Path.mkdir

    def fills_up(path, *arguments, **options):
        """Only when the weights are written, which Orbax does and not Python."""
        if path.name.startswith(".weights.") and not disks:
            disks.append(full_disk(100))
            disks[-1].__enter__()
        original(path, *arguments, **options)

    with monkeypatch.context() as patch:
        disks = []
        patch.setattr(Path, "mkdir", fills_up)
        try:
            status = harjax.cli.main([*map(str, words)])
        finally:
            disks[0].__exit__(None, None, None)
    assert (status, "has not finished" in cli("eval", run, status=2).err) == (2, True)
    cli(*words)
    assert_same_run(harjax.runs.folder.Run(run), trained)
    assert not list(run.rglob("*.harjax-partial"))


def test_a_disk_that_fills_within_the_weights_is_an_error_of_the_system(tmp_path):
    with full_disk(20_000), pytest.raises(OSError, match="too large"):
        save_arrays(tmp_path / "weights", {"a": np.random.default_rng(0).random(100_000)})
    assert not (tmp_path / "weights").exists()


def test_auto_from_disk_judges_on_excerpts_and_scores_whole_people(
    people_folder, tmp_path, monkeypatch
):
    monkeypatch.setattr(crossfit, "_MAX_EVALUATION_S", 120)
    monkeypatch.setattr("harjax.data.splits._EXCERPT_S", 10)
    settings = [*AUTO, *SPLIT, "auto.families=features", f"data.path={people_folder}"]
    run = harjax.train("auto", [*settings, ON_DISK], out=tmp_path / "disk")
    assert_same_run(run, harjax.train("auto", settings, out=tmp_path / "memory"))
    assert [run.metrics[side]["fused"]["count"] for side in ("val", "test")] == [[1500]] * 2
    assert run.metrics["val"]["fused"]["macro_f1"][0] > 0.9


def test_excerpts_are_labelled_spread_out_and_have_every_class():
    labels = np.repeat([0, -1, 1, 2, 0], [30_000, 30_000, 11_990, 10, 30_000])
    found = excerpts([recording(labels=labels, classes="uvw", rate_hz=1)], 12_000)
    assert classes_of(found) == ("u", "v", "w")
    assert sum(map(len, found)) == pytest.approx(12_000, abs=1200)
    assert all(each.labels.max() >= 0 for each in found)
    assert np.histogram([each.start_s for each in found], [0, 30e3, 72e3, 102e3])[0].min() >= 3


def test_scores_in_batches_and_pieces_are_those_of_the_whole(trained, monkeypatch):
    frames = [person_frame(person, 7, seconds=s) for person, s in (("x", 9), ("y", 5), ("z", 7))]
    recordings = [*harjax.read(pl.concat(frames).with_columns(pl.col("acc_x") * 0.3))]
    recordings.insert(1, recordings[0].cut(0, 9))
    named, config = {"it": harjax.load(trained)}, trained.config.score
    members = list(named["it"].members(recordings))
    whole = scoring.score_predictors(named, recordings, config)["it"]
    first = harjax.metrics.scorer.score(recordings, members[0], config)
    assert whole["ensemble_curve"][::2] == [first["macro_f1"], whole["macro_f1"]]
    alone = [harjax.metrics.scorer.score(recordings, each, config)["macro_f1"] for each in members]
    assert whole["member_macro_f1"] == pytest.approx(np.mean(alone))
    for module, name in (
        (scoring, "_BATCH_VALUES"),
        (predictor, "PIECE_VALUES"),
        (chunks, "PIECE_VALUES"),
        (harjax.data.chunking, "PIECE_VALUES"),
    ):
        monkeypatch.setattr(module, name, 999)
    found = scoring.score_predictors(named, recordings, config)["it"]
    assert_allclose(found.pop("calibration_error"), whole.pop("calibration_error"), atol=1e-6)
    assert (found, whole["unscored"]) == (whole, 9)


@pytest.mark.parametrize("out", ["all.csv", "each/"])
def test_a_cohort_survives_faults(trained, tmp_path, cli, monkeypatch, out):
    folder, home = write_people(tmp_path / "in", "xyz"), tmp_path / "out"

    def tables(place):
        files = (each for each in place.rglob("*.csv") if ".parts" not in str(each))
        return {file.name: file.read_bytes() for file in files}

    words = ["predict", trained.path, folder, "--out", f"{home}/{out}"]
    cli(*words[:-1], f"{tmp_path}/right/{out}")
    right = tables(tmp_path / "right")
    for most_bytes in (5000, 40_000) if out == "all.csv" else (5000,):
        with full_disk(most_bytes):
            assert "the disk" in cli(*words, status=2).err
        assert not tables(home)
    (folder / "y.csv").touch()
    with growing_when_read(folder / "y.csv", monkeypatch):
        assert "y.csv: it changed while" in cli(*words, status=2).err
    assert not any(b",y\n" in each for each in tables(home).values())
    for budget in range(9):  # It dies at each rename in turn, and is not let clean up.
        with monkeypatch.context() as patch:
            renames, original = iter(range(budget)), Path.replace

            def mortal(path, target, renames=renames, original=original):
                if next(renames, None) is None:
                    raise KeyboardInterrupt
                return original(path, target)

            patch.setattr(Path, "replace", mortal)
            patch.setattr("harjax.storage._delete", lambda _: None)
            harjax.cli.main([*map(str, words), "--per", "window" if budget else "bout"])
        assert budget < 8 or tables(home) == right
        assert out == "all.csv" or tables(home).items() <= right.items()
    cli(*words)
    assert (tables(home), list(home.rglob("*.harjax-partial")), list(home.rglob("*.outdated"))) == (
        right,
        [],
        [],
    )


@pytest.mark.slow
def test_a_killed_cohort_is_finished_by_the_same_command(trained, tmp_path, cli):
    folder = write_people(tmp_path / "in", "efghijklmnopqrstuvwx")
    words = ["predict", trained.path, folder, ON_DISK, "--per", "sample", "--out"]
    command = [sys.executable, "-m", "harjax", *map(str, words), tmp_path / "all.csv"]
    with subprocess.Popen(command) as child:
        while child.poll() is None and not any(tmp_path.glob(".all.csv.parts/f.csv")):
            pass
        child.send_signal(signal.SIGKILL)
    cli(*words, tmp_path / "right.csv")
    right = (tmp_path / "right.csv").read_bytes()
    assert not (tmp_path / "all.csv").exists() or (tmp_path / "all.csv").read_bytes() == right
    assert "had been finished" in cli(*words, tmp_path / "all.csv").out
    assert (tmp_path / "all.csv").read_bytes() == right


def test_a_cwa_whose_blocks_touch_keeps_every_sample_and_its_temperature(tmp_path):
    """With whole hundredths for times, a fast block's last sample has the next one's time."""
    runpy.run_path(str(ROOT / "benchmarks/free_living.py"))["write_cwa"](tmp_path / "a.cwa", 0.05)
    blocks = np.fromfile(tmp_path / "a.cwa", "<u2", offset=1024).reshape(-1, 256)
    blocks[1::2, 13] += 1  # Every second block begins a sample early.
    blocks[1::2, 255] -= 1
    (tmp_path / "a.cwa").write_bytes((tmp_path / "a.cwa").read_bytes()[:1024] + blocks.tobytes())
    (track,) = load_tracks(DataConfig(path=str(tmp_path / "a.cwa")))
    assert (len(track), track.time_s[0]) == (18_000, 1_709_542_800)
    assert_allclose(np.diff(track.time_s), 0.01, rtol=0.03)
    assert_allclose(track.temperature.celsius, 275 * 75 / 256 - 50, atol=0.1)


@pytest.mark.parametrize(("title", "value"), [("temp", 30), ("Temperature (°F)", 86)])
def test_a_table_s_temperature_is_read_beside_its_channels(tmp_path, title, value):
    person_frame("z").with_columns(**{title: pl.lit(value)}).write_csv(tmp_path / "a.csv")
    config = DataConfig(path=str(tmp_path / "a.csv"), channels=("acc_x", "acc_y", "acc_z"))
    (track,) = load_tracks(config)
    assert_allclose(track.temperature, [np.arange(0, 1500, 128) / 25, [30] * 12])
