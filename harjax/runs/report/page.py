"""A run's report.html: its protocol, scores, timeline and learning curves."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import yaml
from markupsafe import Markup

from harjax.data.recording import Recording
from harjax.data.sessions import joined_sessions
from harjax.errors import listed
from harjax.metrics.scores import SCORES, per_class
from harjax.metrics.significance import PersonConfusions, over_people
from harjax.predictors.predictor import TooShortError
from harjax.runs.caveats import (
    CLIP_SCORES,
    describe_continuous,
    describe_score_estimate,
    describe_sensitivity,
    describe_split,
    describe_unscored,
    select_leading_scores,
)
from harjax.runs.event_summary import EventSummary
from harjax.runs.folder import Run
from harjax.runs.loading import load
from harjax.runs.report.figures import (
    growth_figure,
    inline,
    learning_figure,
    operating_figure,
    styled,
)
from harjax.runs.report.html import bar, page, section, table, tag
from harjax.runs.report.traces import timeline_figure
from harjax.storage import write_text

_METRIC_LABELS = {"macro_f1": "macro F1", "accuracy": "accuracy", "mcc": "MCC"}
_TIMELINE_S = 15 * 60


def write_report(run: Run, metrics: dict[str, Any], test: Sequence[Recording]) -> None:
    """`test` holds the first fold's test recordings, for the timeline."""
    protocol, default = metrics["protocol"], metrics["default"]
    pooled = _pool_people(select_leading_scores(metrics), protocol)
    with styled():
        parts = [_render_protocol(run, protocol)]
        if not pooled:
            lead = tag("p", describe_score_estimate(metrics["estimate"]), class_="lead")
            caveat = describe_split(protocol) if protocol["one_person"] else ""
            parts = [lead, _render_warnings(caveat), *parts]
        elif pooled[default].people:
            parts = [
                _render_lead(pooled[default], metrics),
                *parts,
                _render_scores(metrics, pooled),
            ]
            if protocol["clips"]:
                parts.append(_render_clip_scores(metrics))
                test = joined_sessions(test, run.schema(0).preprocessor)
            parts += [_render_classes(default, pooled[default]), _render_confusion(pooled[default])]
            parts += [
                _render_people(pooled[default]),
                *_render_timeline(run, pooled[default], test),
            ]
        if events := EventSummary.of(metrics):
            parts = [*_render_events(events), *parts]
        parts.append(_render_learning(run))
        if pooled:
            parts.append(_render_growth(metrics))
    write_text(
        run.path / "report.html", page(f"{protocol['method']} on {protocol['data']}", *parts)
    )


def _pool_people(scores: dict[str, Any], protocol: dict[str, Any]) -> dict[str, PersonConfusions]:
    return {n: PersonConfusions.of(own, len(protocol["seeds"])) for n, own in scores.items()}


def _render_lead(pooled: PersonConfusions, metrics: dict[str, Any]) -> Markup:
    name, protocol = metrics["default"], metrics["protocol"]
    value, interval = over_people(pooled, "macro_f1")
    count = len(pooled.people)
    spread = " (95 % interval {:.3f} to {:.3f})".format(*interval) if interval else ""
    people = "1 test person" if count == 1 else f"{count} test people"
    who = f" on {people}{spread}, by the predictor “{name}”."
    lead = tag("p", "Macro F1 is ", tag("b", f"{value:.3f}"), who, class_="lead")
    if text := describe_continuous(protocol):
        lead += tag("p", text)
    caveat = describe_split(protocol)
    if not caveat and count < 5:
        caveat = (
            "With so few test people, scores on others may differ by more than any interval here."
        )
    return lead + _render_warnings(caveat, *describe_unscored(metrics))


def _render_events(events: EventSummary) -> Iterator[Markup]:
    yield tag("p", events.headline, class_="lead") + _render_warnings(
        events.protocol["event_warning"]
    )
    header, rows = events.by_class
    by_class = [table(header, rows)] if len(rows) > 1 else []
    yield section("Events", " ".join(events.explanations), table(*events.by_predictor), *by_class)
    curves = {name: events.curve(name) for name in events.pooled}
    chosen = {
        name: (scores["false_alarms_per_hour"], scores["event_recall"] or 0)
        for name, scores in events.pooled.items()
    }
    note = (
        "On the test people, as the thresholds fall; a dot is the operating point. Do not "
        "choose one from this plot: ask for it with events.false_alarms_per_hour or events.recall."
    )
    title = "Recall against false alarms"
    yield section(title, note, inline(operating_figure(curves, chosen), title))


