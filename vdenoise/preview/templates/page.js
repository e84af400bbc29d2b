const element = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

const contents = JSON.parse(element("contents").textContent);
const { shown, frames, takes } = contents;
const canvas = element("picture");
const [pictureWidth, pictureHeight] = [shown.width * contents.stretch[0], shown.height * contents.stretch[1]];
const ZOOMS = [0.125, 0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 16, 32];

const state = {
  frame: 0,
  take: Math.max(takes.findIndex((take) => take.label.endsWith(" strength 1")), 0),
  view: "wipe",
  stops: contents.stops,
  wipe: 0.5, // A share of the stage's width.
  zoom: null, // Screen pixels to one of the picture's; null fits it to the stage.
  centre: [0.5, 0.5], // The point of the picture that is in the middle of the stage.
  player: null,
};

// Pictures

async function loaded(address) {
  const image = new Image();
  await new Promise((resolve, reject) => Object.assign(image, { onload: resolve, onerror: reject, src: address }));
  return image;
}

const before = await Promise.all(contents.before.map(loaded));
const after = await Promise.all(takes.map((take) => Promise.all(take.after.map(loaded))));
const repaired = await Promise.all(takes.map((take) => Promise.all(take.repaired.map(loaded))));
const hasRepairs = takes.some((take) => take.repairs);
const scratch = Object.assign(document.createElement("canvas"), { width: shown.width, height: shown.height });
const scratchContext = scratch.getContext("2d", { willReadFrequently: true });

function pixelsOf(image) {
  scratchContext.drawImage(image, 0, 0);
  return scratchContext.getImageData(0, 0, shown.width, shown.height);
}

/** `image` with each colour sample replaced by `change(sample, index)`. Valid until the next call. */
function changed(image, change) {
  const pixels = pixelsOf(image);
  const samples = pixels.data;
  for (let index = 0; index < samples.length; index++) {
    if (index % 4 !== 3) samples[index] = change(samples[index], index);
  }
  scratchContext.putImageData(pixels, 0, 0);
  return scratch;
}

const brightness = () => contents.gainPerStop ** state.stops;
const residualGain = () => contents.residualGain * brightness();

function difference(from, to, gain) {
  const kept = pixelsOf(to).data;
  return changed(from, (sample, index) => 128 + gain * (sample - kept[index]));
}

function layer(view) {
  const [noisy, denoised] = [before[state.frame], after[state.take][state.frame]];
  const mended = repaired[state.take][state.frame] ?? noisy;
  if (view === "removed") return difference(mended, denoised, residualGain());
  if (view === "repairs") return difference(noisy, mended, contents.repairGain * brightness());
  const [image, gain] = [view === "before" ? noisy : denoised, brightness()];
  return gain === 1 ? image : changed(image, (sample) => sample * gain);
}

// Zooming and panning, in the screen's own pixels

/** A whole factor if one fills most of the stage, since any other needs interpolation, which smooths the noise. */
function fittingZoom() {
  const exact = Math.min(canvas.width / pictureWidth, canvas.height / pictureHeight);
  return Math.floor(exact) >= 0.75 * exact ? Math.floor(exact) : exact;
}

const currentZoom = () => state.zoom ?? fittingZoom();

/** Where the picture lies on the canvas. It is kept from leaving it. */
function placement() {
  const size = [pictureWidth * currentZoom(), pictureHeight * currentZoom()];
  const room = [canvas.width, canvas.height];
  state.centre = state.centre.map((centre, axis) => {
    const half = Math.min(room[axis] / size[axis] / 2, 0.5);
    return clamp(centre, half, 1 - half);
  });
  const [left, top] = state.centre.map((centre, axis) => Math.round(room[axis] / 2 - centre * size[axis]));
  return { left, top, width: size[0], height: size[1] };
}

/** One step in or out. The point at `offset` from the middle of the canvas stays where it is. */
function zoomBy(direction, offset = [0, 0]) {
  const old = currentZoom();
  const least = Math.min(fittingZoom(), 1);
  const next = direction > 0 ? ZOOMS.find((zoom) => zoom > old) : ZOOMS.findLast((zoom) => zoom < old);
  const zoom = Math.max(next ?? old, least);
  const sides = [pictureWidth, pictureHeight];
  const centre = state.centre.map((at, axis) => at + (offset[axis] / sides[axis]) * (1 / old - 1 / zoom));
  update({ zoom, centre });
}

