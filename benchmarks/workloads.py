"""The pieces of work that speed.py times. Each is set up for one tool, and returns a `Work`."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.signal

from harjax import Recording
from harjax.data.concatenated import ConcatenatedSignal, lay_out
from harjax.data.preprocess import PreprocessConfig, Preprocessor
from harjax.data.splits import SplitConfig, make_folds
from harjax.data.windows import Window
from harjax.datasets import load_recordings
from harjax.features import wrist
from harjax.reading.config import DataConfig

CLASSES, LENGTH, SMALL = 12, 128, (64, 64, 64)
NAMES = tuple(f"class {index}" for index in range(CLASSES))


class Work(NamedTuple):
    """`warm` compiles, if `run` is too long for that. Only PyTorch's side counts `flops`."""

    run: Callable[[], object]
    flops: float = 0
    parameters: int = 0
    warm: Callable[[], object] | None = None


def noise(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(shape, np.float32)


def _torch(
    tool: str, name: str, length: int, channels: int, filters: tuple[int, ...]
) -> tuple[Any, Any, Any]:
    import torch
    import torch_peers as peers

    model = peers.MODELS[name](length, channels, filters)
    return peers, model, torch.compile(model, dynamic=False) if tool == "torch.compile" else model


def _network(
    name: str, length: int, channels: int, filters: tuple[int, ...], members: int = 1
) -> tuple:
    import jax

    from harjax.fitting.presets import load_config
    from harjax.training.network import Network
    from harjax.training.objective import adam
    from harjax.training.window_classifier import initial_states

    model = load_config({"model.name": name, "model.filters": filters}).model
    network = Network(model.build(CLASSES), length, model.width(channels))
    return network, initial_states(
        network, adam(), channels, jax.random.split(jax.random.key(0), members)
    )


def steps(
    name: str, shape: tuple[int, int, int], filters: tuple[int, ...], count: int, tool: str
) -> Work:
    """`count` Adam steps on one (batch, time, channel) batch, with dropout."""
    x, rows = noise(*shape), shape[0] * {"lstm": shape[1], "dense": shape[1] // 8}.get(name, 1)
    y = np.arange(rows) % CLASSES
    if tool.startswith("torch"):
        peers, model, runnable = _torch(tool, name, *shape[1:], filters)
        inputs = peers.torch.from_numpy(x.swapaxes(*((0, 1) if name == "lstm" else (1, 2))).copy())
        step = partial(peers.stepper(runnable), inputs, peers.torch.from_numpy(y))
        flops = 3 * count * peers.forward_flops(model, inputs)
        return Work(lambda: [step() for _ in range(count)], flops, peers.parameters(model))
    if name == "lstm":
        return _lstm_steps(x, y, filters, count, tool)
    if name == "dense":
        return _dense_steps(x, count)
    import jax

    from harjax.boosters import Batch
    from harjax.training.compiling import tuned_jit
    from harjax.training.members import select, size
    from harjax.training.objective import Objective
    from harjax.training.window_classifier import train_step

    network, states = _network(name, *shape[1:], filters)
    network, state = network._replace(precision=_precision(tool)), select(states, 0)
    batch = jax.device_put(Batch(x, np.eye(CLASSES, dtype="f")[y], np.ones(rows, bool)))

    @tuned_jit(donate_argnums=0)
    def scanned(state: Any, batch: Batch) -> Any:
        def step(state: Any, key: jax.Array) -> Any:
            # The barrier keeps the compiler from hoisting work on the batch out of the loop.
            key, fresh = jax.lax.optimization_barrier((key, batch))
            return train_step(network, state, key, fresh, 1e-3, Objective())

        return jax.lax.scan(step, state, jax.random.split(state.key(0), count))[0]

    def run() -> None:
        nonlocal state
        state = jax.block_until_ready(scanned(state, batch))

    return Work(run, parameters=size(state.variables["params"]))


def _precision(tool: str) -> str:
    return "bfloat16" if tool == "bfloat16" else "float32"


def _learning(learner: Any, validate: bool) -> Work:
    import jax

    from harjax.training.members import size

    state = learner.put(learner.init())

    def run() -> None:
        nonlocal state
        state = jax.block_until_ready(learner.epoch(state, 0)[0])
        if validate:
            learner.validate(state)

    return Work(run, parameters=size(state.variables["params"]) // len(learner.names))


def _lstm_steps(
    x: np.ndarray, y: np.ndarray, units: tuple[int, ...], count: int, tool: str
) -> Work:
    from harjax.boosters.transformations import TransformationsConfig
    from harjax.data.sensors import XYZ
    from harjax.models import SamplewiseLSTM
    from harjax.training.config import TrainConfig
    from harjax.training.hypav import Sizes
    from harjax.training.stateful_lstm import Source, stateful_lstm_learner

    signal, bounds = np.tile(x.reshape(len(y), -1), (count, 1)), np.array([0, count * len(y)])
    data = ConcatenatedSignal(signal, np.tile(y, count), bounds, bounds[1:])
    module, config = (
        SamplewiseLSTM(CLASSES, units[0], len(units)),
        TrainConfig(precision=_precision(tool)),
    )
    sizes = [Sizes(size, size) for size in x.shape[:2]]
    members, boosters = {"one": (0, Source())}, TransformationsConfig()
    return _learning(
        stateful_lstm_learner(
            module,
            config,
            config.build_objective(),
            data,
            None,
            members,
            *sizes,
            False,
            boosters,
            XYZ,
        ),
        False,
    )


def _dense_steps(x: np.ndarray, count: int) -> Work:
    """The preset's own epoch, so harjax's time includes drawing and boosting the batches."""
    from harjax.data.splits import Fold
    from harjax.fitting.presets import load_config
    from harjax.fitting.schema import build_schema
    from harjax.methods.dense import build_learner

    channels = tuple(f"{sensor}_{axis}" for sensor in ("acc", "gyro") for axis in "xyz")
    signal, config = x.reshape(-1, 6), load_config("dense", {"dense.epoch_steps": count})
    labels, units = np.arange(len(signal)) % CLASSES, ("g",) * 3 + ("rad/s",) * 3
    train = [Recording(signal, channels, 25, units, labels=labels, classes=NAMES)]
    return _learning(
        build_learner(config, build_schema(config, Fold(train, [], [])), train, []), False
    )


def hapt_epoch(tool: str, people: int = 17) -> Work:
    """The `convboost` preset's epoch and validation. Any tool but torch's two is harjax."""
    data = DataConfig(name="hapt", path=f"{os.environ['HARJAX_DATA']}/hapt.zip", cache=False)
    test = ["2", "4", "9", "10", "12", "13", "18", "20", "24"]
    (fold,) = make_folds(
        load_recordings(data), SplitConfig(test=test, val=["27", "28", "29", "30"])
    )
    sides = fold.train[: len(fold.train) * people // 17], fold.val[: len(fold.val) * people // 17]
    fitted, window = (
        Preprocessor.fit(sides[0], PreprocessConfig()),
        Window(LENGTH, 32, 16, "centre"),
    )
    train, val = (lay_out([*map(fitted.scale, side)], window, side[0].classes) for side in sides)
    if tool.startswith("torch"):
        peers, model, runnable = _torch(tool, "cnn", LENGTH, 6, SMALL)
        windows = 3 * len(train.labelled_start) + len(val.labelled_start)
        flops = windows * peers.forward_flops(model, peers.torch.zeros(1, 6, LENGTH))
        return Work(peers.epoch(runnable, train, val, LENGTH, 64), flops, peers.parameters(model))
    import jax

    from harjax.fitting.presets import load_config
    from harjax.training.window_classifier import window_classifier_learner

    boosters = dict.fromkeys(("r_frame", "c_drop", "mixup"), True)
    schedule = {"batch_size": 64, "balance": 0.5, "precision": _precision(tool)}
    config = load_config({"method": "convboost", "boosters": boosters, "train": schedule})
    keys = {str(seed): jax.random.key(seed) for seed in range(6 if tool == "6 members" else 1)}
    network, _ = _network("cnn", LENGTH, 6, SMALL)
    objective = config.train.build_objective()
    learner = window_classifier_learner(
        network, config.boosters, fitted.sensors, config.train, objective, train, val, CLASSES, keys
    )
    return _learning(learner, True)


def label_day(tool: str, hours: float = 24) -> Work:
    """20 snapshots on six channels at 50 Hz, in windows that do not overlap."""
    signal = noise(round(hours * 3600 * 50), 6)
    windows = len(signal) // LENGTH
    short = signal[: LENGTH * (512 + windows % 256)]
    if tool.startswith("torch"):
        peers, model, _ = _torch(tool, "cnn", LENGTH, 6, SMALL)
        label = peers.labeller(
            [_torch(tool, "cnn", LENGTH, 6, SMALL)[2].eval() for _ in range(20)], LENGTH
        )
        flops = 20 * windows * peers.forward_flops(model, peers.torch.zeros(1, 6, LENGTH))
        return Work(partial(label, signal), flops, peers.parameters(model), partial(label, short))
    from harjax.methods.method import Schema
    from harjax.methods.shared.windowed import network_predictor

    day, minutes = (Recording(each, tuple("abcdef"), 50) for each in (signal, short))
    schema = Schema(classes=NAMES, preprocessor=Preprocessor.fit([minutes], PreprocessConfig()))
    network, states = _network("cnn", LENGTH, 6, SMALL, members=20)
    predictor = network_predictor(
        network, Window(*[LENGTH] * 3, "centre"), schema, states.variables
    )
    parameters = predictor.facts["parameters"] // 20
    return Work(partial(predictor.predict, day), 0, parameters, partial(predictor.predict, minutes))


def features_of_a_day(tool: str) -> Work:
    """The wrist features of three axes at 20 Hz, for 10 s every 5 s."""
    day = Recording(noise(24 * 3600 * 20, 3), ("x", "y", "z"), 20)
    starts = np.arange(0, len(day) - 199, 100)
    if tool == "harjax":
        return Work(partial(wrist, day, starts, 200))
    taper, frequency_hz = scipy.signal.get_window("hann", 200), scipy.fft.rfftfreq(200, 1 / 20)
    edges_hz = np.linspace(0, 10, 28)
    mel = np.array([np.interp(frequency_hz, edges_hz[k : k + 3], [0, 2.7, 0]) for k in range(26)])

    def of_window(window: np.ndarray) -> list[float]:
        row, magnitude = [], np.linalg.norm(window, axis=1)
        for x in window.T:
            size, peaks = (
                np.abs(scipy.fft.rfft((x - x.mean()) * taper)),
                scipy.signal.find_peaks(x)[0],
            )
            centre_hz = size @ frequency_hz / size.sum()
            width_hz = np.sqrt(size @ (frequency_hz - centre_hz) ** 2 / size.sum())
            level_db = 10 * np.log10(np.maximum(mel @ size**2, 1e-10))
            row += [
                x.min(),
                x.max(),
                x.mean(),
                x.std(),
                np.ptp(peaks[:2]) / 20,
                centre_hz,
                width_hz,
            ]
            row += [*scipy.fft.dct(level_db, norm="ortho")[:13], *np.histogram(x, 20)[0] / 200]
        return [*row, magnitude.mean(), *np.histogram(magnitude, 20)[0] / 200]

    def loop(starts: np.ndarray) -> np.ndarray:
        return np.array([of_window(day.signal[start : start + 200]) for start in starts])

    np.testing.assert_allclose(
        loop(starts[:9]), wrist(day, starts[:9], 200).x, rtol=1e-3, atol=0.006
    )
    return Work(partial(loop, starts), warm=partial(loop, starts[:9]))


def matrix_product(tool: str) -> Work:
    x = noise(2048, 2048)
    if tool == "torch":
        import torch

        tensor = torch.from_numpy(x)
        return Work(lambda: tensor @ tensor, 2 * 2048**3)
    import jax

    array = jax.device_put(x)
    return Work(lambda: (array @ array).block_until_ready())


class Race(NamedTuple):
    """harjax is the first tool. `scale` divides its time."""

    title: str
    setup: Callable[[str], Work]
    tools: tuple[str, ...] = ("harjax", "torch", "torch.compile")
    rounds: int = 7
    scale: int = 1


_WIDE = (256, 256, 256)
RACES = {
    "matmul": Race("matrix product, 2048²", matrix_product, ("harjax", "torch")),
    "epoch": Race("ConvBoost epoch on HAPT", hapt_epoch, rounds=5),
    "cnn": Race("CNN step, 256 x 168 x 52", partial(steps, "cnn", (256, 168, 52), _WIDE, 1)),
    "convlstm": Race(
        "ConvLSTM step, 64 x 128 x 9",
        partial(steps, "convlstm", (64, 128, 9), _WIDE, 5),
    ),
    "attention": Race(
        "attention step, 64 x 128 x 9",
        partial(steps, "attention", (64, 128, 9), (64,) * 4, 2),
    ),
    "multibranch": Race(
        "multi-branch step, 64 x 200 x 3",
        partial(steps, "multibranch", (64, 200, 3), (16, 16, 32, 32, 64), 4),
    ),
    "lstm": Race(
        "2 x 256 LSTM step, 128 x 30 x 79",
        partial(steps, "lstm", (128, 30, 79), (256, 256), 5),
    ),
    "dense": Race(
        "50 dense steps, 16 x 384 x 6",
        partial(steps, "dense", (16, 384, 6), (32, 48, 64), 50),
    ),
    "members": Race(
        "a quarter of that epoch, per member of 6",
        partial(hapt_epoch, people=4),
        ("6 members", "1 member"),
        rounds=5,
        scale=6,
    ),
    "label": Race("20 snapshots labelling 24 h", label_day, rounds=3),
    "features": Race("features of 24 h", features_of_a_day, ("harjax", "loop"), rounds=3),
    "bfloat16": Race(
        "a quarter of that epoch in bfloat16",
        partial(hapt_epoch, people=4),
        ("bfloat16", "float32"),
        5,
    ),
}
