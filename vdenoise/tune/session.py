"""One clip being tuned: all that outlives a reload of the page, and what the page can ask for."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Self

from pydantic import BaseModel, Field

from vdenoise.errors import ConfigError, InputError
from vdenoise.noise.flat_area import MIN_FLAT_SIDE
from vdenoise.noise.report import summary
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.memory import ThreadBudget
from vdenoise.pipeline.config.document import Document, document_of
from vdenoise.pipeline.config.look import load_look
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.engine.engine import Engine
from vdenoise.pipeline.jobs.measuring import measure_region
from vdenoise.pipeline.runtime.machine import thread_count
from vdenoise.preview.candidates import readable
from vdenoise.shell import command_line
from vdenoise.tune.assets import Assets
from vdenoise.tune.background import Message, Precedence, collected_notices, in_words, started
from vdenoise.tune.clips import Clips
from vdenoise.tune.export import Exporter, Order
from vdenoise.tune.facts import facts_of
from vdenoise.tune.looks import Look, opened_look, sent_look, settings_of, settled
from vdenoise.tune.lut import Table, read_cube
from vdenoise.tune.pictures import Count, Want
from vdenoise.tune.planning import Planner
from vdenoise.tune.projector import Projector
from vdenoise.tune.running import Run
from vdenoise.tune.survey import Survey
from vdenoise.video.format.region import Region


class Box(BaseModel):
    """A flat region of a frame: its width, height, left and top."""

    look: Look
    frame: Count
    region: tuple[Count, Count, Count, Count]


class SentLook(BaseModel):
    """A look's file, and the assets that the files chosen with it have become, by their names."""

    name: str = Field(max_length=255)
    content: list[Annotated[int, Field(ge=0, le=255)]]
    assets: dict[str, str] = {}


