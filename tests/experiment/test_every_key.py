"""Every key of every method either changes what a run does, or is named in a warning; never both.

Each key in turn gets another value, and the method is fitted and scored. To make that affordable,
a network's compiled epoch is replaced by a note of everything that it was handed.
"""

import logging
import re
from dataclasses import replace
from hashlib import sha256
from itertools import count
from typing import Literal, get_args, get_origin

import jax
import numpy as np
import pytest

import harjax
from harjax.data.splits import Fold
from harjax.datasets.sources import read_data
from harjax.experiment.training import train_config
from harjax.fitting.presets import load_config, load_with_given
from harjax.fitting.unused import find_unused_in_training, warn_of_unused
from harjax.methods import METHODS
from harjax.metrics.scorer import score
from harjax.reading.config import DataConfig
from harjax.runs.applying import TimelineConfig
from harjax.runs.fold_folder import FoldFolder
from harjax.runs.model_files import pack_model
from harjax.settings import Section, sections_in
from harjax.training import dense_network, resume, stateful_lstm, window_classifier
from tests.datasets import archives
from tests.generated import person_frame

pytestmark = pytest.mark.slow

SPLIT = "split.test=d split.val=c "
NETWORK = SPLIT + "train.epochs=4 train.batch_size=8 train.snapshots=2 "
WINDOWED = NETWORK + "model.filters=4 model.hidden=4 window.length_s=1.6 "
FOREST = "forest.trees=2 forest.lengths_s=1.28 forest.rows=200 "
DENSE = NETWORK + "dense.filters=4 dense.dilations=2 dense.row_s=3.84 dense.epoch_steps=2 "
LSTM = NETWORK + "lstm.units=2 lstm.layers=1 lstm.sources.lstm=1 lstm.sources.inverse=1 "
ACTIVATION = NETWORK + "model.filters=4 window.length_s=1.6 train.decay=0.5 "
VOTERS = SPLIT + (
    "window.length_s=2 classifier.svm_c=1 classifier.svm_loss=hinge classifier.trees=2 "
    "classifier.depth=4 classifier.features_per_cut=sqrt classifier.folds=2 "
)
AUTO = (
    SPLIT + "auto.budget_s=5 window.length_s=2.56 auto.other_device=false preprocess.gravity=keep "
)
SHARED = "seeds split preprocess score search smoothing"

# A method, its settings, and the keys or sections to try. Unless they are named, those are all but
# the shared ones, which run the same code for every method that does not have a case of them.
CASES = [
    ("convboost", WINDOWED, None),
    ("convboost", WINDOWED + "train.undersample=true train.decay=0.5 train.decay_epochs=2 "
     "window.step_s=1", "train window"),
    *(
        ("convboost", NETWORK + f"model.name={name} window.length_s=6.4 {small}", "model")
        for name, small in {
            "convlstm": "model.filters=4 model.hidden=4",
            "attention": "model.filters=4 model.hidden=4",
            "deepconvlstm": "model.filters=4 model.hidden=4",
            "bilstm": "model.hidden=2",
            "benchmark1": "model.hidden=2",
            "benchmark2": "model.hidden=2",
        }.items()
    ),
    ("multibranch", WINDOWED + "combined.hidden=4 combined.epochs=3", None),
    ("filter-activation", ACTIVATION + "activation.networks=2 activation.decay_epochs=1", None),
    ("filter-activation", ACTIVATION + "activation.source=noise activation.prune_share=0.5 "
     "activation.threshold=100",
     "activation train.learning_rate train.decay_epochs"),
    ("lstm-ensemble", LSTM + "lstm.sources.delay=1", None),
    ("lstm-ensemble", LSTM + "lstm.sources.delay=0 lstm.hypav.batch_size=[2,3]",
     "lstm train.batch_size"),
    ("lstm-ensemble", LSTM + "lstm.derived_channels=true", "lstm.level_dropout"),
    ("convboost", WINDOWED + "model.derived_channels=true boosters.swap_xy=true",
     "model.level_dropout boosters.mirror_share"),
    ("classifier", SPLIT + "window.max_length_s=9", "window.bout_share"),
    ("dense", DENSE, None),
    ("distil", DENSE + "dense.causal=true dense.lookahead_s=0.2 dense.lstm_units=2", None),
    ("forest", SPLIT + FOREST, None),
    ("forest", SPLIT + FOREST, SHARED),
    ("forest", FOREST + "preprocess.gravity=remove preprocess.rate_hz=20", "split preprocess"),
    ("forest", FOREST + "split.kind=kfold split.folds=2", "split"),
    ("forest", FOREST + "split.final=true", "split"),
    ("forest", SPLIT + FOREST + "smoothing.evidence_hz=1 score.positive=sit", "smoothing score"),
    ("forest", SPLIT + FOREST + "smoothing.bout_s=9", "smoothing"),
    ("forest", SPLIT + FOREST + "search.space.forest.min_leaf=[1,3,9] search.trials=1", "search"),
    ("minirocket", SPLIT + "minirocket.dilations=1 minirocket.biases=1 minirocket.rows=200", None),
    ("confadaboost", SPLIT + "trees.rounds=3 window.length_s=0.4 window.predict_step_s=0.08", None),
    ("confadaboost", SPLIT + "trees.rounds=3 trees.confidence=cv", "trees.cv_rounds"),
    ("classifier", SPLIT, None),
    ("hierarchical", VOTERS, None),
    ("hierarchical", VOTERS + "classifier.voters=svm hierarchy.levels=1", "classifier hierarchy"),
    ("hierarchical", VOTERS + "classifier.voters=forest hierarchy.groups.g=walk,jog",
     "classifier hierarchy"),
    ("auto", AUTO + "auto.families=features smoothing.optional=false",
     f"{SHARED} train window auto"),
    ("auto", AUTO + "auto.families=convnet train.epochs=2 smoothing=false", "train auto.budget_s"),
    ("forest", SPLIT + FOREST + "data.background=sit", "events unknown"),
    ("forest", FOREST + "split.final=true", "unknown.reject"),
    ("fusion", SPLIT, "preprocess score search smoothing train runs"),
]  # fmt: skip

