// Working on the picture itself: the box that measures noise, the mask's brushes, the navigator, and the LUT.

const BOX_SIDE = 128; // Of the box that Enter puts in the middle.
const NAVIGATOR_SIDE = 160;
const ADVICE = {
  box: "Drag a box over a flat area without detail, such as a wall or the sky.",
  protect: "Paint what is to stay as it is. Shift and drag moves the view.",
  expose: "Paint what is to be denoised. Shift and drag moves the view.",
};

const tools = { chosen: null, box: null, isMeasuring: false, pointer: null };
// The mask, as red that is opaque where it protects. Loading and painting take turns, so that no stroke is lost.
const sheet = {
  canvas: make("canvas"),
  scope: "", // The variant and the zone that it is for.
  shows: undefined, // What was last loaded into it or saved from it.
  refusal: "", // Why it cannot be painted on.
  turns: Promise.resolve(),
  saving: Promise.resolve(),
  unsaved: 0,
};
const movingMasks = new Set();
const lut = { isOpen: false, isOn: false };
let openedLut = null;

const isBrush = () => tools.chosen === "protect" || tools.chosen === "expose";
const brushRadius = () => (element("brush").value * Math.min(facts.width, facts.height)) / 200;
const activeLut = () => (lut.isOn ? openedLut : null);

function chooseTool(name) {
  Object.assign(tools, { chosen: tools.chosen === name ? null : name, box: null });
  if (tools.chosen) element(isBrush() ? "fold-mask" : "fold-noise").open = true;
  refresh();
}

// The box

function boxInFrame() {
  const [[x1, y1], [x2, y2]] = tools.box.map(([x, y]) => [Math.round(clamp(x, 0, facts.width)), Math.round(clamp(y, 0, facts.height))]);
  return { width: Math.abs(x2 - x1), height: Math.abs(y2 - y1), left: Math.min(x1, x2), top: Math.min(y1, y2) };
}

const boxTool = {
  start: (point) => redraw((tools.box = [point, point])),
  move: (point) => tools.box && redraw((tools.box[1] = point)),
  end: saying(async () => {
    if (!tools.box) return;
    const setHere = settingLater();
    redraw((tools.isMeasuring = true));
    try {
      const { asset, notices } = await addAsset("measure", { look: currentLook(), frame: shownFrame(), region: Object.values(boxInFrame()) });
      setHere("noise", asset);
      if (notices.length) say(`${notices[0]}; draw another box, or undo`);
      else if (tools.chosen === "box") tools.chosen = null;
    } finally {
      refresh(Object.assign(tools, { isMeasuring: false, box: null }));
    }
  }),
};

// The mask

const inTurn = (work) => (sheet.turns = sheet.turns.then(work));

async function loadSheet(asset, frame) {
  const context = Object.assign(sheet.canvas, { width: facts.width, height: facts.height }).getContext("2d");
  sheet.refusal = "";
  if (!asset) return;
  const { bytes, moves } = await ask("mask", { asset, frame });
  const { samples } = pictureOf(await createImageBitmap(new Blob([bytes])));
  for (let at = 0; at < samples.length; at += 4) {
    samples[at + 3] = 255 - samples[at];
    samples[at] = 255;
    samples[at + 1] = samples[at + 2] = 0;
  }
  context.putImageData(new ImageData(samples, facts.width), 0, 0);
  if (!moves) return;
  movingMasks.add(asset);
  sheet.refusal = "this mask is a video, and cannot be changed here; choose No mask to paint a still one";
}

/** Loads the mask that the controls are for, unless the sheet has it or is ahead of it. */
function updateSheet() {
  const [asset, frame, scope] = [valueOf("mask"), playhead.frame, `${chosenVariant()} ${editedZone()?.start}`];
  const shows = movingMasks.has(asset) ? `${asset} ${frame}` : asset;
  if (scope === sheet.scope && (shows === sheet.shows || sheet.unsaved)) return;
  Object.assign(sheet, { scope, shows });
  inTurn(async () => {
    if (movingMasks.has(asset) && shows !== sheet.shows && !sheet.unsaved) return; // It has been scrubbed past.
    await loadSheet(asset, frame).catch((error) => say((sheet.refusal = error.message)));
    redraw();
  });
}

