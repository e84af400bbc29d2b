"""A chain as a Dask graph over chunks of frames, run as a stream with bounded memory."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any, Protocol, TypeAlias

from dask.optimization import cull, fuse_linear

from vdenoise.frames import Planes
from vdenoise.noise.model import Noise
from vdenoise.pipeline.engine.raster import Footage, Raster, Reader
from vdenoise.pipeline.engine.repairs import Mended, Tally, summed, tallied
from vdenoise.pipeline.engine.sums import added, divided
from vdenoise.pipeline.runtime.scheduling import compute
from vdenoise.stages.protocol import Band, Piece, Repair, Stage, Value, Window, spilled

Key: TypeAlias = tuple[Any, ...]
Graph: TypeAlias = dict[Key, Any]


class Watcher(Protocol):
    """Stages are named by their place in the chain."""

    def expect(self, tasks: Mapping[int, int]) -> None:
        """Called once, with the number of each stage's tasks."""

    def task(self, stage: int) -> AbstractContextManager[None]:
        """Each task runs within it. An exception from it stops the run."""


def run_chain(
    stages: Sequence[Stage],
    footage: Footage,
    scenes: Sequence[range],
    noise: Sequence[Noise],
    wanted: range,
    emit: Callable[[int, Planes, Planes, Mended | None], None],
    *,
    threads: int = 1,
    watcher: Watcher | None = None,
    stored: Raster | None = None,
    strength: tuple[float, ...] = (1.0, 1.0, 1.0),
    repair_noise: Sequence[Noise] = (),
) -> None:
    """Call `emit(index, noisy, denoised, mended)` for each wanted frame, in order, from one thread at a time.

    `noisy` is the input after any repairs. If the chain ends with a repair, `denoised` is the same. `mended` is
    None if it has none.

    Only what those frames depend on is read and computed, and their values depend on neither `wanted` nor `threads`.

    Args:
        footage: In the stages' planes. Each of its readers is called once.
        scenes: Ranges that together cover all frames. Nothing crosses from one to another.
        noise: One for each frame.
        stored: The raster that the footage had before it came into the stages' planes.
    """
    if not wanted:
        return
    builder = _Builder(footage, stored or footage.raster, scenes, noise, watcher)
    for index, stage in enumerate(stages):
        repairs = any(later.gives == "input" for later in stages[index:])
        builder.noise, builder.strength = (repair_noise or noise, (1.0, 1.0, 1.0)) if repairs else (noise, strength)
        builder.add(index, stage)
    graph = builder.graph
    result = builder.input if stages[-1].gives == "input" else builder.estimates[-1]
    for frame in wanted:
        earlier = [("emit", frame - 1)] if frame > wanted.start else []
        inputs = [(builder.input, frame), (result, frame), ("noisy", frame), *earlier]
        tallies = [(name, frame) for name in builder.tallies]
        graph["emit", frame] = (partial(_emit, emit, frame), inputs, tallies)
    last = ("emit", wanted[-1])
    graph, dependencies = cull(graph, [last])
    if watcher:
        watcher.expect(Counter(index for key, index in builder.owners.items() if key in graph))
    _pace_spills(graph, dependencies, builder.spills, slack=max(threads, 2))
    _add_readers(graph, dependencies, footage, wanted, slack=threads + 1)
    # Handing a task to a thread holds the GIL for longer than most of the small ones run.
    compute(fuse_linear(graph, [last], rename_keys=False)[0], last, threads)