// Showing the state

function drawPicture() {
  canvas.width = Math.max(Math.round(canvas.clientWidth * devicePixelRatio), 1);
  canvas.height = Math.max(Math.round(canvas.clientHeight * devicePixelRatio), 1);
  const context = canvas.getContext("2d");
  const { left, top, width, height } = placement();
  context.imageSmoothingEnabled = !Number.isInteger(currentZoom());
  context.imageSmoothingQuality = "high";
  context.drawImage(layer(state.view === "wipe" ? "after" : state.view), left, top, width, height);
  state.wipe = clamp(state.wipe, Math.max(left / canvas.width, 0), Math.min((left + width) / canvas.width, 1));
  if (state.view === "wipe") {
    context.rect(0, 0, Math.round(state.wipe * canvas.width), canvas.height);
    context.clip();
    context.drawImage(layer("before"), left, top, width, height);
  }
}

function showControls() {
  const [take, frame, view] = [takes[state.take], frames[state.frame], state.view];
  const result = { removed: `Removed by ${take.label}, \u00d7${+residualGain().toFixed(1)}`, before: "" };
  result.repairs = `Repaired by ${take.label}, \u00d7${+(contents.repairGain * brightness()).toFixed(1)}`;
  const texts = {
    "left-tag": view === "wipe" || view === "before" ? "Before" : "",
    "right-tag": result[view] ?? `After: ${take.label}`,
    command: take.command,
    repairs: take.repairs && `Repaired in these frames: ${take.repairs}.`,
    position: `frame ${frame.number} at ${frame.time}`,
    stops: `+${state.stops} ${state.stops === 1 ? "stop" : "stops"}`,
    zoom: `${Math.round(currentZoom() * 100)}%`,
    play: state.player === null ? "Play" : "Pause",
  };
  for (const [id, text] of Object.entries(texts)) {
    if (element(id).textContent !== text) element(id).textContent = text; // Setting it would undo a selection.
  }
  for (const button of element("views").children) button.setAttribute("aria-pressed", button.value === view);
  for (const button of element("takes").children) button.setAttribute("aria-pressed", +button.value === state.take);
  element("frame").value = state.frame;
  element("brighten").value = state.stops;
  element("wipe").hidden = view !== "wipe";
  element("wipe").style.left = `${state.wipe * 100}%`;
  element("wipe").setAttribute("aria-valuenow", Math.round(state.wipe * 100));
}

function update(changes = {}) {
  Object.assign(state, changes);
  drawPicture();
  showControls();
}

// Actions

function pause() {
  clearInterval(state.player);
  state.player = null;
}

function goTo(frame) {
  pause();
  update({ frame: (frame + frames.length) % frames.length });
}

/** Plays forwards and backwards in turn, as so short a loop would otherwise be mostly its jump. */
function togglePlaying() {
  if (state.player !== null || frames.length === 1) return goTo(state.frame);
  let direction = 1;
  const advance = () => {
    if (!frames[state.frame + direction]) direction = -direction;
    update({ frame: state.frame + direction });
  };
  update({ player: setInterval(advance, 1000 / contents.rate) });
}

const choose = (take) => update({ take: clamp(take, 0, takes.length - 1) });
const brighten = (stops) => update({ stops: clamp(stops, 0, +element("brighten").max) });
const fit = () => update({ zoom: null });

async function copyCommand() {
  getSelection().selectAllChildren(element("command"));
  const copied = await navigator.clipboard?.writeText(takes[state.take].command).then(() => true, () => false);
  element("copy").textContent = copied || document.execCommand("copy") ? "Copied" : "Selected";
  setTimeout(() => (element("copy").textContent = "Copy"), 1500);
}

