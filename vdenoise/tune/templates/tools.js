// Working on the picture itself: the box that measures noise, the choice of a brush, and the navigator.

const BOX_SIDE = 128; // Of the box that Enter puts in the middle.
const NAVIGATOR_SIDE = 160;
const ADVICE = {
  box: "Drag a box over a flat area without detail, such as a wall or the sky.",
  protect: "Paint what is to stay as it is. Shift and drag moves the view.",
  expose: "Paint what is to be denoised. Shift and drag moves the view.",
};

const tools = { chosen: null, box: null, isMeasuring: false, pointer: null };

const isBrush = () => tools.chosen === "protect" || tools.chosen === "expose";
const brushRadius = () => (element("brush").value * Math.min(facts.width, facts.height)) / 200;

function updateTools(changes) {
  Object.assign(tools, changes);
  redraw();
}

function chooseTool(name) {
  Object.assign(tools, { chosen: tools.chosen === name ? null : name, box: null });
  if (tools.chosen) element(isBrush() ? "fold-mask" : "fold-noise").open = true;
  refresh();
}

// The box

function boxInFrame() {
  const [[x1, y1], [x2, y2]] = tools.box.map(([x, y]) => [
    Math.round(clamp(x, 0, facts.width)),
    Math.round(clamp(y, 0, facts.height)),
  ]);
  return { width: Math.abs(x2 - x1), height: Math.abs(y2 - y1), left: Math.min(x1, x2), top: Math.min(y1, y2) };
}

const boxTool = {
  start: (point) => updateTools({ box: [point, point] }),
  move: (point) => tools.box && updateTools({ box: [tools.box[0], point] }),
  end: saying(async () => {
    if (!tools.box) return;
    const setHere = settingLater();
    updateTools({ isMeasuring: true });
    try {
      const { asset, notices } = await addAsset("measure", {
        look: currentLook(),
        frame: shownFrame(),
        region: Object.values(boxInFrame()),
      });
      setHere("noise", asset);
      if (notices.length) say(`${notices[0]}; draw another box, or undo`);
      else if (tools.chosen === "box") tools.chosen = null;
    } finally {
      updateTools({ isMeasuring: false, box: null });
    }
  }),
};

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
    for (const [strokeStyle, width] of [
      ["#000", 3],
      ["#fff", 1],
    ]) {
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
  context.drawImage(
    shaded(latest.backdrop, { gain: brightness(), channel: viewer.channel, lut: activeLut() }),
    0,
    0,
    small.width,
    small.height,
  );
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
  setTexts({
    "advice-text": tools.isMeasuring ? "Measuring the noise\u2026" : (ADVICE[tools.chosen] ?? ""),
    lut: openedLut ? "LUT" : "LUT\u2026",
  });
  if (openedLut) element("lut").title = `View through ${openedLut.name} (L)`;
}

function listenToTools() {
  const recentre = (event) => {
    const box = element("navigator").getBoundingClientRect();
    show({ centre: [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height] });
  };
  onDrag(element("navigator"), { start: recentre, move: recentre });
  canvas.addEventListener("pointermove", (event) => isBrush() && updateTools({ pointer: offsetOf(event) }));
  canvas.onpointerleave = () => updateTools({ pointer: null });
  element("brush").oninput = () => redraw();
  onClicks({
    ...Object.fromEntries(Object.keys(ADVICE).map((name) => [name, () => chooseTool(name)])),
    "drop-tool": () => chooseTool(null),
    invert: invertMask,
    "drop-mask": () => setValue("mask", null),
    "open-mask": () =>
      chooseFiles("image/*", async (file) => setValue("mask", (await addAsset("open-mask", file)).asset)),
    lut: toggleLut,
    "other-lut": chooseLut,
  });
}
