// The pictures of the view: asking for those that are missing, keeping the latest, and playing a loop of them.

const MOST_PIXELS_KEPT = 40e6; // Each takes 10 bytes, with its canvas.
const MOST_PIXELS_IN_LOOP = 14e6;
const SMALL_FRAME = 600e3; // Pixels. Such a frame is denoised whole, so panning costs nothing.
const RESTING_MS = 150; // How long the playhead or a slider must rest before work in progress gives way.
const RESIDUAL_CONTRAST = 20; // The deviation that removed noise is amplified towards.
const RANKS = { draft: 0, rough: 1, close: 2, exact: 3 }; // A rough result is of the clip before it is indexed.

const playhead = { frame: 0, loop: null, movedAt: 0 }; // A loop is { start, count, at, timer, results }.
const cache = new Map(); // The least recently used first.
const reports = new Map(); // What the server said of each recent look.
const answers = new Map(); // The error, or "", of each wish since the frame, the view or the look last changed.
const wishes = new Map(); // The last few that were sent, by id.
const latest = { source: null, result: null, backdrop: null };
const work = { wish: null, count: 0, phase: "", share: 0, exactFor: null, situation: "", changedAt: 0, timer: null };
let view = null; // The part of the frame that is asked for: { left, top, width, height, step, asSignal, key }.

const shownFrame = () => (playhead.loop ? playhead.loop.start + playhead.loop.at : playhead.frame);
const framesInUse = () => playhead.loop ?? { start: playhead.frame, count: 1 };
const cacheKey = (viewKey, frame, lookKey = "") => `${viewKey}|${frame}|${lookKey}`;
const isFinal = (result) => RANKS[result?.quality] >= (facts.isIndexed ? RANKS.close : RANKS.rough);
const lookReport = () => (hasLook() && reports.get(keyOf(currentLook()))) || {};

function cached(frame, lookKey) {
  const key = cacheKey(view?.key, frame, lookKey);
  const picture = cache.get(key);
  if (cache.delete(key)) cache.set(key, picture);
  return picture;
}

function keepPicture(key, picture) {
  cache.set(key, picture);
  const { start, count } = framesInUse();
  const lookKeys = ["", ...(hasLook() ? (playhead.loop ? [currentLook()] : variants()).map(keyOf) : [])];
  let pixels = [...cache.values()].reduce((sum, { width, height }) => sum + width * height, 0);
  for (const [oldKey, old] of cache) {
    if (pixels <= MOST_PIXELS_KEPT && cache.size <= 2000) break;
    if (old.viewKey === view.key && start <= old.frame && old.frame < start + count && lookKeys.includes(old.lookKey)) continue;
    cache.delete(oldKey);
    pixels -= old.width * old.height;
  }
}

/** The part of the frame that is on the stage, as [left, top, right, bottom]. */
function visibleEdges() {
  const corners = [-1, 1].flatMap((side) => inPicture([(side * canvas.width) / 2, (side * canvas.height) / 2]));
  return corners.map((edge, index) => clamp(edge, 0, index % 2 ? facts.height : facts.width));
}

/** Chooses a new view only if the old one no longer covers the stage, or is far larger. */
function updateView() {
  const isSmall = facts.width * facts.height <= SMALL_FRAME;
  const [left, top, right, bottom] = isSmall ? [0, 0, facts.width, facts.height] : visibleEdges();
  const [step, asSignal] = [clamp(Math.floor(1 / currentZoom()), 1, 256), Boolean(activeLut())];
  const covers = view && view.left <= left && view.top <= top && view.left + view.width >= right && view.top + view.height >= bottom;
  const [first, last] = [(edge) => Math.floor(edge / 16) * 16, (edge, limit) => Math.min(Math.ceil(edge / 16) * 16, limit)];
  const fresh = { left: first(left), top: first(top), step, asSignal };
  Object.assign(fresh, { width: last(right, facts.width) - fresh.left, height: last(bottom, facts.height) - fresh.top });
  const isFarLarger = covers && view.width * view.height > Math.max(3 * fresh.width * fresh.height, SMALL_FRAME / 2);
  if (covers && !isFarLarger && view.step === step && view.asSignal === asSignal) return;
  if (view) playhead.movedAt = performance.now();
  view = { ...fresh, key: Object.values(fresh).join() };
}