# Other values to try, where the opposite, the next choice or the double would not do.
OTHER = {
    "seeds": [[1]],
    "split.kind": ["loso", "kfold"], "split.test": [["a", "e"]],
    "split.val": [["b"]], "split.train": [["a", "b"]], "split.exclude": [["e"]],
    "split.seed": [1, 2], "split.test_share": [0.4], "split.val_share": [0.4], "split.folds": [3],
    "preprocess.rate_hz": [12.5], "preprocess.max_rate_hz": [12.5], "preprocess.unit": ["mg"],
    "preprocess.clip": [0.9], "preprocess.resolution": [0.5], "preprocess.lowpass_hz": [3],
    "preprocess.gravity": ["remove", "separate"],
    "score.positive": ["jog"], "score.specificity": [0.5],
    "search.space": [{"train.balance": [0.2, 0.7]}], "search.predictor": ["none such"],
    "smoothing.evidence_hz": [[0.01]],
    "smoothing.lookahead_s": [0.5], "smoothing.bout_s": [3], "smoothing.persistence": [[7]],
    "train.decay": [0.25], "train.decay_epochs": [1], "train.clip_norm": [0.1],
    "train.patience": [1],
    "train.devices": [99], "train.memory_gb": [0.1], "train.members": ["vmap"],
    "train.join_clips": [True], "train.snapshots": [1],
    "window.length_s": [3], "window.step_s": [0.4], "window.predict_step_s": [0.6],
    "window.max_count": [20], "window.max_samples": [20], "window.max_predict_step_s": [0.04],
    "lstm.max_windows": [4], "model.band_gain": [5], "centre_features": [[0.5]],
    "trees.feature_share": [0.1],
    "window.max_length_s": [2], "classifier.rows": [30], "classifier.svm_tolerance": [9],
    "window.overlap": [0.75], "boosters.bootstrap": [True], "model.name": ["strided", "cnn"],
    "model.axis_bands_hz": [[2, 6]], "activation.networks": [3], "activation.prune_epochs": [1],
    "activation.decay_epochs": [[2]], "activation.amplitude": [0.9], "activation.slope": [1],
    "activation.prune_share": [0.25], "activation.threshold": [100, 0.001],
    "dense.lstm_units": [4], "dense.lookahead_s": [0.4], "dense.filters": [[8]],
    "teacher.run": ["none such"], "teacher.predictor": ["none such"],
    "teacher.unlabelled": [["none such"]], "teacher.weight": [0.9], "runs": [["none such"]],
    "trees.confidence": [None, 0.0001], "trees.experts": ["person"], "trees.cv_rounds": [1],
    "trees.min_leaf": [9], "features": [["reiss"]],
    "classifier.voters": [["svm"], ["forest"]], "classifier.svm_loss": [["squared_hinge"]],
    "classifier.features_per_cut": [["all"]], "classifier.search_rows": [40],
    "classifier.svm_iterations": [1], "classifier.depth": [[1]], "classifier.folds": [3],
    "hierarchy.levels": [1, 2], "hierarchy.groups": [{"h": ["sit", "stand"]}],
    "hierarchy.min_confusion": [0.99], "auto.families": [["kernels"]], "auto.budget_s": [100],
    "python_objects": [{"loss": "focal"}],
    "events.false_alarms_per_hour": [1], "events.recall": [0.9], "events.threshold": [0.123],
    "events.min_event_s": [1.23], "events.merge_gap_s": [1.23], "unknown.examples": [["none such"]],
}  # fmt: skip
UNSET_IN_AUTO = {
    "train.epochs": 3, "train.batch_size": 4, "train.learning_rate": 0.5, "train.weight_decay": 0.5,
    "train.balance": 1,
}  # fmt: skip
# The other values of these may be refused, which shows that they were looked at.
REFUSED = {"train.devices", "search.predictor", "runs", "teacher.run", "teacher.predictor"}
REFUSED |= {"split.kind", "unknown.examples", "python_objects"}
REFUSED |= {"teacher.unlabelled", "train.undersample", "dense.causal", "dense.lookahead_s"}
# A compiled epoch is handed these even where it has no use for them, so its note changes.
HANDED_ON = {"boosters.combine", "boosters.mirror_share", "dense.lstm_dilation"}
HANDED_ON |= {"model.level_dropout", "lstm.level_dropout"}
HANDED_ON |= {"activation.noise_decay"}  # For `dense`, giving it switches its section on.
# These are used on new recordings of another rate, so here they need show in no result.
FOR_LATER = {"preprocess.causal", "preprocess.resampler"}
# A leave to do something, which the run's protocol records; it need not be taken up.
PERMISSIONS = {"split.within_person", "smoothing.optional"}


