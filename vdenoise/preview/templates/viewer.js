// The picture, and the ways to look at it: wipe, flip, removed noise, channels, zoom and pan.

const canvas = element("picture");
const ZOOMS = [0.125, 0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 16, 32];
const CHANNELS = ["all", "luma", "chroma"];

const viewer = {
  view: "wipe",
  channel: "all",
  stops: 0,
  wipe: 0.5, // A share of the stage's width.
  zoom: null, // Screen pixels to one of the picture's; null fits it to the stage.
  centre: [0.5, 0.5], // The point of the picture that is in the middle of the stage.
};

/**
 * What is being looked at, as the page gives it to `startViewer`:
 * width, height, stretch, gainPerStop, and for repairs repairGain and hasRepairs.
 * scene(): { before, after, label, residualGain }, and maybe more. `after.source` is the result's input, and `mended`
 *   that after repairs. A `backdrop` fills in where `before` does not reach, a `lut` is looked through, and a `caveat`
 *   says how the result falls short of its label. Any picture may be missing.
 * onShown(context): called after each drawing.
 * tool(): what follows the pointer instead of panning, if anything.
 */
let subject = null;

// Zooming and panning, in the screen's own pixels

const pictureSize = () => [subject.width * subject.stretch[0], subject.height * subject.stretch[1]];

/** A whole factor if one fills most of the stage, since any other needs interpolation, which smooths the noise. */
function fittingZoom() {
  const exact = Math.min(canvas.width / pictureSize()[0], canvas.height / pictureSize()[1]);
  return Math.floor(exact) >= 0.75 * exact ? Math.floor(exact) : exact;
}

const currentZoom = () => viewer.zoom ?? fittingZoom();

/** Where the picture lies on the canvas. It is kept from leaving it. */
function placement() {
  const size = pictureSize().map((side) => side * currentZoom());
  const room = [canvas.width, canvas.height];
  viewer.centre = viewer.centre.map((centre, axis) => {
    const half = Math.min(room[axis] / size[axis] / 2, 0.5);
    return clamp(centre, half, 1 - half);
  });
  const [left, top] = viewer.centre.map((centre, axis) => Math.round(room[axis] / 2 - centre * size[axis]));
  return { left, top, width: size[0], height: size[1] };
}

/** A rectangle of the picture, as the canvas's [left, top, width, height]. */
function onCanvas({ left, top, width, height }) {
  const whole = placement();
  const [across, down] = [whole.width / subject.width, whole.height / subject.height];
  return [whole.left + left * across, whole.top + top * down, width * across, height * down];
}

/** The point of the picture at an offset from the middle of the canvas. */
function inPicture([across, down]) {
  const { left, top, width, height } = placement();
  const shares = [(canvas.width / 2 + across - left) / width, (canvas.height / 2 + down - top) / height];
  return [shares[0] * subject.width, shares[1] * subject.height];
}

function offsetOf(event) {
  const box = canvas.getBoundingClientRect();
  const offset = [event.clientX - box.left - box.width / 2, event.clientY - box.top - box.height / 2];
  return offset.map((distance) => distance * devicePixelRatio);
}

/** One step in or out. The point at `offset` from the middle of the canvas stays where it is. */
function zoomBy(direction, offset = [0, 0]) {
  const old = currentZoom();
  const least = Math.min(fittingZoom(), 1);
  const next = direction > 0 ? ZOOMS.find((zoom) => zoom > old) : ZOOMS.findLast((zoom) => zoom < old);
  const zoom = Math.max(next ?? old, least);
  const centre = viewer.centre.map((at, axis) => at + (offset[axis] / pictureSize()[axis]) * (1 / old - 1 / zoom));
  show({ zoom, centre });
}

function panBy([across, down]) {
  const { width, height } = placement();
  show({ centre: [viewer.centre[0] + across / width, viewer.centre[1] + down / height] });
}

// Drawing

const brightness = () => subject.gainPerStop ** viewer.stops;

function drawView(context, view, { before, after, mended, backdrop, lut, residualGain }) {
  const shading = { gain: brightness(), channel: viewer.channel, lut };
  const draw = (picture, gain = 1, minus = null) => {
    if (!picture) return;
    const isSharp = Number.isInteger(currentZoom()) && picture.width === picture.place.width;
    context.imageSmoothingEnabled = !isSharp;
    context.drawImage(shaded(picture, { ...shading, gain: gain * shading.gain }, minus), ...onCanvas(picture.place));
  };
  if (view === "removed" || view === "repairs") {
    context.fillStyle = "#808080";
    context.fillRect(...onCanvas({ left: 0, top: 0, ...subject }));
    if (view === "repairs") draw(before, subject.repairGain, mended ?? before);
    else if (after) draw(mended ?? after.source, residualGain, after);
    return;
  }
  draw(backdrop);
  if (view === "before" || after?.source !== before) draw(before);
  if (view === "after") draw(after);
}