/** What to ask for next: the source, the chosen look's result, and then the other variants', to flip to. */
function nextWish() {
  const { start, count } = framesInUse();
  const frames = Array.from({ length: count }, (_, index) => start + index);
  const source = frames.some((frame) => !cached(frame));
  const isResting = performance.now() >= playhead.movedAt + RESTING_MS && !element("exporting").open;
  const looks = isResting && hasLook() && !source ? [currentLook(), ...(playhead.loop ? [] : variants())] : [];
  for (const look of [...looks, null]) {
    const lookKey = look ? keyOf(look) : "";
    const exact = !playhead.loop && work.exactFor === `${start}|${lookKey}`;
    const name = [view.key, start, count, lookKey, exact].join("|");
    const isMissing = (frame) => (exact ? cached(frame, lookKey)?.quality !== "exact" : !isFinal(cached(frame, lookKey)));
    if ((look ? frames.some(isMissing) : source) && !answers.has(name)) return { name, start, count, look, lookKey, source, exact, view };
  }
  return null;
}

/** Sends the next wish, unless it is being worked on. A slider in motion lets the work in progress show itself first. */
function askForPictures() {
  const [now, lookKey] = [performance.now(), hasLook() ? keyOf(currentLook()) : ""];
  updateView();
  const situation = [view.key, playhead.frame, Boolean(playhead.loop), lookKey, facts.isIndexed].join("|");
  if (situation !== work.situation) {
    Object.assign(work, { situation, changedAt: now });
    answers.clear();
  }
  clearTimeout(work.timer);
  const [wish, old] = [nextWish(), work.wish];
  const restsAt = Math.max(playhead.movedAt, work.changedAt) + RESTING_MS;
  if (now < restsAt) work.timer = setTimeout(askForPictures, restsAt - now + 1);
  if (wish?.name === old?.name) return;
  const isOnlyLookNew = wish?.look && old?.look && wish.view === old.view && wish.start === old.start && wish.count === old.count;
  if (isOnlyLookNew && gesture && !old.hasResult && old.isChosen && now < restsAt) return;
  const id = ++work.count;
  const { start = playhead.frame, count = 1, look = null, source = false, exact = false } = wish ?? {};
  wishes.set(id, Object.assign(wish ?? {}, { isChosen: wish?.lookKey === lookKey })).delete(id - 100);
  Object.assign(work, { wish, share: 0, phase: work.phase === "compiling" ? work.phase : "" });
  const { width, height, left, top, step, asSignal } = view;
  tell("want", { id, frame: start, count, region: [width, height, left, top], step, as_signal: asSignal, source, look, exact });
}

function received(message, lookKey) {
  const { id, bytes, frame, width, height, place, quality, time } = message;
  const [samples, viewKey] = [new Uint16Array(bytes.buffer, bytes.byteOffset), wishes.get(id).view.key];
  const picture = { frame, width, height, place, quality, time, samples, stride: 3, unit: 256, viewKey, lookKey };
  const key = cacheKey(viewKey, frame, lookKey);
  if (RANKS[cache.get(key)?.quality] > RANKS[quality]) return cache.get(key);
  keepPicture(key, picture);
  return picture;
}

const forKnownWish = (listener) => (message) => wishes.has(message.id) && listener(message, wishes.get(message.id));

listeners.source = forKnownWish(async (message, wish) => {
  const picture = received(message, "");
  const distance = ({ frame }) => Math.abs(frame - shownFrame());
  if (!latest.source || distance(picture) <= distance(latest.source)) latest.source = picture;
  if (message.overview) {
    const place = { left: 0, top: 0, width: facts.width, height: facts.height };
    picture.backdrop = { ...pictureOf(await loadedImage(message.overview)), place };
    if (!wish.view.asSignal) offerThumbnail(picture.frame, picture.backdrop);
  }
  redraw();
});

listeners.result = forKnownWish((message, wish) => {
  const source = cache.get(cacheKey(wish.view.key, message.frame));
  Object.assign(work, { phase: "", share: 0 });
  if (!source) return;
  const picture = Object.assign(received(message, wish.lookKey), { source });
  wish.hasResult = true;
  if (wish.isChosen && wish.count === 1) latest.result = picture;
  redraw();
});

listeners.look = forKnownWish((report, wish) => {
  reports.set(wish.lookKey, report);
  if (reports.size > 2 * MOST_STEPS) reports.delete(reports.keys().next().value);
  showPanel();
  fillLifeboat();
});

listeners.progress = ({ phase, share = 0 }) => {
  Object.assign(work, { phase, share });
  showState();
};

listeners.done = forKnownWish(({ error = "" }, wish) => {
  if (wish !== work.wish) return;
  answers.set(wish.name, error);
  Object.assign(work, { wish: null, phase: "" });
  redraw();
});

/** Forgets all pictures but the result on show, since frames are numbered anew. */
function forgetPictures() {
  for (const [key, picture] of cache) if (picture !== latest.result) cache.delete(key);
  wishes.clear();
  work.wish = null;
}

