import os
import socket
import subprocess
import sys
import threading
import time
import zipfile
from dataclasses import replace

import numpy as np
import polars as pl
import psutil
import pytest
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import harjax
from harjax.cohort import cluster
from harjax.cohort.cluster import Cluster, run_all
from harjax.data import chunking
from harjax.data.preprocess import PreprocessConfig, Preprocessor
from harjax.features import wrist
from harjax.predictors import predictor
from tests.generated import person_frame, recording, write_people

WALK = np.random.default_rng(0).normal(size=(6000, 3)).cumsum(axis=0) / 30


@given(
    st.sampled_from([20, 25, 97.3]),
    st.sampled_from([{}, {"lowpass_hz": 4, "clip": 1}, {"gravity": "separate"}]),
    st.booleans(),
    st.integers(50, 3000),
    st.sampled_from([(40, 7), (10, 35)]),
)
def test_pieces_hold_the_windows_of_the_whole(rate_hz, settings, causal, size, window):
    raw = recording(6000, signal=WALK, rate_hz=rate_hz, start_s=50)
    fitted = Preprocessor.fit([raw], PreprocessConfig(rate_hz=25, causal=causal, **settings))
    cutter, (length, step) = chunking.Cutter(fitted, raw, *window), window
    parts = [cutter(raw.signal[at : at + size], at + size >= 6000) for at in range(0, 6000, size)]

    def windows(each):
        starts = np.arange(0, len(each) - length + 1, step)
        return np.c_[
            each.time_s[starts],
            each.signal[starts[:, None] + np.arange(length)].reshape(len(starts), -1),
        ]

    found = np.vstack([windows(each) for each in parts if each])
    assert_allclose(found, windows(fitted.physical(raw)), atol=1e-5)


@pytest.mark.parametrize("per", ["window", "sample"])
@pytest.mark.parametrize("jitter_ms", [0, 4])
def test_a_long_file_in_pieces_gives_the_same_table(
    trained, cli, tmp_path, monkeypatch, per, jitter_ms
):
    frame = person_frame("z", rate_hz=100)
    jitter = np.random.default_rng(0).integers(-jitter_ms, jitter_ms + 1, len(frame))
    frame = frame.with_columns(time=1_700_000_000_000 + 10 * pl.int_range(pl.len()) + jitter)
    frame.filter(pl.int_range(pl.len()).is_between(3000, 3200).not_()).write_csv(
        tmp_path / "in.csv"
    )
    words = ["predict", trained.path, tmp_path / "in.csv", "--per", per, "--out"]
    cli(*words, tmp_path / "whole.csv")
    for module, name in (
        (chunking, "PIECE_VALUES"),
        (predictor, "PIECE_VALUES"),
    ):
        monkeypatch.setattr(module, name, 999)
    cli(*words, tmp_path / "pieces.csv", "data.memory_gb=0")
    whole, parts = (pl.read_csv(tmp_path / f"{name}.csv") for name in ("whole", "pieces"))
    assert whole[:, :2].equals(parts[:, :2])
    assert_allclose(whole[:, 2:], parts[:, 2:], atol=2e-6)


def test_a_bad_file_is_reported_and_only_it_is_done_again(trained, cli, tmp_path):
    folder = write_people(tmp_path / "in", "xyz")
    good = (folder / "y.csv").read_text()
    (folder / "y.csv").write_text(good.replace("\n0.4,y,walk,", "\n0.4,y,walk,oops"))
    (folder / "w.zip").write_bytes(b"PK\x03\x04 and no more of an archive")
    words = ["predict", trained.path, folder, "--out", tmp_path / "all.csv"]
    printed = cli(*words, status=2)
    assert "y.csv, line 12" in printed.err
    assert "w.zip: it cannot be unpacked" in printed.err
    assert "2 file(s) could not be used" in printed.err
    assert set(pl.read_csv(tmp_path / "all.csv")["subject"]) == {"x", "z"}
    (folder / "y.csv").write_text(good)
    (folder / "w.zip").unlink()
    assert "from 3 files" in (printed := cli(*words).out)
    assert "2 had been finished" in printed
    assert pl.read_csv(tmp_path / "all.csv")["subject"].unique(maintain_order=True).to_list() == [
        *"xyz"
    ]
    person_frame("x", 5).write_csv(folder / "x.csv")
    assert "2 had been finished" in cli(*words).out
    assert "finished" not in cli(*words, "predictor=soup").out


def test_a_folder_gets_a_table_for_each_file_and_nothing_is_overwritten(trained, cli, tmp_path):
    text = person_frame("z").write_csv()
    with zipfile.ZipFile(tmp_path / "in.zip", "w") as archive:
        for name in ("site/a.csv", "../b.csv", "c.csv", "C.tsv"):
            archive.writestr(name, text)
    words = ["predict", trained.path, tmp_path / "in.zip", "--out", f"{tmp_path}/out/"]
    cli(*words)
    written = sorted(tmp_path.rglob("*.csv"))
    assert [file.relative_to(tmp_path / "out").as_posix()[:2] for file in written] == [
        "C-",
        "b.",
        "c-",
        "si",
    ]
    written[1].write_text("".join(written[1].read_text().splitlines(keepends=True)[:5]))
    assert "may hold corrections" in cli(*words, status=2).err
    assert "3 had been finished" in cli(*words, "--force").out
    written[1].write_text("my own notes")
    assert "harjax did not write it" in cli(*words, status=2).err
    inside = ["predict", trained.path, tmp_path / "out", "--out", f"{tmp_path}/out/more/"]
    assert "inside one" in cli(*inside, status=2).err