const KEYS = {
  arrowleft: () => goTo(state.frame - 1),
  arrowright: () => goTo(state.frame + 1),
  home: () => goTo(0),
  end: () => goTo(-1),
  " ": togglePlaying,
  arrowup: () => choose(state.take - 1),
  arrowdown: () => choose(state.take + 1),
  w: () => update({ view: "wipe" }),
  b: () => update({ view: "before" }),
  a: () => update({ view: "after" }),
  n: () => update({ view: "removed" }),
  r: () => hasRepairs && update({ view: "repairs" }),
  "+": () => zoomBy(1),
  "=": () => zoomBy(1),
  "-": () => zoomBy(-1),
  0: fit,
  "[": () => brighten(state.stops - 0.5),
  "]": () => brighten(state.stops + 0.5),
  ...Object.fromEntries(takes.slice(0, 9).map((_, take) => [take + 1, () => choose(take)])),
};

function onKey(event) {
  const key = event.key.toLowerCase();
  const isShortcut = (event.ctrlKey || event.metaKey || event.altKey) && !event.getModifierState("AltGraph");
  const isControls = key === " " ? event.target.matches("button") : key.length > 1 && event.target.matches("input");
  if (isShortcut || isControls || !Object.hasOwn(KEYS, key)) return;
  event.preventDefault();
  const nudge = { arrowleft: -0.02, arrowright: 0.02 }[key];
  if (nudge && event.target === element("wipe")) update({ wipe: state.wipe + nudge });
  else KEYS[key]();
}

/** Calls `move(event, [dx, dy])`, in the canvas's pixels, while a pointer that went down on `target` moves. */
function onDrag(target, move) {
  let last = null;
  target.onpointerdown = (event) => {
    target.setPointerCapture(event.pointerId);
    last = event;
  };
  target.onpointermove = (event) => {
    if (last?.pointerId !== event.pointerId) return;
    move(event, [event.clientX - last.clientX, event.clientY - last.clientY].map((step) => step * devicePixelRatio));
    last = event;
  };
  target.onlostpointercapture = () => (last = null);
}

function offsetOf(event) {
  const box = canvas.getBoundingClientRect();
  const offset = [event.clientX - box.left - box.width / 2, event.clientY - box.top - box.height / 2];
  return offset.map((distance) => distance * devicePixelRatio);
}

function listenToPointer() {
  onDrag(element("wipe"), (event) => update({ wipe: 0.5 + offsetOf(event)[0] / canvas.width }));
  onDrag(canvas, (_, [across, down]) => {
    const { width, height } = placement();
    update({ centre: [state.centre[0] - across / width, state.centre[1] - down / height] });
  });
  let travel = 0; // A touchpad sends many small steps.
  element("stage").onwheel = (event) => {
    event.preventDefault();
    travel += event.deltaY * (event.deltaMode || event.ctrlKey ? 10 : 1);
    if (Math.abs(travel) < 30) return;
    zoomBy(-Math.sign(travel), offsetOf(event));
    travel = 0;
  };
  // A control that was used with the pointer gives up the focus, so the arrows and Space still step and play.
  document.onpointerup = () => setTimeout(() => document.activeElement?.blur());
}

function listenToControls() {
  const clicks = {
    previous: KEYS.arrowleft,
    next: KEYS.arrowright,
    play: togglePlaying,
    "zoom-in": KEYS["+"],
    "zoom-out": KEYS["-"],
    zoom: () => update({ zoom: 1 }),
    fit,
    copy: copyCommand,
    "to-plot": () => element("plot").scrollIntoView(),
    "to-picture": () => window.scrollTo(0, 0),
  };
  for (const [id, action] of Object.entries(clicks)) element(id).onclick = action;
  for (const button of element("views").children) button.onclick = () => update({ view: button.value });
  element("frame").oninput = (event) => goTo(+event.target.value);
  element("brighten").oninput = (event) => brighten(+event.target.value);
  document.onkeydown = onKey;
  new ResizeObserver(() => update()).observe(element("stage"));
}

// What never changes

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
    const button = Object.assign(document.createElement("button"), { value: index, onclick: () => choose(index) });
    const forecast = Object.assign(document.createElement("small"), { textContent: `Full run: ${take.forecast}` });
    button.append(take.label, forecast);
    element("takes").append(button);
  });
  if (!hasRepairs) element("show-repairs").remove();
  element("frame").max = frames.length - 1;
  element("transport").hidden = frames.length === 1;
}

showFacts();
showOverview();
listenToControls();
listenToPointer();
update();