function fillSheet(operation, style = "#f00", context = sheet.canvas.getContext("2d")) {
  Object.assign(context, { globalCompositeOperation: operation, fillStyle: style }).fillRect(0, 0, facts.width, facts.height);
}

function paintLine(from, to, radius, protects) {
  const context = sheet.canvas.getContext("2d");
  const dabs = Math.max(Math.ceil((4 * Math.hypot(to[0] - from[0], to[1] - from[1])) / radius), 1);
  context.globalCompositeOperation = protects ? "source-over" : "destination-out";
  for (let dab = 1; dab <= dabs; dab++) {
    const [x, y] = from.map((start, axis) => start + ((to[axis] - start) * dab) / dabs);
    const soft = context.createRadialGradient(x, y, 0.6 * radius, x, y, radius); // A hard edge would show in the grain.
    soft.addColorStop(0, "#f00f");
    soft.addColorStop(1, "#f000");
    Object.assign(context, { fillStyle: soft }).fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
  }
}

/** Begins a change of the mask. `paint` takes each step of it, and `end` sends it as black on white. */
function maskChange() {
  updateSheet();
  const [setHere, scope] = [settingLater(), sheet.scope];
  const send = async (context, refusal) => {
    try {
      if (refusal) throw new Error(refusal);
      const { asset } = await addAsset("open-mask", await new Promise((resolve) => context.canvas.toBlob(resolve)), "A painted mask");
      if (scope === sheet.scope) sheet.shows = asset;
      setHere("mask", asset);
    } catch (error) {
      sheet.shows = undefined;
      say(error.message);
    }
    refresh(sheet.unsaved--);
  };
  const end = () => {
    const [context, refusal] = [make("canvas", { width: facts.width, height: facts.height }).getContext("2d"), sheet.refusal];
    context.drawImage(sheet.canvas, 0, 0);
    fillSheet("source-in", "#000", context);
    fillSheet("destination-over", "#fff", context);
    sheet.saving = sheet.saving.then(() => send(context, refusal));
  };
  sheet.unsaved++;
  return { paint: (step) => inTurn(() => sheet.refusal || redraw(step())), end: () => inTurn(end) };
}

function brushStroke() {
  const [radius, protects, isFirst] = [brushRadius(), tools.chosen === "protect", !valueOf("mask") && !sheet.unsaved];
  let [stroke, last] = [null, null];
  const move = (point) => {
    const from = last ?? point;
    stroke.paint(() => paintLine(from, point, radius, protects));
    last = point;
  };
  const start = (point) => {
    stroke = maskChange();
    if (isFirst && !protects) stroke.paint(() => fillSheet("source-over")); // Only what is painted is denoised, then.
    move(point);
  };
  return { start, move, end: () => stroke.end() };
}

function invertMask() {
  const { paint, end } = maskChange();
  paint(() => fillSheet("xor"));
  end();
}

const currentTool = () => (isBrush() ? brushStroke() : tools.chosen && !tools.isMeasuring ? boxTool : null);

/** Uses the tool in the middle of the stage, for those without a pointer. */
function useToolInMiddle() {
  const [tool, middle, reach] = [currentTool(), inPicture([0, 0]), isBrush() ? 0 : BOX_SIDE / 2];
  tool?.start(middle.map((at) => at - reach));
  tool?.move(middle.map((at) => at + reach));
  tool?.end();
}

// Drawing over the picture