function drawPicture(scene) {
  const context = freshContext(canvas);
  const { left, width } = placement();
  context.imageSmoothingQuality = "high";
  drawView(context, viewer.view === "wipe" ? "after" : viewer.view, scene);
  viewer.wipe = clamp(viewer.wipe, Math.max(left / canvas.width, 0), Math.min((left + width) / canvas.width, 1));
  if (viewer.view === "wipe") {
    context.save();
    context.rect(0, 0, Math.round(viewer.wipe * canvas.width), canvas.height);
    context.clip();
    drawView(context, "before", scene);
    context.restore();
  }
  return context;
}

function showViewerControls({ label, residualGain, caveat }) {
  const { view, channel, stops, wipe } = viewer;
  const times = (gain) => `\u00d7${+(gain * brightness()).toFixed(1)}`;
  const result = { removed: `Removed by ${label}, ${times(residualGain)}` };
  result.repairs = `Repaired by ${label}, ${times(subject.repairGain)}`;
  setTexts({
    "left-tag": view === "wipe" || view === "before" ? "Before" : "",
    "right-tag": view === "before" ? "" : `${result[view] ?? `After: ${label}`}${caveat ? ` (${caveat})` : ""}`,
    stops: `+${stops}`,
    zoom: `${Math.round(currentZoom() * 100)}%`,
  });
  for (const button of element("views").children) button.setAttribute("aria-pressed", button.value === view);
  element("channel").value = channel;
  element("brighten").value = stops;
  element("wipe").hidden = view !== "wipe";
  element("wipe").style.left = `${wipe * 100}%`;
  element("wipe").setAttribute("aria-valuenow", Math.round(wipe * 100));
}

/** Changes how the picture is looked at, and draws it. */
function show(changes = {}) {
  Object.assign(viewer, changes);
  const scene = subject.scene();
  const context = drawPicture(scene);
  showViewerControls(scene);
  subject.onShown(context);
}

// Controls

const brighten = (stops) => show({ stops: clamp(stops, 0, +element("brighten").max) });

const VIEWER_KEYS = {
  w: () => show({ view: "wipe" }),
  b: () => show({ view: "before" }),
  a: () => show({ view: "after" }),
  f: () => show({ view: viewer.view === "before" ? "after" : "before" }),
  n: () => show({ view: "removed" }),
  r: () => subject.hasRepairs && show({ view: "repairs" }),
  c: () =>
    element("channel").hidden || show({ channel: CHANNELS[(CHANNELS.indexOf(viewer.channel) + 1) % CHANNELS.length] }),
  "+": () => zoomBy(1),
  "=": () => zoomBy(1),
  "-": () => zoomBy(-1),
  z: () => show({ zoom: 1 }),
  0: () => show({ zoom: null }),
  "[": () => brighten(viewer.stops - 0.5),
  "]": () => brighten(viewer.stops + 0.5),
  "shift+arrowleft": () => panBy([-64, 0]),
  "shift+arrowright": () => panBy([64, 0]),
  "shift+arrowup": () => panBy([0, -64]),
  "shift+arrowdown": () => panBy([0, 64]),
};

function listenToPointer() {
  onDrag(element("wipe"), { move: (event) => show({ wipe: 0.5 + offsetOf(event)[0] / canvas.width }) });
  element("wipe").onkeydown = (event) => {
    const nudge = { ArrowLeft: -0.02, ArrowRight: 0.02 }[event.key];
    if (!nudge) return;
    event.stopPropagation();
    show({ wipe: viewer.wipe + nudge });
  };
  let tool = null;
  onDrag(canvas, {
    start: (event) => {
      tool = event.button === 0 && !event.shiftKey ? subject.tool?.() : null;
      tool?.start(inPicture(offsetOf(event)));
    },
    move: (event, [across, down]) => (tool ? tool.move(inPicture(offsetOf(event))) : panBy([-across, -down])),
    end: () => tool?.end(),
  });
  let travel = 0; // A touchpad sends many small steps.
  element("stage").onwheel = (event) => {
    event.preventDefault();
    travel += event.deltaY * (event.deltaMode || event.ctrlKey ? 10 : 1);
    if (Math.abs(travel) < 30) return;
    zoomBy(-Math.sign(travel), offsetOf(event));
    travel = 0;
  };
}

function startViewer(given, keys) {
  subject = given;
  const { f, z, 0: fit, "+": zoomIn, "-": zoomOut } = VIEWER_KEYS;
  onClicks({ flip: f, zoom: z, fit, "zoom-in": zoomIn, "zoom-out": zoomOut });
  if (!subject.hasRepairs) element("show-repairs").remove();
  for (const button of element("views").children) button.onclick = () => show({ view: button.value });
  element("brighten").oninput = (event) => brighten(+event.target.value);
  element("channel").onchange = (event) => show({ channel: event.target.value });
  listenToPointer();
  listenToKeys({ ...VIEWER_KEYS, ...keys });
  new ResizeObserver(() => show()).observe(element("stage"));
  show();
}

/** Steps through `count` frames forwards and backwards in turn, since a short loop would be mostly its jump. */
function backAndForth() {
  let direction = 1;
  return (frame, count) => {
    if (frame + direction < 0 || frame + direction >= count) direction = -direction;
    return clamp(frame + direction, 0, Math.max(count - 1, 0));
  };
}