def leaves(section, prefix=""):
    """Each key that is not a section, with its value and type; a switched-off one has defaults."""
    for name, field in type(section).model_fields.items():
        value, key = getattr(section, name), prefix + name
        if isinstance(value, Section):
            yield from leaves(value, f"{key}.")
        elif value is None and (kinds := list(sections_in(field.annotation))):
            yield from leaves(kinds[0](), f"{key}.")
        else:
            yield key, value, field.annotation


def other_values(key, value, annotation):
    if value is None and key not in OTHER:  # `auto` leaves it to its base models.
        return [UNSET_IN_AUTO[key]]
    if key in OTHER:
        return [
            each for each in OTHER[key] if each != (list(value) if type(value) is tuple else value)
        ]
    if get_origin(annotation) is Literal:
        return [each for each in get_args(annotation) if each != value]
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, tuple):
        return [[2 * each for each in value]]
    if isinstance(value, int):
        return [2 * value or 1]
    assert isinstance(value, float), f"add a value for {key} to OTHER"
    return [value / 2 or 0.25]


def digest(tree):
    def plain(leaf):
        is_array = isinstance(leaf, np.ndarray | np.generic | jax.Array)
        return (leaf.shape, np.asarray(leaf).tobytes()) if is_array else repr(leaf)

    return sha256(repr([plain(leaf) for leaf in jax.tree.leaves(tree)]).encode()).hexdigest()


@pytest.fixture(scope="module")
def people():
    """Five people, with noise enough to tell models apart and classes of unequal sizes."""
    activities, recordings = ("walk", "sit", "jog", "stand", "walk"), []
    for seed, person in enumerate("abcde"):
        (each,) = harjax.read(person_frame(person, seed, 6, activities=activities), unit="g")
        random = np.random.default_rng(seed)
        noise = random.normal(0, 0.8, each.signal.shape) + random.normal(0, 0.3, 3)
        recordings.append(replace(each, signal=each.signal + noise, name=person))
    return recordings


class FittedError(Exception):
    """Ends a run once its first fold is fitted."""


@pytest.fixture
def attempt(people, tmp_path, monkeypatch, caplog):
    """From settings, to the warnings and a digest of all that `harjax.train` did with them."""
    seen, numbers = [], count()

    def noting_epoch(state_at):
        def epoch(*given):
            seen.append(digest(given))
            return given[state_at], np.zeros(len(given[state_at].key_data))

        return epoch

    def finish(run, result, val):
        model = result.models[run.config.seeds[0]]
        default, events = model.predictor(), run.config.events
        timelines = default.timelines(people[3:4])
        decoding = TimelineConfig(unknown=True).decoding(run.config, per_event=True)
        seen.append(repr([default.decoder.events, default.decoder.describe_shortfall(events)]))
        seen.append(repr(default.decoder.novelty and decoding.reject))
        scores = score(people[3:4], timelines, run.config.score)
        folds = [(each.train, each.val, each.test) for each in run.manifest.folds]
        said = [each.probabilities for each in timelines]
        record = {key: value for key, value in result.history.items() if key != "parts"}
        weights = [pack_model(model) for model in result.models.values()]
        raise FittedError(digest([folds, weights, record, said, scores, sorted(seen)]))

    def train(method, words, changes):
        if method in ("distil", "fusion"):
            teacher = tmp_path / "teacher"
            if not teacher.exists():
                harjax.train(
                    "forest",
                    (SPLIT + FOREST + "preprocess.gravity=remove").split(),
                    data=people,
                    out=teacher,
                )
            words = [*words, f"{'runs' if method == 'fusion' else 'teacher.run'}={teacher}"]
        base = load_config({"method": method}, words).model_dump(mode="json")
        seen.clear()
        caplog.clear()
        with monkeypatch.context() as patch, caplog.at_level(logging.WARNING, "harjax"):
            patch.setattr(window_classifier, "train_epoch", noting_epoch(1))
            patch.setattr(stateful_lstm, "train_epoch", noting_epoch(1))
            patch.setattr(dense_network, "train_epoch", noting_epoch(2))
            patch.setattr(resume.Writer, "offer", lambda self, _: seen.append(str(self.interval_s)))
            patch.setattr(FoldFolder, "save", finish)
            with pytest.raises((FittedError, harjax.HarjaxError)) as ended:
                out = tmp_path / str(next(numbers))
                train_config(*load_with_given(base, changes, is_users=False), out, people)
        return caplog.text, ended.value, base

    return train