def _render_warnings(*texts: str) -> Markup:
    return Markup().join(tag("p", text, class_="warning") for text in texts if text)


def _render_protocol(run: Run, protocol: dict[str, Any]) -> Markup:
    folds, versions = protocol["folds"], run.manifest.versions
    split = {
        "holdout": "hold-out",
        "loso": "leave one person out",
        "kfold": "folds of people",
        "final": "trained on everyone",
    }[protocol["split"]]
    rows = [("split", f"{split}, {len(folds)} folds" if len(folds) > 1 else split)]
    for side, label in {"train": "training", "val": "validation", "test": "test"}.items():
        people = "; ".join(listed([p or "unnamed" for p in fold[side]], 40) for fold in folds)
        if people and (len(folds) == 1 or side == "test"):
            rows.append((f"{label} people", people))
    made_with = f"harjax {versions['harjax']} and JAX {versions['jax']}, on {versions['device']}"
    rows += [
        ("seeds", listed(protocol["seeds"], 40)),
        *_describe_model(run),
        ("made with", made_with),
    ]
    collapsed = {
        "Every setting": yaml.safe_dump(run.manifest.config, sort_keys=False, allow_unicode=True),
        f"{len(protocol['notes'])} note(s) on the data": "\n".join(protocol["notes"][:500]),
    }
    details = [
        tag("details", tag("summary", summary), tag("pre", text))
        for summary, text in collapsed.items()
        if text
    ]
    note = ""
    if folds[0]["test"] and not protocol["within_person"]:
        note = "Test people had no part in fitting, scaling or choosing the model."
    return section("Protocol", note, table([], rows, "facts"), *details)


def _describe_model(run: Run) -> Iterator[tuple[str, str]]:
    """The first fold's inputs, selected hyperparameters and ensemble weights."""
    schema, history = run.fold().read_description(), run.fold().read_history()
    inputs = listed(schema.preprocessor.channels, 9)
    if not schema.parts:
        inputs += f", at {schema.preprocessor.rate_hz:g} Hz"
    yield "input", inputs
    if "setup" in history:
        yield "chosen", history["setup"]
    if schema.chosen:
        title = "chosen by search" if "search" in history else "fitted to the data"
        yield title, listed(f"{key}={value}" for key, value in schema.chosen.items())
    if "weights" in history:
        weights = history["weights"][0]
        yield "ensemble weights", listed(f"{name} {value:.2f}" for name, value in weights.items())


def _render_scores(metrics: dict[str, Any], pooled: dict[str, PersonConfusions]) -> Markup:
    def cell(name: str, score: str) -> Markup:
        value, interval = over_people(pooled[name], score)
        return tag(
            "td",
            f"{value:.3f} ",
            tag("small", "({:.3f} to {:.3f})".format(*interval) if interval else ""),
        )

    header, protocol = ["predictor", *_METRIC_LABELS.values()], metrics["protocol"]
    rows: list[list[str]] = []
    for name in pooled:
        label = f"{name} (default)" if name == metrics["default"] else name
        rows.append([label, *(cell(name, score) for score in _METRIC_LABELS)])
    note = (
        "Over all labelled samples of the test people, as the mean of the seeds. Brackets hold "
        "95 % bootstrap intervals over people; one person gives none."
    )
    if protocol["positive"] is not None:
        header.append("sensitivity")
        note += f" {describe_sensitivity(metrics)}"
        for row, scores in zip(rows, select_leading_scores(metrics).values(), strict=True):
            known = [value for value in scores["sensitivity"] if value is not None]
            row.append(f"{np.mean(known):.3f}" if known else "")
    return section("Scores", note, table(header, rows))


def _render_clip_scores(metrics: dict[str, Any]) -> Markup:
    by_side = [_pool_people(metrics[side], metrics["protocol"]) for side in CLIP_SCORES]
    rows = [
        [name, *(f"{over_people(pooled[name], 'macro_f1')[0]:.3f}" for pooled in by_side)]
        for name in metrics["test"]
    ]
    note = (
        "Macro F1 when each test recording is labelled on its own. This holds for ready-cut clips, "
        "and not for a recording in which the activity changes. All other scores on this page are "
        "of the joined clips."
    )
    return section("Separate clips", note, table(["predictor", *CLIP_SCORES.values()], rows))


