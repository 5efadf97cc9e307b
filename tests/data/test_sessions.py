"""Clips joined into sessions."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from harjax.data import sessions
from harjax.data.memmap import is_on_disk, kept
from harjax.data.preprocess import PreprocessConfig, Preprocessor
from harjax.data.recording import label_counts
from harjax.data.run_length import RunLengths
from harjax.data.sessions import (
    are_clips,
    count_changes,
    joined_sessions,
    simulated_sessions,
    stitched,
)
from harjax.data.timeline import Timeline
from tests.generated import recording

INPUTS = Preprocessor.fit([recording(units=("g",) * 3)], PreprocessConfig())


def clip(label, samples=100, person="a", seed=0, **fields):
    return recording(labels=[label] * samples, classes="uvw", person=person, seed=seed, **fields)


def clips_of(people="ab", samples=100, **fields):
    return [clip(k % 3, samples, person, k, **fields) for person in people for k in range(6)]


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ([[0, 0], [1, 1]], True),
        ([[-1, 0, -1, 0], [1, -1], [-1]], True),
        ([[0] * 9, [1] * 9, [0, 1]], True),
        ([[0, 1], [1, 0]], False),
        ([[0] * 50, [0] * 50, [0, 1, 0]], False),
        ([[0, 0], [0]], False),
    ],
    ids=["clips", "partly labelled", "mostly clips", "sessions", "rare events", "one class"],
)
def test_what_counts_as_clips(labels, expected):
    assert are_clips([recording(labels=each) for each in labels]) is expected


def test_changes_are_counted_across_unlabelled_samples():
    assert count_changes([recording(labels=[0, -1, 0, 1, -1, 0]), recording(labels=[1])]) == 2


def test_joined_sessions_hold_each_clip_whole_and_do_not_depend_on_other_people():
    clips, continuous = clips_of(), recording(classes="uvw")
    first, second, last = joined_sessions([continuous, *clips], INPUTS)
    assert (first.person, second.person, last) == ("a", "b", continuous)
    order = []
    for start in range(0, 600, 100):
        part = second.cut(start, start + 100)
        order.append([each.digest for each in clips].index(part.digest))
        assert_array_equal(part.labels, clips[order[-1]].labels)
    assert order != sorted(order) == list(range(6, 12))
    assert joined_sessions(clips[6:], INPUTS)[0].digest == second.digest


def test_clips_of_other_rates_units_and_channel_orders_are_matched_first():
    def steady(label, samples, values, **fields):
        return clip(label, samples, signal=np.tile(values, (samples, 1)), **fields)

    other = {"rate_hz": 100, "channels": ("z", "y", "x"), "units": ("mg",) * 3}
    clips = [steady(0, 400, [1, 2, 3], units=("g",) * 3), steady(1, 200, [3e3, 2e3, 1e3], **other)]
    (session,) = joined_sessions(clips, INPUTS)
    assert (session.rate_hz, np.bincount(session.labels).tolist()) == (50, [400, 100])
    assert_allclose(session.signal, np.tile([1, 2, 3], (500, 1)), atol=0.01)


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(1, 400)), min_size=1, max_size=8))
def test_each_arrangement_has_every_sample_once_with_its_label(shapes):
    ends = np.cumsum([samples for _, samples in shapes])
    numbers = np.arange(ends[-1])[:, None].repeat(3, 1)
    clips = [
        clip(label, samples, signal=numbers[end - samples : end], rate_hz=2)
        for (label, samples), end in zip(shapes, ends, strict=True)
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sessions, "_BLENDED_SHARE", 0)
        patch.setattr(sessions, "_MAX_BOUTS", 7)
        found = simulated_sessions(clips, INPUTS, arrangements=2)
    samples = np.concatenate([each.signal[:, 0] for each in found]).astype(int)
    assert_array_equal(np.sort(samples), np.arange(ends[-1]).repeat(2))
    truth = np.concatenate([each.labels for each in clips])
    assert_array_equal(np.concatenate([each.labels for each in found]), truth[samples])


def test_long_clips_give_short_and_long_bouts_and_joins_within_one_activity():
    (session,) = simulated_sessions(clips_of("a", samples=1200, rate_hz=2), INPUTS)
    bouts_s = np.diff(RunLengths.of(session.labels).first, append=len(session)) / 2
    assert bouts_s.min() < 6 and bouts_s.max() > 60
    assert len(session.sources) > len(bouts_s)


def test_bouts_that_continue_each_other_are_put_back_in_order(monkeypatch):
    monkeypatch.setattr(sessions, "_MATCHED_SHARE", 1)
    angle = np.arange(600) * 2 * np.pi / 600
    circle = np.c_[np.sin(angle), np.cos(angle), 0 * angle]
    clips = [clip(k % 3, signal=circle[100 * k : 100 * k + 100]) for k in (4, 0, 2, 5, 1, 3)]
    (session,) = simulated_sessions(clips, INPUTS)
    assert np.abs(np.diff(session.signal, axis=0)).max() < 0.02


def test_some_jumps_are_blended_away_and_others_are_left():
    clips = [clip(k % 2, signal=np.full((100, 3), k % 2)) for k in range(40)]
    (session,) = simulated_sessions(clips, INPUTS)
    jumps = np.abs(np.diff(session.signal[:, 0]))[np.diff(session.labels) != 0]
    assert 0.25 < np.mean(jumps == 1) < 0.75
    assert jumps[jumps < 1].max() < 0.15
    assert_array_equal(session.signal[50::100, 0], session.labels[50::100])


def test_people_with_one_activity_each_share_a_simulated_session_but_not_a_scored_one():
    clips = [clip(k, person=person) for k, person in enumerate("abc")]
    assert count_changes(simulated_sessions(clips, INPUTS)) == 2
    assert count_changes(joined_sessions(clips, INPUTS)) == 0


@pytest.mark.parametrize("join", [joined_sessions, simulated_sessions])
def test_clips_on_disk_give_the_same_sessions_on_disk(join):
    in_memory, on_disk = (join(kept(clips_of(), size), INPUTS) for size in (np.inf, 0))
    assert [each.digest for each in in_memory] == [each.digest for each in on_disk]
    assert all(is_on_disk(each.signal) for each in on_disk)
    assert label_counts(on_disk, "uvw").sum() == 1200


def test_a_stitched_timeline_follows_its_session():
    clips = [replace(each, start_s=1e3) for each in clips_of("a", samples=2000, rate_hz=10)]
    timelines = [
        Timeline(np.eye(3)[each.labels[::4]], each.time_s[::4], each.classes, each.span_s)
        for each in clips
    ]
    (session,) = simulated_sessions(clips, INPUTS)
    (found,) = stitched([session], clips, timelines)
    assert len(found) == 3000 and (np.diff(found.time_s) > 0).all()
    truth = session.labels[np.rint(found.time_s * 10).astype(int)]
    assert_array_equal(found.probabilities.argmax(axis=1), truth)
