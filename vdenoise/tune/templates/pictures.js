// The pictures of the view: asking for those that are missing, and keeping the latest.

const MOST_PIXELS_KEPT = 40e6; // Each takes 10 bytes, with its canvas.
const SMALL_FRAME = 600e3; // Pixels. Such a frame is denoised whole, so panning costs nothing.
const RESTING_MS = 150; // How long the playhead or a slider must rest before work in progress gives way.
const RANKS = { draft: 0, rough: 1, close: 2, exact: 3 }; // A rough result is of the clip before it is indexed.

const cache = new Map(); // The least recently used first.
const reports = new Map(); // What the server said of each recent look.
const answers = new Map(); // The error, or "", of each want since the frame, the view or the look last changed.
const wants = new Map(); // The last few that were sent, by id.
const latest = { source: null, result: null, backdrop: null };
const work = { want: null, count: 0, phase: "", share: 0, exactFor: null, situation: "", changedAt: 0, timer: null };
let view = null; // The part of the frame that is asked for: { left, top, width, height, step, asSignal, key }.

const cacheKey = (viewKey, frame, lookKey = "") => `${viewKey}|${frame}|${lookKey}`;
const isFinal = (result) => RANKS[result?.quality] >= (facts.isIndexed ? RANKS.close : RANKS.rough);
const lookReport = () => (hasLook() && reports.get(keyOf(currentLook()))) || {};

/** Names the want of the frames in use, under a look or as the source. */
function wantName(lookKey, exact) {
  const { start, count } = framesInUse();
  return [view?.key, start, count, lookKey, exact].join("|");
}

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
    if (old.viewKey === view.key && start <= old.frame && old.frame < start + count && lookKeys.includes(old.lookKey))
      continue;
    cache.delete(oldKey);
    pixels -= old.width * old.height;
  }
}

/** The part of the frame that is on the stage, as [left, top, right, bottom]. */
function visibleEdges() {
  const corners = [-1, 1].flatMap((side) => inPicture([(side * canvas.width) / 2, (side * canvas.height) / 2]));
  return corners.map((edge, index) => clamp(edge, 0, index % 2 ? facts.height : facts.width));
}

function coversStage({ left, top, width, height }) {
  const [x1, y1, x2, y2] = visibleEdges();
  return left <= x1 && top <= y1 && left + width >= x2 && top + height >= y2;
}

/** Chooses a new view only if the old one no longer covers the stage, or is far larger. */
function updateView() {
  const isSmall = facts.width * facts.height <= SMALL_FRAME;
  const [left, top, right, bottom] = isSmall ? [0, 0, facts.width, facts.height] : visibleEdges();
  const [step, asSignal] = [clamp(Math.floor(1 / currentZoom()), 1, 256), Boolean(activeLut())];
  const covers = view && coversStage(view);
  const [first, last] = [
    (edge) => Math.floor(edge / 16) * 16,
    (edge, limit) => Math.min(Math.ceil(edge / 16) * 16, limit),
  ];
  const fresh = { left: first(left), top: first(top), step, asSignal };
  Object.assign(fresh, {
    width: last(right, facts.width) - fresh.left,
    height: last(bottom, facts.height) - fresh.top,
  });
  const isFarLarger = covers && view.width * view.height > Math.max(3 * fresh.width * fresh.height, SMALL_FRAME / 2);
  if (covers && !isFarLarger && view.step === step && view.asSignal === asSignal) return;
  if (view) playhead.movedAt = performance.now();
  view = { ...fresh, key: Object.values(fresh).join() };
  redraw(); // Its pictures may be at hand, and then nothing else would show them.
}

/** What to ask for next: the source, the chosen look's result, and then the other variants', to flip to. */
function nextWant() {
  const { start, count } = framesInUse();
  const frames = Array.from({ length: count }, (_, index) => start + index);
  const source = frames.some((frame) => !cached(frame));
  const isResting = performance.now() >= playhead.movedAt + RESTING_MS && !element("exporting").open;
  const looks = isResting && hasLook() && !source ? [currentLook(), ...(playhead.loop ? [] : variants())] : [];
  for (const look of [...looks, null]) {
    const lookKey = look ? keyOf(look) : "";
    const exact = !playhead.loop && work.exactFor === `${start}|${lookKey}`;
    const name = wantName(lookKey, exact);
    const isMissing = (frame) =>
      exact ? cached(frame, lookKey)?.quality !== "exact" : !isFinal(cached(frame, lookKey));
    if ((look ? frames.some(isMissing) : source) && !answers.has(name))
      return { name, start, count, look, lookKey, source, exact, view };
  }
  return null;
}