def test_preprocessed_files_and_their_features_are_written(cli, tmp_path):
    frame = person_frame("z", rate_hz=100).with_columns(pl.col("^acc.*$") * 2 * 9.80665)
    frame.write_csv(tmp_path / "in.csv")
    for command in ("preprocess", "features"):
        cli(
            command,
            "hierarchical",
            tmp_path / "in.csv",
            "data.unit=m/s^2",
            "features=wrist",
            "centre_features=[]",
            "window.step_s=5",
            "--out",
            tmp_path / f"{command}.csv",
        )
    (signal,) = harjax.read(tmp_path / "preprocess.csv")
    assert (signal.rate_hz, signal.units, len(signal), signal.signal.max()) == (
        20,
        ("g",) * 3,
        1200,
        2,
    )
    assert_allclose(signal.signal, signal.signal.round(3), atol=1e-6)
    assert_allclose(signal.signal[450:750].mean(axis=0), [1.6, 0.84, 1.2], atol=0.02)
    table = pl.read_csv(tmp_path / "features.csv")
    expected = wrist(replace(signal, labels=None), np.arange(0, 1001, 100), 200)
    assert table.columns == ["time", "label", *expected.names]
    assert table["time"].to_list() == list(range(5, 60, 5))
    assert table["label"].to_list() == ["walk"] * 3 + ["sit"] * 4 + ["jog"] * 4
    assert_allclose(table[:, 2:], expected.x, rtol=1e-3, atol=1e-2)
    words = ["features", "convboost", tmp_path / "in.csv", "--out", tmp_path / "x.csv"]
    assert "has no features" in cli(*words, status=2).err


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_result(trained, cli, tmp_path):
    folder = write_people(tmp_path / "in", "efghijklmnop")
    (folder / "bad.csv").write_text("time,acc_x\n0,1\n0.04,2\n")
    words = ["predict", trained.path, folder, "--per", "sample", "--out"]
    cli(*words, tmp_path / "local.csv", status=2)
    local = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 0}
    with LocalCluster(**local) as pool, Client(pool, set_as_default=False) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", pool.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) for _ in "12"]
        unfinished = []

        def kill_one_midway():
            deadline = time.monotonic() + 120
            while not any(tmp_path.glob(".dask.csv.parts/*.csv")) and time.monotonic() < deadline:
                time.sleep(0.005)
            busy = max(pool.scheduler.workers.values(), key=lambda each: len(each.processing))
            unfinished.append(len(busy.processing))
            os.kill(busy.pid, 9)

        try:
            client.wait_for_workers(2, timeout=120)
            (killer := threading.Thread(target=kill_one_midway)).start()
            printed = cli(
                *words, tmp_path / "dask.csv", "--scheduler", pool.scheduler_address, status=2
            )
            killer.join()
            assert sorted(each.poll() or 0 for each in workers) == [-9, 0]
        finally:
            for each in workers:
                each.kill()
                each.wait()
    assert unfinished[0] > 0
    assert "bad.csv: it lacks the channel acc_y" in printed.err
    assert (tmp_path / "dask.csv").read_bytes() == (tmp_path / "local.csv").read_bytes()
    assert not list(tmp_path.rglob("*.harjax-partial"))


@pytest.mark.slow
def test_local_workers_give_the_same_features_on_the_cpu_and_loopback(cli, tmp_path, monkeypatch):
    def connect(*arguments):
        client, own = original(*arguments), psutil.Process()
        sockets = [s for each in (own, *own.children()) for s in each.net_connections()]
        seen.extend({s.laddr.ip for s in sockets if s.status == "LISTEN"})
        seen.extend(client.run(os.getenv, "JAX_PLATFORMS").values())
        return client

    seen, original = [], cluster._connect
    monkeypatch.setattr(cluster, "_connect", connect)
    folder = write_people(tmp_path / "in", "xy")
    cli("features", "hierarchical", folder, "--out", tmp_path / "here.csv")
    printed = cli(
        "features", "hierarchical", folder, "--out", tmp_path / "dask.csv", "--workers", 1
    )
    assert (tmp_path / "dask.csv").read_bytes() == (tmp_path / "here.csv").read_bytes()
    assert printed.err.count("its gravity says g") == 1
    assert seen == ["127.0.0.1", "cpu"]


def test_a_scheduler_that_is_not_there_is_explained(
    trained, people_folder, cli, tmp_path, monkeypatch
):
    monkeypatch.setattr("harjax.cohort.cluster._CONNECT_S", 0.3)
    words = ["predict", trained.path, people_folder, "--out", tmp_path / "o.csv", "--scheduler"]
    assert "not an address with a port" in cli(*words, "nonsense", status=2).err
    with socket.socket() as own:  # Bound, so the port is this test's, but not listening.
        own.bind(("127.0.0.1", 0))
        assert (
            "no scheduler answers" in cli(*words, f"127.0.0.1:{own.getsockname()[1]}", status=2).err
        )


def test_an_unforeseen_error_in_one_file_does_not_stop_the_rest():
    found = dict(run_all(lambda x: 1 / x, [(0,), (2,)], Cluster(), ["a.csv", "b.csv"]))
    assert (found[0].place, found[1]) == ("a.csv", 0.5)
    with pytest.raises(ZeroDivisionError):
        list(run_all(lambda x: 1 / x, [(0,)], Cluster()))