/** The best pictures at hand. Until the right ones come, the last ones stay. */
function liveScene() {
  const [frame, look] = [shownFrame(), hasLook() ? currentLook() : null];
  const before = (latest.source = cached(frame) ?? latest.source);
  const own = look && cached(frame, keyOf(look));
  if (own && playhead.loop) playhead.loop.results.set(frame, own);
  latest.result = own ?? playhead.loop?.results.get(frame) ?? latest.result;
  latest.backdrop = before?.backdrop ?? latest.backdrop;
  const after = latest.result?.frame === before?.frame && !failure() ? latest.result : null;
  const caveat = !after ? "not denoised yet" : after !== own ? "updating" : { draft: "draft", rough: "approximate" }[after.quality];
  // The gain follows the noise and not the result, so that more that is removed shows as more.
  const residualGain = 2 ** clamp(Math.round(Math.log2(RESIDUAL_CONTRAST / (sceneAt(playhead.frame)?.sigma ?? 5))), 0, 4);
  return { before, after, backdrop: latest.backdrop, lut: activeLut(), label: look ? describe(look, frame) : "the look", caveat, residualGain };
}

function failure() {
  const { start, count } = framesInUse();
  const names = [hasLook() ? keyOf(currentLook()) : "", ""].map((lookKey) => [view?.key, start, count, lookKey].join("|"));
  return names.flatMap((name) => [answers.get(`${name}|false`), answers.get(`${name}|true`)]).find(Boolean);
}

/** The kind of picture that is on show, and a line that says so. */
function pictureState() {
  const [frame, done] = [shownFrame(), work.wish?.isChosen && work.share ? ` ${Math.round(100 * work.share)}%` : ""];
  const result = hasLook() ? cached(frame, keyOf(currentLook())) : null;
  if (failure()) return ["failed", sentence(failure())];
  if (!latest.source) return ["opening", "Opening the clip\u2026"];
  if (latest.source.frame !== frame) return ["nearby", `Frame ${latest.source.frame} stands in for frame ${frame}\u2026`];
  if (work.phase === "compiling") return ["compiling", "Compiling for this processor. Only the first use needs this, for up to half a minute\u2026"];
  if (work.phase === "indexing" || !hasLook()) return ["indexing", "Not denoised yet: the clip is being indexed\u2026"];
  if (playhead.loop && readyInLoop() < playhead.loop.count) return ["working", `Denoising the loop: ${readyInLoop()} of ${playhead.loop.count} frames\u2026`];
  if (!result) return ["working", `${latest.result?.frame === frame ? "Updating" : "Not denoised yet"}\u2026${done}`];
  if (result.quality === "draft") return ["draft", `Quick draft. The result will be cleaner\u2026${done}`];
  if (result.quality === "exact") return ["exact", "Exactly as in the full run"];
  if (work.wish?.exact) return ["working", `Denoising as the full run does\u2026${done}`];
  if (result.quality === "close") return ["close", "Close to the full run"];
  return ["rough", facts.isIndexed ? `Approximate. Updating\u2026${done}` : "Approximate, while the clip is being indexed"];
}

function showState() {
  const [state, text] = pictureState();
  setTexts({ "state-text": text });
  element("state").dataset.state = state;
  element("exact").hidden = state !== "close" || Boolean(playhead.loop);
}

function makeExact() {
  work.exactFor = `${playhead.frame}|${keyOf(currentLook())}`;
  redraw();
}

// Moving and playing

function goTo(frame) {
  clearInterval(playhead.loop?.timer);
  const target = clamp(Math.round(frame), 0, facts.frames - 1);
  if (hasLook() && zoneIn(currentLook(), target) !== zoneIn(currentLook(), playhead.frame)) edits.ignoresZone = false;
  Object.assign(playhead, { frame: target, loop: null, movedAt: performance.now() });
  refresh();
}

function readyInLoop() {
  const [{ start, count }, lookKey] = [playhead.loop, keyOf(currentLook())];
  let ready = 0;
  while (ready < count && isFinal(cached(start + ready, lookKey))) ready++;
  return ready;
}

function togglePlaying() {
  if (playhead.loop || facts.frames === 1 || !hasLook()) return goTo(shownFrame());
  const stop = facts.series.find((end) => end > playhead.frame);
  const first = facts.series.findLast((end) => end <= playhead.frame) ?? 0;
  const affordable = Math.floor((MOST_PIXELS_IN_LOOP * view.step ** 2) / (view.width * view.height));
  const count = Math.min(clamp(affordable, 4, 16), stop - first);
  const [next, loop] = [backAndForth(), { start: Math.min(playhead.frame, stop - count), count, at: 0, results: new Map() }];
  loop.timer = setInterval(() => {
    // Until all frames have had a result, only those that have one play, or else the picture would flicker.
    const ready = readyInLoop();
    loop.at = next(loop.at, ready > 1 && loop.results.size < count ? ready : count);
    redraw();
  }, 1000 / Math.min(facts.rate, 60));
  playhead.loop = loop;
  refresh();
}
