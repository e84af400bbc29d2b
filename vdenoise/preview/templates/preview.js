// The saved page: a few frames under a few settings, all of which the file holds.

const contents = JSON.parse(element("contents").textContent);
const { shown, frames, takes } = contents;
const state = {
  frame: 0,
  take: Math.max(
    takes.findIndex((take) => take.label.endsWith(" strength 1")),
    0,
  ),
  player: null,
};

const allLoaded = (addresses) => Promise.all(addresses.map(loadedImage));
const before = await allLoaded(contents.before);
const after = await Promise.all(takes.map((take) => allLoaded(take.after)));
const repaired = await Promise.all(takes.map((take) => allLoaded(take.repaired)));

let unpacked = null; // Only the pictures on show, since all of them would not fit in memory.

function scene() {
  const { frame, take } = state;
  if (unpacked?.frame !== frame || unpacked.take !== take) {
    const [source, mended] = [pictureOf(before[frame]), repaired[take][frame] && pictureOf(repaired[take][frame])];
    const result = { ...pictureOf(after[take][frame]), source };
    unpacked = { frame, take, before: source, after: result, mended, label: takes[take].label };
  }
  return { ...unpacked, residualGain: contents.residualGain };
}

function showControls() {
  const [take, frame] = [takes[state.take], frames[state.frame]];
  setTexts({
    command: take.command,
    repairs: take.repairs && `Repaired in these frames: ${take.repairs}.`,
    position: `frame ${frame.number} at ${frame.time}`,
    play: state.player === null ? "Play" : "Pause",
  });
  for (const button of element("takes").children) button.setAttribute("aria-pressed", +button.value === state.take);
  element("frame").value = state.frame;
}

function update(changes) {
  Object.assign(state, changes);
  show();
}

function goTo(frame) {
  clearInterval(state.player);
  update({ player: null, frame: (frame + frames.length) % frames.length });
}

function togglePlaying() {
  if (state.player !== null || frames.length === 1) return goTo(state.frame);
  const next = backAndForth();
  update({ player: setInterval(() => update({ frame: next(state.frame, frames.length) }), 1000 / contents.rate) });
}

const choose = (take) => update({ take: clamp(take, 0, takes.length - 1) });

const KEYS = {
  arrowleft: () => goTo(state.frame - 1),
  arrowright: () => goTo(state.frame + 1),
  home: () => goTo(0),
  end: () => goTo(-1),
  " ": togglePlaying,
  arrowup: () => choose(state.take - 1),
  arrowdown: () => choose(state.take + 1),
  ...Object.fromEntries(takes.slice(0, 9).map((_, take) => [take + 1, () => choose(take)])),
};

function showOverview() {
  const { width, height } = contents.frame;
  const [overview, percent] = [element("overview"), (share) => `${share * 100}%`];
  const aspect = (width * contents.stretch[0]) / (height * contents.stretch[1]);
  overview.hidden = shown.width === width && shown.height === height;
  overview.firstElementChild.src = contents.overview;
  Object.assign(overview.style, { aspectRatio: aspect, maxWidth: `${130 * aspect}px` });
  Object.assign(overview.lastElementChild.style, {
    left: percent(shown.left / width),
    top: percent(shown.top / height),
    width: percent(shown.width / width),
    height: percent(shown.height / height),
  });
}

function showFacts() {
  document.title = `${contents.name} - vdenoise preview`;
  for (const id of ["name", "facts", "remarks", "noise"]) element(id).textContent = contents[id];
  element("plot").querySelector("img").src = contents.plot;
  takes.forEach((take, index) => {
    const forecast = make("small", {}, `Full run: ${take.forecast}`);
    element("takes").append(make("button", { value: index, onclick: () => choose(index) }, take.label, forecast));
  });
  element("frame").max = frames.length - 1;
  element("transport").hidden = frames.length === 1;
}

showFacts();
showOverview();
onClicks({
  previous: KEYS.arrowleft,
  next: KEYS.arrowright,
  play: togglePlaying,
  copy: copyCommand,
  "to-plot": () => element("plot").scrollIntoView(),
  "to-picture": () => window.scrollTo(0, 0),
});
element("frame").oninput = (event) => goTo(+event.target.value);
viewer.stops = contents.stops;
const hasRepairs = takes.some((take) => take.repairs);
startViewer({ ...contents, width: shown.width, height: shown.height, hasRepairs, scene, onShown: showControls }, KEYS);
