"""Many fits on the same people: each group held out in turn, or nobody.

One small network keeps only one core busy, so on a CPU several fits run at once. A fit's result
depends on its config alone, and is kept in the workspace, so that an interrupted run goes on.
"""

import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from harjax.data.memmap import each_of
from harjax.data.preprocess import Preprocessor
from harjax.data.recording import Recording
from harjax.data.sessions import Session, arrangements_for, simulated_sessions
from harjax.data.sliding import threads
from harjax.data.splits import Fold, excerpts
from harjax.data.timeline import Timeline, packed, unpacked
from harjax.errors import HarjaxError, muted
from harjax.methods.method import Config, Fitted, FittedPart, Method, Schema
from harjax.methods.shared.schemas import schema_of
from harjax.storage import atomic, remove
from harjax.training import hosts
from harjax.training.checkpoint import load_arrays, load_notes, save_arrays
from harjax.training.loop import Workspace

K = TypeVar("K")
R = TypeVar("R")

# More signal than this adds time, and next to nothing to what a comparison of models shows.
_JUDGED_S = 48 * 3600


class Part(NamedTuple):
    """A method with its settings, for one seed."""

    method: Method[Any]
    config: Config


class DivergedError(HarjaxError):
    """A fit broke off."""

    part = ""


class Crossfit:
    """`groups` divide the labelled recordings, which are as they were read.

    If they are clips, give `session_inputs`, the preprocessor whose channels and units the sessions
    get. Models are then trained and evaluated on sessions that are simulated within each group.

    Attributes:
        everyone: What the final models are trained on.
        recordings: The evaluation set: the groups, or excerpts if they are long.
    """

    def __init__(
        self,
        everyone: Sequence[Recording],
        groups: Sequence[Sequence[Recording]],
        place: Workspace,
        session_inputs: Preprocessor | None = None,
    ) -> None:
        self.groups, self.workspace = groups, place
        self._group_of = {each: turn for turn, group in enumerate(groups) for each in group}
        self.everyone = self._scaled_by = list(everyone)
        self._training = judged = groups
        if session_inputs:
            arrangements = arrangements_for(everyone)
            self._training = [
                simulated_sessions(each, session_inputs, arrangements) for each in groups
            ]
            judged = [simulated_sessions(each, session_inputs) for each in groups]
            self.everyone, self._scaled_by = list(chain(*self._training)), list(chain(*judged))
            # Apart from any fits on the clips themselves, which an interrupted run may have left.
            self.workspace = place.within("sessions")
        self.judged = [excerpts(group, _JUDGED_S / len(groups)) for group in judged]
        self.recordings = [each for group in self.judged for each in group]
        self._inputs: dict[Any, tuple[Schema, dict[Recording, Recording]]] = {}
        self._lock, self._stop = threading.Lock(), threading.Event()

    def held_out(
        self, stage: str, parts: Mapping[str, Part], also: Sequence[Recording] = ()
    ) -> dict[str, list[Timeline] | DivergedError]:
        """Each part's timelines of `recordings`, by models that were not trained on them; and then
        of those that `beyond(also)` gives."""
        turns, more = range(len(self.groups)), self.beyond(also)
        held = [self.judged[turn] + [r for r in more if self._turn_of(r) == turn] for turn in turns]
        found = self._run(
            {
                (name, turn): partial(self._turn, f"{stage}-{name}-{turn}", part, turn, held[turn])
                for turn in turns
                for name, part in parts.items()
            }
        )
        result: dict[str, list[Timeline] | DivergedError] = {}
        for name in parts:
            own = [found[name, turn] for turn in turns]
            failures = [each for each in own if isinstance(each, DivergedError)]
            said = (t for each in own if not isinstance(each, DivergedError) for t in each)
            known = dict(zip(chain(*held), said, strict=not failures))
            result[name] = failures[0] if failures else [known[r] for r in self.recordings + more]
        return result

    def beyond(self, some: Sequence[Recording]) -> list[Recording]:
        """Those of them that are in a group, but are not judged whole."""
        judged = set(self.recordings)
        return [r for r in dict.fromkeys(some) if r not in judged and self._turn_of(r) is not None]

    def _turn_of(self, recording: Recording) -> int | None:
        """Its group, or the one that has all of a session's clips; None if there is none."""
        sources = [recording]
        if isinstance(recording, Session):
            sources = [clip for clip, _, _ in recording.sources]
        turns = {self._group_of.get(each) for each in sources}
        return turns.pop() if len(turns) == 1 else None

    def on_everyone(
        self, stage: str, parts: Mapping[str, Part]
    ) -> dict[str, FittedPart | DivergedError]:
        return self._run({n: partial(self._whole, f"{stage}-{n}", p) for n, p in parts.items()})

    def _run(self, jobs: Mapping[K, Callable[[], R]]) -> dict[K, R | DivergedError]:
        def attempt(job: Callable[[], R]) -> R | DivergedError:
            try:
                return job()
            except DivergedError as error:
                return error

        self.workspace.on_epoch(0, len(jobs), {})
        with muted("absl"), ThreadPoolExecutor(_workers()) as pool:
            futures = {key: pool.submit(attempt, job) for key, job in jobs.items()}
            try:
                for done, future in enumerate(as_completed(futures.values()), start=1):
                    future.result()
                    self.workspace.on_epoch(done, len(jobs), {})
            except BaseException:
                self._stop.set()
                pool.shutdown(cancel_futures=True)
                raise
        return {key: future.result() for key, future in futures.items()}

    def _turn(self, name: str, part: Part, turn: int, held: list[Recording]) -> list[Timeline]:
        file = self.workspace.folder / f"{name}.npz"
        schema = self._prepared(part.config)[0]
        if file.exists():
            with np.load(file, allow_pickle=False) as arrays:
                return unpacked(dict(arrays), schema.classes, [each.span_s for each in held])
        others = [each for k, group in enumerate(self._training) if k != turn for each in group]
        (weights,) = self._fit(name, part, others).weights
        predictor = next(iter(part.method.predictors(part.config, schema, weights).values()))
        # A validation person's simulated session is usually among those that are judged anyway.
        keys = [each.digest if isinstance(each, Session) else each for each in held]
        distinct = dict(zip(keys, held, strict=True))
        known = dict(zip(distinct, predictor.timelines([*distinct.values()]), strict=True))
        timelines = [known[key] for key in keys]
        if hosts.is_first():
            with atomic(file) as scratch, scratch.open("wb") as handle:
                np.savez(handle, **packed(timelines))
            remove(self.workspace.folder / name)
        return timelines

    def _whole(self, name: str, part: Part) -> FittedPart:
        folder, schema = self.workspace.folder / f"{name}-fitted", self._prepared(part.config)[0]
        if folder.exists():
            notes = load_notes(folder)
            members, history = notes.pop("members"), notes.pop("epochs")
            fitted = Fitted([load_arrays(folder)], members, history, learnt=notes)
            return FittedPart(part.config, schema, fitted)
        fitted = self._fit(name, part, self.everyone)
        if hosts.is_first():
            save_arrays(folder, fitted.weights[0], fitted.record)
        return FittedPart(part.config, schema, fitted)

    def _fit(self, name: str, part: Part, train: Sequence[Recording]) -> Fitted:
        def go_on(*_: object) -> None:
            if self._stop.is_set():
                raise CancelledError

        schema, physical = self._prepared(part.config)
        place = Workspace(self.workspace.folder / name, go_on)
        fitted = part.method.fit(part.config, schema, [physical[each] for each in train], [], place)
        if failure := fitted.failure:
            raise DivergedError(failure.place, failure.cause, failure.remedy)
        return fitted

    def _prepared(self, config: Config) -> tuple[Schema, dict[Recording, Recording]]:
        """One scaling serves all turns, so that they share compiled code. It reads no label."""
        with self._lock:
            key = (config.preprocess, config.is_isotropic)
            if key not in self._inputs:
                schema = schema_of(config, Fold(self._scaled_by, [], []), is_part=True)
                wanted = list(dict.fromkeys(chain(self.everyone, *self._training)))
                physical = each_of(wanted, schema.preprocessor.physical)
                self._inputs[key] = schema, dict(zip(wanted, physical, strict=True))
            return self._inputs[key]


def _workers() -> int:
    """One where JAX has other devices or hosts, whose steps must come in the same order."""
    return threads() if jax.default_backend() == "cpu" and jax.device_count() == 1 else 1
