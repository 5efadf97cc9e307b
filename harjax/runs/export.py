"""One network as an ONNX file, through jax2onnx. It is checked against harjax before it is kept."""

import json
import logging
import os
import time
import warnings
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from harjax.data.preprocess import Preprocessor
from harjax.errors import HarjaxError, listed, muted
from harjax.methods.predictor import Graph, Predictor
from harjax.runs.folder import Run, with_variants
from harjax.storage import atomic

log = logging.getLogger(__name__)

TOLERANCE = 1e-4


class Exported(NamedTuple):
    """`latency_ms` is the median for one window, or one sample of an LSTM, on one thread."""

    predictor: str
    size_bytes: int
    latency_ms: float
    difference: float


def export(
    run: str | os.PathLike[str],
    out: str | os.PathLike[str],
    predictor: str | None = None,
    seed: int | None = None,
    fold: int = 0,
) -> Exported:
    """Writes the named predictor, or else the run's first that is a single network."""
    saved, out = Run(run), Path(out).expanduser()
    if out.suffix.lower() != ".onnx" or out.is_dir():
        raise HarjaxError(out, "it is no name for an ONNX file", "End it with .onnx.")
    singles = {n: p for n, p in with_variants(saved.of_seed(seed, fold)[1]).items() if p.graph}
    if not singles:
        remedy = "Trees, SVMs and the combined CNN cannot be exported; train a network."
        raise HarjaxError(saved.path, "it has no predictor that is a single network", remedy)
    if (name := predictor or next(iter(singles))) not in singles:
        cause = f"it has no single network called {name}"
        raise HarjaxError(saved.path, cause, f"Choose from {listed(singles)}.")
    chosen = singles[name]
    assert chosen.graph
    with warnings.catch_warnings(), muted("onnx_ir"):
        warnings.filterwarnings("ignore", "Explicitly requested dtype float64")  # by the converter
        model = _converted(chosen, chosen.graph)
    for key, value in _metadata(chosen, chosen.graph).items():
        model.metadata_props.add(key=key, value=json.dumps(value, ensure_ascii=False))
    content = model.SerializeToString()
    difference, latency_ms = _tried(content, chosen, chosen.graph)
    if not difference <= TOLERANCE:
        cause = f"the converted model's probabilities are off by {difference:.2g}"
        raise HarjaxError(
            out, cause, "Use the versions of jax2onnx and onnxruntime in constraints.txt."
        )
    with atomic(out) as scratch:
        scratch.write_bytes(content)
    if chosen.preprocessor.config.is_filtered:
        log.warning(
            "the file holds no Butterworth filter: its input must be filtered as in `preprocess`"
        )
    return Exported(name, len(content), latency_ms, difference)


def _scaled(preprocessor: Preprocessor, signal: Array) -> Array:
    config = preprocessor.config
    if (config.clip or config.resolution) and not config.is_filtered:
        limited = jnp.clip(signal, -config.clip, config.clip) if config.clip else signal
        if config.resolution:
            limited = jnp.round(limited / config.resolution) * config.resolution
        is_acceleration = np.isin(np.arange(signal.shape[-1]), preprocessor.acceleration)
        signal = signal + is_acceleration.astype(np.float32) * (limited - signal)
    return preprocessor.sensors.scaled(signal)


def _converted(predictor: Predictor, graph: Graph) -> Any:
    try:
        from jax2onnx import to_onnx
    except ImportError:
        remedy = "Install harjax with its extra `onnx`."
        raise HarjaxError(
            "harjax export", "it needs jax2onnx, which is not installed", remedy
        ) from None

    def whole(signal: Array, *state: Array) -> Any:
        return graph.function(_scaled(predictor.preprocessor, signal), *state)

    shapes: list[tuple] = [("batch", graph.length, len(predictor.preprocessor.outputs))]
    shapes += [("batch", *graph.state)] if graph.state else []
    return to_onnx(
        whole,
        shapes,
        model_name="harjax",
        opset=21,
        input_names=["signal", "state"][: len(shapes)],
        output_names=["probabilities", "next_state"][: len(shapes)],
    )


def _metadata(predictor: Predictor, graph: Graph) -> dict[str, Any]:
    preprocessor = predictor.preprocessor
    return {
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


def _tried(content: bytes, predictor: Predictor, graph: Graph) -> tuple[float, float]:
    """The largest difference on random signals of the training data's size, and the latency."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    random, preprocessor = np.random.default_rng(0), predictor.preprocessor
    noise = random.standard_normal((8, graph.length, len(preprocessor.outputs)), np.float32)
    inputs = {"signal": preprocessor.sensors.physical(noise)}
    if graph.state:
        inputs["state"] = random.uniform(-1, 1, (8, *graph.state)).astype(np.float32)
    signal, *state = inputs.values()
    expected = graph.function(_scaled(preprocessor, jnp.asarray(signal)), *state)
    pairs = zip(session.run(None, inputs), expected, strict=True)
    difference = max(float(np.abs(found - wanted).max()) for found, wanted in pairs)
    one, seconds = {name: each[:1] for name, each in inputs.items()}, []
    for _ in range(50):
        start = time.perf_counter()
        session.run(None, one)
        seconds.append(time.perf_counter() - start)
    return difference, 1e3 * float(np.median(seconds))
