"""A chain as a Dask graph over chunks of frames, run as a stream with bounded memory."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

from dask.local import get_async, get_sync
from dask.optimization import cull, fuse_linear

from vdenoise.frames import Planes, Shape
from vdenoise.noise.model import Noise
from vdenoise.pipeline.engine.meter import Meter
from vdenoise.pipeline.engine.repairs import RepairTotals, summed, totals_of
from vdenoise.pipeline.engine.sums import added, divided
from vdenoise.pipeline.runtime.threads import Threads
from vdenoise.stages.protocol import Band, Piece, Repair, Stage, Value, Window, spilled

Key: TypeAlias = tuple[Any, ...]
Graph: TypeAlias = dict[Key, Any]

# Left unsaid, each of these would be taken from the Dask configuration of the program that calls us.
_SCHEDULER_OPTIONS: dict[str, Any] = {"callbacks": (), "chunksize": 1, "rerun_exceptions_locally": False}


@dataclass(frozen=True, kw_only=True)
class ChainInput:
    """The frames that a chain runs on, by position from 0. The attributes that `Window` also has mean the same.

    Attributes:
        frames: Each position's number in the clip.
        scenes: Ranges that together cover all positions. Nothing crosses from one to another.
        noise: Each position's noise, as the filters are told of it. `repair_noise` is the same at strength 1.
        read: Returns the stages' planes at a position. It is called in rising order, and so is `read_guide`.
    """

    shapes: tuple[Shape, ...]
    frames: Sequence[int]
    scenes: Sequence[range]
    noise: Sequence[Noise]
    repair_noise: Sequence[Noise]
    read: Callable[[int], Planes]
    read_guide: Callable[[int], Planes] | None = None
    strength: tuple[float, ...] = (1.0, 1.0, 1.0)
    origin: tuple[int, int] = (0, 0)
    fields: int = 1
    neutral: float = 0.0


class ChainOutput(NamedTuple):
    """One frame as it was read, after any repairs, and after the whole chain."""

    noisy: Planes
    repaired: Planes
    denoised: Planes
    repairs: RepairTotals


def run_chain(
    stages: Sequence[Stage],
    given: ChainInput,
    wanted: range,
    emit: Callable[[int, ChainOutput], None],
    threads: Threads,
    meter: Meter | None = None,
) -> None:
    """Call `emit(position, output)` for each wanted position, in order, from one thread at a time.

    Only what those frames depend on is read and computed, and their values depend on neither `wanted` nor `threads`.
    """
    builder = _Builder(given, meter)
    shared: dict[str, Any] = {name: getattr(given, name) for name in ("frames", "origin", "fields", "neutral")}
    for_filters = Window((), given.noise, range(0), strength=given.strength, **shared)
    for_repairs = Window((), given.repair_noise, range(0), **shared)
    for index, stage in enumerate(stages):
        # What counts as damage must not depend on the strength, so it applies only after the last repair.
        is_before_repair = any(later.gives == "input" for later in stages[index:])
        builder.add(index, stage, for_repairs if is_before_repair else for_filters)
    graph = builder.graph
    result = builder.input if stages[-1].gives == "input" else builder.estimates[-1]
    for frame in wanted:
        earlier = [("emit", frame - 1)] if frame > wanted.start else []
        planes = [("noisy", frame), (builder.input, frame), (result, frame)]
        graph["emit", frame] = (partial(_emit, emit, frame), planes, [(one, frame) for one in builder.repairs], earlier)
    last = ("emit", wanted[-1])
    graph, dependencies = cull(graph, [last])
    if meter:
        meter.expect(Counter(index for key, index in builder.owners.items() if key in graph))
    _pace_spills(graph, dependencies, builder.spills, slack=max(threads.count, 2))
    _add_readers(graph, dependencies, given, wanted, slack=threads.count + 1)
    # Handing a task to a thread holds the GIL for longer than most of the small ones run.
    fused = fuse_linear(graph, [last], rename_keys=False)[0]
    if threads.count > 1:
        get_async(threads.submit, threads.count, fused, last, **_SCHEDULER_OPTIONS)
        return
    with threads.core():
        get_sync(fused, last, **_SCHEDULER_OPTIONS)


@dataclass
class _Builder:
    """Adds stage after stage to a graph. Values are keyed (name, position), so each is freed after its last reader.

    Attributes:
        owners: The stage that each timed task counts for.
        spills: For each pass of a group filter, its tasks and the sums that each adds to.
        input: The name of the latest repaired input. Likewise `estimates`, `repairs`, `evidence`, `flow` and `search`.
    """

    given: ChainInput
    meter: Meter | None
    graph: Graph = field(default_factory=dict)
    owners: dict[Key, int] = field(default_factory=dict)
    spills: list[dict[Key, list[Key]]] = field(default_factory=list)
    input: str = "noisy"
    estimates: list[str] = field(default_factory=list)
    repairs: list[str] = field(default_factory=list)
    evidence: str | None = None
    flow: str | None = None
    search: tuple[str, Stage] | None = None

    def __post_init__(self) -> None:
        sources = ["noisy", "guide"] if self.given.read_guide else ["noisy"]
        self.estimates += sources[1:]
        self.graph.update({(name, frame): None for name in sources for frame in range(len(self.given.frames))})

    def add(self, index: int, stage: Stage, whole: Window) -> None:
        """Add the stage's passes, whose windows are parts of `whole`. Later stages see only what the last gives."""
        earlier, flow = len(self.estimates), self.flow
        costs = [one_pass.cost for one_pass in stage.passes]
        for number, one_pass in enumerate(stage.passes):
            self._add_pass(
                f"{one_pass.gives}-{index}-{number}", index, one_pass, whole, costs[number] / (sum(costs) or 1)
            )
        del self.estimates[earlier:-1]
        self.flow, self.evidence = self.flow if stage.gives == "flow" else flow, None

    def _add_pass(self, name: str, index: int, stage: Stage, whole: Window, share: float) -> None:
        """Add a task for each chunk and band. `share` is this pass's part of its stage's work."""
        search = self.search if "groups" in stage.needs else None
        layout = search[1] if search else stage
        band_count = layout.bands(self.given.shapes[0])
        sums: dict[int, list[Key]] = defaultdict(list)
        joins: dict[Key, list[Key]] = defaultdict(list)
        for own, seen in _chunks(self.given.scenes, layout):
            part, local = slice(seen.start, seen.stop), range(own.start - seen.start, own.stop - seen.start)
            for band in range(band_count):
                task = (f"task-{name}", own.start, band)
                window = replace(
                    whole, noise=whole.noise[part], frames=whole.frames[part], own=local, band=Band(band, band_count)
                )
                run = self._timed(task, index, partial(_run_stage, stage, window), share * len(own) / band_count)
                groups = [(f"task-{search[0]}", own.start, band)] if search else []
                self.graph[task] = (run, groups, *self._inputs(stage, own, seen))
                if stage.gives in ("flow", "evidence"):
                    self.graph.update({(name, frame): (partial(_nth, frame - own.start), task) for frame in own})
                elif stage.gives == "input":
                    for nth, frame in enumerate(own):
                        self.graph[name, frame] = (partial(_repaired, nth), task)
                        self.graph[f"totals-{name}", frame] = (partial(_totals, nth), task, (self.input, frame))
                elif stage.gives == "estimate":
                    for frame in spilled(layout._spills, own, seen) if search else own:
                        pieces = (f"pieces-{name}", frame, own.start, band)
                        self.graph[pieces] = (partial(_pieces_of, frame - seen.start), task)
                        total = (f"sum-{name}", frame, own.start, band)
                        self.graph[total] = (partial(added, self.given.shapes), sums[frame], pieces)
                        sums[frame] = [total]
                        joins[task].append(total)
        if search:
            self.spills.append(joins)
        for frame, (total,) in sums.items():
            self.graph[name, frame] = (self._timed((name, frame), index, divided, 0), total)
        self._record(stage, name)

    def _inputs(self, stage: Stage, own: range, seen: range) -> tuple[list[Any], ...]:
        """Return the keys of a task's noisy frames, estimates, flow and evidence."""
        taken: tuple[Value, ...] = (*stage.needs, *stage.uses)
        estimates = self.estimates[-stage.history :] if "estimate" in taken else []
        return (
            [("noisy" if stage._checks_source else self.input, frame) for frame in seen],
            [[(name, frame) for frame in (own if stage._checks_source else seen)] for name in estimates],
            [(self.flow, frame) for frame in seen] if self.flow and "flow" in taken else [],
            [(self.evidence, frame) for frame in seen] if self.evidence and "evidence" in taken else [],
        )

    def _record(self, stage: Stage, name: str) -> None:
        if stage.gives == "flow":
            self.flow = name
        elif stage.gives == "groups":
            self.search = name, stage
        elif stage.gives == "evidence":
            self.evidence = name
        elif stage.gives == "input":
            self.input = name
            self.repairs.append(f"totals-{name}")
        else:
            self.estimates.append(name)

    def _timed(self, key: Key, index: int, function: Callable[..., Any], frames: float) -> Callable[..., Any]:
        self.owners[key], meter = index, self.meter

        def timed(*arguments: Any) -> Any:
            with meter.task(index, frames) if meter else nullcontext():
                return function(*arguments)

        return timed


