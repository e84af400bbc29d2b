"""A chain as a Dask graph over chunks of frames, run as a stream with bounded memory."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from dask.local import get_async, get_sync
from dask.optimization import cull, fuse_linear

from vdenoise.frames import Floats, Planes, Shape
from vdenoise.noise.model import Noise
from vdenoise.pipeline.engine.chunks import chunks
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
        read: Returns the stages' planes at a position. It is called in rising order, and so is `read_guide`. A
            pass over blocks also calls it, further ahead and from any thread.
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
    emit: Callable[[int, Any], None],
    threads: Threads,
    meter: Meter | None = None,
    finish: Callable[[int, ChainOutput], Any] = lambda position, output: output,
) -> None:
    """Call `emit(position, finish(position, output))` for each wanted position, in order, from one thread at a time.

    `finish` may run on several threads at once.
    Only what those frames depend on is read and computed, and their values depend on neither `wanted` nor `threads`.
    """
    builder = _Builder(given, meter)
    shared: dict[str, Any] = {name: getattr(given, name) for name in ("frames", "origin", "fields", "neutral")}
    for_filters = Window((), given.noise, range(0), strength=given.strength, **shared)
    for_repairs = Window((), given.repair_noise, range(0), **shared)
    for index, stage in enumerate(stages):
        # What counts as damage must not depend on the strength, so it applies only after the last repair.
        is_before_repair = any(later.gives == "input" for later in stages[index:])
        whole = for_repairs if is_before_repair else for_filters
        if "plates" in stage.uses and stages[index + 1 :]:
            builder.add_plates(index + 1, stages[index + 1], whole)
        builder.add(index, stage, whole)
    graph = builder.graph
    result = builder.estimates[-1] if stages and stages[-1].gives != "input" else builder.input
    for frame in wanted:
        earlier = [("emit", frame - 1)] if frame > wanted.start else []
        planes = [("noisy", frame), (builder.input, frame), (result, frame)]
        graph["finish", frame] = (partial(_finish, finish, frame), planes, [(one, frame) for one in builder.repairs])
        graph["emit", frame] = (partial(_call_after, partial(emit, frame)), earlier, ("finish", frame))
    last = ("emit", wanted[-1])
    graph, dependencies = cull(graph, [last])
    if meter:
        meter.expect(Counter(index for key, index in builder.owners.items() if key in graph))
    _pace_spills(graph, dependencies, builder.spills, slack=max(threads.count, 2))
    _add_readers(graph, dependencies, given, wanted, builder.ahead, slack=threads.count + 1)
    # Handing a task to a thread holds the GIL for longer than most of the small ones run.
    fused = fuse_linear(graph, [last], rename_keys=False)[0]
    if threads.count > 1:
        get_async(threads.submit, threads.count, fused, last, **_SCHEDULER_OPTIONS)
        return
    with threads.core():
        get_sync(fused, last, **_SCHEDULER_OPTIONS)


@dataclass(frozen=True)
class _OnDemand(Sequence[Planes]):
    """Frames that are read when they are asked for."""

    read: Callable[[int], Planes]
    positions: range

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, index: Any) -> Any:
        return self.read(self.positions[index])


@dataclass
class _Builder:
    """Adds stage after stage to a graph. Values are keyed (name, position), so each is freed after its last reader.

    Attributes:
        owners: The stage that each timed task counts for.
        spills: For each pass of a group filter, its tasks and the sums that each adds to.
        ahead: The tasks that read a block of the input by themselves, and the size of such a block.
        input: The name of the latest repaired input. Likewise `estimates`, `repairs`, `evidence`, `calm` and so on.
    """

    given: ChainInput
    meter: Meter | None
    graph: Graph = field(default_factory=dict)
    owners: dict[Key, int] = field(default_factory=dict)
    spills: list[dict[Key, list[Key]]] = field(default_factory=list)
    ahead: dict[Key, int] = field(default_factory=dict)
    input: str = "noisy"
    estimates: list[str] = field(default_factory=list)
    repairs: list[str] = field(default_factory=list)
    evidence: str | None = None
    plates: str | None = None
    calm: str | None = None
    flow: str | None = None
    search: tuple[str, Stage, str | None] | None = None

    def __post_init__(self) -> None:
        sources = ["noisy", "guide"] if self.given.read_guide else ["noisy"]
        self.estimates += sources[1:]
        self.graph.update({(name, frame): None for name in sources for frame in range(len(self.given.frames))})

    def add(self, index: int, stage: Stage, whole: Window) -> None:
        """Add the stage's passes, whose windows are parts of `whole`. Later stages see only what the last gives."""
        earlier, flow, ready = len(self.estimates), self.flow, _passes_for_plates(stage)
        self._add_passes(index, stage, whole, range(ready if self.plates else 0, len(stage.passes)))
        del self.estimates[earlier:-1]
        self.flow, self.plates = self.flow if stage.gives == "flow" else flow, None if ready else self.plates

    def add_plates(self, index: int, stage: Stage, whole: Window) -> None:
        """Add the passes that make the stage's plates, if it has any. They need no estimate, so they can go first."""
        self._add_passes(index, stage, whole, range(_passes_for_plates(stage)))

    def _add_passes(self, index: int, stage: Stage, whole: Window, numbers: range) -> None:
        passes = stage.passes
        for number in numbers:
            share = passes[number].cost / (sum(one.cost for one in passes) or 1)
            self._add_pass(f"{passes[number].gives}-{index}-{number}", index, passes[number], whole, share)
        self.evidence = None

    def _add_pass(self, name: str, index: int, stage: Stage, whole: Window, share: float) -> None:
        """Add a task for each chunk and band. `share` is this pass's part of its stage's work."""
        search = self.search if "groups" in stage.needs else None
        self.calm = search[2] if search else self.calm  # Every filter of these groups must fill what they skipped.
        layout = search[1] if search else stage
        band_count = layout.bands(self.given.shapes[0])
        sums: dict[int, list[Key]] = defaultdict(list)
        joins: dict[Key, list[Key]] = defaultdict(list)
        for own, seen in chunks(self.given.scenes, self.given.frames, layout):
            part, local = slice(seen.start, seen.stop), range(own.start - seen.start, own.stop - seen.start)
            for band in range(band_count):
                task = (f"task-{name}", own.start, band)
                window = replace(
                    whole, noise=whole.noise[part], frames=whole.frames[part], own=local, band=Band(band, band_count)
                )
                if stage._block and "input" in stage.uses and self.input == "noisy":
                    # Frames that waited for the filters to catch up would fill the memory, so they are read twice.
                    window, self.ahead[task] = replace(window, noisy=_OnDemand(self.given.read, seen)), stage._block
                run = self._timed(task, index, partial(_run_stage, stage, window), share * len(own) / band_count)
                groups = [(f"task-{search[0]}", own.start, band)] if search else []
                self.graph[task] = (run, groups, *self._inputs(stage, own, seen))
                if stage.gives in ("flow", "evidence", "plates"):
                    self.graph.update({(name, frame): (partial(_nth, frame - own.start), task) for frame in own})
                elif stage.gives == "input":
                    for nth, frame in enumerate(own):
                        self.graph[name, frame] = (partial(_repaired, nth), task)
                        self.graph[f"totals-{name}", frame] = (partial(_totals, nth), task, (self.input, frame))
                elif stage.gives == "estimate":
                    if stage._marks_calm:
                        self.graph.update(
                            {(f"calm-{name}", one): (partial(_calm, one - seen.start), task) for one in own}
                        )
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
        """Return the keys of a task's noisy frames, estimates, flow, evidence, calm and plates."""
        taken: tuple[Value, ...] = (*stage.needs, *stage.uses)
        estimates = self.estimates[-stage.history :] if "estimate" in taken else []
        is_held = not stage._block or ("input" in taken and self.input != "noisy")
        return (
            [("noisy" if stage._checks_source else self.input, frame) for frame in seen if is_held],
            [[(name, frame) for frame in (own if stage._checks_source else seen)] for name in estimates],
            *(
                [(name, frame) for frame in seen] if name and value in taken else []
                for value, name in (("flow", self.flow), ("evidence", self.evidence), ("calm", self.calm))
            ),
            [(self.plates, frame) for frame in own] if self.plates and "plates" in taken else [],
        )

    def _record(self, stage: Stage, name: str) -> None:
        if stage.gives == "flow":
            self.flow = name
        elif stage.gives == "groups":
            self.search = name, stage, self.calm
        elif stage.gives == "evidence":
            self.evidence = name
        elif stage.gives == "plates":
            self.plates = name
        elif stage.gives == "input":
            self.input = name
            self.repairs.append(f"totals-{name}")
        else:
            self.estimates.append(name)
            self.calm = f"calm-{name}" if stage._marks_calm else None

    def _timed(self, key: Key, index: int, function: Callable[..., Any], frames: float) -> Callable[..., Any]:
        self.owners[key], meter = index, self.meter

        def timed(*arguments: Any) -> Any:
            with meter.task(index, frames) if meter else nullcontext():
                return function(*arguments)

        return timed


