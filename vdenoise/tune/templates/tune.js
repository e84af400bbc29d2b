// Starting the page, its keys, and what it leaves with the server so that a reload loses nothing.

const MOST_KEPT = 4e6; // Characters.

const lifeboat = { text: "", files: new Map() };
let [isRedrawDue, keepTimer, lastKept] = [false, null, ""];

function redraw() {
  if (isRedrawDue) return;
  isRedrawDue = true;
  requestAnimationFrame(() => {
    isRedrawDue = false;
    show();
  });
}

/** Shows a change of the look or of the frame, and asks for its pictures without waiting for the screen. */
function refresh() {
  showPanel();
  askForPictures();
  showState();
  keepSoon();
  redraw();
}

function onShown(context) {
  askForPictures();
  showTools(context);
  showState();
  showTimeline();
  fillLifeboat();
  keepSoon();
}

function keep() {
  const folds = [...document.querySelectorAll("details[open]")].map((fold) => fold.id);
  const state = () => ({
    edits,
    viewer,
    lut,
    folds,
    shownSpan,
    marked,
    frame: playhead.frame,
    order: order(),
    brush: element("brush").value,
  });
  let text = JSON.stringify(state());
  while (text.length > MOST_KEPT && edits.at > 0) {
    Object.assign(edits, { steps: edits.steps.slice(1), at: edits.at - 1 });
    text = JSON.stringify(state());
  }
  if (text !== lastKept) tell("keep", text);
  lastKept = text;
  keepTimer = null;
}

const keepSoon = () => (keepTimer ??= setTimeout(keep, 100));

function restore(kept) {
  Object.assign(edits, kept.edits);
  Object.assign(viewer, kept.viewer);
  Object.assign(lut, kept.lut);
  Object.assign(shownSpan, kept.shownSpan);
  playhead.frame = kept.frame;
  marked = kept.marked;
  [element("range-first").value, element("range-last").value] = [marked?.first ?? "", marked?.last ?? ""];
  element("brush").value = kept.brush;
  for (const id of kept.folds) element(id).open = true;
  setOrder(kept.order);
  if (lut.isOpen) saying(fetchLut)();
}

/** Keeps the chosen look's text and the files that were made for it, since they are lost with the server. */
function fillLifeboat() {
  const { text, files } = lookReport();
  if (!text || text === lifeboat.text) return;
  const fetched = (asset) =>
    ask("asset", { asset }).then(
      ({ bytes }) => bytes,
      () => null,
    );
  Object.assign(lifeboat, {
    text,
    files: new Map(files.map((name) => [name, lifeboat.files.get(name) ?? fetched(name)])),
  });
}

async function rescueLook() {
  for (const [download, content] of [["look.yaml", lifeboat.text], ...lifeboat.files]) {
    if (await content) make("a", { href: URL.createObjectURL(new Blob([await content])), download }).click();
  }
}

function onEscape() {
  say("");
  marked = null;
  chooseTool(null);
}

const withLook = (action) => () => hasLook() && action();

const KEYS = {
  arrowleft: () => goTo(shownFrame() - 1),
  arrowright: () => goTo(shownFrame() + 1),
  ",": () => goTo(shownFrame() - Math.ceil(spanCount() / 50)),
  ".": () => goTo(shownFrame() + Math.ceil(spanCount() / 50)),
  home: () => goTo(0),
  end: () => goTo(facts.frames),
  pageup: saying(() => goToCut(-1)),
  pagedown: saying(() => goToCut(1)),
  j: goToNoisiest,
  " ": togglePlaying,
  l: toggleLut,
  "?": () => element("helping").showModal(),
  escape: onEscape,
  ...Object.fromEntries(
    Object.entries({
      arrowup: () => nudgeStrength(1),
      arrowdown: () => nudgeStrength(-1),
      1: () => chooseVariant(0),
      2: () => chooseVariant(1),
      3: () => chooseVariant(2),
      v: addVariant,
      e: makeExact,
      s: saying(addSceneZone),
      i: markIn,
      o: markOut,
      m: () => chooseTool("box"),
      p: () => chooseTool("protect"),
      d: () => chooseTool("expose"),
      enter: () => (tools.chosen ? useToolInMiddle() : marked && saying(keepRange)()),
      "ctrl+z": () => travel(-1),
      "ctrl+shift+z": () => travel(1),
      "ctrl+y": () => travel(1),
      "ctrl+s": openExport,
    }).map(([key, action]) => [key, withLook(action)]),
  ),
};

function start(kept) {
  buildPanel();
  listenToTimeline();
  listenToTools();
  listenToExport();
  onClicks({
    previous: KEYS.arrowleft,
    next: KEYS.arrowright,
    play: togglePlaying,
    "previous-cut": KEYS.pageup,
    "next-cut": KEYS.pagedown,
    noisiest: goToNoisiest,
    exact: makeExact,
    help: KEYS["?"],
    "drop-message": () => say(""),
  });
  for (const fold of document.querySelectorAll("details")) {
    fold.ontoggle = () => {
      if (fold.open) fold.scrollIntoView({ block: "nearest" });
      keepSoon();
    };
  }
  onpagehide = () => {
    document.activeElement?.blur(); // A number that is being typed counts too.
    keep();
  };
  element("transport").hidden = timeline.hidden = facts.frames === 1;
  element("channel").hidden = !facts.hasColour;
  // Noise is judged at 100%.
  viewer.zoom =
    facts.width > canvas.clientWidth * devicePixelRatio || facts.height > canvas.clientHeight * devicePixelRatio
      ? 1
      : null;
  playhead.frame = facts.middle;
  setOrder({ look_file: facts.lookFile, output: facts.output });
  if (kept) restore(JSON.parse(kept));
  const { width, height, stretch, gainPerStop } = facts;
  startViewer({ width, height, stretch, gainPerStop, scene: liveScene, onShown, tool: currentTool }, KEYS);
}

listeners.facts = (told) => {
  const earlier = facts;
  facts = told;
  Object.assign(labels, facts.labels);
  document.title = `${facts.name} - vdenoise tune`;
  const length =
    facts.frames === 1 ? "" : `, ${clockTime(facts.seconds, facts.seconds < 1 ? 1 : 0)}, ${+facts.rate.toFixed(2)} fps`;
  setTexts({ name: facts.name, facts: `${facts.width}\u00d7${facts.height} ${facts.format}${length}` });
  element("name").title = facts.name;
  if (!earlier) start(facts.kept);
  else if (facts.isIndexed !== earlier.isIndexed) {
    Object.assign(subject, { width: facts.width, height: facts.height, stretch: facts.stretch });
    view = null;
    forgetPictures();
  }
  if (!hasLook() && facts.look) Object.assign(edits, { steps: [{ variants: [facts.look], chosen: 0 }], at: 0 });
  if (playhead.frame >= facts.frames) playhead.frame = facts.middle; // The header promised more.
  refresh();
};

element("grading").append(element("for-grading"));
element("stage").append(element("for-stage"));
element("lost").onclose = () => element("lost").showModal();
onClicks({ rescue: rescueLook, reconnect });
connect();
