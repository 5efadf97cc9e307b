"""Labels of rare events: a background class, lists with no label column, and wildcards."""

import numpy as np
import pytest

import harjax
from harjax.data.names import renamed
from harjax.datasets import load_recordings
from harjax.reading.config import DataConfig


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Each file's labels at 1 Hz as initials, and the notes."""
    monkeypatch.chdir(tmp_path)
    for name in ("F01/a.csv", "F02/b.csv", "D01/c.csv"):
        (tmp_path / "data" / name).parent.mkdir(parents=True)
        rows = "".join(f"{t},{np.sin(t + ord(name[4])):.3f},{t % 3}\n" for t in range(8))
        (tmp_path / "data" / name).write_text(f"time (s),x,y\n{rows}")

    def labels(table, name="falls.csv", **settings):
        (tmp_path / name).write_text(table)
        recordings = load_recordings(DataConfig(path="data", intervals=name, **settings))
        shown = {
            each.name[-5]: "".join([*each.classes, "-"][code][0] for code in each.labels)
            for each in recordings
        }
        return shown, recordings[0].classes, " ".join(recordings.notes)

    return labels


LIST = "file,start,end\na,2,4\nb,5,7\n"
EXPECTED = {"a": "ooffoooo", "b": "oooooffo", "c": "oooooooo"}


@pytest.mark.parametrize(
    ("table", "settings", "label"),
    [
        (LIST, {"intervals_label": "fall"}, "fall"),
        (LIST, {}, "falls"),
        (LIST, {"pattern": "{label}/*.csv", "labels": {"F*": "fall"}}, "fall"),
        ("file,start,end,notes\na,2,4,hurt\nb,5,7,x\n", {"intervals_label": "fall"}, "fall"),
        ("file,time\na,2\nb,5\n", {"intervals_label": "fall", "intervals_duration_s": 2}, "fall"),
        ("file,start,end,label\na,2,4,F1\nb,5,7,F2\n", {"labels": {"f*": "fall"}}, "fall"),
    ],
)
def test_a_list_of_falls_labels_them_and_the_rest_is_background(read, table, settings, label):
    shown, classes, notes = read(table, background="other", **settings)
    assert (shown, classes) == (EXPECTED, (label, "other"))
    assert "so all of it is other" in notes
    assert ("all are falls" in notes) == (label == "falls")


def test_an_interval_that_is_dropped_stays_unlabelled_and_no_wildcard_takes_the_background(read):
    table = "file,start,end,label\na,2,4,fall 1\na,5,7,unsure\n"
    shown = read(table, background="free", labels={"f*": "x", "unsure": None})[0]
    assert shown["a"] == "ffxxf--f"


@pytest.mark.parametrize(
    ("table", "settings", "remedy"),
    [
        (LIST, {}, "data.intervals_label"),
        ("file,time\na,2\nb,5\n", {"intervals_label": "fall"}, "data.intervals_duration_s"),
    ],
)
def test_a_list_that_does_not_say_enough_is_refused(read, table, settings, remedy):
    with pytest.raises(harjax.HarjaxError, match=remedy):
        read(table, **settings)


def test_a_setting_that_the_table_overrules_is_named(read):
    table = "file,start,end,label\na,2,4,trip\n"
    shown, _, notes = read(table, intervals_label="fall", intervals_duration_s=1)
    assert shown["a"] == "--tt----"
    assert "intervals_label does nothing" in notes and "intervals_duration_s does nothing" in notes


@pytest.mark.parametrize(
    ("labels", "expected"),
    [(["", "fall", "", ""], [1, 0, 1, 1]), (["", "fall", "other", ""], [-1, 0, 1, -1])],
)
def test_empty_labels_are_background_only_if_no_sample_is_called_that(tmp_path, labels, expected):
    rows = "".join(f"{t},{np.sin(t):.2f},{label}\n" for t, label in enumerate(labels))
    (tmp_path / "a.csv").write_text(f"time (s),x,label\n{rows}")
    (found,) = load_recordings(DataConfig(path=tmp_path / "a.csv", background="other"))
    assert found.labels.tolist() == expected


def test_wildcards_go_by_their_length_and_a_class_called_star_is_only_itself():
    changes = {"*": "other", "F*": "fall", "f0[1]": "x"}
    once = renamed(["F01", "sit", "F0[1]"], changes)[0]
    assert list(once.values()) == ["fall", "other", "x"]
    assert list(renamed(once.values(), changes)[0].values()) == ["fall", "other", "x"]
    assert renamed(["*", "sit"], {"*": None}) == ({"*": "", "sit": "sit"}, [])
