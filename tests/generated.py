"""Generated recordings of a few easy activities. They test code, not accuracy."""

from itertools import product

import numpy as np
import polars as pl

from harjax import Recording

RATE_HZ = 25
FREQUENCIES_HZ = {"jog": 4.0, "sit": 0.0, "stand": 0.0, "walk": 1.5}
# Without what the papers' presets add to their methods, which takes long to compile and to fit.
UNTURNED = [
    f"boosters.{name}=false" for name in ("swap_xy", "revert_axes", "amplitude", "rotation")
]
BARE = [*UNTURNED, "smoothing=false", "train.join_clips=null"]
BARE_WINDOWS = [*BARE, "window.pad=false", "window.max_length_s=null"]
BARE_TREES = [*BARE_WINDOWS, "window.overlap=0.75", "centre_features=[]"]
BARE_LSTM = [*BARE, "preprocess.max_rate_hz=32", "lstm.delay_s=0.5"]
TINY = [
    *(*BARE_WINDOWS, "model.derived_channels=false", "model.batch_norm=false"),
    *("boosters.mixup.alpha=0.8", "train.weight_decay=0", "train.decay=1"),
    *("split.test=[d]", "split.val=[c]", "window.length_s=1.6", "window.overlap=0.5"),
    *("model.filters=[8,8,8]", "model.hidden=16", "model.dropout=0.1"),
    *("train.epochs=6", "train.batch_size=16", "train.snapshots=3", "train.learning_rate=0.01"),
]
SPLIT = ["split.test=[d]", "split.val=[c]"]
DENSE = [
    *("dense.filters=[8,8]", "dense.dilations=[2]", "dense.row_s=3.84", "dense.epoch_steps=20"),
    *("boosters.rotation=false", "boosters.scaling=false", "train.epochs=4", "train.batch_size=4"),
]
STUDENT = [*DENSE, "dense.lookahead_s=0.4", "train.epochs=2"]
AUTO = ["auto.budget_s=5", "window.length_s=2.56", "auto.other_device=false"]
AUTO += ["preprocess.gravity=keep", "train.batch_size=2"]
# Given, they are not searched for, which takes longer than most methods do here.
EVENT_LENGTHS = ["events.min_event_s=1", "events.merge_gap_s=0.5"]
# Settings with which each method trains in a moment.
SEARCHED = ["search.space={trees.rounds: [1, 2]}", "smoothing=true"]
NETWORK = ["model.filters=[4]", "train.epochs=2"]
SMALL = {
    "convboost": [*TINY, "seeds=[0,1]"],
    "lstm-ensemble": [
        *BARE_LSTM,
        *("lstm.units=8", "lstm.layers=1", "lstm.hypav=false", "train.epochs=2"),
        "lstm.sources={lstm: 0, delay: 2, inverse: 0}",
    ],
    "filter-activation": [*BARE, *NETWORK, "activation.networks=2"],
    "confadaboost": [*UNTURNED, "centre_features=[]", *SEARCHED],
    "hierarchical": [*BARE_TREES, "classifier.trees=3", "classifier.svm_c=1", "window.length_s=2"],
    "multibranch": [*BARE, *NETWORK, "model.name=cnn", "combined=false", "window.length_s=2"],
    "dense": [*DENSE, "train.epochs=2"],
    "classifier": [],
    "forest": ["forest.trees=3", "smoothing=true"],
    "minirocket": ["minirocket.dilations=2", "minirocket.biases=1"],
    "auto": [
        "auto.budget_s=5",
        "auto.families=features,kernels",
        "auto.other_device=false",
        *AUTO[3:],
    ],
}


def person_frame(person, seed=0, seconds=20, rate_hz=RATE_HZ, activities=("walk", "sit", "jog")):
    label = np.repeat(activities, seconds * rate_hz)
    time_s = np.arange(len(label)) / rate_hz
    phase = 2 * np.pi * np.array([FREQUENCIES_HZ[name] for name in label]) * time_s
    noise = np.random.default_rng(seed).normal(0, 0.05, (len(label), 3))
    gravity = np.where((label == "sit")[:, None], [0.8, 0, 0.6], [0, 0, 1])
    gravity[label == "stand"] = [0.2, 0, 1]
    signal = np.stack([np.sin(phase), 0.5 * np.sin(phase + 1), 0 * phase], 1) + gravity + noise
    columns = dict(zip(("acc_x", "acc_y", "acc_z"), signal.round(4).T, strict=True))
    return pl.DataFrame({"time": time_s, "subject": person, "label": label, **columns})


def write_people(folder, people="abcd"):
    folder.mkdir(exist_ok=True)
    for seed, person in enumerate(people):
        person_frame(person, seed).write_csv(folder / f"{person}.csv")
    return folder


def recording(samples=100, person="a", seed=0, labels=None, classes=("u", "v"), **fields):
    random = np.random.default_rng([seed, *person.encode()])
    labels = random.integers(len(classes), size=samples) if labels is None else np.array(labels)
    fields = {"rate_hz": 50, "channels": ("x", "y", "z"), "name": f"{person}{seed}"} | fields
    signal = fields.pop("signal", None)
    signal = random.normal(size=(len(labels), 3)) if signal is None else signal
    return Recording(signal, person=person, labels=labels, classes=classes, **fields)


def write_clips(folder, people="abcd"):
    """Two files of 8 s for each person and activity."""
    folder.mkdir(exist_ok=True)
    for seed, (person, activity, take) in enumerate(product(people, ("walk", "sit", "jog"), "12")):
        frame = person_frame(person, seed, seconds=8, activities=(activity,))
        frame.write_csv(folder / f"{person}-{activity}-{take}.csv")
    return folder


def accuracy(predictor, labelled):
    """The share of a recording's samples that get their label. It must have the same classes."""
    predicted = predictor.predict(labelled).at(labelled.time_s).argmax(axis=1)
    return (predicted == labelled.labels).mean()
