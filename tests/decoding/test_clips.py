"""One label for a whole clip."""

import numpy as np
from numpy.testing import assert_allclose

from harjax.data.preprocess import PreprocessConfig, Preprocessor
from harjax.data.timeline import Timeline, joined
from harjax.decoding import clips
from harjax.decoding.clips import ClipClassifier, clip_features, pooled_timelines
from harjax.methods.auto.whole_clips import WholeClips
from harjax.methods.method import Schema
from tests.generated import recording

INPUTS = Preprocessor.fit([recording()], PreprocessConfig())


def timeline(rows, each):
    return Timeline(np.array(rows, "f"), each.time_s[: len(rows)], ("u", "v"), each.span_s)


def test_a_clip_gets_the_geometric_mean_of_its_timeline_and_a_short_one_nothing():
    each = recording(101)
    timelines = [timeline([[0.9, 0.1], [0.5, 0.5]], each), joined([], ("u", "v"), each.span_s)]
    pooled, short = pooled_timelines([each, each], timelines)
    assert_allclose(pooled.probabilities, [[0.75, 0.25]], atol=1e-5)
    assert (pooled.time_s.tolist(), len(short)) == ([1.0], 0)


def test_a_clip_of_any_length_has_finite_features(monkeypatch):
    monkeypatch.setattr(clips, "_LONGEST_S", 10)
    found = np.array([clip_features(recording(n), INPUTS) for n in (1, 2, 15, 17, 501, 5000)])
    assert np.isfinite(found).all()
    assert_allclose(np.exp(found[[0, -1], -1]), [0.02, 100], rtol=1e-5)


def test_the_forest_tells_clips_by_their_length_and_is_dropped_where_it_knows_nothing():
    def fitted(samples, confidence):
        groups = [
            [recording(labels=[k % 2] * samples[k % 2], person=p, seed=k) for k in range(30)]
            for p in "ab"
        ]
        whole = WholeClips(groups, Schema(classes=("u", "v"), preprocessor=INPUTS))
        rows = np.array([[confidence, 1 - confidence], [1 - confidence, confidence]])
        return whole.fit([timeline(rows[each.labels[:1]], each) for each in whole.sample], 0)

    assert fitted((64, 64), confidence=0.99) is None
    classifier = ClipClassifier.of(INPUTS, fitted((32, 320), confidence=0.5))
    new = [recording(n, person="c") for n in (32, 320)]
    found = pooled_timelines(new, [timeline([[0.5, 0.5]], each) for each in new], classifier)
    assert [each.labels[0] for each in found] == ["u", "v"]