def _chunks(scenes: Sequence[range], stage: Stage) -> Iterator[tuple[range, range]]:
    """Yield each task's own frames, and the frames that it sees."""
    before, after = stage.reach
    for scene in scenes:
        count = -(-len(scene) // stage.chunk)
        for start, stop in pairwise(scene.start + len(scene) * i // count for i in range(count + 1)):
            first, last = start - before, stop + after
            if stage.slides:
                first, last = first - max(last - scene.stop, 0), last + max(scene.start - first, 0)
            yield range(start, stop), range(max(first, scene.start), min(last, scene.stop))


def _pace_spills(graph: Graph, dependencies: dict[Key, Any], spills: list[dict[Key, list[Key]]], slack: int) -> None:
    """Make a group filter's task wait until earlier ones' sums have been added up, since each returns many frames."""
    for joins in spills:
        tasks = [task for task in joins if task in graph]
        for earlier, task in zip(tasks, tasks[slack:], strict=False):
            gate = (f"added-{earlier[0]}", *earlier[1:])
            dependencies[gate] = [total for total in joins[earlier] if total in graph]
            graph[gate] = (len, dependencies[gate])
            function, *arguments = graph[task]
            graph[task] = (partial(_call_after, function), gate, *arguments)
            dependencies[task] = [*dependencies[task], gate]


def _add_readers(graph: Graph, dependencies: dict[Key, Any], given: ChainInput, wanted: range, slack: int) -> None:
    """Read frames in order, each only when the output has nearly caught up with it. That bounds the memory."""
    first_use: dict[Key, int] = {}
    for frame in wanted:
        waiting: list[Key] = [("emit", frame)]
        while waiting:
            if (key := waiting.pop()) not in first_use:
                first_use[key] = frame
                waiting += dependencies[key]
    for name, read in (("noisy", given.read), ("guide", given.read_guide)):
        used = [key[1] for key in graph if key[0] == name]
        if read is None or not used:
            continue
        deadline = wanted.stop
        for frame in range(max(used), min(used) - 1, -1):
            deadline = min(deadline, first_use.get((name, frame), deadline))
            after: list[Key] = [(name, frame - 1)] if frame > min(used) else []
            if deadline - slack in wanted:
                after.append(("emit", deadline - slack))
            graph[name, frame] = (partial(_call_after, partial(read, frame)), after)


def _call_after(function: Callable[..., Any], _after: object, *arguments: Any) -> Any:
    return function(*arguments)


def _run_stage(stage: Stage, empty: Window, groups: Any, noisy: Any, estimates: Any, flow: Any, evidence: Any) -> Any:
    found = groups[0] if groups else None
    return stage.run(
        replace(empty, noisy=noisy, estimates=estimates, flow=flow or None, groups=found, evidence=evidence)
    )


def _repaired(index: int, repairs: Sequence[Repair]) -> Planes:
    return repairs[index].planes


def _totals(index: int, repairs: Sequence[Repair], before: Planes) -> RepairTotals:
    return totals_of(repairs[index], before)


def _nth(index: int, values: Sequence[Any]) -> Any:
    return values[index]


def _pieces_of(frame: int, pieces: Sequence[Piece]) -> list[Piece]:
    return [piece for piece in pieces if piece.frame == frame]


def _emit(
    emit: Callable[..., None], frame: int, planes: list[Planes], repairs: list[RepairTotals], _after: Any
) -> None:
    noisy, repaired, denoised = planes
    emit(frame, ChainOutput(noisy, repaired, denoised, summed(repairs)))
