"""Lists of frames, arrays of windows, and arguments that name a column."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import harjax
from harjax import HarjaxError

WINDOWS = np.random.default_rng(0).normal(size=(4, 40, 3)).astype(np.float32)
TIME_S = np.arange(40) / 20
XYZ = ["x", "y", "z"]
HALVES = ["sit"] * 20 + ["walk"] * 20


def columns(index=0, **more):
    return {"time": TIME_S, **dict(zip(XYZ, WINDOWS[index].T, strict=True)), **more}


def labels_of(recording):
    return [recording.classes[code] for code in recording.labels]


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pl.LazyFrame, dict])
def test_a_list_of_frames_is_read_as_the_same_files_are(tmp_path, kind):
    tables = [columns(i, subject=[f"p{i}"] * 40, label=[f"c{i % 2}"] * 40) for i in range(3)]
    for index, table in enumerate(tables):
        pl.DataFrame(table).write_parquet(tmp_path / f"{index}.parquet")
    recordings = harjax.read([kind(table) for table in tables])
    assert [each.name for each in recordings] == [f"{kind.__name__}-{i}" for i in range(3)]
    for found, expected in zip(recordings, harjax.read(tmp_path), strict=True):
        assert_array_equal(found.signal, expected.signal)
        assert (found.person, found.rate_hz, found.classes) == (expected.person, 20, ("c0", "c1"))
        assert labels_of(found) == labels_of(expected)


def test_a_list_takes_an_item_for_each_table():
    first, second = harjax.read(
        (WINDOWS[0, :30], WINDOWS[1]),
        label=["run", HALVES],
        person=pd.Series([7, 8], index=[5, 3]),
        time=[TIME_S[:30], 5 + TIME_S],
        name=["a", "b"],
    )
    assert (first.name, first.person, labels_of(first)) == ("a", "7", ["run"] * 30)
    assert (second.name, second.person, labels_of(second), second.start_s) == ("b", "8", HALVES, 5)


def test_a_list_of_rows_is_still_one_array():
    for rows in (WINDOWS[0].tolist(), list(WINDOWS[0])):
        (recording,) = harjax.read(rows, rate_hz=20)
        assert_array_equal(recording.signal, WINDOWS[0])


def test_an_empty_frame_is_left_out_and_named():
    frame = pl.DataFrame(columns(cow=["a"] * 40))
    recordings = harjax.read([pd.DataFrame(), frame], person="cow")
    assert [(each.name, each.person) for each in recordings] == [("DataFrame-1", "a")]
    assert recordings.notes[0] == "DataFrame-0: left out, as it holds no samples"
    with pytest.raises(HarjaxError, match="holds no samples"):
        harjax.read([frame.head(0)])


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, dict, lambda table: [table]])
def test_an_argument_that_names_a_column_means_the_column(kind):
    table = columns(cow=[11] * 20 + [12] * 20, doing=HALVES)
    table["when"] = table.pop("time") + 3
    recordings = harjax.read(kind(table), person="cow", label="doing", time="when")
    found = [(each.person, labels_of(each)[0], each.start_s, each.channels) for each in recordings]
    assert found == [("11", "sit", 3, tuple(XYZ)), ("12", "walk", 4, tuple(XYZ))]


def test_any_other_text_is_the_value():
    (recording,) = harjax.read(pl.DataFrame(columns(run=[3] * 40)), person="cow", label="run")
    assert (recording.person, recording.classes) == ("cow", ("run",))


@pytest.mark.parametrize("convert", [np.asarray, list, np.ndarray.tolist])
def test_windows_are_recordings_in_their_order(convert):
    people, labels = ["b", "a", "a", "b"], [2, 0, 0, 1]
    recordings = harjax.read(
        convert(WINDOWS), person=people, label=labels, rate_hz=20, channels=XYZ, unit="g"
    )
    assert_array_equal([each.signal for each in recordings], WINDOWS)
    assert [each.person for each in recordings] == people
    assert [labels_of(each) for each in recordings] == [[str(label)] * 40 for label in labels]
    assert {(each.rate_hz, each.units) for each in recordings} == {(20, ("g",) * 3)}


def test_windows_take_a_label_for_each_sample():
    recordings = harjax.read(WINDOWS[:2], label=[HALVES, HALVES[::-1]], rate_hz=20)
    assert [labels_of(each) for each in recordings] == [HALVES, HALVES[::-1]]


def test_there_may_be_more_windows_than_a_file_may_have_people(monkeypatch):
    monkeypatch.setitem(harjax.reading.limits.LIMITS, "people", (2, "Fewer."))
    assert len(harjax.read(WINDOWS, rate_hz=20)) == 4


def test_the_remedies_for_windows_work():
    channels_first = WINDOWS.transpose(0, 2, 1)
    with pytest.raises(HarjaxError, match=r"windows\.transpose\(0, 2, 1\)"):
        harjax.read(channels_first, rate_hz=20)
    assert_array_equal(
        harjax.read(channels_first.transpose(0, 2, 1), rate_hz=20)[1].signal, WINDOWS[1]
    )
    time_s = TIME_S + 10 * np.arange(4)[:, None]
    with pytest.raises(HarjaxError, match=r"list\(windows\)"):
        harjax.read(WINDOWS, time=time_s)
    assert [each.start_s for each in harjax.read(list(WINDOWS), time=time_s)] == [0, 10, 20, 30]


@pytest.mark.parametrize(
    ("source", "arguments", "message"),
    [
        (WINDOWS, {}, "rate is unknown"),
        (WINDOWS, {"label": [0, 1]}, r"4 windows, and label has shape \(2,\)"),
        (WINDOWS, {"channels": ["x", "y"]}, r"not \(n, time, 2\)"),
        (WINDOWS[:0], {}, "its shape is"),
        (WINDOWS, {"name": ["a"]}, "Give one name"),
        ([columns(), columns()], {"person": ["a"]}, "2 tables, and person has length 1"),
        ([columns(), columns()], {"name": ["a", "a"]}, "a name twice"),
        ([columns(), "in.csv"], {}, "str-1: it is not a table"),
        ([columns(cow=HALVES), columns()], {"person": "cow"}, "dict-1: it has no column cow"),
        (columns(cow=HALVES), {"person": "cow", "person_column": "x"}, "only one of them"),
    ],
)
def test_bad_input_in_memory_is_refused(source, arguments, message):
    with pytest.raises(HarjaxError, match=message):
        harjax.read(source, **arguments)
