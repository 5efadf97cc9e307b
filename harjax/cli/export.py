"""harjax export"""

from argparse import Namespace

from harjax.export.onnx import export
from harjax.runs.applying import ModelChoice
from harjax.settings import parse_overrides, validate


def run(arguments: Namespace) -> None:
    choice = validate(ModelChoice, parse_overrides(arguments.overrides), "the settings")
    exported = export(arguments.run, arguments.out, **dict(choice))
    print(f"Wrote {exported.predictor} to {arguments.out}: {exported.size_bytes / 1000:,.0f} kB.")
    print(
        f"In onnxruntime it is within {exported.difference:.0e} of harjax, and predicts in "
        f"{exported.latency_ms:.2g} ms on one thread."
    )