def _pace_spills(graph: Graph, dependencies: dict[Key, Any], spills: list[dict[Key, list[Key]]], slack: int) -> None:
    """Make a group filter's task wait until earlier ones' sums have been added up, since each returns many frames."""
    for joins in spills:
        tasks = [task for task in joins if task in graph]
        for earlier, task in zip(tasks, tasks[slack:], strict=False):
            gate = (f"added-{earlier[0]}", *earlier[1:])
            dependencies[gate] = [total for total in joins[earlier] if total in graph]
            graph[gate] = (len, dependencies[gate])
            _hold_until(graph, task, gate)
            dependencies[task] = [*dependencies[task], gate]


def _add_readers(
    graph: Graph, dependencies: dict[Key, Any], given: ChainInput, wanted: range, ahead: dict[Key, int], slack: int
) -> None:
    """Read frames in order, each only when the output has nearly caught up with it. That bounds the memory."""
    first_use: dict[Key, int] = {}
    for frame in wanted:
        waiting: list[Key] = [("emit", frame)]
        while waiting:
            if (key := waiting.pop()) not in first_use:
                first_use[key] = frame
                waiting += dependencies[key]
    for task, block in ahead.items():
        if task in graph and (gate := first_use[task] - slack - block // 2) in wanted:
            _hold_until(graph, task, ("emit", gate))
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


def _hold_until(graph: Graph, task: Key, gate: Key) -> None:
    function, *arguments = graph[task]
    graph[task] = (partial(_call_after, function), gate, *arguments)


def _call_after(function: Callable[..., Any], _after: object, *arguments: Any) -> Any:
    return function(*arguments)


def _run_stage(stage: Stage, empty: Window, groups: Any, noisy: Any, estimates: Any, flow: Any, *notes: Any) -> Any:
    window = replace(empty, noisy=noisy or empty.noisy, estimates=estimates, flow=flow or None)
    evidence, calm, plates = notes
    return stage.run(replace(window, groups=groups[0] if groups else None, evidence=evidence, calm=calm, plates=plates))


def _passes_for_plates(stage: Stage) -> int:
    return next((count for count, one in enumerate(stage.passes, 1) if one.gives == "plates"), 0)


def _calm(frame: int, pieces: Sequence[Piece]) -> list[Floats | None]:
    return [piece.calm for piece in _pieces_of(frame, pieces)]


def _repaired(index: int, repairs: Sequence[Repair]) -> Planes:
    return repairs[index].planes


def _totals(index: int, repairs: Sequence[Repair], before: Planes) -> RepairTotals:
    return totals_of(repairs[index], before)


def _nth(index: int, values: Sequence[Any]) -> Any:
    return values[index]


def _pieces_of(frame: int, pieces: Sequence[Piece]) -> list[Piece]:
    return [piece for piece in pieces if piece.frame == frame]


def _finish(finish: Callable[..., Any], frame: int, planes: list[Planes], repairs: list[RepairTotals]) -> Any:
    noisy, repaired, denoised = planes
    return finish(frame, ChainOutput(noisy, repaired, denoised, summed(repairs)))
