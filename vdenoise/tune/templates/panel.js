// The side panel: variants, where the settings apply, and a control for each of them.

const SLIDERS = {
  // The name, and the end of the slider. Larger numbers can be typed.
  strength: ["Strength", 3],
  "luma-strength": ["Brightness noise", 3],
  "chroma-strength": ["Colour noise", 5],
  "shadow-strength": ["Shadows", 3],
  "highlight-strength": ["Highlights", 3],
  "fine-strength": ["Fine grain", 3],
  "coarse-strength": ["Coarse blotches", 3],
  grain: ["Keep grain", 1],
  sharpen: ["Sharpen", 4],
  regrain: ["Fresh grain", 2],
  sigma: ["Noise level (sigma)", 50],
};
const STRENGTH_STEP = 0.1;

let marked = null; // The range that is being marked: { first, last, formerStart }.

const presetIn = (look, zone) =>
  valueIn(look, zone, "stages") ? "" : (valueIn(look, zone, "preset") ?? facts.defaultPreset);

/** A look at a frame in a few words. */
function describe(look, frame) {
  const zone = zoneIn(look, frame);
  const name = variants().length > 1 ? `${variantName(variants().indexOf(look))}, ` : "";
  const range = zone ? `, in frames ${zone.start} to ${zone.end - 1}` : "";
  return `${name}${presetIn(look, zone) || "own stages"}, strength ${valueIn(look, zone, "strength")}${range}`;
}

function buildSlider(key) {
  const [[name], { limit, help }] = [SLIDERS[key], facts.controls[key]];
  const step = key === "sigma" ? 0.5 : 0.05;
  const slider = make("input", { type: "range", id: key, min: 0, step });
  const number = make("input", {
    type: "number",
    id: `${key}-number`,
    min: 0,
    max: limit,
    step,
    placeholder: "auto",
    ariaLabel: name,
  });
  slider.setAttribute("aria-describedby", `${key}-help`);
  slider.oninput = () => setValue(key, +slider.value, key);
  slider.onchange = () => (gesture = null);
  number.onchange = () => {
    setValue(key, number.value === "" ? undefined : clamp(+number.value, 0, limit));
    number.value = valueOf(key) ?? "";
  };
  const line = make("p", { id: `${key}-help` }, help.replace("--", "the "));
  const control = make("div", { className: "control" }, make("label", { htmlFor: key }, name), number, slider, line);
  control.dataset.key = key;
  return control;
}

function buildPanel() {
  for (const holder of document.querySelectorAll("[data-sliders]"))
    holder.append(...holder.dataset.sliders.split(" ").map(buildSlider));
  for (const control of document.querySelectorAll(".control")) {
    const title = `Reset ${control.firstElementChild.textContent.toLowerCase()}`;
    const onclick = () => setValue(control.dataset.key, undefined);
    control.append(make("button", { className: "clear", title, ariaLabel: title, onclick }, "\u21ba"));
  }
  const own = make("option", { value: "", id: "own-stages", disabled: true }, "The look's own stages");
  element("preset").append(
    own,
    ...facts.presets.map(({ name, help }) => make("option", { value: name, title: help }, name)),
  );
  for (let index = 0; index < MOST_VARIANTS; index++) {
    element("variants").append(make("button", { onclick: () => chooseVariant(index) }, variantName(index)));
  }
  for (const key of ["preset", "field-order"]) element(key).onchange = ({ target }) => setValue(key, target.value);
  element("keep-defects").onchange = ({ target }) => setValue("keep-defects", target.checked);
  element("set").onchange = ({ target }) => {
    const lines = target.value
      .split("\n")
      .map((line) => line.trim())
      .filter(Boolean);
    setValue("set", lines.length ? lines : undefined);
  };
  element("range").onsubmit = (event) => {
    event.preventDefault();
    saying(keepRange)();
  };
  for (const end of ["first", "last"]) element(`range-${end}`).onchange = saying(readRange);
  onClicks({
    "add-variant": addVariant,
    "drop-variant": dropVariant,
    undo: () => travel(-1),
    redo: () => travel(1),
    reset,
    "open-look": () => chooseFiles("", openLook, true),
    whole: () => editWholeClip(true),
    zone: () => editWholeClip(false),
    "add-scene": saying(addSceneZone),
    "add-range": markIn,
    "edit-zone": () => markRange(editedZone().start, editedZone().end - 1, editedZone().start),
    "drop-zone": dropZone,
    "mark-in": markIn,
    "mark-out": markOut,
    "drop-range": dropRange,
    "open-noise": () =>
      chooseFiles(".json", async (file) => setValue("noise", (await addAsset("open-noise", file)).asset)),
  });
}

// Zones

function markRange(first, last, formerStart = marked?.formerStart) {
  if (!facts.allowsZones) return;
  marked = { first, last, formerStart };
  [element("range-first").value, element("range-last").value] = [first, last];
  refresh();
}

function dropRange() {
  marked = null;
  refresh();
}

function editWholeClip(ignoresZone) {
  edits.ignoresZone = ignoresZone;
  refresh();
}

function markIn() {
  const later = Math.min(shownFrame() + Math.round(2 * facts.rate), facts.frames) - 1;
  markRange(shownFrame(), marked?.last >= shownFrame() ? marked.last : later);
}

const markOut = () => markRange(Math.min(marked?.first ?? 0, shownFrame()), shownFrame());

