"""harjax datasets"""

from argparse import Namespace

from harjax.cli.console import print_json, print_table
from harjax.datasets import BENCHMARKS
from harjax.datasets.benchmark import Benchmark
from harjax.datasets.download import archive_path
from harjax.storage import cache_folder


def run_datasets(arguments: Namespace) -> None:
    if arguments.json:
        print_json({name: _as_json(each) for name, each in BENCHMARKS.items()})
        return
    rows = [
        [name, len(each.channels), f"{each.rate_hz:g}", each.summary, _archive_status(each)]
        for name, each in BENCHMARKS.items()
    ]
    print_table(["data.name", "channels", "Hz", "contents", "archive"], rows)
    print(f"\nArchives are downloaded to {cache_folder() / 'downloads'} unless data.path is given.")
    print("--json adds classes, units, splits, addresses and what to cite.")


def _archive_status(benchmark: Benchmark) -> str:
    if benchmark.name == "watch" or archive_path(benchmark).exists():
        return "here"
    return "by hand" if benchmark.manual else "on first use"


def _as_json(benchmark: Benchmark) -> dict[str, object]:
    keys = (
        "summary",
        "citation",
        "url",
        "classes",
        "channels",
        "rate_hz",
        "defaults",
    )
    split = benchmark.split.model_dump(exclude_defaults=True)
    return {key: getattr(benchmark, key) for key in keys} | {"split": split}
