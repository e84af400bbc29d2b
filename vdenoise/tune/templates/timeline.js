// The timeline: thumbnails, cuts, the noise over time and zones, as far as the server has surveyed the clip.

const ROWS = { ruler: [0, 14], thumbnails: [14, 38], zones: [52, 6], noise: [58, 34] }; // Top and height.
const TICKS = [0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600]; // Seconds.
const FEWEST_SHOWN = 20;

const timeline = element("timeline");
const survey = { thumbnails: [], spots: [], parts: [], scenes: [], isDone: false, error: "" };
const shownSpan = { start: 0, count: Number.MAX_SAFE_INTEGER };

const styles = {};
const styleOf = (name) => (styles[name] ??= getComputedStyle(document.body).getPropertyValue(name));
const spanCount = () => Math.min(shownSpan.count, facts.frames);
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const sceneAt = (frame) => survey.scenes.find((scene) => scene.start <= frame && frame < scene.end);

function clockTime(seconds, digits) {
  const [whole, fraction] = seconds.toFixed(digits).split(".");
  const two = (number) => String(number).padStart(2, "0");
  const minutes =
    whole >= 3600 ? `${Math.floor(whole / 3600)}:${two(Math.floor(whole / 60) % 60)}` : Math.floor(whole / 60);
  return `${minutes}:${two(whole % 60)}${fraction ? `.${fraction}` : ""}`;
}

/** Joins the surveyed parts into scenes. One is `whole` once both of its ends are known. */
function findScenes() {
  const scenes = [];
  for (const { start, end, cut, levels } of survey.parts.sort((a, b) => a.start - b.start)) {
    const last = scenes.at(-1);
    if (last?.end === start && !cut) Object.assign(last, { end }).levels.push(...levels);
    else scenes.push({ start, end, cut, levels: [...levels] });
  }
  scenes.forEach((scene, index) => {
    scene.sigma = median(scene.levels);
    scene.whole = scene.cut && (scene.end === facts.frames || scenes[index + 1]?.start === scene.end);
  });
  survey.scenes = scenes;
}

let isSurveyStale = false;

const onSurvey = (note) => async (message) => {
  await note(message);
  if (isSurveyStale) return;
  isSurveyStale = true; // A reload brings thousands of messages at once.
  requestAnimationFrame(() => {
    isSurveyStale = false;
    findScenes();
    showTimeline();
  });
};

listeners.part = onSurvey((part) => survey.parts.push(part));
listeners.spot = onSurvey((spot) => survey.spots.push(spot));
listeners.surveyed = onSurvey(({ error = "" }) => Object.assign(survey, { isDone: true, error }));
listeners.thumbnail = onSurvey(async ({ frame, image }) =>
  survey.thumbnails.push({ frame, picture: pictureOf(await loadedImage(image)) }),
);

/** Lets a picture that was scrubbed to serve as a thumbnail, where there is none. */
function offerThumbnail(frame, picture) {
  const isNear = (other) => Math.abs(other.frame - frame) < facts.frames / 64;
  if (!survey.thumbnails.some(isNear)) survey.thumbnails.push({ frame, picture: { ...picture } });
}

/** The noise by frame: of each surveyed stretch, and of spot checks elsewhere. */
function noisePoints() {
  const surveyed = survey.parts.flatMap(({ start, end, levels }) =>
    levels.map((sigma, index) => ({
      start: start + ((end - start) * index) / levels.length,
      end: start + ((end - start) * (index + 1)) / levels.length,
      sigma,
    })),
  );
  return [
    ...surveyed,
    ...survey.spots.filter(({ frame }) => !sceneAt(frame)).map(({ frame, sigma }) => ({ start: frame, sigma })),
  ];
}

