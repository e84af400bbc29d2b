// The looks that are being edited: up to three variants, their zones, and the history of changes.

const MOST_VARIANTS = 3;
const MOST_STEPS = 200;
const RIVALS = { preset: ["stages", "set"], sigma: ["noise"], noise: ["sigma"] }; // What setting a key takes away.
const FOR_WHOLE_CLIP = ["field-order", "guide"];

const edits = {
  steps: [], // Each is { variants, chosen }.
  at: -1,
  ignoresZone: false, // Whether the controls are those of the whole clip even within a zone.
};
let gesture = null; // While a slider is dragged, its changes are one step.
const labels = {}; // Of the files that looks refer to.

const hasLook = () => edits.at >= 0;
const variants = () => edits.steps[edits.at].variants;
const chosenVariant = () => edits.steps[edits.at].chosen;
const currentLook = () => variants()[chosenVariant()];
const variantName = (index) => "ABC"[index];
const zonesOf = (look) => look.zones ?? [];
const zoneIn = (look, frame) => zonesOf(look).find((zone) => zone.start <= frame && frame < zone.end);
const editedZone = (look = currentLook()) => (edits.ignoresZone ? undefined : zoneIn(look, playhead.frame));
const scopeFor = (key) => (!FOR_WHOLE_CLIP.includes(key) && editedZone()) || currentLook();

/** A text that is equal for looks with equal results. */
function keyOf(look) {
  const sorted = (values) =>
    Object.entries(values)
      .filter(([key]) => key !== "zones")
      .sort(([a], [b]) => (a < b ? -1 : 1));
  return JSON.stringify([
    sorted(look),
    zonesOf(look)
      .map(sorted)
      .filter((entries) => entries.length > 2),
  ]);
}

/** The value that holds in a zone of a look, or in the look itself. It is null where nothing is set. */
function valueIn(look, zone, key) {
  if (zone && key in zone) return zone[key];
  const isVoided = zone && Object.keys(RIVALS).some((rival) => zone[rival] != null && RIVALS[rival].includes(key));
  const isCancelled = zone?.strength === 0 && ["luma-strength", "chroma-strength"].includes(key);
  if (isVoided || isCancelled || (zone?.stages && ["preset", "set"].includes(key))) return null;
  return look[key] ?? facts.controls[key]?.default ?? null;
}

const valueOf = (key) => valueIn(currentLook(), editedZone(), key);

/** Makes a step of what `edit` does to a copy of the present one. Steps of one gesture are merged. */
function change(edit, ofGesture = null) {
  const step = structuredClone(edits.steps[edits.at]);
  say("");
  edit(step.variants[step.chosen], step);
  if (JSON.stringify(step) !== JSON.stringify(edits.steps[edits.at])) {
    const kept = edits.steps.slice(0, ofGesture && ofGesture === gesture ? edits.at : edits.at + 1);
    edits.steps = [...kept, step].slice(-MOST_STEPS);
    [edits.at, gesture] = [edits.steps.length - 1, ofGesture];
  }
  refresh();
}

/** Sets a key where the controls apply. `undefined` takes it away, so that the default or the clip's value holds. */
const setValue = (key, value, ofGesture = null) => settingLater()(key, value, ofGesture);

/** Returns a `setValue` that stays with the present variant and zone, wherever the user has gone when it is called. */
function settingLater() {
  const [chosen, start] = [chosenVariant(), editedZone()?.start];
  return (key, value, ofGesture = null) =>
    change((_, step) => {
      const look = step.variants[chosen];
      const scope =
        start === undefined || FOR_WHOLE_CLIP.includes(key)
          ? look
          : look && zonesOf(look).find((zone) => zone.start === start);
      if (!scope) return;
      if (key === "preset" && value && (scope.set || scope.stages))
        say("the stage settings were for the other chain; Undo brings both back");
      for (const rival of value == null ? [] : (RIVALS[key] ?? [])) delete scope[rival];
      const usual = facts.controls[key]?.default ?? { "keep-defects": false, "field-order": "auto" }[key];
      const isNeedless = scope === look ? value === null || value === usual : value === null && look[key] == null;
      if (value === undefined || isNeedless) delete scope[key];
      else scope[key] = value;
    }, ofGesture);
}

function travel(steps) {
  say("");
  [edits.at, gesture] = [clamp(edits.at + steps, 0, edits.steps.length - 1), null];
  refresh();
}

function reset() {
  change((look, step) => {
    const zone = editedZone(look);
    if (zone) look.zones[look.zones.indexOf(zone)] = { start: zone.start, end: zone.end };
    else step.variants[step.chosen] = {};
  });
}

function chooseVariant(index) {
  if (index >= variants().length) return;
  [edits.steps[edits.at].chosen, gesture] = [index, null]; // Flipping is no change to undo.
  refresh();
}

function addVariant() {
  if (variants().length < MOST_VARIANTS)
    change((look, step) => (step.chosen = step.variants.push(structuredClone(look)) - 1));
}

function dropVariant() {
  change((_, step) => {
    step.variants.splice(step.chosen, 1);
    step.chosen = Math.max(step.chosen - 1, 0);
  });
}

/** Gives frames their own settings: none so far, or those of the zone that begins at `formerStart`. */
function placeZone(start, end, formerStart = null) {
  const others = zonesOf(currentLook()).filter((zone) => zone.start !== formerStart);
  const other = others.find((zone) => zone.start < end && start < zone.end);
  if (other)
    throw new Error(
      `frames ${other.start} to ${other.end - 1} already have their own settings; change or remove those first`,
    );
  const settings = zonesOf(currentLook()).find((zone) => zone.start === formerStart);
  edits.ignoresZone = false;
  if (playhead.frame < start || playhead.frame >= end) goTo(start);
  change((look) => (look.zones = [...others, { ...settings, start, end }].sort((a, b) => a.start - b.start)));
}

function dropZone() {
  change((look) => look.zones.splice(look.zones.indexOf(zoneIn(look, playhead.frame)), 1));
}

/** Sends a file that a look can refer to, and returns its name there. */
async function addAsset(action, body, name) {
  const answer = await ask(action, body, name);
  labels[answer.asset] = answer.label;
  return answer;
}

/** Opens a look among these files. The others are the masks and profiles that it names. */
async function openLook(...files) {
  const config = files.find((file) => /\.ya?ml$/i.test(file.name)) ?? files[0];
  const assets = {};
  for (const file of files.filter((file) => file !== config)) {
    assets[file.name] = (await addAsset(/\.json$/i.test(file.name) ? "open-noise" : "open-mask", file)).asset;
  }
  const content = [...new Uint8Array(await config.slice(0, facts.mostLookBytes + 1).arrayBuffer())];
  const { look } = await ask("open-look", { name: config.name, content, assets });
  change((_, step) => (step.variants[step.chosen] = look));
}
