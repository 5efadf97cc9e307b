"""The one table of released names that have moved. They stay importable from their old places."""

from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# An old module, with its new home and any names that changed on the way.
MOVED: dict[str, tuple[str, dict[str, str]]] = {
    "cohort.days": ("cohort.predictions", {}),
    "cohort.extracting": ("cohort.extract", {}),
    "cohort.labelling": ("cohort.predict", {}),
    "cohort.live": ("cohort.stream", {}),
    "data.archive": ("reading.archive", {}),
    "data.config": ("reading.config", {}),
    "data.disk": ("data.memmap", {}),
    "data.files": ("reading", {}),
    "data.holding": ("data.splits", {}),
    "data.keeping": ("data.memmap", {}),
    "data.pieces": ("data.chunking", {}),
    "data.portions": ("data.splits", {}),
    "data.seconds": ("data.profile", {}),
    "data.spells": ("data.run_length", {"Spells": "RunLengths"}),
    "data.stream": ("reading.track", {"Stream": "Track"}),
    "data.taught": ("data.soft_labels", {"Taught": "SoftLabelled"}),
    "ensemble.filters": ("ensemble.filter_activation", {}),
    "ensemble.grafting": ("ensemble.filter_activation", {}),
    "ensemble.hierarchy": ("ensemble.voting", {}),
    "ensemble.smoothing": ("decoding.smoothing", {}),
    "ensemble.soup": ("ensemble.fusion", {}),
    "ensemble.temperature": ("ensemble.stacking", {}),
    "ensemble.thinning": ("ensemble.pruning", {}),
    "ensemble.weighing": ("ensemble.stacking", {}),
    "experiment.benchmarking": ("experiment.benchmark", {}),
    "experiment.config": ("experiment.presets", {}),
    "experiment.fitting": ("experiment.training", {}),
    "experiment.fusing": ("experiment.fusion", {}),
    "experiment.learning": ("experiment.fold_fit", {}),
    "experiment.personalising": ("experiment.personalisation", {}),
    "experiment.teaching": ("experiment.distillation", {}),
    "experiment.tuning": ("experiment.finetune", {}),
    "methods.fused_runs": ("methods.fusion", {}),
    "methods.predictor": ("predictors.predictor", {}),
    "methods.shared.assembling": ("methods.shared.parts", {}),
    "methods.shared.estimate": ("methods.shared.parts", {}),
    "methods.streaming": ("predictors.streaming", {}),
    "methods.tabular": ("methods.shared.tabular", {}),
    "methods.windowed": ("methods.shared.windowed", {}),
    "metrics.bootstrap": ("metrics.significance", {}),
    "models.benchmark1": ("models.wrist_benchmarks", {}),
    "models.benchmark2": ("models.wrist_benchmarks", {}),
    "models.combined": ("models.branches", {}),
    "models.densenet": ("models.tcn", {"DenseNet": "TCN"}),
    "models.multibranch": ("models.branches", {}),
    "predictors.monitor": ("predictors.check", {}),
    "predictors.scaler": ("predictors.check", {}),
    "predictors.stepwise": ("export.stepwise", {}),
    "reading.arriving": ("reading.stream", {}),
    "reading.calibrating": ("reading.assemble", {}),
    "reading.labels": ("reading.label_files", {}),
    "reading.opening": ("reading.files", {}),
    "reading.placing": ("reading.interval_labels", {}),
    "reading.slow": ("reading.slow_columns", {}),
    "reading.tables.choice": ("reading.tables.channel_columns", {}),
    "reading.tables.titles": ("reading.tables.column_names", {}),
    "runs.claim": ("runs.lock", {}),
    "runs.export": ("export.onnx", {}),
    "runs.guard": ("runs.validate", {}),
    "runs.report.charts": ("runs.report.figures", {}),
    "runs.report.league": ("runs.report.leaderboard", {}),
    "runs.standings": ("runs.rankings", {}),
    "training.rowwise": ("training.dense_network", {}),
    "training.samplewise": ("training.stateful_lstm", {}),
    "training.snapshots": ("training.members", {}),
    "training.windowwise": ("training.window_classifier", {}),
    "trees.histogram": ("trees.cuts", {}),
    "trees.scan": ("trees.cuts", {}),
}


class Forwarder(MetaPathFinder, Loader):
    """Python asks it last, and so only for a module that has no file."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        return ModuleSpec(name, self) if package == "harjax" and old in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        home, renamed = MOVED[module.__name__.partition(".")[2]]
        names = {k: v for k, v in vars(import_module(f"harjax.{home}")).items() if k[0] != "_"}
        vars(module).update(names, **{old: names[new] for old, new in renamed.items()})
