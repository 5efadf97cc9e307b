"""A causal predictor as the constants and tables that `templates/model.c` is written against."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal

import numpy as np

from harjax.data.events import MAX_DROPOUT_S
from harjax.data.preprocess import Preprocessor
from harjax.data.profile import sensors_of
from harjax.data.recording import Recording
from harjax.data.resampling import ANTIALIAS_ORDER, ANTIALIAS_SHARE, sinc_weights
from harjax.decoding.events import DROPOUT_MARGIN_S, TOLERANCE_S, EventDecoder, count_unknown_steps
from harjax.decoding.smoothing import Smoother
from harjax.errors import HarjaxError
from harjax.models.inputs import CHANGES
from harjax.models.tcn import BATCH_NORM_EPSILON, LSTM_TAPS, TCN
from harjax.predictors.predictor import Predictor

WeightType = Literal["int8", "float"]

_MAX_RATE_HZ, _MAX_DENOMINATOR, _MAX_SINC_WEIGHTS = 10_000, 10_000, 8192
# A value this many times the training data's size is a fault, and its square would overflow.
_ABSURD = 1e6
_MAX_G = 400  # No accelerometer shows more, not even one for impacts.
_MAX_COUNT = 2**31 - 1


@dataclass
class Tables:
    """What the templates leave open.

    Attributes:
        weight_type: How weights are stored.
        stride: The network's samples between two of its outputs.
        network_lag: Its samples by which an output is late, before any smoothing.
        macros: By name without the prefix, the values of the `#define`s.
        arrays: By name, a C type and the constant's value. Rows of a struct are tuples.
        operations: Multiply-adds for each second of signal.
    """

    weight_type: WeightType
    stride: int
    network_lag: int
    macros: dict[str, int | float | str] = field(default_factory=dict)
    arrays: dict[str, tuple[str, Any]] = field(default_factory=dict)
    operations: float = 0.0

    def size(self, name: str) -> int:
        return int(self.macros[name])

    @property
    def lag_samples(self) -> int:
        """The sensor's samples by which a prediction is late."""
        steps = max(self.size("SMOOTHER_AHEAD"), self.size("NOVELTY_WAIT"))
        lag = (self.network_lag + steps * self.stride) * self.size("RATIO_IN")
        return math.ceil(Fraction(lag + self.size("FIRST_OUTPUT"), self.size("RATIO_OUT")))


def tables_of(
    predictor: Predictor, rate_hz: float, weights: WeightType, max_gap_s: float
) -> Tables:
    """Describes a predictor to the C templates.

    Args:
        predictor: A single causal dense network, which can stream.
        rate_hz: The sensor's rate.
        weights: How the network's weights are stored.
        max_gap_s: The longest run of missing values that does not end a stream.
    """
    graph = predictor.graph
    if not (graph and graph.network and graph.step):
        raise TypeError("Only a causal dense network can be written as C.")
    module, variables = graph.network
    inputs, tables = predictor.preprocessor, Tables(weights, module.stride, graph.lag)
    tables.macros |= {"CHANNELS": len(inputs.channels), "CLASSES": len(predictor.classes)}
    _check_rate(rate_hz, inputs.rate_hz / module.stride)
    ratio = _add_resampler(tables, inputs, rate_hz)
    _add_valid_values(tables, inputs)
    _add_preprocessing(tables, inputs)
    _add_network(tables, module, variables, rate_hz / float(ratio))
    step_s = float(module.stride * ratio) / rate_hz
    _add_smoother(tables, predictor.decoder.smoother, step_s)
    _add_events(tables, predictor.decoder.events, step_s)
    # The network's outputs must fall on the samples at which harjax's windows end.
    spare = (module.stride - 1 - graph.lag) % module.stride
    tables.macros |= {
        "STARTING_SAMPLES": module.stride + spare,
        "WARM_UP_STEPS": graph.lag // module.stride,
        "REJECTS_UNKNOWN": 0,
        "NOVELTY_WAIT": 0,
        "STEP_SAMPLES": float(module.stride * ratio),
        "RATE_HZ": float(rate_hz),
        "DROPOUT_SAMPLES": f"{math.floor(MAX_DROPOUT_S * rate_hz)}u",
        "MAX_GAP_SAMPLES": math.floor(min(max_gap_s * rate_hz + 0.01, _MAX_COUNT)),
    }
    return tables