/** Takes the range from its fields, which may hold times. */
async function readRange() {
  const places = await Promise.all(
    ["first", "last"].map((end) => ask("place", { text: element(`range-${end}`).value })),
  );
  const [first, last] = places.map(({ frame }) => Math.min(frame, facts.frames - 1));
  if (marked) Object.assign(marked, { first, last });
  redraw();
}

async function keepRange() {
  if (!facts.isIndexed) throw new Error("frames can be told apart once the clip is indexed; try again in a moment");
  await readRange();
  if (!marked) return;
  if (marked.last < marked.first) throw new Error("the last frame lies before the first");
  placeZone(marked.first, marked.last + 1, marked.formerStart);
  dropRange();
}

function addSceneZone() {
  const scene = sceneAt(playhead.frame);
  if (!facts.allowsZones) return;
  if (!scene?.whole)
    throw new Error("the analysis has not yet found both ends of this scene; wait a moment, or mark a range");
  placeZone(scene.start, scene.end);
}

function nudgeStrength(direction) {
  const strength = valueOf("strength") + direction * STRENGTH_STEP;
  setValue("strength", +clamp(strength, 0, facts.controls.strength.limit).toFixed(3));
}

// Showing the look

function showScope(look) {
  const [here, zone] = [zoneIn(look, playhead.frame), editedZone()];
  const count = zonesOf(look).length;
  const others = count
    ? `The settings below apply outside the blue range${count > 1 ? "s" : ""}, and within where none is set.`
    : "";
  setTexts({
    zone: here ? `Frames ${here.start} to ${here.end - 1}` : "",
    "scope-help": marked
      ? "Scrub and mark both ends, or type frames or times."
      : zone
        ? "Changes apply to these frames only."
        : others,
  });
  element("whole").setAttribute("aria-pressed", !zone);
  element("zone").setAttribute("aria-pressed", Boolean(zone));
  element("look").classList.toggle("in-zone", Boolean(zone));
  element("reset").title = zone
    ? "Give these frames the settings of the whole clip"
    : "Return this variant to the defaults";
  element("scope").hidden = !facts.allowsZones;
  const hidden = { zone: !here, "add-scene": here, "add-range": here, "zone-actions": !zone || marked, range: !marked };
  for (const [id, isHidden] of Object.entries(hidden)) element(id).hidden = Boolean(isHidden);
}

function showSliders() {
  for (const [key, [, end]] of Object.entries(SLIDERS)) {
    const [value, number] = [valueOf(key), element(`${key}-number`)];
    const position = value ?? (key === "sigma" ? (sceneAt(playhead.frame)?.sigma ?? 0) : valueOf("strength"));
    if (gesture !== key) element(key).max = Math.max(end, Math.ceil(position));
    element(key).value = position;
    if (document.activeElement !== number) number.value = value ?? "";
    number.parentElement.classList.toggle("is-idle", value === null);
  }
}

function showPanel() {
  element("look").disabled = element("export").disabled = !hasLook();
  if (!hasLook()) return;
  const [look, report] = [currentLook(), lookReport()];
  const [preset, noise, mask] = [presetIn(look, editedZone()), valueOf("noise"), valueOf("mask")];
  [...element("variants").children].forEach((button, index) => {
    button.hidden = index >= variants().length;
    button.title = button.hidden ? "" : `${describe(variants()[index], playhead.frame)} (${index + 1})`;
    button.setAttribute("aria-pressed", index === chosenVariant());
  });
  element("add-variant").hidden = variants().length === MOST_VARIANTS;
  element("drop-variant").hidden = variants().length === 1;
  element("undo").disabled = edits.at === 0;
  element("redo").disabled = edits.at === edits.steps.length - 1;
  showScope(look);
  showSliders();
  for (const {
    classList,
    dataset: { key },
  } of document.querySelectorAll(".control"))
    classList.toggle("is-set", key in scopeFor(key));
  element("own-stages").hidden = preset !== "";
  element("preset").value = preset;
  element("keep-defects").checked = Boolean(valueOf("keep-defects"));
  element("field-order").value = look["field-order"] ?? "auto";
  if (document.activeElement !== element("set")) element("set").value = (scopeFor("set").set ?? []).join("\n");
  element("invert").disabled = element("drop-mask").disabled = !mask;
  const stages = report.stages ? ` The stages: ${report.stages.join(", ")}.` : "";
  const isReplaced = valueOf("luma-strength") !== null && valueOf("chroma-strength") !== null && !editedZone();
  const notices = [
    ...facts.notices,
    ...(report.notices ?? []),
    ...(isReplaced ? ["strength does nothing while brightness and colour have their own"] : []),
  ];
  setTexts({
    "preset-help": facts.presets.find(({ name }) => name === preset)?.help ?? "The stages that the opened look lists.",
    notices: notices.map(sentence).join("\n"),
    "noise-help": noise
      ? sentence(labels[noise])
      : "Each scene is measured by itself. If detail is taken for noise, draw a box on a flat area, such as a wall.",
    "mask-help": mask
      ? `${labels[mask]}. Protected parts are red while a brush is chosen.`
      : "Everywhere. Paint what is to stay as it is, or only what is to be denoised.",
    "set-help": `One STAGE.KEY=VALUE on each line; 'vdenoise stages' lists them.${stages}`,
    "guide-help": look.guide
      ? `${labels[look.guide]} is the first estimate.`
      : "None. A look that is opened with --config can name another denoiser's output.",
  });
}