@dataclass
class _Builder:
    """Adds stage after stage. Values are keyed (name, frame), so each is freed as soon as its last reader is done."""

    footage: Footage
    stored: Raster
    scenes: Sequence[range]
    noise: Sequence[Noise]
    watcher: Watcher | None
    graph: Graph = field(default_factory=dict)
    owners: dict[Key, int] = field(default_factory=dict)  # The stage that each timed task counts for.
    estimates: list[str] = field(default_factory=list)
    spills: list[dict[Key, list[Key]]] = field(default_factory=list)  # By pass: each task, and the sums that it joins.
    strength: tuple[float, ...] = ()
    input: str = "noisy"
    tallies: list[str] = field(default_factory=list)
    evidence: str | None = None
    flow: str | None = None
    search: tuple[str, Stage] | None = None

    def __post_init__(self) -> None:
        sources = ["noisy", "guide"] if self.footage.guide else ["noisy"]
        self.estimates += sources[1:]
        self.graph.update({(name, frame): None for name in sources for frame in range(self.footage.count)})

    def add(self, index: int, stage: Stage) -> None:
        earlier, flow = len(self.estimates), self.flow
        for number, one_pass in enumerate(stage.passes):
            self._add_pass(f"{one_pass.gives}-{index}-{number}", index, one_pass)
        del self.estimates[earlier:-1]
        self.flow, self.evidence = self.flow if stage.gives == "flow" else flow, None

    def _add_pass(self, name: str, index: int, stage: Stage) -> None:
        search = self.search if "groups" in stage.needs else None
        layout = search[1] if search else stage
        band_count = layout.bands(self.footage.raster.shapes[0])
        sums: dict[int, list[Key]] = defaultdict(list)
        joins: dict[Key, list[Key]] = defaultdict(list)
        for own, seen in _chunks(self.scenes, layout):
            for band in range(band_count):
                task = (f"task-{name}", own.start, band)
                groups = [(f"task-{search[0]}", own.start, band)] if search else []
                self._add_task(task, index, stage, own, seen, Band(band, band_count), groups)
                if stage.gives in ("flow", "evidence"):
                    self.graph.update({(name, frame): (partial(_nth, frame - own.start), task) for frame in own})
                elif stage.gives == "input":
                    for nth, frame in enumerate(own):
                        self.graph[name, frame] = (partial(_repaired, nth), task)
                        self.graph[f"tally-{name}", frame] = (partial(_tally, nth), task, (self.input, frame))
                elif stage.gives == "estimate":
                    for frame in spilled(layout._spills, own, seen) if search else own:
                        part = (f"part-{name}", frame, own.start, band)
                        self.graph[part] = (partial(_pieces_of, frame - seen.start), task)
                        total = (f"sum-{name}", frame, own.start, band)
                        self.graph[total] = (partial(added, self.footage.raster.shapes), sums[frame], part)
                        sums[frame] = [total]
                        joins[task].append(total)
        if search:
            self.spills.append(joins)
        for frame, (total,) in sums.items():
            self.graph[name, frame] = (self._timed((name, frame), index, divided), total)
        self._record(stage, name)

    def _add_task(
        self, task: Key, index: int, stage: Stage, own: range, seen: range, band: Band, groups: list[Key]
    ) -> None:
        taken: tuple[Value, ...] = (*stage.needs, *stage.uses)
        estimates = self.estimates[-stage.history :] if "estimate" in taken else []
        local = range(own.start - seen.start, own.stop - seen.start)
        fields, neutral = 1 + self.stored.interlaced, 128.0 * (self.stored.colour == "yuv")
        noise = self.noise[seen.start : seen.stop]
        run = partial(
            _run_stage, stage, Window((), noise, local, band, fields=fields, neutral=neutral, strength=self.strength)
        )
        self.graph[task] = (
            self._timed(task, index, run),
            [("noisy" if stage._checks_source else self.input, frame) for frame in seen],
            [[(name, frame) for frame in (own if stage._checks_source else seen)] for name in estimates],
            [(self.flow, frame) for frame in seen] if self.flow and "flow" in taken else [],
            groups,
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
            self.tallies.append(f"tally-{name}")
        else:
            self.estimates.append(name)

    def _timed(self, key: Key, index: int, function: Callable[..., Any]) -> Callable[..., Any]:
        self.owners[key] = index

        def timed(*arguments: Any) -> Any:
            with self.watcher.task(index) if self.watcher else nullcontext():
                return function(*arguments)

        return timed


def _chunks(scenes: Sequence[range], stage: Stage) -> Iterator[tuple[range, range]]:
    """Each task's own frames, and the frames it sees."""
    before, after = stage.reach
    for scene in scenes:
        count = -(-len(scene) // stage.chunk)
        for start, stop in pairwise(scene.start + len(scene) * i // count for i in range(count + 1)):
            first, last = start - before, stop + after
            if stage.slides:
                first, last = first - max(last - scene.stop, 0), last + max(scene.start - first, 0)
            yield range(start, stop), range(max(first, scene.start), min(last, scene.stop))


def _pace_spills(graph: Graph, dependencies: dict[Key, Any], spills: list[dict[Key, list[Key]]], slack: int) -> None:
    """A group filter's task returns sums for many frames. It starts only when earlier ones have been added up."""
    for joins in spills:
        tasks = [task for task in joins if task in graph]
        for earlier, task in zip(tasks, tasks[slack:], strict=False):
            gate = (f"added-{earlier[0]}", *earlier[1:])
            dependencies[gate] = [total for total in joins[earlier] if total in graph]
            graph[gate] = (len, dependencies[gate])
            function, *arguments = graph[task]
            graph[task] = (partial(_call_after, function), gate, *arguments)
            dependencies[task] = [*dependencies[task], gate]


def _add_readers(graph: Graph, dependencies: dict[Key, Any], footage: Footage, wanted: range, slack: int) -> None:
    """Read frames in order, each only when the output has nearly caught up with it. That bounds the memory."""
    first_use: dict[Key, int] = {}
    for frame in wanted:
        waiting: list[Key] = [("emit", frame)]
        while waiting:
            if (key := waiting.pop()) not in first_use:
                first_use[key] = frame
                waiting += dependencies[key]
    for name, read in (("noisy", footage.read), ("guide", footage.guide)):
        used = [key[1] for key in graph if key[0] == name]
        if read is None or not used:
            continue
        frames, deadline = _lazily(read, range(min(used), max(used) + 1)), wanted.stop
        for frame in range(max(used), min(used) - 1, -1):
            deadline = min(deadline, first_use.get((name, frame), deadline))
            after: list[Key] = [(name, frame - 1)] if frame > min(used) else []
            if deadline - slack in wanted:
                after.append(("emit", deadline - slack))
            graph[name, frame] = (partial(_next_frame, frames), after)


def _call_after(function: Callable[..., Any], _after: object, *arguments: Any) -> Any:
    return function(*arguments)


def _lazily(read: Reader, indices: range) -> Iterator[Planes]:
    yield from read(indices)


def _next_frame(frames: Iterator[Planes], _after: object) -> Planes:
    return next(frames)


def _run_stage(stage: Stage, empty: Window, noisy: Any, estimates: Any, flow: Any, groups: Any, evidence: Any) -> Any:
    found = groups[0] if groups else None
    return stage.run(
        replace(empty, noisy=noisy, estimates=estimates, flow=flow or None, groups=found, evidence=evidence)
    )


def _repaired(index: int, repairs: Sequence[Repair]) -> Planes:
    return repairs[index].planes


def _tally(index: int, repairs: Sequence[Repair], before: Planes) -> Tally:
    return tallied(repairs[index], before)


def _nth(index: int, values: Sequence[Any]) -> Any:
    return values[index]


def _pieces_of(frame: int, pieces: Sequence[Piece]) -> list[Piece]:
    return [piece for piece in pieces if piece.frame == frame]


def _emit(emit: Callable[..., None], frame: int, inputs: Sequence[Any], tallies: Sequence[Tally]) -> None:
    emit(frame, inputs[0], inputs[1], Mended(summed(tallies), inputs[2]) if tallies else None)
