// The frame that is looked at, and the loop that plays from it.

const MOST_PIXELS_IN_LOOP = 14e6;
const FEWEST_IN_LOOP = 4;
const MOST_IN_LOOP = 16;

const playhead = { frame: 0, loop: null, movedAt: 0 }; // A loop is { start, count, at, timer, results }.

const shownFrame = () => (playhead.loop ? playhead.loop.start + playhead.loop.at : playhead.frame);
const framesInUse = () => playhead.loop ?? { start: playhead.frame, count: 1 };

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
  const count = Math.min(clamp(affordable, FEWEST_IN_LOOP, MOST_IN_LOOP), stop - first);
  const [next, loop] = [
    backAndForth(),
    { start: Math.min(playhead.frame, stop - count), count, at: 0, results: new Map() },
  ];
  loop.timer = setInterval(
    () => {
      // Until all frames have had a result, only those that have one play, or else the picture would flicker.
      const ready = readyInLoop();
      loop.at = next(loop.at, ready > 1 && loop.results.size < count ? ready : count);
      redraw();
    },
    1000 / Math.min(facts.rate, 60),
  );
  playhead.loop = loop;
  refresh();
}