function drawTool(context) {
  const outline = (path) => {
    for (const [strokeStyle, width] of [["#000", 3], ["#fff", 1]]) {
      Object.assign(context, { strokeStyle, lineWidth: width * devicePixelRatio }).stroke(path);
    }
  };
  const path = new Path2D();
  if (tools.box) path.rect(...onCanvas(boxInFrame()));
  if (isBrush()) {
    context.globalAlpha = 0.35;
    context.drawImage(sheet.canvas, ...onCanvas({ left: 0, top: 0, ...subject }));
    context.globalAlpha = 1;
    const [[left, top], radius] = [inPicture(tools.pointer ?? [0, 0]), brushRadius()];
    path.ellipse(...onCanvas({ left, top, width: radius, height: radius }), 0, 0, 2 * Math.PI);
  }
  outline(path);
}

function drawNavigator() {
  const [[left, top, right, bottom], small] = [visibleEdges(), element("navigator")];
  small.hidden = !latest.backdrop || (right - left > facts.width - 1 && bottom - top > facts.height - 1);
  if (small.hidden) return;
  const scale = Math.min(NAVIGATOR_SIDE / pictureSize()[0], (0.7 * NAVIGATOR_SIDE) / pictureSize()[1]);
  Object.assign(small.style, { width: `${pictureSize()[0] * scale}px`, height: `${pictureSize()[1] * scale}px` });
  const context = freshContext(small);
  const [across, down] = [small.width / facts.width, small.height / facts.height];
  context.imageSmoothingQuality = "high";
  context.drawImage(shaded(latest.backdrop, { gain: brightness(), channel: viewer.channel, lut: activeLut() }), 0, 0, small.width, small.height);
  Object.assign(context, { strokeStyle: styleOf("--accent"), lineWidth: 1.5 * devicePixelRatio });
  context.strokeRect(left * across, top * down, (right - left) * across, (bottom - top) * down);
}

function showTools(context) {
  drawTool(context);
  drawNavigator();
  if (isBrush()) updateSheet();
  for (const name of Object.keys(ADVICE)) element(name).setAttribute("aria-pressed", tools.chosen === name);
  element("stage").toggleAttribute("data-tool", Boolean(tools.chosen));
  element("advice").hidden = !tools.chosen;
  element("lut").setAttribute("aria-pressed", Boolean(activeLut()));
  element("other-lut").hidden = !openedLut;
  setTexts({ "advice-text": tools.isMeasuring ? "Measuring the noise\u2026" : ADVICE[tools.chosen] ?? "", lut: openedLut ? "LUT" : "LUT\u2026" });
  if (openedLut) element("lut").title = `View through ${openedLut.name} (L)`;
}

// The LUT

async function fetchLut() {
  const { name, tables, bytes } = await ask("lut");
  let offset = bytes.byteOffset;
  for (const table of tables) {
    table.colours = new Float32Array(bytes.buffer, offset, 3 * table.size ** table.dimensions);
    offset += table.colours.byteLength;
  }
  openedLut = { name, tables };
  redraw((lut.isOpen = true));
}

function chooseLut() {
  chooseFiles(".cube", async (file) => {
    await ask("open-lut", file);
    lut.isOn = true;
    await fetchLut();
  });
}

const toggleLut = () => (openedLut ? redraw((lut.isOn = !lut.isOn)) : chooseLut());

function listenToTools() {
  const recentre = (event) => {
    const box = element("navigator").getBoundingClientRect();
    show({ centre: [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height] });
  };
  onDrag(element("navigator"), { start: recentre, move: recentre });
  canvas.addEventListener("pointermove", (event) => isBrush() && redraw((tools.pointer = offsetOf(event))));
  canvas.onpointerleave = () => redraw((tools.pointer = null));
  element("brush").oninput = () => redraw();
  onClicks({
    ...Object.fromEntries(Object.keys(ADVICE).map((name) => [name, () => chooseTool(name)])),
    "drop-tool": () => chooseTool(null),
    invert: invertMask,
    "drop-mask": () => setValue("mask", null),
    "open-mask": () => chooseFiles("image/*", async (file) => setValue("mask", (await addAsset("open-mask", file)).asset)),
    lut: toggleLut,
    "other-lut": chooseLut,
  });
}
