from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harjax import HarjaxError
from harjax.data.splits import SplitConfig, make_folds
from tests.generated import recording


def crowd(people):
    return [
        recording(person=str(p), seed=run, name=f"S{p}R{run}")
        for p in range(1, people + 1)
        for run in (1, 2)
    ]


@given(st.integers(3, 12), st.sampled_from(["holdout", "loso", "kfold"]), st.integers(0, 50))
def test_every_person_is_on_exactly_one_side(people, kind, seed):
    recordings = crowd(people)
    folds = make_folds(recordings, SplitConfig(kind=kind, seed=seed, folds=3))
    everyone = sorted(str(person) for person in range(1, people + 1))
    for fold in folds:
        assert all(fold)
        assert sorted(person for side in fold.people().values() for person in side) == everyone
        assert sum(map(len, fold)) == len(recordings)
    assert len(folds) == {"holdout": 1, "loso": people, "kfold": 3}[kind]
    if kind != "holdout":
        assert sorted(person for fold in folds for person in fold.people()["test"]) == everyone


def test_named_people_are_used_however_their_numbers_are_written():
    (fold,) = make_folds(crowd(6), SplitConfig(test=["02", 3.0], val=1, exclude=[6]))
    assert fold.people() == {"train": ("4", "5"), "val": ("1",), "test": ("2", "3")}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"test": [1, 9]}, r"split\.test: 9 is not in the data, whose people are 1, 2, 3, 4"),
        ({"test": ["S1R3"], "within_person": True}, "S1R3 is not in the data"),
        ({"exclude": [9]}, "9 is not in the data"),
        ({"test": [1], "train": [1, 2], "val": [3]}, "person 1 is in both train and test"),
        ({"test": [1], "val": [1]}, "person 1 is in both val and test"),
        ({"test": ["S1R1"]}, r"is a run.*within_person"),
        ({"test": [1, 2], "val": [3, 4]}, r"split\.train: no labelled recording"),
        ({"kind": "kfold", "folds": 5}, "5 folds need as many people"),
    ],
)
def test_a_wrong_split_is_refused(settings, message):
    with pytest.raises(HarjaxError, match=message):
        make_folds(crowd(4), SplitConfig(**settings))


def test_one_recording_under_two_names_is_refused():
    recordings = crowd(4)
    recordings.append(replace(recordings[0], person="4", name="copy.csv"))
    with pytest.raises(
        HarjaxError, match=r"S1R1 \(person 1, train\) and copy\.csv \(person 4, test\)"
    ):
        make_folds(recordings, SplitConfig(test=[4], val=[3]))


def test_a_within_person_split_shares_no_sample():
    (fold,) = make_folds([recording(100, rate_hz=1)], SplitConfig(within_person=True))
    assert [side[0].span_s for side in fold] == [(0, 64), (65, 79), (80, 99)]
    (fold,) = make_folds(crowd(2), SplitConfig(within_person=True, test=["S1R2"], val=["s2r1"]))
    assert [[each.name for each in side] for side in fold] == [["S1R1", "S2R2"], ["S2R1"], ["S1R2"]]


def test_the_output_marks_a_within_person_split(tiny, tmp_path, cli):
    split = ["split.within_person=true", "split.test=null", "split.val=null"]
    assert "WITHIN-PERSON" in cli("train", "convboost", *tiny, *split, "--out", tmp_path).out


def test_recordings_of_nobody_cannot_be_split_by_person():
    with pytest.raises(HarjaxError, match="subject column"):
        make_folds([*crowd(3), recording(person="")], SplitConfig())