def _check_rate(rate_hz: float, prediction_rate_hz: float) -> None:
    if prediction_rate_hz <= rate_hz <= _MAX_RATE_HZ:
        return
    cause = f"it is {rate_hz:g}"
    if 0 < rate_hz < prediction_rate_hz:
        cause += ", at which one sample would give several predictions"
    lowest_hz = math.ceil(1000 * prediction_rate_hz) / 1000
    remedy = f"Give the sensor's samples a second, from {lowest_hz:g} to {_MAX_RATE_HZ:,}."
    raise HarjaxError("--rate-hz", cause, remedy)


def _design_sections(
    cutoff_hz: float, rate_hz: float, order: int
) -> list[tuple[float, float, float]]:
    """A Butterworth low-pass as trapezoidal state-variable filters, which equal SciPy's design."""
    g, sections = math.tan(math.pi * cutoff_hz / rate_hz), []
    for pair in range(order // 2):
        damping = 2 * math.sin(math.pi * (2 * pair + 1) / (2 * order))
        a1 = 1 / (1 + g * (g + damping))
        sections.append((a1, g * a1, g * g * a1))
    if order % 2:
        sections.append((0.0, 0.0, g / (1 + g)))
    return sections


def _add_resampler(tables: Tables, inputs: Preprocessor, rate_hz: float) -> Fraction:
    """Returns the sensor's samples for each of the network's."""
    like = Recording(np.zeros((1, len(inputs.channels))), inputs.channels, rate_hz)
    ratio = Fraction(rate_hz / inputs.rate_for(like)).limit_denominator(_MAX_DENOMINATOR)
    taps, first_output, sections = 2, 0, []
    if ratio > 1 and inputs.config.causal:
        sections = _design_sections(ANTIALIAS_SHARE * inputs.rate_hz, rate_hz, ANTIALIAS_ORDER)
        tables.arrays["antialias_sections"] = "Section", sections
    elif ratio != 1 and not inputs.config.causal:
        by_phase = sinc_weights(rate_hz, inputs.rate_hz)
        taps, phases = by_phase.shape[1], ratio.denominator
        if inputs.config.resampler != "sinc" or taps * phases > _MAX_SINC_WEIGHTS:
            raise HarjaxError(
                "--rate-hz",
                f"this run's resampler from {rate_hz:g} to {inputs.rate_hz:g} Hz is too large",
                f"Set the sensor to {inputs.rate_hz:g} Hz, and give --rate-hz {inputs.rate_hz:g}; "
                "distil the run; or train with preprocess.causal=true.",
            )
        # Row k is for an output that is due k phases before a sample would be a whole one late.
        after_middle = (phases - 1 - np.arange(phases)) / phases
        rows = np.rint(after_middle * (len(by_phase) - 1)).astype(int)
        tables.arrays["sinc_weights"] = "float", by_phase[rows]
        first_output = taps // 2 * phases - (phases - 1)
    channels = len(inputs.channels)
    tables.macros |= {
        "RATIO_IN": ratio.numerator,
        "RATIO_OUT": ratio.denominator,
        "FIRST_OUTPUT": first_output,
        "RESAMPLER_TAPS": taps,
        "ANTIALIAS_SECTIONS": len(sections),
        "RESAMPLER_VALUES": channels * (taps + 2 * len(sections)),
    }
    tables.operations += channels * rate_hz * (6 * len(sections) + taps / float(ratio))
    return ratio


def _add_valid_values(tables: Tables, inputs: Preprocessor) -> None:
    """What tells a measurement from a marker such as -9999, or from filler."""
    largest = _ABSURD * np.hypot(inputs.mean, inputs.std)[: len(inputs.channels)]
    profiles, gravity_axes = inputs.profile.sensors if inputs.profile else {}, []
    for name, columns in sensors_of(inputs.channels).items():
        is_accelerometer = len(columns) == 3 and columns[0] in inputs.acceleration
        if is_accelerometer and name in profiles and profiles[name].has_gravity:
            gravity_axes.append(columns)
            largest[columns] = _MAX_G * profiles[name].gravity
    tables.arrays["largest_valid"] = "float", largest
    tables.macros["GRAVITY_SENSORS"] = len(gravity_axes)
    if gravity_axes:
        tables.arrays["gravity_axes"] = "uint16_t", np.array(gravity_axes)


def _add_preprocessing(tables: Tables, inputs: Preprocessor) -> None:
    config, channels, acceleration = inputs.config, len(inputs.channels), inputs.acceleration
    quantised = len(acceleration) if config.clip or config.resolution else 0
    gravity_channels = len(acceleration) if config.removes_gravity else 0
    lowpass, gravity = [], []
    if quantised or gravity_channels:
        tables.arrays["acceleration"] = "uint16_t", acceleration
    if quantised:
        tables.arrays["clip"] = "float", config.clip or 1e30
    if quantised and config.resolution:
        tables.arrays["resolution"] = "float", config.resolution
    if config.lowpass_hz:
        lowpass = _design_sections(config.lowpass_hz, inputs.rate_hz, config.filter_order)
        tables.arrays["lowpass_sections"] = "Section", lowpass
    if gravity_channels:
        gravity = _design_sections(config.gravity_hz, inputs.rate_hz, config.filter_order)
        tables.arrays["gravity_sections"] = "Section", gravity
    tables.arrays |= {"input_mean": ("float", inputs.mean), "input_std": ("float", inputs.std)}
    sections = channels * len(lowpass) + gravity_channels * len(gravity)
    tables.macros |= {
        "INPUTS": len(inputs.outputs),
        "QUANTISED_CHANNELS": quantised,
        "ROUNDS": int(bool(config.resolution)),
        "LOWPASS_SECTIONS": len(lowpass),
        "GRAVITY_CHANNELS": gravity_channels,
        "GRAVITY_SECTIONS": len(gravity),
        "FILTER_VALUES": max(2 * sections, 1),
    }
    tables.operations += 6 * sections * inputs.rate_hz


def quantised(rows: np.ndarray, weight_type: WeightType) -> tuple[np.ndarray, np.ndarray]:
    """(row, column) values as they are stored, and the (row,) scales that give them back.

    Example:
        >>> values, scales = quantised(np.array([[-254.0, 21.5]]), "int8")
        >>> values.tolist(), scales.tolist()
        ([[-127, 11]], [2.0])
    """
    if weight_type == "float":
        return rows, np.ones(len(rows))
    scales = np.maximum(np.abs(rows).max(axis=1), 1e-30) / 127
    return np.rint(rows / scales[:, None]).astype(int), scales


class _Weights:
    """Gathers layers into one table of weights, and one of each output's scale and bias."""

    def __init__(self, weight_type: WeightType) -> None:
        self.weight_type = weight_type
        self.rows: list[np.ndarray] = []
        self.terms: list[np.ndarray] = []

    def add(self, kernel: Any, bias: Any, gain: Any = 1.0) -> tuple[int, int, int, int]:
        """The `Dense` of y = gain * (x @ kernel) + bias, for an (..., output) kernel."""
        rows = np.asarray(kernel, np.float64).reshape(-1, np.shape(kernel)[-1]).T
        rows, scale = quantised(rows, self.weight_type)
        offsets = sum(row.size for row in self.rows), sum(map(len, self.terms))
        self.rows.append(rows.ravel())
        self.terms.append(np.c_[scale * gain, bias])
        return rows.shape[1], rows.shape[0], *offsets


def _add_network(tables: Tables, module: TCN, variables: Any, rate_hz: float) -> None:
    parameters, weights = variables["params"], _Weights(tables.weight_type)
    is_8_bit = tables.weight_type == "int8"
    blocks: list[tuple[tuple[int, ...], int, int]] = []
    histories: list[tuple[int, int, int]] = []

    def add_history(width: int, frames: int) -> None:
        histories.append((width, frames, sum(history[0] * history[1] for history in histories)))

    for level in range(1, len(module.filters) + 1):
        residual = module.dilations if level == len(module.filters) else (1,)
        for position, dilation in enumerate((1, *residual)):
            name, halves_rate = f"Block_{len(blocks)}", position == 0
            block, statistics = parameters[name], variables["batch_stats"][name]
            gain = block["scale"] / np.sqrt(statistics["variance"] + BATCH_NORM_EPSILON)
            dense = weights.add(block["kernel"], block["bias"] - statistics["mean"] * gain, gain)
            blocks.append((dense, dilation, int(halves_rate)))
            # Three taps of two steps side by side are six consecutive steps.
            add_history(*((dense[0] // 6, 5) if halves_rate else (dense[0] // 3, 2 * dilation)))
            tables.operations += dense[0] * dense[1] * rate_hz / 2**level
    units, output_hz = module.lstm_units, rate_hz / module.stride
    if units:
        lstm = parameters["LSTM_0"]
        kernel = np.vstack([lstm["input_kernel"], lstm["state_kernel"]])
        tables.arrays["lstm_projection"] = "Dense", weights.add(**parameters["Dense_0"])
        tables.arrays["lstm_gates"] = "Dense", weights.add(kernel, lstm["bias"])
        add_history(units, (LSTM_TAPS - 1) * module.lstm_dilation)
        tables.operations += (LSTM_TAPS * kernel.size + module.filters[-1] * units) * output_hz
    classifier = weights.add(**parameters["Dense_1" if units else "Dense_0"])
    tables.operations += classifier[0] * classifier[1] * output_hz
    if module.triples:
        tables.arrays["axes"] = "uint16_t", np.array(module.triples)
    max_taps = max(LSTM_TAPS * units, classifier[0], *(dense[0] for dense, _, _ in blocks))
    weight_name = "int8_t" if is_8_bit else "float"
    tables.arrays |= {
        "change_gains": ("float", [gain for _, gain in CHANGES]),
        "blocks": ("Block", blocks),
        "histories": ("History", histories),
        "classifier": ("Dense", classifier),
        "channel_terms": ("float", np.vstack(weights.terms)),
        "weights": (weight_name, np.concatenate(weights.rows)),
    }
    tables.macros |= {
        "SERIES": tables.size("INPUTS") + len(module.triples),
        "HIDDEN_INPUTS": tables.size("INPUTS") if module.level_dropout == 1 else 0,
        "LONG_LAG": CHANGES[1][0],
        "LEVELS": len(module.filters),
        "BLOCKS": len(blocks),
        "HISTORIES": len(histories),
        "HISTORY_VALUES": sum(width * frames for width, frames, _ in histories),
        "HISTORY_TYPE": "uint16_t" if is_8_bit else "float",
        "IS_8_BIT": int(is_8_bit),
        "WEIGHT_TYPE": weight_name,
        "MAX_WIDTH": max(histories[0][0], *module.filters, classifier[0]),
        "MAX_TAPS": max_taps,
        # The largest input with which a layer's sum cannot overflow 32 bits.
        "MAX_FACTOR": min(2**15, 2**31 // (127 * max_taps)) - 2,
        "LSTM_UNITS": units,
        "LSTM_TAPS": LSTM_TAPS,
        "LSTM_DILATION": module.lstm_dilation,
    }


def _add_smoother(tables: Tables, smoother: object, step_s: float) -> None:
    tables.macros |= {"SMOOTHS": 0, "SMOOTHER_HAS_MEMORY": 0, "SMOOTHER_AHEAD": 0}
    if not isinstance(smoother, Smoother):
        return
    has_memory, ahead = bool(np.isfinite(smoother.evidence_hz)), smoother.steps_ahead(step_s)
    tables.macros |= {"SMOOTHS": 1, "SMOOTHER_HAS_MEMORY": int(has_memory), "SMOOTHER_AHEAD": ahead}
    tables.arrays |= {
        "evidence": ("float", smoother.evidence_hz * step_s if has_memory else 1.0),
        "log_prior": ("float", smoother.log_prior),
        "temperature": ("float", smoother.temperature),
    }
    if has_memory:
        tables.arrays["transitions"] = "float", smoother.moves(step_s)
        tables.operations += (ahead + 1) * len(smoother.log_prior) ** 2 / step_s


def _add_events(tables: Tables, decoder: EventDecoder, step_s: float) -> None:
    """The `EventDecoder`'s lengths, in whole steps."""
    peak = np.zeros(len(decoder.classes)) if decoder.thresholds is None else decoder.thresholds
    max_gap_s = max(decoder.merge_gap_s, step_s / 2) + TOLERANCE_S
    min_steps = math.ceil(min((decoder.min_event_s - TOLERANCE_S) / step_s, _MAX_COUNT))
    tables.arrays |= {
        "peak_doubt": ("float", 1 - peak),
        "hold_doubt": ("float", 1 - np.minimum(peak, decoder.hold_threshold)),
    }
    tables.macros |= {
        "BACKGROUND": f"({decoder.background})",
        "HAS_THRESHOLDS": int(decoder.thresholds is not None),
        "EVENT_GAP_STEPS": f"{math.floor(max_gap_s / step_s) + 1}u",
        "DROPOUT_GAP_STEPS": f"{math.floor((max_gap_s + DROPOUT_MARGIN_S) / step_s) + 1}u",
        "UNKNOWN_STEPS": f"{count_unknown_steps(step_s)}u",
        "EVENT_MIN_STEPS": f"{max(min_steps, 1)}u",
    }