function drawThumbnails(context, width, frameAt) {
  const [top, height] = ROWS.thumbnails;
  const side = clamp((height * pictureSize()[0]) / pictureSize()[1], 20, 110);
  context.fillStyle = styleOf("--raised");
  context.fillRect(0, top, width, height);
  for (let left = 0; left < width && survey.thumbnails.length; left += side) {
    const distance = ({ frame }) => Math.abs(frame - frameAt(Math.min(left + side / 2, width)));
    const nearest = survey.thumbnails.reduce((one, other) => (distance(other) < distance(one) ? other : one));
    const isNear = distance(nearest) <= Math.max(2 * (frameAt(side) - frameAt(0)), facts.frames / 400, 1);
    if (isNear)
      context.drawImage(
        shaded(nearest.picture, { gain: brightness(), channel: "all", lut: activeLut() }),
        left,
        top,
        side,
        height,
      );
  }
}

function drawNoise(context, width, xOf) {
  const [[top, height], points] = [ROWS.noise, noisePoints()];
  const most = points.reduce((most, { sigma }) => Math.max(most, sigma), 1e-9);
  context.fillStyle = "#0b0b0c";
  context.fillRect(0, top, width, height);
  for (const { start, end, sigma } of points) {
    const [left, rise] = [Math.floor(xOf(start)), Math.max((sigma / most) * (height - 4), 1)];
    const across = end === undefined ? 3 : Math.ceil(xOf(end)) - left;
    context.fillStyle = "#5a4720";
    context.fillRect(left, top + height - rise, across, rise);
    context.fillStyle = styleOf("--accent");
    context.fillRect(left, top + height - rise, across, 1.5);
  }
  context.fillStyle = styleOf("--ink");
  context.fillText("Noise", 4, top + height - 4);
}

function drawRuler(context, width, xOf) {
  const perSecond = facts.frames / facts.seconds;
  const step = TICKS.find((seconds) => xOf(seconds * perSecond) - xOf(0) >= 70) ?? TICKS.at(-1);
  context.fillStyle = styleOf("--faint");
  for (let tick = Math.ceil(shownSpan.start / perSecond / step); xOf(tick * step * perSecond) < width - 30; tick++) {
    const x = Math.round(xOf(tick * step * perSecond));
    context.fillRect(x, 2, 1, ROWS.ruler[1] - 2);
    context.fillText(clockTime(tick * step, step < 1 ? 1 : 0), x + 4, 10);
  }
}

function drawTimeline() {
  const [context, width, height] = [freshContext(timeline), timeline.clientWidth, timeline.clientHeight];
  const xOf = (frame) => ((frame - shownSpan.start) * width) / spanCount();
  const band = (start, end, top, tall) => context.fillRect(xOf(start), top, Math.max(xOf(end) - xOf(start), 2), tall);
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = "11px system-ui, sans-serif";
  drawThumbnails(context, width, (x) => shownSpan.start + (x * spanCount()) / width);
  drawNoise(context, width, xOf);
  drawRuler(context, width, xOf);
  for (const { start } of survey.scenes.filter((scene) => scene.cut && scene.start)) {
    const x = Math.round(xOf(start));
    context.fillStyle = "#000";
    context.fillRect(x - 1, ROWS.thumbnails[0], 3, height);
    context.fillStyle = "#fff";
    context.fillRect(x, ROWS.thumbnails[0], 1, height);
  }
  context.fillStyle = styleOf("--zone");
  for (const { start, end } of hasLook() ? zonesOf(currentLook()) : [])
    band(start, end, ROWS.zones[0] + 1, ROWS.zones[1] - 2);
  context.globalAlpha = 0.35;
  if (marked) band(marked.first, marked.last + 1, ROWS.thumbnails[0], height);
  context.fillStyle = "#fff";
  if (playhead.loop) band(playhead.loop.start, playhead.loop.start + playhead.loop.count, 0, ROWS.ruler[1]);
  context.globalAlpha = 1;
  const x = Math.round(xOf(shownFrame() + 0.5));
  context.fillStyle = "#ff5a4d";
  context.fillRect(x - 1, 0, 2, height);
  context.fill(new Path2D(`M${x - 6} 0h12l-6 9z`));
}