@pytest.mark.parametrize(
    ("method", "settings", "wanted"), CASES, ids=[f"{n}-{case[0]}" for n, case in enumerate(CASES)]
)
def test_a_key_changes_the_run_or_is_named_in_a_warning(method, settings, wanted, attempt):
    words = settings.split()
    _, usual, base = attempt(method, words, {})
    assert isinstance(usual, FittedError), usual
    assert attempt(method, words, {})[1].args == usual.args
    faults = []
    for key, value, annotation in leaves(load_config(base)):
        section = key.partition(".")[0]
        if wanted is None:
            is_tried = section not in ("method", "data", "events", "unknown", *SHARED.split())
        else:
            is_tried = key in wanted.split() or section in wanted.split()
        if not is_tried or key in FOR_LATER | PERMISSIONS:
            continue
        for other in other_values(key, value, annotation):
            warnings, outcome, _ = attempt(method, words, {key: other})
            is_named = re.search(rf"{key}\b(, \S+)*\S* do(es)? nothing", warnings)
            has_changed = outcome.args != usual.args
            if is_named and has_changed and key not in HANDED_ON:
                faults.append(f"{key}={other} is said to do nothing, and changes the run")
            if isinstance(outcome, harjax.HarjaxError) and key not in REFUSED:
                faults.append(f"{key}={other} could not be tried: {outcome}")
            if is_named or has_changed:
                break
        else:
            faults.append(f"{key} is ignored in silence")
    assert not faults, "\n".join(faults)


def test_every_method_has_a_case():
    assert {method for method, _, _ in CASES} == set(METHODS)


DATA_VALUES = {
    "name": "hapt", "path": "elsewhere", "format": "csv", "rate_hz": 7, "fallback_rate_hz": 7,
    "unit": "mg", "gain": {"acc": 2}, "channels": ["acc_x"], "extra_channels": ["x"],
    "people": ["q"],
    "rename": {"acc_x": "side"}, "labels": {"walk": None, "walking": None}, "pattern": "*.txt",
    "intervals": "labels.csv", "intervals_format": "boris", "tier": "x", "columns": ["x"],
    "time_unit": "ms", "date_order": "dmy", "timezone": "UTC", "encoding": "utf-16",
    "delimiter": ";", "decimal": ",", "scheme": "wrist", "sets": ["hapt"], "offset": {"acc": 1},
    "intervals_label": "x", "intervals_duration_s": 3, "intervals_elsewhere": ["x"],
}  # fmt: skip


@pytest.mark.parametrize("source", ["memory", "benchmark"])
def test_a_key_of_data_changes_the_recordings_or_is_named_in_a_warning(source, tmp_path, caplog):
    def outcome(changes):
        config, given = load_with_given({"data": base}, changes, is_users=False)
        caplog.clear()
        try:
            found = read_data(config.data, recordings)
        except harjax.HarjaxError as error:
            return error.args
        fold = Fold(found, [], [])
        warn_of_unused(given, find_unused_in_training(config, given, fold, source == "memory"))
        return digest([found.notes, [vars(each) for each in found]])

    base, recordings = {}, harjax.read(person_frame("a"))
    untried = {"background"}  # Where every sample has a label, it acts only in training.
    if source == "benchmark":
        base, recordings = (
            {"name": "leotta", "path": archives.unpack(archives.leotta(), tmp_path)},
            None,
        )
        # It has no gap, and the other two say only where the signal is kept.
        untried |= {"max_gap_s", "cache", "memory_gb"}
    usual, ignored = outcome({}), []
    for name, field in DataConfig.model_fields.items():
        if name in untried:
            continue
        if name in DATA_VALUES or name.endswith("_column"):
            value = DATA_VALUES.get(name, "x")
        else:
            value = other_values(name, field.default, field.annotation)[0]
        if outcome({f"data.{name}": value}) == usual and f"data.{name}" not in caplog.text:
            ignored.append(name)
    assert ignored == []