class Session:
    """The clip, its look's files, and the threads that work on them. Its actions may block, and run on any thread.

    Attributes:
        outlet: Takes each message for the page, with any bytes. Its future ends once they have left.
        kept: The page's own state, as it last sent it.
        failure: Ends with the error that makes going on pointless.
    """

    def __init__(
        self,
        clips: Clips,
        config: Path | None = None,
        preset: str | None = None,
        workers: int | None = None,
        codecs: Sequence[str] = (),
    ) -> None:
        self.outlet: Callable[[Message, bytes], Future[None]] = lambda *_: started(lambda: None)
        self.kept: str | None = None
        self.failure: Future[BaseException] = Future()
        self._threads, self._codecs, self._precedence = thread_count(workers), codecs, Precedence()
        self._lut: tuple[str, list[Table]] | None = None
        self._run: Run | None = None
        self._starting = threading.Lock()
        with ExitStack() as stack:
            first = load_look(config, preset=preset)
            self.clips = clips
            stack.callback(clips.close)
            clips.begin(first)
            self.assets = Assets()
            stack.callback(self.assets.close)
            self._first = self._first_look(config, preset, first)
            if self.clips.indexed.done():
                self.clips.indexed.result().fitted(first)
            self._stack = stack.pop_all()
        self._exporter = Exporter(self.clips, self.assets, workers, config)
        self._planner = Planner(self._exporter)
        self._absence = ExitStack()  # Nothing is surveyed for a page that nobody has open.
        self._absence.enter_context(self._precedence.claimed())
        self._projector = Projector(self.clips, self.assets, self._threads, self._precedence, self._send)
        self._survey = Survey(self.clips, self._threads, self._precedence, self._send)
        self._first.add_done_callback(lambda _: self.clips.indexed.add_done_callback(self._on_indexed))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._precedence.close()
        self._projector.close()
        self._stack.close()
        self.cancel()

    # The page comes and goes

    def greeting(self) -> list[Message]:
        """Return all that a new page needs to know."""
        self._absence.close()
        return [self._facts() | {"kept": self.kept}, *self._survey.found, *([self._run.state] if self._run else [])]

    def part(self) -> None:
        self._absence.enter_context(self._precedence.claimed())
        self._projector.ask(None)

    def show(self, want: Want | None) -> None:
        self._survey.focus = want.frame if want else self._survey.focus
        self._projector.ask(want)

    # Actions

    def place(self, text: str) -> Message:
        return {"frame": self.clips.best.source.place(text, "the place")[0]}

    def measure(self, box: Box) -> Message:
        """Measure the noise in a box, and keep the profile for the look to name."""
        if min(box.region[:2]) < MIN_FLAT_SIDE:
            raise ConfigError(f"the box is too small to measure; draw it at least {MIN_FLAT_SIDE} pixels on each side")
        with self._precedence.claimed(), collected_notices() as notices:
            clip = self._fitted(box.look)[0]
            series = clip.series_at(box.frame)
            frames = range(min(box.frame, series.frames[-1]), series.frames.stop)
            notices.clear()
            with Engine(clip, ThreadBudget(self._threads)) as engine:
                profile = measure_region(engine, frames, clip.raster(series), str(Region(*box.region)))
        label = f"{summary(profile)}, from a box at frame {frames.start}"
        return self._asset(self.assets.add_profile(profile.to_json().encode(), label)) | {"notices": notices}

    def add_mask(self, content: bytes, name: str) -> Message:
        with collected_notices():
            return self._asset(self.assets.add_mask(content, readable(name), self.clips.best.source))

    def add_profile(self, content: bytes, name: str) -> Message:
        return self._asset(self.assets.add_profile(content, readable(name)))

    def mask_png(self, name: str, frame: int) -> tuple[Message, bytes]:
        if not name.startswith("mask-"):
            raise ConfigError("there is no such mask")
        with collected_notices():
            source = self.clips.best.source
            moves, png = self.assets.mask_png(name, source, min(frame, source.frames - 1))
        return {"moves": moves}, png

    def open_look(self, sent: SentLook) -> Message:
        document = document_of(bytes(sent.content), readable(sent.name))
        with collected_notices():
            look = sent_look(document, sent.assets, self.assets)
            return {"look": settled(look, self._fitted(look, document)[1])}

    def open_lut(self, content: bytes, name: str) -> Message:
        self._lut = readable(name), read_cube(content, readable(name))
        return {}

    def lut(self) -> tuple[Message, bytes]:
        """Return the latest LUT's name and the shapes of its tables, and all their colours."""
        if self._lut is None:
            raise InputError("no LUT is open")
        name, tables = self._lut
        shapes = [{key: value for key, value in vars(table).items() if key != "colours"} for table in tables]
        return {"name": name, "tables": shapes}, b"".join(table.colours.astype("<f4").tobytes() for table in tables)

    def command(self, order: Order) -> Message:
        with collected_notices():
            words, needs_file = self._exporter.arguments(order)
            return {"command": command_line(["vdenoise", *words]), "needsFile": needs_file}

    def save(self, order: Order) -> Message:
        with collected_notices():
            if self.clips.indexed.done():
                self._fitted(order.look)
            return {"saved": readable(str(self._exporter.save(order)))}

    def plan(self, order: Order) -> Message:
        with self._precedence.claimed():
            return self._planner.plan(order)

    def drop_plan(self) -> Message:
        self._planner.cancel()
        return {}

    def run(self, order: Order) -> Message:
        with self._starting, collected_notices():
            if self._run and self._run.is_running:
                raise ConfigError("a run is under way; wait for it, or cancel it")
            output, (arguments, needs_file) = self._exporter.output(order), self._exporter.arguments(order)
            exists = self._exporter.check_output(order, self._fitted(order.look)[0])
            if exists:
                order.require_consent(output)
            if needs_file:
                self._exporter.save(order)
            self.drop_plan()
            self._run = Run([*arguments, *["--overwrite"] * exists], readable(output), self._precedence, self._send)
        return {}

    def cancel(self) -> Message:
        if self._run and self._run.is_running:
            self._run.cancel()
        return {}

    def _first_look(self, config: Path | None, preset: str | None, settings: Settings) -> Future[Look]:
        """Return the look of the command line. Zones can be placed only once the clip is indexed."""
        look = opened_look(config, preset, self.assets)
        if settings.zones:
            return started(lambda: settled(look, self.clips.indexed.result().fitted(settings)))
        (future := Future[Look]()).set_result(settled(look, settings))
        return future

    def _fitted(self, look: Look, document: Document | None = None) -> tuple[Clip, Settings]:
        return self.clips.fitted(settings_of(look, self.assets, document))

    def _asset(self, name: str) -> Message:
        return {"asset": name, "label": self.assets.labels[name]}

    def _facts(self) -> Message:
        has_look = self._first.done() and not self._first.exception()
        labels = {name: readable(label) for name, label in self.assets.labels.items()}
        own = {"look": self._first.result() if has_look else None, "labels": labels, "codecs": self._codecs}
        return facts_of(self.clips) | own

    def _on_indexed(self, indexed: Future[Clip]) -> None:
        if error := indexed.exception() or self._first.exception():
            self._send({"type": "ended", "reason": in_words(error)})
            self.failure.set_result(error)
        else:
            self._send(self._facts())

    def _send(self, message: Message, data: bytes = b"") -> Future[None]:
        return self.outlet(message, data)
