"""A pytest plugin for `make test-newest`: a test that fails for want of an optional package skips.

The newest Python often has no wheels of these yet. `make test` does not load this plugin, so with
the pinned versions a missing package is still a failure.
"""

import re
from importlib.util import find_spec

import pytest

OPTIONAL = ("fastavro", "h5py", "jax2onnx", "matio", "onnx", "onnxruntime", "tensorflow_datasets")
MISSING = [name for name in OPTIONAL if find_spec(name) is None]


def skipped_if_a_package_is_missing(report):
    if report.failed:
        for name in MISSING:
            # Python's own message, or harjax's.
            if re.search(
                rf"(?m)^E .*(No module named '{name}'|needs {name}\b)", str(report.longrepr)
            ):
                report.outcome = "skipped"
                report.longrepr = (report.fspath, 0, f"{name} is not installed")
                break
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return skipped_if_a_package_is_missing((yield))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return skipped_if_a_package_is_missing((yield))