def _render_classes(default: str, pooled: PersonConfusions) -> Markup:
    by_seed = [per_class(confusion) for confusion in pooled.counts.sum(axis=1)]
    rows = [
        [name, f"{support:,.0f}", f"{precision:.3f}", f"{recall:.3f}", *bar(f1)]
        for name, precision, recall, f1, support in zip(
            pooled.classes, *np.mean(by_seed, axis=0), strict=True
        )
    ]
    note = f"This and what follows is of the predictor “{default}”."
    return section(
        "By class", note, table(["class", "samples", "precision", "recall", "F1", ""], rows)
    )


def _render_confusion(pooled: PersonConfusions) -> Markup:
    def cell(count: float, share: float) -> Markup:
        style = f"background:rgba(37,99,168,{share**0.6:.2f})"
        if share > 0.6:
            style += ";color:#fff"
        text = ""
        if count:
            text = "<1" if share < 0.005 else f"{100 * share:.0f}"
        return tag("td", text, style=style, title=f"{count:,.0f} samples")

    counts = pooled.counts.sum(axis=1).mean(axis=0)
    columns = list(pooled.classes)
    if counts[:, -1].any():
        columns.append("no prediction")
    rows = [
        [name, *(cell(count, count / max(row.sum(), 1)) for count in row[: len(columns)])]
        for name, row in zip(pooled.classes, counts, strict=True)
    ]
    note = "Each row is a true class, and shows in % how its samples were classified."
    return section("Confusions", note, table(["true ↓, predicted →", *columns], rows, "confusion"))


def _score_people(pooled: PersonConfusions, score: str) -> np.ndarray:
    return np.mean(
        [[SCORES[score](confusion) for confusion in seed] for seed in pooled.counts], axis=0
    )


def _render_people(pooled: PersonConfusions) -> Markup:
    f1, accuracy = (_score_people(pooled, score) for score in ("macro_f1", "accuracy"))
    samples = pooled.counts[0].sum(axis=(1, 2))
    rows = [
        [pooled.people[i] or "unnamed", f"{samples[i]:,}", f"{accuracy[i]:.3f}", *bar(f1[i])]
        for i in np.argsort(f1)
    ]
    return section(
        "By person",
        "The worst come first.",
        table(["person", "samples", "accuracy", "macro F1", ""], rows),
    )


def _render_timeline(
    run: Run, pooled: PersonConfusions, test: Sequence[Recording]
) -> Iterator[Markup]:
    present = {recording.person for recording in test}
    ranked = [pooled.people[i] for i in np.argsort(_score_people(pooled, "macro_f1"))]
    ranked = [person for person in ranked if person in present]
    if not ranked:
        return
    person, remaining_s, excerpts = ranked[(len(ranked) - 1) // 2], float(_TIMELINE_S), []
    for recording in test:
        labelled = np.flatnonzero(recording.labels_in(recording.classes) >= 0)
        if recording.person == person and len(labelled) and remaining_s >= 1:
            first = max(labelled[0] - round(10 * recording.rate_hz), 0)
            excerpts.append(
                recording.cut(first, first + max(round(remaining_s * recording.rate_hz), 1))
            )
            remaining_s -= excerpts[-1].duration_s
    try:
        figure = timeline_figure(excerpts, load(run, fold=0).timelines(excerpts))
    except TooShortError:
        return
    who = f"person {person}, whose score is the median" if len(ranked) > 1 else "the test person"
    note = f"Up to {_TIMELINE_S // 60} minutes of {who}."
    yield section("Timeline", note, inline(figure, "Signal, truth and prediction over time"))


def _render_learning(run: Run) -> Markup:
    history, figures = run.fold().read_history(), []
    for name, part in history.get("parts", {"": history}).items():
        if part["epochs"]:
            figure = inline(learning_figure(part), "Learning curves")
            figures.append(tag("h3", name) + figure if name else figure)
    if not figures:
        return section("Learning curves", "This method has no epochs or rounds.")
    note = "Of the first fold." if len(run.manifest.folds) > 1 else ""
    return section("Learning curves", note, *figures)


def _render_growth(metrics: dict[str, Any]) -> Markup:
    for name, scores in select_leading_scores(metrics).items():
        if curves := [curve for curve in scores.get("ensemble_curve", ()) if curve]:
            note = (
                f"The mean of the first members of “{name}”, with no weights or smoothing; a line "
                "for each seed and fold. These are test scores, so do not choose a size by them."
            )
            return section(
                "Ensemble size", note, inline(growth_figure(curves), "Score by ensemble size")
            )
    return section("Ensemble size", "No predictor of this run has several members.")