/** Sends the next want, unless it is being worked on. A moving slider lets the work in progress show first. */
function askForPictures() {
  const [now, lookKey] = [performance.now(), hasLook() ? keyOf(currentLook()) : ""];
  updateView();
  const situation = [view.key, playhead.frame, Boolean(playhead.loop), lookKey, facts.isIndexed].join("|");
  if (situation !== work.situation) {
    Object.assign(work, { situation, changedAt: now });
    answers.clear();
  }
  clearTimeout(work.timer);
  const [want, old] = [nextWant(), work.want];
  const restsAt = Math.max(playhead.movedAt, work.changedAt) + RESTING_MS;
  if (now < restsAt) work.timer = setTimeout(askForPictures, restsAt - now + 1);
  if (want?.name === old?.name) return;
  const isOnlyLookNew =
    want?.look && old?.look && want.view === old.view && want.start === old.start && want.count === old.count;
  if (isOnlyLookNew && gesture && !old.hasResult && old.isChosen && now < restsAt) return;
  const id = ++work.count;
  const { start = playhead.frame, count = 1, look = null, source = false, exact = false } = want ?? {};
  wants.set(id, Object.assign(want ?? {}, { isChosen: want?.lookKey === lookKey })).delete(id - 100);
  Object.assign(work, { want, share: 0, phase: work.phase === "compiling" ? work.phase : "" });
  const { width, height, left, top, step, asSignal } = view;
  const region = [width, height, left, top];
  tell("want", JSON.stringify({ id, frame: start, count, region, step, as_signal: asSignal, source, look, exact }));
}

function received(message, lookKey) {
  const { id, bytes, frame, width, height, place, quality, time } = message;
  const [samples, viewKey] = [new Uint16Array(bytes.buffer, bytes.byteOffset), wants.get(id).view.key];
  const picture = { frame, width, height, place, quality, time, samples, stride: 3, unit: 256, viewKey, lookKey };
  const key = cacheKey(viewKey, frame, lookKey);
  if (RANKS[cache.get(key)?.quality] > RANKS[quality]) return cache.get(key);
  keepPicture(key, picture);
  return picture;
}

const forKnownWant = (listener) => (message) => wants.has(message.id) && listener(message, wants.get(message.id));

listeners.source = forKnownWant(async (message, want) => {
  const picture = received(message, "");
  const distance = ({ frame }) => Math.abs(frame - shownFrame());
  if (!latest.source || distance(picture) <= distance(latest.source)) latest.source = picture;
  redraw();
  if (!message.overview) return;
  const place = { left: 0, top: 0, width: facts.width, height: facts.height };
  picture.backdrop = { ...pictureOf(await loadedImage(message.overview)), place };
  if (!want.view.asSignal) offerThumbnail(picture.frame, picture.backdrop);
  redraw();
});

listeners.result = forKnownWant((message, want) => {
  const source = cache.get(cacheKey(want.view.key, message.frame));
  Object.assign(work, { phase: "", share: 0 });
  if (!source) return;
  const picture = Object.assign(received(message, want.lookKey), { source });
  want.hasResult = true;
  if (want.isChosen && want.count === 1) latest.result = picture;
  redraw();
});

listeners.look = forKnownWant((report, want) => {
  reports.set(want.lookKey, report);
  if (reports.size > 2 * MOST_STEPS) reports.delete(reports.keys().next().value);
  showPanel();
  fillLifeboat();
});

listeners.progress = ({ phase, share = 0 }) => {
  Object.assign(work, { phase, share });
  showState();
};

listeners.done = forKnownWant(({ error = "" }, want) => {
  if (want !== work.want) return;
  answers.set(want.name, error);
  Object.assign(work, { want: null, phase: "" });
  redraw();
});

/** Forgets all pictures but the result on show, since frames are numbered anew. */
function forgetPictures() {
  for (const [key, picture] of cache) if (picture !== latest.result) cache.delete(key);
  wants.clear();
  work.want = null;
}
