from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harjax import HarjaxError
from harjax.data.recording import classes_of, people_of
from harjax.data.splits import Fold, SplitConfig, inner_groups, make_folds, with_validation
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
    times = [time_s for side in fold for each in side for time_s in each.time_s]
    assert len(times) == len(set(times)) > 90
    (fold,) = make_folds(crowd(2), SplitConfig(within_person=True, test=["S1R2"], val=["s2r1"]))
    assert [[each.name for each in side] for side in fold] == [["S1R1", "S2R2"], ["S2R1"], ["S1R2"]]


def test_within_person_each_person_s_every_class_is_split_with_a_gap():
    labels = [0] * 100 + [1] * 100
    people = [recording(person=p, labels=labels, rate_hz=1) for p in "ab"]
    nobody_labelled = recording(person="c", labels=[-1] * 50)
    config = SplitConfig(within_person=True, gap_s=2)
    (fold,) = make_folds([*people, nobody_labelled], config)
    for person in "ab":
        assert [[each.span_s for each in side if each.person == person] for side in fold] == [
            [(0, 62), (102, 162)],
            [(65, 77), (165, 177)],
            [(80, 99), (180, 199)],
        ]
    assert fold.people()["train"] == ("a", "b", "c")
    (old,) = make_folds(people, config, by_class=False)
    assert [side[0].span_s for side in old] == [(0, 129), (130, 159), (160, 199)]


@pytest.mark.slow
def test_the_output_marks_a_within_person_split(tiny, tmp_path, cli):
    split = ["split.within_person=true", "split.test=null", "split.val=null"]
    assert "WITHIN-PERSON" in cli("train", "convboost", *tiny, *split, "--out", tmp_path).out


def test_recordings_of_nobody_cannot_be_split_by_person():
    with pytest.raises(HarjaxError, match="subject column"):
        make_folds([*crowd(3), recording(person="")], SplitConfig())


def test_one_person_is_split_by_recording_if_every_side_then_has_every_class():
    files = [recording(person="", seed=n, labels=[n % 2] * 50, name=f"{n}.csv") for n in range(14)]
    (fold,) = make_folds(files, SplitConfig())
    assert [[int(each.name[:-4]) for each in side] for side in fold] == [
        list(range(10)),
        [10, 11],
        [12, 13],
    ]


def test_else_each_class_is_split_by_time_with_a_gap():
    whole = recording(labels=[0] * 100 + [-1] * 10 + [1] * 200, rate_hz=1)
    (fold,) = make_folds([whole], SplitConfig(gap_s=3))
    assert [[each.span_s for each in side] for side in fold] == [
        [(0, 61), (113, 236)],
        [(65, 76), (240, 266)],
        [(80, 109), (270, 309)],
    ]


@given(st.lists(st.lists(st.integers(-1, 2), min_size=1, max_size=6), min_size=1, max_size=5))
def test_one_persons_sides_share_no_sample_and_have_every_class(bouts):
    labels = [np.repeat([*own, 0], 40) for own in bouts]
    files = [recording(labels=own, seed=n, classes="uvw") for n, own in enumerate(labels)]
    (fold,) = make_folds(files, SplitConfig())
    samples = [(r.name, round(t * 50)) for side in fold for r in side for t in r.time_s]
    assert len(samples) == len(set(samples)) >= 0.5 * sum(map(len, files))
    assert {frozenset(classes_of(side)) for side in fold} == {frozenset(classes_of(files))}


def test_a_final_split_trains_on_all_but_the_excluded():
    config = SplitConfig(final=True, kind="loso", test=[1], val=[2], exclude=[4])
    (fold,) = make_folds(crowd(4), config)
    assert fold.people() == {"train": ("1", "2", "3"), "val": (), "test": ()}
    assert with_validation(fold, config).people() == {
        "train": ("1", "3"),
        "val": ("2",),
        "test": (),
    }


@given(st.integers(2, 9), st.integers(2, 4))
def test_inner_groups_hold_out_everyone_once_and_no_test_person(people, count):
    everyone = crowd(people + 1)
    groups = inner_groups(Fold(everyone[:-4], everyone[-4:-2], everyone[-2:]), count, SplitConfig())
    assert len(groups) == min(people, count)
    held = sorted(int(person) for group in groups for person in people_of(group))
    assert held == list(range(1, people + 1))


@pytest.mark.parametrize("seed", range(4))
def test_the_two_people_with_a_rare_class_are_in_different_groups(seed):
    people = [recording(person=str(n), labels=[0] * 90 + [int(n < 2)] * 10) for n in range(6)]
    groups = inner_groups(Fold(people, [], []), 3, SplitConfig(seed=seed))
    assert sorted(len(classes_of(group)) for group in groups) == [1, 2, 2]


@pytest.mark.parametrize("within_person", [False, True])
def test_with_no_validation_people_their_data_trains(within_person):
    people = [recording(labels=np.arange(6000) // 3000, person=person) for person in "abcde"]
    (usual,) = make_folds(people, SplitConfig(within_person=within_person))
    (fold,) = make_folds(people, SplitConfig(within_person=within_person, val=()))
    assert fold.val == []
    assert [r.digest for r in fold.test] == [r.digest for r in usual.test]
    assert {r.digest for r in fold.train} == {r.digest for r in usual.train + usual.val}
