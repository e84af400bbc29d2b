// Painting the mask.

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
    await loadSheet(asset, frame).catch(({ message }) => {
      sheet.refusal = message;
      say(message);
    });
    redraw();
  });
}

function fillSheet(operation, style = "#f00", context = sheet.canvas.getContext("2d")) {
  Object.assign(context, { globalCompositeOperation: operation, fillStyle: style }).fillRect(
    0,
    0,
    facts.width,
    facts.height,
  );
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
      const { asset } = await addAsset(
        "open-mask",
        await new Promise((resolve) => context.canvas.toBlob(resolve)),
        "A painted mask",
      );
      if (scope === sheet.scope) sheet.shows = asset;
      setHere("mask", asset);
    } catch (error) {
      sheet.shows = undefined;
      say(error.message);
    }
    sheet.unsaved--;
    refresh();
  };
  const end = () => {
    const [context, refusal] = [
      make("canvas", { width: facts.width, height: facts.height }).getContext("2d"),
      sheet.refusal,
    ];
    context.drawImage(sheet.canvas, 0, 0);
    fillSheet("source-in", "#000", context);
    fillSheet("destination-over", "#fff", context);
    sheet.saving = sheet.saving.then(() => send(context, refusal));
  };
  sheet.unsaved++;
  return { paint: (step) => inTurn(() => sheet.refusal || step()).then(redraw), end: () => inTurn(end) };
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
