"""One network as an ONNX file, through jax2onnx. It is checked against harjax before it is kept."""

import json
import logging
import os
import time
import warnings
from importlib.metadata import version
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from harjax.data.preprocess import Preprocessor
from harjax.data.recording import Recording
from harjax.errors import HarjaxError, listed, muted
from harjax.export.stepwise import quantised, stepwise
from harjax.paths import expanded
from harjax.predictors.predictor import Graph, Predictor
from harjax.runs.fold_choice import FoldChoice
from harjax.runs.folder import Run, with_variants
from harjax.storage import atomic

log = logging.getLogger(__name__)

TOLERANCE = 1e-4
_STEPS_TRIED = 64

Inputs = dict[str, np.ndarray]


class Exported(NamedTuple):
    """`latency_ms` is the median for one window, step, or sample of an LSTM, on one thread."""

    predictor: str
    size_bytes: int
    latency_ms: float
    difference: float


def export(
    run: str | os.PathLike[str],
    out: str | os.PathLike[str],
    predictor: str | None = None,
    seed: int | None = None,
    fold: FoldChoice = None,
) -> Exported:
    """Writes the named predictor, or else the run's first that is a single network."""
    saved, out = Run(run), expanded(out)
    if out.suffix.lower() != ".onnx" or out.is_dir():
        raise HarjaxError(out, "it is no name for an ONNX file", "End it with .onnx.")
    named = with_variants(saved.of_seed(seed, fold)[1])
    singles = {name: each.graph for name, each in named.items() if each.graph}
    if not singles:
        remedy = "Trees, SVMs and the combined CNN cannot be exported; train a network."
        raise HarjaxError(saved.path, "it has no predictor that is a single network", remedy)
    if (name := predictor or next(iter(singles))) not in singles:
        cause = f"it has no single network called {name}"
        raise HarjaxError(saved.path, cause, f"Choose from {listed(singles)}.")
    chosen = named[name]
    graph = _from_physical(chosen, singles[name])
    with warnings.catch_warnings(), muted("onnx_ir"):
        warnings.filterwarnings("ignore", "Explicitly requested dtype float64")  # by the converter
        model = _converted(chosen, graph)
    if graph.step:  # A runtime infers these shapes, and they are a tenth of a small file.
        model.graph.ClearField("value_info")
    facts = _metadata(chosen, graph)
    for key, value in facts.items():
        model.metadata_props.add(key=key, value=json.dumps(value, ensure_ascii=False))
    content = model.SerializeToString()
    # An accelerator's products are of reduced precision, which is no fault of the file's.
    with jax.default_device(jax.local_devices(backend="cpu")[0]):
        difference, latency_ms = _tried(content, chosen, graph)
    if not difference <= TOLERANCE:
        cause = f"the converted model's probabilities are off by {difference:.2g}"
        raise HarjaxError(
            out, cause, "Use the versions of jax2onnx and onnxruntime in constraints.txt."
        )
    with atomic(out) as scratch:
        scratch.write_bytes(content)
    if facts["needs_filtered_input"]:
        log.warning(
            "the file holds no Butterworth filter: its input must be filtered as in `preprocess`"
        )
    return Exported(name, len(content), latency_ms, difference)


def _from_physical(predictor: Predictor, graph: Graph) -> Graph:
    """A network's graph with all of its predictor around it if it can step, or else the scaling."""
    if graph.step and not predictor.needs_future:
        return stepwise(predictor, graph)
    inputs = predictor.preprocessor

    def function(signal: Array, *state: Array) -> Any:
        signal = signal if inputs.config.is_filtered else quantised(inputs, signal)
        return graph.function(inputs.sensors.scaled(signal), *state)

    return graph._replace(function=function, step=0)


def _converted(predictor: Predictor, graph: Graph) -> Any:
    try:
        from jax2onnx import to_onnx
    except ImportError:
        remedy = "Install harjax with its extra `onnx`."
        raise HarjaxError(
            "harjax export", "it needs jax2onnx, which is not installed", remedy
        ) from None

    channels = predictor.channels if graph.step else predictor.preprocessor.outputs
    shapes: list[tuple] = [("batch", graph.length, len(channels))]
    shapes += [("batch", *graph.state)] if graph.state else []
    return to_onnx(
        graph.function,
        shapes,
        model_name="harjax",
        opset=21,
        input_names=["signal", "state"][: len(shapes)],
        output_names=["probabilities", "next_state"][: len(shapes)],
    )


def _metadata(predictor: Predictor, graph: Graph) -> dict[str, Any]:
    preprocessor = predictor.preprocessor
    facts = {
        "harjax": version("harjax"),
        "classes": predictor.classes,
        "channels": preprocessor.outputs,
        "units": preprocessor.output_units,
        "rate_hz": preprocessor.rate_hz,
        "lag_samples": graph.lag,
        "backwards": graph.backwards,
        "preprocess": preprocessor.config.model_dump(),
        "needs_filtered_input": preprocessor.config.is_filtered,
    }
    whole: dict[str, Any] = {"channels": preprocessor.channels, "units": preprocessor.units}
    whole |= {"needs_filtered_input": False, "step_samples": graph.step}
    return facts | whole | {"state_size": graph.state[0]} if graph.step else facts


def _tried(content: bytes, predictor: Predictor, graph: Graph) -> tuple[float, float]:
    """The largest difference on random signals of the training data's size, and the latency."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    compare = _against_offline if graph.step else _against_graph
    difference, inputs = compare(session, predictor, graph)
    one, seconds = {name: each[:1] for name, each in inputs.items()}, []
    for _ in range(50):
        start = time.perf_counter()
        session.run(None, one)
        seconds.append(time.perf_counter() - start)
    return difference, 1e3 * float(np.median(seconds))


def _noise(inputs: Preprocessor, *shape: int) -> np.ndarray:
    noise = np.random.default_rng(0).standard_normal((*shape, len(inputs.outputs)), np.float32)
    return inputs.sensors.physical(noise)


def _against_graph(session: Any, predictor: Predictor, graph: Graph) -> tuple[float, Inputs]:
    inputs = {"signal": _noise(predictor.preprocessor, 8, graph.length)}
    if graph.state:
        inputs["state"] = np.random.default_rng(1).uniform(-1, 1, (8, *graph.state)).astype("f")
    expected = graph.function(*map(jnp.asarray, inputs.values()))
    pairs = zip(session.run(None, inputs), expected, strict=True)
    return max(float(np.abs(found - wanted).max()) for found, wanted in pairs), inputs


def _against_offline(session: Any, predictor: Predictor, graph: Graph) -> tuple[float, Inputs]:
    """Step by step from a state of zeros, beside what the predictor makes of the whole signal."""
    own, idle = predictor.preprocessor, graph.lag // graph.step
    signal = _noise(own, graph.step * (idle + _STEPS_TRIED))[:, : len(own.channels)]
    (expected,) = predictor.timelines([Recording(signal, own.channels, own.rate_hz, own.units)])
    inputs, found = {"state": np.zeros((1, *graph.state), np.float32)}, []
    for inputs["signal"] in signal.reshape(-1, 1, graph.step, signal.shape[1]):
        probabilities, inputs["state"] = session.run(None, inputs)
        found.append(probabilities[0])
    return float(np.abs(found[idle:] - expected.probabilities[:_STEPS_TRIED]).max()), inputs