function surveyInWords() {
  const [scene, done] = [sceneAt(shownFrame()), survey.parts.reduce((sum, { start, end }) => sum + end - start, 0)];
  const here = scene ? `Noise here: ${+scene.sigma.toPrecision(2)}` : "";
  const scenes = survey.scenes.length === 1 ? "1 scene" : `${survey.scenes.length} scenes`;
  const progress = facts.isIndexed ? `Analysed ${Math.floor((100 * done) / facts.frames)}%` : "Indexing the clip\u2026";
  return survey.error
    ? sentence(`the analysis stopped: ${survey.error}`)
    : [here, survey.isDone ? scenes : progress].filter(Boolean).join(" \u00b7 ");
}

function showTimeline() {
  const frame = shownFrame();
  if (frame < shownSpan.start || frame >= shownSpan.start + spanCount()) moveSpan(frame - spanCount() / 2);
  drawTimeline();
  const time = cached(frame)?.time ?? clockTime((frame * facts.seconds) / facts.frames, 2);
  setTexts({ position: time, survey: surveyInWords(), play: playhead.loop ? "Pause" : "Play" });
  element("survey").title = element("survey").textContent;
  if (document.activeElement !== element("go")) element("go").value = frame;
  element("noisiest").disabled = !survey.scenes.length && !survey.spots.length;
  timeline.setAttribute("aria-valuemax", facts.frames - 1);
  timeline.setAttribute("aria-valuenow", frame);
}

const moveSpan = (start) => (shownSpan.start = clamp(start, 0, facts.frames - spanCount()));

function goToCut(direction) {
  const cuts = survey.scenes.filter((scene) => scene.cut).map((scene) => scene.start);
  const found = direction > 0 ? cuts.find((cut) => cut > shownFrame()) : cuts.findLast((cut) => cut < shownFrame());
  if (found !== undefined) return goTo(found);
  const lack = survey.isDone ? "there is no" : "the analysis has not yet found a";
  throw new Error(`${lack} cut ${direction > 0 ? "after" : "before"} this frame`);
}

function goToNoisiest() {
  const spots = survey.spots
    .filter(({ frame }) => !sceneAt(frame))
    .map(({ frame, sigma }) => ({ start: frame, end: frame, sigma }));
  const [noisiest] = [...survey.scenes, ...spots].sort((a, b) => b.sigma - a.sigma);
  if (noisiest) goTo(Math.floor((noisiest.start + noisiest.end) / 2));
}

function listenToTimeline() {
  const shareOf = (event) =>
    clamp((event.clientX - timeline.getBoundingClientRect().left) / timeline.clientWidth, 0, 1);
  const frameOf = (event) => Math.min(Math.floor(shownSpan.start + shareOf(event) * spanCount()), facts.frames - 1);
  let anchor = null;
  const move = (event) => {
    if (anchor !== null) markRange(Math.min(anchor, frameOf(event)), Math.max(anchor, frameOf(event)));
    goTo(frameOf(event));
  };
  const start = (event) => {
    anchor = event.shiftKey && hasLook() ? frameOf(event) : null;
    move(event);
  };
  onDrag(timeline, { start, move });
  timeline.onwheel = (event) => {
    // About the playhead, which must stay in sight.
    event.preventDefault();
    const share = (shownFrame() + 0.5 - shownSpan.start) / spanCount();
    shownSpan.count = Math.min(
      Math.max(spanCount() * 2 ** (event.deltaY / (event.deltaMode ? 6 : 200)), FEWEST_SHOWN),
      facts.frames,
    );
    moveSpan(shownFrame() + 0.5 - share * spanCount());
    redraw();
  };
  element("go").onchange = saying(async ({ target }) => {
    const text = target.value;
    target.blur();
    goTo((await ask("place", { text })).frame);
  });
}
